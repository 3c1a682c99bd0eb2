"""Aalen and Johansen's (1978) estimate of the chance of failing from each cause."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor.data.columns import label
from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import choice
from jaxcensor.model.intervals import Interval
from jaxcensor.nonparametric.curves import Curves
from jaxcensor.nonparametric.product_limit import risk_table
from jaxcensor.nonparametric.steps import Observations, Staircase

if TYPE_CHECKING:
    import pandas as pd


def sparing(rows: Observations, is_own: np.ndarray) -> Staircase:
    """Return one minus a cause's incidence, with the delta method's variance of its log."""
    time, step, failed, at_risk = risk_table(rows)
    own = np.bincount(step, rows.count * is_own * (rows.upper < np.inf), len(time))
    survival = np.cumprod(1 - failed / at_risk)
    before = np.append(1.0, survival[:-1])
    incidence = np.cumsum(before * own / at_risk)
    # Σ a(F - Fⱼ)² + b - 2c(F - Fⱼ) over the steps so far, by running sums.
    a = np.divide(
        failed / at_risk, at_risk - failed, out=np.zeros(len(time)), where=at_risk > failed
    )
    b, c = before**2 * own * (at_risk - own) / at_risk**3, before * own / at_risk**2
    variance = incidence**2 * np.cumsum(a) - 2 * incidence * np.cumsum(a * incidence + c)
    variance += np.cumsum(a * incidence**2 + b + 2 * c * incidence)
    spared = np.maximum(1 - incidence, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = [time, time, spared, np.maximum(variance, 0) / spared**2]
    if len(time) and survival[-1] == 0:  # no unit is left, so the curve is known for ever
        columns = [np.append(x, np.inf if x is time else x[-1]) for x in columns]
    return Staircase(*columns)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Incidences(Tabular):
    """Each cause's cumulative incidence in each group, from `jc.aalen_johansen`.

    Attributes:
        sample: The data.
    """

    sample: Sample
    _spared: dict[str, Curves]

    @property
    def causes(self) -> tuple[str, ...]:
        """The labels that have a curve. A masked one, such as "?", has its own."""
        return tuple(self._spared)

    def _of(self, cause: Any) -> Curves:
        return self._spared[choice("cause", label(cause), self._spared)]

    def incidence(self, t: Any, cause: Any) -> np.ndarray:
        """Return the chance of failing from `cause` by `t`; NaN after the last survivor's time."""
        return 1 - self._of(cause).survival(t)

    def interval(self, t: Any, cause: Any, level: float = 0.95, side: str = "both") -> Interval:
        """Return pointwise confidence limits for that chance, on the log-log scale."""
        other = {"lower": "upper", "upper": "lower"}.get(side, side)
        lower, upper = self._of(cause).interval(t, level, side=other)
        return Interval(1 - upper, 1 - lower)

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """Return the columns cause, group, time, incidence, lower and upper, and any replicate."""
        import pandas as pd

        parts = [curves.to_frame(level).assign(cause=x) for x, curves in self._spared.items()]
        frame = pd.concat(parts).query("time < inf").reset_index(drop=True)
        found = {
            "incidence": 1 - frame.survival,
            "lower": 1 - frame.upper,
            "upper": 1 - frame.lower,
        }
        first = ["cause", "group", "time", *found]
        return frame.assign(**found)[first + ["replicate"] * ("replicate" in frame)]

    def table(self) -> Table:
        sample, title = self.sample, "Aalen–Johansen estimate"
        if sample.replicates:
            return Table(f"{title}s of {counted(len(sample), 'sample')}", (), ())
        last = self.to_frame().groupby(["cause", "group"], sort=False).tail(1)
        rows = [
            (
                x.cause,
                x.group,
                sample.failed[(sample.cause == x.cause) & (sample.group == x.group)].sum(),
                x.time,
                x.incidence,
            )
            for x in last.itertuples()
        ]
        header = "cause", "group", "failures", "last time", "incidence then"
        return Table(title, header, rows, labels=2)
