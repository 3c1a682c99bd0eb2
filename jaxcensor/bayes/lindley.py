"""Lindley's (1980) approximation to posterior means.

To second order, the mean of g is g + g' · shift + trace(g'' · cov) / 2. About the maximum
likelihood estimate this is the same in every parametrization, and the free vector is used.

That expansion ignores a boundary of the parameter space. So if the estimate is on or near one, the
expansion is about the posterior mode instead, in coordinates that put the boundary at infinity.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.climbing import vague_ends
from jaxcensor.bayes.coordinates import ends_with_effects
from jaxcensor.bayes.density import Density
from jaxcensor.bayes.draws import Draws, Moment
from jaxcensor.bayes.improper import infinite_ends
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.losses import Loss
from jaxcensor.bayes.mode import find_modes
from jaxcensor.bayes.origin import at_centres
from jaxcensor.bayes.problems import Problem, Problems
from jaxcensor.bayes.sampling import Diagnostics
from jaxcensor.errors import DataError
from jaxcensor.mle.intervals.delta import where_found
from jaxcensor.mle.maximum.solver import solve
from jaxcensor.model.effects import at_rows
from jaxcensor.model.ends import end_bounds, may_be_zero, may_end_on_boundary
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import row_loglik
from jaxcensor.model.rows import Rows, padded, prepare
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import per_replicate, put, take
from jaxcensor.numerics.precision import Array

_ONLY_MEANS = (
    "Lindley's approximation gives estimates, but no intervals or draws; "
    'use method="importance" or "nuts"'
)
_UNSOUND = (
    "Lindley's estimate is undefined, out of range or too far from where it is expanded; use a "
    "sampler"
)
_LARGEST_CORRECTION = 10  # in standard errors; the expansion assumes a small part of one
# In standard errors. A boundary this far away moves a normal law's mean by 0.06 of one.
_CLEAR_OF_BOUNDARY = 2.0
_SMALL_STEP = 1e-4  # in a free form, over which the log of its slope is all but linear


def _curvature_along(function: Callable[[Array], Array], x: Array, cov: Array) -> Array:
    """Return trace(Hessian · cov) / 2 at `x`, for each entry of a function."""

    def second(u: Array, v: Array) -> Array:
        return jax.jvp(lambda y: jax.jvp(function, (y,), (u,))[1], (x,), (v,))[1]

    return jax.vmap(second)(jnp.eye(len(x)), cov).sum(0) / 2


def _about_estimate(prior: Joint, free: Array, cov: Array, rows: Rows) -> tuple[Array, Array]:
    """Return the shift from the estimate, and whether the prior has a vague end."""
    layout = prior.layout

    def loglik(x: Array) -> Array:
        return row_loglik(at_rows(layout, x, rows), prepare(layout.family, rows)).sum()

    def adjustment(x: Array) -> Array:
        log_prior = prior.log_prob_at(layout.values(x)) + layout.log_slopes(x).sum()
        return log_prior + _curvature_along(loglik, x, cov)

    shift = cov @ jax.jacfwd(adjustment)(free)
    shift = jnp.where(prior.contains(layout.natural(free)).all(), shift, jnp.nan)
    return shift, jnp.any(vague_ends(prior, prior.coordinates(free)))


def _about_mode(problem: Problem, point: Array, root: Array) -> "Lindley":
    """Return the expansion about a mode, carried over to the free vector by the chain rule."""
    density, cov = Density(problem, straightened=False), root @ root.T
    shift = cov @ jax.jacfwd(lambda x: _curvature_along(density.smooth, x, cov))(point)
    slopes = jax.jacfwd(density.free)(point)
    shift = slopes @ shift + _curvature_along(density.free, point, cov)
    return Lindley(density.free(point), slopes @ cov @ slopes.T, shift)


@np.errstate(all="ignore")
def _means(layout: Layout, law: "Lindley") -> Array:
    """Return the parameters' own means. A central difference spares a compilation."""
    after, before = (layout.log_slopes(law.free + x) for x in (_SMALL_STEP, -_SMALL_STEP))
    second_order = (after - before) / (2 * _SMALL_STEP) * np.diagonal(law.cov, 0, 1, 2) / 2
    slopes = np.exp(layout.log_slopes(law.free))
    return layout.natural(law.free) + slopes * (law.shift + second_order)


def _moments(layout: Layout, target: Target, law: "Lindley") -> tuple[Array, Array, Array]:
    """Return a quantity at the centre, and the first two moments of its distance from there."""

    def value(x: Array) -> Array:
        return target.value(layout, at_centres(layout, x))

    slopes, hessian = jax.jacfwd(value)(law.free), jax.jacfwd(jax.jacfwd(value))(law.free)
    first = slopes @ law.shift + (hessian * law.cov).sum((-2, -1)) / 2
    return value(law.free), first, (slopes @ law.cov * slopes).sum(-1)


