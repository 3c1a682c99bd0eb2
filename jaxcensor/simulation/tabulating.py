"""From what happened in simulated tests to the rows of a batch."""

import jax
import numpy as np

from jaxcensor.data.assembly import Columns
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array, added, namespace
from jaxcensor.plans import Plan
from jaxcensor.simulation import engine

_FEW_ARMS = 4  # up to here, a product for each arm beats a gather


def side_by_side(parts: list[Columns]) -> Columns:
    """Return the rows of several tests as one batch."""
    if len(parts) == 1:
        return parts[0]
    if any(part.upper is not None for part in parts):
        parts = [_as_intervals(part) if part.upper is None else part for part in parts]
    return jax.tree.map(lambda *x: namespace(x).concatenate(x, -1), *parts)


def _as_intervals(exact: Columns) -> Columns:
    """Return exact times as inspection data, whose rows hold either failures or survivors."""
    xp = namespace(exact)
    failures = exact._replace(removed=0 * exact.removed, upper=exact.time)
    survivors = exact._replace(failed=0 * exact.failed, upper=xp.full_like(exact.time, np.inf))
    return side_by_side([failures, survivors])


def from_events(plan: Plan, events: engine.Events, may_tie: bool) -> tuple[Array, ...]:
    """Return the time, failures, removals, arm and outcome of each row, with replicates leading.

    Each step has a row for the arm that it struck. The other arms need rows only at the steps at
    which the plan can withdraw from them, which ties can put off to any step.
    """
    xp, arms, size = namespace(events), len(plan.sizes), plan.set_size
    time, arm, failed, leaving, outcome = take(
        events, slice(plan.total if may_tie else plan.most_failures)
    )
    failed = failed.astype(np.int32)
    removed = (_of_arm(leaving, arm) + (failed > 0)) * size - failed
    blocks = [(time, failed, removed, arm, outcome)]

    def bystanders(time: Array, struck: Array, leaving: Array) -> None:
        for shift in range(1, arms):
            other = (struck + shift) % arms
            removed = _of_arm(leaving, other) * size
            none = xp.zeros_like(other)
            blocks.append((time, none, removed, other, None if outcome is None else none))

    if arms > 1:
        interim = np.array(range(len(time)) if may_tie else plan.interim_withdrawals, int)
        bystanders(time[interim], arm[interim], leaving[interim])
    if arms > 1 and plan.may_leave_survivors and not may_tie:
        last = xp.minimum(failed.sum(0), len(time) - 1)[None]
        last = xp.where(xp.take_along_axis(failed + leaving.sum(1), last, 0) > 0, last, last - 1)
        final = xp.take_along_axis(leaving, last[:, None], 0) * ~xp.isin(last, interim)[:, None]
        bystanders(xp.take_along_axis(time, last, 0), xp.take_along_axis(arm, last, 0), final)
    return jax.tree.map(lambda *column: xp.concatenate(column[::-1]).T, *blocks)


def _of_arm(leaving: Array, arm: Array) -> Array:
    arms = leaving.shape[1]
    if arms > _FEW_ARMS:
        return namespace(leaving, arm).take_along_axis(leaving, arm[:, None], 1)[:, 0]
    return added(leaving[:, a] * (arm == a) for a in range(arms))


def packed(*rows: Array) -> tuple[Array, ...]:
    """Return the rows with the empty ones last, if there are enough to be worth moving."""
    empty = (rows[1] | rows[2]) == 0
    if empty.mean() < 0.15:
        return rows
    # The replicates are adjacent in memory, and one flat index is far quicker than two.
    order = np.argsort(empty, axis=1, kind="stable") * len(empty) + np.arange(len(empty))[:, None]
    return jax.tree.map(lambda x: x.T.take(order), rows)
