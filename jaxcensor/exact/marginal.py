"""The law of one group's estimate, in units of its true mean."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, ndtri

from jaxcensor.exact.exposure import ending, log_poisson, nodes, panel_edges
from jaxcensor.exact.scheme import Scheme
from jaxcensor.exact.search import bracketed_root

_FARTHEST_TAIL = 1e-40
_NEAREST = 1e-250  # to zero, for a time whose logarithm is taken


class _Panels(NamedTuple):
    """For one number of failures: times on test, and the probability on either side of each."""

    edges: np.ndarray
    below: np.ndarray
    above: np.ndarray


class Marginal:
    """Each tail is summed on its own, so a small one is not lost in rounding."""

    def __init__(self, scheme: Scheme, other_rate: float) -> None:
        self._scheme, self._other_rate = scheme, other_rate
        self._exists = scheme.probability_exists(1.0, other_rate)

    def _joint(self, k: int, u: np.ndarray) -> np.ndarray:
        u = np.clip(u, _NEAREST, 1e4)  # the Poisson factor has underflowed long before
        factor = ending(self._scheme, k, u, self._other_rate) / self._exists
        return np.exp(log_poisson(k, u) - np.log(u)) * factor

    def _mass(self, k: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        mass, wide = np.zeros(len(low)), high > low
        u, weights = nodes(low[wide], high[wide])
        mass[wide] = (self._joint(k, u) * weights).sum(-1)
        return mass

    @functools.cached_property
    def _panels(self) -> dict[int, _Panels]:
        panels = {}
        for k in self._scheme.counts:
            top = gammainccinv([k + 1], _FARTHEST_TAIL)
            edges = np.unique(panel_edges(self._scheme, k, 1.0, self._other_rate, top))
            mass = self._mass(k, edges[:-1], edges[1:])
            below, above = np.append(0, mass.cumsum()), np.append(mass[::-1].cumsum()[::-1], 0)
            panels[k] = _Panels(edges, below, above)
        return panels

    def density(self, x: np.ndarray) -> np.ndarray:
        inside = np.minimum(abs(x), 1e4)
        return (x >= 0) * sum(k * self._joint(k, k * inside) for k in self._scheme.counts)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._tail(x, upper=False)

    def survival(self, x: np.ndarray) -> np.ndarray:
        return self._tail(x, upper=True)

    def _tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        tail, whole = np.zeros(len(x)), 0.0
        for k, (edges, below, above) in self._panels.items():
            u = np.clip(k * np.clip(x, 0, edges[-1]), edges[0], edges[-1])
            if upper:
                i = np.searchsorted(edges, u)
                tail += above[i] + self._mass(k, u, edges[i])
            else:
                i = np.searchsorted(edges, u, "right") - 1
                tail += below[i] + self._mass(k, edges[i], u)
            whole += above[0] if upper else below[-1]
        return np.minimum(tail / whole, 1.0)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        def excess(log_x: np.ndarray, index: np.ndarray) -> np.ndarray:
            x, upper, score = np.exp(log_x), p[index] > 0.5, np.empty(len(index))
            score[upper], score[~upper] = (
                -ndtri(self.survival(x[upper])),
                ndtri(self.cdf(x[~upper])),
            )
            return score - ndtri(p[index])

        slope = np.sqrt(np.mean(self._scheme.counts))
        return np.exp(
            bracketed_root(excess, np.log(_NEAREST), np.array(7.0), ndtri(p) / slope, slope)
        )
