"""The mass of a posterior that lies far from its mode, and whether that mass is finite.

No sampler would find it, beyond a region of low density thousands of times as wide as the mode. So
a parameter is held at remote values, and its marginal density there is found by Laplace's method
(Tierney and Kadane, 1986).
"""

import numpy as np

from jaxcensor.bayes.climbing import FAR, Climb, climbs
from jaxcensor.bayes.improper import infinite_ends
from jaxcensor.bayes.problems import Problems
from jaxcensor.numerics.batching import put, take
from jaxcensor.numerics.newton import Ascent, Ending
from jaxcensor.numerics.precision import Array

_MOST_STEPS = 40  # only the order of magnitude of a remote density matters
_LEAST_CURVATURE, _LEAST_DECAY = 1e-8, 1e-9  # which keep the integral of a level density finite
_BEYOND_THE_BULK = 6  # standard deviations, in which a wide posterior's own mass is not remote
_DISTANCES = (5, 25, 100, 200, 400)  # the last three double; e^400 leaves room below overflow
_VANISHED = 1e5  # a fall in the log density from which no tail returns
_LEAST_POWER = 1.1  # a density must fall faster than 1/x, by a margin for Laplace's error
# A slowing of the fall, in itself and as a share of the fall, that is more than Laplace's error.
_CLEAR_SLOWING, _CLEAR_SHARE = 25, 0.05


@np.errstate(invalid="ignore")
def _log_mass(ascent: Ascent, dimensions: int) -> Array:
    """Return Laplace's approximation to the log of the integral over the moving coordinates."""
    curvature = np.where(np.isfinite(ascent.value)[:, None, None], ascent.curvature, 0.0)
    curvatures = np.maximum(np.abs(np.linalg.eigvalsh(curvature)), _LEAST_CURVATURE)
    return ascent.value + (dimensions * np.log(2 * np.pi) - np.log(curvatures).sum(-1)) / 2


def remote_share(problems: Problems, top: Climb, sd: Array) -> Array:
    """Return the share of each posterior that lies far out along each coordinate.

    Out there the marginal density decays exponentially, so its value and slope give its integral.
    """
    size, log_odds = sd.shape[1], np.full(sd.shape, -np.inf)
    i, end, j = np.nonzero(top.vague_ends & np.isfinite(top.ascent.value)[:, None, None])
    if len(i):
        side, moving, near = 2 * end - 1, np.arange(size) != j[:, None], take(top.ascent, i)
        distance = side * np.clip(_BEYOND_THE_BULK * sd[i, j], FAR, 10 * FAR)
        far = climbs(problems, i, near.point + ~moving * distance[:, None], moving, _MOST_STEPS)
        decay = np.fmax(-side * far.gradient[~moving], _LEAST_DECAY)
        beyond = _log_mass(far.ascent, size - 1) - np.log(decay) - _log_mass(near, size)
        np.logaddexp.at(log_odds, (i, j), np.where(np.isfinite(far.ascent.value), beyond, -np.inf))
    return np.exp(-np.logaddexp(0.0, -log_odds))


def _diverges(problems: Problems, index: Array, top: Climb, step: Array) -> Array:
    """Return whether each posterior's integral is infinite along a step in one coordinate.

    Far out, a log marginal density is a - b·x - c·log x. It has an integral if b > 0, or if b = 0
    and c > 1. The last three distances determine b, even if a rise would begin only after overflow.
    """
    point, height, moving = top.ascent.point[index], top.ascent.value[index], step == 0
    masses = np.zeros((len(_DISTANCES), len(index)))
    converged, drift, live = masses > 0, np.zeros(step.shape), np.arange(len(index))
    for k, stride in enumerate(np.diff(_DISTANCES, prepend=0)):
        if not len(live):
            break
        # The other parameters may follow a ridge, or may stay where they are.
        starts = (point[live] + stride * move[live] for move in (step + drift, step))
        far, other = (
            climbs(problems, index[live], x, moving[live], _MOST_STEPS).ascent for x in starts
        )
        is_higher = other.value > np.fmax(far.value, -np.inf)
        put(far, is_higher, take(other, is_higher))
        remains = far.value > height[live] - _VANISHED
        live, far = live[remains], take(far, remains)
        drift[live], point[live] = moving[live] * (far.point - point[live]) / stride, far.point
        masses[k, live] = _log_mass(far, step.shape[1] - 1)
        converged[k, live] = far.ending == Ending.MAXIMUM
    earlier, later = -np.diff(masses[-3:], axis=0)
    slows = earlier - later > np.maximum(_CLEAR_SLOWING, _CLEAR_SHARE * np.abs(later))
    is_too_slow = (converged[-3:].all(0) & slows) | (later < _LEAST_POWER * np.log(2))
    return np.isin(np.arange(len(index)), live) & is_too_slow


def has_finite_tails(problems: Problems, top: Climb, sd: Array) -> Array | None:
    """Return whether each parameter's tails have an integral; None under proper priors."""
    prior = problems.prior
    if not (ends := infinite_ends(prior)).any():
        return None
    units = np.where(np.isinf(prior.low) & np.isinf(prior.high), np.fmax(sd, 1.0), 1.0)
    i, end, j = np.nonzero(ends & np.isfinite(top.ascent.value)[:, None, None])
    step = np.eye(sd.shape[1])[j] * ((2 * end - 1) * units[i, j])[:, None]
    finite = np.ones(sd.shape, bool)
    np.logical_and.at(finite, (i, j), ~_diverges(problems, i, top, step))
    return finite
