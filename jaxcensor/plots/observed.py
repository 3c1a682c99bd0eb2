"""The data as plots show it: a nonparametric estimate for each group, at one condition."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.model import quantities
from jaxcensor.model.covariates import column_for
from jaxcensor.model.target import use_condition
from jaxcensor.nonparametric.estimators import kaplan_meier, turnbull
from jaxcensor.numerics.precision import Array, float64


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


def condition(result: Any, at: Mapping[str, float] | None) -> Mapping[str, float] | None:
    """Return `at`; for a model with covariates it defaults to each one's median."""
    if at is not None or not result.model.covariates:
        return at
    columns = result.sample.covariates
    return {n: float(np.median(columns[column_for(n, columns)])) for n in result.model.covariates}


def describe(at: Mapping[str, float] | None) -> str:
    levels = ", ".join(f"{name} = {level:g}" for name, level in (at or {}).items())
    return levels and f"At {levels}, with the data rescaled to it"


@float64
def at_condition(result: Any, at: Mapping[str, float] | None) -> Sample:
    """Return the sample with every time converted to its equivalent at the condition."""
    model, columns = result.model, result.sample.columns
    if not model.covariates:
        return result.sample
    stresses = model.rows(result.sample).stresses
    terms = zip(model.covariates, use_condition(model, at), stresses, strict=True)
    factor = np.exp(sum(result.estimate(name) * (use - x) for name, use, x in terms))
    ages = {name: getattr(columns, name) for name in ("time", "upper", "entry")}
    scaled = {name: age * factor for name, age in ages.items() if age is not None}
    return Sample.unchecked(columns._replace(**scaled, covariates={}), result.sample.groups)


def span(sample: Sample) -> tuple[float, float]:
    """Return the first and the last finite time other than 0."""
    times = np.append(sample.time, [] if sample.upper is None else sample.upper)
    times = times[np.isfinite(times) & (times != 0)]
    return times.min(), times.max()


def steps(result: Any, at: Mapping[str, float] | None) -> Iterator[Falls]:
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
