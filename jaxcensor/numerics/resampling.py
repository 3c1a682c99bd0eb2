"""Turning weighted draws into equal ones."""

import numpy as np

from jaxcensor.numerics.precision import Array


def resampled(weights: Array, count: int, offset: float) -> Array:
    """Return `count` indices in order, each within one of its expected number of times.

    This is systematic resampling (Kitagawa, 1996), which adds little noise. `offset` is between
    0 and 1.
    """
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + offset) / count * cumulative[-1])


def resampled_at_random(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return such indices in random order."""
    return rng.permutation(resampled(weights, count, rng.random()))
