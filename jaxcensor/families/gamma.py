"""The gamma family."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, TIME, Value
from jaxcensor.families.formulas import Formulas, Summary
from jaxcensor.families.location_scale import weibull_start
from jaxcensor.numerics.incomplete_gamma import log_gamma_tails
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.roots import increasing_root


class _Gamma(Formulas):
    def log_survival(self, t: Value, shape: Value, scale: Value) -> Array:
        return log_gamma_tails(shape.value, t.log - scale.log)[1]

    def log_cdf(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        return log_gamma_tails(shape.value, t.log - scale.log)[0]

    def log_density(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        log_x = t.log - scale.log
        return shape.value * log_x - jnp.exp(log_x) - gammaln(shape.value) - t.log

    def invert(self, log_hazard: Array, *params: Value) -> Array:
        shape, scale = params

        def excess(log_x: Array) -> Array:
            lower, upper = log_gamma_tails(shape.value, log_x)
            return jnp.where(lower < -40, lower, jnp.log(-jnp.minimum(upper, -1e-20))) - log_hazard

        return scale.log + increasing_root(excess, shape.log + 0 * log_hazard)

    def mean(self, *params: Value) -> Array:
        return params[0].value * params[1].value

    def start(self, data: Summary) -> Sequence[Array]:
        # The variance of log time is trigamma(shape), which is near 1/shape + 1/shape².
        variance = data.moments(lambda t: t.log)[1] ** 2
        log_shape = jnp.log(data.given("shape", (1 + jnp.sqrt(1 + 4 * variance)) / (2 * variance)))
        return log_shape, weibull_start(data, 1.3 / jnp.sqrt(variance))[1] - log_shape


Gamma = Family("gamma", _Gamma(), {"shape": POSITIVE, "scale": POSITIVE}, {"scale": TIME})
