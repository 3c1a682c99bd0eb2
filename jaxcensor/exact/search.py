"""Roots of functions that are computed on the host, over ragged rules that JAX cannot trace."""

from collections.abc import Callable

import numpy as np

_TOLERANCE = 1e-10
_SECANT_STEPS, _BISECTIONS = 25, 50


def bracketed_root(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray,
    slope: np.ndarray,
) -> np.ndarray:
    """Return where each of many increasing functions is zero, between `low` and `high`.

    `function(x, index)` evaluates those that `index` lists, and `slope` is a guess. Secant steps
    give way to bisection if they leave the bracket or take too long.
    """
    low, high, x, slope = (np.array(a, float) for a in np.broadcast_arrays(low, high, start, slope))
    root, index = np.full(len(x), np.nan), np.arange(len(x))
    x, last = np.clip(x, low, high), None
    for steps in range(_SECANT_STEPS + _BISECTIONS):
        if not index.size:
            break
        value = function(x, index)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = slope if last is None else (value - last[1]) / (x - last[0])
            secant = np.where(value == 0, x, x - value / slope)
        trusted = (secant >= low) & (secant <= high) & np.isfinite(slope) & (steps < _SECANT_STEPS)
        following = np.where(trusted, secant, (low + high) / 2)
        done = abs(following - x) < _TOLERANCE
        root[index[done]] = np.where(np.isnan(value), np.nan, following)[done]
        last = x[~done], value[~done]
        index, x, low, high = (a[~done] for a in (index, following, low, high))
    return root
