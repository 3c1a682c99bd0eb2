"""Plots on which a good fit is a straight line."""

import numpy as np

from jaxcensor import families
from jaxcensor.errors import DataError, choice
from jaxcensor.model.quantities import reliability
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
from jaxcensor.plots.curves import MOST_BANDS, At, bands, by_group, title
from jaxcensor.plots.subjects import Estimate, Several, named

_PERCENTS = (0.001, 0.01, 0.1, 0.3, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9)
_DOTS = {"marker": "o", "linestyle": "", "markersize": 3.5, "alpha": 0.8}


def pp(results: Several[Estimate], *, at: At = None, ax: Axes = None) -> Axes:
    """Return a plot of the fitted fraction failed against the observed, at each failure."""
    labelled, ax, reach = named(results), axes(ax), 0.0
    for name, result in labelled.items():
        at, groups = observed.condition(result, at), result.sample.groups
        for g, steps in enumerate(observed.steps(result, at)):
            if len(steps.time):
                fitted = 1 - by_group(result.estimate(reliability(steps.time, at)), steps.time)[g]
                label = text(joined(name, groups[g] if groups[1:] else ""))
                ax.plot(steps.position, fitted, label=label, **_DOTS)
                reach = max(reach, float(fitted.max()), float(steps.position.max()))
    ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    ax.set(xlim=(0, 1.05 * reach), ylim=(0, 1.05 * reach))
    return finish(ax, "observed fraction failed", "fitted fraction failed")


def probability(
    results: Several[Estimate],
    paper: str | None = None,
    *,
    at: At = None,
    level: float = 0.95,
    method: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Return a probability plot on "weibull" or "lognormal" paper, with pointwise bands.

    The paper defaults to lognormal for that family, and to Weibull for any other. The other
    arguments are those of `survival`.
    """
    labelled, ax = named(results), axes(ax)
    first = next(iter(labelled.values()))
    paper = paper or ("lognormal" if first.model.family is families.Lognormal else "weibull")
    choice("paper", paper, ("weibull", "lognormal"))
    at, plotted = observed.condition(first, at), []

    def height(p: Array) -> Array:
        from scipy.special import ndtri

        p = np.clip(p, 1e-12, 1 - 1e-12)
        return ndtri(p) if paper == "lognormal" else np.log(-np.log1p(-p))

    for name, result in labelled.items():
        low, high = observed.span(observed.at_condition(result, at))
        if low <= 0:
            raise DataError("probability paper needs positive times; use jc.plots.pp")
        data, groups = list(observed.steps(result, at)), result.sample.groups
        low = min((t for steps in data for t in steps.time[steps.time > 0][:1]), default=low)
        t = np.geomspace(low / (high / low) ** 0.08, high * (high / low) ** 0.08, 200)
        curves = by_group(result.estimate(reliability(t, at)), t)
        banded = len(labelled) * len(groups) <= MOST_BANDS
        style = interval_options(level, method) if banded else None
        limits = bands(result, reliability(t, at), t, style)
        for g, steps in enumerate(data):
            colour, label = next_colour(ax), joined(name, groups[g] if groups[1:] else "")
            label = text(label or result.model.family.name)
            ax.plot(t, height(1 - curves[g]), color=colour, label=label)
            if limits is not None:
                ax.fill_between(t, *height(1 - limits[g]), color=colour, alpha=0.15, linewidth=0)
            shown = steps.position < 1
            plotted += list(height(steps.position[shown]))
            ax.plot(steps.time[shown], height(steps.position[shown]), color=colour, **_DOTS)
    observed.mark_steps(ax, at)
    ax.set_xscale("log")
    ax.set_yticks(height(np.array(_PERCENTS) / 100), [f"{percent:g}" for percent in _PERCENTS])
    if plotted:
        ax.set_ylim(min(plotted) - 0.8, max(plotted) + 0.8)
    ax.margins(x=0)
    if np.ptp(np.log10(ax.get_xlim())) < 2:
        ax.xaxis.set_major_formatter("{x:g}")
        few = np.ptp(np.log10(ax.get_xlim())) > 0.7
        ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (not few or f"{x:e}"[0] in "235"))
    return finish(ax, "time", f"percent failed ({paper.title()} paper)", title(at, level, method))
