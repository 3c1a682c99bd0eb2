"""What every method may ask of a lifetime, and the answers of a bare family."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import Domain, Value
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log1mexp

if TYPE_CHECKING:
    from jaxcensor.families.base import Family

T = TypeVar("T")
Marks = Callable[["Bare"], Sequence[Array]]  # some times, on a family's own clock

# The shares of its failures at which a law within another is said to begin, rise and end.
_LANDMARKS = 1e-6, 0.02, 0.5, 0.98, 1 - 1e-6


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
    def stress_steps(self) -> tuple[Array, ...]:
        """The times, in order, at which a stress changes."""
        return ()

    @abc.abstractmethod
    def marks(self, of_family: Marks) -> list[Array]:
        """Return the times at which each family within it reaches some times of its own."""

    @property
    def steps(self) -> tuple[Array, ...]:
        """The times, in order, at which the density may jump."""
        jumps = self.marks(lambda bare: list(map(jnp.asarray, bare.family.definition.jumps)))
        return in_order([*self.stress_steps, *jumps]) if jumps else self.stress_steps

    def landmarks(self) -> list[Array]:
        """Return times that bracket each of the laws within it, any of which may be steep."""
        return self.marks(Bare.landmarks_of_parts)

    def quantiles_of_failing(self, chances: Sequence[float] = _LANDMARKS) -> list[Array]:
        """Return quantiles of the lifetimes of the units that do fail."""
        failing = -jnp.expm1(self.log_never_fails())
        return list(self._at_levels([jnp.log(-jnp.log1p(-x * failing)) for x in chances]))

    def _at_levels(self, log_hazards: Sequence[Array]) -> Array:
        """Return the times at some log cumulative hazards, on a new first axis, by one search."""
        rank = max(map(jnp.ndim, jax.tree.leaves((self, log_hazards))))
        levels = jnp.stack(jnp.broadcast_arrays(*log_hazards, np.zeros([1] * rank))[:-1])
        return self.axis.constrain(self.invert(levels))

    def baseline(self, t: Value) -> Value:
        """Return the time on its family's own clock."""
        return t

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
        """Return the log cumulative hazards at which a quadrature's panels should end.

        They lie along the arrays' last axis of 1.
        """
        if not (times := [*self.steps, *jax.lax.stop_gradient(self).landmarks()]):
            return None
        together = jnp.concatenate(jnp.broadcast_arrays(*map(jnp.atleast_1d, times)), -1)
        levels = -self.log_survival_at(together)
        return jnp.where((levels > 0) & (levels < jnp.inf), jnp.log(levels), jnp.inf)

    def with_axis(self) -> Self:
        """Return this life with a last axis of 1, along which a quadrature's nodes can lie."""
        return jax.tree.map(lambda x: jnp.asarray(x)[..., None], self)

    def guarded(self) -> Self:
        """Return this life for a user's times, which may lie at or beyond the support's ends."""

        def guard(x: object) -> object:
            return _Guarded(x.family, x.params) if isinstance(x, Bare) else x

        return jax.tree.map(guard, self, is_leaf=lambda x: isinstance(x, Bare))

    def between(
        self, lower: Array, upper: Array, log_u: Array, cuts: Sequence[Array] = ()
    ) -> tuple[Array, Array]:
        """Return free times between two others, at which the conditional log survival is `log_u`.

        Steps and `cuts` divide the interval, and each piece has points of its own. So `log_u` has
        the axes piece (of length 1), point, and then the life's. The second result is each piece's
        log chance.
        """
        inner = in_order([*self.steps, *cuts]) if cuts else self.steps
        cuts = [lower, *(jnp.clip(time, lower, upper) for time in inner), upper]
        each = jnp.broadcast_arrays(*map(self.log_survival_at, cuts), np.zeros([1] * log_u.ndim))
        levels = jnp.concatenate(each[:-1])
        first, fall = levels[:-1], jnp.diff(levels, axis=0)
        slight = jnp.log1p(-jnp.expm1(log_u) * jnp.expm1(fall))
        steep = jnp.logaddexp(log_u, log1mexp(log_u) + fall)
        times = self.invert(jnp.log(-first - jnp.where(fall > -0.5, slight, steep)))
        return times, jnp.where(fall < 0, first + log1mexp(fall), -jnp.inf)


def in_order(times: Sequence[Array]) -> tuple[Array, ...]:
    """Return a few arrays sorted elementwise, with NaN as infinity."""
    found: list[Array] = []
    for time in times:
        time = jnp.where(jnp.isnan(time), jnp.inf, time)
        for i, other in enumerate(found):
            found[i], time = (
                jnp.where(time < other, time, other),
                jnp.where(time < other, other, time),
            )
        found.append(time)
    return tuple(found)


@pytree
class Bare(Life):
    """A family at its parameters."""

    family: "Family"
    params: tuple[Value, ...]

    @property
    def axis(self) -> Domain:
        return self.family.formulas.axis

    @property
    def is_defective(self) -> bool:
        return self.family.definition.defective

    def marks(self, of_family: Marks) -> list[Array]:
        return list(of_family(self))

    def landmarks_of_parts(self) -> list[Array]:
        has_mass_at_zero = any(atoms.is_at_zero for atoms in self.family.definition.atoms)
        if not self.family.is_multimodal and not has_mass_at_zero:
            return []
        named, found = dict(zip(self.family.arguments, self.params, strict=True)), []
        for (family, names), base in zip(
            self.family.parts, self.family.definition.bases, strict=True
        ):
            part = Bare(family, tuple(named[name] for name in names.values()))
            shift = named[base.shift].value if base.shift else 0.0
            found += [time + shift for time in part.landmarks() or part.quantiles_of_failing()]
        return found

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
        return (
            self.family.formulas.log_never_fails(*self.params)
            if self.is_defective
            else np.array(-np.inf)
        )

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

    def log_cdf(self, t: Value) -> Array:
        return self.family.at("log_cdf", t.value, self.params)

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
    def stress_steps(self) -> tuple[Array, ...]:
        return self.base.stress_steps

    def marks(self, of_family: Marks) -> list[Array]:
        return self.base.marks(of_family)

    def landmarks(self) -> list[Array]:
        return self.base.landmarks()

    def baseline(self, t: Value) -> Value:
        return self.base.baseline(t)

    def log_never_fails(self) -> Array:
        return self.base.log_never_fails()
