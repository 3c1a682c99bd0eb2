"""The built-in families' own starting values, which cost less than the general ones."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp

from jaxcensor.families.domains import Value
from jaxcensor.families.formulas import Summary
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log, log1mexp_exp, swap_tails

Start = Callable[[Summary], Sequence[Array]]


def extreme_value(
    data: Summary, transform: Callable[[Value], Array], steepness: Array, centre: Array
) -> Array:
    """Return where a cumulative hazard exp(steepness · x) of the transform x is best set to 1."""
    exposure = data.total(lambda t, k, c: jnp.exp(k * (transform(t) - c)), steepness, centre)
    return centre + jnp.log(exposure / data.failures) / steepness


def weibull(data: Summary, shape: Array | None = None) -> tuple[Array, Array]:
    """Return a log shape from the spread of log times, and the best log scale for it."""
    centre, spread = data.moments(lambda t: t.log)
    shape = data.given("shape", 1.3 / spread) if shape is None else shape + 0 * spread
    return jnp.log(shape), extreme_value(data, lambda t: t.log, shape, centre)


def smallest_extreme_value(data: Summary) -> Sequence[Array]:
    centre, spread = data.moments(lambda t: t.free)
    return extreme_value(data, lambda t: t.free, 1.3 / spread, centre), jnp.log(spread / 1.3)


def exponential(data: Summary) -> Sequence[Array]:
    return (jnp.log(data.total(lambda t: t.value) / data.failures),)


def location_scale(sd: float, quantile: Callable[[Array], Array], by_shape: bool = False) -> Start:
    """Return the start for a free time that is a standard variable, shifted and stretched.

    The parameters are the shift and the stretch or, `by_shape`, 1 / stretch and exp(shift).
    """

    def start(data: Summary) -> Sequence[Array]:
        centre, spread = data.moments(lambda t: t.free)
        width = 1 / data.given("shape", sd / spread) if by_shape else spread / sd
        # The failures are the lowest part of the law, so their centre is a low quantile.
        location = centre - width * quantile(data.failures / data.units / 2)
        return (-jnp.log(width), location) if by_shape else (location, jnp.log(width))

    return start


def gamma(data: Summary) -> Sequence[Array]:
    # The variance of log time is trigamma(shape), which is near 1/shape + 1/shape².
    variance = data.moments(lambda t: t.log)[1] ** 2
    log_shape = jnp.log(data.given("shape", (1 + jnp.sqrt(1 + 4 * variance)) / (2 * variance)))
    return log_shape, weibull(data, 1.3 / jnp.sqrt(variance))[1] - log_shape


def exponentiated(shape: float) -> Start:
    """Return the start for a power of the Weibull cdf with this shape."""

    def start(data: Summary) -> Sequence[Array]:
        centre, spread = data.moments(lambda t: t.value**shape)
        log_rate = jnp.log(1.1 / spread)
        halfway = jnp.log(-jnp.log(data.failures / data.units / 2))
        return halfway - swap_tails(log_rate + jnp.log(centre)), log_rate

    return start


def inverted_exponentiated_rayleigh(data: Summary) -> Sequence[Array]:
    # 1/t² is exponentiated exponential, with a standard deviation near 1.2 / scale.
    log_scale = jnp.log(1.2 / data.moments(lambda t: -1 / (t.value * t.value))[1])
    exposure = data.total(lambda t, at: -log1mexp_exp(at - 2 * t.log), log_scale)
    return jnp.log(data.failures / exposure), log_scale


def exponentiated_weibull(move: float) -> Start:
    """Return the Weibull's start, moved along the ridge that `straighten` lays bare."""

    def start(data: Summary) -> Sequence[Array]:
        log_shape, log_scale = weibull(data)
        frees = 0 * log_shape, -jnp.exp(log_shape) * log_scale, log_shape
        level, log_slope, along = straighten(*frees)
        return bend(level, log_slope, along + move) if move else frees

    return start


def straighten(log_power: Array, log_rate: Array, log_shape: Array) -> Sequence[Array]:
    """Return the level and the log slope of log(-log F) at time 1, and a third coordinate.

    A small exponentiated Weibull sample fixes the first two and little else. The third runs from
    the power-function limit to the Fréchet limit.
    """
    along = jnp.exp(log_rate) + log1mexp_exp(log_rate)
    return log_power + swap_tails(log_rate), log_shape + _log_steepness(log_rate), along


def bend(level: Array, log_slope: Array, along: Array) -> Sequence[Array]:
    log_rate = jnp.where(along < -36, along, log(jnp.logaddexp(0, jnp.maximum(along, -36))))
    return level - swap_tails(log_rate), log_rate, log_slope - _log_steepness(log_rate)


def _log_steepness(s: Array) -> Array:
    """Return the log of minus the derivative of `swap_tails`."""
    return s - jnp.exp(s) - log1mexp_exp(s) - swap_tails(s)
