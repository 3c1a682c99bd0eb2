"""Maximum product of spacings (Cheng and Amin, 1983; Ranneby, 1984).

Each exact failure's density is replaced by the probability of the gap since the failure before
it, and one more factor is the probability of outliving the last. Survivors and failures in an
interval keep their terms of the likelihood, which are probabilities already.

With delayed entry, a gap starts no earlier than its unit's entry, and is conditional on that.
With causes, the failures of each cause are spaced in that cause's own law, and those that are
masked among several causes in the law of the first of them to strike.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.atoms import INSTANT
from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Life
from jaxcensor.mle.estimators.ordering import Ordered, entry_ages
from jaxcensor.mle.maximum.solver import Solution, solve
from jaxcensor.mle.task import Task
from jaxcensor.model.likelihood import row_loglik
from jaxcensor.model.rows import Row, Rows, possible_causes
from jaxcensor.numerics.batching import put, take
from jaxcensor.numerics.precision import Array, has_tracers
from jaxcensor.numerics.special import log

# Across so narrow a gap the subtraction would cancel, while the density times the gap's width,
# which is a constant, is as good. Both are relative: to the gap before, and to the time.
_NARROW, _ROUNDING = 1e-6, 1e-13


class Spacings(NamedTuple):
    """The columns that the product needs. Times are arrays until `prepared` makes them values."""

    start: Any  # of the gap that ends at this row's failures; their own time if there is none
    sharers: Array | None = None  # how many of those failures take the gap, if not just one
    is_last: Array | None = None  # in its arm; without this, the row has one more survivor
    origin: Any = None  # with delayed entry, the age from which the arm was under observation

    def prepared(self, both: Callable[[Any], Value]) -> "Spacings":
        return self._replace(start=both(self.start), origin=both(self.origin))

    def term(self, life: Life, row: Row) -> Array:
        def log_survival(t: Value, of_own_causes: bool = True) -> Array:
            if row.cause is None:
                return jnp.where(t.value == -jnp.inf, 0.0, life.precise_log_survival(t))
            causes = possible_causes(row) if of_own_causes else ~possible_causes(row)
            each = (
                jnp.where((causes & 1 << k != 0) & (t.value > -jnp.inf), own(t), 0.0)
                for k, own in enumerate(risk.precise_log_survival for risk in life.risks)
            )
            return sum(each, jnp.zeros(()))

        before, after = log_survival(self.start), log_survival(row.time)
        log_gap = before + log(-jnp.expm1(after - before))
        if row.cause is not None:
            log_gap += log_survival(row.time, of_own_causes=False)
        if row.entry is not None:
            log_gap -= jnp.where(row.entry.value != 0, life.log_survival(row.entry), 0.0)
        has_gap = (row.failed > 0) & (self.start.value < row.time.value)
        count = has_gap * (1.0 if self.sharers is None else self.sharers)
        total = row_loglik(life, row._replace(failed=row.failed - count))
        total += jnp.where(has_gap, count * log_gap, 0.0)
        if self.is_last is None:
            return total
        outlives = after if self.origin is None else after - log_survival(self.origin)
        return total + jnp.where((self.is_last > 0) & (row.failed > 0), outlives, 0.0)


class _Gaps:
    """The gap before each exact failure. None reaches back into an atom at time 0."""

    @np.errstate(invalid="ignore")
    def __init__(self, rows: Rows, has_atoms: bool) -> None:
        self.has_atoms = has_atoms
        ordered = self.ordered = Ordered(rows)
        if rows.cause is not None:
            ordered.split(possible_causes(ordered.rows))
        xp, rows, (previous, is_followed) = ordered.xp, ordered.rows, ordered.neighbours()
        self.previous, self.is_exact = previous, rows.failed > 0
        if rows.upper is not None:
            self.is_exact &= ordered.upper == ordered.lower
        self.is_last = self.is_exact & ~is_followed
        gap = rows.time - previous
        earlier = xp.roll(gap, 1, -1)
        self.is_tied = gap < _ROUNDING * xp.abs(rows.time)
        self.is_tied |= (gap < _NARROW * xp.minimum(earlier, abs(rows.time))) & (earlier < np.inf)

    def has_ties(self) -> Array:
        return (self.is_exact & (self.is_tied | (self.ordered.rows.failed > 1))).any(-1)

    def with_densities_at_ties(self) -> Rows:
        """Return rows in which all but one of tied failures keep their density.

        That is the limit as the times approach each other (Cheng and Stephens, 1989).
        """
        ordered = self.ordered
        return self._rows(ordered.xp.where(self.is_tied, ordered.rows.time, self.previous), None)

    def with_gaps_shared(self) -> Rows:
        """Return rows in which tied failures share the gap before them (Shao and Hahn, 1999)."""
        ordered, xp = self.ordered, self.ordered.xp
        start = xp.where(self.is_exact, self.previous, ordered.lower)
        opens_tie = (ordered.rows.failed > 0) & ~(self.is_exact & self.is_tied)
        start = xp.where(opens_tie, start, ordered.previous(start, opens_tie))
        return self._rows(start, 1.0 * ordered.rows.failed)

    def _rows(self, start: Array, sharers: Array | None) -> Rows:
        ordered, xp, rows = self.ordered, self.ordered.xp, self.ordered.rows
        if rows.entry is not None:
            start = xp.maximum(start, entry_ages(rows))
        if self.has_atoms:
            start = xp.maximum(start, INSTANT)
        if rows.upper is not None:
            start = xp.where(self.is_exact, start, np.inf)
        if rows.entry is None and rows.cause is None:
            criterion = Spacings(start, sharers)
            return rows._replace(removed=rows.removed + self.is_last, criterion=criterion)
        return rows._replace(criterion=Spacings(start, sharers, 1.0 * self.is_last, ordered.origin))


def spacings(task: Task, starts: int | None = None) -> tuple[Solution, None]:
    """Return the peak of the product of spacings.

    A density at a tie can be unbounded, as the likelihood can. Where that leaves no peak, the tied
    failures share their gap instead, which makes every factor a probability.
    """
    gaps, layout = _Gaps(task.rows, task.layout.family.has_atoms), task.layout
    solution = solve(layout, gaps.with_densities_at_ties(), task.start, starts)
    xp, is_absent = gaps.ordered.xp, solution.loglik != solution.loglik
    if has_tracers(solution):
        rows, again = gaps.with_gaps_shared(), is_absent & gaps.has_ties()
        # Without failures a search ends at once.
        rows = rows._replace(failed=jnp.where(again[..., None], rows.failed, 0))
        return _if_found(solve(layout, rows, task.start, starts), solution), None
    if not is_absent.any() or not (again := is_absent & gaps.has_ties()).any():
        return solution, None
    rows = gaps.with_gaps_shared()
    if not again.ndim:
        shared = solve(layout, rows, task.start, starts)
        return (solution if xp.isnan(shared.loglik) else shared), None
    start = None if task.start is None else xp.broadcast_to(task.start, solution.free.shape)
    shared = solve(layout, take(rows, again), take(start, again), starts)
    found = ~np.isnan(shared.loglik)
    put(solution, np.flatnonzero(again)[found], take(shared, found))
    return solution, None


def _if_found(new: Solution, old: Solution) -> Solution:
    found = ~jnp.isnan(new.loglik)
    return jax.tree.map(lambda a, b: jnp.where(found, a.T, b.T).T, new, old)
