"""The one rule behind the complete, Type-I, Type-II, hybrid, progressive and adaptive plans."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.numerics.precision import Array, namespace
from jaxcensor.plans.base import Plan
from jaxcensor.plans.rules import EVERYONE, NEVER, Failure, where


class Rule(NamedTuple):
    """Stop at max(X[least], min(max(X[failures], earliest), latest)); X[i] is failure i's time.

    Until then `removals[i]` are withdrawn at each failure before number `failures`, but none
    after `pause`. It holds that least ≤ failures and earliest ≤ latest.
    """

    failures: Any
    removals: Any = None
    least: Any = 0
    earliest: Any = -math.inf
    latest: Any = NEVER
    pause: Any = NEVER

    @property
    def interim(self) -> tuple[int, ...]:
        """The removals before failure number `failures`."""
        return () if self.removals is None else tuple(self.removals[: self.failures - 1])


class Unified(Plan):
    """A plan that is a case of `Rule`. A subclass only says which of its numbers is which."""

    def _rule(self) -> Rule:
        raise NotImplementedError

    def withdrawals(self, failure: Failure) -> Array:
        rule, number, time = self._rule(), failure.number, failure.time
        # At a deadline itself the test goes on, so that it sees every failure tied there.
        done = (number >= rule.failures) & ((time > rule.earliest) | (rule.earliest == -math.inf))
        overdue = (number >= rule.least) & (time > rule.latest)
        planned = 0
        if rule.removals is not None:
            early = number < rule.failures
            planned = namespace(rule, number).asarray(rule.removals)[early * (number - 1)]
            planned *= early & (time <= rule.pause)
        return where(done | overdue, EVERYONE, planned)

    def deadline(self, failures: Any) -> Array:
        rule = self._rule()
        waiting = (failures >= rule.failures) & (rule.earliest > -math.inf)
        return where(failures < rule.least, NEVER, where(waiting, rule.earliest, rule.latest))[()]

    @property
    def most_failures(self) -> int:
        rule = self._rule()
        return self.total - sum(rule.interim) if rule.earliest > -math.inf else rule.failures

    @property
    def interim_withdrawals(self) -> Sequence[int]:
        return [i for i, count in enumerate(self._rule().interim) if count]


def rule_of(plan: Plan) -> Rule | None:
    """Return the rule that a plan follows, or None if it has, or a subclass gave it, another."""
    kind = type(plan)
    follows = kind.withdrawals is Unified.withdrawals and kind.deadline is Unified.deadline
    return plan._rule() if follows and isinstance(plan, Unified) else None


class _AnyCase(Unified):
    """The rule with all its numbers as data."""

    rule: Rule
    size: int  # traced in a kernel, as are the rule's numbers

    def _rule(self) -> Rule:
        return self.rule

    @property
    def set_size(self) -> int:
        return self.size


def for_kernels(plan: Plan, length: int) -> tuple[type[Plan], dict[str, Any]]:
    """Return a plan as a kind and its numbers. The cases of `Rule` share one compilation."""
    if (rule := rule_of(plan)) is None:
        return type(plan), plan.numbers(length)
    removals = None
    if rule.removals is not None:
        removals = np.pad(rule.removals, (0, length - len(rule.removals)))
    arrays = Rule(*map(np.asarray, rule._replace(removals=0)))._replace(removals=removals)
    return _AnyCase, {"n": np.array(plan.sizes), "rule": arrays, "size": np.asarray(plan.set_size)}
