"""The censoring plans."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxcensor.errors import DataError, real_number, whole_number
from jaxcensor.numerics.precision import Array
from jaxcensor.plans.base import Plan
from jaxcensor.plans.rules import EVERYONE, NEVER, Failure, where


class _Undisturbed(Plan):
    """A plan that withdraws no unit before the test ends."""

    @property
    def interim_withdrawals(self) -> Sequence[int]:
        return ()


@dataclass(frozen=True, repr=False)
class Complete(_Undisturbed):
    """Run until every unit has failed."""

    kind = "complete"

    @property
    def may_leave_survivors(self) -> bool:
        return False


@dataclass(frozen=True, repr=False)
class TypeI(_Undisturbed):
    """Stop at `time`."""

    time: float
    kind = "type-1"

    def deadline(self, failures: Array) -> Array:
        return self.time


@dataclass(frozen=True, repr=False)
class TypeII(_Undisturbed):
    """Stop at failure number `failures`."""

    failures: int
    kind = "type-2"

    def withdrawals(self, failure: Failure) -> Array:
        return where(failure.number >= self.failures, EVERYONE, 0)

    @property
    def most_failures(self) -> int:
        return self.failures


@dataclass(frozen=True, repr=False)
class HybridI(_Undisturbed):
    """Stop at failure number `failures` or at `time`, whichever is earlier."""

    failures: int
    time: float
    kind = "hybrid-1"

    def withdrawals(self, failure: Failure) -> Array:
        return where(failure.number >= self.failures, EVERYONE, 0)

    def deadline(self, failures: Array) -> Array:
        return self.time

    @property
    def most_failures(self) -> int:
        return self.failures


@dataclass(frozen=True, repr=False)
class HybridII(_Undisturbed):
    """Stop at failure number `failures` or at `time`, whichever is later."""

    failures: int
    time: float
    kind = "hybrid-2"

    def withdrawals(self, failure: Failure) -> Array:
        return where((failure.number >= self.failures) & (failure.time > self.time), EVERYONE, 0)

    def deadline(self, failures: Array) -> Array:
        return where(failures >= self.failures, self.time, NEVER)


@dataclass(frozen=True, repr=False)
class _Scheduled(Plan):
    """A plan that withdraws `removals[i]` survivors at failure i."""

    removals: Sequence[int] | str

    def withdrawals(self, failure: Failure) -> Array:
        return self.removals[failure.number - 1]

    @property
    def most_failures(self) -> int:
        return len(self.removals)

    @property
    def interim_withdrawals(self) -> Sequence[int]:
        return [i for i, count in enumerate(self.removals[:-1]) if count]


@dataclass(frozen=True, repr=False)
class Progressive(_Scheduled):
    """Withdraw `removals[i]` survivors, chosen at random from all groups, at failure i.

    Examples:
        >>> jc.plans.Progressive(n=(6, 4), removals=[0, 0, 0, 6])
        Progressive(n=(6, 4), removals='0*3, 6')
    """

    kind = "progressive"

    @property
    def may_leave_survivors(self) -> bool:
        return bool(self.removals[-1])


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(_Scheduled):
    """Progressive until `time`; after it, withdraw none until the last failure."""

    time: float
    kind = "adaptive-progressive"

    def withdrawals(self, failure: Failure) -> Array:
        removals: Array = self.removals
        last = failure.number >= self.total - removals.sum()
        on_schedule = where(failure.time <= self.time, super().withdrawals(failure), 0)
        return where(last, EVERYONE, on_schedule)


@dataclass(frozen=True, repr=False)
class ProgressiveHybridI(_Scheduled):
    """Progressive, cut off at `time`."""

    time: float
    kind = "progressive-hybrid-1"

    def deadline(self, failures: Array) -> Array:
        return self.time


@dataclass(frozen=True, repr=False)
class ProgressiveFirstFailure(_Scheduled):
    """Test sets of `size` units, each until its first failure. `n` and `removals` count sets."""

    size: int
    kind = "progressive-first-failure"

    def _checked(self, name: str, value: Any) -> Any:
        return whole_number(name, value, 1) if name == "size" else super()._checked(name, value)

    @property
    def set_size(self) -> int:
        return self.size


@dataclass(frozen=True, repr=False)
class BinomialRemovals(Plan):
    """Withdraw each unit still to be withdrawn with chance `p`; the rest at the last failure."""

    failures: int
    p: float
    kind = "binomial-removals"

    def _checked(self, name: str, value: Any) -> Any:
        if name == "p" and not 0 <= real_number(name, value) <= 1:
            raise DataError(f"p must be from 0 to 1, not {value}")
        return float(value) if name == "p" else super()._checked(name, value)

    def withdrawals(self, failure: Failure) -> Array:
        drawn = failure.binomial(self.total - self.failures - failure.withdrawn, self.p)
        return where(failure.number >= self.failures, EVERYONE, drawn)

    @property
    def most_failures(self) -> int:
        return self.failures
