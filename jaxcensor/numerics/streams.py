"""Random numbers addressed by position, for loops that need a few at every step.

Threefry (Salmon, Moraes, Dror and Shaw, 2011) seeds one 64-bit stream per replicate. Within it,
draws come from SplitMix64 (Steele, Lea and Flood, 2014), which fuses into the surrounding
arithmetic where Threefry would cost more than the simulation itself.

`jax.random.key` and `jax.random.bits` depend on JAX's global settings, so they are not used. The
streams are those that they give by default.
"""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32

from jaxcensor.errors import DataError, whole_number
from jaxcensor.numerics.batching import in_chunks
from jaxcensor.numerics.precision import Array, Numbers, is_traced, namespace
from jaxcensor.numerics.special import log

Seed = Any


class Purpose(enum.IntEnum):
    """Keeps the draws made for different purposes apart, though they have one seed."""

    SIMULATION = 0
    IMPUTATION = 1
    RESAMPLING = 2
    POSTERIOR = 3


def as_key(seed: Seed) -> Array:
    """Return the Threefry key for an integer, or for a key of any style and generator."""
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        if seed.shape:
            raise DataError(f"seed must be one key, not an array of shape {seed.shape}")
        words = jax.random.key_data(seed)
    elif getattr(seed, "shape", None) in ((2,), (4,)) and seed.dtype == np.uint32:
        words = seed
    else:
        if not isinstance(seed, jax.core.Tracer):
            seed = np.asarray(whole_number("seed", seed, most=2**63 - 1), np.uint64)
        elif seed.shape or not jnp.issubdtype(seed.dtype, jnp.integer):
            raise DataError(f"seed must be one whole number or one key, not {seed.aval}")
        words = jnp.asarray(halves(seed.astype(np.uint64)))
    return jax.random.wrap_key_data(words[np.arange(2) % len(words)], impl="threefry2x32")


def halves(bits: Array) -> Array:
    """Return the high and the low 32 of 64 bits, along a new last axis."""
    return namespace(bits).stack([bits >> np.uint64(32), bits], -1).astype(np.uint32)


def joined(words: Array) -> Array:
    """Return the 64 bits whose `halves` these are."""
    high, low = words.astype(np.uint64)
    return high << 32 | low


@jax.jit
def open_streams(key: Array, indices: Array) -> Array:
    """Return one stream for each replicate, which depends on the key and its index alone."""

    def stream(index: Array) -> Array:
        own = jax.random.key_data(jax.random.fold_in(key, index))
        return joined(threefry_2x32(own, np.zeros(2, np.uint32)))

    return jax.vmap(stream)(indices)


def replicate_streams(
    seed: Seed, first: int, count: int, purpose: Purpose = Purpose.SIMULATION
) -> Array:
    """Return the streams of `count` replicates, starting at number `first`."""
    key, first = as_key(seed), whole_number("first", first)
    key = jax.random.fold_in(key, 2**32 - purpose) if purpose else key
    if is_traced(key):
        return open_streams(key, np.arange(first, first + count))
    return in_chunks(lambda index: open_streams(key, first + index), count, 4096)


@np.errstate(over="ignore")
def branch(stream: Array, position: Numbers) -> Array:
    """Return the 64 bits at `position`, which also serve as an independent stream."""
    step = namespace(position).asarray(position).astype(np.uint64) + 1
    x = stream + step * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def uniform(stream: Array, position: Numbers) -> Array:
    """Return the draw at `position`, strictly between 0 and 1."""
    return ((branch(stream, position) >> 12).astype(jnp.int64) + 0.5) * 2.0**-52


def binomial(stream: Array, trials: Array, p: Array) -> Array:
    """Return binomial draws, from the geometric waits between successes (Devroye, 1986)."""

    def skip(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        position, left, successes = state
        gap = jnp.floor(log(uniform(stream, position)) / jnp.log1p(-p)) + 1
        left -= jnp.where(p > 0, gap, jnp.inf)
        return position + 1, left, successes + (left >= 0)

    left = jnp.broadcast_to(trials, stream.shape).astype(float)
    initial: tuple[Array, Array, Array] = (jnp.array(0), left, jnp.zeros(stream.shape, jnp.int32))
    return jax.lax.while_loop(lambda state: (state[1] > 0).any(), skip, initial)[2]


def draw_from_urn(stream: Array, counts: Array, wanted: Array) -> Array:
    """Return how many of each kind are among `wanted` drawn without replacement.

    `counts` has the kinds on its leading axis, and at least `wanted` in all.
    """
    if len(counts) == 1:
        return wanted[None]
    total = sum(counts)
    # Drawing those that stay is quicker when most go, and free when all do.
    inverted = 2 * wanted > total
    draws = jnp.where(inverted, total - wanted, wanted)

    def draw(position: Array, running: Array) -> Array:
        chosen = uniform(stream, position) * (total - position)
        return running - ((position < draws) & (chosen < running))

    running = jax.lax.fori_loop(0, draws.max(), draw, jnp.cumsum(counts, 0, counts.dtype))
    left = jnp.diff(running, axis=0, prepend=jnp.zeros_like(running[:1]))
    return jnp.where(inverted, left, counts - left)
