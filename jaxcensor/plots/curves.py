"""Survival, cdf, density and hazard: of fits and posteriors against the data, or of a family."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxcensor import families
from jaxcensor.errors import DataError
from jaxcensor.model import quantities
from jaxcensor.model.quantities import At
from jaxcensor.numerics.precision import Array
from jaxcensor.plots import observed
from jaxcensor.plots.canvas import (
    Axes,
    axes,
    finish,
    interval_options,
    joined,
    next_colour,
    text,
)
from jaxcensor.plots.subjects import Estimate, Several, named

Params = Mapping[str, float] | Sequence[Mapping[str, float]]

Curves: TypeAlias = Several[Estimate] | families.Family | str

MOST_BANDS = 4

_LABELS = {
    "survival": "fraction surviving",
    "cdf": "fraction failed",
    "density": "density",
    "hazard": "hazard",
}


def survival(
    results: Curves,
    params: Params = (),
    *,
    at: At = None,
    level: float = 0.95,
    method: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Return a plot of the survival function, with pointwise bands and the data's own estimate.

    Args:
        results: A fit or a posterior; a list or a labelled dict of them; or a family.
        params: For a family, its parameters, or a list of several sets.
        at: For a model with covariates, their levels; by default, the medians, or the steps
            that most units went through.
        level: Of the bands.
        method: Of their intervals, such as "calibrated"; by default, each result's own.
        ax: Where to draw.

    Examples:
        >>> jc.plots.survival(jc.fit("weibull", jc.datasets.load("carbon"))).get_ylabel()
        'fraction surviving'
    """
    return _plot("survival", results, params, at, level, method, ax)


