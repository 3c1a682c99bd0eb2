"""Families that raise a Weibull cdf, of time or of its inverse, to a power."""

import math
from collections.abc import Sequence

import jax.numpy as jnp

from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, Dimension, Value
from jaxcensor.families.formulas import Formulas, Summary
from jaxcensor.families.location_scale import weibull_start
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log, log1mexp_exp, swap_tails


def _log_density(s: Array, power: Value) -> Array:
    """Return the log density of s, where (1 - exp(-exp(s)))^power is its cdf."""
    base = log1mexp_exp(s)
    # Far to the left, s and base are equal and huge: they must cancel before anything is added.
    return (s - base) - jnp.exp(s) + power.value * base + power.log


def _log_upper_tail(s: Array, power: Value) -> Array:
    return log1mexp_exp(power.log + swap_tails(s))


class _ExponentiatedWeibull(Formulas):
    """Parameters: power, rate and, unless the family holds it constant, shape."""

    def __init__(self, shape: float | None = None) -> None:
        self.held = [] if shape is None else [Value(shape, math.log(shape))]

    def _unpack(self, t: Value, *params: Value) -> tuple[Array, Value, Value]:
        power, rate, shape = [*params, *self.held][:3]
        return rate.log + shape.value * t.log, power, shape

    def log_survival(self, t: Value, *params: Value) -> Array:
        s, power, _ = self._unpack(t, *params)
        return _log_upper_tail(s, power)

    def log_cdf(self, t: Value, *params: Value) -> Array:
        s, power, _ = self._unpack(t, *params)
        return power.value * log1mexp_exp(s)

    def log_density(self, t: Value, *params: Value) -> Array:
        s, power, shape = self._unpack(t, *params)
        return _log_density(s, power) + shape.log - t.log

    def invert(self, log_hazard: Array, *params: Value) -> Array:
        power, rate, shape = [*params, *self.held][:3]
        return (swap_tails(swap_tails(log_hazard) - power.log) - rate.log) / shape.value

    def start(self, data: Summary) -> Sequence[Array]:
        if not self.held:
            log_shape, log_scale = weibull_start(data)
            return 0 * log_shape, -jnp.exp(log_shape) * log_scale, log_shape
        shape = self.held[0].value
        centre, spread = data.moments(lambda t: t.value**shape)
        log_rate = jnp.log(1.1 / spread)
        halfway = jnp.log(-jnp.log(data.failures / data.units / 2))
        return halfway - swap_tails(log_rate + jnp.log(centre)), log_rate


class _ThreeParameters(_ExponentiatedWeibull):
    """A small sample fixes the level and the slope of log(-log F) at time 1, and little else.

    The third coordinate runs from the power-function limit to the Fréchet limit.
    """

    def straighten(self, log_power: Array, log_rate: Array, log_shape: Array) -> Sequence[Array]:
        along = jnp.exp(log_rate) + log1mexp_exp(log_rate)
        return log_power + swap_tails(log_rate), log_shape + _log_steepness(log_rate), along

    def restarts(self, data: Summary) -> Sequence[Sequence[Array]]:
        level, log_slope, along = self.straighten(*self.start(data))
        return [self.bend(level, log_slope, along + move) for move in (2.5, -2.5)]

    def bend(self, level: Array, log_slope: Array, along: Array) -> Sequence[Array]:
        log_rate = jnp.where(along < -36, along, log(jnp.logaddexp(0, jnp.maximum(along, -36))))
        return level - swap_tails(log_rate), log_rate, log_slope - _log_steepness(log_rate)


def _log_steepness(s: Array) -> Array:
    """Return the log of minus the derivative of `swap_tails`."""
    return s - jnp.exp(s) - log1mexp_exp(s) - swap_tails(s)


class _InvertedExponentiatedRayleigh(Formulas):
    def log_survival(self, t: Value, shape: Value, scale: Value) -> Array:
        return shape.value * log1mexp_exp(scale.log - 2 * t.log)

    def log_cdf(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        return _log_upper_tail(scale.log - 2 * t.log, shape)

    def log_density(self, t: Value, *params: Value) -> Array:
        shape, scale = params
        return _log_density(scale.log - 2 * t.log, shape) + math.log(2) - t.log

    def invert(self, log_hazard: Array, *params: Value) -> Array:
        shape, scale = params
        return (scale.log - swap_tails(log_hazard - shape.log)) / 2

    def start(self, data: Summary) -> Sequence[Array]:
        # 1/t² is exponentiated exponential, with a standard deviation near 1.2 / scale.
        log_scale = jnp.log(1.2 / data.moments(lambda t: -1 / (t.value * t.value))[1])
        exposure = data.total(lambda t, at: -log1mexp_exp(at - 2 * t.log), log_scale)
        return jnp.log(data.failures / exposure), log_scale


_POWER_RATE = {"power": POSITIVE, "rate": POSITIVE}

ExponentiatedWeibull = Family(
    "exponentiated-weibull",
    _ThreeParameters(),
    _POWER_RATE | {"shape": POSITIVE},
    {"rate": Dimension(-1, by="shape")},
)
ExponentiatedExponential = Family(
    "exponentiated-exponential", _ExponentiatedWeibull(1.0), _POWER_RATE, {"rate": Dimension(-1)}
)
ExponentiatedRayleigh = Family(
    "exponentiated-rayleigh", _ExponentiatedWeibull(2.0), _POWER_RATE, {"rate": Dimension(-2)}
)
InvertedExponentiatedRayleigh = Family(
    "inverted-exponentiated-rayleigh",
    _InvertedExponentiatedRayleigh(),
    {"shape": POSITIVE, "scale": POSITIVE},
    {"scale": Dimension(2)},
)
