"""Whether chains have mixed, and when a result should not be trusted.

R-hat and the effective sample size use split, rank-normalized chains, as Vehtari, Gelman,
Simpson, Carpenter and Bürkner (2021) define them.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from jaxcensor.bayes.tails import HEAVY
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.sorting import sorted_with_order

_SHORT_LAGS = 16, 32, 64, 128  # beyond these, a Fourier transform is quicker

_MOST_REMOTE = 0.01  # more mass than this, unseen, would move a 95% interval's limits
_MOST_R_HAT = 1.02  # 1.01 is often passed by chance, in one of many parameters or replicates
_LEAST_EFFECTIVE = 200  # at which a mean's Monte Carlo error is 0.07 standard deviations
_LEAST_IN_TAILS = 100  # at which the share in a 5% tail has an error of 2%
_LARGEST_ERROR = 0.15  # in standard deviations: twice the Monte Carlo error allowed a sampler


@functools.lru_cache(maxsize=4)
def _scores(count: int) -> Array:
    """Return the normal scores of the ranks 1, 1.5, 2, ..., `count`."""
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normalized(ordered: Array, order: Array) -> Array:
    """Return the normal scores of sorted draws, each back in its place. Ties share their rank."""
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores = np.empty(len(order))
    scores[order] = _scores(len(order))[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return scores


def _centred(chains: Array) -> tuple[Array, float, float]:
    """Return each chain about its mean, the variance within chains, and that of all draws."""
    length, means = chains.shape[1], chains.mean(1)
    centred, gaps = chains - means[:, None], means - means.sum() / len(means)
    variance = np.vecdot(centred, centred).sum() / chains.size
    return centred, variance * length / (length - 1), variance + gaps @ gaps / (len(gaps) - 1)


def _autocovariances(centred: Array) -> Iterator[Array]:
    """Yield them up to ever longer lags. For a chain that mixes, the first few are enough."""
    count, length = centred.shape
    padded = np.zeros((count, length + _SHORT_LAGS[-1]))
    padded[:, :length] = centred
    shape, (row, entry) = (count, _SHORT_LAGS[-1], length), padded.strides
    shifted = np.ndarray(shape, float, padded, strides=(row, entry, entry))
    found = np.zeros(0)
    for lags in (lags for lags in _SHORT_LAGS if lags < length):
        further = np.vecdot(shifted[:, len(found) : lags], centred[:, None]).sum(0)
        yield (found := np.concatenate([found, further / centred.size]))
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(centred, size)
    yield fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(0), size)[:length] / length


def _effective_size(centred: Array, within: float, pooled: float) -> float:
    for covariance in _autocovariances(centred):
        correlation = 1 - (within - covariance) / pooled
        correlation[0] = 1
        # Geyer's rule: the sums of neighbouring pairs are positive and fall.
        pairs = np.minimum.accumulate(correlation[:-1:2] + correlation[1::2])
        if pairs[-1] <= 0:
            break
    time = 2 * np.maximum(pairs, 0).sum() - 1
    return centred.size / np.maximum(time, 1 / np.log10(centred.size))


@np.errstate(divide="ignore", invalid="ignore")
def mixing(chains: Array) -> tuple[float, float, float]:
    """Return R-hat and the bulk and tail effective sizes of one parameter's chains, a row each."""
    half = chains.shape[1] // 2
    halves = np.ascontiguousarray(np.concatenate([chains[:, :half], chains[:, -half:]]), float)
    (ordered, order), middle = sorted_with_order(halves.ravel()), halves.size // 2
    bulk = _centred(_normalized(ordered, order).reshape(halves.shape))
    # Outward from the median, the distances are two sorted runs, which a stable sort just merges.
    outward = np.concatenate([np.arange(middle)[::-1], np.arange(middle, halves.size)])
    distances = np.abs(ordered[outward] - (ordered[middle - 1] + ordered[middle]) / 2)
    merged = np.argsort(distances, kind="stable")
    folded = _centred(_normalized(distances[merged], order[outward[merged]]).reshape(halves.shape))
    r_hat = np.sqrt(np.maximum(bulk[2] / bulk[1], folded[2] / folded[1]))
    limits = (ordered[int(share * (halves.size - 1))] for share in (0.05, 0.95))
    tail = np.min([_effective_size(*_centred(1.0 * (halves <= limit))) for limit in limits])
    # A chain that never moves has no variance to compare.
    r_hat = np.inf if np.isnan(r_hat) else r_hat
    return r_hat, np.nan_to_num(_effective_size(*bulk)), np.nan_to_num(tail)


class _Rule(NamedTuple):
    is_bad: Callable[[Array], Array]
    complaint: str  # formatted with the worst `value`, and `names` if there is one a parameter
    worst: Callable[[Array], Array] = np.max


_RULES = {
    "proper": _Rule(
        np.logical_not,
        "it is improper, as the likelihood falls too slowly to offset the improper prior of "
        "{names}; use a proper prior",
    ),
    "spike": _Rule(
        lambda share: share > _MOST_REMOTE,
        "about {value:.0%} of the posterior of {names} lies far out toward an end of its range, "
        "where the prior is vague and the likelihood does not vanish; use a more informative prior",
    ),
    "mode_found": _Rule(
        np.logical_not,
        "the posterior has no mode, or only spurious ones, so it may be improper or concentrate at "
        "a boundary; use a more informative prior",
    ),
    "divergences": _Rule(
        lambda count: count > 0,
        '{value:,.0f} transitions diverged; raise target_accept, or try "gibbs"',
    ),
    "r_hat": _Rule(
        lambda r_hat: r_hat > _MOST_R_HAT,
        "the chains disagree about {names} (R-hat {value:.3f}); take more draws",
    ),
    "ess": _Rule(
        lambda size: size < _LEAST_EFFECTIVE,
        "the effective sample size is only {value:.0f}",
        np.min,
    ),
    "tail_ess": _Rule(
        lambda size: size < _LEAST_IN_TAILS,
        "the effective sample size in the tails of {names} is only {value:.0f}",
        np.min,
    ),
    "pareto_k": _Rule(
        lambda k: k > HEAVY,
        'the proposal misses the posterior (Pareto k {value:.2f}); use method="nuts"',
    ),
    "overflow": _Rule(
        np.asarray,
        "{names} at covariates of 0 is too large or small for a float, so quantities may be wrong; "
        "subtract a typical value from each covariate",
    ),
    "error": _Rule(
        lambda error: error > _LARGEST_ERROR,
        "the approximate mean of {names} is off by {value:.1f} standard deviations; use "
        'method="importance"',
        np.nanmax,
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
