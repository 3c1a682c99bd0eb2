"""Estimates of quantities, with their standard errors by the delta method."""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import SURVIVAL, Domain
from jaxcensor.model.layout import Layout
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import per_replicate
from jaxcensor.numerics.compiling import Effort
from jaxcensor.numerics.precision import Array, namespace


class Delta(NamedTuple):
    """A quantity's value, and its free form with that form's standard error."""

    value: Array
    free: Array
    free_se: Array

    @np.errstate(invalid="ignore", over="ignore")
    def se(self, domain: Domain) -> Array:
        return namespace(self).exp(domain.log_slope(self.free)) * self.free_se

    def limits(self, domain: Domain, tail: float, transformed: bool) -> tuple[Array, Array]:
        z = -NormalDist().inv_cdf(tail)
        if transformed:
            margin = z * self.free_se
            return domain.constrain(self.free - margin), domain.constrain(self.free + margin)
        return self.value - z * self.se(domain), self.value + z * self.se(domain)


def is_certain(target: Target, free: Array) -> Array:
    """Return whether a free form is that of a survival of 1, the one infinity with an error."""
    return (free == np.inf) & (target.domain == SURVIVAL)


def _delta(layout: Layout, target: Target, free: Array, cov: Array) -> Delta:
    centre, slopes = target.free(layout, free), jax.jacfwd(target.free, 1)(layout, free)
    # A parameter that has no error spoils only the quantities that depend on it.
    weights = slopes[..., None] * slopes[..., None, :]
    variance = (weights * jnp.where((weights == 0) & ~jnp.isnan(cov).all(), 0, cov)).sum((-2, -1))
    if_infinite = jnp.where(is_certain(target, centre), 0.0, jnp.nan)
    error = jnp.where(jnp.isinf(centre), if_infinite, jnp.sqrt(variance))
    return Delta(target.value(layout, free), centre, error)


def delta(layout: Layout, target: Target, free: Array, cov: Array) -> Delta:
    """Return a quantity at one estimate or at a batch of them; NaN where there is no estimate."""
    xp = namespace(layout, target, free, cov)
    if isinstance(target.formula, str) and target.formula in layout.shapes and not layout.centres:
        errors = target.free(layout, xp.sqrt(xp.diagonal(cov, 0, -2, -1)))
        result = Delta(target.value(layout, free), target.free(layout, free), errors)
    else:
        replicates = len(free) if free.ndim == 2 else None
        result = per_replicate(
            _delta, (layout, target), (free, cov), replicates, 1024, effort=Effort.LEAST
        )
    return Delta(*(where_found(free, x) for x in result))


def where_found(free: Array, values: Array) -> Array:
    """Return `values`, with NaN and a zero derivative in the replicates that have no estimate."""
    xp = namespace(free, values)
    found = ~xp.isnan(free[..., 0])
    found = found.reshape(found.shape + (1,) * (xp.ndim(values) - found.ndim))
    return xp.where(found, values, np.nan)[()]