def cdf(
    results: Curves,
    params: Params = (),
    *,
    at: At = None,
    level: float = 0.95,
    method: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Return a plot of the fraction failed. The arguments are those of `survival`."""
    return _plot("cdf", results, params, at, level, method, ax)


def density(results: Curves, params: Params = (), *, at: At = None, ax: Axes = None) -> Axes:
    """Return a plot of the density, over a histogram that allows for censoring."""
    return _plot("density", results, params, at, 0.95, None, ax)


def hazard(
    results: Curves,
    params: Params = (),
    *,
    at: At = None,
    level: float = 0.95,
    method: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Return a plot of the failure rate, with bands and the data's own rate in bins."""
    return _plot("hazard", results, params, at, level, method, ax)


def _plot(
    kind: str, results: Curves, params: Params, at: At, level: float, method: str | None, ax: Axes
) -> Axes:
    if isinstance(results, str | families.Family):
        return _family(kind, families.get(results), params, axes(ax))
    labelled, ax = named(results), axes(ax)
    first = next(iter(labelled.values()))
    one_sample = all(result.sample is first.sample for result in labelled.values())
    at = observed.condition(first, at)
    ends = np.array([observed.span(observed.at_condition(r, at)) for r in labelled.values()])
    low = 0 if first.model.family.support == "positive" else ends.min() - 0.1 * np.ptp(ends)
    grid = np.linspace(low, ends.max() + 0.05 * (ends.max() - low), 201)[1:]

    heights = []
    for name, result in labelled.items():
        shows_data = result is first or not one_sample
        data = list(observed.steps(result, at)) if shows_data else []
        groups = result.sample.groups
        banded = kind != "density" and len(labelled) * len(groups) <= MOST_BANDS
        style = interval_options(level, method) if banded else None
        t = _drawn_at(kind, result.model.family, grid)
        for g, (curve, band) in enumerate(_fitted(kind, result, t, at, style)):
            colour, label = next_colour(ax), joined(name, groups[g] if groups[1:] else "")
            ax.plot(t, curve, color=colour, label=text(label or result.model.family.name))
            heights.append(np.max(curve, where=np.isfinite(curve) & (t >= grid[5]), initial=0))
            if band is not None:
                ax.fill_between(t, *band, color=colour, alpha=0.15, linewidth=0)
            if data and len(data[g].time):
                shade = "0.25" if one_sample and len(groups) == 1 else colour
                heights.append(_draw_data(ax, kind, data[g], grid[0], shade))
    ax.plot([], [], color="0.25", linewidth=0.9, label="data")
    if kind != "survival":
        ax.set_ylim(0, min(1.02, 1.6 * max(heights)) if kind == "cdf" else 1.15 * max(heights))
    observed.mark_steps(ax, at)
    ax.set_xlim(low, grid[-1])
    return finish(ax, "time", _LABELS[kind], title(at, level, method))


def _drawn_at(kind: str, family: families.Family, grid: Array) -> Array:
    """Return a curve's times. A discrete law has a density and a hazard only at its atoms."""
    if kind in ("density", "hazard"):
        for atoms in family.definition.atoms:
            grid = np.unique(atoms.record(grid))
    return grid


def by_group(values: Array, t: Array) -> Array:
    return np.reshape(values, (len(t), -1)).T


def title(at: At, level: float, method: str | None, is_rescaled: bool = True) -> str:
    return joined(
        observed.describe(at, is_rescaled), f"{100 * level:g}% {method} bands" if method else ""
    )


def bands(
    result: Estimate, quantity: quantities.Quantity, t: Array, style: Mapping[str, Any] | None
) -> Array | None:
    """Return pointwise limits with axes group, end, time; None for a method that has none."""
    if style is None or not result.has_intervals:
        return None
    return np.stack([by_group(end, t) for end in result.interval(quantity, **style)], 1)


def _fitted(
    kind: str, result: Estimate, t: Array, at: At, style: Mapping[str, Any] | None
) -> Iterator[tuple[Array, Any]]:
    makers = {"density": quantities.density, "hazard": quantities.hazard}
    quantity = makers.get(kind, quantities.reliability)(t, at)
    limits = bands(result, quantity, t, style)
    for g, curve in enumerate(by_group(result.estimate(quantity), t)):
        band = None if limits is None else limits[g]
        yield (1 - curve, None if band is None else 1 - band) if kind == "cdf" else (curve, band)


def _draw_data(ax: Axes, kind: str, steps: observed.Falls, low: float, colour: Any) -> float:
    """Draw one group's estimate, and return its greatest height."""
    style = {"color": colour, "linewidth": 0.9}
    if kind in ("survival", "cdf"):
        x = np.concatenate([[low], np.column_stack([steps.start, steps.time]).ravel(), [steps.end]])
        y = np.column_stack([steps.before, steps.after]).ravel()
        y = np.concatenate([y[:1], y, y[-1:]])
        y = y if kind == "survival" else 1 - y
        ax.plot(x, y, **style)
        return y.max()
    count = int(np.clip(np.sqrt(len(steps.time)) + 1, 3, 40))
    first = steps.start[0] - (steps.end - steps.start[0]) / count / 2
    edges = np.linspace(max(low, first), steps.end, count + 1)
    alive = steps.survival(edges)
    heights = -np.diff(alive) / np.diff(edges)
    if kind == "hazard":
        within = steps.survival(np.linspace(edges[:-1], edges[1:], 50)).mean(0)
        heights = heights / np.maximum(within, 1e-12)
    ax.stairs(heights, edges, **style)
    return heights.max()


def _family(kind: str, family: families.Family, params: Params, ax: Axes) -> Axes:
    sets = [params] if isinstance(params, Mapping) else list(params)
    if not sets:
        raise DataError(
            f"give the parameters: a dict of {', '.join(family.parameters)}, or several"
        )
    ends = np.array([family.quantile([0.002, 0.5, 0.97], **values) for values in sets])
    low = 0 if family.support == "positive" else ends.min()
    grid = np.linspace(low, min(ends.max(), low + 5 * (ends[:, 1].max() - low)), 301)[1:]
    t, heights = _drawn_at(kind, family, grid), []
    for values in sets:
        curve = getattr(family, kind)(t, **values)
        ax.plot(t, curve, label=text(", ".join(f"{k} = {v:g}" for k, v in values.items())))
        heights.append(np.max(curve, where=np.isfinite(curve) & (t >= grid[6]), initial=0))
    ax.set(xlim=(low, t[-1]), ylim=(0, 1.1 * min(max(heights), 5 * np.median(heights))))
    return finish(ax, "time", _LABELS[kind], family.name)
