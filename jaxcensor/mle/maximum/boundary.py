"""Estimates on a boundary: an end of the support at a failure, or a share of 0.

The solver's coordinate for such a parameter runs to -inf there, so an ascent toward it levels off.
The point is then an estimate if the likelihood is bounded, and at a peak in all other parameters.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import REAL, SHARE
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.search import Solution
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.model.ends import shares
from jaxcensor.model.layout import Layout
from jaxcensor.numerics.batching import choose
from jaxcensor.numerics.linalg import ascent_direction
from jaxcensor.numerics.newton import FLAT_CURVATURE, Ascent, Ending
from jaxcensor.numerics.precision import Array, namespace

_NEAR, _THERE = -9.0, -60.0  # in the coordinate
_HALTS = np.array(
    [Ending.FLAT, Ending.ESCAPED, Ending.STALLED, Ending.EDGE, Ending.SPIKE, Ending.EXHAUSTED]
)


class Settled(NamedTuple):
    ascent: Ascent  # whose curvature is 1 in each on_boundary coordinate, and 0 across
    on_boundary: Array
    slope: Array  # of the log-likelihood at an end of the support, in standard coordinates


def among(layout: Layout, names: Collection[str]) -> Array:
    """Return whether each entry of the free vector belongs to one of the named parameters."""
    return layout.join({n: np.full(s, n in names) for n, s in layout.shapes.items()})


def settled(objective: Objective, ascent: Ascent) -> Settled:
    """Return the ascent, moved onto the boundary if that is where it was heading."""
    layout = objective.layout
    is_end, is_share = among(layout, objective.bounds), among(layout, shares(layout))
    on_boundary = (is_end | is_share) & (ascent.point < _NEAR) & jnp.isin(ascent.ending, _HALTS)
    point = jnp.where(on_boundary, _THERE, ascent.point)
    value, gradient, curvature = objective.expansion(point)
    # The gap's own derivative is exp(coordinate), and the floor under the gap is what remains.
    slope = jnp.where(is_end, jnp.abs(gradient) * np.exp(-_THERE), 0.0)
    is_bounded = ~(on_boundary & ~(slope * objective.floors() < 1e-4)).any()
    curvature = jnp.where(on_boundary | on_boundary[:, None], np.eye(layout.size), curvature)
    step, gain, weakest = ascent_direction(curvature, jnp.where(on_boundary, 0.0, gradient), 1.0)
    is_peak = (gain < 1e-5) & (weakest > FLAT_CURVATURE) & (value > ascent.value - 1e-6)

    found = on_boundary.any() & is_bounded & is_peak
    ending = jnp.where(on_boundary.any() & ~is_bounded, int(Reason.UNBOUNDED), ascent.ending)
    there = Ascent(
        point + step, value + gain / 2, curvature, jnp.int32(Reason.BOUNDARY), ascent.steps
    )
    return Settled(choose(found, there, ascent._replace(ending=ending)), on_boundary & found, slope)


def exactly_on_boundary(
    objective: Objective, where: Settled, free: Array, cov: Array
) -> tuple[Array, Array]:
    """Return an estimate with its on_boundary entries exact, and their variances.

    An end's distance from its bound is about exponential, with the likelihood's slope as its rate.
    That variance is no Wald error, but it scales the profile and the bootstrap's pivot.
    """
    layout, exact, variances = objective.layout, {}, {}
    parts, slopes = layout.split(free), layout.split(where.slope)
    for name, shape in layout.shapes.items():
        exact[name], variances[name] = parts[name], jnp.ones(shape)
        if layout.domains[name] == SHARE:
            exact[name] = SHARE.unconstrain(jnp.zeros(shape))
        elif name in objective.bounds:
            side, bound = objective.bounds[name]
            last = layout.domains[name].unconstrain(bound)
            # A hair inside, so that rounding leaves the nearest failure within the support.
            hair = jnp.abs(last) if layout.domains[name] == REAL else 1 + jnp.abs(last)
            exact[name] = last - side * (4e-16 * hair + 1e-300)
            unit = objective.unit_of(name)
            variances[name] = (unit / slopes[name]) ** 2
    on_boundary = where.on_boundary
    cov = jnp.where(
        on_boundary | on_boundary[:, None],
        jnp.diag(jnp.where(on_boundary, layout.join(variances), 0)),
        cov,
    )
    return jnp.where(on_boundary, layout.join(exact), free), cov


def smooth_only(solution: Solution, on_boundary: Array) -> Solution:
    """Return a method's solution, but none where the maximum is no peak that it could find."""
    xp = namespace(solution)

    def unless(x: Array, instead: Array) -> Array:
        spread = xp.reshape(
            on_boundary, xp.shape(on_boundary) + (1,) * (x.ndim - xp.ndim(on_boundary))
        )
        return xp.where(spread, instead, x)[()]

    free, cov, loglik = (unless(x, np.nan) for x in solution[:3])
    reason, on_boundary = (
        unless(solution.reason, int(Reason.NOT_SMOOTH)),
        unless(solution.on_boundary, False),
    )
    return solution._replace(
        free=free, cov=cov, loglik=loglik, reason=reason, on_boundary=on_boundary
    )
