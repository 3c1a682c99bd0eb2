"""The result of a nonparametric estimate."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, choice
from jaxcensor.families.domains import PROBABILITY
from jaxcensor.model.intervals import Interval, sided, tail_area
from jaxcensor.nonparametric.product_limit import METHODS, confidence_limits
from jaxcensor.nonparametric.steps import Staircase
from jaxcensor.numerics.precision import as_numbers

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Curves(Tabular):
    """A survival curve for each group, from `jc.kaplan_meier` or `jc.turnbull`.

    Attributes:
        estimator: "Kaplan–Meier" or "Turnbull".
        sample: The data.
    """

    estimator: str
    sample: Sample
    _steps: tuple[tuple[Staircase, ...], ...]  # by replicate, then by group

    @property
    def groups(self) -> tuple[str, ...]:
        """The group labels, in the order of every group axis."""
        return self.sample.groups

    @property
    def has_limits(self) -> bool:
        """Whether there are confidence limits, as there are for Kaplan–Meier."""
        return self._steps[0][0].variance is not None

    def _at(self, t: Any, values: Callable[[Staircase], np.ndarray]) -> np.ndarray:
        t = as_numbers("t", t)
        found = np.array([[steps.at(t, values(steps)) for steps in one] for one in self._steps])
        found = np.moveaxis(found, 1, -1) if len(self.groups) > 1 else found[:, 0]
        return found if self.sample.replicates else found[0]

    def survival(self, t: Any) -> np.ndarray:
        """Return the chance of outliving `t`, for each group.

        It is NaN after a group's last observation, unless it has reached 0. Turnbull's curve falls
        at the right end of each interval that holds probability.
        """
        return self._at(t, lambda steps: steps.levels)

    def interval(
        self, t: Any, level: float = 0.95, method: str = "log-log", side: str = "both"
    ) -> Interval:
        """Return confidence limits for the Kaplan–Meier chance of outliving `t`.

        Args:
            t: One time or an array of them.
            level: The confidence level.
            method: "log-log" or "linear" for limits that hold at each time by itself; "band" for
                limits that hold for a group's whole curve at once.
            side: "both", or "lower" or "upper" for a one-sided bound.
        """
        if not self.has_limits:
            raise DataError(
                "Turnbull's estimate has no confidence limits; jc.kaplan_meier has them for exact "
                "and right-censored times, and jc.fit for inspection data"
            )
        tail, method = tail_area(level, side), choice("interval method", method, METHODS)
        lower = self._at(t, lambda steps: confidence_limits(steps, tail, method)[0])
        upper = self._at(t, lambda steps: confidence_limits(steps, tail, method)[1])
        return sided(lower, upper, side, PROBABILITY)

    def to_frame(self, level: float = 0.95, method: str = "log-log") -> "pd.DataFrame":
        """Return the columns group, time and survival, which is the value just after `time`.

        Kaplan–Meier adds the limits lower and upper. Turnbull adds start, the left end of the
        interval in which the curve falls. A batch adds replicate.
        """
        import pandas as pd

        tail, method = tail_area(level, "both"), choice("interval method", method, METHODS)

        def frame(replicate: int, group: str, steps: Staircase) -> pd.DataFrame:
            columns = {"group": group, "time": steps.time, "survival": steps.survival}
            if self.has_limits:
                lower, upper = confidence_limits(steps, tail, method)
                columns |= {"lower": lower[1:], "upper": upper[1:]}
            else:
                # An open lower end is written as 0, unless times can be negative.
                from_zero = (steps.start == -np.inf) & (steps.time > 0) & ~self._has_negative_times
                columns["start"] = np.where(from_zero, 0.0, steps.start)
            return pd.DataFrame(columns | ({"replicate": replicate} if batch else {}))

        batch = self.sample.replicates
        frames = (
            frame(replicate, group, steps)
            for replicate, one in enumerate(self._steps)
            for group, steps in zip(self.groups, one, strict=True)
        )
        return pd.concat(frames, ignore_index=True)

    @functools.cached_property
    def _has_negative_times(self) -> np.bool_:
        ends = np.append(self.sample.time, () if self.sample.upper is None else self.sample.upper)
        return ((ends < 0) & (ends > -np.inf)).any()

    def table(self) -> Table:
        sample = self.sample
        if sample.replicates:
            return Table(f"{self.estimator} estimates of {counted(len(sample), 'sample')}", (), ())
        units, failures = map(sample.by_group, (sample.failed + sample.removed, sample.failed))
        summaries = [(steps.median, steps.end, steps.levels[-1]) for steps in self._steps[0]]
        rows = list(zip(self.groups, units, failures, *np.transpose(summaries), strict=True))
        header = "group", "units", "failures", "median", "last time", "survival then"
        notes = [f"Pooled over {', '.join(sample.covariates)}"] if sample.covariates else []
        return Table(f"{self.estimator} estimate", header, rows, notes)
