"""Posterior draws, bootstrap refits, and intervals side by side."""

from collections.abc import Iterator

import numpy as np

from jaxcensor.bayes.result import Posterior
from jaxcensor.errors import DataError
from jaxcensor.mle.intervals.bootstrap import Bootstrap
from jaxcensor.model.reporting import labels
from jaxcensor.model.target import QuantityLike
from jaxcensor.plots.canvas import (
    Axes,
    axes,
    finish,
    interval_options,
    joined,
    next_colour,
    text,
)
from jaxcensor.plots.subjects import Result, Several, estimate_of, named, single


def _entries(result: Result, quantity: QuantityLike) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and the draws of each entry of a quantity."""
    if not isinstance(result, Posterior | Bootstrap):
        raise DataError("this plot needs draws: a posterior, or jc.bootstrap(fit)")
    values, groups = result.values(quantity), estimate_of(result).sample.groups
    names = labels(quantity, values.shape[1:], groups)
    yield from zip(names, values.reshape(len(values), -1).T, strict=True)


def _chains(posterior: Posterior, quantity: QuantityLike) -> Iterator[tuple[str, np.ndarray]]:
    if not (isinstance(single(posterior), Posterior) and posterior.chains):
        raise DataError('this plot needs Markov chains: a posterior by "nuts" or "gibbs"')
    return ((name, x.reshape(posterior.chains, -1)) for name, x in _entries(posterior, quantity))


def _name(quantity: QuantityLike) -> str:
    return labels(quantity, (), ())[0]


def trace(posterior: Posterior, quantity: QuantityLike, *, ax: Axes = None) -> Axes:
    """Return each chain's draws of a quantity, in order."""
    entries, ax = list(_chains(posterior, quantity)), axes(ax)
    for name, chains in entries:
        colour = next_colour(ax) if entries[1:] else None
        lines = ax.plot(chains.T, color=colour, linewidth=0.4, alpha=0.6)
        lines[0].set_label(text(name) if entries[1:] else "")
    return finish(ax, "draw within chain", _name(quantity))


def autocorrelation(
    posterior: Posterior, quantity: QuantityLike, *, lags: int = 30, ax: Axes = None
) -> Axes:
    """Return the autocorrelation of a quantity's draws, averaged over the chains."""
    ax = axes(ax)
    for name, chains in _chains(posterior, quantity):
        gaps, length = chains - chains.mean(), chains.shape[1]
        sums = np.array(
            [np.sum(gaps[:, k:] * gaps[:, : length - k]) for k in range(min(lags + 1, length))]
        )
        ax.plot(sums / sums[0], ".-", linewidth=0.8, label=text(name))
    ax.axhline(0, color="0.4", linewidth=0.8)
    return finish(ax, "lag", "autocorrelation")


def histogram(
    results: Several[Posterior | Bootstrap], quantity: QuantityLike, *, ax: Axes = None
) -> Axes:
    """Return the distribution of a quantity in one or more posteriors or bootstraps.

    The outer half percent of each tail is beyond the axis, and dashed lines mark the estimates.
    """
    labelled, ax = named(results), axes(ax)
    for label, result in labelled.items():
        entries = list(_entries(result, quantity))
        estimates = np.ravel(estimate_of(result).estimate(quantity))
        for (name, values), estimate in zip(entries, estimates, strict=True):
            weights = (result.weights if isinstance(result, Posterior) else 1.0) * ~np.isnan(values)
            finite = np.isfinite(values)
            if not finite.any():
                raise DataError(f"{name} has no finite draws to plot")
            ends = np.quantile(
                values[finite], [0.005, 0.995], weights=weights[finite], method="inverted_cdf"
            )
            mass, edges = np.histogram(values[finite], 40, tuple(ends), weights=weights[finite])
            heights, colour = mass / np.diff(edges) / weights.sum(), next_colour(ax)
            ax.stairs(heights, edges, fill=True, color=colour, alpha=0.2)
            legend = text(joined(label, name if entries[1:] else ""))
            ax.stairs(heights, edges, color=colour, label=legend)
            ax.axvline(estimate, color=colour, linewidth=0.8, linestyle="--")
    return finish(ax, _name(quantity), "density")


def intervals(
    results: Several[Result],
    quantity: QuantityLike,
    *,
    level: float = 0.95,
    method: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Return the estimates and intervals of several fits, bootstraps and posteriors.

    `method`, such as "calibrated", is for all of them; by default each uses its own.
    """
    style = interval_options(level, method)
    labelled, ax, ticks = named(results), axes(ax), list[str]()
    for label, result in labelled.items():
        base, colour = estimate_of(result), next_colour(ax)
        estimate = base.estimate(quantity)
        bare = result is base and not base.has_intervals
        ends = (estimate,) * 2 if bare else result.interval(quantity, **style)
        names = labels(quantity, np.shape(estimate), base.sample.groups)
        for name, *values in zip(names, *map(np.ravel, (estimate, *ends)), strict=True):
            ax.plot(values[1:], [len(ticks)] * 2, color=colour)
            ax.plot(values[0], len(ticks), "o", color=colour)
            ticks.append(text(joined(label, name if names[1:] else "")))
    ax.set_yticks(range(len(ticks)), ticks)
    ax.set_ylim(len(ticks) - 0.5, -0.5)
    kind = f" {method}" if method else ""
    return finish(ax, f"{_name(quantity)}, with {100 * level:g}%{kind} limits", "")
