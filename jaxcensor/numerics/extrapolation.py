"""The limit of a falling function at infinity, by Aitken's Δ² process (Aitken, 1926).

At equally spaced values of log t, that process is exact for a function that nears its limit as a
power of t, however slowly. One that nears it faster has long since arrived.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.precision import Array

# Both rows lie beyond any unit of time. The second serves where a formula overflows at the first.
_LOG_TIMES = np.array([[150.0, 225, 300], [40, 50, 60]])
_SETTLED = 1e-10  # a relative change that rounding in the logarithms may cause
_SLOWEST = 1 - 1e-6  # a ratio of successive changes above which they are taken not to shrink


def limit_at_infinity(function: Callable[[Array], Array], ndim: int) -> Array:
    """Return the limit of `function(log t)`, or minus infinity if it falls without bound.

    The function is elementwise, and broadcasts its argument against arrays with `ndim` axes.
    """
    values = function(_LOG_TIMES.reshape(*_LOG_TIMES.shape, *[1] * ndim))
    first, second, last = jnp.where(jnp.isnan(values[0]).any(0), values[1], values[0])
    change = last - second
    ratio = change / (second - first)
    is_settled = jnp.isfinite(last) & (jnp.abs(change) <= _SETTLED * jnp.abs(last))
    extrapolated = jnp.where(ratio < _SLOWEST, last + change * ratio / (1 - ratio), -jnp.inf)
    return jnp.where(is_settled, last, extrapolated)
