"""Independent competing risks: the first of several lifetimes, with the cause that ended it."""

import dataclasses
import functools
import operator
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxcensor.algebra.building import Term
from jaxcensor.algebra.formula import Formula
from jaxcensor.errors import DataError
from jaxcensor.families.base import Family, SupportEnd
from jaxcensor.families.definition import Base, Definition
from jaxcensor.families.structure import Frees, Guess, Structure
from jaxcensor.numerics.precision import Array


@dataclasses.dataclass(frozen=True)
class Causes(Structure):
    components: Mapping[str, Family]
    common: tuple[str, ...]  # the parameters that are the same for all causes
    name = "causes"

    def __post_init__(self) -> None:
        for name in self.common:
            having = {x: part for x, part in self.components.items() if name in part.parameters}
            if len(having) == 1:
                raise DataError(
                    f"{name} cannot be common: only the family of {next(iter(having))} has it"
                )
            if any(family.is_multimodal for family in having.values()):
                raise DataError(f"{name} belongs to a mixture, so it cannot be common to causes")

    @property
    def causes(self) -> tuple[str, ...]:
        return tuple(self.components)

    def check_label(self, label: Any) -> None:
        """A cause's label is the data's, and may be any text."""

    def bases(self) -> tuple[Base, ...]:
        return tuple(dataclasses.replace(x, unprefixed=self.common) for x in super().bases())

    def formulas(self) -> dict[str, Formula]:
        survivals = (1 - Term(base.symbol) for base in self.bases())
        return {"survival": functools.reduce(operator.mul, survivals).formula()}

    def definition(self) -> Definition:
        defective = all(family.definition.defective for family in self.components.values())
        return dataclasses.replace(super().definition(), defective=defective)

    def support_ends(self) -> list[SupportEnd]:
        return [end._replace(cause=k) for k, x in enumerate(self.parts) for end in x.support_ends]

    def start(self, guess: Guess) -> Frees:
        """Return each cause's start, with the others' failures as censored times."""

        def start_of(k: int, held: Mapping[str, Array]) -> Frees:
            failed = guess.failures_from(k)
            counts = {"failed": failed, "removed": guess.removed + guess.failed - failed}
            times = {"time": guess.typical_time, "upper": None}
            return guess.start_of(self.parts[k], held, **counts, **times)

        found = [start_of(k, {}) for k in range(len(self.parts))]
        domains = {name: x.arguments[n] for x, names in self.parts for n, name in names.items()}
        common = {
            name: domains[name].constrain(
                jnp.nanmean(jnp.stack([frees[name] for frees in found if name in frees]), 0)
            )
            for name in self.common
            if name not in guess.fixed
        }
        common |= {name: x for name, x in guess.support_ends().items() if name in common}
        found = [start_of(k, common) for k in range(len(self.parts))] if common else found
        return {name: free for frees in found for name, free in frees.items()}
