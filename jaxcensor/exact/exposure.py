"""The joint law of one group's number of failures k and its total time on test u.

The estimate is u / k. On the clock of time on test, failures are a Poisson process, so

    density(k, u) = Poisson(k; rate · u) · ending(k, u) / u

where `ending` does not involve the group's own rate. A search over that rate computes it once.

`ending` is a sum of positive terms. If the test ends at w, then y = u / w lies between the number
of survivors and the group's size, and follows a B-spline, because the failure times are tilted
uniforms. A test that ends at the plan's time fixes y; one that runs on is integrated over it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc, gammaincinv, gammaln

from jaxcensor.exact.scheme import Scheme, log_choose
from jaxcensor.exact.splines import spline
from jaxcensor.numerics.quadrature import panels

_ORDER = 10  # nodes in a panel
_NEGLIGIBLE = 1e-12
_SMOOTH_FROM = 16  # a spline of this order has kinks too slight for a rule to notice
_CELLS = 2**14  # evaluated at once: the temporaries stay in the cache


def nodes(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights between each `low` and `high`, on a new last axis."""
    points, weights = panels(low, high, _ORDER)
    return np.asarray(points), np.asarray(weights)


def log_step(failures: int) -> float:
    """Return a panel's width in log time. The time to `failures` failures varies by 1/√failures."""
    return 2 / math.sqrt(failures + 6)


def _least_hazard(failures: int) -> float:
    """Return a cumulative hazard too small for so many failures, even if one of them is given."""
    return max(gammaincinv(max(failures - 1, 1), _NEGLIGIBLE), 0.5)


def panel_edges(
    scheme: Scheme,
    k: int,
    rate: np.ndarray | float,
    other_rate: np.ndarray | float,
    top: np.ndarray,
) -> np.ndarray:
    """Return a row of edges for each `top`, to integrate u up to it at any rate up to `rate`.

    Rows are filled out with empty panels.
    """
    survivors, failures = scheme.own - k, max(scheme.failures, k)
    # Below the floor the density is negligible or nearly a power, and one panel will do.
    if survivors:  # both groups' cumulative hazard is at most u times this sum of rates
        floor = _least_hazard(failures) / (rate + other_rate * scheme.other / survivors)
    else:
        floor = _least_hazard(k) / rate
        if failures > k:
            floor = np.minimum(floor, _least_hazard(failures - k) / (other_rate * scheme.other))
    floor, step = np.clip(floor, np.minimum(survivors * scheme.time, top), top), log_step(failures)
    ladder = top[:, None] * np.exp(-step * np.arange(np.log(top / floor).max() / step + 1))
    stride = 1 if k < _SMOOTH_FROM else math.isqrt(k) // 2
    knots = np.append(np.arange(survivors, scheme.own, stride), scheme.own) if scheme.time else [0]
    knots = np.minimum(np.multiply(knots, scheme.time), top[:, None])
    return np.sort(np.hstack([np.maximum(ladder, floor[:, None]), knots]))


def log_poisson(k: np.ndarray | float, mean: np.ndarray) -> np.ndarray:
    return k * np.log(mean) - mean - gammaln(k + 1)


def ending(scheme: Scheme, k: int, u: np.ndarray, other_rate: np.ndarray | float) -> np.ndarray:
    """Return the factor of the density of (k, u) that is free of the group's own rate."""
    own, other, failures, time = scheme
    shape = np.broadcast_shapes(np.shape(u), np.shape(other_rate))
    total, needed = np.zeros(shape), failures - k
    with np.errstate(divide="ignore", over="ignore"):
        reach = np.broadcast_to(u / time, shape)  # the y of a test that ends on time
    if time:
        on_time = (reach >= own - k) & (reach <= own)
        y = np.maximum(reach[on_time], 1)  # the product below is constant for y under 1
        total[on_time] = y * _weight(own, k, y, k)
        if other:
            total *= bdtrc(max(needed, 1) - 1, other, -np.expm1(-other_rate * time))
    if needed >= bool(other):
        late = reach > own - k
        hazard = np.broadcast_to(other_rate * u, shape)[late]
        total[late] += _running_on(own, other, k, needed, hazard, reach[late])
        if k == own and needed:
            # For y below 1 the spline is a power, which leaves a binomial tail.
            failing = -np.expm1(-other_rate * np.maximum(u, time))
            total += own * bdtr(needed - 1, other, failing)
    return total


def _weight(own: int, k: int, y: np.ndarray, uniforms: int) -> np.ndarray:
    """Return the weight of y when `uniforms` of the k failures come before the test's end."""
    orders = np.exp(gammaln(own + 1) - gammaln(own - k + 1) - k * np.log(y))
    return orders * spline(uniforms, y - (own - uniforms))


class _Rule(NamedTuple):
    """Nodes in y, weighted for a test that this group ends and for one that the other ends."""

    y: np.ndarray
    by_own: np.ndarray
    by_other: np.ndarray

    @classmethod
    def between(cls, own: int, k: int, low: np.ndarray, high: np.ndarray) -> "_Rule":
        y, weights = nodes(low, high)
        return cls(y, weights * k * _weight(own, k, y, k - 1), weights * _weight(own, k, y, k))

    def terms(self, other: int, needed: int, hazard: np.ndarray) -> np.ndarray:
        """Return each node's share, when the other group must supply `needed` failures."""
        if not other:
            return self.by_own
        z = hazard[:, None] / self.y
        failing = -np.expm1(-z)
        log_rest = log_choose(other, needed) + (needed - 1) * np.log(failing) - (other - needed) * z
        return np.exp(log_rest) * (self.by_own * failing + needed * self.by_other * z * np.exp(-z))


@functools.lru_cache(maxsize=1024)
def _whole_panels(own: int, other: int, k: int) -> tuple[np.ndarray, _Rule, np.ndarray]:
    """Return the edges in y, the rule between them, and the edge that each node lies below."""
    least, step = max(own - k, 1), log_step(other)
    # At small y, one piece of the spline spans a wide range of the other group's time.
    finer = np.exp(np.arange(0, -math.log(step), step))
    edges = np.union1d(np.arange(least, own + 1.0), finer[(finer > least) & (finer < own)])
    rule = _Rule(*map(np.ravel, _Rule.between(own, k, edges[:-1], edges[1:])))
    ceilings = edges[1:].repeat(_ORDER)
    if k == 1:  # a lone failure that ends the test puts y at the group's size exactly
        rule = _Rule(*map(np.append, rule, (own, 1.0, 0.0)))
        ceilings = np.append(ceilings, own)
    return edges, rule, ceilings


def _running_on(
    own: int, other: int, k: int, needed: int, hazard: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Return the integral over y up to `reach`. `hazard` is u times the other group's rate."""
    edges, whole, ceilings = _whole_panels(own, other, k)
    total, rows = np.zeros(len(reach)), _CELLS // max(len(ceilings), 1)
    for start in range(0, len(reach), rows):
        part = slice(start, start + rows)
        reached = ceilings <= reach[part, None]
        total[part] = np.einsum("...j,...j", whole.terms(other, needed, hazard[part]), reached)
    cut = (reach > edges[0]) & (reach < own)
    below = edges[np.searchsorted(edges, reach[cut], "right") - 1]
    total[cut] += _Rule.between(own, k, below, reach[cut]).terms(other, needed, hazard[cut]).sum(-1)
    return total
