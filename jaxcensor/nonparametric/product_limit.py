"""Kaplan and Meier's (1958) curve, and its pointwise and simultaneous confidence limits."""

import math
from statistics import NormalDist

import numpy as np

from jaxcensor.nonparametric.steps import Observations, Staircase

METHODS = ("log-log", "linear", "band")


def risk_table(rows: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the times at which units left, each row's place, the failures and those at risk."""
    time, step = np.unique(rows.lower, return_inverse=True)
    # A unit is at risk after its entry, or at its entry if that is when it failed.
    joins = np.minimum(np.searchsorted(time, rows.entry, "right"), step)
    failed, left, joined = (
        np.bincount(index, count, len(time))
        for index, count in (
            (step, rows.count * (rows.upper < np.inf)),
            (step, rows.count),
            (joins, rows.count),
        )
    )
    return time, step, failed, np.cumsum(joined - left) + left


def product_limit(rows: Observations) -> Staircase:
    """Return the curve at every time at which a unit left, with Greenwood's variance."""
    time, _, failed, at_risk = risk_table(rows)
    with np.errstate(divide="ignore"):
        variance = np.cumsum(failed / at_risk / (at_risk - failed))
    return Staircase(time, time, np.cumprod((at_risk - failed) / at_risk), variance)


def confidence_limits(steps: Staircase, tail: float, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the limits of `steps.levels`, each leaving out the chance `tail`."""
    lower, upper = np.zeros_like(steps.levels), np.ones_like(steps.levels)
    inside = np.flatnonzero((steps.survival > 0) & (steps.survival < 1))
    if not inside.size:
        return lower, upper
    survival, variance = steps.survival[inside], np.asarray(steps.variance)[inside]
    z, error = -NormalDist().inv_cdf(tail), np.array([[-1], [1]]) * np.sqrt(variance)
    if method == "log-log":
        with np.errstate(over="ignore"):
            limits = survival ** np.exp(z * error / np.log(survival))
    elif method == "linear":
        limits = np.clip(survival * (1 + z * error), 0, 1)
    else:
        z = _band_multiplier(z, tail, math.log(variance[-1] / variance[0]))
        angle = np.arcsin(np.sqrt(survival)) + z * error * np.sqrt(survival / (1 - survival)) / 2
        limits = np.sin(np.clip(angle, 0, math.pi / 2)) ** 2
    lower[inside + 1], upper[inside + 1] = limits
    # An estimate of 1 or 0 has no standard error, but survival cannot rise, so the nearest holds.
    lower[: inside[0] + 1], upper[inside[-1] + 2 :] = limits[0, 0], limits[1, -1]
    return lower, upper


def _band_multiplier(pointwise: float, tail: float, log_span: float) -> float:
    """Return the number of standard errors that the whole curve exceeds with chance `tail`.

    This is Nair's equal-precision band, with Miller and Siegmund's approximation to the chance
    that standardized Brownian motion crosses a level while its variance grows by exp(`log_span`).
    """
    from scipy.optimize import brentq

    def excess(z: float) -> float:
        return NormalDist().pdf(z) * (2 / z + (z - 1 / z) * log_span / 2) - tail

    least = max(pointwise, 1.0)  # the approximation is for high levels
    return brentq(excess, least, 40) if excess(least) > 0 else least
