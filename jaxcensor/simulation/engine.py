"""Running a plan on random lifetimes, by counts and not unit by unit.

Only each arm's number of survivors is kept. Its next failure is drawn from the cumulative hazard
reached so far, and withdrawals are shared among the arms as from an urn. That has the law of the
real test, since spacings of the cumulative hazard are exponential (Balakrishnan and Aggarwala,
2000).

Where recorded times can tie, all who fail at one time are seen to, and withdrawals wait until they
have been. A plan's rules then depend only on what has been seen, so the likelihood is as before.

Replicates are the last axis of every array, so that the arithmetic vectorizes.
"""

import functools
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp

from jaxcensor.families.atoms import AT_ONCE
from jaxcensor.families.base import Family
from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Life
from jaxcensor.numerics import streams
from jaxcensor.numerics.precision import Array, Numbers, added
from jaxcensor.numerics.special import log
from jaxcensor.plans.rules import Failure, Rules
from jaxcensor.simulation import causes

_TIES = 2**21  # a position in a step's stream, beyond those of its arms and causes


class Events(NamedTuple):
    """What happened at each step, and to whom."""

    time: Annotated[Array, "step replicate"]
    arm: Annotated[Array, "step replicate"]
    failed: Annotated[Array, "step replicate"]
    leaving: Annotated[Array, "step arm replicate"]  # from each arm, alive
    outcome: Array | None  # of the draw of a cause


class _State(NamedTuple):
    time: Array
    hazard: Array  # each arm's cumulative hazard so far
    survivors: Array
    withdrawn: Array
    tie: "_Tie | None"


class _Tie(NamedTuple):
    """What is known of the next failure, in a law with atoms."""

    hazard: Array  # each arm's at its next failure if any comes at this same time, and else NaN
    owed: Array  # the withdrawals that wait for it


def run(
    family: Family, life: Life, masking: Array, rules: Rules, stream: Array, steps: int
) -> Events:
    """Return the events of one test for each stream. Steps after a test's end are empty."""
    axis, sizes = life.axis, jnp.asarray(rules.n, jnp.int32)  # type: ignore[attr-defined]
    arms = jnp.arange(len(sizes), dtype=jnp.int32)[:, None]
    has_causes = len(life.risks) > 1

    def next_hazard(hazard: Array, survivors: Array, draws: Array) -> Array:
        waits = -log(streams.uniform(draws, arms + 2))
        return hazard + waits / (jnp.maximum(survivors, 1) * rules.set_size)

    def advance(state: _State, step: Array) -> tuple[_State, Events]:
        draws = streams.branch(stream, step)
        hazard, deadline = next_hazard(state.hazard, state.survivors, draws), rules.deadline(step)
        if state.tie is not None:
            is_tied = ~jnp.isnan(state.tie.hazard[0])
            hazard = jnp.where(is_tied, state.tie.hazard, hazard)
            deadline = jnp.where(is_tied, jnp.inf, jnp.maximum(deadline, state.time))
        due = life.invert(log(hazard), near=axis.from_value(state.time))
        due = jnp.where(state.survivors > 0, due, jnp.inf)
        soonest, arm = _soonest(due, state.survivors > 0)
        time = family.times.constrain(soonest)

        running = sum(state.survivors) > 0
        failed = running & ~(time > deadline)
        struck = failed & (arms == arm)
        survivors = state.survivors - struck
        binomial = functools.partial(streams.binomial, streams.branch(draws, 0))
        failure = Failure(step + 1, time, state.withdrawn, binomial)
        if rules.pools_groups:
            wanted = _capped(rules.withdrawals(failure), added(survivors), failed)
        else:
            wanted = _capped(rules.withdrawals_by_group(failure, struck), survivors, failed)
        withdrawn = state.withdrawn + (wanted if rules.pools_groups else sum(wanted))

        now, outcome, tie, count = Value(axis.constrain(soonest), soonest), None, None, failed
        if state.tie is not None:
            # Each arm's cumulative hazard when this recorded time ends, and at its next failure.
            end = -life.log_survival_at(family.age(time))
            coming = next_hazard(hazard, survivors, streams.branch(draws, _TIES))
            coming = jnp.where(struck, coming, hazard)
            is_tied = jnp.any(failed & (coming < end) & (survivors > 0), 0)
            left = added(survivors) if rules.pools_groups else survivors
            wanted = _capped(wanted + state.tie.owed, left, failed)
            tie = _Tie(jnp.where(is_tied, coming, jnp.nan), wanted * is_tied)
            # The other units of the failed one's set may fail at this time too.
            chance = added(jnp.where(struck & (hazard < end), -jnp.expm1(hazard - end), 0.0))
            others = failed * (rules.set_size - 1)
            count += streams.binomial(streams.branch(draws, _TIES + 1), others, chance)
            wanted, hazard, count = wanted * ~is_tied, end + 0 * hazard, count.astype(jnp.int32)
        elif len(sizes) > 1:
            hazard = jnp.where(struck, hazard, -life.log_survival(now))
        leaving = wanted
        if rules.pools_groups:
            leaving = streams.draw_from_urn(streams.branch(draws, 1), survivors, wanted)
        if has_causes:
            weights = [added(jnp.where(struck, x, 0.0)) for x in _log_weights(family, life, now)]
            outcome = failed * causes.of_one(weights, masking, draws)
        time = jnp.where(failed, time, jnp.where(running, deadline, state.time))
        following = _State(time, hazard, survivors - leaving, withdrawn, tie)
        return following, Events(time, arm, count, leaving, outcome)

    def idle(state: _State, _: Array) -> tuple[_State, Events]:
        none = 0 * state.withdrawn
        failed = none > 0 if state.tie is None else none
        return state, Events(
            state.time, none, failed, state.survivors, none if has_causes else None
        )

    def step(state: _State, number: Array) -> tuple[_State, Events]:
        return jax.lax.cond(state.survivors.any(), advance, idle, state, number)

    survivors = jnp.broadcast_to(sizes[:, None], (len(sizes), len(stream)))
    hazard, none = jnp.zeros(survivors.shape), 0 * survivors[0]
    tie = _Tie(hazard + jnp.nan, none if rules.pools_groups else 0 * survivors)
    initial = _State(
        jnp.zeros(len(stream)), hazard, survivors, none, tie if family.has_atoms else None
    )
    return jax.lax.scan(step, initial, jnp.arange(steps))[1]


def _log_weights(family: Family, life: Life, now: Value) -> list[Array]:
    """Return the log of the chance of each cause of a failure, up to a constant."""
    if not family.has_atoms:
        return life.log_densities(now)
    odds = (risk.log_cdf(now) - risk.log_survival(now) for risk in life.risks)
    pairs = zip(odds, life.log_densities(now), strict=True)
    return [jnp.where(jnp.abs(now.value) <= AT_ONCE, *pair) for pair in pairs]


def _capped(wanted: Numbers, survivors: Array, failed: Array) -> Array:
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
