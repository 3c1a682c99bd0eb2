"""The means at which an observed estimate cuts off a given tail of its own law."""

import numpy as np
from scipy.special import gammaln, ndtri

from jaxcensor.exact.exposure import ending, nodes, panel_edges
from jaxcensor.exact.scheme import Scheme
from jaxcensor.exact.search import bracketed_root

_SLOWEST = 1e-14  # a rate this small a part of the estimated one stands for an infinite mean


class _LowerTail:
    """The chance of an estimate below each observed one, as a function of the true rate.

    The rule over failures and times on test is built once, for all rates up to `fastest`. Rates
    are in units of the estimated one.
    """

    def __init__(
        self, scheme: Scheme, estimate: np.ndarray, other_rate: np.ndarray, fastest: float
    ) -> None:
        self._scheme, self._estimate, self._other_rate = scheme, estimate, other_rate
        parts = []
        for k in scheme.counts:
            edges = panel_edges(scheme, k, fastest / estimate, other_rate, k * estimate)
            owner, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
            u, weights = nodes(edges[owner, panel], edges[owner, panel + 1])
            weights *= ending(scheme, k, u, other_rate[owner, None]) / u
            u /= estimate[owner, None]
            with np.errstate(divide="ignore"):
                log_weights = np.log(weights) + k * np.log(u) - gammaln(k + 1)
            parts.append((owner, np.full((len(u), 1), k), u, log_weights))
        self._owner, self._k, self._u, self._log_weights = map(
            np.concatenate, zip(*parts, strict=True)
        )

    def __call__(self, log_rate: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return the chance for the replicates in `index`, each at its own rate."""
        position = np.full(len(self._estimate), -1)
        position[index] = np.arange(len(index))
        panels = np.flatnonzero(position[self._owner] >= 0)
        owner = position[self._owner[panels]]
        own = log_rate[owner, None]
        terms = self._log_weights[panels] + self._k[panels] * own - np.exp(own) * self._u[panels]
        joint = np.bincount(owner, np.einsum("ij->i", np.exp(terms)), len(index))
        rate = np.exp(log_rate) / self._estimate[index]
        return np.minimum(joint / self._scheme.probability_exists(rate, self._other_rate[index]), 1)


def mean_limits(
    scheme: Scheme,
    estimate: np.ndarray,
    other_estimate: np.ndarray,
    failures: np.ndarray,
    tail: float,
) -> np.ndarray:
    """Return the lower and upper limit for each estimate, as two columns.

    A limit is infinite if the estimate's tail is too small under every mean.
    """
    # At this rate even an estimate from one failure is far less likely than `tail` to be so large.
    fastest = 12 - 1.5 * np.log(min(tail, 1 - tail))
    below = _LowerTail(scheme, estimate, 1 / other_estimate, fastest)
    least = below(np.full(len(estimate), np.log(_SLOWEST)), np.arange(len(estimate)))

    def limit(chance: float) -> np.ndarray:
        finite, score = np.flatnonzero(least < chance), ndtri(chance)
        slope, log_rate = np.sqrt(failures[finite]), np.full(len(estimate), -np.inf)
        log_rate[finite] = bracketed_root(
            lambda x, index: ndtri(below(x, finite[index])) - score,
            low=np.log(_SLOWEST),
            high=np.log(fastest),
            start=score / slope,
            slope=slope,
        )
        return estimate * np.exp(-log_rate)

    return np.column_stack([limit(1 - tail), limit(tail)])
