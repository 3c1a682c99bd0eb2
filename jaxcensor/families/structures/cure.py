"""The mixture cure model (Berkson and Gage, 1952)."""

import dataclasses

import jax.numpy as jnp

from jaxcensor.families.base import Family
from jaxcensor.families.catalogue import get, register
from jaxcensor.families.domains import SHARE, Domain
from jaxcensor.families.structure import Frees, Guess, Structure, choices

# The log of the number of survivors who will yet fail, for each failure that was seen.
_LOG_YET_TO_FAIL = choices([-2.0, 0.0, 2.5], -4, 4)


@dataclasses.dataclass(frozen=True)
class Cure(Structure):
    base: Family
    name = "cure"
    varies_its_start = True
    survival = "cured + (1 - cured) * (1 - G)"
    defective = True

    def own_parameters(self) -> dict[str, Domain]:
        return {"cured": SHARE}

    def never_failing(self) -> set[str]:
        return {"cured"}

    def start(self, guess: Guess) -> Frees:
        failures, survivors = guess.by_group(guess.failed), guess.by_group(guess.removed)
        odds = jnp.exp(guess.pick(_LOG_YET_TO_FAIL))
        uncured = jnp.minimum(odds * failures / jnp.maximum(survivors, 1), odds / (1 + odds))
        cured = (survivors * (1 - uncured) + 0.5) / (failures + survivors + 1)
        found = guess.start_of(self.parts[0], removed=guess.removed * guess.by_row(uncured))
        return found | {"cured": SHARE.unconstrain(guess.fixed.get("cured", cured))}


@register
def cure(base: Family | str) -> Family:
    """Return the law in which the share `cured` never fails, and the rest follow the base."""
    return Cure(get(base)).family()
