"""Markov chains: numpyro's NUTS (Hoffman and Gelman, 2014), and Metropolis within Gibbs.

Both move in coordinates in which the posterior is close to a standard normal. Each function runs
one chain; `run_chains` runs many in step, so that the arithmetic vectorizes across them.
Gibbs tunes its steps during the burn-in by stochastic approximation (Robbins and Monro, 1951).
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from jaxcensor.bayes.density import Density, independent_parts, vectorizable
from jaxcensor.bayes.problems import Problem
from jaxcensor.bayes.randomness import key_of
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.numerics.batching import choose
from jaxcensor.numerics.compiling import Effort, kernel
from jaxcensor.numerics.precision import Array, added
from jaxcensor.numerics.special import computed_once
from jaxcensor.numerics.streams import branch, uniform

Factors = Callable[[Sequence[Array]], list[Array]]  # log densities of independent parts

_MANY_LANES = 32
_ROWS_AT_ONCE = 8  # for many lanes: enough to vectorize, and little padding is paid for
_FIRST_POSITION = 100  # in a replicate's stream; the adaptation has used those before
_BEST_ACCEPTANCE, _BEST_STEP = 0.405, 3.8  # for uniform steps on a standard normal


class Chain(NamedTuple):
    draws: Array
    acceptance: Array
    diverging: Array | None = None


def nuts(
    density: Factors,
    start: Array,
    stream: Array,
    length: int,
    warmup: int,
    target_accept: float,
    max_tree_depth: int,
) -> Chain:
    """Return a NUTS chain. Its warm-up tunes only the step: the coordinates are the metric."""
    begin, advance = hmc(lambda z: -sum(density(z)), algo="NUTS")
    state = begin(
        start,
        warmup,
        step_size=0.5,
        adapt_mass_matrix=False,
        target_accept_prob=target_accept,
        max_tree_depth=max_tree_depth,
        trajectory_length=None,
        rng_key=key_of(stream, 0),
    )

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = advance(state)
        return state, (state.z, state.diverging)

    state, (path, diverging) = jax.lax.scan(step, state, length=warmup + length)
    return Chain(path[warmup:], state.mean_accept_prob, diverging[warmup:])


class _State(NamedTuple):
    """The state of one independent part of a Gibbs chain."""

    z: list[Array]
    value: Array
    steps: list[Array]
    accepted: Array


def gibbs(
    density: Factors, start: Array, stream: Array, length: int, warmup: int, thin: int
) -> Chain:
    """Return a chain that updates one coordinate at a time, and keeps every `thin`th sweep.

    Independent parts each update one of their own on the same pass through the rows.
    """
    values = density(list(start))
    parts, size = len(values), len(start) // len(values)
    each = thin * size

    def joined(own: Sequence[list[Array]]) -> list[Array]:
        return [x for entries in zip(*own, strict=True) for x in entries]

    def update(carried: tuple[Array, list[_State]]) -> tuple[Array, list[_State]]:
        number, states = carried
        draw, moves = number // each, [number % size == i for i in range(size)]
        # The steps are frozen after the burn-in, so that what is kept is a Markov chain.
        gain = jnp.where(draw < warmup, (10.0 + draw * thin) ** -0.7, 0.0)

        def proposed(part: int, old: _State) -> list[Array]:
            jump = computed_once(2 * uniform(stream, 2 * (number * parts + part)) - 1)
            own = zip(moves, old.z, old.steps, strict=True)
            return [jnp.where(move, x + jump * step, x) for move, x, step in own]

        def judged(part: int, old: _State, trial: list[Array], value: Array) -> _State:
            chance = uniform(stream, 2 * (number * parts + part) + 1)
            accept = jnp.exp(value - old.value) / chance > 1
            change = 1 + gain * (accept - _BEST_ACCEPTANCE)
            return _State(
                *choose(accept, (trial, value), (old.z, old.value)),
                [jnp.where(m, x * change, x) for m, x in zip(moves, old.steps, strict=True)],
                old.accepted + (accept & (draw >= warmup)),
            )

        trials = list(map(proposed, range(parts), states))
        return number + 1, list(map(judged, range(parts), states, trials, density(joined(trials))))

    def sweeps(carried: tuple[Any, jax.Array]) -> tuple[Any, jax.Array]:
        state, path = carried
        draw = state[0] // each
        state = jax.lax.while_loop(lambda state: state[0] < (draw + 1) * each, update, state)
        z = jnp.stack(joined([x.z for x in state[1]]))
        return state, jax.lax.dynamic_update_index_in_dim(path, z, draw, 0)

    steps = [jnp.float64(_BEST_STEP)] * size
    states = [_State(list(start[i::parts]), x, steps, jnp.zeros(())) for i, x in enumerate(values)]
    # Under `vmap`, `scan` would move the lanes to the front of the rows, and `while_loop` does not.
    (_, states), path = jax.lax.while_loop(
        lambda carried: carried[0][0] < (warmup + length) * each,
        sweeps,
        ((0, states), jnp.zeros((warmup + length, len(start)))),
    )
    return Chain(path[warmup:], added(x.accepted for x in states) / (length * each * parts))


class Lanes(NamedTuple):
    """What differs between chains that run in step, on the leading axis."""

    rows: Any
    mode: Array
    stream: Array
    root: Array
    chain: Array


@kernel(static=2, effort=Effort.LESS)
def run_chains(
    sampler: Callable[..., Chain], settings: tuple[Any, ...], problem: Problem, lanes: Lanes
) -> Chain:
    """Return a chain of free vectors for each lane. The lanes supply the problem's sample."""
    is_many, layout = len(lanes.chain) >= _MANY_LANES, problem.prior.layout
    block = (1 if sampler is gibbs else _ROWS_AT_ONCE) if is_many else None

    def one(lane: Lanes) -> Chain:
        density = Density(problem._replace(rows=lane.rows), block)
        density.sums = RowSums.of(layout, lane.rows, block, problem.count)
        part = np.arange(layout.size) % (independent_parts(layout) if sampler is gibbs else 1)
        columns = list(jnp.where(part == part[:, None], lane.root, 0.0).T)

        def point(z: Array | Sequence[Array]) -> Array:
            return lane.mode + sum(column * x for column, x in zip(columns, z, strict=True))

        @jax.jit  # traced once for its several uses
        def whitened(z: Sequence[Array]) -> list[Array]:
            return (
                vectorizable(density.factors, point(z)) if sampler is gibbs else [density(point(z))]
            )

        stream = branch(lane.stream, _FIRST_POSITION + lane.chain)
        # Starts that are spread out let R-hat see chains that stay apart.
        start = 4 * uniform(branch(stream, 0), jnp.arange(layout.size)) - 2
        is_possible = sum(whitened(list(start) if sampler is gibbs else start)) > -jnp.inf
        start = jnp.where(is_possible, start, 0.0)
        chain = sampler(whitened, start, branch(stream, 1), **dict(settings))
        free = functools.partial(vectorizable, lambda z: density.free(point(z)))
        return chain._replace(draws=jax.vmap(free)(chain.draws))

    return jax.vmap(one)(lanes)
