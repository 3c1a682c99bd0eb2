"""The two functions with which Prentice's generalized gamma density is smooth through q = 0."""

import math
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxcensor.algebra.functions import Function
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import LOG_SQRT_2PI, polynomial

_EXCESS = [1 / math.factorial(k + 2) for k in range(13)]
_STIRLING = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156


def _excess(x: Array) -> Array:
    """Return (exp(x) - 1 - x) / x²."""
    small = jnp.abs(x) < 0.4
    direct = (jnp.exp(x) - 1 - x) / jnp.where(small, 1.0, x * x)
    return jnp.where(small, polynomial(_EXCESS, x), direct)


def _stirling(q: Array) -> Array:
    """Return what log Γ(1/q²) has beyond Stirling's formula."""
    small = jnp.abs(q) < 0.3
    k = 1 / jnp.where(small, 1.0, q * q)
    direct = gammaln(k) - (k - 0.5) * jnp.log(k) + k - LOG_SQRT_2PI
    return jnp.where(small, q * q * polynomial(_STIRLING, q**4), direct)


FUNCTIONS: dict[str, Any] = {
    "excess": Function("excess", _excess, range=(0, math.inf)),
    "stirling": Function("stirling", _stirling),
}
