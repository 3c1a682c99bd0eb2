"""The generalized Pareto family: heavy-tailed, exponential or bounded as its shape changes sign."""

from collections.abc import Sequence

import jax.numpy as jnp

from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, REAL, TIME, Value
from jaxcensor.families.formulas import Formulas, Summary
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log1p, log_exprel, polynomial

_LOG1P_RATIO = tuple((-1) ** k / (k + 1) for k in range(11))


class _GeneralizedPareto(Formulas):
    def log_survival(self, t: Value, shape: Value, scale: Value) -> Array:
        y = jnp.exp(t.log - scale.log)
        w = shape.value * y
        small, inside = jnp.abs(w) < 0.02, w > -1
        series = y * polynomial(_LOG1P_RATIO, jnp.where(small, w, 0.0))
        direct = log1p(jnp.where(inside, w, 0.0))
        hazard = jnp.where(small, series, direct) / jnp.where(small, 1.0, shape.value)
        return jnp.where(w <= -1, -jnp.inf, -hazard)

    def log_density(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        log_survival = self.log_survival(t, shape, scale)
        inside = (1 + shape.value) * log_survival - scale.log
        return jnp.where(log_survival == -jnp.inf, -jnp.inf, inside)

    def hazard(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        residual = scale.value + shape.value * t.value
        return jnp.where(residual > 0, 1 / residual, jnp.inf)

    def invert(self, log_hazard: Array, *params: Value) -> Array:
        shape, scale = params
        return scale.log + log_hazard + log_exprel(shape.value * jnp.exp(log_hazard))

    def mean(self, *params: Value) -> Array:
        shape, scale = params
        return jnp.where(shape.value < 1, scale.value / (1 - shape.value), jnp.inf)

    def start(self, data: Summary) -> Sequence[Array]:
        # The variance of log time is near 1.64 + shape + shape² for a positive shape.
        centre, spread = data.moments(lambda t: t.log)
        shape = data.given("shape", jnp.sqrt(jnp.maximum(spread**2 - 1.4, 0.3)) - 0.5)
        tail = jnp.maximum(shape, 1e-3)

        def exposure(t: Value, tail: Array, centre: Array) -> Array:
            return log1p(tail * jnp.exp(t.log - centre)) / tail

        scale = jnp.exp(centre) * data.total(exposure, tail, centre) / data.failures
        return shape, jnp.log(scale - jnp.minimum(shape, 0) * _beyond_last(data))

    def restarts(self, data: Summary) -> Sequence[Sequence[Array]]:
        # A peak often lies close to the spike at the end of the support, or far the other way.
        mean, end = data.total(lambda t: t.value) / data.failures, _beyond_last(data)
        bounded = [data.given("shape", -mean / end * share) for share in (0.7, 1.6)]
        starts = [(shape, jnp.log(jnp.abs(shape) * end)) for shape in bounded]
        return [*starts, (data.given("shape", 3 * data.units / data.failures), 0 * mean - 1)]


def _beyond_last(data: Summary) -> Array:
    """Return a time just after the last, as a high power mean."""
    return 1.01 * data.total(lambda t: t.value**16) ** (1 / 16)


GeneralizedPareto = Family(
    "generalized-pareto", _GeneralizedPareto(), {"shape": REAL, "scale": POSITIVE}, {"scale": TIME}
)
