"""What every method may ask of a lifetime, and the answers of a bare family."""

import abc
import dataclasses
from typing import Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.base import Family
from jaxcensor.families.domains import Domain, Value
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log1mexp

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


class Life(abc.ABC):
    """A lifetime's law. It is a pytree, and elementwise: its arrays broadcast against times."""

    @property
    @abc.abstractmethod
    def axis(self) -> Domain:
        """Where its times lie, which gives them their free form."""

    @property
    @abc.abstractmethod
    def is_defective(self) -> bool:
        """Whether some units may never fail."""

    @property
    def steps(self) -> tuple[Array, ...]:
        """The times, in order, at which the density may jump."""
        return ()

    @property
    def risks(self) -> tuple["Life", ...]:
        """The life under each cause alone."""
        return (self,)

    @abc.abstractmethod
    def log_survival(self, t: Value) -> Array:
        """Return log S. Where it is near 0 it may have no more than the digits of S itself."""

    @abc.abstractmethod
    def precise_log_survival(self, t: Value) -> Array: ...

    @abc.abstractmethod
    def log_density(self, t: Value) -> Array: ...

    @abc.abstractmethod
    def hazard(self, t: Value) -> Array: ...

    @abc.abstractmethod
    def log_never_fails(self) -> Array: ...

    @abc.abstractmethod
    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        """Return the free form of the time at which the log cumulative hazard is `log_hazard`.

        A search for it, if one is needed, begins at the time `near`.
        """

    def log_cdf(self, t: Value) -> Array:
        return log1mexp(self.precise_log_survival(t))

    def log_cumulative_hazard(self, t: Value) -> Array:
        return jnp.log(-self.precise_log_survival(t))

    def log_densities(self, t: Value) -> list[Array]:
        """Return the log density of failing from each cause."""
        return [self.log_density(t)]

    def closed_mean(self) -> Array | None:
        """Return the mean, if a formula gives it."""
        return None

    def log_survival_at(self, time: Array) -> Array:
        """Return log S at any time from the axis's lower end to infinity."""
        inside = self.precise_log_survival(self.axis.from_value(time))
        inside = jnp.where(time < jnp.inf, inside, self.log_never_fails())
        return jnp.where(time <= self.axis.low, 0.0, inside)

    def breaks(self) -> Array | None:
        """Return the log cumulative hazard at each step, along the arrays' last axis of 1."""
        if not self.steps:
            return None
        each = (jnp.atleast_1d(-self.log_survival_at(time)) for time in self.steps)
        levels = jnp.concatenate(jnp.broadcast_arrays(*each), -1)
        return jnp.where((levels > 0) & (levels < jnp.inf), jnp.log(levels), jnp.inf)

    def with_axis(self) -> Self:
        """Return this life with a last axis of 1, along which a quadrature's nodes can lie."""
        return jax.tree.map(lambda x: jnp.asarray(x)[..., None], self)

    def guarded(self) -> Self:
        """Return this life for a user's times, which may lie at or beyond the support's ends."""

        def guard(x: object) -> object:
            return _Guarded(x.family, x.params) if isinstance(x, Bare) else x

        return jax.tree.map(guard, self, is_leaf=lambda x: isinstance(x, Bare))

    def between(self, lower: Array, upper: Array, log_u: Array) -> tuple[Array, Array]:
        """Return free times between two others, at which the conditional log survival is `log_u`.

        Steps cut the interval, and each piece has points of its own. So `log_u` has the axes piece
        (of length 1), point, and then the life's. The second result is each piece's log chance.
        """
        cuts = [lower, *(jnp.clip(time, lower, upper) for time in self.steps), upper]
        each = jnp.broadcast_arrays(*map(self.log_survival_at, cuts), np.zeros([1] * log_u.ndim))
        levels = jnp.concatenate(each[:-1])
        first, fall = levels[:-1], jnp.diff(levels, axis=0)
        slight = jnp.log1p(-jnp.expm1(log_u) * jnp.expm1(fall))
        steep = jnp.logaddexp(log_u, log1mexp(log_u) + fall)
        times = self.invert(jnp.log(-first - jnp.where(fall > -0.5, slight, steep)))
        return times, jnp.where(fall < 0, first + log1mexp(fall), -jnp.inf)


@pytree
class Bare(Life):
    """A family at its parameters."""

    family: Family
    params: tuple[Value, ...]

    @property
    def axis(self) -> Domain:
        return self.family.formulas.axis

    @property
    def is_defective(self) -> bool:
        return self.family.definition.defective

    def log_survival(self, t: Value) -> Array:
        return self.family.formulas.log_survival(t, *self.params)

    def precise_log_survival(self, t: Value) -> Array:
        return self.family.formulas.precise_log_survival(t, *self.params)

    def log_cdf(self, t: Value) -> Array:
        return self.family.formulas.log_cdf(t, *self.params)

    def log_cumulative_hazard(self, t: Value) -> Array:
        return self.family.formulas.log_cumulative_hazard(t, *self.params)

    def log_density(self, t: Value) -> Array:
        return self.family.formulas.log_density(t, *self.params)

    def hazard(self, t: Value) -> Array:
        return self.family.formulas.hazard(t, *self.params)

    def log_never_fails(self) -> Array:
        return self.family.formulas.log_never_fails(*self.params) if self.is_defective else -jnp.inf

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        return self.family.formulas.invert(log_hazard, *self.params, near=near)

    def closed_mean(self) -> Array | None:
        mean = self.family.formulas.hints.mean
        return mean and mean(*(param.value for param in self.params))


@pytree
class _Guarded(Bare):
    def log_survival(self, t: Value) -> Array:
        return self.family.at("log_survival", t.value, self.params)

    precise_log_survival = log_survival

    def log_density(self, t: Value) -> Array:
        return self.family.at("log_density", t.value, self.params)

    def hazard(self, t: Value) -> Array:
        return self.family.at("hazard", t.value, self.params)


@pytree
class Derived(Life):
    """A life that is made from one other."""

    base: Life

    @property
    def axis(self) -> Domain:
        return self.base.axis

    @property
    def is_defective(self) -> bool:
        return self.base.is_defective

    @property
    def steps(self) -> tuple[Array, ...]:
        return self.base.steps

    def log_never_fails(self) -> Array:
        return self.base.log_never_fails()
