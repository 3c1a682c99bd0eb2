"""Several tests, run independently of each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array, Numbers
from jaxcensor.plans.base import Plan, as_plan
from jaxcensor.plans.rules import Failure

_NO_COMMON_RULE = "separate tests have no rule in common: ask each of `plans`"


@dataclass(frozen=True, repr=False)
class Separate(Plan):
    """Each group, or stress level, runs its own plan. `n` lists the sizes of all of them.

    Examples:
        >>> plan = jc.plans.Separate([jc.plans.TypeII(10, 4), jc.plans.TypeII(12, 9)])
        >>> sample = jc.simulate("exponential", {"mean": [1, 2]}, plan)
        >>> print(plan.n, sample.by_group(sample.failed))
        (10, 12) [4 9]
    """

    n: int | Sequence[int] = field(init=False)
    plans: Sequence[Plan]
    kind = "separate"

    def __post_init__(self) -> None:
        if not isinstance(self.plans, list | tuple) or not self.plans:
            raise DataError("Separate takes a list of plans, one for each group")
        plans = tuple(test for plan in self.plans for test in as_plan(plan).independent_tests)
        sizes = [size for plan in plans for size in plan.sizes]
        vars(self).update(n=self._checked("n", sizes), plans=plans)

    def __repr__(self) -> str:
        return f"Separate({list(self.plans)!r})"

    def as_table(self) -> dict[str, Any]:
        return {"kind": self.kind, "plans": [plan.as_table() for plan in self.plans]}

    def withdrawals(self, failure: Failure) -> Array:
        raise DataError(_NO_COMMON_RULE)

    def deadline(self, failures: Numbers) -> Numbers:
        raise DataError(_NO_COMMON_RULE)

    @property
    def independent_tests(self) -> tuple[Plan, ...]:
        return tuple(self.plans)

    @property
    def pools_groups(self) -> bool:
        return False

    @property
    def most_failures(self) -> int:
        return sum(plan.most_failures for plan in self.plans)
