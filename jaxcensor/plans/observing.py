"""Which units and rows belong to which of a plan's sizes."""

from collections.abc import Iterator

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.plans.base import LifeData, Plan


def tests_of(plan: Plan) -> Iterator[tuple[Plan, slice]]:
    """Yield each of a plan's independent tests, with its place among the plan's sizes."""
    start = 0
    for test in plan.independent_tests:
        yield test, slice(start, start := start + len(test.sizes))


def unit_counts(plan: Plan) -> list[int]:
    """Return the plan's sizes in units, where it counts sets."""
    return [size * test.set_size for test in plan.independent_tests for size in test.sizes]


def places(plan: Plan, sample: LifeData) -> Array | None:
    """Return which of the plan's sizes each row belongs to, or None if the sizes do not match.

    They are the groups in order, or else the stress levels in increasing order. A plan that pools
    its groups need not tell them apart, and has all rows in its first place.
    """
    if plan.pools_groups:
        return np.zeros(len(sample.columns.time), int)
    names = sorted(sample.columns.listed)
    for split in [], names, *([name] for name in names):
        arms, arm_of_row = sample.arms(split)
        if arms.sizes[arms.sizes > 0].tolist() == unit_counts(plan):
            return np.maximum(np.cumsum(arms.sizes > 0) - 1, 0)[arm_of_row]
    return None
