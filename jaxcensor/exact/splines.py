"""Cardinal B-splines: the density of a sum of uniform variables."""

import functools

import numpy as np
from scipy.interpolate import PPoly


@functools.cache
def _coefficients(order: int) -> np.ndarray:
    """Return the polynomial on each unit piece, lowest power first, by Cox and de Boor's rule."""
    if order == 1:
        return np.ones((1, 1))
    previous = np.pad(_coefficients(order - 1), ((0, 1), (1, 1)))
    same, before, piece = previous[:, 1:], previous[:, :-1], np.arange(order)
    return (piece * same + (order - piece) * before + np.roll(same - before, 1, 0)) / (order - 1)


@functools.cache
def _left_half(order: int) -> PPoly:
    pieces = order // 2 + 1
    return PPoly(_coefficients(order)[::-1, :pieces], np.arange(pieces + 1))


def spline(order: int, v: np.ndarray) -> np.ndarray:
    """Return the density at `v` of the sum of `order` uniforms on (0, 1); 0 if there are none."""
    if not order:
        return np.zeros_like(v)
    # Where the spline falls its polynomials cancel, so that half is taken by symmetry.
    folded = np.minimum(v, order - v)
    return np.where(folded >= 0, _left_half(order)(np.maximum(folded, 0)), 0.0)
