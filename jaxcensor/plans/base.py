"""A plan: the sizes of a test, and the rules that say when units leave it alive."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from jaxcensor.errors import DataError, real_number, whole_number
from jaxcensor.numerics.precision import Array, float64
from jaxcensor.numerics.streams import Seed
from jaxcensor.plans.notation import format_removals, parse_removals
from jaxcensor.plans.rules import Rules
from jaxcensor.plans.units import Exits, run
from jaxcensor.plans.verify import Seen, departure


class LifeData(Protocol):
    """What plans ask of a `Sample`. A sample holds its plan, so plans do not import samples."""

    columns: Any
    groups: tuple[str, ...]

    def arms(self, covariates: Sequence[str]) -> tuple[Any, Array]: ...

    def _censored_by(self, plan: "Plan", seed: Seed) -> Self: ...


Data = TypeVar("Data", bound=LifeData)


@dataclasses.dataclass(frozen=True, repr=False)
class Plan(Rules):
    """How a life test is run. A subclass adds its numbers as fields, and overrides `Rules`.

    Attributes:
        n: The number on test, or one number for each group of a joint test.
    """

    n: int | Sequence[int]
    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = self._checked(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)

    def _checked(self, name: str, value: Any) -> Any:
        match name:
            case "n" if isinstance(value, list | tuple) or np.ndim(value):
                if not len(value):
                    raise DataError("n must be a size, or one size for each group")
                sizes = tuple(whole_number("n", size, 1, 2**62) for size in value)
                return sizes if len(sizes) > 1 else sizes[0]
            case "n":
                return whole_number("n", value, 1, 2**62)
            case "failures":
                if whole_number(name, value, 1) > self.total:
                    raise DataError(f"failures is {value}, but n puts only {self.total} on test")
                return int(value)
            case "time":
                return real_number(name, value)
            case "removals":
                removals = parse_removals(value)
                if (found := len(removals) + sum(removals)) != self.total:
                    raise DataError(
                        f"{len(removals)} failures and {sum(removals)} removals make {found}, "
                        f"but must add up to n = {self.total}"
                    )
                return removals
        return value

    @property
    def sizes(self) -> tuple[int, ...]:
        """The size of each group."""
        return (self.n,) if isinstance(self.n, int) else tuple(self.n)

    @property
    def total(self) -> int:
        """The size of all groups together."""
        return sum(self.sizes)

    @property
    def independent_tests(self) -> tuple["Plan", ...]:
        """The tests that make up this plan: itself alone, unless it is `Separate`."""
        return (self,)

    def as_table(self) -> dict[str, Any]:
        """Return the plan as a spec writes it, and as `make` takes it."""
        numbers = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"kind": self.kind, **numbers}

    def numbers(self, length: int | None = None) -> dict[str, Array]:
        arrays = {f.name: np.asarray(getattr(self, f.name)) for f in dataclasses.fields(self)}
        padded = {
            name: np.pad(array, (0, length - len(array)))
            for name, array in arrays.items()
            if length and array.ndim and name != "n"
        }
        return {**arrays, **padded, "n": np.array(self.sizes)}

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if "removals" in values:
            values["removals"] = format_removals(values["removals"])
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in values.items())})"

    @float64
    def apply(self, sample: Data, seed: Seed = 0) -> Data:
        """Return the sample that this plan would have seen, given every unit's lifetime.

        Examples:
            >>> jc.plans.TypeII(4, failures=2).apply(jc.Sample([5, 1, 3, 8])).to_frame()
               time  failed  removed group
            0   1.0       1        0     A
            1   3.0       1        2     A
        """
        if not hasattr(sample, "_censored_by"):
            raise DataError("apply takes a Sample of lifetimes, such as jc.Sample([5.0, 1.2, 3.4])")
        return sample._censored_by(self, seed)

    def _exits(self, lifetimes: Array, group: Array, rng: np.random.Generator) -> Exits:
        """Return what the test learns of units with these lifetimes."""
        return run(self.with_numbers(self.numbers()), lifetimes, group, rng)

    def _departure(self, seen: Seen) -> str | None:
        """Return how these rows depart from the plan, if they do."""
        return departure(self, seen)


def as_plan(plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise DataError(f"plan must be one of jc.plans, such as TypeII(20, 10), not {plan!r}")
    return plan
