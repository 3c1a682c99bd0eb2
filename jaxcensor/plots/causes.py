"""The chance of failing from each cause, fitted and observed."""

from typing import Any

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.model import quantities
from jaxcensor.nonparametric.estimators import aalen_johansen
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
from jaxcensor.plots.curves import MOST_BANDS, At, bands, by_group, title
from jaxcensor.plots.subjects import Estimate, single


def incidence(
    result: Estimate | Sample,
    *,
    at: At = None,
    level: float = 0.95,
    method: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Return a plot of each cause's incidence, with bands and Aalen and Johansen's estimate.

    Args:
        result: A fit or a posterior of a model of causes; or a sample, to show just its estimate.
        at: For a model with covariates, their levels. The data shown is that at those levels.
        level: Of the bands.
        method: Of their intervals; by default, the result's own.
        ax: Where to draw.
    """
    ax, colours = axes(ax), {}
    sample = result if isinstance(result, Sample) else None
    if not isinstance(result, Sample):
        if not single(result).model.causes:
            raise DataError("a plot of incidence needs a model of causes, or a sample with causes")
        at = observed.condition(result, at)
        colours, sample = _fitted(ax, result, at, level, method), observed.just_at(result, at)
    elif result.replicates:
        raise DataError("a plot shows one replicate: choose it with sample[i]")
    if sample is not None and not (colours and sample.has_intervals):
        frame = aalen_johansen(sample).to_frame()
        for (cause, group), own in frame.groupby(["cause", "group"], sort=False):
            is_new, name = (cause, group) not in colours, _name(cause, group, sample)
            colour = next_colour(ax) if is_new else colours[cause, group]
            x, y = np.append(min(0, own.time.min()), own.time), np.append(0, own.incidence)
            ax.step(x, y, where="post", color=colour, linewidth=0.9, label=name if is_new else None)
    observed.mark_steps(ax, at)
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    return finish(ax, "time", "fraction failed from each cause", title(at, level, method, False))


def _name(cause: str, group: str, sample: Sample) -> str:
    return text(joined(cause, group if sample.groups[1:] else ""))


def _fitted(ax: Axes, result: Estimate, at: At, level: float, method: str | None) -> dict[Any, Any]:
    """Draw the model's curves, and return the colour of each cause and group."""
    sample, causes, colours = result.sample, result.model.causes, {}
    first, last = observed.span(sample)
    t = np.linspace(min(0, first), 1.03 * last, 81)[1:]
    style = (
        interval_options(level, method) if len(causes) * len(sample.groups) <= MOST_BANDS else None
    )
    for cause in causes:
        quantity = quantities.incidence(t, cause, at)
        limits = bands(result, quantity, t, style)
        for g, curve in enumerate(by_group(result.estimate(quantity), t)):
            colour = colours[cause, sample.groups[g]] = next_colour(ax)
            ax.plot(t, curve, color=colour, label=_name(cause, sample.groups[g], sample))
            if limits is not None:
                ax.fill_between(t, *limits[g], color=colour, alpha=0.15, linewidth=0)
    return colours
