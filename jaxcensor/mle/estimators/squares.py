"""Least squares: of the survival function, and of time on probability paper.

The solver's tolerances suit a log-likelihood. So each sum is scaled, by a constant that does not
move its minimum, to make its curvature about the number of failures.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.life.base import Life
from jaxcensor.mle.estimators.ordering import Ordered, one_failure_a_row
from jaxcensor.mle.estimators.paper import on_paper, quantile_on_paper
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Row, Rows
from jaxcensor.numerics.precision import Array, namespace


class SurvivalSquares(NamedTuple):
    expected: Array  # the mean of S at this failure
    weight: Array

    def prepared(self, _: Any) -> Self:
        return self

    def term(self, life: Life, row: Row) -> Array:
        miss = jnp.exp(life.log_survival(row.time)) - self.expected
        return jnp.where(row.failed > 0, -self.weight * miss**2, 0.0)


class TimeSquares(NamedTuple):
    log_hazard: Array  # the log cumulative hazard at this failure's plotting position
    weight: Array
    # Just one of these is given, which tells the kernel the kind of paper.
    time: Array | None
    log_time: Array | None

    def prepared(self, _: Any) -> Self:
        return self

    def term(self, life: Life, row: Row) -> Array:
        is_log = self.time is None
        fitted = quantile_on_paper(life, is_log, self.log_hazard)
        miss = fitted - (self.log_time if is_log else self.time)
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
    return sum(own * (own * x).sum(-1, keepdims=True) for own in members)


@np.errstate(all="ignore")
def survival_squares(layout: Layout, rows: Rows, weighted: bool) -> Rows:
    """Return rows whose criterion is minus the squared distance of S from its expected values."""
    ordered = Ordered(one_failure_a_row(rows))
    xp, rows, (log_mean, variance) = ordered.xp, ordered.rows, _moments(ordered)
    weight = 1 / variance if weighted else xp.ones_like(variance)
    weight /= _over_failures(layout, rows, weight * variance)
    weight = xp.where(rows.failed > 0, weight, 0.0)
    return rows._replace(criterion=SurvivalSquares(xp.exp(log_mean), weight))


@np.errstate(all="ignore")
def time_squares(layout: Layout, rows: Rows, is_log: bool) -> Rows:
    """Return rows whose criterion is minus the squared distance, in time, from the fitted line."""
    ordered = Ordered(one_failure_a_row(rows))
    xp, rows = ordered.xp, ordered.rows
    units = rows.failed + rows.removed
    size = ordered.so_far(units) + ordered.to_come(units) - units
    rank = -(size + 1) * xp.expm1(_moments(ordered)[0])  # Johnson's recursion, solved
    position = xp.where(rows.failed > 0, (rank - 0.3) / (size + 0.4), 0.5)

    time = on_paper(is_log, xp.where(rows.failed > 0, rows.time, 1.0))
    count = xp.maximum(_over_failures(layout, rows, rows.failed), 1)
    centre = _over_failures(layout, rows, time) / count
    variance = _over_failures(layout, rows, (time - centre) ** 2) / count
    unit = xp.ones_like(centre) if is_log else xp.where(centre == 0, 1.0, centre**2)
    weight = 1 / xp.where(variance > 1e-24 * unit, variance, unit) + xp.zeros_like(time)
    times = (None, time) if is_log else (time, None)
    return rows._replace(criterion=TimeSquares(xp.log(-xp.log1p(-position)), weight, *times))
