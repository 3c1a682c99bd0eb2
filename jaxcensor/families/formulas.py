"""A law as kernels call it: elementwise functions of times and parameters given as `Value`s."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import jax.numpy as jnp
import numpy as np

from jaxcensor.algebra.evaluation import evaluate
from jaxcensor.algebra.expressions import INFINITY, ZERO, Expression, Symbol, log
from jaxcensor.algebra.stable import is_exact_near_zero, stable_log, stable_value
from jaxcensor.families.atoms import INSTANT
from jaxcensor.families.definition import Definition
from jaxcensor.families.domains import POSITIVE, REAL, Value
from jaxcensor.families.law import COORDINATE, HAZARD, Law
from jaxcensor.numerics import special
from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.precision import Array, Numbers
from jaxcensor.numerics.roots import increasing_root

Variable = tuple[Symbol, Array, Array | None]  # with its value and, if that is at hand, its log


class Summary(Protocol):
    """What a starting value may ask of a sample. Times are of order 1; answers are per group."""

    failures: Array
    units: Array

    def moments(self, transform: Callable[[Value], Array]) -> tuple[Array, Array]:
        """Return the failures' mean of an increasing transform of time, and a spread."""

    def total(self, term: Callable[..., Array], *per_group: Array) -> Array:
        """Return the sum over all units of `term(time, *per_group)`."""

    def given(self, name: str, guess: Array) -> Array:
        """Return the value that the model fixes for a dimensionless parameter, or `guess`."""


@dataclasses.dataclass(frozen=True)
class Hints:
    """What a family may bring, to be faster or more exact than the general way."""

    # From a `Summary`, the free form of each parameter.
    start: Callable[[Summary], Sequence[Array]] | None = None
    # Where a likelihood can have a peak beside a ridge that rises higher: from a `Summary`, more
    # starts to try before concluding that there is no maximum.
    restarts: Sequence[Callable[[Summary], Sequence[Array]]] = ()
    # A factor on the distances between matched starts, which are meant for logarithms.
    stride: float = 1.0
    # A user's start: from one group's times and counts, a dict of the parameters.
    users_start: Callable[..., Mapping[str, Array]] | None = None
    # A change of the free forms, for times of order 1, that straightens the likelihood's
    # ridges, and its inverse.
    straighten: Callable[..., Sequence[Array]] | None = None
    bend: Callable[..., Sequence[Array]] | None = None
    mean: Callable[..., Array] | None = None
    # What to try when a fit has no estimate because this parameter grows without limit.
    beyond_limit: tuple[str, str] | None = None