class Lindley(NamedTuple):
    """The free vector at the centre, its covariance, and its posterior mean less the centre."""

    free: Array
    cov: Array
    shift: Array

    def _moments(self, layout: Layout, target: Target) -> list[Array]:
        found = per_replicate(_moments, (layout, target), (self,), len(self.free))
        return [where_found(self.free, x) for x in found]

    @np.errstate(all="ignore")
    def estimate(self, layout: Layout, target: Target, loss: Loss) -> Moment:
        centre, first, second = self._moments(layout, target)
        value = centre + first
        if loss is not None:
            slope, second_slope = loss.slopes(centre)
            excess = slope * first + (second_slope + slope**2) * second / 2
            value = loss.estimate(loss.exponent(centre) + np.log1p(excess))
        inside = target.domain.contains(value) | ((value == centre) & (second == 0))
        inside &= ~(np.abs(first) > _LARGEST_CORRECTION * np.sqrt(second)) | (second == 0)
        return Moment(value, ~inside, _UNSOUND)

    @np.errstate(all="ignore")
    def sd(self, layout: Layout, target: Target) -> Moment:
        _, first, second = self._moments(layout, target)
        value = np.sqrt(second - first**2)
        return Moment(value, np.isnan(value), "Lindley's variance is negative; use a sampler")

    def limits(self, layout: Layout, target: Target, tail: float, shortest: bool) -> Any:
        raise DataError(_ONLY_MEANS)

    @property
    def draws(self) -> Draws:
        raise DataError(_ONLY_MEANS)


def _at_estimates(prior: Joint, rows: Rows, single: bool) -> tuple[Lindley, Array]:
    """Return the expansions about the estimates, and whether the prior has a vague end there."""
    if single:
        rows = take(rows, 0)
    free, cov = solve(prior.layout, rows)[:2]
    each = free, cov, padded(rows)
    shift, is_vague = per_replicate(_about_estimate, (prior,), each, None if single else len(free))
    found = jax.tree.map(np.array, (Lindley(free, cov, shift), is_vague))
    return take(found, np.newaxis) if single else found


@np.errstate(all="ignore")
def _is_clear_of_boundaries(layout: Layout, rows: Rows, law: Lindley) -> Array:
    """Return whether each estimate exists, far enough from every boundary to ignore it."""
    values = layout.split(layout.natural(law.free))
    free_errors = np.sqrt(np.diagonal(law.cov, 0, 1, 2))
    errors = layout.split(np.exp(layout.log_slopes(law.free)) * free_errors)
    bounds: dict[str, Array | float] = dict.fromkeys(may_be_zero(layout), 0.0)
    bounds |= {name: bound.value for name, bound in end_bounds(layout, rows).items()}
    is_clear = np.asarray(np.isfinite(law.shift).all(1))
    for name, bound in bounds.items():
        is_far = np.abs(values[name] - bound) > _CLEAR_OF_BOUNDARY * errors[name]
        is_clear &= is_far.reshape(len(is_clear), -1).all(1)
    return is_clear


def approximate(prior: Joint, rows: Rows, single: bool) -> tuple[Lindley, Diagnostics]:
    """Return the expansion for each replicate; NaN where it has no centre."""
    layout, shape = prior.layout, (len(rows.time), prior.layout.size)
    if ends_with_effects(layout):
        # An end that covariates move has a bound for each failure, and is seldom far from all.
        law = Lindley(*(np.full(x, np.nan) for x in (shape, (*shape, layout.size), shape)))
        is_vague: Array = np.zeros(shape[0], bool)
    else:
        law, is_vague = _at_estimates(prior, rows, single)
    # Covariates far from 0 can leave the estimate's own parameters beyond the range of floats.
    has_other_centre = may_end_on_boundary(layout) or bool(layout.coefficients)
    at_mode = ~_is_clear_of_boundaries(layout, rows, law) & has_other_centre

    diagnostics = {"spike": np.zeros(shape)}
    if is_improper := infinite_ends(prior).any():
        diagnostics["proper"] = np.ones(shape, bool)
    is_suspect = (is_vague | is_improper) & np.isfinite(law.shift).all(1)
    if len(chosen := np.flatnonzero(is_suspect | at_mode)):
        problems = Problems.of(prior, take(rows, chosen), single)
        modes = find_modes(problems)
        put(diagnostics, chosen, {key: modes.diagnostics[key] for key in diagnostics})
        law.shift[at_mode] = np.nan
        if len(own := np.flatnonzero(at_mode[chosen] & modes.is_smooth)):
            put(law, chosen[own], problems.map(_about_mode, own, modes.point[own], modes.root[own]))
    law.free[~np.isfinite(law.shift).all(1)] = np.nan
    # A parameter that no float holds is left to warn when its own estimate is asked for.
    overflows = np.isinf(layout.unconstrain(layout.natural(law.free)))
    return law, {"in_range": prior.contains(_means(layout, law)) | overflows} | diagnostics
