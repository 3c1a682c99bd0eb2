"""An estimate by any estimator's name."""

import functools
from collections.abc import Callable

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.methods import ESTIMATORS, WITHOUT_INTERVALS
from jaxcensor.mle.estimators.ordering import Ordered
from jaxcensor.mle.estimators.paper import has_log_paper
from jaxcensor.mle.estimators.spacings import spaced
from jaxcensor.mle.estimators.squares import survival_squares, time_squares
from jaxcensor.mle.maximum.solver import Solution, solve
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, has_tracers, namespace


def check(method: str, rows: Rows) -> None:
    """Refuse data whose failures have no order that the estimator could use."""
    kinds = {"inspection intervals": rows.upper, "delayed entry": rows.entry, "causes": rows.cause}
    for what, column in kinds.items():
        if column is not None:
            raise DataError(f'"{method}" has no meaning with {what}; use maximum likelihood')
    if rows.stresses and not has_tracers(rows) and rows.failed.sum(-1).max() > 2:
        ordered = Ordered(rows)
        if ordered.so_far(ordered.rows.failed).max() < 2:
            raise DataError(
                f'"{method}" orders the failures at each stress level, but no level has two; '
                "use maximum likelihood"
            )


def _criterion(method: str, layout: Layout) -> Callable[[Rows], Rows]:
    if method == "spacings":
        return spaced
    if method == "rank-regression":
        return functools.partial(time_squares, layout, is_log=has_log_paper(layout))
    return functools.partial(survival_squares, layout, weighted=method.startswith("weighted"))


def solve_by(
    method: str, layout: Layout, rows: Rows, start: Array | None = None, starts: int | None = None
) -> Solution:
    """Return the estimate of a `Fit`'s method. For the likelihood's methods that is Newton's."""
    if method not in ESTIMATORS:
        return solve(layout, rows, start, starts)
    solution = solve(layout, _criterion(method, layout)(rows), start, starts)
    if method not in WITHOUT_INTERVALS:
        return solution
    return solution._replace(cov=namespace(solution).full_like(solution.cov, np.nan))
