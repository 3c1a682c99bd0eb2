"""Rows in order of time within each arm: a group at one stress. Rows are the last axis."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, has_tracers, namespace
from jaxcensor.plans.notation import MOST_FAILURES


def _running_max(x: Array) -> Array:
    return jax.lax.cummax(x, x.ndim - 1) if has_tracers(x) else np.maximum.accumulate(x, -1)


def _at(x: Array, index: Array) -> Array:
    return namespace(x, index).take_along_axis(x, index, -1)


def _changes(column: Array) -> Array:
    return namespace(column).concatenate([column[..., :1], column[..., :-1]], -1) != column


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


class Ordered:
    """Sorted rows, with sums that run within each arm."""

    def __init__(self, rows: Rows) -> None:
        xp = self.xp = namespace(rows)
        time = xp.where(rows.failed + rows.removed > 0, rows.time, np.inf)
        keys = [time, *self._labels(rows)]
        if len(keys) > 1 or has_tracers(time) or (time[..., 1:] < time[..., :-1]).any():
            order = xp.lexsort(keys) if len(keys) > 1 else xp.argsort(time, -1)
            rows = jax.tree.map(lambda x: _at(x, order), rows)
        self.rows, self._index = rows, np.arange(time.shape[-1], dtype=np.int32)
        changes = map(_changes, self._labels(rows))
        self._opens_arm = functools.reduce(xp.logical_or, changes, self._index == 0)
        self._opens_arm = xp.broadcast_to(self._opens_arm, time.shape)

    @staticmethod
    def _labels(rows: Rows) -> list[Array]:
        return jax.tree.leaves([rows.stresses, rows.group])

    def _first(self, opens: Array) -> Array:
        return _running_max(opens * self._index)

    def _before(self, x: Array, opens: Array) -> Array:
        before = self.xp.cumsum(x, -1) - x
        return before - _at(before, self._first(opens))

    def so_far(self, x: Array) -> Array:
        """Return the sum over each row and those before it in its arm."""
        return self._before(x, self._opens_arm) + x

    def to_come(self, x: Array) -> Array:
        """Return the sum over each row and those after it in its arm."""
        closes = self.xp.roll(self._opens_arm, -1, -1)
        return self._before(x[..., ::-1], closes[..., ::-1])[..., ::-1] + x

    def at_risk(self) -> Array:
        """Return the units on test as each row fails. At a tie, failures come before survivors."""
        rows = self.rows
        tied_survivors = self._before(rows.removed, self._opens_arm | _changes(rows.time))
        return self.to_come(rows.failed + rows.removed) + tied_survivors

    def neighbours(self) -> tuple[Array, Array]:
        """Return the arm's failure time before each row (or -inf), and whether one comes after."""
        xp, time, failed = self.xp, self.rows.time, self.rows.failed > 0
        never = xp.full_like(time[..., :1], -np.inf)
        if not self._labels(self.rows):  # times alone then say which failure is the latest
            latest = _running_max(xp.where(failed, time, -np.inf))
            count = xp.cumsum(failed, -1, np.int32)
            return xp.concatenate([never, latest[..., :-1]], -1), count < count[..., -1:]
        latest = _running_max(xp.where(failed, self._index, -1))
        before = xp.concatenate([xp.full_like(latest[..., :1], -1), latest[..., :-1]], -1)
        previous = xp.where(before >= self._first(self._opens_arm), _at(time, before), -np.inf)
        return previous, self.to_come(self.rows.failed) > self.rows.failed
