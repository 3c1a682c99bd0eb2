"""What the estimators share: one group's observations going in, and a step function coming out."""

from typing import NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample


class Observations(NamedTuple):
    """`count` units failed after `lower` and by `upper`, or at both if they are equal.

    Open ends are infinite, and `entry` is -inf for a unit seen from new.
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # a tuple has a method of this name

    @classmethod
    def of(cls, sample: Sample, group: int) -> "Observations":
        """Return one group of a single sample, without the rows that tell nothing."""
        time = sample.time
        upper = time if sample.upper is None else sample.upper
        entry = np.zeros_like(time) if sample.entry is None else sample.entry
        entry = np.where(entry == 0, -np.inf, entry)
        lower = np.where((time == -np.inf) | ((time == 0) & (upper > 0)), entry, time)
        failures = cls(lower, upper, entry, sample.failed)
        survivors = cls(time, np.full_like(time, np.inf), entry, sample.removed * (time > entry))
        both = cls(*map(np.concatenate, zip(failures, survivors, strict=True)))
        wanted = (both.count > 0) & np.tile(sample.columns.group == group, 2)
        return cls(*(column[wanted] for column in both))

    @property
    def exit(self) -> np.ndarray:
        """The last age at which each row's units may have been under observation."""
        return np.where(self.upper < np.inf, self.upper, self.lower)

    def first_gap(self) -> tuple[float, float] | None:
        """Return the first stretch of ages, between two entries, with no unit under observation."""
        order = np.argsort(self.entry)
        watched, entry = np.maximum.accumulate(self.exit[order])[:-1], self.entry[order][1:]
        gaps = np.flatnonzero(entry > watched)
        return (watched[gaps[0]], entry[gaps[0]]) if gaps.size else None


class Staircase(NamedTuple):
    """A survival curve. It falls somewhere from `start` to `time`, and ends at the last `time`."""

    start: np.ndarray
    time: np.ndarray
    survival: np.ndarray
    variance: np.ndarray | None = None  # of log survival

    def at(self, t: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return `values` at the times `t`; they begin with one for before the first step."""
        known = (t <= self.end) | (self.levels[-1] == 0)
        return np.where(known, values[np.searchsorted(self.time, t, "right")], np.nan)

    @property
    def end(self) -> float:
        """The last time of which the data speak; NaN if the group is empty."""
        return self.time[-1] if self.time.size else np.nan

    @property
    def levels(self) -> np.ndarray:
        """The survival before the first step, and after each."""
        return np.append(1.0, self.survival)

    @property
    def median(self) -> float:
        """The first time at which survival is a half or less; NaN if there is none."""
        reached = self.time[self.survival <= 0.5 + 1e-12]
        return reached[0] if reached.size else np.nan
