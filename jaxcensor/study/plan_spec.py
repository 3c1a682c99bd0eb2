"""Reading the plans of a spec."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxcensor import plans
from jaxcensor.errors import DataError
from jaxcensor.numerics.compiling import forget
from jaxcensor.numerics.identity import fields_of
from jaxcensor.plans import Plan
from jaxcensor.study import limits
from jaxcensor.study.keys import listed, named, numbers, table, truths_of, under

_EXTRAS = "kind", "grid", "covariates", "masking", "truths"


class Arrangement(NamedTuple):
    """A plan with its stress levels, and the truths that it is run under."""

    plan: Plan
    levels: Mapping[str, Any] | None
    truths: list[str]
    masking: float

    @property
    def extras(self) -> dict[str, Any]:
        """What a folder records beside the plan's own numbers."""
        others = fields_of(self, but=("plan", "levels", "truths"))
        return {"covariates": self.levels} | others | {"masking": self.masking or None}


def users_rules(plan: Plan) -> set[type[Plan]]:
    """Return the classes in a plan that the user wrote."""
    return {type(test) for test in (plan, *plan.independent_tests)} - set(plans.KINDS.values())


def forget_rules(classes: set[type[Plan]]) -> None:
    """Have these plans compiled anew, since a global that their rules read may have changed."""
    forget(lambda static: isinstance(static, type) and static in classes)


def read_plans(
    entries: Iterable[tuple[str, Any]], truths: list[str], masking: float, folder: Path | None
) -> dict[str, Arrangement]:
    """Return the plans by the names of their cells, expanding any grid."""
    found: dict[str, Arrangement] = {}
    size = 0
    for name, entry in entries:
        with under(f"plans.{name}"):
            keys = table({"kind": entry} if isinstance(entry, Plan | str) else entry)
            only = truths_of(keys, truths)
            for suffix, plan in _grid(keys, len(found), folder):
                limits.PLAN_NUMBERS.check(size := size + _numbers_in(plan))
                if (label := name + suffix) in found:
                    raise DataError(f"there are two cells named {label!r}")
                found[label] = Arrangement(
                    plan, keys.get("covariates"), only, keys.get("masking", masking)
                )
    return found


def _numbers_in(plan: Plan) -> int:
    fields = (x for test in plan.independent_tests for x in vars(test).values())
    return sum(len(x) if isinstance(x, tuple | list) else 1 for x in fields)


def _grid(keys: dict[str, Any], earlier: int, folder: Path | None) -> Iterator[tuple[str, Plan]]:
    kind = named(keys.get("kind"), folder)
    kinds = [kind] if _is_class(kind) else plans.KINDS.values()
    every = sorted({field.name for each in kinds for field in dataclasses.fields(each)})
    given = {k: v for k, v in table(keys, (*_EXTRAS, *every), ["kind"]).items() if k in every}
    with under("grid"):
        grid = {k: listed(k, v) for k, v in table(keys.get("grid", {}), every).items()}
        if both := grid.keys() & given.keys():
            raise DataError(f"{min(both)} is given both here and outside the grid")
        for key in (key for key, values in grid.items() if not values):
            raise DataError(f"{key} must list at least one value")
        limits.CELLS.check(earlier + math.prod(map(len, grid.values())))
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        suffix = "".join(f" {key}={value}" for key, value in point.items())
        yield suffix, _made(kind, given | point, folder)


def _is_class(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Plan)


def _made(kind: Any, given: dict[str, Any], folder: Path | None) -> Plan:
    if isinstance(kind, Plan):
        if given:
            raise DataError(f"{kind!r} has its numbers; name its class to give {min(given)}")
        return kind
    if _is_class(kind):
        fields = [field for field in dataclasses.fields(kind) if field.init]
        needed = [f.name for f in fields if f.default is f.default_factory]  # both are MISSING
        return kind(**table(given, [field.name for field in fields], needed))
    if not isinstance(kind, str):
        raise DataError(f"kind must name a plan, or a subclass of jc.plans.Plan, not {kind!r}")
    if isinstance(given.get("plans"), list):
        parts = [
            table(p, None, ["kind"]) if isinstance(p, Mapping) else {"kind": p}
            for p in given["plans"]
        ]
        given["plans"] = [_made(named(p.pop("kind"), folder), p, folder) for p in parts]
    for key, value in given.items():
        if isinstance(value, list) and key != "plans":
            numbers(key, value)
    return plans.make(kind, **given)
