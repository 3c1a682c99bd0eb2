"""A sample's rows under a plan: checking that it could have produced them, and censoring by it."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxcensor.data.arms import has_stress_levels
from jaxcensor.data.assembly import Columns
from jaxcensor.data.labels import Labels
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array
from jaxcensor.plans.base import LifeData, Plan
from jaxcensor.plans.observing import places, tests_of, unit_counts
from jaxcensor.plans.verify import Seen


def _check_sizes(plan: Plan, sample: LifeData) -> None:
    """Refuse a sample unless its groups, its stress levels or its total have the plan's sizes."""
    columns: Columns = sample.columns
    wanted = [size * plan.set_size for size in plan.sizes]
    units = columns.failed + columns.removed
    in_groups = [int(units[columns.group == g].sum()) for g in range(len(sample.groups))]
    if wanted not in (in_groups, [sum(in_groups)]) and not has_stress_levels(columns, wanted):
        found = ", ".join(f"{n} in {g}" for g, n in zip(sample.groups, in_groups, strict=True))
        raise DataError(f"{plan!r} does not match the sample, whose units are {found}")


def _rows_by_test(plan: Plan, sample: LifeData) -> Iterator[tuple[Plan, Array, Array]]:
    """Yield each independent test, its occupied rows, and every row's place among its sizes."""
    if (place := places(plan, sample)) is None:
        raise DataError(
            f"{plan!r} does not match the sample: its groups in order, or else its stress levels "
            f"in increasing order, must hold {', '.join(map(str, unit_counts(plan)))} units"
        )
    if plan.pools_groups:
        _check_sizes(plan, sample)
    occupied = sample.columns.failed + sample.columns.removed > 0
    for test, own in tests_of(plan):
        rows = np.flatnonzero(occupied & (place >= own.start) & (place < own.stop))
        yield test, rows, place - own.start


def check(plan: Plan, sample: LifeData) -> None:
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


def _check(plan: Plan, sample: LifeData) -> None:
    own: Columns = sample.columns
    if own.entry is not None:
        raise DataError(f"{plan!r} produces no delayed entry")
    upper = own.time if own.upper is None else own.upper
    for test, rows, place in _rows_by_test(plan, sample):
        seen = Seen(*(x[rows] for x in (own.time, upper, own.failed, own.removed, place)))
        if problem := test._departure(seen):
            raise DataError(f"{test!r} could not have produced this sample: {problem}")


def _sets(size: int, columns: Columns, rows: Array, arm: Array, rng: np.random.Generator) -> Array:
    """Return the units' rows, dealt at random into sets of `size` from one arm each."""
    # Shuffling breaks ties fairly; sorting first makes the order of the rows irrelevant.
    rows = rows[np.lexsort((columns.time[rows], arm[rows]))]
    units = rng.permutation(np.repeat(rows, columns.failed[rows]))
    if (np.bincount(arm[units]) % size).any():
        raise DataError(f"each group must divide into sets of {size} units")
    return rng.permutation(units[np.argsort(arm[units], kind="stable")].reshape(-1, size))


def censored(plan: Plan, sample: LifeData, stream: Array) -> Columns:
    """Return the rows that `plan` would have observed of one complete sample."""
    complete: Columns = sample.columns
    rng = np.random.default_rng(stream)
    arm_of_row = sample.arms(list(complete.listed))[1]
    found = []
    for test, rows, place in _rows_by_test(plan, sample):
        sets = _sets(test.set_size, complete, rows, arm_of_row, rng)
        first = np.take_along_axis(sets, np.asarray(complete.time)[sets].argmin(1)[:, None], 1)[
            :, 0
        ]
        time, upper = test._exits(complete.time[first], place[first], rng)
        failed = upper < np.inf
        found.append([time, first, np.where(failed, upper, time), failed, test.set_size - failed])
    time, source, upper, failed, removed = map(np.concatenate, zip(*found, strict=True))

    # Units share a row if they left together, and nothing else tells them apart.
    columns = take(complete, source)
    cause = columns.cause and columns.cause.only_where(failed)
    labelled = [x for x in columns.covariates.values() if isinstance(x, Labels)]
    marks = jax.tree.leaves([cause, labelled])
    keys = np.column_stack([time, arm_of_row[source], upper, *marks])
    _, firsts, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    failed, removed = (np.bincount(row.ravel(), x).astype(int) for x in (failed, removed))

    columns = take(columns._replace(time=time, upper=None, cause=cause), firsts)
    if not (upper > time).any():
        return columns._replace(failed=failed, removed=removed)
    # A row of inspection data holds either failures or survivors.
    row, alive = np.nonzero(np.column_stack([failed, removed]))
    return take(columns, row)._replace(
        failed=np.where(alive, 0, failed[row]),
        removed=np.where(alive, removed[row], 0),
        upper=np.where(alive, np.inf, upper[firsts][row]),
    )
