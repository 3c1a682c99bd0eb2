"""Laws that give single times a chance of their own.

Such a lifetime is the record of a continuous one: a count is a time rounded up, and a failure on
arrival is one within the first instant. So a recorded failure is an interval of the continuous
lifetime, and every method that takes inspection data takes these laws too.
"""

import dataclasses
from typing import TYPE_CHECKING, ClassVar

from jaxcensor.families.domains import Domain
from jaxcensor.numerics.precision import Array

if TYPE_CHECKING:
    from jaxcensor.families.life.base import Life

# Formulas work in log time, so mass at time 0 lies at this time instead.
INSTANT = 1e-300
AT_ONCE = 1e-250  # times up to here are that instant, however a covariate has stretched it


@dataclasses.dataclass(frozen=True)
class Atoms:
    """How recorded times stand for continuous ones."""

    description: ClassVar[str]
    is_at_zero: ClassVar[bool] = False
    has_mass_at_zero: bool = False  # whether the whole law has, by these atoms or by others

    def check(self, time: Array, is_failure: Array) -> None:
        """Refuse a failure at a time that cannot be recorded."""

    def covers(self, time: Array) -> Array:
        """Return whether each recorded time is one of the atoms."""
        raise NotImplementedError

    def intervals(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the continuous ends of recorded failures. Equal ends are an exact time."""
        raise NotImplementedError

    def age(self, time: Array) -> Array:
        """Return the continuous age that a survivor at a recorded time has reached."""
        raise NotImplementedError

    def record(self, time: Array) -> Array:
        """Return the recorded time of a failure at a continuous one."""
        raise NotImplementedError

    def recorded(self, life: "Life") -> "Life":
        """Return the law of the recorded lifetime."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class RecordedTimes(Domain):
    """Recorded times, whose free form is that of the continuous time.

    Recording keeps order, so the record of a confidence limit is a limit for the record.
    """

    atoms: tuple[Atoms, ...] = ()

    def constrain(self, free: Array) -> Array:
        time = Domain(self.low, self.high).constrain(free)
        for atoms in self.atoms:
            time = atoms.record(time)
        return time

    def unconstrain(self, value: Array) -> Array:
        return Domain(self.low, self.high).unconstrain(value)

    def log_slope(self, free: Array) -> Array:
        return Domain(self.low, self.high).log_slope(free)
