"""The law of a likelihood ratio when the null hypothesis puts parameters at an edge.

With k parameters at their edges and r other restrictions, the statistic is asymptotically a mixture
of chi-square laws with r to r + k degrees of freedom (Self and Liang, 1987). The weight of r + j is
the chance that just j of the k estimates leave their edges (Kudô, 1963; Shapiro, 1985): a half for
k = 1, binomial for independent estimates, and otherwise a function of their correlations.
"""

import math

import numpy as np

from jaxcensor.numerics.precision import Array

_UNCORRELATED = 1e-6  # which moves no weight by more than a millionth
_LOG2_POINTS = 13  # of Sobol's sequence; the weights are then good to about 0.002


def tail(statistic: Array, regular: int, weights: Array) -> Array:
    """Return the chance of a statistic so large, given the weights of `regular` + 0, 1, ... df."""
    from scipy.special import chdtrc

    statistic, df = np.expand_dims(statistic, -1), regular + np.arange(weights.shape[-1])
    # With no degrees of freedom the statistic is 0.
    tails = np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), statistic <= 0)
    return (weights * tails).sum(-1)


def weights_of(covariance: Array) -> Array:
    """Return the chance that 0, 1, ... of some normal estimates, kept from below 0, are above 0."""
    k, correlation = len(covariance), _correlation(covariance)
    if np.abs(correlation - np.eye(k)).max() < _UNCORRELATED:
        return np.array([math.comb(k, j) / 2**k for j in range(k + 1)])
    if k > 3:
        return _by_projection(correlation)
    # The weights of the even and of the odd numbers each add up to a half.
    none, every = _orthant(_correlation(np.linalg.inv(correlation))), _orthant(correlation)
    return np.array([none, 0.5, every] if k == 2 else [none, 0.5 - every, 0.5 - none, every])


def _correlation(covariance: Array) -> Array:
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def _orthant(correlation: Array) -> float:
    """Return the chance that two or three standard normal variables are all positive."""
    k = len(correlation)
    angles = np.arcsin(np.clip(correlation[np.triu_indices(k, 1)], -1, 1))
    return float(2.0**-k + angles.sum() / (2 ** (k - 1) * math.pi))


def _by_projection(correlation: Array) -> Array:
    """Return the weights by projecting quasi-random estimates onto the positive orthant."""
    from scipy.optimize import nnls
    from scipy.special import ndtri
    from scipy.stats import qmc

    k = len(correlation)
    whitening = np.linalg.inv(np.linalg.cholesky(correlation))
    points = ndtri(qmc.Sobol(k, seed=0).random_base2(_LOG2_POINTS))
    counts = [np.count_nonzero(nnls(whitening, point)[0]) for point in points]
    return np.bincount(counts, minlength=k + 1) / len(points)
