"""A plan that moves from inspection to inspection, and so never sees a failure's time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, first
from jaxcensor.numerics.precision import Array, Numbers, as_floats, namespace
from jaxcensor.plans.base import Plan
from jaxcensor.plans.units import Exits
from jaxcensor.plans.verify import Seen


def share_of(survivors: Numbers, share: Numbers) -> Array:
    """Return that share of the survivors, rounded down. In binary, 0.29 × 100 is just under 29."""
    return namespace(survivors, share).floor(survivors * share * (1 + 1e-14)).astype(np.int32)


@dataclass(frozen=True, repr=False)
class ProgressiveInterval(Plan):
    """At each of `times`, count the failures since the last, and withdraw a share of the survivors.

    The number withdrawn is rounded down. The last of the `shares` is 1.

    Examples:
        >>> plan = jc.plans.ProgressiveInterval(5, times=[2, 4], shares=[0, 1])
        >>> plan.apply(jc.Sample([1, 2, 3, 5, 8])).to_frame()
           lower  upper  count group
        0    0.0    2.0      2     A
        1    2.0    4.0      1     A
        2    4.0    inf      2     A
    """

    times: Sequence[float]
    shares: Sequence[float]
    kind = "progressive-interval"

    def _checked(self, name: str, value: Any) -> Any:
        if name not in ("times", "shares"):
            return super()._checked(name, value)
        values = np.atleast_1d(as_floats(name, value))
        if values.ndim > 1 or not values.size or not np.isfinite(values).all():
            raise DataError(f"{name} must list one finite number for each inspection")
        if name == "times" and (np.diff(values) <= 0).any():
            raise DataError("times must increase from each inspection to the next")
        if name == "times" and not values.all():
            raise DataError("times must not include 0: list the inspections after the start")
        if name == "shares" and len(values) != len(self.times):
            raise DataError(f"there are {len(self.times)} times, but {len(values)} shares")
        if name == "shares" and (values.min() < 0 or values.max() > 1 or values[-1] != 1):
            raise DataError("shares must be from 0 to 1, and the last, which ends the test, 1")
        return tuple(values.tolist())

    @property
    def lower_ends(self) -> Array:
        """Where each inspection's interval begins. The first is open, as a `Sample` writes that."""
        return np.array([0.0 if self.times[0] > 0 else -np.inf, *self.times[:-1]])

    def deadline(self, failures: Numbers) -> Numbers:
        return self.times[-1]

    def _exits(self, lifetimes: Array, group: Array, rng: np.random.Generator) -> Exits:
        time, upper = np.full((2, len(lifetimes)), np.inf)
        alive = rng.permutation(len(lifetimes))
        for lower, now, share in zip(self.lower_ends, self.times, self.shares, strict=True):
            found, alive = alive[lifetimes[alive] <= now], alive[lifetimes[alive] > now]
            time[found], upper[found] = lower, now
            leaving, alive = np.split(alive, [share_of(np.int64(len(alive)), share)])
            time[leaving] = now
        return Exits(time, upper)

    def _departure(self, seen: Seen) -> str | None:
        times = np.array(self.times)
        at: Array = np.where(seen.failed > 0, seen.upper, seen.time)
        index: Array = np.searchsorted((times[1:] + times[:-1]) / 2, at)
        if (stray := ~np.isclose(at, times[index], rtol=1e-9, atol=0)).any():
            return f"it has no inspection at time {at[first(stray)]:g}"
        lower = np.where((index == 0) & np.isin(seen.time, (0, -np.inf)), -np.inf, seen.time)
        begins = np.append(-np.inf, times)[index]
        if (stray := (seen.failed > 0) & ~np.isclose(lower, begins, rtol=1e-9, atol=0)).any():
            i = first(stray)
            return f"it cannot find that a unit failed between {seen.time[i]:g} and {at[i]:g}"
        failed, removed = (np.bincount(index, c, len(times)) for c in (seen.failed, seen.removed))
        survivors = self.total - np.cumsum(failed + removed) + removed
        expected = share_of(survivors, np.array(self.shares))
        if (differs := expected != removed).any():
            i = first(differs)
            return f"it withdraws {expected[i]} at time {times[i]:g}, the sample {removed[i]:.0f}"
        return None
