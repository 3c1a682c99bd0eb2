"""Whether chains have mixed, and when a result should not be trusted.

R-hat and the effective sample size use split, rank-normalized chains, as Vehtari, Gelman,
Simpson, Carpenter and Bürkner (2021) define them.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from jaxcensor.bayes.tails import HEAVY
from jaxcensor.numerics.precision import Array


@functools.lru_cache(maxsize=4)
def _scores(count: int) -> Array:
    """Return the normal scores of the ranks 1, 1.5, 2, ..., `count`."""
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normalized(chains: Array) -> Array:
    """Return the normal scores of the draws' ranks. Ties share their average rank."""
    _, which, counts = np.unique(chains, return_inverse=True, return_counts=True)
    return _scores(chains.size)[2 * np.cumsum(counts) - counts - 1][which].reshape(chains.shape)


def _r_hat(chains: Array) -> float:
    pooled = chains.var(1).mean() + chains.mean(1).var(ddof=1)
    return np.sqrt(pooled / chains.var(1, ddof=1).mean())


def _effective_size(chains: Array) -> float:
    length, means = chains.shape[1], chains.mean(1, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - means, padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(0), padded)[:length] / length
    within, pooled = covariance[0] * length / (length - 1), covariance[0] + means.var(ddof=1)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    # Geyer's rule: the sums of neighbouring pairs are positive and fall.
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(1))
    time = 2 * np.maximum(pairs, 0).sum() - 1
    return chains.size / np.maximum(time, 1 / np.log10(chains.size))


@np.errstate(divide="ignore", invalid="ignore")
def mixing(chains: Array) -> tuple[float, float, float]:
    """Return R-hat and the bulk and tail effective sizes of one parameter's chains, a row each."""
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    low, median, high = np.quantile(halves, [0.05, 0.5, 0.95])
    bulk = _normalized(halves)
    r_hat = np.maximum(_r_hat(bulk), _r_hat(_normalized(np.abs(halves - median))))
    tail = np.min([_effective_size(1.0 * (halves <= limit)) for limit in (low, high)])
    # A chain that never moves has no variance to compare.
    r_hat = np.inf if np.isnan(r_hat) else r_hat
    return r_hat, np.nan_to_num(_effective_size(bulk)), np.nan_to_num(tail)


class _Rule(NamedTuple):
    is_bad: Callable[[Array], Array]
    complaint: str  # formatted with the worst `value`, and `names` if there is one a parameter
    worst: Callable[[Array], Array] = np.max


_RULES = {
    "proper": _Rule(
        np.logical_not,
        "it is improper, as the likelihood falls too slowly to tame the improper prior of {names}; "
        "use a proper prior",
    ),
    "spike": _Rule(
        lambda share: share > 0.01,
        "about {value:.0%} of the posterior of {names} hides in the prior's spike at an end of "
        "its range, where the likelihood does not vanish; use a more informative prior",
    ),
    "mode_found": _Rule(
        np.logical_not, "the posterior has no mode, so it may be improper or pile up at an edge"
    ),
    "divergences": _Rule(
        lambda count: count > 0,
        '{value:,.0f} transitions diverged; raise target_accept, or try "gibbs"',
    ),
    "r_hat": _Rule(
        lambda r_hat: r_hat > 1.02,
        "the chains disagree about {names} (R-hat {value:.3f}); take more draws",
    ),
    "ess": _Rule(lambda size: size < 200, "the effective sample size is only {value:.0f}", np.min),
    "tail_ess": _Rule(
        lambda size: size < 100,
        "the effective sample size in the tails of {names} is only {value:.0f}",
        np.min,
    ),
    "pareto_k": _Rule(
        lambda k: k > HEAVY,
        'the proposal misses the posterior (Pareto k {value:.2f}); use method="nuts"',
    ),
    "in_range": _Rule(
        np.logical_not,
        "Lindley's estimate of {names} is outside the parameter's range; use a sampler",
    ),
}


def flags(diagnostics: Mapping[str, Array]) -> Array:
    """Return whether any diagnostic is bad, for each replicate on the leading axis."""
    bad = [_RULES[key].is_bad(x) for key, x in diagnostics.items() if key in _RULES]
    return np.any([x.reshape(len(x), -1).any(1) for x in bad], axis=0)


def complaints(diagnostics: Mapping[str, Array], names: Sequence[str]) -> list[str]:
    """Return what is wrong with one replicate, in words."""
    found = []
    for key, rule in _RULES.items():
        if key in diagnostics and (bad := rule.is_bad(diagnostics[key])).any():
            culprits = np.array(names)[bad] if np.ndim(bad) else ()
            value = rule.worst(diagnostics[key])
            found.append(rule.complaint.format(value=value, names=" and ".join(culprits)))
    return found
