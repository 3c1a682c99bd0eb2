"""What interval methods need to know of an estimate on a boundary."""

import math
from statistics import NormalDist

import numpy as np

from jaxcensor.families.domains import SHARE
from jaxcensor.mle.maximum.search import Solution
from jaxcensor.model.ends import may_end_on_boundary, moving_ends, shares, walls
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import Target
from jaxcensor.numerics.precision import Array, namespace

_FALL = 0.005  # of the log-likelihood, on the step inside


def without_pinned(layout: Layout, solution: Solution, cov: Array) -> Array:
    """Return a covariance for Wald's methods, to which an entry on a boundary gives NaN."""
    if not may_end_on_boundary(layout):
        return cov
    on_diagonal = solution.pinned[..., None] & np.eye(layout.size, dtype=bool)
    return namespace(solution, cov).where(on_diagonal, np.nan, cov)


def inside(layout: Layout, rows: Rows, solution: Solution) -> Array:
    """Return the estimate a little off any boundary, where a search can move in all directions."""
    if not may_end_on_boundary(layout):
        return solution.free
    xp, parts = namespace(rows, solution), layout.split(solution.free)
    errors = layout.split(xp.sqrt(xp.diagonal(solution.cov, 0, -2, -1)))
    for name, side in moving_ends(layout).items():
        parts[name] = parts[name] - side * _FALL * errors[name]
    few = SHARE.release(_FALL / (rows.failed + rows.removed).sum(-1))
    for name in shares(layout):
        parts[name] = few[..., None] if layout.shapes[name] else few
    return xp.where(solution.pinned, layout.join(parts), solution.free)


def is_pinned(layout: Layout, solution: Solution, target: Target) -> Array:
    """Return whether each entry of a quantity is itself a parameter on a boundary."""
    if target.formula in (*moving_ends(layout), *shares(layout)):
        return target.free(layout, solution.pinned)
    return np.False_


def depth_of(layout: Layout, solution: Solution, target: Target, tail: float, side: str) -> Array:
    """Return the root of twice the fall in log-likelihood at a limit, for each entry.

    At an end of the support that fall is χ² with two degrees of freedom, and all on one side.
    """
    usual = -NormalDist().inv_cdf(tail)
    if target.formula not in moving_ends(layout):
        return usual
    one_sided = math.sqrt(-2 * math.log(2 * tail if side == "both" else tail))
    return namespace(solution).where(is_pinned(layout, solution, target), one_sided, usual)


def within_walls(
    layout: Layout, rows: Rows, solution: Solution, target: Target, ends: Array
) -> Array:
    """Return a profile's two limits, where one of them is an end that the parameter cannot pass."""
    xp, pinned = namespace(rows, solution, ends), is_pinned(layout, solution, target)
    limits = [ends[..., 0], ends[..., 1]]
    if target.formula in shares(layout):
        limits[0] = xp.where(pinned, -np.inf, limits[0])
    elif may_end_on_boundary(layout) and target.formula in moving_ends(layout):
        side, wall = walls(layout, rows)[target.formula]
        wall = target.domain.release(wall if target.member is None else wall[..., target.member])
        # The profile of an interior peak may rise again toward the wall, and have no limit there.
        estimate = target.free(layout, solution.free)
        nearer = side * xp.fmin(side * limits[side > 0], side * wall) + 0 * estimate
        limits[side > 0] = xp.where(pinned, estimate, nearer)
    return xp.stack(limits, -1)
