"""Least squares: of the survival function, and of time on probability paper.

The first is that of Swain, Venkatraman and Wilson (1988), with the moments of progressively
censored uniform order statistics. The second is rank regression, with the adjusted ranks of
Johnson (1964) and the plotting positions of Benard and Bos-Levenbach (1953). With delayed entry,
both compare the ranks with the law of a unit that has reached the start of its arm.

The solver's tolerances suit a log-likelihood. So each sum is scaled, by a constant that does not
move its minimum, to make its curvature about the number of failures.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Life
from jaxcensor.mle.estimators.ordering import Ordered, one_failure_a_row
from jaxcensor.mle.estimators.paper import Paper, on_paper, paper_of, quantile_on_paper
from jaxcensor.mle.maximum.solver import Solution, solve
from jaxcensor.mle.task import Task
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Row, Rows
from jaxcensor.numerics.precision import Array, added, namespace

_ALL_EQUAL = 1e-24  # a variance of times below this part of their square is rounding


def _log_reached(life: Life, age: Value | None) -> Array:
    """Return log S at an age that may be -inf or absent."""
    if age is None:
        return jnp.zeros(())
    return jnp.where(age.value == -jnp.inf, 0.0, life.precise_log_survival(age))


class SurvivalSquares(NamedTuple):
    expected: Array  # the mean of S at this failure
    weight: Array
    through: Array | None  # how far through its interval's probability the failure is put
    origin: Any  # see `Ordered`

    def prepared(self, both: Callable[[Any], Value]) -> "SurvivalSquares":
        return self._replace(origin=both(self.origin))

    def term(self, life: Life, row: Row) -> Array:
        reached = _log_reached(life, self.origin)
        if self.through is None:
            survival = jnp.exp(life.log_survival(row.time) - reached)
        else:
            first, last = (jnp.exp(_log_reached(life, t) - reached) for t in (row.time, row.upper))
            survival = first + self.through * (last - first)
        return jnp.where(row.failed > 0, -self.weight * (survival - self.expected) ** 2, 0.0)


class TimeSquares(NamedTuple):
    log_hazard: Array  # the log cumulative hazard at this failure's plotting position
    weight: Array
    # Just one of these is given, which tells the kernel the kind of paper.
    time: Array | None
    log_time: Array | None
    origin: Any  # see `Ordered`

    def prepared(self, both: Callable[[Any], Value]) -> "TimeSquares":
        return self._replace(origin=both(self.origin))

    def term(self, life: Life, row: Row) -> Array:
        paper, log_hazard = Paper.LOG_TIME if self.time is None else Paper.TIME, self.log_hazard
        if self.origin is not None:
            log_hazard = jnp.log(jnp.exp(log_hazard) - _log_reached(life, self.origin))
        seen = self.log_time if self.time is None else self.time
        assert seen is not None
        miss = quantile_on_paper(life, paper, log_hazard) - seen
        return jnp.where(row.failed > 0, -self.weight * miss**2, 0.0)


def _moments(ordered: Ordered) -> tuple[Array, Array]:
    """Return the log of the mean of S at each failure, and its variance, whatever the law."""
    xp, failed = ordered.xp, ordered.rows.failed
    at_risk = xp.maximum(1.0 * ordered.at_risk(), 1)
    log_mean = -ordered.so_far(failed * xp.log1p(1 / at_risk))
    excess = ordered.so_far(failed * xp.log1p(1 / (at_risk * (at_risk + 2))))
    return log_mean, xp.exp(2 * log_mean) * xp.expm1(excess)


def _over_failures(layout: Layout, rows: Rows, x: Array) -> Array:
    """Return the sum over failures: of each group, if the groups share no parameter."""
    xp = namespace(rows, x)
    x = xp.where(rows.failed > 0, x, 0.0)
    if len(layout.per_group) < len(layout.shapes):
        return x.sum(-1, keepdims=True)
    members = (rows.group == group for group in range(layout.groups))
    return added(own * (own * x).sum(-1, keepdims=True) for own in members)


@np.errstate(all="ignore")
def _survival_squares(layout: Layout, rows: Rows, weighted: bool) -> Rows:
    """Return rows whose criterion is minus the squared distance of S from its expected values."""
    ordered = Ordered(one_failure_a_row(rows))
    xp, rows, (log_mean, variance) = ordered.xp, ordered.rows, _moments(ordered)
    weight = 1 / variance if weighted else xp.ones_like(variance)
    weight /= _over_failures(layout, rows, weight * variance)
    weight, through = xp.where(rows.failed > 0, weight, 0.0), None
    if rows.upper is not None:  # given their number, the failures' values of S are uniform there
        before, after = ordered.in_same_interval()
        through = (before + 1) / (before + after + 2)
    return rows._replace(
        criterion=SurvivalSquares(xp.exp(log_mean), weight, through, ordered.origin)
    )


@np.errstate(all="ignore")
def _time_squares(layout: Layout, rows: Rows, paper: Paper) -> Rows:
    """Return rows whose criterion is minus the squared distance, in time, from the fitted line."""
    ordered = Ordered(one_failure_a_row(rows))
    xp, rows, log_mean = ordered.xp, ordered.rows, _moments(ordered)[0]
    units = rows.failed + rows.removed
    size = ordered.so_far(units) + ordered.to_come(units) - units
    if rows.entry is not None:  # the units at risk may be the survivors of more than were seen
        size = xp.maximum(size, ordered.at_risk() * xp.exp(-log_mean) - 1)
    rank = -(size + 1) * xp.expm1(log_mean)  # Johnson's recursion, solved
    position = xp.where(rows.failed > 0, (rank - 0.3) / (size + 0.4), 0.5)

    time = on_paper(paper, xp.where(rows.failed > 0, ordered.upper, 1.0))
    count = xp.maximum(_over_failures(layout, rows, rows.failed), 1)
    centre = _over_failures(layout, rows, time) / count
    variance = _over_failures(layout, rows, (time - centre) ** 2) / count
    is_log = paper == Paper.LOG_TIME
    unit = xp.ones_like(centre) if is_log else xp.where(centre == 0, 1.0, centre**2)
    weight = 1 / xp.where(variance > _ALL_EQUAL * unit, variance, unit) + xp.zeros_like(time)
    if rows.upper is not None:  # an interval is one point: its end, at its last failure's rank
        weight *= (ordered.upper == ordered.lower) | (ordered.in_same_interval()[1] == 0)
    plain, logged = (None, time) if is_log else (time, None)
    log_hazard = xp.log(-xp.log1p(-position))
    return rows._replace(criterion=TimeSquares(log_hazard, weight, plain, logged, ordered.origin))


def _minimized(task: Task, rows: Rows, starts: int | None) -> tuple[Solution, None]:
    """Return the solution, without a covariance: that of ranks is not the sum's curvature."""
    solution = solve(task.layout, rows, task.start, starts)
    return solution._replace(cov=namespace(solution).full_like(solution.cov, np.nan)), None


def least_squares(task: Task, starts: int | None = None) -> tuple[Solution, None]:
    return _minimized(task, _survival_squares(task.layout, task.rows, weighted=False), starts)


def weighted_least_squares(task: Task, starts: int | None = None) -> tuple[Solution, None]:
    return _minimized(task, _survival_squares(task.layout, task.rows, weighted=True), starts)


def rank_regression(task: Task, starts: int | None = None) -> tuple[Solution, None]:
    paper = paper_of(task.layout)
    assert paper is not None  # by the registry's rule
    return _minimized(task, _time_squares(task.layout, task.rows, paper), starts)
