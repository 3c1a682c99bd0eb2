"""A family of its own for each group."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxcensor.algebra.building import Term, in_pieces
from jaxcensor.algebra.formula import Formula
from jaxcensor.data.columns import label, label_order
from jaxcensor.errors import DataError
from jaxcensor.families.base import Family, SupportEnd
from jaxcensor.families.catalogue import components_of, register
from jaxcensor.families.definition import GROUP, Definition
from jaxcensor.families.domains import REAL, Domain
from jaxcensor.families.structure import Frees, Guess, Structure


@dataclasses.dataclass(frozen=True)
class ByGroup(Structure):
    components: Mapping[str, Family]
    name = "by_group"

    def check_label(self, label: Any) -> None:
        """A group's label is the data's, and may be any text."""

    def own_parameters(self) -> dict[str, Domain]:
        return {GROUP: REAL}

    def formulas(self) -> dict[str, Formula]:
        survivals = [1 - Term(base.symbol) for base in self.bases()]
        ends = [group + 0.5 for group in range(len(survivals) - 1)]
        return {"survival": in_pieces(Term(GROUP), ends, survivals).formula()}

    def definition(self) -> Definition:
        return dataclasses.replace(super().definition(), own_groups=tuple(self.components))

    def group_of(self) -> dict[str, int]:
        return {x.names[n]: g for g, x in enumerate(self.parts) for n in x.family.parameters}

    def support_ends(self) -> list[SupportEnd]:
        return [end._replace(group=g) for g, x in enumerate(self.parts) for end in x.support_ends]

    def start(self, guess: Guess) -> Frees:
        found: Frees = {}
        for group, part in enumerate(self.parts):
            own = guess.group == group
            found |= guess.start_of(part, failed=guess.failed * own, removed=guess.removed * own)
        return found


@register
def by_group(components: Mapping[Any, Family | str]) -> Family:
    """Return the law in which each group has its own family, with parameters such as `A.shape`.

    The groups are in sorted order, as a sample's are, and a plan's sizes follow that order.

    Args:
        components: Each group's label and family, as in {"A": "weibull", "B": "lognormal"}.

    Examples:
        >>> family = jc.families.by_group({"A": "exponential", "B": "rayleigh"})
        >>> fit = jc.fit(family, jc.Sample([1, 3, 2, 2.0], group=["A", "A", "B", "B"]))
        >>> print(fit.params["A.mean"].round(6), fit.params["B.scale"].round(6))
        2.0 1.414214
    """
    given = components_of("by_group", components, "A", "B")
    named = {label(name): family for name, family in given.items()}
    if "" in named or len(named) < len(given):
        raise DataError(f"each group needs a label of its own, but they are {list(given)}")
    return ByGroup({name: named[name] for name in sorted(named, key=label_order)}).family()
