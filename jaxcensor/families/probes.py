"""A family's formulas on a fixed grid of times and parameters, computed without compiling."""

import functools

import numpy as np

from jaxcensor.algebra.expressions import Expression, Symbol, log
from jaxcensor.algebra.limits import ENDS
from jaxcensor.algebra.stable import stable_log
from jaxcensor.families.domains import Value
from jaxcensor.families.formulas import Formulas
from jaxcensor.families.law import COORDINATE

_SETS = 8  # of parameters
_FARTHEST = 600  # a coordinate whose exponential, times a modest factor, is still a float
# Where log S stops if it is computed as log(1 - F), and if S itself underflows.
_LOG_ROUNDING, _LOG_UNDERFLOW = (-38, -35), (-750, -700)
# Coordinates within the support: dense near 0, and then far beyond what a time could hold.
_FAR = np.array([1e3, 1e4, 1e6, 1e9])
GRID = np.concatenate([-_FAR[::-1], np.sinh(np.linspace(-7.2, 7.2, 400)), _FAR])


def scattered(count: int, size: int) -> np.ndarray:
    """Return `count` points that fill (-1, 1)^`size` evenly, and avoid 0 and each other.

    They are a Kronecker sequence: multiples of the primes' square roots, modulo 1.
    """
    primes = [n for n in range(2, 20 * size + 3) if all(n % k for k in range(2, n))][:size]
    return 2 * (np.arange(1, count + 1)[:, None] * np.sqrt(primes) % 1) - 1


class Probes:
    """Results have an axis for the sets of parameters, and then one for the coordinates."""

    def __init__(self, formulas: Formulas, frees: np.ndarray | None = None) -> None:
        self.formulas, self.law = formulas, formulas.law
        self.domains = self.law.definition.parameters
        if frees is None:
            frees = 1.2 * scattered(_SETS, len(self.domains))
            frees[0] = 0.1 + np.abs(frees[0]) / 2  # where most formulas hold, whatever their ranges
        self.frees = frees
        pairs = zip(self.domains.values(), frees.T, strict=True)
        self.params: list[Value] = [domain.from_free(free[:, None]) for domain, free in pairs]

    def of_variable(
        self, x: Expression, variable: Symbol, value: np.ndarray, free: np.ndarray | None
    ) -> np.ndarray:
        return np.asarray(
            self.formulas.evaluate(x, self.params, (variable, value, free), with_numpy=True)
        )

    def at_time(self, time: np.ndarray) -> np.ndarray:
        """Return the log survival at times within the support."""
        age = time - self.of_variable(self.law.origin, self.law.age, time, None)
        return self.of_variable(self.formulas.survival_in_logs, self.law.age, age, None)

    @np.errstate(all="ignore")
    def at(self, x: Expression, coordinates: np.ndarray = GRID) -> np.ndarray:
        """Return an expression of the age."""
        age = self.of_variable(self.law.age_at, COORDINATE, coordinates, None)
        is_log = self.law.coordinate is log(self.law.age)
        return self.of_variable(x, self.law.age, age, coordinates if is_log else None)

    def stretch(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the derivative of the age in the coordinate."""
        return self.of_variable(self.law.stretch, COORDINATE, coordinates, None)

    def log(self, x: Expression, coordinates: np.ndarray = GRID) -> np.ndarray:
        return self.at(stable_log(x), coordinates)

    @functools.cached_property
    def log_survival(self) -> np.ndarray:
        return self.at(self.formulas.survival_in_logs)

    @functools.cached_property
    def bulk(self) -> np.ndarray:
        """The coordinates at which the survival is first below 0.99, 0.9, 0.5, 0.1 and 0.01."""
        levels = np.log([0.99, 0.9, 0.5, 0.1, 0.01])
        index = (self.log_survival[:, None] < levels[:, None]).argmax(-1)
        low, high = GRID[np.maximum(index - 1, 0)], GRID[index]
        for _ in range(8):
            middle = (low + high) / 2
            past = self.at(self.formulas.survival_in_logs, middle) < levels
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return np.where(index > 0, low, np.nan)

    @functools.cached_property
    def mass(self) -> np.ndarray:
        """The integral of a defining density, by quadrature from near its mode."""
        heights = self.log(self.law.density) + np.log(self.stretch(GRID))
        mode = GRID[np.where(np.isfinite(heights), heights, -np.inf).argmax(1), None]
        return np.add(*(self.at(self.law.mass(end), mode)[:, 0] for end in ENDS))

    def last_log_survival(self, which: int) -> float:
        """Return the last finite log S, close to where the formula ceases to give one."""
        values, points = self.log_survival[which], GRID
        for _ in range(7):
            i = np.flatnonzero(np.isfinite(values)).max(initial=0)
            if points[i] > _FARTHEST or i == len(points) - 1:
                break
            points = np.linspace(points[i], points[i + 1], 128)
            values = self.at(self.formulas.survival_in_logs, points)[which]
        return values[np.flatnonzero(np.isfinite(values)).max(initial=0)]

    def ends_of_itself(self) -> bool:
        """Return whether the formula has no value at some times, beyond an end that it implies."""
        lost = np.isnan(self.log_survival[:, np.abs(GRID) < 30])
        return bool((lost.any(1) & ~lost.all(1)).any())

    def loses_its_tail(self) -> bool:
        """Return whether S jumps to 0 from the rounding of 1, or from the smallest float."""
        if self.formulas.has_high_end:
            return False
        rows = np.flatnonzero(~np.isfinite(self.log_survival[:3, np.searchsorted(GRID, _FARTHEST)]))
        # The probes' own special functions underflow, so that tells only of steps without a rule.
        underflows = not self.law.definition.is_plain
        ranges = [_LOG_ROUNDING, _LOG_UNDERFLOW] if underflows else [_LOG_ROUNDING]
        lasts = map(self.last_log_survival, rows.tolist())
        return any(low < last < high for last in lasts for low, high in ranges)

    def point(self, which: int, coordinate: float | None = None) -> str:
        """Return a set of parameters, and perhaps a time, as a message names them."""
        named = dict(zip(self.domains, (param.value for param in self.params), strict=True))
        if coordinate is not None:
            time = self.at(self.law.origin + self.law.age, np.full(1, coordinate))
            named = {"t": time} | named
        return ", ".join(f"{name} = {value[which, 0]:.4g}" for name, value in named.items())
