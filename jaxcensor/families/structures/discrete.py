"""Lifetimes that are counts, such as cycles: a continuous lifetime, rounded up.

For the Weibull this is the law of Nakagawa and Osaki (1975).
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.columns import refuse
from jaxcensor.errors import DataError
from jaxcensor.families.atoms import INSTANT, Atoms
from jaxcensor.families.base import Family
from jaxcensor.families.catalogue import get, register
from jaxcensor.families.definition import Definition
from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Derived, Life, pytree
from jaxcensor.families.life.mean import mean
from jaxcensor.families.life.remaining import Remaining
from jaxcensor.families.structure import Structure
from jaxcensor.numerics.precision import Array, namespace
from jaxcensor.numerics.special import log1mexp

_TERMS = 2048  # counts that are summed one by one; beyond them the law is as good as continuous
_ROUNDING = 1e-12  # a time that is so near a whole number is that number


@dataclasses.dataclass(frozen=True)
class WholeNumbers(Atoms):
    description = "each lifetime is rounded up to a whole number"

    def check(self, time: Array, is_failure: Array) -> None:
        rule = "a discrete lifetime is a whole number; write a range of them as an interval"
        refuse(is_failure & (time % 1 != 0), "time", time, rule)

    def covers(self, time: Array) -> Array:
        return time > 0

    def intervals(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        xp, is_exact = namespace(lower, upper), (lower == upper) & (upper > INSTANT)
        before = xp.where(xp.floor(upper) == upper, self.age(upper - 0.5), np.nan)
        return xp.where(is_exact, before, self.age(lower)), self.age(upper)

    def age(self, time: Array) -> Array:
        xp, least = namespace(time), INSTANT * self.has_mass_at_zero
        return xp.where(time > INSTANT, xp.maximum(xp.floor(time), least), time)

    def record(self, time: Array) -> Array:
        xp = namespace(time)
        return xp.maximum(xp.ceil(time * (1 - _ROUNDING)), 1 - self.has_mass_at_zero)

    def recorded(self, life: Life) -> Life:
        return _RoundedUp(life, self)


def _with_slope(count: Array, time: Array) -> Array:
    """Return a count, with the time's derivative where counts are no longer taken one by one."""
    moving = jnp.where((time > _TERMS) & (time < np.inf), time, 0.0)
    return jax.lax.stop_gradient(count - moving) + moving


@pytree
class _RoundedUp(Derived):
    """Its density is the chance of a count, and its hazard that chance given all earlier ones."""

    counts: WholeNumbers = dataclasses.field(metadata={"static": True})

    def log_survival_at(self, time: Array) -> Array:
        count = _with_slope(jnp.floor(time * (1 + _ROUNDING)), time)
        is_early = count < 1 - self.counts.has_mass_at_zero
        return jnp.where(is_early, 0.0, self.base.log_survival_at(count))

    def precise_log_survival(self, t: Value) -> Array:
        return self.log_survival_at(t.value)

    log_survival = precise_log_survival

    def _around(self, t: Value) -> tuple[Array, Array]:
        """Return log S just before a time, and the log of the chance of then failing at it."""
        before = self.log_survival_at(jnp.ceil(t.value * (1 - _ROUNDING)) - 1)
        fall = self.log_survival_at(t.value) - before
        return before, jnp.where(fall < 0, log1mexp(fall), -jnp.inf)

    def log_density(self, t: Value) -> Array:
        return jnp.add(*self._around(t))

    def hazard(self, t: Value) -> Array:
        return jnp.exp(self._around(t)[1])

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        time = self.axis.constrain(self.base.invert(log_hazard, near))
        return self.axis.unconstrain(_with_slope(self.counts.record(time), time))

    def breaks(self) -> Array:
        levels = -self.log_survival_at(np.arange(_TERMS + 1.0))
        return jnp.where((levels > 0) & (levels < jnp.inf), jnp.log(levels), jnp.inf)

    def closed_mean(self) -> Array:
        """Return the sum of S over the counts from 0, its tail by Euler and Maclaurin's formula."""
        terms = jnp.exp(self.with_axis().log_survival_at(np.arange(_TERMS + 1.0)))
        last = terms[..., -1]
        rest = last * (mean(Remaining(self.base, jnp.array(float(_TERMS)))) + 0.5)
        return terms[..., :-1].sum(-1) + jnp.where(last > 1e-17, rest, 0.0)


@dataclasses.dataclass(frozen=True)
class Discrete(Structure):
    base: Family
    name = "discrete"

    def __post_init__(self) -> None:
        if self.base.definition.ends[0] == -np.inf:
            raise DataError(
                f"counts begin at 1, but the {self.base.name} family's lifetimes lie on the whole "
                "real line"
            )

    def definition(self) -> Definition:
        return dataclasses.replace(super().definition(), own_atoms=WholeNumbers())


@register
def discrete(base: Family | str) -> Family:
    """Return the law of whole numbers from 1 with P(T = k) = S₀(k - 1) - S₀(k).

    It has the base's parameters. A survivor at k has T > k.

    Examples:
        >>> geometric = jc.families.discrete("exponential")
        >>> print(geometric.density([1, 2, 2.5], mean=1 / np.log(2)).round(6))
        [0.5  0.25 0.  ]
    """
    return Discrete(get(base)).family()
