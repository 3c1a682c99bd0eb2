"""The plans that move from failure to failure. X[i] is the time of failure i."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, real_number, whole_number
from jaxcensor.numerics.precision import Array, namespace
from jaxcensor.plans.base import Plan
from jaxcensor.plans.notation import parse_removals
from jaxcensor.plans.rules import EVERYONE, Failure, where
from jaxcensor.plans.unified import Rule, Unified


class _WithLeast(Unified):
    """A plan that waits for `least` failures, whatever the time."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (rule := self._rule()).least > rule.failures:
            raise DataError(f"least is {rule.least}, more than the plan's {rule.failures} failures")

    def _checked(self, name: str, value: Any) -> Any:
        return whole_number(name, value) if name == "least" else super()._checked(name, value)


class _WithLimit(Unified):
    """A plan with a second time, `limit`, which follows `time` and may be infinite."""

    time: float

    def _checked(self, name: str, value: Any) -> Any:
        if name != "limit":
            return super()._checked(name, value)
        endless = isinstance(value, float) and value == math.inf
        if (limit := math.inf if endless else real_number(name, value)) < self.time:
            raise DataError(f"limit is {limit:g}, but must not come before time = {self.time:g}")
        return limit


@dataclass(frozen=True, repr=False)
class Complete(Unified):
    """Run until every unit has failed."""

    kind = "complete"

    def _rule(self) -> Rule:
        return Rule(self.total)

    @property
    def may_leave_survivors(self) -> bool:
        return False


@dataclass(frozen=True, repr=False)
class TypeI(Unified):
    """Stop at `time`."""

    time: float
    kind = "type-1"

    def _rule(self) -> Rule:
        return Rule(self.total, latest=self.time)


@dataclass(frozen=True, repr=False)
class TypeII(Unified):
    """Stop at failure number `failures`."""

    failures: int
    kind = "type-2"

    def _rule(self) -> Rule:
        return Rule(self.failures)


@dataclass(frozen=True, repr=False)
class HybridI(Unified):
    """Stop at failure number `failures` or at `time`, whichever is earlier."""

    failures: int
    time: float
    kind = "hybrid-1"

    def _rule(self) -> Rule:
        return Rule(self.failures, latest=self.time)


