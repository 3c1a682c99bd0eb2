"""Checking that a plan's rules could have produced a sample."""

from typing import NamedTuple

import numpy as np

from jaxcensor.errors import first
from jaxcensor.numerics.precision import Array
from jaxcensor.plans.rules import Failure, Rules


class Seen(NamedTuple):
    """The occupied rows of one test. `place` says which of the plan's sizes each belongs to."""

    time: Array
    upper: Array
    failed: Array
    removed: Array
    place: Array


def departure(plan: Rules, rows: Seen) -> str | None:
    """Return how the withdrawals differ from those that `plan` makes at these failures, if so."""
    time, upper, failed, removed, _ = rows
    if ((upper > time) & (failed > 0)).any():
        return "it sees when each unit fails, and so makes no inspection intervals"
    times, index = np.unique(time, return_inverse=True)
    failures, removals = (np.bincount(index, c).astype(np.int64) for c in (failed, removed))
    count, size = int(failures.sum()), plan.set_size
    if count > plan.most_failures:
        return f"it sees at most {plan.most_failures} failures, not {count}"

    rules = type(plan).with_numbers(plan.numbers())
    number, at = np.arange(1, count + 1), np.repeat(np.arange(len(times)), failures)
    # A random rule is asked whether it could have drawn what was seen.
    seen = np.where(np.diff(at, append=-1) != 0, removals[at] // size, 0)

    def binomial(trials: Array, p: Array) -> Array:
        return np.clip(seen, trials * (p == 1), trials * (p > 0))

    wanted = rules.withdrawals(Failure(number, times[at], np.cumsum(seen) - seen, binomial))
    left = np.maximum(plan.total - number - np.cumsum(wanted + np.zeros(count)), 0)
    left = np.append(plan.total, left)
    if (late := (left[:-1] < 1) | (times[at] > rules.deadline(number - 1))).any():
        return f"the test would have ended before the failure at {times[at][first(late)]:g}"

    expected = np.bincount(at, size * -np.diff(left) - 1, len(times)).astype(float)
    if left[-1]:
        deadline = float(rules.deadline(count))
        if np.isinf(deadline):
            return f"the test would have gone on after {count} failures"
        end = np.flatnonzero(np.isclose(times, deadline, rtol=1e-9, atol=0))
        if not end.size:
            return f"it withdraws {left[-1] * size:.0f} at time {deadline:g}, the sample none"
        expected[end[-1]] += left[-1] * size
    if (differs := expected != removals).any():
        i = first(differs)
        return f"it withdraws {expected[i]:.0f} at time {times[i]:g}, the sample {removals[i]}"
    return None if plan.pools_groups else _departure_by_group(rules, rows)


def _departure_by_group(rules: Rules, rows: Seen) -> str | None:
    """Return how a group's withdrawals differ from the plan's, given that the totals agree."""
    times, index = np.unique(rows.time, return_inverse=True)
    order = np.argsort(index, kind="stable")
    row = np.repeat(order, rows.failed[order])
    withdrawn = np.append(0, np.cumsum(np.bincount(index, rows.removed)))[index[row]]
    failure = Failure(np.arange(1, len(row) + 1), rows.time[row], withdrawn, np.multiply)
    groups = np.arange(len(rules.sizes))[:, None]
    wanted = rules.withdrawals_by_group(failure, groups == rows.place[row])
    for place, own in enumerate(wanted):
        expected = np.bincount(index[row], own, len(times))
        found = np.bincount(index, rows.removed * (rows.place == place))
        if (differs := expected[:-1] != found[:-1]).any():  # at the end all leave
            i = first(differs)
            return (
                f"it withdraws {expected[i]:.0f} from group number {place + 1} at time "
                f"{times[i]:g}, the sample {found[i]:.0f}"
            )
    return None
