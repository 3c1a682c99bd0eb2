"""Markov chains: numpyro's NUTS, and Metropolis within Gibbs.

Both move in coordinates in which the posterior is close to a standard normal. Each function runs
one chain; `run_chains` runs many in step, so that the arithmetic vectorizes across them.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.infer.hmc import hmc

from jaxcensor.bayes.density import Density, Problem
from jaxcensor.bayes.randomness import key_of
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log

LogDensity = Callable[[Array], Array]

_MANY_LANES = 32
_ROWS_AT_ONCE = 8  # for many lanes: enough to vectorize, and little padding is paid for
_FIRST_POSITION = 100  # in a replicate's stream; the adaptation has used those before
_BEST_ACCEPTANCE, _BEST_STEP = 0.44, 2.4  # for a random walk on a standard normal


class Chain(NamedTuple):
    draws: Array
    acceptance: Array
    diverging: Array | None = None


def nuts(
    density: LogDensity,
    start: Array,
    key: Array,
    length: int,
    warmup: int,
    target_accept: float,
    max_tree_depth: int,
) -> Chain:
    """Return a NUTS chain. Its warm-up tunes only the step: the coordinates are the metric."""
    begin, advance = hmc(lambda z: -density(z), algo="NUTS")
    state = begin(
        start,
        warmup,
        step_size=0.5,
        adapt_mass_matrix=False,
        target_accept_prob=target_accept,
        max_tree_depth=max_tree_depth,
        trajectory_length=None,
        rng_key=key,
    )

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = advance(state)
        return state, (state.z, state.diverging)

    state, (path, diverging) = jax.lax.scan(step, state, length=warmup + length)
    return Chain(path[warmup:], state.mean_accept_prob, diverging[warmup:])


def gibbs(
    density: LogDensity, start: Array, key: Array, length: int, warmup: int, thin: int
) -> Chain:
    """Return a chain that updates one coordinate at a time, and keeps every `thin`th sweep."""
    size = len(start)

    def update(draw: Array, i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        z, value, steps, accepted = state
        for_move, for_test = jax.random.split(jax.random.fold_in(jax.random.fold_in(key, draw), i))
        axis = jnp.arange(size) == i % size
        trial = z + axis * steps * jax.random.normal(for_move)
        found = density(trial)
        accept = log(jax.random.uniform(for_test)) < found - value
        # The steps are frozen after the burn-in, so that what is kept is a Markov chain.
        gain = jnp.where(draw < warmup, (10.0 + draw * thin) ** -0.7, 0.0)
        steps *= 1 + axis * gain * (accept - _BEST_ACCEPTANCE)
        accepted += accept & (draw >= warmup)
        return jnp.where(accept, trial, z), jnp.where(accept, found, value), steps, accepted

    def sweeps(state: tuple[Array, ...], draw: Array) -> tuple[tuple[Array, ...], Array]:
        state = jax.lax.fori_loop(0, thin * size, functools.partial(update, draw), state)
        return state, state[0]

    initial = start, density(start), jnp.full(size, _BEST_STEP), jnp.zeros(())
    state, path = jax.lax.scan(sweeps, initial, jnp.arange(warmup + length))
    return Chain(path[warmup:], state[-1] / (length * thin * size))


class Lanes(NamedTuple):
    """What differs between chains that run in step, on the leading axis."""

    rows: Any
    log_unit: Array
    peak: Array
    root: Array
    stream: Array
    chain: Array


@kernel(static=2)
def run_chains(
    sampler: Callable[..., Chain], settings: tuple[Any, ...], problem: Problem, lanes: Lanes
) -> Chain:
    """Return a chain of free vectors for each lane. The lanes supply the problem's sample."""
    block = _ROWS_AT_ONCE if len(lanes.chain) >= _MANY_LANES else None

    def one(lane: Lanes) -> Chain:
        density = Density(problem._replace(rows=lane.rows, log_unit=lane.log_unit), block)

        def point(z: Array) -> Array:
            return lane.peak + sum(lane.root.T * z[:, None])

        for_start, key = jax.random.split(key_of(lane.stream, _FIRST_POSITION + lane.chain))
        # Starts that are spread out let R-hat see chains that stay apart.
        start = jax.random.uniform(for_start, lane.peak.shape, minval=-2, maxval=2)
        whitened = jax.jit(lambda z: density(point(z)))  # traced once for its several uses
        start = jnp.where(whitened(start) > -jnp.inf, start, 0.0)
        chain = sampler(whitened, start, key, **dict(settings))
        return chain._replace(draws=jax.vmap(lambda z: density.free(point(z)))(chain.draws))

    return jax.vmap(one)(lanes)
