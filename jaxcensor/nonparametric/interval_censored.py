"""The nonparametric maximum likelihood curve for inspection data, with delayed entry.

The curve can fall only within a few disjoint cells (Turnbull, 1976; Frydman, 1994). In the hazard
of each cell the log-likelihood is concave, with or without delayed entry. EM alone crawls toward
the maximum, so it alternates with iterative convex minorant steps (Wellner and Zhan, 1997).
"""

from typing import NamedTuple

import numpy as np

from jaxcensor.nonparametric.steps import Observations, Staircase

_MOST_STEPS = 50_000
_TOLERANCE = 1e-8
# The order of the ends that share one time.
_ENTERS_AND_FAILS, _FAILS_AT, _CLOSES, _OPENS_AFTER = range(4)


class _Likelihood(NamedTuple):
    """Σ count · log(1 − exp(−the hazard of the cells from first to stop)) − survivors · hazards."""

    first: np.ndarray
    stop: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # a tuple has a method of this name
    survivors: np.ndarray  # the units seen to live through each cell

    def spans(self, hazards: np.ndarray) -> np.ndarray:
        running = np.append(0, hazards.cumsum())
        # Differences would round away a small hazard that follows large ones.
        single = self.stop == self.first + 1
        return np.where(single, hazards[self.first], running[self.stop] - running[self.first])

    def covering(self, values: np.ndarray) -> np.ndarray:
        return _covering(self.first, self.stop, values, len(self.survivors))

    def pulls(self, hazards: np.ndarray) -> np.ndarray:
        """Return the slope of each row's term in the hazard that it spans."""
        spans = self.spans(hazards)
        return self.count * np.exp(-spans) / -np.expm1(-spans)

    def gain(self, hazards: np.ndarray, change: np.ndarray) -> float:
        """Return the rise in log-likelihood, without subtracting two nearly equal totals."""
        relative = -np.expm1(-self.spans(change)) * self.pulls(hazards) / self.count
        if not (self.spans(hazards + change) > 0).all() or not (relative > -1).all():
            return -np.inf
        return self.count @ np.log1p(relative) - self.survivors @ change


def _covering(first: np.ndarray, stop: np.ndarray, values: np.ndarray, cells: int) -> np.ndarray:
    """Return for each cell the sum of the `values` whose range holds it."""
    changes = np.bincount(first, values, cells + 1) - np.bincount(stop, values, cells + 1)
    return changes.cumsum()[:cells]


def _em_step(likelihood: _Likelihood, hazards: np.ndarray) -> np.ndarray:
    """Return the product-limit hazards, once each failure is shared out among its cells."""
    first, _, count, survivors = likelihood
    survival, pulls = np.exp(-np.append(0, hazards.cumsum())), likelihood.pulls(hazards)
    # Each row's count over its probability: times a cell's probability, the failures put there.
    shares = likelihood.covering((count + pulls) / survival[first])
    failing = np.maximum(shares * survival[:-1] * -np.expm1(-hazards), 0)
    failing_later = np.maximum(shares * survival[1:] - likelihood.covering(pulls), 0)
    return np.log1p(failing / (survivors + failing_later))


def _minorant_step(likelihood: _Likelihood, hazards: np.ndarray) -> np.ndarray:
    """Return the hazards after a diagonal Newton step in cumulative hazard, kept increasing."""
    from scipy.optimize import isotonic_regression

    first, stop, count, survivors = likelihood
    pulls, size = likelihood.pulls(hazards), len(hazards) + 1
    slopes = -np.diff(likelihood.covering(pulls) - survivors, append=0)
    bends = pulls * (1 + pulls / count)
    curvature = (np.bincount(first, bends, size) + np.bincount(stop, bends, size))[1:] + 1e-6
    running = hazards.cumsum()
    target = isotonic_regression(running + slopes / curvature, weights=curvature).x.clip(0)
    change = np.diff(target, prepend=0) - hazards
    for _ in range(30):
        if likelihood.gain(hazards, change) > 0:
            return hazards + change
        change /= 2
    return hazards


def _maximize(likelihood: _Likelihood) -> np.ndarray:
    """Return the hazards at the maximum, or NaN if it was not reached."""
    first, stop, count, survivors = likelihood
    hazards = np.log1p(likelihood.covering(count / (stop - first)) / survivors)
    for _ in range(_MOST_STEPS):
        # At the maximum of a concave function no hazard gains by rising, nor by falling if it can.
        slopes = likelihood.covering(likelihood.pulls(hazards)) / survivors - 1
        if (np.where(slopes > 0, slopes, np.minimum(-slopes, 1e3 * hazards)) < _TOLERANCE).all():
            return np.where(slopes < -1e3 * _TOLERANCE, 0.0, hazards)
        hazards = _em_step(likelihood, _minorant_step(likelihood, hazards))
    return np.full_like(hazards, np.nan)


def _cells(rows: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ends of the cells, and how many precede each row's entry, lower and upper."""
    times, ranks = np.unique([rows.entry, rows.lower, rows.upper], return_inverse=True)
    exact = rows.lower == rows.upper
    entry, lower, upper = 4 * ranks.reshape(3, -1)
    entry += np.where(exact & (rows.entry == rows.lower), _ENTERS_AND_FAILS, _CLOSES)
    lower += np.where(exact, _FAILS_AT, _OPENS_AFTER)
    upper += _CLOSES
    ends = np.unique([entry, lower, upper])
    opens = np.isin(ends % 4, (_FAILS_AT, _OPENS_AFTER))
    left = np.flatnonzero(opens[:-1] & ~opens[1:])
    first, stop = np.searchsorted(ends[left], [lower, upper])
    left = left[_covering(first, stop, rows.upper < np.inf, len(left)) > 0]  # a failure may be here
    start, end = times[ends[left] // 4], times[ends[left + 1] // 4]
    return start, end, np.searchsorted(ends[left], [entry, lower, upper])


def maximum_likelihood(rows: Observations) -> Staircase:
    """Return the curve at the cells that hold probability, and at the last survivor."""
    start, end, (entry, first, stop) = _cells(rows)
    survivors = _covering(entry, first, rows.count, len(end))
    # The first cell that no unit is seen to outlive takes all the probability that is left.
    finite = int(np.append(survivors, 0).argmin())
    failed = (rows.upper < np.inf) & (stop <= finite)
    spans, merged = np.unique(first[failed] * (finite + 1) + stop[failed], return_inverse=True)
    count = np.bincount(merged, rows.count[failed])
    hazards = _maximize(_Likelihood(*np.divmod(spans, finite + 1), count, survivors[:finite]))
    hazards = np.append(hazards, np.inf)[: len(end)]

    held = np.flatnonzero(hazards)
    steps = Staircase(start[held], end[held], np.exp(-hazards[held].cumsum()))
    last = rows.exit.max(initial=-np.inf)
    if steps.levels[-1] == 0 or last <= steps.time.max(initial=-np.inf):
        return steps
    return Staircase(*map(np.append, steps[:3], (last, last, steps.levels[-1])))
