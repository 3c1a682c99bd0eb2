"""Which of a test's lifetimes are seen, by their rank among all of them.

Imagine that withdrawn units go on to fail unseen. Withdrawals are drawn blindly from all
survivors, so under fixed removals the chance that the k-th of the n lifetimes is seen depends on
neither the lifetimes nor their groups. An expected sum over a test's failures is then a weighted
sum over ordinary order statistics, with weights that come from the plan alone.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.plans.base import Plan
from jaxcensor.plans.unified import rule_of


class Phase(NamedTuple):
    """A span of time in which failures are seen as they would be under fixed removals."""

    start: float
    end: float
    failures: int
    interim: tuple[int, ...] = ()  # the removals before the last failure, if there are any

    @property
    def ranks(self) -> int:
        """The highest rank that can be seen."""
        return self.failures + sum(self.interim)

    def chances(self, total: int) -> tuple[Array, Array]:
        """Return the chance that each rank is seen, and that it ends the test."""
        if not any(self.interim):
            return np.ones(self.ranks), 1.0 * (np.arange(1, self.ranks + 1) == self.ranks)
        seen, last = rank_chances(total, np.array([[*self.interim, total - self.ranks]]))
        return seen[0, : self.ranks], last[0, : self.ranks]


def phases(plan: Plan) -> list[Phase] | None:
    """Return a plan's phases, or None if its removals depend on chance or on the failure times."""
    rule = rule_of(plan)
    if rule is None or (rule.pause < rule.latest and any(rule.interim)):
        return None

    def phase(start: float, end: float, failures: int) -> Phase:
        interim = rule.interim[: failures - 1]
        padding = (0,) * (failures - 1 - len(interim)) if any(interim) else ()
        return Phase(start, end, failures, interim + padding)

    spans = [
        (-math.inf, rule.earliest, plan.total - sum(rule.interim)),
        (rule.earliest, rule.latest, rule.failures),
        (rule.latest, math.inf, rule.least),
    ]
    return [
        phase(float(start), float(end), count)
        for start, end, count in spans
        if start < end and count
    ]


def rank_chances(total: int, removals: Array) -> tuple[Array, Array]:
    """Return, for each row of removals, the chance that each rank is seen and that it is the last.

    The state is the number of failures seen so far. The next lifetime is seen if it belongs to a
    unit still on test. Every term is a probability, so nothing cancels at any size.
    """
    count, failures = removals.shape
    on_test = np.ascontiguousarray(np.cumsum(removals[:, ::-1] + 1, axis=1)[:, ::-1].T, float)
    state = np.zeros((failures + 1, count))
    state[0] = 1
    seen, last = np.zeros((2, total, count))
    for rank in range(total - removals[:, -1].min()):
        low, high = max(0, rank - (total - failures)), min(rank + 1, failures)
        moving = on_test[low:high] / (total - rank)
        moving *= state[low:high]
        state[low:high] -= moving
        state[low + 1 : high + 1] += moving
        seen[rank] = moving.sum(0)
        if high == failures:
            last[rank] = moving[-1]
    return seen.T, last.T


def weighted_sum(chances: Array, terms: Array) -> Array:
    """Return `chances @ terms`, where an infinite term counts only if its rank can occur."""
    finite = np.isfinite(terms)
    total = np.tensordot(chances, np.where(finite, terms, 0.0), 1)
    for rank in np.flatnonzero(~finite.reshape(len(terms), -1).all(1)):
        occurs = np.multiply.outer(chances[..., rank] > 0, ~finite[rank])
        total = np.where(occurs, terms[rank], total)
    return total
