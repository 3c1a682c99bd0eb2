"""The generalized Pareto family's own arithmetic and starts.

Its formula is 0/0 at a shape of 0, where fits often land, and the derivatives in the shape need a
series on either side.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from jaxcensor.families.domains import Value
from jaxcensor.families.formulas import Formulas, Hints, Summary
from jaxcensor.numerics.precision import Array, Numbers
from jaxcensor.numerics.special import log, log1mexp, log1p, log_exprel, polynomial

_SERIES_BELOW, _SERIES_TERMS = 0.02, 11
# A negative shape, and where its support ends, both relative to an end at the last time.
_BOUNDED_STARTS = (0.7, 1.0), (1.6, 1.0), (0.6, 2.0)


@jax.custom_jvp
def _rate(shape: Array, log_y: Array, y: Array) -> Array:
    """Return y / (1 + shape · y), the slope of the cumulative hazard in log y.

    Here and below, values come from `y`, which saves an exponential, and derivatives from `log_y`.
    """
    return y / (1 + shape * y)


_rate.defjvps(
    lambda tangent, rate, *_: -rate * rate * tangent,
    lambda tangent, rate, shape, *_: rate * (1 - shape * rate) * tangent,
    None,
)


def _rate_derivative(order: int, *at: Array) -> Array:
    return (-1) ** order * math.factorial(order) * _rate(*at) ** (order + 1)


def _log1p_over_shape(shape: Array, y: Array) -> Array:
    """Return log(1 + shape · y) / shape. Dividing by the rounded product cancels the rounding."""
    rounded = jnp.maximum(1 + shape * y, -1.0)  # the maximum hides the sum from XLA's algebra
    near = jnp.where(rounded == 1, y, log(rounded) * jnp.where(rounded < 2, y, 1.0))
    return near / jnp.where(rounded == 1, 1.0, jnp.where(rounded < 2, rounded - 1, shape))


@functools.cache
def _cumulative_hazard(order: int) -> Callable[[Array, Array, Array], Array]:
    """Return a derivative, in the shape, of log(1 + shape · y) / shape.

    Each follows from the one before. Autodiff through the quotient, and through the series that
    replaces it near 0, would be slower.
    """
    series = [(-1) ** k * math.perm(k, order) / (k + 1) for k in range(order, _SERIES_TERMS)]

    @jax.custom_jvp
    def derivative(shape: Array, log_y: Array, y: Array) -> Array:
        if not order:
            return _log1p_over_shape(shape, y)
        small = jnp.abs(shape * y) < _SERIES_BELOW
        before = _cumulative_hazard(order - 1)(shape, log_y, y)
        direct = _rate_derivative(order - 1, shape, log_y, y) - order * before
        near = y ** (order + 1) * polynomial(series, shape * y)
        return jnp.where(small, near, direct) / jnp.where(small, 1.0, shape)

    derivative.defjvps(
        lambda tangent, _, *at: _cumulative_hazard(order + 1)(*at) * tangent,
        lambda tangent, _, *at: _rate_derivative(order, *at) * tangent,
        None,
    )
    return derivative


class ParetoFormulas(Formulas):
    def log_survival(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        y = jax.lax.stop_gradient(t.value / scale.value)
        hazard = _cumulative_hazard(0)(shape.value, t.log - scale.log, y)
        return jnp.where(shape.value * y <= -1, -jnp.inf, -hazard)

    def log_density(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        log_survival = self.log_survival(t, shape, scale)
        inside = (1 + shape.value) * log_survival - scale.log
        return jnp.where(log_survival == -jnp.inf, -jnp.inf, inside)

    precise_log_survival = log_survival

    def log_cdf(self, t: Value, *params: Value) -> Array:
        return log1mexp(self.log_survival(t, *params))

    def log_cumulative_hazard(self, t: Value, *params: Value) -> Array:
        return log(-self.log_survival(t, *params))

    rough_log_cumulative_hazard = log_cumulative_hazard

    def hazard(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        residual = scale.value + shape.value * t.value
        return jnp.where(residual > 0, 1 / residual, jnp.inf)

    def invert(self, log_hazard: Numbers, *params: Value, near: Value | None = None) -> Array:
        shape, scale = params
        return scale.log + log_hazard + log_exprel(shape.value * jnp.exp(log_hazard))


def _start(data: Summary) -> Sequence[Array]:
    # The variance of log time is near 1.64 + shape + shape² for a positive shape.
    centre, spread = data.moments(lambda t: t.log)
    shape = data.given("shape", jnp.sqrt(jnp.maximum(spread**2 - 1.4, 0.3)) - 0.5)
    tail = jnp.maximum(shape, 1e-3)

    def exposure(t: Value, tail: Array, centre: Array) -> Array:
        return log1p(tail * jnp.exp(t.log - centre)) / tail

    scale = jnp.exp(centre) * data.total(exposure, tail, centre) / data.failures
    return shape, jnp.log(scale - jnp.minimum(shape, 0) * _beyond_last(data))


def _bounded_start(share: float, margin: float, data: Summary) -> Sequence[Array]:
    """Return a start close to the spike at the end of the support, where a peak often lies."""
    mean, end = data.total(lambda t: t.value) / data.failures, _beyond_last(data)
    shape = data.given("shape", -mean / end * share)
    return shape, jnp.log(jnp.abs(shape) * end * margin)


def _heavy_start(data: Summary) -> Sequence[Array]:
    return data.given("shape", 3 * data.units / data.failures), 0 * data.units - 1


def _beyond_last(data: Summary) -> Array:
    """Return a time just after the last, as a high power mean."""
    return 1.01 * data.total(lambda t: t.value**16) ** (1 / 16)


PARETO_HINTS = Hints(
    start=_start,
    restarts=(*(functools.partial(_bounded_start, *x) for x in _BOUNDED_STARTS), _heavy_start),
    mean=lambda shape, scale: jnp.where(shape < 1, scale / (1 - shape), jnp.inf),
)
