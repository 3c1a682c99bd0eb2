"""Rows in order of time within each arm. Rows are the last axis.

An arm is a group at one stress level. With delayed entry, a new arm begins wherever no unit is
under observation, since ranks say nothing of what would have happened meanwhile.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, has_tracers, namespace
from jaxcensor.plans.notation import MOST_FAILURES


def _running_max(x: Array) -> Array:
    return (
        jax.lax.cummax(jnp.asarray(x), x.ndim - 1)
        if has_tracers(x)
        else np.maximum.accumulate(x, -1)
    )


def _at(x: Array, index: Array) -> Array:
    return namespace(x, index).take_along_axis(x, index, -1)


def _changes(column: Array) -> Array:
    return namespace(column).concatenate([column[..., :1], column[..., :-1]], -1) != column


def entry_ages(rows: Rows) -> Array:
    """Return the age at which each row's units came under observation; -inf if from new."""
    assert rows.entry is not None
    return namespace(rows).where(rows.entry == 0, -np.inf, rows.entry)


def _lower_ends(rows: Rows) -> Array:
    """Return each row's time, where an interval that is open below starts at entry or at -inf."""
    if rows.upper is None:
        return rows.time
    is_open = (rows.time == -np.inf) | ((rows.time == 0) & (rows.upper > 0) & (rows.failed > 0))
    earliest = -np.inf if rows.entry is None else entry_ages(rows)
    return namespace(rows).where(is_open, earliest, rows.time)


def _with_entries(rows: Rows) -> tuple[Rows, Array]:
    """Return the rows and their times, then one for each entry: a negative number of removals."""
    xp = namespace(rows)
    entries = rows._replace(failed=0 * rows.failed, removed=-(rows.failed + rows.removed))
    both = (rows, _lower_ends(rows)), (entries, entry_ages(rows))
    return jax.tree.map(lambda *columns: xp.concatenate(columns, -1), *both)


def one_failure_a_row(rows: Rows) -> Rows:
    """Return the same units, with a row of its own for each failure."""
    if has_tracers(rows.failed):  # the number of rows cannot follow such counts
        return rows._replace(time=jnp.where(rows.failed > 1, jnp.nan, rows.time))
    if rows.failed.max() <= 1:
        return rows
    copies = np.maximum(rows.failed, 1).astype(int)
    ends = np.cumsum(copies, -1)
    if (length := ends.max()) > MOST_FAILURES:
        raise DataError(f"this estimator ranks each failure, and is limited to {MOST_FAILURES:,}")
    opens = np.zeros((*ends.shape[:-1], length + 1), int)
    np.put_along_axis(opens, ends[..., :-1], 1, -1)
    source, slot = np.cumsum(opens[..., :-1], -1), np.arange(length)
    rows, end = jax.tree.map(lambda x: _at(x, source), (rows, ends))
    return rows._replace(
        failed=1.0 * ((rows.failed > 0) & (slot < end)), removed=rows.removed * (slot == end - 1)
    )


def has_isolated_failures(rows: Rows) -> bool:
    """Return whether there are more than two failures, yet no arm has two of them."""
    if (not rows.stresses and rows.entry is None) or rows.failed.sum(-1).max() <= 2:
        return False
    ordered = Ordered(rows)
    return bool(ordered.so_far(ordered.rows.failed).max() < 2)


