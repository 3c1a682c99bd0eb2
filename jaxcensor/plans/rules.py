"""The one mechanism behind every plan.

A test moves from failure to failure. A plan answers two questions: how many survivors to
withdraw at this failure, and when to stop if no other failure comes first. Simulating,
censoring given lifetimes and checking a sample all ask those and nothing else.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from jaxcensor.numerics.precision import Array, Numbers, namespace

EVERYONE = math.inf
NEVER = math.inf


class Failure(NamedTuple):
    """What a plan knows when a unit fails. The entries may be arrays."""

    number: Array  # from 1, over all groups
    time: Array
    withdrawn: Array  # at earlier failures
    binomial: Callable[[Any, Any], Any]  # one draw, given trials and chance


def where(condition: Numbers, chosen: Numbers, other: Numbers) -> Array:
    """Choose elementwise, so that one rule serves plain, NumPy and traced numbers."""
    return namespace(condition, chosen, other).where(condition, chosen, other)


class Rules:
    """The defaults describe a test that runs until every unit has failed."""

    def withdrawals(self, failure: Failure) -> Numbers:
        """Return how many survivors leave at `failure`. `EVERYONE` ends the test."""
        return 0

    def deadline(self, failures: Numbers) -> Numbers:
        """Return when the test stops, should `failures` be all that it has seen by then."""
        return NEVER

    def withdrawals_by_group(self, failure: Failure, has_failed: Array) -> Array:
        """Return how `withdrawals` divide among the groups, unless the plan pools them.

        `has_failed` says whether each group, on the leading axis, is the one that failed.
        """
        raise NotImplementedError

    @property
    def pools_groups(self) -> bool:
        """Whether withdrawals are drawn at random from the survivors of all groups."""
        return True

    @property
    def set_size(self) -> int:
        """How many units are tested as one set: all leave when the first of them fails."""
        return 1

    @property
    def most_failures(self) -> int:
        """A bound on the number of failures. Like the two below, it only saves work."""
        return self.total

    @property
    def interim_withdrawals(self) -> Sequence[int]:
        """The failures, from 0, at which some but not all survivors may be withdrawn."""
        return range(self.most_failures - 1)

    @property
    def may_leave_survivors(self) -> bool:
        """Whether any unit can be alive when the test ends."""
        return True

    @property
    def sizes(self) -> tuple[int, ...]:
        raise NotImplementedError

    @property
    def total(self) -> int:
        raise NotImplementedError

    def numbers(self, length: int | None = None) -> dict[str, Array]:
        """Return the plan's numbers as arrays, with sequences padded to `length`."""
        raise NotImplementedError

    @classmethod
    def with_numbers(cls, numbers: dict[str, Any]) -> Self:
        """Return these rules over arrays, so that plans of a kind share one compilation."""
        rules = object.__new__(cls)
        vars(rules).update(numbers)
        return rules