@dataclass(frozen=True, repr=False)
class HybridII(Unified):
    """Stop at failure number `failures` or at `time`, whichever is later."""

    failures: int
    time: float
    kind = "hybrid-2"

    def _rule(self) -> Rule:
        return Rule(self.failures, earliest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedHybridI(_WithLeast):
    """Stop at max(X[least], min(X[failures], time)): `HybridI` with at least `least` failures."""

    least: int
    failures: int
    time: float
    kind = "generalized-hybrid-1"

    def _rule(self) -> Rule:
        return Rule(self.failures, least=self.least, latest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedHybridII(_WithLimit):
    """Stop at min(max(X[failures], time), limit): `HybridII`, cut off at `limit`."""

    failures: int
    time: float
    limit: float
    kind = "generalized-hybrid-2"

    def _rule(self) -> Rule:
        return Rule(self.failures, earliest=self.time, latest=self.limit)


@dataclass(frozen=True, repr=False)
class UnifiedHybrid(_WithLeast, _WithLimit):
    """Stop at max(X[least], min(max(X[failures], time), limit))."""

    least: int
    failures: int
    time: float
    limit: float
    kind = "unified-hybrid"

    def _rule(self) -> Rule:
        return Rule(self.failures, least=self.least, earliest=self.time, latest=self.limit)


@dataclass(frozen=True, repr=False)
class _Scheduled(Unified):
    """A plan that withdraws `removals[i]` survivors at failure i."""

    removals: Sequence[int] | str

    def numbers(self, length: int | None = None) -> dict[str, Array]:
        # Padding hides the length of the removals, so it goes along as a number of its own.
        return super().numbers(length) | {"_length": np.asarray(len(self.removals))}

    def _rule(self) -> Rule:
        return Rule(getattr(self, "_length", len(self.removals)), self.removals)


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

    def _rule(self) -> Rule:
        return super()._rule()._replace(pause=self.time)


@dataclass(frozen=True, repr=False)
class ImprovedAdaptiveProgressive(_Scheduled, _WithLimit):
    """`AdaptiveProgressive`, cut off at `limit`."""

    time: float
    limit: float
    kind = "improved-adaptive-progressive"

    def _rule(self) -> Rule:
        return super()._rule()._replace(pause=self.time, latest=self.limit)


@dataclass(frozen=True, repr=False)
class ProgressiveHybridI(_Scheduled):
    """Progressive, cut off at `time`."""

    time: float
    kind = "progressive-hybrid-1"

    def _rule(self) -> Rule:
        return super()._rule()._replace(latest=self.time)


@dataclass(frozen=True, repr=False)
class ProgressiveHybridII(_Scheduled):
    """Progressive, but the last of the `removals` stay on test at least until `time`."""

    time: float
    kind = "progressive-hybrid-2"

    def _rule(self) -> Rule:
        return super()._rule()._replace(earliest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedProgressiveHybridI(_Scheduled, _WithLeast):
    """`ProgressiveHybridI` with at least `least` failures.

    Examples:
        >>> plan = jc.plans.GeneralizedProgressiveHybridI(6, [0, 0, 0, 2], least=2, time=1.5)
        >>> print(plan.apply(jc.Sample([1, 2, 3, 4, 5, 6])).removed)
        [0 4]
    """

    least: int
    time: float
    kind = "generalized-progressive-hybrid-1"

    def _rule(self) -> Rule:
        return super()._rule()._replace(least=self.least, latest=self.time)


@dataclass(frozen=True, repr=False)
class GeneralizedProgressiveHybridII(_Scheduled, _WithLimit):
    """`ProgressiveHybridII`, cut off at `limit`."""

    time: float
    limit: float
    kind = "generalized-progressive-hybrid-2"

    def _rule(self) -> Rule:
        return super()._rule()._replace(earliest=self.time, latest=self.limit)


@dataclass(frozen=True, repr=False)
class ProgressiveFirstFailure(_Scheduled):
    """Test sets of `size` units, each until its first failure. `n` and `removals` count sets.

    A sample's rows count units: a failure at which R other sets are withdrawn has
    `removed` = `size` · (R + 1) - 1.
    """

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


@dataclass(frozen=True, repr=False)
class BalancedJointProgressive(Plan):
    """Two groups that shrink in step, until failure number `failures`.

    At each failure before that, `removals[i]` are withdrawn from the group that failed, and one
    more than that from the other.
    """

    failures: int
    removals: Sequence[int] | str
    kind = "balanced-joint-progressive"

    def _checked(self, name: str, value: Any) -> Any:
        if name != "removals":
            return super()._checked(name, value)
        if len(self.sizes) != 2:
            raise DataError(f"n must be the sizes of two groups, as in (20, 20), not {self.n}")
        removals = () if hasattr(value, "__len__") and not len(value) else parse_removals(value)
        if len(removals) != self.failures - 1:
            raise DataError(
                f"removals needs {self.failures - 1} numbers, one for each failure but the last, "
                f"not {len(removals)}"
            )
        if (needed := sum(removals) + self.failures) > min(self.sizes):
            raise DataError(f"these failures and removals need {needed} units in each group of n")
        return removals

    def numbers(self, length: int | None = None) -> dict[str, Array]:
        spare = (length or self.failures) - len(self.removals)
        return super().numbers() | {"removals": np.array([*self.removals, *[0] * spare])}

    def _planned(self, failure: Failure) -> Array:
        removals: Any = self.removals
        if isinstance(removals, tuple):
            removals = namespace(failure.number).asarray([*removals, 0])
        return where(failure.number >= self.failures, EVERYONE, removals[failure.number - 1])

    def withdrawals(self, failure: Failure) -> Array:
        return 2 * self._planned(failure) + 1

    def withdrawals_by_group(self, failure: Failure, has_failed: Array) -> Array:
        return self._planned(failure) + ~has_failed

    @property
    def pools_groups(self) -> bool:
        return False

    @property
    def most_failures(self) -> int:
        return self.failures
