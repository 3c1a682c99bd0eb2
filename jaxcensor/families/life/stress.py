"""Life under stress: with its clock changed, or its hazard multiplied, by factors that may step."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import POSITIVE, Domain, Value
from jaxcensor.families.life.base import Bare, Derived, Marks, pytree
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log


def accelerated(axis: Domain, t: Value, log_factor: Array) -> Value:
    """Return the baseline time for a unit whose life is exp(`log_factor`) times as long."""
    value = t.value * jnp.exp(-log_factor)
    return Value(value, t.free - log_factor if axis == POSITIVE else value)


def _in_piece(x: Array, starts: Sequence[Array], values: Sequence[Array]) -> Array:
    """Return the value that follows the last of `starts` which x has passed."""
    found = values[0]
    for start, value in zip(starts, values[1:], strict=True):
        found = jnp.where(x > start, value, found)
    return found


def _accrued(
    x: Array, starts: Sequence[Array], rates: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """Return the integral of a step function from 0 to x, and to each of its steps."""
    values = [rates[0] * x]
    so_far: list[Array] = []
    for i, (start, rate) in enumerate(zip(starts, rates[1:], strict=True)):
        so_far.append(so_far[-1] + rates[i] * (start - starts[i - 1]) if i else rates[0] * start)
        values.append(so_far[-1] + rate * (x - start))
    return _in_piece(x, starts, values), so_far


def _until(total: Array, starts: Sequence[Array], rates: Sequence[Array]) -> Array:
    """Return the x at which that integral reaches `total`."""
    return _accrued(total, _accrued(total, starts, rates)[1], [1 / rate for rate in rates])[0]


@pytree
class _Stressed(Derived):
    """The log of a factor from the start, and just after each of `times`."""

    log_factors: tuple[Array, ...]
    times: tuple[Array, ...]

    @property
    def stress_steps(self) -> tuple[Array, ...]:
        return self.times or self.base.stress_steps

    def _log_factor(self, t: Value) -> Array:
        return _in_piece(t.value, self.times, self.log_factors)


@pytree
class Accelerated(_Stressed):
    """Life is a factor longer, and exposure accumulates: S(t) = S₀(∫ ds / factor(s))."""

    @property
    def _paces(self) -> list[Array]:
        """How fast a unit ages at each level, against the first."""
        return [np.ones(()), *(jnp.exp(self.log_factors[0] - x) for x in self.log_factors[1:])]

    def marks(self, of_family: Marks) -> list[Array]:
        exposures = [x * jnp.exp(self.log_factors[0]) for x in self.base.marks(of_family)]
        return [_until(x, self.times, self._paces) for x in exposures]

    def landmarks(self) -> list[Array]:
        return self.marks(Bare.landmarks_of_parts)

    def baseline(self, t: Value) -> Value:
        if self.times:
            t = self.axis.from_value(_accrued(t.value, self.times, self._paces)[0])
        return accelerated(self.axis, t, self.log_factors[0])

    def log_survival(self, t: Value) -> Array:
        return self.base.log_survival(self.baseline(t))

    def precise_log_survival(self, t: Value) -> Array:
        return self.base.precise_log_survival(self.baseline(t))

    def log_cdf(self, t: Value) -> Array:
        return self.base.log_cdf(self.baseline(t))

    def log_cumulative_hazard(self, t: Value) -> Array:
        return self.base.log_cumulative_hazard(self.baseline(t))

    def log_density(self, t: Value) -> Array:
        return self.base.log_density(self.baseline(t)) - self._log_factor(t)

    def hazard(self, t: Value) -> Array:
        return self.base.hazard(self.baseline(t)) * jnp.exp(-self._log_factor(t))

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        x, first = self.base.invert(log_hazard, near and self.baseline(near)), self.log_factors[0]
        x = x + first if self.axis == POSITIVE else x * jnp.exp(first)
        if not self.times:
            return x
        exposure = self.axis.constrain(x)
        later = self.axis.unconstrain(_until(exposure, self.times, self._paces))
        return jnp.where(exposure > self.times[0], later, x)

    def closed_mean(self) -> Array | None:
        mean = None if self.times else self.base.closed_mean()
        return None if mean is None else mean * jnp.exp(self.log_factors[0])


@pytree
class Proportional(_Stressed):
    """The hazard is multiplied by a factor. With steps, that is the tampered failure rate."""

    def _pieces(self) -> tuple[list[Array], list[Array]]:
        """Return the base's cumulative hazard at each step, and the factors."""
        ends = (self.base.precise_log_survival(self.axis.from_value(time)) for time in self.times)
        starts: list[Array] = [
            jnp.where(t < jnp.inf, -x, jnp.inf) for t, x in zip(self.times, ends, strict=True)
        ]
        return starts, [jnp.exp(x) for x in self.log_factors]

    def precise_log_survival(self, t: Value) -> Array:
        return -_accrued(-self.base.precise_log_survival(t), *self._pieces())[0]

    log_survival = precise_log_survival  # a large factor would multiply the rounding of log S

    def log_density(self, t: Value) -> Array:
        before = self.base.log_density(t)
        change = self._log_factor(t) + self.log_survival(t) - self.base.precise_log_survival(t)
        return jnp.where(before > -jnp.inf, before + change, before)

    def hazard(self, t: Value) -> Array:
        return self.base.hazard(t) * jnp.exp(self._log_factor(t))

    def log_never_fails(self) -> Array:
        if not self.is_defective:
            return np.array(-np.inf)
        return -_accrued(-self.base.log_never_fails(), *self._pieces())[0]

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        level = log_hazard - self.log_factors[0]
        if self.times:
            starts, factors = self._pieces()
            later = _until(jnp.exp(log_hazard), starts, factors)
            level = jnp.where(later > starts[0], log(later), level)
        return self.base.invert(level, near)
