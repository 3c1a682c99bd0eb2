"""The range of a parameter, and how the parameter responds to a change of time unit."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array, Numbers, namespace
from jaxcensor.numerics.special import log


class Value(NamedTuple):
    """A number and its free form, which ranges over the whole line.

    The free form of a positive number is its logarithm. Formulas use whichever they need, and
    no logarithm is taken inside a solver's loop.
    """

    value: Array
    free: Array

    @property
    def log(self) -> Array:
        return self.free


@dataclass(frozen=True)
class Domain:
    """An open interval, with a smooth increasing map from the whole line onto it."""

    low: float = -math.inf
    high: float = math.inf

    @staticmethod
    def parse(name: str, description: Any) -> "Domain":
        if isinstance(description, Domain):
            return description
        if isinstance(description, str) and description in ("positive", "real"):
            return POSITIVE if description == "positive" else REAL
        try:
            low, high = map(float, () if isinstance(description, str) else description)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise DataError(
                f'the range of {name} must be "positive", "real" or a pair (low, high) with '
                f"low < high, not {description!r}"
            )
        return Domain(low, high)

    def __str__(self) -> str:
        names = {POSITIVE: "positive and finite", REAL: "finite"}
        return names.get(self, f"strictly between {self.low:g} and {self.high:g}")

    @property
    def includes_zero(self) -> bool:
        """Whether its lower end, 0, is a value too."""
        return False

    def contains(self, value: Array) -> Array:
        return (value > self.low) & (value < self.high)

    @np.errstate(over="ignore")
    def constrain(self, free: Array) -> Array:
        xp = namespace(free)
        if self == REAL:
            return free
        if self.high == math.inf:
            return self.low + xp.exp(free) if self.low else xp.exp(free)
        if self.low == -math.inf:
            return self.high - xp.exp(-free)
        with np.errstate(invalid="ignore"):
            return self.low + (self.high - self.low) * xp.exp(-xp.logaddexp(0.0, -free))

    @np.errstate(divide="ignore", invalid="ignore")
    def unconstrain(self, value: Array) -> Array:
        """Return the free form of `value`: the inverse of `constrain`."""
        xp = namespace(value)
        if self == REAL:
            return value
        logarithm = log if xp is jnp else np.log
        above = logarithm(value - self.low) if self.low > -math.inf else np.zeros(())
        return above - logarithm(self.high - value) if self.high < math.inf else above

    @np.errstate(invalid="ignore")
    def log_slope(self, free: Array) -> Array:
        """Return the log of the derivative of `constrain`."""
        xp = namespace(free)
        if self == REAL:
            return xp.zeros_like(free)
        if math.isinf(self.high - self.low):
            return free if self.high == math.inf else -free
        return math.log(self.high - self.low) - xp.logaddexp(0.0, free) - xp.logaddexp(0.0, -free)

    def logarithm(self, both: Value) -> Array | None:
        """Return the log of a value, if its free form gives that better than the value does."""
        return both.free if self == POSITIVE else None

    def from_free(self, free: Array) -> Value:
        return Value(self.constrain(free), free)

    def from_value(self, value: Array) -> Value:
        return Value(value, self.unconstrain(value))


class _Survival(Domain):
    """Probabilities whose free form is minus the log cumulative hazard.

    For lifetime laws that is close to linear in the parameters in both tails, as the logit is not.
    """

    @np.errstate(over="ignore")
    def constrain(self, free: Array) -> Array:
        xp = namespace(free)
        return xp.exp(-xp.exp(-free))

    @np.errstate(divide="ignore", invalid="ignore")
    def unconstrain(self, value: Array) -> Array:
        xp = namespace(value)
        return -xp.log(-xp.log(value))

    @np.errstate(over="ignore", invalid="ignore")
    def log_slope(self, free: Array) -> Array:
        return -free - namespace(free).exp(-free)


class _FromZero(Domain):
    """A range that includes 0, whose free form is finite, and too low for any other number."""

    def __str__(self) -> str:
        return (
            "0 or more, and finite" if self.high == math.inf else f"from 0 to below {self.high:g}"
        )

    @property
    def includes_zero(self) -> bool:
        return True

    def contains(self, value: Array) -> Array:
        return (value >= 0) & (value < self.high)

    def unconstrain(self, value: Array) -> Array:
        return namespace(value).maximum(super().unconstrain(value), -800.0)

    @np.errstate(invalid="ignore", divide="ignore")
    def logarithm(self, both: Value) -> Array:
        xp = namespace(both)
        rest = 0.0 if self.high == math.inf else xp.log1p(-both.value)
        return xp.where(both.value == 0, -np.inf, both.free + rest)


REAL = Domain()
POSITIVE = Domain(0.0)
PROBABILITY = Domain(0.0, 1.0)
SHARE = _FromZero(0.0, 1.0)
RATE = _FromZero(0.0)  # a hazard, which may be 0
SURVIVAL = _Survival(0.0, 1.0)


@dataclass(frozen=True)
class Dimension:
    """What happens to a parameter's free form when every time is multiplied by a factor.

    It moves by `power` · log(factor), times the parameter named `by` (`plus` a number) if there is
    one. A `proportional` one, such as a location on the real line, is multiplied by factor^power.
    """

    power: float = 1.0
    by: str | None = None
    proportional: bool = False
    plus: float = 0.0

    def rescale(self, free: Numbers, log_factor: Numbers, by: Numbers = 1.0) -> Array:
        shift: Any = self.power * (by + self.plus if self.plus else by) * log_factor
        return (
            free * (jnp if isinstance(shift, jax.Array) else np).exp(shift)
            if self.proportional
            else free + shift
        )


TIME = Dimension()
