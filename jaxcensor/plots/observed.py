"""The data as plots show it: a nonparametric estimate for each group, at one condition."""

import collections
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.data.columns import label
from jaxcensor.data.covariates import Covariate, as_cells, as_covariate
from jaxcensor.data.sample import Sample
from jaxcensor.data.steps import Steps, most_steps
from jaxcensor.model import quantities
from jaxcensor.model.covariates import column_for
from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.quantities import At
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import use_condition
from jaxcensor.nonparametric.estimators import kaplan_meier, turnbull
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.precision import Array, float64
from jaxcensor.plots.canvas import Axes
from jaxcensor.plots.subjects import Estimate


class Falls(NamedTuple):
    """One group's survival, which falls to `after` between `start` and `time`."""

    start: Array
    time: Array
    before: Array
    after: Array
    end: float  # the last time at which any unit was seen

    @property
    def position(self) -> Array:
        """The fraction failed to plot at each time: mid-step, or as found at an inspection."""
        return 1 - np.where(self.start < self.time, self.after, (self.before + self.after) / 2)

    def survival(self, t: Array) -> Array:
        corners = np.column_stack([np.nextafter(self.start, -np.inf), self.time]).ravel()
        return np.interp(t, corners, np.column_stack([self.before, self.after]).ravel())


def _column(result: Estimate, name: str) -> Covariate:
    columns = result.sample.columns.covariates
    return columns[column_for(name, columns)]


def condition(result: Estimate, at: At) -> At:
    """Return `at`. By default it has each covariate's median, or its commonest label or steps."""
    if at is not None or not result.model.columns:
        return at

    def typical(name: str) -> Any:
        cells = as_cells(_column(result, name))
        if cells.dtype != object and name not in result.model.factors:
            return float(np.median(cells))
        common = collections.Counter(cells.tolist()).most_common(1)[0][0]
        return Steps.parse(common) if isinstance(_column(result, name), Steps) else common

    return {name: typical(name) for name in result.model.columns}


def describe(at: At, is_rescaled: bool = True) -> str:
    shown = {name: f"{x:g}" if isinstance(x, Real) else x for name, x in (at or {}).items()}
    levels = "; ".join(f"{name} = {level}" for name, level in shown.items())
    has_steps = any(isinstance(as_covariate(n, x), Steps) for n, x in (at or {}).items())
    levels = levels if has_steps else levels.replace(";", ",")
    return levels and f"At {levels}" + ", with the data rescaled to it" * (
        is_rescaled and not has_steps
    )


def mark_steps(ax: Axes, at: At) -> None:
    for level in (as_covariate(name, x) for name, x in (at or {}).items()):
        for time in level.times if isinstance(level, Steps) else ():
            ax.axvline(time, color="0.5", linewidth=0.7, linestyle=":")


def _is_at(result: Estimate, at: At) -> Array:
    """Return which rows were run at the condition."""
    found = np.ones(len(result.sample), bool)
    for name, level in (at or {}).items():
        cells, wanted = as_cells(_column(result, name)), as_cells(as_covariate(name, level))
        found &= cells == (
            label(level) if cells.dtype == object != np.asarray(wanted).dtype else wanted
        )
    return found


def just_at(result: Estimate, at: At) -> Sample | None:
    """Return the part of the sample that was run at the condition, if any was."""
    rows, sample = _is_at(result, at), result.sample
    return Sample.unchecked(take(sample.columns, rows), sample.groups) if rows.any() else None


def _equivalent(layout: Layout, free: Array, rows: Rows, use: Rows, time: Array) -> Array:
    """Return the time at which a unit at the use condition has had the same chance of failing."""
    own, other = at_rows(layout, free, rows), at_rows(layout, free, use)
    return other.axis.constrain(other.invert(jnp.log(-own.log_survival_at(time))))


@float64
def at_condition(result: Estimate, at: At) -> Sample:
    """Return the sample with every time converted to its equivalent at the condition."""
    model, layout, columns = result.model, result.layout, result.sample.columns
    use = use_condition(model, at) if model.columns else ()
    if (stays := _is_at(result, at)).all():
        return result.sample
    rows = model.rows(result.sample)

    def converted(age: Array) -> Array:
        if layout.only_accelerates and not most_steps([*use, *rows.stresses]):
            terms = zip(layout.coefficients, use, rows.stresses, strict=True)
            return age * np.exp(sum(result.estimate(name) * (x - own) for name, x, own in terms))
        free = layout.flatten({name: result.estimate(name) for name in layout.shapes})
        there = per_replicate(
            _equivalent, (layout, free, rows, rows._replace(stresses=use), age), (), None
        )
        return np.where(stays | (age == 0) | np.isinf(age), age, there)

    ages = {"time": columns.time, "upper": columns.upper, "entry": columns.entry}
    scaled: dict[str, Any] = {name: converted(age) for name, age in ages.items() if age is not None}
    return Sample.unchecked(columns._replace(**scaled, covariates={}), result.sample.groups)


def span(sample: Sample) -> tuple[float, float]:
    """Return the first and the last finite time other than 0."""
    times = np.append(sample.time, [] if sample.upper is None else sample.upper)
    times = times[np.isfinite(times) & (times != 0)]
    return times.min(), times.max()


def steps(result: Estimate, at: At) -> Iterator[Falls]:
    """Yield Kaplan-Meier's estimate for each group, or Turnbull's for inspection data."""
    sample = at_condition(result, at)
    frame = (turnbull if sample.has_intervals else kaplan_meier)(sample).to_frame()
    for g, group in enumerate(sample.groups):
        own, member = (
            frame[(frame.group == group) & np.isfinite(frame.time)],
            sample.columns.group == g,
        )
        time, after = own.time.to_numpy(), own.survival.to_numpy()
        start = own.start.to_numpy() if "start" in own else time
        start = np.where(np.isfinite(start), start, np.minimum(time, 0))
        before = np.append(1.0, after)[:-1]
        # With delayed entry the data says nothing of earlier ages; the model fills that in.
        reached = 1.0
        if sample.entry is not None and sample.entry[member].all():
            first = quantities.reliability(sample.entry[member].min(), at)
            reached = np.ravel(result.estimate(first))[g]
        falls, end = after < before, np.max(np.append(time, sample.time[member]))
        yield Falls(start[falls], time[falls], reached * before[falls], reached * after[falls], end)
