"""Lindley's approximation to posterior means, expanded about the maximum likelihood estimate.

The expansion is in the parameters themselves, each divided by a constant to make it of order 1.
To second order, the mean of g is g + g' · shift + trace(g'' · cov) / 2.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.draws import Draws, Moment
from jaxcensor.bayes.improper import endless
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.losses import Loss
from jaxcensor.bayes.mode import located, spiky_ends
from jaxcensor.bayes.sampling import Diagnostics
from jaxcensor.errors import DataError
from jaxcensor.mle.intervals.delta import where_found
from jaxcensor.mle.maximum.solver import solve
from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import row_loglik
from jaxcensor.model.rows import Rows, padded, prepare
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.precision import Array

_ONLY_MEANS = (
    "Lindley's approximation gives estimates, but no intervals or draws; "
    'use method="importance" or "nuts"'
)


def _moved(layout: Layout, free: Array, x: Array) -> Array:
    """Return the parameters at `x`, whose covariance at 0 is that of the free vector."""
    return layout.natural(free) + jnp.exp(layout.log_slopes(free)) * x


def _shift(prior: Joint, free: Array, cov: Array, rows: Rows) -> tuple[Array, Array, Array]:
    """Return the posterior mean of x, the parameters there, and whether the prior has a spike."""
    layout = prior.layout

    def loglik(x: Array) -> Array:
        life = at_rows(layout, layout.unconstrain(_moved(layout, free, x)), rows)
        return row_loglik(life, prepare(layout.family, rows)).sum()

    def pull(x: Array) -> Array:
        def bend(u: Array, v: Array) -> Array:
            return jax.jvp(lambda y: jax.jvp(loglik, (y,), (u,))[1], (x,), (v,))[1]

        trace = jax.vmap(bend)(jnp.eye(len(x)), cov).sum()  # of the Hessian times `cov`
        return prior.log_prob(_moved(layout, free, x)) + trace / 2

    shift = cov @ jax.jacfwd(pull)(jnp.zeros_like(free))
    shift = jnp.where(prior.contains(layout.natural(free)).all(), shift, jnp.nan)
    return shift, _moved(layout, free, shift), spiky_ends(prior, prior.coordinates(free)).any()


def _moments(layout: Layout, target: Target, law: "Lindley") -> tuple[Array, Array, Array]:
    """Return a quantity at the estimate, and the first two moments of its distance from there."""

    def value(x: Array) -> Array:
        return target.value(layout, layout.unconstrain(_moved(layout, law.free, x)))

    origin = jnp.zeros_like(law.free)
    slopes, bends = jax.jacfwd(value)(origin), jax.jacfwd(jax.jacfwd(value))(origin)
    first = slopes @ law.shift + (bends * law.cov).sum((-2, -1)) / 2
    return target.value(layout, law.free), first, (slopes @ law.cov * slopes).sum(-1)


class Lindley(NamedTuple):
    """The estimate in free form, its covariance, and the posterior mean of the scaled move."""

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
            slope, bend = loss.slopes(centre)
            excess = slope * first + (bend + slope**2) * second / 2
            value = loss.estimate(loss.exponent(centre) + np.log1p(excess))
        inside = target.domain.contains(value) | ((value == centre) & (second == 0))
        return Moment(
            value, ~inside, "Lindley's estimate is undefined or out of range; use a sampler"
        )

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


def approximate(prior: Joint, rows: Rows, single: bool) -> tuple[Lindley, Diagnostics]:
    """Return the expansion for each replicate; NaN without an estimate in the prior's support."""
    count, wide = len(rows.time), padded(rows)
    if single:
        solution = solve(prior.layout, take(rows, 0))
        found = per_replicate(_shift, (prior,), (*solution[:2], take(wide, 0)), None)
        solution, found = take((solution, found), np.newaxis)
    else:
        solution = solve(prior.layout, rows)
        found = per_replicate(_shift, (prior,), (*solution[:2], wide), count)
    shift, means, spiky = found
    sound = np.isfinite(shift).all(-1, keepdims=True)

    diagnostics = {"in_range": prior.contains(means), "spike": np.zeros(shift.shape)}
    if is_improper := endless(prior).any():
        diagnostics["proper"] = np.ones(shift.shape, bool)
    if len(suspects := np.flatnonzero((spiky | is_improper) & sound[:, 0])):
        peaks = located(prior, take(rows, suspects), single)[1]
        for key in diagnostics.keys() & peaks._fields:
            diagnostics[key][suspects] = getattr(peaks, key)
    return Lindley(np.where(sound, solution.free, np.nan), solution.cov, shift), diagnostics
