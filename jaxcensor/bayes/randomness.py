"""The library's random streams as JAX keys, which numpyro needs."""

import math

import jax
import jax.numpy as jnp
from jax.extend.random import define_prng_impl

from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.streams import branch, halves, joined


def _branches(words: Array, positions: Array | int) -> jax.Array:
    return jnp.asarray(branch(joined(words), positions))


def _words(stream: Array) -> jax.Array:
    return jnp.asarray(halves(stream))


def _positions(shape: tuple[int, ...]) -> Array:
    return jnp.arange(math.prod(shape)).reshape(shape)


# The library's streams as a JAX generator. numpyro splits a key at every leapfrog step, and
# Threefry would cost more there than the likelihood does.
_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _words(branch(seed.astype(jnp.uint64), 0)),
    split=lambda words, shape: _words(_branches(words, _positions(shape))),
    random_bits=lambda words, width, shape: _branches(words, _positions(shape)).astype(
        f"uint{width}"
    ),
    fold_in=lambda words, data: _words(_branches(~words, data)),
    name="splitmix64",
    tag="splitmix",
)


def key_of(stream: Array, position: Array | int) -> Array:
    """Return an independent JAX key for each `position` in a stream."""
    return jax.random.wrap_key_data(_words(branch(stream, position)), impl=_SPLITMIX)
