"""The estimates that assume no family: of survival, and of each cause's incidence."""

from collections.abc import Callable

import numpy as np

from jaxcensor.data.columns import RowError
from jaxcensor.data.sample import Sample, as_sample
from jaxcensor.errors import DataError, first, warn
from jaxcensor.nonparametric.curves import Curves
from jaxcensor.nonparametric.incidence import Incidences, sparing
from jaxcensor.nonparametric.interval_censored import maximum_likelihood
from jaxcensor.nonparametric.product_limit import product_limit
from jaxcensor.nonparametric.steps import Observations, Staircase
from jaxcensor.numerics.precision import has_tracers, to_numpy


def kaplan_meier(sample: Sample) -> Curves:
    """Return each group's survival curve, from exact and right-censored times.

    With delayed entry, the curve is conditional on reaching the earliest entry age.

    Examples:
        >>> sample = jc.Sample([1, 2, 3, 4], failed=[1, 0, 1, 0], removed=[0, 1, 0, 1])
        >>> print(jc.kaplan_meier(sample).survival([0.5, 1, 3]))
        [1.    0.75  0.375]
    """
    if _concrete(sample).has_intervals:
        raise DataError(
            "Kaplan–Meier needs exact failure times, but some of these are known only to lie in an "
            "interval; use jc.turnbull"
        )
    return _estimate("Kaplan–Meier", product_limit, _concrete(sample))


def turnbull(sample: Sample) -> Curves:
    """Return each group's survival curve, from any mix of exact and censored times.

    This is the nonparametric maximum likelihood estimate, and allows for delayed entry.

    Examples:
        >>> sample = jc.Sample.intervals([0, 1, 2], [1, 2, np.inf], count=[1, 4, 95])
        >>> print(jc.turnbull(sample).survival([1, 2]))
        [0.99 0.95]
    """
    return _estimate("Turnbull", maximum_likelihood, _concrete(sample))


def aalen_johansen(sample: Sample) -> Incidences:
    """Return each cause's chance of having struck, from exact and right-censored times.

    A masked label such as "?" gets a curve of its own, so the others are then lower bounds.

    Examples:
        >>> sample = jc.Sample([1, 2, 3, 4], cause=["seal", "wear", "seal", "seal"])
        >>> print(jc.aalen_johansen(sample).incidence([1, 4], "seal"))
        [0.25 0.75]
    """
    sample = _concrete(sample)
    if sample.columns.cause is None or not sample.causes:
        raise DataError("Aalen–Johansen needs causes of failure: give jc.Sample its cause=")
    if sample.has_intervals:
        raise DataError("Aalen–Johansen needs exact failure times; fit a model of the causes")
    if (blank := (sample.cause == "") & (sample.failed > 0)).any():
        raise RowError("cause", first(blank), "is blank; write ? if it is unknown")

    def curve(one: Sample, group: int, cause: str) -> Staircase:
        rows = Observations.of(one, group)
        own = np.asarray(one.cause == cause)[(one.failed > 0) & (one.columns.group == group)]
        return sparing(rows, np.pad(own, (0, len(rows.count) - len(own))))  # failures come first

    singles, groups = list(sample) if sample.replicates else [sample], range(len(sample.groups))
    curves = {
        cause: Curves(
            "Aalen–Johansen",
            sample,
            tuple(tuple(curve(x, g, cause) for g in groups) for x in singles),
        )
        for cause in sample.columns.cause.names
        if cause
    }
    return Incidences(sample, curves)


def _concrete(sample: Sample) -> Sample:
    if has_tracers(as_sample(sample)):
        raise DataError("nonparametric estimates are computed outside jit, vmap and grad")
    return to_numpy(sample)


def _estimate(name: str, estimator: Callable[[Observations], Staircase], sample: Sample) -> Curves:
    def curve(one: Sample, group: int) -> Staircase:
        rows = Observations.of(one, group)
        steps = estimator(rows)
        if not sample.replicates and (doubt := _doubt(rows, steps)):
            warn(f"the {name} estimate of group {sample.groups[group]} {doubt}")
        return steps

    singles, groups = sample if sample.replicates else [sample], range(len(sample.groups))
    return Curves(name, sample, tuple(tuple(curve(one, g) for g in groups) for one in singles))


def _doubt(rows: Observations, steps: Staircase) -> str | None:
    """Return why a curve should not be trusted, if there is a reason."""
    if np.isnan(steps.survival).any():
        return "did not converge, and is NaN"
    ended = steps.time[steps.survival == 0]
    if ended.size and (rows.lower > ended[0]).any():
        return (
            f"falls to 0 at {ended[0]:g}, where few units had entered, though others lived longer; "
            "estimate from a later age, or fit a family"
        )
    if gap := rows.first_gap():
        return "assumes no failures from {:g} to {:g}, when no unit was observed".format(*gap)
    return None
