"""Running a plan on random lifetimes, by counts and not unit by unit.

Only each arm's number of survivors is kept. Its next failure is drawn from the cumulative hazard
reached so far, and withdrawals are shared among the arms as from an urn. That has the law of the
real test. Replicates are the last axis of every array, so that the arithmetic vectorizes.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Life
from jaxcensor.numerics import streams
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log
from jaxcensor.plans.rules import Failure, Rules
from jaxcensor.simulation import causes


class Events(NamedTuple):
    """What happened at each step, and to whom. The axes are step, arm if any, replicate."""

    time: Array
    arm: Array
    failed: Array
    leaving: Array  # from each arm, alive
    outcome: Array | None  # of the draw of a cause


class _State(NamedTuple):
    time: Array
    hazard: Array  # each arm's cumulative hazard so far
    survivors: Array
    withdrawn: Array


def run(life: Life, masking: Array, rules: Rules, stream: Array, steps: int) -> Events:
    """Return the events of one test for each stream. Steps after a test's end are empty."""
    axis, sizes = life.axis, jnp.asarray(rules.n, jnp.int32)  # type: ignore[attr-defined]
    arms = jnp.arange(len(sizes), dtype=jnp.int32)[:, None]
    has_causes = len(life.risks) > 1

    def advance(state: _State, step: Array) -> tuple[_State, Events]:
        draws = streams.branch(stream, step)
        waits = -log(streams.uniform(draws, arms + 2))
        hazard = state.hazard + waits / (jnp.maximum(state.survivors, 1) * rules.set_size)
        due = life.invert(log(hazard), near=axis.from_value(state.time))
        due = jnp.where(state.survivors > 0, due, jnp.inf)
        soonest, arm = _soonest(due, state.survivors > 0)
        time = axis.constrain(soonest)

        running, deadline = sum(state.survivors) > 0, rules.deadline(step)
        failed = running & ~(time > deadline)
        struck = failed & (arms == arm)
        survivors = state.survivors - struck
        binomial = functools.partial(streams.binomial, streams.branch(draws, 0))
        failure = Failure(step + 1, time, state.withdrawn, binomial)
        if rules.pools_groups:
            wanted = _capped(rules.withdrawals(failure), sum(survivors), failed)
            leaving = streams.draw_from_urn(streams.branch(draws, 1), survivors, wanted)
        else:
            leaving = _capped(rules.withdrawals_by_group(failure, struck), survivors, failed)
            wanted = sum(leaving)

        now, outcome = Value(time, soonest), None
        if len(sizes) > 1:
            hazard = jnp.where(struck, hazard, -life.log_survival(now))
        if has_causes:
            weights = [sum(jnp.where(struck, x, 0.0)) for x in life.log_densities(now)]
            outcome = failed * causes.of_one(weights, masking, draws)
        time = jnp.where(failed, time, jnp.where(running, deadline, state.time))
        following = _State(time, hazard, survivors - leaving, state.withdrawn + wanted)
        return following, Events(time, arm, failed, leaving, outcome)

    def idle(state: _State, _: Array) -> tuple[_State, Events]:
        none = 0 * state.withdrawn
        return state, Events(
            state.time, none, none > 0, state.survivors, none if has_causes else None
        )

    def step(state: _State, number: Array) -> tuple[_State, Events]:
        return jax.lax.cond(state.survivors.any(), advance, idle, state, number)

    survivors = jnp.broadcast_to(sizes[:, None], (len(sizes), len(stream)))
    initial = _State(
        jnp.zeros(len(stream)), jnp.zeros(survivors.shape), survivors, 0 * survivors[0]
    )
    return jax.lax.scan(step, initial, jnp.arange(steps))[1]


def _capped(wanted: Array, survivors: Array, failed: Array) -> Array:
    """Return how many leave: as many as are wanted at a failure, and all at a deadline."""
    return jnp.minimum(jnp.where(failed, wanted, jnp.inf), survivors).astype(jnp.int32)


def _soonest(due: Array, occupied: Array) -> tuple[Array, Array]:
    """Return the earliest time among the occupied arms, and its arm. A NaN is never passed over."""
    soonest, arm, found = due[0], jnp.zeros(due.shape[1], jnp.int32), occupied[0]
    for i in range(1, len(due)):
        earlier = occupied[i] & (~found | (due[i] < soonest) | jnp.isnan(due[i]))
        soonest, arm = jnp.where(earlier, due[i], soonest), jnp.where(earlier, i, arm)
        found |= occupied[i]
    return soonest, arm
