"""Both tails of the regularized incomplete gamma function, in logs.

JAX's `gammainc` has no second derivative in its shape and underflows in the tails. A fixed
series and a fixed quadrature have derivatives of every order.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.quadrature import gauss_legendre
from jaxcensor.numerics.special import log1mexp

_SERIES_BELOW = 1.5
_SERIES_TERMS = 24
_DEPTH = 45.0  # the integrand is followed until it has fallen by exp(-_DEPTH)


def _series(a: Array, x: Array) -> Array:
    def nest(total: Array, k: Array) -> tuple[Array, None]:
        return 1 + total * x / (a + k), None

    return jax.lax.scan(nest, jnp.ones_like(x), jnp.arange(_SERIES_TERMS, 0.0, -1))[0] / a


def _outward_integral(a: Array, x: Array, sign: Array) -> Array:
    """Integrate the density of log x outward from log x, relative to its height there."""

    def fall(v: Array) -> Array:
        return x * jnp.expm1(sign * v) - a * sign * v

    upward = jnp.minimum(jnp.sqrt(2 * _DEPTH / x), jnp.log(2 + 2 * _DEPTH / x))
    length = jnp.where(sign > 0, upward, jnp.sqrt(2 * _DEPTH / x))
    for _ in range(4):  # Newton's method on a convex function
        length -= (fall(length) - _DEPTH) / (sign * (x * jnp.exp(sign * length) - a))
    length = jax.lax.stop_gradient(length)

    def add(total: Array, rule: tuple[Array, Array]) -> tuple[Array, None]:
        return total + rule[1] * jnp.exp(-fall(length * rule[0])), None

    return length * jax.lax.scan(add, jnp.zeros_like(x), gauss_legendre(40))[0]


def log_gamma_tails(a: Array, log_x: Array) -> tuple[Array, Array]:
    """Return log P(a, x) and log Q(a, x), the lower and upper tails."""
    a, log_x = jnp.broadcast_arrays(a, log_x)
    x = jnp.exp(log_x)
    small = x < _SERIES_BELOW
    upper = ~small & (x > a)
    series = _series(a, jnp.where(small, x, 1.0))
    safe_a, safe_x = jnp.where(small, 1.0, a), jnp.where(small, 2.0, jnp.minimum(x, 1e300))
    integral = _outward_integral(safe_a, safe_x, jnp.where(upper | small, 1.0, -1.0))
    direct = a * log_x - x - gammaln(a) + jnp.log(jnp.where(small, series, integral))
    other = log1mexp(direct)
    return jnp.where(upper, other, direct), jnp.where(upper, direct, other)
