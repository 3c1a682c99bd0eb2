"""Plans and samples: which rows belong to which of a plan's sizes, censoring, and checking.

A sample holds its plan, so this module imports samples only to name their type.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.data.labels import Labels
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.streams import Seed, as_key, open_streams
from jaxcensor.plans.verify import Seen

if TYPE_CHECKING:
    from jaxcensor.data.sample import Sample
    from jaxcensor.plans.base import Plan


def tests_of(plan: Plan) -> Iterator[tuple[Plan, slice]]:
    """Yield each of a plan's independent tests, with its place among the plan's sizes."""
    start = 0
    for test in plan.independent_tests:
        yield test, slice(start, start := start + len(test.sizes))


def unit_counts(plan: Plan) -> list[int]:
    """Return the plan's sizes in units, where it counts sets."""
    return [size * test.set_size for test in plan.independent_tests for size in test.sizes]


def places(plan: Plan, sample: Sample) -> Array | None:
    """Return which of the plan's sizes each row belongs to, or None if the sizes do not match.

    They are the groups in order, or else the stress levels in increasing order. A plan that pools
    its groups need not tell them apart, and has all rows in its first place.
    """
    if plan.pools_groups:
        return np.zeros(len(sample.time), int)
    names = sorted(sample.covariates)
    for split in [], names, *([name] for name in names):
        arms, arm_of_row = sample.arms(split)
        if arms.sizes[arms.sizes > 0].tolist() == unit_counts(plan):
            return np.maximum(np.cumsum(arms.sizes > 0) - 1, 0)[arm_of_row]
    return None


def _rows_by_test(plan: Plan, sample: Sample) -> Iterator[tuple[Plan, Array, Array]]:
    """Yield each independent test, its occupied rows, and every row's place among its sizes."""
    if (place := places(plan, sample)) is None:
        raise DataError(
            f"{plan!r} does not match the sample: its groups in order, or else its stress levels "
            f"in increasing order, must hold {', '.join(map(str, unit_counts(plan)))} units"
        )
    if plan.pools_groups:
        sample.arms_under(plan)
    occupied = sample.failed + sample.removed > 0
    for test, own in tests_of(plan):
        rows = np.flatnonzero(occupied & (place >= own.start) & (place < own.stop))
        yield test, rows, place - own.start


def check(plan: Plan, sample: Sample) -> None:
    """Raise `DataError` unless `plan` could have produced this one sample."""
    try:
        _check(plan, sample)
    except DataError as error:
        if (size := max(test.set_size for test in plan.independent_tests)) == 1:
            raise
        raise DataError(
            f"{error}. Rows count units, not sets: a failure at which R other sets are withdrawn "
            f"has removed = {size} * (R + 1) - 1"
        ) from None


def _check(plan: Plan, sample: Sample) -> None:
    if sample.entry is not None:
        raise DataError(f"{plan!r} produces no delayed entry")
    upper = sample.time if sample.upper is None else sample.upper
    for test, rows, place in _rows_by_test(plan, sample):
        seen = Seen(*(x[rows] for x in (sample.time, upper, sample.failed, sample.removed, place)))
        if problem := test._departure(seen):
            raise DataError(f"{test!r} could not have produced this sample: {problem}")


def censor(plan: Plan, sample: Sample, seed: Seed) -> Sample:
    """Return a complete sample, or each of a batch, as `plan` would have observed it."""
    if not hasattr(sample, "is_complete"):
        raise DataError("apply takes a Sample of lifetimes, such as jc.Sample([5.0, 1.2, 3.4])")
    if not sample.is_complete:
        raise DataError("apply needs every unit's lifetime, but this sample is already censored")
    count = sample.replicates
    streams = jax.device_get(open_streams(as_key(seed), np.arange(count or 1)))
    if count is None:
        return _censor_one(plan, sample, streams[0])
    return sample.stack([_censor_one(plan, sample[i], streams[i]) for i in range(count)])


def _sets(size: int, sample: Sample, rows: Array, arm: Array, rng: np.random.Generator) -> Array:
    """Return the units' rows, dealt at random into sets of `size` from one arm each."""
    # Shuffling breaks ties fairly; sorting first makes the order of the rows irrelevant.
    rows = rows[np.lexsort((sample.time[rows], arm[rows]))]
    units = rng.permutation(np.repeat(rows, sample.failed[rows]))
    if (np.bincount(arm[units]) % size).any():
        raise DataError(f"each group must divide into sets of {size} units")
    return rng.permutation(units[np.argsort(arm[units], kind="stable")].reshape(-1, size))


def _censor_one(plan: Plan, sample: Sample, stream: Array) -> Sample:
    rng = np.random.default_rng(stream)
    arm_of_row = sample.arms(list(sample.covariates))[1]
    found = []
    for test, rows, place in _rows_by_test(plan, sample):
        sets = _sets(test.set_size, sample, rows, arm_of_row, rng)
        first = np.take_along_axis(sets, sample.time[sets].argmin(1)[:, None], 1)[:, 0]
        time, upper = test._exits(sample.time[first], place[first], rng)
        failed = upper < np.inf
        found.append([time, first, np.where(failed, upper, time), failed, test.set_size - failed])
    time, source, upper, failed, removed = map(np.concatenate, zip(*found, strict=True))

    # Units share a row if they left together, and nothing else tells them apart.
    columns = take(sample.columns, source)
    cause = columns.cause and columns.cause.only_where(failed)
    labelled = [x for x in columns.covariates.values() if isinstance(x, Labels)]
    marks = jax.tree.leaves([cause, labelled])
    keys = np.column_stack([time, arm_of_row[source], upper, *marks])
    _, kept, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    failed, removed = (np.bincount(row.ravel(), x).astype(int) for x in (failed, removed))

    def labels(kept: Array) -> dict[str, Any]:
        return {
            "group": np.array(sample.groups)[columns.group[kept]],
            "covariates": {name: take(x, kept) for name, x in columns.covariates.items()},
            "cause": cause and cause.texts()[kept],
        }

    time, upper = time[kept], upper[kept]
    if not (upper > time).any():
        return type(sample)(time, failed, removed, **labels(kept), plan=plan)
    # A row of inspection data holds either failures or survivors.
    counts = np.column_stack([failed, removed])
    row, alive = np.nonzero(counts)
    ends = time[row], np.where(alive, np.inf, upper[row])
    return sample.intervals(*ends, counts[row, alive], **labels(kept[row])).with_plan(plan)
