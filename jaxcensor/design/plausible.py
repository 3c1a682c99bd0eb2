"""Draws of the parameters that stand for their uncertainty, all of equal weight.

A fit's draws follow its likelihood, normalized over the free forms. For a location-scale family of
time or log time that is the invariant measure, under which prediction limits from complete,
Type-II and progressive samples are exact at any size. It needs no refits and no
plan, so it serves field data too.
"""

import functools
from collections.abc import Callable

import numpy as np

from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, padded, total
from jaxcensor.model.model import Rows
from jaxcensor.numerics.precision import Array

_DEGREES = 8  # of freedom of the first proposal, whose tails must outlast the likelihood's
_EFFICIENT = 0.8  # with this share of the proposals effective, resampling them is enough
_SWEEPS = 60
_REACH = 2.5


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` indices in random order, each about as often as its weight says."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return rng.permutation(np.searchsorted(cumulative, points))


def _loglik(layout: Layout, rows: Rows, free: Array) -> Array:
    values = over_replicates(total, layout, free, rows)
    return np.where(np.isfinite(values), values, -np.inf)


def _stretch(
    loglik: Callable[[Array], Array], draws: Array, height: Array, rng: np.random.Generator
) -> None:
    """Move each half of the draws along lines through the other (Goodman and Weare, 2010)."""
    halves = np.array_split(np.arange(len(draws)), 2)
    for moving, resting in halves, halves[::-1]:
        anchor = draws[rng.choice(resting, len(moving))]
        factor = (1 + (_REACH - 1) * rng.random(len(moving))) ** 2 / _REACH
        proposed = anchor + factor[:, None] * (draws[moving] - anchor)
        reached = loglik(proposed)
        gain = reached - height[moving] + (draws.shape[1] - 1) * np.log(factor)
        taken = gain > -rng.exponential(size=len(moving))
        draws[moving[taken]], height[moving[taken]] = proposed[taken], reached[taken]


def from_likelihood(
    layout: Layout, rows: Rows, free: Array, cov: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return draws from the likelihood, given its peak and the inverse of its curvature there."""
    loglik, size = functools.partial(_loglik, layout, padded(rows)), len(free)
    steps = rng.normal(size=(count, size)) / np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
    draws = free + steps @ np.linalg.cholesky(cov).T
    height = loglik(draws)
    log_weights = height + (_DEGREES + size) / 2 * np.log1p((steps**2).sum(1) / _DEGREES)
    weights = np.exp(log_weights - log_weights.max())
    if weights.sum() ** 2 >= _EFFICIENT * count * (weights @ weights):
        return draws[resample(weights, count, rng)]

    # Few failures give a likelihood with long, bent tails. Capped weights leave a varied start.
    chosen = resample(np.minimum(weights, weights.sum() / count * 10), count, rng)
    draws, height = draws[chosen], height[chosen]
    for _ in range(max(_SWEEPS, 20 * size)):
        _stretch(loglik, draws, height, rng)
    return draws
