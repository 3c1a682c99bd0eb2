"""A law that begins at an unknown time."""

import dataclasses
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp

from jaxcensor.algebra.building import Term
from jaxcensor.algebra.formula import Formula
from jaxcensor.errors import DataError
from jaxcensor.families.base import Family, SupportEnd
from jaxcensor.families.catalogue import BUILT_IN, get, register
from jaxcensor.families.definition import Base, End
from jaxcensor.families.domains import REAL, Dimension, Domain
from jaxcensor.families.formulas import Formulas
from jaxcensor.families.structure import Frees, Guess, Structure
from jaxcensor.numerics.precision import Array


@dataclasses.dataclass(frozen=True)
class Threshold(Structure):
    base: Family
    name = "threshold"
    varies_its_start = True

    def __post_init__(self) -> None:
        if self.base.has_atoms:
            raise DataError(
                f"{self.base.name} gives single times a chance of their own, and a threshold would "
                "move those off the recorded times: put the threshold inside, on its base"
            )

    def bases(self) -> tuple[Base, ...]:
        return (Base(self.base.definition, shift="threshold"),)

    def own_parameters(self) -> dict[str, Domain]:
        return {"threshold": REAL}

    def formulas(self) -> dict[str, Formula]:
        return {"cdf": Term("G").formula()}

    def ends(self) -> tuple[End, End]:
        return "threshold" if self.base.support == "positive" else -math.inf, math.inf

    def dimensions(self, formulas: Formulas) -> Mapping[str, Dimension] | None:
        inherited = super().dimensions(formulas)
        return inherited and {**inherited, "threshold": Dimension(proportional=True)}

    def support_ends(self) -> list[SupportEnd]:
        return [SupportEnd("threshold", 1)] if self.base.support == "positive" else []

    def nonregular(self) -> set[str]:
        return {"threshold"}

    def start(self, guess: Guess) -> Frees:
        value = {"threshold": jnp.zeros(()), **guess.fixed, **guess.support_ends()}["threshold"]
        shift, least = guess.by_row(value), self.base.formulas.axis.low

        def shifted(time: Array) -> Array:
            return jnp.where(time > -jnp.inf, jnp.maximum(time - shift, least), time)

        time, upper = jax.tree.map(shifted, (guess.time, guess.upper))
        return guess.start_of(self.parts[0], time=time, upper=upper) | {"threshold": value}


@register
def threshold(base: Family | str) -> Family:
    """Return the base's law of t - `threshold`, which is a further parameter and any real number.

    Examples:
        >>> fit = jc.fit(jc.families.threshold("exponential"), jc.Sample([3.0, 4.0, 8.0]))
        >>> print(fit.status.name, fit.params["threshold"].round(9), fit.params["mean"].round(9))
        BOUNDARY 3.0 2.0
    """
    base = get(base)
    named = BUILT_IN.get(f"threshold-{base.name}") if base.is_built_in else None
    return named or Threshold(base).family()
