"""The life that is left to a unit which has survived to some age."""

import jax.numpy as jnp

from jaxcensor.families.domains import POSITIVE, Domain, Value
from jaxcensor.families.life.base import Derived, pytree
from jaxcensor.numerics.precision import Array

_SOON = 1e-8  # of the cumulative hazard so far: a subtraction would leave fewer digits than this


@pytree
class Remaining(Derived):
    age: Array

    @property
    def axis(self) -> Domain:
        return POSITIVE

    @property
    def steps(self) -> tuple[Array, ...]:
        return tuple(time - self.age for time in self.base.steps)

    def landmarks(self) -> list[Array]:
        return [time - self.age for time in self.base.landmarks()]

    @property
    def _hazard_so_far(self) -> Array:
        return -self.base.log_survival_at(self.age)

    def _age_at(self, t: Value) -> Value:
        return self.base.axis.from_value(self.age + jnp.maximum(t.value, 0))

    def precise_log_survival(self, t: Value) -> Array:
        fall = self.base.log_survival_at(self._age_at(t).value) + self._hazard_so_far
        return jnp.where(t.value > 0, fall, 0 * self._hazard_so_far)

    log_survival = precise_log_survival

    def log_density(self, t: Value) -> Array:
        return jnp.where(
            t.value < 0, -jnp.inf, self.base.log_density(self._age_at(t)) + self._hazard_so_far
        )

    def hazard(self, t: Value) -> Array:
        return jnp.where(t.value < 0, 0.0, self.base.hazard(self._age_at(t)))

    def log_never_fails(self) -> Array:
        return self.base.log_never_fails() + self._hazard_so_far

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        base, added = self.base, jnp.exp(log_hazard)
        end = base.axis.constrain(base.invert(jnp.log(self._hazard_so_far + added)))
        soon = log_hazard - jnp.log(base.hazard(base.axis.from_value(self.age)))
        return jnp.where(added < _SOON * self._hazard_so_far, soon, jnp.log(end - self.age))
