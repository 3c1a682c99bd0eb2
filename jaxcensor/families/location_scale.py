"""Families in which time, or its logarithm, is a standard variable shifted and stretched."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, ndtri

from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, REAL, TIME, Dimension, Value
from jaxcensor.families.formulas import Formulas, Summary
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import (
    LOG_2,
    LOG_SQRT_2PI,
    log1mexp_exp,
    log_normal_tail,
    swap_tails,
)


class _Standard(NamedTuple):
    """A law on the real line without parameters."""

    log_survival: Callable[[Array], Array]
    log_cdf: Callable[[Array], Array]
    log_density: Callable[[Array], Array]
    invert: Callable[[Array], Array]
    mean: float
    sd: float
    # log E[exp(s Z)], infinite where it does not exist
    log_mgf: Callable[[Array], Array]


def _normal_from_log_hazard(log_hazard: Array) -> Array:
    hazard = jnp.exp(log_hazard)
    early = hazard < LOG_2
    z = ndtri(jnp.where(early, -jnp.expm1(-hazard), jnp.exp(-hazard)))
    return jnp.where(early, z, -z)


def _log_gamma_of_complement(s: Array) -> Array:
    return jnp.where(s < 1, gammaln(1 - jnp.where(s < 1, s, 0.0)), jnp.inf)


_SMALLEST_EXTREME = _Standard(
    log_survival=lambda z: -jnp.exp(z),
    log_cdf=log1mexp_exp,
    log_density=lambda z: z - jnp.exp(z),
    invert=lambda log_hazard: log_hazard,
    mean=-np.euler_gamma,
    sd=np.pi / np.sqrt(6),
    log_mgf=lambda s: gammaln(1 + s),
)
_LARGEST_EXTREME = _Standard(
    log_survival=lambda z: log1mexp_exp(-z),
    log_cdf=lambda z: -jnp.exp(-z),
    log_density=lambda z: -z - jnp.exp(-z),
    invert=lambda log_hazard: -swap_tails(log_hazard),
    mean=np.euler_gamma,
    sd=np.pi / np.sqrt(6),
    log_mgf=_log_gamma_of_complement,
)
_LOGISTIC = _Standard(
    log_survival=lambda z: -jnp.logaddexp(0.0, z),
    log_cdf=lambda z: -jnp.logaddexp(0.0, -z),
    log_density=lambda z: z - 2 * jnp.logaddexp(0.0, z),
    invert=lambda log_hazard: jnp.exp(log_hazard) + log1mexp_exp(log_hazard),
    mean=0.0,
    sd=np.pi / np.sqrt(3),
    log_mgf=lambda s: gammaln(1 + s) + _log_gamma_of_complement(s),
)
_NORMAL = _Standard(
    log_survival=log_normal_tail,
    log_cdf=lambda z: log_normal_tail(-z),
    log_density=lambda z: -z * z / 2 - LOG_SQRT_2PI,
    invert=_normal_from_log_hazard,
    mean=0.0,
    sd=1.0,
    log_mgf=lambda s: s * s / 2,
)


class _LocationScale(Formulas):
    """The free form of time is location + width · Z. Parameters: location, width."""

    def __init__(self, standard: _Standard, support: str = "positive") -> None:
        self.standard = standard
        self.axis = POSITIVE if support == "positive" else REAL

    def _place(self, *params: Value) -> tuple[Array, Array]:
        """Return the location and the log of the width."""
        return params[0].free, params[1].log

    def _standardize(self, t: Value, *params: Value) -> Array:
        location, log_width = self._place(*params)
        return (t.free - location) * jnp.exp(-log_width)

    def log_survival(self, t: Value, *params: Value) -> Array:
        return self.standard.log_survival(self._standardize(t, *params))

    def log_cdf(self, t: Value, *params: Value) -> Array:
        return self.standard.log_cdf(self._standardize(t, *params))

    def log_density(self, t: Value, *params: Value) -> Array:
        log_stretch = self._place(*params)[1] + self.axis.log_slope(t.free)
        return self.standard.log_density(self._standardize(t, *params)) - log_stretch

    def invert(self, log_hazard: Array, *params: Value) -> Array:
        location, log_width = self._place(*params)
        return location + jnp.exp(log_width) * self.standard.invert(log_hazard)

    def mean(self, *params: Value) -> Array:
        location, log_width = self._place(*params)
        if self.axis == REAL:
            return location + jnp.exp(log_width) * self.standard.mean
        return jnp.exp(location + self.standard.log_mgf(jnp.exp(log_width)))

    def start(self, data: Summary) -> Sequence[Array]:
        centre, spread = data.moments(lambda t: t.free)
        width = self._width(data, spread / self.standard.sd)
        # The failures are the lowest part of the law, so their centre is a low quantile.
        halfway = jnp.log(-jnp.log1p(-data.failures / data.units / 2))
        return centre - width * self.standard.invert(halfway), jnp.log(width)

    def _width(self, data: Summary, guess: Array) -> Array:
        return guess


class _ShapeScale(_LocationScale):
    """The same laws of log time, with the parameters 1 / width and exp(location)."""

    def _place(self, *params: Value) -> tuple[Array, Array]:
        return params[1].log, -params[0].log

    def _width(self, data: Summary, guess: Array) -> Array:
        return 1 / data.given("shape", 1 / guess)

    def start(self, data: Summary) -> Sequence[Array]:
        location, log_width = super().start(data)
        return -log_width, location


def weibull_start(data: Summary, shape: Array | None = None) -> tuple[Array, Array]:
    """Return a log shape from the spread of log times, and the best log scale for it."""
    centre, spread = data.moments(lambda t: t.log)
    shape = data.given("shape", 1.3 / spread) if shape is None else shape + 0 * spread
    exposure = data.total(lambda t, k, c: jnp.exp(k * (t.log - c)), shape, centre)
    return jnp.log(shape), centre + jnp.log(exposure / data.failures) / shape


class _Weibull(_ShapeScale):
    def start(self, data: Summary) -> Sequence[Array]:
        return weibull_start(data)


class _Exponential(_LocationScale):
    def _place(self, *params: Value) -> tuple[Array, Array]:
        return params[0].log, 0.0

    def start(self, data: Summary) -> Sequence[Array]:
        return (jnp.log(data.total(lambda t: t.value) / data.failures),)


def _shape_scale(name: str, formulas: Formulas) -> Family:
    return Family(name, formulas, {"shape": POSITIVE, "scale": POSITIVE}, {"scale": TIME})


def _on_real_line(name: str, standard: _Standard) -> Family:
    formulas, dimensions = _LocationScale(standard, "real"), {"loc": Dimension(proportional=True)}
    return Family(name, formulas, {"loc": REAL, "scale": POSITIVE}, dimensions | {"scale": TIME})


Exponential = Family(
    "exponential", _Exponential(_SMALLEST_EXTREME), {"mean": POSITIVE}, {"mean": TIME}
)
Weibull = _shape_scale("weibull", _Weibull(_SMALLEST_EXTREME))
Loglogistic = _shape_scale("loglogistic", _ShapeScale(_LOGISTIC))
Frechet = _shape_scale("frechet", _ShapeScale(_LARGEST_EXTREME))
Lognormal = Family(
    "lognormal", _LocationScale(_NORMAL), {"mu": REAL, "sigma": POSITIVE}, {"mu": TIME}
)
Gumbel = _on_real_line("gumbel", _LARGEST_EXTREME)
Normal = _on_real_line("normal", _NORMAL)
