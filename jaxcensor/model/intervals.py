"""What all interval methods share: the result, its level and its sides."""

from typing import NamedTuple

import numpy as np

from jaxcensor.errors import choice, probability
from jaxcensor.families.domains import Domain
from jaxcensor.numerics.precision import Array, namespace


class Interval(NamedTuple):
    """Lower and upper limits, each shaped like the quantity."""

    lower: Array
    upper: Array

    def __repr__(self) -> str:
        return f"Interval(lower={self.lower}, upper={self.upper})"


def tail_area(level: float, side: str) -> float:
    """Return the chance left beyond each limit that is asked for."""
    outside = 1 - probability("level", level)
    return outside / 2 if choice("side", side, ("both", "lower", "upper")) == "both" else outside


def sided(lower: Array, upper: Array, side: str, domain: Domain) -> Interval:
    """Return the interval; a one-sided bound runs to the end of the quantity's range."""
    xp = namespace(lower, upper)
    if side == "lower":
        upper = xp.where(xp.isnan(lower), np.nan, domain.high)
    if side == "upper":
        lower = xp.where(xp.isnan(upper), np.nan, domain.low)
    return Interval(xp.asarray(lower)[()], xp.asarray(upper)[()])
