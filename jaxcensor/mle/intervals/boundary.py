"""What interval methods need to know of an estimate on a boundary."""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import RATE, SHARE
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.mle.maximum.search import Solution
from jaxcensor.model.ends import (
    coefficients_moving,
    end_bounds,
    may_be_zero,
    may_end_on_boundary,
    moving_ends,
)
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import Target
from jaxcensor.numerics.precision import Array, namespace

_FALL = 0.005  # of the log-likelihood, on the step inside
_MOST_ERRORS_A_UNIT = 2.0  # if one unit could move a quantity further, Wald's limits miss that
_PARTS = np.linspace(0, 1, 65)


def wald_covariance(layout: Layout, solution: Solution, cov: Array) -> Array:
    """Return a covariance for Wald's methods, to which an entry on a boundary gives NaN."""
    if not may_end_on_boundary(layout):
        return cov
    on_diagonal = solution.on_boundary[..., None] & np.eye(layout.size, dtype=bool)
    return namespace(solution, cov).where(on_diagonal, np.nan, cov)


def inward(layout: Layout, cov: Array) -> Array:
    """Return each entry's error with the others held, and the sign of a move off its boundary.

    That is 0 for a coefficient, which the boundary may fix but which can move both ways.
    """
    sides = dict.fromkeys(layout.coefficients, 0) | moving_ends(layout)
    signs = layout.join({n: np.full(s, -sides.get(n, -1)) for n, s in layout.shapes.items()})
    xp = namespace(cov)
    if not any(coefficients_moving(layout, name) for name in moving_ends(layout)):
        return signs * xp.sqrt(xp.diagonal(cov, 0, -2, -1))
    errors = xp.sqrt(xp.diagonal(cov, 0, -2, -1))
    correlations = cov / errors[..., None] / errors[..., None, :]
    known = xp.isfinite(correlations).all((-2, -1), keepdims=True)
    precisions = xp.linalg.inv(xp.where(known, correlations, np.eye(layout.size)))
    return signs * errors / xp.sqrt(xp.diagonal(precisions, 0, -2, -1))


def inside(layout: Layout, rows: Rows, solution: Solution) -> Array:
    """Return the estimate a little off any boundary, where a search can move in all directions."""
    if not may_end_on_boundary(layout):
        return solution.free
    xp, units = namespace(rows, solution), rows.failed + rows.removed
    moved = solution.free + _FALL * inward(layout, solution.cov)
    # At 0 the log-likelihood falls by the number of units for a share, and their time for a rate.
    for domain, each in (SHARE, 1.0), (RATE, xp.maximum(rows.time, 0)):
        if names := [name for name in layout.shapes if layout.domains[name] == domain]:
            slope = xp.where(units > 0, units * each, 0.0).sum(-1, keepdims=True)
            moved = xp.where(layout.among(names), domain.unconstrain(_FALL / slope), moved)
    return xp.where(solution.on_boundary, moved, solution.free)


def has_hidden_error(layout: Layout, rows: Rows, solution: Solution, target: Target) -> Array:
    """Return whether each entry of a quantity has a doubt that its slope at the estimate hides.

    A reliability or a hazard is level before a threshold. And a share of 0 has no slope in its free
    form, though one cured unit might move the quantity by several of its errors.
    """
    xp, free = namespace(rows, solution, target), solution.free
    is_zero = layout.among(may_be_zero(layout)) & solution.on_boundary
    here = delta(layout, target, free, xp.where(is_zero[..., None], 0.0, solution.cov))
    is_hidden = xp.isinf(here.free) & xp.isfinite(here.value) & bool(moving_ends(layout))
    if not may_be_zero(layout):
        return is_hidden
    there = xp.where(is_zero, inside(layout, rows, solution), free)
    with np.errstate(invalid="ignore"):
        move = xp.abs(delta(layout, target, there, solution.cov).free - here.free)
    return is_hidden | (move / _FALL > _MOST_ERRORS_A_UNIT * here.free_se + 1e-6)


def variance_share_of_ends(layout: Layout, solution: Solution, target: Target) -> Array:
    """Return the part of each entry's variance that comes from ends of the support at failures."""
    is_end = layout.among(moving_ends(layout)) & solution.on_boundary
    covs = solution.cov, np.where(is_end[..., None], solution.cov, 0.0)
    whole, part = (delta(layout, target, solution.free, cov).free_se for cov in covs)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num((part / whole) ** 2))


class CriticalRoots(NamedTuple):
    """The root of twice the fall in log-likelihood at a limit.

    An end of the support at a failure has an exponential error E, all on one side. A quantity's
    error is then a·E + s·Z, and twice the fall at its true value runs from χ² with one degree of
    freedom, where a is 0, to χ² with two, where s is.
    """

    usual: float
    # What one end adds to the square, over a grid of a / (a + s): toward its bound, and away.
    excess: Array | None

    @staticmethod
    def of(layout: Layout, tail: float, side: str) -> "CriticalRoots":
        usual = -NormalDist().inv_cdf(tail)
        if not moving_ends(layout) or tail >= 0.5:
            return CriticalRoots(usual, None)
        excess = _roots_by_part(tail, side == "both") ** 2 - usual**2
        return CriticalRoots(usual, np.stack([excess * (side == "both"), excess]))

    def given(self, end_errors: Array, smooth: Array) -> Array:
        """Return the root, from each end's a, positive if it points to this limit, and from s."""
        if self.excess is None:
            return jnp.asarray(self.usual)
        parts = jnp.where(
            end_errors == 0, 0.0, jnp.abs(end_errors) / (jnp.abs(end_errors) + smooth)
        )
        toward, away = (jnp.interp(parts, _PARTS, x) for x in self.excess)
        return jnp.sqrt(self.usual**2 + jnp.where(end_errors > 0, away, toward).sum())


@functools.lru_cache(64)
def _roots_by_part(tail: float, two_sided: bool) -> Array:
    from scipy.special import log_ndtr, ndtr

    ratio = 1 / _PARTS[1:-1] - 1  # s / a

    def cdf(error: Array) -> Array:
        z = error / ratio
        return ndtr(z) - np.exp(ratio**2 / 2 - error + log_ndtr(z - ratio))

    outside, low, high = tail * (1 + two_sided), np.zeros_like(ratio), np.full_like(ratio, 10.0)
    for _ in range(40):
        root = (low + high) / 2
        # The end leaves its bound once that costs less than moving the other parameters further.
        reach = np.where(root < ratio, ratio * root, (root**2 + ratio**2) / 2)
        is_short = 1 - cdf(reach) + two_sided * cdf(-ratio * root) > outside
        low, high = np.where(is_short, root, low), np.where(is_short, high, root)
    return np.r_[-NormalDist().inv_cdf(tail), high, math.sqrt(-2 * math.log(outside))]


def within_bounds(
    layout: Layout, rows: Rows, solution: Solution, target: Target, ends: Array
) -> Array:
    """Return a profile's two limits, where one of them is an end that the parameter cannot pass."""
    if target.formula not in moving_ends(layout) or coefficients_moving(layout, target.formula):
        return ends
    xp, limits = namespace(rows, solution, ends), [ends[..., 0], ends[..., 1]]
    side, bound = end_bounds(layout, rows)[target.formula]
    bound = target.domain.unconstrain(bound if target.member is None else bound[..., target.member])
    # The profile of an interior peak may rise again toward the bound, and have no limit there.
    found = 0 * target.free(layout, solution.free)
    limits[side > 0] = side * xp.fmin(side * limits[side > 0], side * bound) + found
    return xp.stack(limits, -1)
