"""A sample's rows as kernels see them."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.columns import refuse
from jaxcensor.data.covariates import Covariate
from jaxcensor.data.steps import Steps, levels_of
from jaxcensor.families.base import Family
from jaxcensor.families.domains import Value
from jaxcensor.numerics.batching import bucket
from jaxcensor.numerics.precision import Array, has_tracers

ByRow = Annotated[Array, "*replicate row"]


class Rows(NamedTuple):
    """A sample as a model's kernels see it. What it does not use is absent, and costs nothing."""

    time: ByRow
    failed: ByRow
    removed: ByRow
    group: ByRow | None = None
    upper: ByRow | None = None
    entry: ByRow | None = None
    stresses: tuple[Covariate, ...] = ()  # each term's transformed covariate
    criterion: Any = None  # what another estimator sums in the likelihood's place, and its columns
    cause: Array | None = None  # the bit of the failures' cause, where that is known
    suspects: Array | None = None  # the bits of the causes that it may be, where it is masked


class Row(NamedTuple):
    """Rows with their times in both forms, so that logarithms are taken once."""

    time: Value
    failed: Array
    removed: Array
    group: Array | None
    upper: Value | None
    entry: Value | None
    stresses: tuple[Covariate, ...]
    criterion: Any = None
    cause: Array | None = None
    suspects: Array | None = None


def possible_causes(rows: Rows | Row) -> Array:
    """Return the bits of the causes that each row's failures may have."""
    assert rows.cause is not None
    return rows.cause if rows.suspects is None else rows.cause | rows.suspects


def prepare(family: Family, rows: Rows) -> Row:
    def both(time: Array | None) -> Any:
        return None if time is None else family.formulas.axis.from_value(time)

    time = rows.time
    if rows.upper is not None:
        # An open lower end is -inf, unless the unit is known to have reached its entry age.
        is_open = (time == -jnp.inf) | ((time == 0) & (rows.upper > 0) & (rows.failed > 0))
        earliest = -jnp.inf if rows.entry is None else jnp.where(rows.entry, rows.entry, -jnp.inf)
        time = jnp.where(is_open, earliest, time)
    failed, removed = rows.failed.astype(float), rows.removed.astype(float)
    upper, entry = both(rows.upper), both(rows.entry)
    criterion = None if rows.criterion is None else rows.criterion.prepared(both)
    rest = rows.stresses, criterion, rows.cause, rows.suspects
    return Row(both(time), failed, removed, rows.group, upper, entry, *rest)


def is_valid(family: Family, row: Row) -> Array:
    """Return whether each row is sound. This is how traced data, which cannot raise, is checked."""
    time, axis = row.time.value, family.formulas.axis
    possible = axis.contains(time) | ((row.failed == 0) & ((time == 0) | (time == -jnp.inf)))
    if row.upper is not None:
        bounded = jnp.where(row.failed > 0, axis.contains(row.upper.value), True)
        possible = (possible | (time == -jnp.inf)) & bounded & (row.upper.value >= time)
    if row.entry is not None:
        entry = row.entry.value
        possible &= (entry == 0) | (axis.contains(entry) & (entry <= time))
    plain = Rows(
        time, row.failed, row.removed, None, row.upper and row.upper.value, None, row.stresses
    )
    for _, _, is_outside in _outside_support(family, plain):
        possible &= ~is_outside
    for stress in row.stresses:
        for level in levels_of(stress):
            possible &= jnp.isfinite(level)
        for before, after in itertools.pairwise(
            [0.0, *stress.times] if isinstance(stress, Steps) else ()
        ):
            possible &= after >= before
    if row.cause is not None:
        possible &= (row.failed == 0) | (possible_causes(row) > 0)
    units = row.failed + row.removed
    return (row.failed >= 0) & (row.removed >= 0) & (units < jnp.inf) & (possible | (units == 0))


def _outside_support(family: Family, rows: Rows) -> Iterator[tuple[str, Array, Array]]:
    """Yield each column with where it passes an end of the support, beyond the axis's own."""
    if rows.stresses:
        return  # which stretch the support
    low, high = family.definition.ends
    first, last = ("time", "time") if rows.upper is None else ("lower", "upper")
    if not isinstance(low, str) and low > family.formulas.axis.low:
        latest = rows.time if rows.upper is None else rows.upper
        yield last, latest, (latest <= low) & (rows.failed > 0)
    if not isinstance(high, str) and high < np.inf:
        yield first, rows.time, (rows.time >= high) & (rows.failed + rows.removed > 0)


def check_support(family: Family, rows: Rows) -> None:
    """Refuse a row that the family's law cannot produce at any parameters."""
    for name, column, is_outside in _outside_support(family, rows):
        low, high = family.definition.ends
        rule = f"the {family.name} family's lifetimes lie strictly between {low} and {high}"
        refuse(is_outside, name, column, rule)


def has_whole_counts(rows: Rows) -> Array:
    return jnp.all((rows.failed % 1 == 0) & (rows.removed % 1 == 0))


def padded(rows: Rows, least: int = 32, growth: int = 2) -> Rows:
    """Return concrete rows with empty ones added, so that similar lengths compile once."""
    if has_tracers(rows):
        return rows
    length = rows.time.shape[-1]
    extra = bucket(length, least, growth) - length

    def pad(x: Array) -> Array:
        return np.concatenate([x, np.repeat(x[..., -1:], extra, -1)], -1)

    rows = jax.tree.map(pad, rows._replace(failed=1.0 * rows.failed, removed=1.0 * rows.removed))
    rows.failed[..., length:] = rows.removed[..., length:] = 0
    return rows
