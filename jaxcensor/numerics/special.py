"""Special functions that keep their accuracy, and three derivatives, far into both tails."""

import math
from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from jaxcensor.numerics.precision import Array

LOG_2 = math.log(2)
LOG_SQRT_2PI = math.log(2 * math.pi) / 2

_BERNOULLI = (1, 1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160)
_LOG_SINHC = (0, *(b / (2 * k) for k, b in enumerate(_BERNOULLI[1:], 1)))
_TWICE_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MILLS = tuple((-1) ** k * math.prod(range(1, 2 * k, 2)) for k in range(11))


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Return the polynomial with the given coefficients, lowest degree first."""
    total = cast(Array, float(coefficients[-1]))
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + float(coefficient)
    return total


def computed_once(x: Array) -> Array:
    """Return x, computed once. XLA copies cheap arithmetic into each use, but keeps a quotient."""
    return x / jnp.where(x == 0, 2.0, 1.0)


@jax.custom_jvp
def log(x: Array) -> Array:
    """Return the logarithm by arithmetic alone. XLA's calls the C library, one number at a time."""
    bits = jax.lax.bitcast_convert_type(jnp.asarray(x, float), jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    whole = exponent.astype(jnp.int32) * LOG_2
    regular = whole + ratio * polynomial(_TWICE_ATANH, ratio * ratio)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x < 0, jnp.nan, x))
    # As in `computed_once`.
    return jnp.where((x > 0) & (x < jnp.inf), regular, special) / jnp.where(x == 0, 2.0, 1.0)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """Return log(1 + x), restoring what the rounding of 1 + x loses."""
    rounded = jnp.maximum(1 + x, -1.0)  # the maximum hides the sum from XLA's algebra
    return log(rounded) + jnp.where(jnp.abs(x) < 0.9, (x - (rounded - 1)) / rounded, 0.0)


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def log_with_gap(x: Array, gap: Array) -> Array:
    """Return log x, with the digits that x has lost near 1 restored from the `gap` x - 1."""
    lost = (gap - (jnp.maximum(x, -1.0) - 1)) / x
    return log(x) + jax.lax.stop_gradient(jnp.where(jnp.abs(gap) < 0.5, lost, 0.0))


@jax.custom_jvp
def expm1(x: Array) -> Array:
    """Return exp(x) - 1 from one exponential, which its derivatives share."""
    small = jnp.abs(x) < 0.25
    series = polynomial(_BERNOULLI, x * x) - x / 2
    return jnp.where(small, x, jnp.exp(x) - 1) / jnp.where(small, series, 1.0)


expm1.defjvps(lambda tangent, _, x: jnp.exp(x) * tangent)


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x <= 0, by the two forms of Mächler (2012)."""
    near = x > -LOG_2
    close = jnp.log(-jnp.expm1(jnp.where(near, x, -1.0)))
    return jnp.where(near, close, jnp.log1p(-jnp.exp(jnp.where(near, -1.0, x))))


def log_exprel(x: Array) -> Array:
    """Return log((exp(x) - 1) / x), which is smooth through 0."""
    small = jnp.abs(x) < 0.25
    size, near = jnp.abs(jnp.where(small, 1.0, x)), jnp.where(small, x, 0.0)
    series = near / 2 + polynomial(_LOG_SINHC, near * near)
    return jnp.where(small, series, jnp.maximum(x, 0) + log((1 - jnp.exp(-size)) / size))


def _small_odds(s: Array) -> Array:
    return jnp.exp(jnp.where(s > 0, -s, s))


@jax.custom_jvp
def _logistic(s: Array) -> Array:
    small = _small_odds(s)
    return jnp.where(s > 0, 1.0, small) / (1 + small)


@_logistic.defjvp
def _logistic_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (s,) = primals
    small = _small_odds(s)
    return _logistic(s), small / (1 + small) ** 2 * tangents[0]


@jax.custom_jvp
def softplus(s: Array) -> Array:
    """Return log(1 + exp(s))."""
    return jnp.maximum(s, 0) + log1p(_small_odds(s))


softplus.defjvps(lambda tangent, _, s: _logistic(s) * tangent)


def log_softplus(s: Array) -> Array:
    """Return log(log(1 + exp(s))), which is s far to the left."""
    return jnp.where(s < -36, s, log(softplus(s)))


def _decay(s: Array) -> tuple[Array, Array, Array, Array]:
    """Return u = exp(s), exp(-u), whether u is small, and 1 - exp(-u), over u if it is."""
    u = jnp.minimum(jnp.exp(s), 1e300)
    tail, small = jnp.exp(-u), u < 0.25
    series = u / 2 + polynomial(_BERNOULLI, u * u)
    return u, tail, small, jnp.where(small, 1.0, 1 - tail) / jnp.where(small, series, 1.0)


@jax.custom_jvp
def _slope(s: Array) -> Array:
    u, tail, small, rest = _decay(s)
    return jnp.where(small, tail, u * tail) / rest


@_slope.defjvp
def _slope_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    slope = _slope(primals[0])
    return slope, slope * (1 - _decay(primals[0])[0] - slope) * tangents[0]


@jax.custom_jvp
def log1mexp_exp(s: Array) -> Array:
    """Return log(1 - exp(-exp(s))).

    This is the inner loop of several families, so the value and its derivatives share one
    logarithm and two exponentials.
    """
    _, tail, small, rest = _decay(s)
    # The last term restores what rounding 1 - tail lost.
    return log(rest) + jnp.where(small, s, (1 - rest) - tail)


log1mexp_exp.defjvps(lambda tangent, _, s: _slope(s) * tangent)


def swap_tails(s: Array) -> Array:
    """Return log(-log(1 - p)) from s = log(-log p). The function is its own inverse."""
    far = s > 3.6
    near = log(jnp.where(far, 1.0, -log1mexp_exp(s)))
    return jnp.where(far, -jnp.exp(s), near)


def _mills(z: Array) -> tuple[Array, Array, Array]:
    """Return whether z is far out, z there, and z times Mills's ratio by its series there."""
    far = z > 20
    z = jnp.where(far, z, 20.0)
    return far, z, polynomial(_MILLS, (1 / z) ** 2)


@jax.custom_jvp
def _moderate_normal_hazard(z: Array) -> Array:
    return 2 * jnp.exp(-z * z / 2 - LOG_SQRT_2PI) / erfc(z / math.sqrt(2))


_moderate_normal_hazard.defjvps(lambda tangent, hazard, z: hazard * (hazard - z) * tangent)


@jax.custom_jvp
def log_normal_tail(z: Array) -> Array:
    """Return the log of the standard normal survival function."""
    far, far_z, series = _mills(z)
    half = erfc(jnp.abs(z) / math.sqrt(2)) / 2
    rest = 1 - half
    logarithm = log(jnp.where(far, series / far_z, jnp.where(z > 0, half, rest)))
    near = jnp.where(z > 0, 0.0, (1 - rest) - half)
    return logarithm + jnp.where(far, -z * z / 2 - LOG_SQRT_2PI, near)


@log_normal_tail.defjvp
def _log_normal_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (z,) = primals
    far, far_z, series = _mills(z)
    hazard = jnp.where(far, far_z / series, _moderate_normal_hazard(jnp.where(far, 0.0, z)))
    return log_normal_tail(z), -hazard * tangents[0]
