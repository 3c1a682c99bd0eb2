"""Generalized Pareto fits to the largest terms of an average.

The shape k says how heavy their tail is: above 1 the mean does not exist, and above 0.7 no
practical number of draws finds it (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).
"""

import numpy as np

from jaxcensor.numerics.precision import Array

HEAVY = 0.7

_FACTORS = 16


def _tail_length(count: int) -> int:
    return int(np.ceil(min(count / 5, 3 * np.sqrt(count))))


def _mean_logs(rates: Array, excess: Array) -> Array:
    """Return the mean of log(1 - rate · excess) for each rate. Products save most logarithms."""
    length = excess.shape[-1]
    filled = np.concatenate([excess, np.zeros((*excess.shape[:-1], -length % _FACTORS))], -1)
    factors = np.einsum("...r,...x->...rx", -rates, filled)
    factors += 1
    means = np.log(factors.reshape(*rates.shape, _FACTORS, -1).prod(-2)).sum(-1) / length
    # A product may overflow, and one near 1 has lost digits.
    index = np.nonzero(np.isinf(means) | (np.abs(means) < 1e-4))
    means[index] = np.log1p(-rates[index][:, None] * excess[index[:-1]]).mean(-1)
    return means


@np.errstate(all="ignore")
def _fit(largest: Array) -> tuple[Array, Array]:
    """Return the shape and scale of the excesses over the first of some sorted terms.

    This is Zhang and Stephens's (2009) estimate. The shape is -inf where the terms are mostly
    ties, as those of an indicator are: such a function has no tail.
    """
    excess = largest[..., 1:] - largest[..., :1]
    length = excess.shape[-1]
    nodes, quartile = 30 + int(np.sqrt(length)), excess[..., int(length / 4 + 0.5) - 1, None]
    offsets = 1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))
    rates = 1 / excess[..., -1:] + offsets / (3 * quartile)
    shapes = _mean_logs(rates, excess)
    profile = length * (np.log(-rates / shapes) - shapes - 1)
    profile = np.where(np.isnan(profile), -np.inf, profile)
    weights = np.exp(profile - profile.max(-1, keepdims=True))
    rate = (weights * rates).sum(-1) / weights.sum(-1)
    shape = np.log1p(-rate[..., None] * excess).mean(-1)
    shrunk = (length * shape + 5) / (length + 10)
    tied = quartile[..., 0] <= 1e-12 * np.abs(largest[..., 1])
    return np.where(tied, -np.inf, shrunk), -shape / rate


@np.errstate(invalid="ignore")
def pareto_k(terms: Array) -> Array:
    """Return the tail's shape for terms that are not negative, along the last axis."""
    cut = terms.shape[-1] - _tail_length(terms.shape[-1]) - 1
    largest = np.sort(np.partition(terms, cut)[..., cut:])
    # One term can dwarf the others so far that they round to a tie at 0.
    alone = largest[..., -1] > 1e6 * largest[..., -2]
    return np.where(np.isinf(largest[..., -1]) | alone, np.inf, _fit(largest)[0])


@np.errstate(all="ignore")
def smoothed(log_weights: Array) -> tuple[Array, float, float]:
    """Return normalized Pareto-smoothed weights, with the raw ones' k and effective number."""
    weights = np.exp(log_weights - log_weights.max())
    effective = weights.sum() ** 2 / (weights @ weights)
    length = _tail_length(len(weights))
    order = np.argpartition(weights, -length - 1)[-length - 1 :]
    order = order[np.argsort(weights[order])]
    shape, scale = _fit(weights[order])
    if np.isfinite(shape) and weights[order[0]] > 0:
        log_beyond = np.log1p(-(np.arange(length) + 0.5) / length)
        expected = weights[order[0]] + scale * np.expm1(-shape * log_beyond) / shape
        weights[order[1:]] = np.minimum(expected, 1.0)
    elif weights[order[0]] < 1e-100:
        shape = np.array(np.inf)
    return weights / weights.sum(), float(shape), effective
