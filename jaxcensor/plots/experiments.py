"""A test as it unfolds, and a study's figures across its cells."""

from typing import TYPE_CHECKING

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, choice
from jaxcensor.plans import Plan
from jaxcensor.plots.canvas import Axes, axes, finish, next_colour, text
from jaxcensor.simulation.experiment import simulate

if TYPE_CHECKING:
    import pandas as pd

    from jaxcensor.study.results import Results


def timeline(test: Sample | Plan, *, ax: Axes = None) -> Axes:
    """Return the units on test over time, with failures as dots and withdrawals as arrows.

    A plan is shown by one simulated run, with lifetimes on the scale of any time that it has.
    """
    title = ""
    if isinstance(test, Plan):
        mean, title = abs(getattr(test, "time", 1.0)) or 1.0, f"One run of {test!r}"[:80]
        groups = len(test.sizes)
        test = simulate("exponential", {"mean": [mean] * groups if groups > 1 else mean}, test)
    if (
        not isinstance(test, Sample)
        or test.replicates
        or test.has_intervals
        or test.entry is not None
    ):
        raise DataError(
            "a timeline shows a plan, or one sample of right-censored units seen from new"
        )
    ax, start = axes(ax), min(0, test.time.min())
    for group in test.groups:
        member, colour = test.group == group, next_colour(ax)
        time, index = np.unique(test.time[member], return_inverse=True)
        failed, removed = (np.bincount(index, x[member]) for x in (test.failed, test.removed))
        left = (failed + removed).sum() - np.cumsum(np.append(0, failed + removed))
        label = text(group) if test.groups[1:] else None
        ax.step(np.append(start, time), left, where="post", color=colour, linewidth=1, label=label)
        ax.plot(time[failed > 0], left[:-1][failed > 0], "o", color=colour, markersize=3.5)
        ax.plot(time[removed > 0], left[1:][removed > 0], "v", color=colour, markersize=6)
        for i in np.flatnonzero(removed) if np.count_nonzero(removed) <= 20 else ():
            place = time[i], left[i + 1] + removed[i] / 2
            style = {"textcoords": "offset points", "color": colour, "fontsize": "small"}
            ax.annotate(f"−{removed[i]:.0f}", place, xytext=(4, -2), **style)
    ax.plot([], [], "o", color="0.3", markersize=3.5, label="failure")
    ax.plot([], [], "v", color="0.3", label="withdrawal")
    ax.locator_params(axis="y", integer=True)
    return finish(ax, "time", "units on test", title)


def study(
    results: "Results | pd.DataFrame",
    measure: str = "mse",
    quantity: str | None = None,
    *,
    truth: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Return one measure across a study's plans, with bars of two Monte Carlo errors.

    Args:
        results: What `Study.run` returns, or its results.csv as a frame.
        measure: Such as "bias", "mse", "coverage" or "length".
        quantity: Such as "shape[A]"; by default, the first.
        truth: By default, the first.
        ax: Where to draw.
    """
    from jaxcensor.study.results import Results  # which other plots need not wait for

    frame = results.to_frame() if isinstance(results, Results) else results
    level = results.level if isinstance(results, Results) else None
    frame = frame.fillna({"loss": "", "interval": ""})
    chosen = {"truth": truth, "measure": measure, "quantity": quantity}
    for column, wanted in chosen.items():
        names = frame[column].astype(str)
        chosen[column] = choice(column, wanted or names.iloc[0], names.unique())
        frame = frame[names == chosen[column]]
    ax, plans = axes(ax), {plan: i for i, plan in enumerate(frame.plan.unique())}
    series = frame.groupby(["method", "loss", "interval"], sort=False)
    for i, (parts, rows) in enumerate(series):
        place = rows.plan.map(plans) + 0.6 * ((i + 0.5) / len(series) - 0.5)
        label = text(" ".join(filter(None, map(str, parts))))
        ax.errorbar(rows.value, place, xerr=2 * rows.mc_se, fmt="o", markersize=4, label=label)
    if (ideal := {"bias": 0, "coverage": level}.get(measure)) is not None:
        ax.axvline(ideal, color="0.4", linewidth=0.8, linestyle="--")
    if frame.value.max() > 50 * frame.value.min() > 0:
        ax.set_xscale("log")
    ax.set_yticks(range(len(plans)), map(text, plans), fontsize="small")
    ax.set_ylim(len(plans) - 0.5, -0.5)
    what = f"{measure.replace('mse', 'MSE')} for {chosen['quantity']}"
    return finish(ax, what, "", f"Truth {chosen['truth']}")