class Formulas:
    """A family's mathematics. Each function is rewritten when it is first needed."""

    def __init__(self, definition: Definition, hints: Hints | None = None) -> None:
        self.law, self.hints = Law(definition), hints or Hints()
        self.straighten, self.bend = self.hints.straighten, self.hints.bend
        # Kernels see a time with its free form on this axis, whatever the support within it.
        self.axis = POSITIVE if self.law.low.sign > 0 else REAL
        self.has_low_end = self.law.origin is not ZERO
        self.has_high_end = self.law.high is not INFINITY

    def evaluate(
        self, x: Expression, params: Sequence[Value], *variable: Variable, with_numpy: bool = False
    ) -> Array:
        domains = self.law.definition.parameters
        inputs = {
            name: (param.value, domain.logarithm(param))
            for (name, domain), param in zip(domains.items(), params, strict=True)
        }
        inputs |= {symbol.name: (value, logarithm) for symbol, value, logarithm in variable}
        shape = np.broadcast_shapes(*(np.shape(value) for value, _ in inputs.values()))
        result = evaluate(x, inputs, with_numpy=with_numpy)
        return (np if with_numpy else jnp).broadcast_to(result, shape)

    def ends(self, *params: Value) -> tuple[Array, Array]:
        """Return where the support begins and ends."""
        return self.evaluate(self.law.low, params), self.evaluate(self.law.high, params)

    def _age(self, t: Value, params: Sequence[Value]) -> Variable:
        if self.has_low_end:
            return self.law.age, t.value - self.ends(*params)[0], None
        return self.law.age, t.value, t.free if self.axis == POSITIVE else None

    def at(self, x: Expression, t: Value, *params: Value) -> Array:
        return self.evaluate(x, params, self._age(t, params))

    def _within(
        self, x: Expression, t: Value, params: Sequence[Value], before: float, after: float
    ) -> Array:
        """Return an expression at `t`, or a constant before or after the support."""
        value = self.at(x, t, *params)
        # Only the density has a value of its own at an end.
        closed = before == after
        if self.has_low_end:
            low = self.ends(*params)[0]
            value = jnp.where(t.value < low if closed else t.value <= low, before, value)
        if self.has_high_end:
            high = self.ends(*params)[1]
            value = jnp.where(t.value > high if closed else t.value >= high, after, value)
        return value

    @functools.cached_property
    def survival_in_logs(self) -> Expression:
        return stable_log(self.law.survival)

    @functools.cached_property
    def cdf_in_logs(self) -> Expression:
        return stable_log(1 - self.law.survival)

    @functools.cached_property
    def density_in_logs(self) -> Expression:
        return stable_log(self.law.density)

    @functools.cached_property
    def _free_inverse(self) -> Expression | None:
        rewrite = stable_log if self.axis == POSITIVE else stable_value
        return self.law.inverse and rewrite(self.law.inverse)

    def log_survival(self, t: Value, *params: Value) -> Array:
        """Return log S. Where it is near 0 it may have no more than the digits of S itself."""
        return self._within(self.survival_in_logs, t, params, 0.0, -np.inf)

    def log_cdf(self, t: Value, *params: Value) -> Array:
        return self._within(self.cdf_in_logs, t, params, -np.inf, 0.0)

    def log_density(self, t: Value, *params: Value) -> Array:
        return self._within(self.density_in_logs, t, params, -np.inf, -np.inf)

    def rough_log_cumulative_hazard(self, t: Value, *params: Value) -> Array:
        return self._within(log(-self.survival_in_logs), t, params, -np.inf, np.inf)

    def log_cumulative_hazard(self, t: Value, *params: Value) -> Array:
        """Return log(-log S), accurate in both tails."""
        if is_exact_near_zero(self.survival_in_logs):
            return self.rough_log_cumulative_hazard(t, *params)
        log_cdf = self.log_cdf(t, *params)
        cdf = jnp.exp(log_cdf)
        early = log_cdf + cdf * special.polynomial((1 / 2, 5 / 24, 1 / 8), cdf)
        return jnp.where(cdf < 1e-4, early, special.log(-self.log_survival(t, *params)))

    def precise_log_survival(self, t: Value, *params: Value) -> Array:
        if is_exact_near_zero(self.survival_in_logs):
            return self.log_survival(t, *params)
        log_cdf = self.log_cdf(t, *params)
        return jnp.where(log_cdf < -1, special.log1mexp(log_cdf), self.log_survival(t, *params))

    def hazard(self, t: Value, *params: Value) -> Array:
        def log_survival(x: Array) -> Array:
            from_left = self.law.from_left(self.survival_in_logs)
            return self._within(from_left, self.axis.from_free(x), params, 0.0, -np.inf)

        # The ratio f/S loses digits where both underflow, and the slope where S rounds to 1.
        logarithm = self.log_survival(t, *params)
        slope = -partial(log_survival, 0)(t.free) / jnp.exp(self.axis.log_slope(t.free))
        late = jnp.where(logarithm == -jnp.inf, jnp.inf, slope)
        return jnp.where(logarithm > -30, jnp.exp(self.log_density(t, *params) - logarithm), late)

    def time_at(self, coordinate: Array, *params: Value) -> Value:
        """Return the time at a coordinate that runs over the whole line within the support."""
        if not self.has_low_end and not self.has_high_end:
            return self.axis.from_free(coordinate)
        time = self.law.origin + self.law.age_at
        return self.axis.from_value(self.evaluate(time, params, (COORDINATE, coordinate, None)))

    def coordinate(self, t: Value, *params: Value) -> Array:
        return self.at(self.law.coordinate, t, *params)

    def invert(self, log_hazard: Numbers, *params: Value, near: Value | None = None) -> Array:
        """Return the free form of the time at which the log cumulative hazard is `log_hazard`.

        A search for it, if one is needed, begins at the time `near`.
        """
        log_hazard = jnp.asarray(log_hazard, float)
        definition, reached = self.law.definition, log_hazard
        # The cumulative hazard may jump at time 0, and may have a limit. Neither has a root.
        rootless: list[tuple[Array, Array | float]] = []
        if definition.defective:
            most = special.log(-self.log_never_fails(*params))
            rootless.append((log_hazard >= most, jnp.inf))
            reached = jnp.where(log_hazard < most, log_hazard, most - 1)
        if any(atoms.is_at_zero for atoms in definition.atoms):
            instant = self.axis.from_value(jnp.asarray(INSTANT))
            at_once = log_hazard <= self.log_cumulative_hazard(instant, *params)
            if self.axis == REAL:
                before = self.axis.from_value(jnp.asarray(-INSTANT))
                at_once &= log_hazard > self.log_cumulative_hazard(before, *params)
            rootless.append((at_once, instant.free))
            reached = jnp.where(at_once, jnp.nan, reached)
        found = self._inverse(reached, params, near)
        for applies, time in rootless:
            found = jnp.where(applies, time, found)
        return found

    def log_never_fails(self, *params: Value) -> Array:
        return self.evaluate(stable_log(self.law.never_fails), params)

    def _inverse(self, log_hazard: Array, params: Sequence[Value], near: Value | None) -> Array:
        if self._free_inverse is not None:
            variable = HAZARD, jnp.exp(log_hazard), log_hazard
            return self.evaluate(self._free_inverse, params, variable)

        def excess(x: Array) -> Array:
            return self.log_cumulative_hazard(self.time_at(x, *params), *params) - log_hazard

        total = log_hazard + sum(param.free for param in params)
        start = (
            0.0
            if near is None
            else jnp.nan_to_num(self.coordinate(near, *params), posinf=0, neginf=0)
        )
        root = increasing_root(excess, jnp.where(jnp.isfinite(total), start, jnp.nan))
        return self.time_at(root, *params).free
