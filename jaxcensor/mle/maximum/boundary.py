"""Estimates on a boundary: an end of the support at a failure, or a share or a rate of 0.

The solver's coordinate for such a parameter runs to -inf there, so an ascent toward it levels off.
The point is then an estimate if the likelihood is bounded, and at a peak in all other parameters.
Smith (1985) gives the law of such an estimate of a threshold.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import REAL
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.model.ends import coefficients_moving, may_be_zero
from jaxcensor.numerics.batching import choose
from jaxcensor.numerics.linalg import ascent_direction, inverse
from jaxcensor.numerics.newton import FLAT_CURVATURE, Ascent, Ending, Expansion
from jaxcensor.numerics.precision import Array

_NEAR = -9.0  # a coordinate below this may be on its way to the boundary
_THERE = -60.0  # and here it is on it, to rounding
_UNBOUNDED_RISE = 1e-4  # in log-likelihood, over the last part of a gap that rounding can resolve
_AT_PEAK = 1e-5  # the squared distance to the other parameters' maximum, in standard errors
# Where two failures bound an end together, they fix a coefficient too. Its variance then falls with
# the gap, far below this part of the end's.
_COLLAPSED = 1e-2
_HALTS = np.array(
    [Ending.FLAT, Ending.ESCAPED, Ending.STALLED, Ending.EDGE, Ending.SPIKE, Ending.EXHAUSTED]
)


class Settled(NamedTuple):
    ascent: Ascent
    cov: Array  # of its point
    on_boundary: Array


def nearing(objective: Objective, point: Array) -> Array:
    """Return whether each coordinate is that of a parameter very near its boundary."""
    layout = objective.layout
    return layout.among([*objective.bounds, *may_be_zero(layout)]) & (point < _NEAR)


def holding(expansion: Expansion, held: Array) -> Expansion:
    """Return an expansion in the other coordinates alone."""
    curvature = jnp.where(held | held[:, None], np.eye(len(held)), expansion.curvature)
    return Expansion(expansion.value, jnp.where(held, 0.0, expansion.gradient), curvature)


def settled(objective: Objective, ascent: Ascent) -> Settled:
    """Return the ascent, moved onto the boundary if that is where it was heading.

    An end's gap from its bound is about exponential, with the likelihood's slope as its rate. That
    variance is no Wald error, but it scales the profile and the bootstrap's pivot.
    """
    layout = objective.layout
    movers = {name: coefficients_moving(layout, name) for name in objective.bounds}
    # Where covariates move the bound, the gap and the coefficients must fall together.
    is_end, is_moved = layout.among(movers), layout.among([n for n in movers if movers[n]])
    is_known = ascent.ending == Reason.BOUNDARY  # to a method that has its own rule for stopping
    held = nearing(objective, ascent.point) & (jnp.isin(ascent.ending, _HALTS) | is_known)
    # One share may level off at 0 while another has a maximum of its own, however near to 0.
    held &= is_end | (ascent.ending != Ending.FLAT) | (jnp.diag(ascent.curvature) < _AT_PEAK)
    point = jnp.where(held & ~is_moved, _THERE, ascent.point)
    rise = jnp.abs((expansion := objective.expansion(point)).gradient)
    # The gap's own derivative is exp(coordinate), and the floor under the gap is what remains.
    slope = rise * jnp.exp(-point)
    last_rise = jnp.maximum(rise, slope * objective.floors())
    is_bounded = ~(held & is_end & ~(last_rise < _UNBOUNDED_RISE)).any()
    value, gradient, curvature = holding(expansion, held)
    step, gain, weakest = ascent_direction(curvature, gradient, 1.0)
    is_peak = (
        (gain < _AT_PEAK)
        & (weakest > FLAT_CURVATURE)
        & (value + gain / 2 > ascent.value - _AT_PEAK)
    )

    found = held.any() & is_bounded & (is_peak | is_known)
    step, gain = jnp.where(is_peak, step, 0.0), jnp.where(is_peak, gain, 0.0)
    ending = jnp.where(held.any() & ~is_bounded, int(Reason.UNBOUNDED), ascent.ending)
    there = Ascent(
        point + step, value + gain / 2, curvature, jnp.int32(Reason.BOUNDARY), ascent.steps
    )
    ascent, held = choose(found, there, ascent._replace(ending=ending)), held & found
    cov, variances = inverse(ascent.curvature), jnp.where(is_end, rise**-2, 1.0)
    if is_moved.any():
        of_end = jnp.where(held & is_moved, slope**-2, 0.0).max()
        is_fixed = layout.among(set().union(*movers.values())) & (
            jnp.diag(cov) < _COLLAPSED * of_end
        )
        held, variances = held | is_fixed, jnp.where(is_fixed, of_end, variances)
    cov = jnp.where(held | held[:, None], jnp.diag(jnp.where(held, variances, 0.0)), cov)
    return Settled(ascent, cov, held)


def exactly_on_boundary(objective: Objective, on_boundary: Array, free: Array) -> Array:
    """Return an estimate whose entries on a known boundary are exact."""
    layout, exact = objective.layout, objective.layout.split(free)
    for name in may_be_zero(layout):
        exact[name] = layout.domains[name].unconstrain(jnp.zeros(layout.shapes[name]))
    for name, (side, bound) in objective.bounds.items():
        if not coefficients_moving(layout, name):
            last = layout.domains[name].unconstrain(bound)
            # A hair inside, so that rounding leaves the nearest failure within the support.
            hair = jnp.abs(last) if layout.domains[name] == REAL else 1 + jnp.abs(last)
            exact[name] = last - side * (4e-16 * hair + 1e-300)
    return jnp.where(on_boundary, layout.join(exact), free)
