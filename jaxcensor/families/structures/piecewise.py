"""The piecewise exponential law (Friedman, 1982)."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcensor.algebra.building import Term, apply, in_pieces
from jaxcensor.algebra.formula import Formula
from jaxcensor.errors import DataError, real_number
from jaxcensor.families.base import Family
from jaxcensor.families.catalogue import register
from jaxcensor.families.definition import Definition, End
from jaxcensor.families.domains import RATE, Domain
from jaxcensor.families.formulas import Formulas
from jaxcensor.families.structure import Frees, Guess, Structure

_MOST_BREAKS = 30  # the time to compile a fit grows with the square of their number


@dataclasses.dataclass(frozen=True)
class Piecewise(Structure):
    breaks: tuple[float, ...]
    name = "piecewise"

    @property
    def _pieces(self) -> list[tuple[float, float]]:
        return list(itertools.pairwise((0.0, *self.breaks, math.inf)))

    def own_parameters(self) -> dict[str, Domain]:
        return {f"rate{i + 1}": RATE for i in range(len(self._pieces))}

    def formulas(self) -> dict[str, Formula]:
        time, rates = Term("t"), list(map(Term, self.own_parameters()))
        remaining, hazards, times = apply("negative", apply("log", 1 - Term("p"))), [], []
        for rate, (start, end) in zip(rates, self._pieces, strict=True):
            hazards.append(rate * _clipped(time - start, end - start))
            times.append(_clipped(remaining / rate, end - start))
            remaining -= rate * (end - start)
        hazard = functools.reduce(operator.add, hazards)
        survival = apply("exp", apply("negative", hazard))
        return {
            "cumulative_hazard": hazard.formula(),
            "density": (in_pieces(time, list(self.breaks), rates) * survival).formula(),
            "quantile": functools.reduce(operator.add, times).formula(),
        }

    def ends(self) -> tuple[End, End]:
        return 0.0, math.inf

    def definition(self) -> Definition:
        name = (
            f"piecewise({', '.join(np.format_float_positional(x, trim='-') for x in self.breaks)})"
        )
        return dataclasses.replace(super().definition(), name=name, own_jumps=self.breaks)

    def dimensions(self, formulas: Formulas) -> None:
        return None  # the breaks stay where they are

    def start(self, guess: Guess) -> Frees:
        """Return failures over exposure, which is the estimate itself for exact times."""
        time, units = guess.typical_time, guess.failed + guess.removed
        found: Frees = {}
        whole = guess.by_group(units * jnp.maximum(time, 0))
        for name, (start, end) in zip(self.own_parameters(), self._pieces, strict=True):
            failures = guess.by_group(guess.failed * ((time > start) & (time <= end)))
            exposure = guess.by_group(units * jnp.clip(time - start, 0, end - start))
            found[name] = jnp.log(
                jnp.maximum(failures, 0.1) / jnp.where(exposure > 0, exposure, whole)
            )
        return found


def _clipped(x: Term, most: float) -> Term:
    above = apply("where", x <= 0, 0, x)
    return above if most == math.inf else apply("where", x <= most, above, most)


@register
def piecewise(breaks: Iterable[float] | float) -> Family:
    """Return the law whose hazard is constant up to and including each break, and after the last.

    Its parameters are `rate1`, `rate2` and so on. A piece without failures has the rate 0.

    Examples:
        >>> fit = jc.fit(jc.families.piecewise([2]), jc.Sample([1, 2, 4, 4.0]))
        >>> print(fit.params["rate1"].round(6), fit.params["rate2"].round(6))
        0.285714 0.5
    """
    given: Any = breaks if np.iterable(breaks) and not isinstance(breaks, str) else [breaks]
    times = tuple(real_number("a break", x) for x in itertools.islice(given, _MOST_BREAKS + 1))
    if not 1 <= len(times) <= _MOST_BREAKS:
        raise DataError(f"piecewise takes from 1 to {_MOST_BREAKS} breaks")
    if any(a >= b for a, b in itertools.pairwise((0.0, *times))):
        raise DataError(f"the breaks must be positive and increasing, not {list(times)}")
    return Piecewise(times).family()
