"""Checking that a plan could have produced a sample."""

import numpy as np

from jaxcensor.errors import DataError, first
from jaxcensor.numerics.precision import Array
from jaxcensor.plans.rules import Failure, Rules


def verify(plan: Rules, time: Array, failed: Array, removed: Array) -> None:
    """Raise `DataError` unless the withdrawals are those that `plan` makes at these failures."""
    if problem := _departure(plan, time, failed, removed):
        raise DataError(f"{plan!r} could not have produced this sample: {problem}")


def _departure(plan: Rules, time: Array, failed: Array, removed: Array) -> str | None:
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
    return None