class Ordered:
    """Sorted rows, with sums that run within each arm.

    At any one time, exact failures come first, then survivors, then units that enter, and last
    the failures in an interval that starts there.

    Attributes:
        rows: The rows. With delayed entry, as many empty ones lie among them.
        lower: Each row's time, or the start of its interval.
        upper: Each row's time, or the end of its interval.
        origin: With delayed entry, the age from which the row's arm was under observation.
    """

    def __init__(self, rows: Rows) -> None:
        xp = self.xp = namespace(rows)
        rows, time = (rows, _lower_ends(rows)) if rows.entry is None else _with_entries(rows)
        keys = [xp.where(rows.failed + rows.removed != 0, time, np.inf), *self._labels(rows)]
        if rows.upper is not None:
            keys.insert(0, (rows.upper > time) & (rows.failed > 0))
        if rows.entry is not None:
            keys.insert(0, xp.where(rows.removed < 0, np.inf, entry_ages(rows)))
        if len(keys) > 1 or has_tracers(rows) or (keys[0][..., 1:] < keys[0][..., :-1]).any():
            order = xp.lexsort(keys) if len(keys) > 1 else xp.argsort(keys[0], -1)
            rows, time = jax.tree.map(lambda x: _at(x, order), (rows, time))
        self.rows, self.lower, self._leaving = rows, time, rows.removed
        self._index = np.arange(time.shape[-1], dtype=np.int32)
        changes = map(_changes, self._labels(rows))
        self._opens_arm = functools.reduce(xp.logical_or, changes, self._index == 0)
        self._opens_arm = xp.broadcast_to(self._opens_arm, time.shape)
        self.origin: Array | None = None
        if rows.entry is not None:
            is_first_in = (rows.removed < 0) & (self.to_come(rows.failed + rows.removed) <= 0)
            self._opens_arm = self._opens_arm | is_first_in
            self.origin = _at(time, self._first(self._opens_arm))
            self.rows = rows._replace(removed=xp.maximum(rows.removed, 0))
        if rows.upper is not None and has_tracers(rows):  # which cannot raise, so is made invalid
            self.rows = self.rows._replace(time=xp.where(self.overlaps(), np.nan, rows.time))

    @staticmethod
    def _labels(rows: Rows) -> list[Array]:
        return jax.tree.leaves([rows.stresses, rows.group])

    def split(self, label: Array) -> None:
        """Divide each arm into one for each value of `label`, to order their failures apart."""
        arm = self._first(self._opens_arm)
        order = self.xp.lexsort([label, arm])  # which is stable
        self.rows, self.lower, self.origin, self._leaving, label = jax.tree.map(
            lambda x: _at(x, order), (self.rows, self.lower, self.origin, self._leaving, label)
        )
        self._opens_arm = self._opens_arm | _changes(label)

    @property
    def upper(self) -> Array:
        rows = self.rows
        if rows.upper is None:
            return self.lower
        return self.xp.where(rows.failed > 0, rows.upper, self.lower)

    def _first(self, opens: Array) -> Array:
        return _running_max(opens * self._index)

    def _before(self, x: Array, opens: Array) -> Array:
        before = self.xp.cumsum(x, -1) - x
        return before - _at(before, self._first(opens))

    def _after(self, x: Array, opens: Array) -> Array:
        closes = self.xp.roll(opens, -1, -1)
        return self._before(x[..., ::-1], closes[..., ::-1])[..., ::-1]

    def so_far(self, x: Array) -> Array:
        """Return the sum over each row and those before it in its arm."""
        return self._before(x, self._opens_arm) + x

    def to_come(self, x: Array) -> Array:
        """Return the sum over each row and those after it in its arm."""
        return self._after(x, self._opens_arm) + x

    def at_risk(self) -> Array:
        """Return the units on test as each row's failures begin."""
        opens_tie, leaving = self._opens_arm | _changes(self.lower), self._leaving
        tied = self._before(leaving, opens_tie)  # these outlive an exact failure at their time
        if self.rows.upper is not None:
            already_gone = leaving + self._after(leaving, opens_tie)
            tied = self.xp.where(self.upper > self.lower, -already_gone, tied)
        return self.to_come(self.rows.failed + leaving) + tied

    def in_same_interval(self) -> tuple[Array, Array]:
        """Return how many failures of each row's own interval lie before it, and after it."""
        opens = self._opens_arm | _changes(self.lower) | _changes(self.upper)
        return self._before(self.rows.failed, opens), self._after(self.rows.failed, opens)

    def previous(self, x: Array, among: Array) -> Array:
        """Return `x` at the arm's last earlier row that is `among` those marked, or else -inf."""
        xp = self.xp
        latest = _running_max(xp.where(among, self._index, -1))
        before = xp.concatenate([xp.full_like(latest[..., :1], -1), latest[..., :-1]], -1)
        return xp.where(before >= self._first(self._opens_arm), _at(x, before), -np.inf)

    def neighbours(self) -> tuple[Array, Array]:
        """Return the arm's failure time before each row (or -inf), and whether one comes after.

        The time of a failure in an interval is here that interval's end.
        """
        xp, rows, failed = self.xp, self.rows, self.rows.failed > 0
        if self._labels(rows) or rows.entry is not None or rows.cause is not None:
            return self.previous(self.upper, failed), self.to_come(rows.failed) > rows.failed
        # With a single arm, the times alone say which failure is the latest.
        never = xp.full_like(self.lower[..., :1], -np.inf)
        latest = _running_max(xp.where(failed, self.upper, -np.inf))
        count = xp.cumsum(failed, -1, np.int32)
        return xp.concatenate([never, latest[..., :-1]], -1), count < count[..., -1:]

    def overlaps(self) -> Array:
        """Return whether each row's failures may have come before those of an earlier interval."""
        failed = self.rows.failed > 0
        lower, upper = (self.previous(end, failed) for end in (self.lower, self.upper))
        return failed & (self.lower < upper) & ((self.lower != lower) | (self.upper != upper))
