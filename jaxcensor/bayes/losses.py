"""Asymmetric losses. Squared error, whose estimate is the posterior mean, is `None`.

LINEX is as in Zellner (1986), and general entropy as in Calabria and Pulcini (1994).
"""

import dataclasses
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, real_number
from jaxcensor.numerics.precision import Array


def _not_zero(name: str, value: Any) -> float:
    if real_number(name, value) == 0:
        raise DataError(f"{name} must not be 0; for squared error, leave the loss out")
    return float(value)


@dataclasses.dataclass(frozen=True)
class Linex:
    """The LINEX loss, whose estimate of q is -log E[exp(-h·q)] / h.

    Args:
        h: Positive if too high an estimate costs more than too low a one. Its unit is 1 / q's.

    Examples:
        >>> jc.Linex(2)
        Linex(h=2.0)
    """

    h: float

    def __post_init__(self) -> None:
        vars(self)["h"] = _not_zero("h", self.h)

    def exponent(self, q: Array) -> Array:
        """Return the log of the function whose posterior mean gives the estimate."""
        return -self.h * q

    def slopes(self, q: Array) -> tuple[Array, Array]:
        """Return the first two derivatives of `exponent`."""
        return np.array(-self.h), np.zeros(())

    def estimate(self, log_mean: Array) -> Array:
        """Return the inverse of `exponent`."""
        return -log_mean / self.h


@dataclasses.dataclass(frozen=True)
class Entropy:
    """The general entropy loss, whose estimate of a positive q is E[q^-c]^(-1/c).

    Args:
        c: Positive if too high an estimate costs more than too low a one; -1 gives the mean.

    Examples:
        >>> jc.Entropy(1)
        Entropy(c=1.0)
    """

    c: float

    def __post_init__(self) -> None:
        vars(self)["c"] = _not_zero("c", self.c)

    def exponent(self, q: Array) -> Array:
        """Return the log of the function whose posterior mean gives the estimate."""
        return -self.c * np.log(q)

    def slopes(self, q: Array) -> tuple[Array, Array]:
        """Return the first two derivatives of `exponent`."""
        return -self.c / q, self.c / q**2

    def estimate(self, log_mean: Array) -> Array:
        """Return the inverse of `exponent`."""
        return np.exp(-log_mean / self.c)


Loss = Linex | Entropy | None


def as_loss(loss: Any) -> Loss:
    if loss is None or isinstance(loss, Linex | Entropy):
        return loss
    if isinstance(loss, str) and loss == "squared":
        return None
    raise DataError(
        f"loss must be None (squared error), jc.Linex(h) or jc.Entropy(c), not {loss!r}"
    )
