"""The same plan at another size."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.plans.base import Plan
from jaxcensor.plans.kinds import BalancedJointProgressive
from jaxcensor.plans.separate import Separate
from jaxcensor.plans.unified import rule_of


def size_of(plan: Plan) -> int:
    """Return what is counted as a plan grows: its failures if it sets them, or else its units."""
    if isinstance(plan, Separate):
        return max(map(size_of, plan.plans))
    rule = rule_of(plan)
    return int(rule.failures) if rule else getattr(plan, "failures", plan.most_failures)


def _spread(removals: Sequence[int], total: int, length: int) -> Array:
    """Return `total` withdrawals, each keeping its place in the test and its share of them all."""
    share = np.cumsum(removals) / max(sum(removals), 1)
    share[-1] = 1
    counts = np.diff(np.round(share * total), prepend=0)
    places = np.linspace(length - 1, 0, len(removals))[::-1].round().astype(int)
    return np.bincount(places, counts, length)


def resized(plan: Any, size: int) -> Plan:
    """Return a plan with the same proportions, and `size` as `size_of` counts it."""
    before = size_of(plan)

    def scaled(count: int) -> int:
        return -(-count * size // before)

    if isinstance(plan, Separate):
        return Separate([resized(test, scaled(size_of(test))) for test in plan.plans])
    changes: dict[str, Any] = {"n": [scaled(n) for n in plan.sizes]}
    if hasattr(plan, "failures"):
        changes["failures"] = size
    if (rule := rule_of(plan)) and rule.least:
        changes["least"] = scaled(int(rule.least))
    if isinstance(plan, BalancedJointProgressive):
        spare = min(changes["n"]) - size
        removals = np.array(plan.removals, int)
        total = min(spare, int(removals.sum()) * size // before)
        changes["removals"] = _spread(removals.tolist() or [0], total, size - 1) if size > 1 else ()
    elif hasattr(plan, "removals"):
        changes["removals"] = _spread(plan.removals, sum(changes["n"]) - size, size)
    return dataclasses.replace(plan, **changes)
