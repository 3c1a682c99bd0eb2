"""A law with a share of failures at time 0: the zero-inflated lifetime of Aitchison (1955)."""

import dataclasses
import math

import jax.numpy as jnp

from jaxcensor.algebra.building import Term, apply
from jaxcensor.algebra.formula import Formula
from jaxcensor.errors import DataError
from jaxcensor.families.atoms import AT_ONCE, INSTANT, Atoms
from jaxcensor.families.base import Family
from jaxcensor.families.catalogue import get, register
from jaxcensor.families.definition import Definition, End
from jaxcensor.families.domains import SHARE, Domain, Value
from jaxcensor.families.life.base import Derived, Life, pytree
from jaxcensor.families.life.mean import mean
from jaxcensor.families.structure import Frees, Guess, Structure
from jaxcensor.numerics.precision import Array, namespace


@dataclasses.dataclass(frozen=True)
class AtZero(Atoms):
    description = f"lifetimes up to {AT_ONCE:g} are failures at time 0"
    is_at_zero = True

    def covers(self, time: Array) -> Array:
        return time == 0

    def intervals(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        xp = namespace(lower, upper)
        return xp.where(upper == 0, -math.inf, lower), self.age(upper)

    def age(self, time: Array) -> Array:
        return namespace(time).where(time == 0, INSTANT, time)

    def record(self, time: Array) -> Array:
        return namespace(time).where(time <= AT_ONCE, 0.0, time)

    def recorded(self, life: Life) -> Life:
        return _FromZero(life)


@pytree
class _FromZero(Derived):
    """Its density and hazard at time 0 are the chance of failing then."""

    def log_survival_at(self, time: Array) -> Array:
        return self.base.log_survival_at(AtZero().age(time))

    def precise_log_survival(self, t: Value) -> Array:
        return self.log_survival_at(t.value)

    log_survival = precise_log_survival

    def log_density(self, t: Value) -> Array:
        return jnp.where(t.value == 0, self.log_cdf(t), self.base.log_density(t))

    def hazard(self, t: Value) -> Array:
        return jnp.where(t.value == 0, jnp.exp(self.log_cdf(t)), self.base.hazard(t))

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        x = self.base.invert(log_hazard, near)
        at_once = jnp.abs(self.axis.constrain(x)) <= AT_ONCE
        return jnp.where(at_once, self.axis.unconstrain(jnp.zeros(())), x)

    def closed_mean(self) -> Array:
        return mean(self.base)


@dataclasses.dataclass(frozen=True)
class DeadOnArrival(Structure):
    base: Family
    name = "dead_on_arrival"

    def __post_init__(self) -> None:
        if self.base.definition.ends[0] == -math.inf:
            raise DataError(
                f"units arrive at time 0, but the {self.base.name} family's lifetimes lie on the "
                "whole real line"
            )

    def own_parameters(self) -> dict[str, Domain]:
        return {"dead": SHARE}

    def formulas(self) -> dict[str, Formula]:
        # The base's formula is never asked about time 0, where it may have no derivative.
        alive = apply("where", Term("t") <= AT_ONCE, 1, 1 - Term("G"))
        return {"survival": ((1 - Term("dead")) * alive).formula()}

    def ends(self) -> tuple[End, End]:
        return 0.0, self.base.definition.ends[1]

    def definition(self) -> Definition:
        return dataclasses.replace(super().definition(), own_atoms=AtZero(), own_jumps=(AT_ONCE,))

    def start(self, guess: Guess) -> Frees:
        at_once = jnp.abs(guess.typical_time) <= AT_ONCE
        units = guess.by_group(guess.failed + guess.removed)
        dead = (guess.by_group(guess.failed * at_once) + 0.5) / (units + 1)
        alive = {"failed": guess.failed * ~at_once, "removed": guess.removed * ~at_once}
        found = guess.start_of(self.parts[0], None, **alive)
        return found | {"dead": SHARE.unconstrain(guess.fixed.get("dead", dead))}


@register
def dead_on_arrival(base: Family | str) -> Family:
    """Return the law in which the share `dead` fails at time 0, and the rest follow the base.

    A survivor at time 0 is known not to be dead.

    Examples:
        >>> fit = jc.fit(jc.families.dead_on_arrival("exponential"), jc.Sample([0, 1, 2, 6.0]))
        >>> print(fit.params["dead"].round(6), fit.params["mean"].round(6))
        0.25 3.0
    """
    return DeadOnArrival(get(base)).family()
