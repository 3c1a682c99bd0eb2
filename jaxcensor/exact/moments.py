"""Moments of the estimates, and their joint moment generating function.

Given when the test ends and how many of each group have failed, the failure times are independent
truncated exponentials. Only the end, if it is late, has to be integrated.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammainccinv, logsumexp

from jaxcensor.exact.exposure import log_step, nodes
from jaxcensor.exact.scheme import Scheme, log_choose

# The mean of an exponential truncated to (0, 1), as a series in its rate.
_MEAN = np.polynomial.Polynomial([1 / 2, -1 / 12, 0, 1 / 720, 0, -1 / 30240, 0, 1 / 1209600])


class _Outcomes(NamedTuple):
    """Ways for a test to end, one a row, with a column for each group."""

    end: np.ndarray
    failed: np.ndarray
    ends_it: np.ndarray  # 1 for the group whose failure ends the test
    log_width: np.ndarray  # the quadrature weight of a late end


def _sizes(scheme: Scheme) -> np.ndarray:
    return np.array([view.own for view in scheme.views])


def _counts(scheme: Scheme) -> np.ndarray:
    """Return every way for all groups to have failures, one a row."""
    sizes = _sizes(scheme)
    return np.indices(tuple(sizes)).reshape(len(sizes), -1).T + 1


def _decay(sizes: np.ndarray, failed: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return how fast the density of a late end falls off. A tilted rate may be negative."""
    return (rates * np.where(rates > 0, sizes - failed, sizes)).sum(-1) + rates.clip(0).min(-1)


def _outcomes(scheme: Scheme, rates: np.ndarray, tilt: np.ndarray) -> Iterator[_Outcomes]:
    sizes, counts = _sizes(scheme), _counts(scheme)
    if scheme.time:
        failed = counts[counts.sum(1) >= scheme.failures]
        rows = len(failed)
        yield _Outcomes(np.full((rows, 1), scheme.time), failed, 0 * failed, np.zeros(rows))
    for failed in counts[counts.sum(1) == scheme.failures]:
        tilted = rates - tilt / failed
        longest = gammainccinv(scheme.failures + 1, 1e-20) / _decay(sizes, failed, tilted)
        shortest = 0.5 / (sizes @ abs(tilted))
        waits = np.exp(np.arange(np.log(shortest), np.log(longest), log_step(scheme.failures)))
        edges = np.concatenate([[0], waits, [longest]])
        wait, width = (x.ravel() for x in nodes(edges[:-1], edges[1:]))
        for ends_it in np.eye(len(sizes), dtype=int):
            columns = np.broadcast_arrays(scheme.time + wait[:, None], failed, ends_it)
            yield _Outcomes(columns[0][:, :1], columns[1], columns[2], np.log(width))


def _log_weights(
    sizes: np.ndarray, outcomes: _Outcomes, rates: np.ndarray, tilt: np.ndarray
) -> np.ndarray:
    """Return the log of each outcome's chance times the mean of exp(tilt · estimates) in it."""
    end, failed, ends_it, log_width = outcomes
    hazard, earlier = (rates - tilt / failed) * end, failed - ends_it
    log_one_earlier = np.log(end * exprel(-abs(hazard))) + np.maximum(-hazard, 0)
    orders = log_choose(sizes, failed) + ends_it * np.log(failed)
    terms = orders + failed * np.log(rates) + earlier * log_one_earlier - (sizes - earlier) * hazard
    return log_width + terms.sum(1)


def _truncated(hazard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of a unit exponential that is known to be below `hazard`."""
    small = hazard < 0.1
    near, far = np.where(small, hazard, 0.0), np.clip(hazard, 0.1, 700)
    ratio = 1 / exprel(far)
    mean = np.where(small, near * _MEAN(near), 1 - ratio)
    return mean, np.where(small, -(near**2) * _MEAN.deriv()(near), 1 - ratio * (ratio + far))


def moments(scheme: Scheme, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of the estimates, each in units of its own true mean."""
    sizes, no_tilt = _sizes(scheme), np.zeros(len(rates))
    outcomes = _Outcomes(*map(np.concatenate, zip(*_outcomes(scheme, rates, no_tilt), strict=True)))
    log_weights = _log_weights(sizes, outcomes, rates, no_tilt)
    weights = np.exp(log_weights - logsumexp(log_weights))
    possible = weights > 0
    end, failed, ends_it, _ = (x[possible] for x in outcomes)
    weights, hazard, earlier = weights[possible], rates * end, failed - ends_it
    one_mean, one_variance = _truncated(hazard)
    given = (earlier * one_mean + (sizes - earlier) * hazard) / failed
    mean = weights @ given
    between = (weights * (given - mean).T) @ (given - mean)
    return mean, between + np.diag(weights @ (earlier * one_variance / failed**2))


def log_mgf(scheme: Scheme, rates: np.ndarray, tilt: np.ndarray) -> float:
    """Return the log of the mean of exp(tilt · estimates), over tests in which they exist."""
    sizes, counts = _sizes(scheme), _counts(scheme)
    late = counts[counts.sum(1) == scheme.failures]
    if (_decay(sizes, late, rates - tilt / late) <= 0).any():
        return np.inf
    terms = [_log_weights(sizes, some, rates, tilt) for some in _outcomes(scheme, rates, tilt)]
    return logsumexp(np.concatenate(terms)) - np.log(scheme.probability_exists(rates[0], rates[-1]))
