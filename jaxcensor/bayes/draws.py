"""A posterior held as weighted draws, and the summaries that follow from them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcensor.bayes.losses import Entropy, Loss
from jaxcensor.bayes.tails import HEAVY, pareto_k
from jaxcensor.model.layout import Layout
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import in_parallel, per_replicate
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.sorting import sorted_with_order
from jaxcensor.numerics.special import LOG_2

_DRAWS_AT_ONCE = 2**15  # which stay in the processor's cache


class Moment(NamedTuple):
    """An estimate that rests on an average, where it should not be trusted, and why not."""

    value: Array
    unreliable: Array
    reason: str


class Law(Protocol):
    """What a method knows of the posterior. Every array has a leading replicate axis."""

    def estimate(self, layout: Layout, target: Target, loss: Loss) -> Moment: ...

    def sd(self, layout: Layout, target: Target) -> Moment: ...

    def limits(self, layout: Layout, target: Target, tail: float, shortest: bool) -> Any:
        """Return limits that leave out `tail` at each end, or twice that in all if `shortest`."""

    @property
    def draws(self) -> "Draws": ...


def _value(layout: Layout, target: Target, free: Array) -> Array:
    return target.value(layout, free)


def values_at(layout: Layout, target: Target, free: Array) -> Array:
    """Return a quantity at each draw of each replicate."""
    if isinstance(target.formula, str):
        values = target.value(layout, free)
    else:
        flat = free.reshape(-1, layout.size)
        values = per_replicate(_value, (layout, target), (flat,), len(flat), 4096)
        values = values.reshape(free.shape[:2] + values.shape[1:])
    failed = np.isnan(free[:, 0, 0]).reshape(-1, *[1] * (values.ndim - 1))
    return np.where(failed, np.nan, values)


def _weighted(values: Array, weights: Array) -> Array:
    return weights * values if (weights > 0).all() else np.where(weights > 0, weights * values, 0.0)


def _average(values: Array, weights: Array) -> Array:
    # Rounding must not move the mean of a constant.
    mean = _weighted(values, weights).sum(-1)
    return np.clip(mean, values.min(-1), values.max(-1))


def _is_heavy(terms: Array, weights: Array) -> Array:
    return pareto_k(_weighted(terms, weights)) > HEAVY


def _from_middle(values: Array) -> Array:
    # Not from the mean: one huge draw moves that so far that all the others look as large.
    middle = values.shape[-1] // 2
    return np.abs(values - np.partition(values, middle)[..., middle, None])


def _mean(values: Array, weights: Array) -> tuple[Array, Array]:
    mean = _average(values, weights)
    return mean, _is_heavy(_from_middle(values), weights) | ~np.isfinite(mean)


def _sd(values: Array, weights: Array) -> tuple[Array, Array]:
    mean = _average(values, weights)
    gaps = np.abs(values - mean[..., None])
    unit = np.fmax(gaps.max(-1), 1e-300)  # squares of extreme times would overflow
    squares = (gaps / unit[..., None]) ** 2
    sd = np.where(np.isinf(mean), np.inf, unit * np.sqrt(_average(squares, weights)))
    return sd, _is_heavy((_from_middle(values) / unit[..., None]) ** 2, weights) | ~np.isfinite(sd)


def log_mean_exp(exponents: Array, weights: Array) -> Array:
    """Return the log of a weighted mean of exponentials, to full precision if they barely vary."""
    return _log_mean_and_terms(exponents, weights)[0]


def _log_mean_and_terms(exponents: Array, weights: Array) -> tuple[Array, Array]:
    """Return `log_mean_exp`, and the exponentials over the largest."""
    top = exponents.max(-1)
    gaps = exponents - top[..., None]
    terms = np.exp(gaps)
    rest = np.array(np.log(_average(terms, weights)))
    if (close := rest > -LOG_2).any():
        own = np.broadcast_to(weights, gaps.shape)[close]
        rest[close] = np.log1p(_average(np.expm1(gaps[close]), own))
    return np.where(np.isinf(top), top, top + rest), terms


def _under_loss(loss: Any, values: Array, weights: Array) -> tuple[Array, Array]:
    log_mean, terms = _log_mean_and_terms(loss.exponent(values), weights)
    return loss.estimate(log_mean), _is_heavy(terms, weights) | ~np.isfinite(log_mean)


def _limits(tail: float, shortest: bool, values: Array, weights: Array) -> tuple[Array, Array]:
    limits = np.full((2, *values.shape[:-1]), np.nan)
    weights = np.broadcast_to(weights, values.shape)
    for index in np.ndindex(values.shape[:-1]):
        x, order = sorted_with_order(values[index])
        up_to = np.cumsum(weights[index][order])
        if np.isnan(x[-1]):
            continue
        # The margins keep rounding in the sums from deciding between two draws.
        lower, upper = np.searchsorted(up_to, [tail + 1e-10, 1 - tail - 1e-10])
        if shortest:
            before = np.append(0.0, up_to[: np.searchsorted(up_to, 2 * tail + 1e-11)])
            uppers = np.searchsorted(up_to, before + 1 - 2 * tail - 1e-10)
            widths = x[uppers] - x[: len(uppers)]
            lower = np.argmin(np.where(np.isnan(widths), np.inf, widths))
            upper = uppers[lower]
        limits[:, *index] = x[lower], x[upper]
    return limits[0], limits[1]


class Draws(NamedTuple):
    """Free vectors with normalized weights, NaN in a replicate that failed."""

    free: Array
    weights: Array
    diverging: Array | None = None

    @property
    def draws(self) -> "Draws":
        return self

    def _reduce(self, layout: Layout, target: Target, summary: Callable[..., Any]) -> list[Array]:
        """Return `summary(values, weights)`, with the draws last, a few replicates at a time."""
        step = max(1, _DRAWS_AT_ONCE // self.free.shape[1])

        def part(start: int) -> Any:
            values = values_at(layout, target, self.free[start : start + step])
            values = np.ascontiguousarray(np.moveaxis(np.asarray(values), 1, -1), float)
            weights = self.weights[start : start + step]
            with np.errstate(all="ignore"):
                return summary(values, weights.reshape(len(values), *[1] * (values.ndim - 2), -1))

        parts = in_parallel(part, range(0, len(self.free), step))
        return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]

    def _moment(self, layout: Layout, target: Target, summary: Any, name: str) -> Moment:
        value, heavy = self._reduce(layout, target, summary)
        is_bounded = np.isfinite(target.domain.high - target.domain.low)
        return Moment(value, np.isnan(value) if is_bounded else heavy, _too_heavy(name, value))

    def estimate(self, layout: Layout, target: Target, loss: Loss) -> Moment:
        if loss is None:
            return self._moment(layout, target, _mean, "posterior mean")
        value, heavy = self._reduce(layout, target, functools.partial(_under_loss, loss))
        if isinstance(loss, Entropy) and np.isnan(value).any():
            return Moment(value, heavy, "the entropy loss needs a quantity that is always positive")
        return Moment(value, heavy, _too_heavy(f"estimate under {loss}", value))

    def sd(self, layout: Layout, target: Target) -> Moment:
        return self._moment(layout, target, _sd, "posterior standard deviation")

    def limits(self, layout: Layout, target: Target, tail: float, shortest: bool) -> Any:
        return self._reduce(layout, target, functools.partial(_limits, tail, shortest))


def _too_heavy(name: str, value: Array) -> str:
    if np.isnan(value).any():
        return f"the {name} is undefined, as the quantity is at some draws"
    return (
        f"the {name} may not exist: the tail of what it averages is too heavy "
        f"(Pareto k above {HEAVY}). Intervals are not affected"
    )
