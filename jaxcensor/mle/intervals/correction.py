"""Barndorff-Nielsen's correction to the signed root of the likelihood ratio: r* = r + log(q/r)/r.

See Barndorff-Nielsen (1986), Skovgaard (1996), and Fraser, Reid and Wu (1999).

q compares two points in a canonical parameter φ, the rate at which the log-likelihood at each
changes as the data follow a change of the true parameters. Each unit keeps its survival
probability, so its lifetime moves, and two things can happen:

- A time that the test itself sets moves too: a failure, and a withdrawal at a failure. It adds its
  velocity times the slope of the log-likelihood in time (Fraser, Reid and Wu's φ).
- A time that the clock sets stays, and lifetimes flow across it: a deadline, or either end of an
  inspection interval. It adds that flow times log(density there / the row's probability).

In expectation the sum is the derivative of the mean log-likelihood (Skovgaard's φ), whatever the
censoring, so no plan is needed. Lifetimes also flow across a step of stress, where the density
jumps. With causes, a failure's log density includes the mean log chance of its cause, and the
shift of those chances adds terms of its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Life
from jaxcensor.families.life.causes import Competing, log_sum
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.model.effects import at_rows
from jaxcensor.model.likelihood import row_loglik
from jaxcensor.model.rows import Row, Rows, possible_causes, prepare
from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.simplify import without_repeats

_NARROW = 1e-6  # of its time: an interval in which the flows at the two ends would cancel
_NEGLIGIBLE = 1e-10  # a weight, beside those of order 1 that each failure has


class _Counts(NamedTuple):
    """The units of each row, by how they left."""

    exact: Array
    inspected: Array
    removed: Array


def _counts(row: Row) -> _Counts:
    wide: Array = np.array(False)
    if row.upper is not None:
        wide = row.upper.value - row.time.value > _NARROW * jnp.abs(row.upper.value)
    return _Counts(jnp.where(wide, 0.0, row.failed), jnp.where(wide, row.failed, 0.0), row.removed)


class _Law:
    """The model's law for the units of each row, given their entry, at a point of the solver's."""

    def __init__(self, objective: Objective, row: Row, point: Array, peak: Array) -> None:
        self.life, self.fitted = (
            at_rows(objective.layout, objective.to_free(x), row) for x in (point, peak)
        )
        self.row, self.seen = row._replace(cause=None, suspects=None), _seen(self.life, row)

    def _of_one_unit(self, failed: float, **changes: Any) -> Array:
        one = jnp.ones_like(self.row.failed)
        row = self.row._replace(failed=failed * one, removed=(1 - failed) * one, **changes)
        return row_loglik(self.life, row)

    def _in_cause(self, time: Value, upper: Value | None = None) -> Array:
        """Return the mean log chance of a failure's cause, when causes follow the fit."""
        if self.seen is None:
            return np.zeros(())
        own, fitted = (_log_shares(life, time, upper) for life in (self.life, self.fitted))
        return self.seen * jnp.where(fitted > -jnp.inf, jnp.exp(fitted) * own, 0.0).sum(0)

    def log_survival(self, time: Value) -> Array:
        return self._of_one_unit(0.0, time=time, upper=None)

    def log_density(self, time: Value) -> Array:
        return self._of_one_unit(1.0, time=time, upper=None) + self._in_cause(time)

    def log_interval(self) -> Array:
        return self._of_one_unit(1.0)

    def log_shares(self) -> Array:
        """Return the log chance of each cause, for each row's failures."""
        return _log_shares(self.life, self.row.time, self.row.upper)

    def slope(self, function: Callable[[Value], Array]) -> Array:
        """Return the derivative of a function at each row's time, in the time's free form."""
        return partial(lambda x: function(self.life.axis.from_free(x)), 0)(self.row.time.free)

    def terms(self) -> Array:
        """Return what φ is a weighted sum of, with a line for each of the kinds in `_weights`."""
        row, axis = self.row, self.life.axis
        log_density = self.log_density(row.time)
        terms = [
            self.slope(self.log_density),
            self.slope(self.log_survival),
            log_density - self.log_survival(row.time),
        ]
        if row.upper is not None:
            within = self.log_interval() + self._in_cause(row.time, row.upper)
            terms += [x - within for x in (log_density, self.log_density(row.upper))]
        for step in self.life.steps:
            before, after = (self.log_density(axis.from_value(step * x)) for x in (1, 1 + 1e-14))
            terms.append(before - after)
        return jnp.stack(terms if self.seen is None else [*terms, *self.log_shares()])


def _seen(life: Life, row: Row) -> Array | None:
    """Return how much of the failures' causes is known, from 0 to 1; None without causes."""
    if row.cause is None:
        return None
    open_causes = jax.lax.population_count(possible_causes(row))
    return (row.failed * (len(life.risks) - open_causes)).sum() / (
        row.failed.sum() * (len(life.risks) - 1)
    )


def _log_shares(life: Life, time: Value, upper: Value | None) -> Array:
    assert isinstance(life, Competing)
    weights = life.log_densities(time)
    if upper is not None:
        pairs = zip(life.log_incidences(time.value, upper.value), weights, strict=True)
        weights = [jnp.where(upper.value > time.value, *pair) for pair in pairs]
    return jnp.stack(weights) - log_sum(weights)


def _weights(objective: Objective, row: Row, peak: Array) -> Array:
    """Return the weight of each term in each entry of φ, with the axes entry, kind, row."""
    law, counts = _Law(objective, row, peak, peak), _counts(row)

    def change(function: Callable[[_Law], Array]) -> Array:
        """Return the derivatives in the parameters, on a leading axis."""
        return jnp.moveaxis(
            jax.jacfwd(lambda x: function(_Law(objective, row, x, peak)))(peak), -1, 0
        )

    def hazard_slopes(time: Value) -> Array:
        """Return the derivatives of the cumulative hazard."""
        return -change(lambda law: law.log_survival(time))

    def times(count: Array, each: Array) -> Array:
        return jnp.where(count > 0, count * each, 0.0)

    first_alike = jnp.searchsorted(jnp.sort(row.time.value), row.time.value)

    def simultaneous(x: Array) -> Array:
        return jnp.zeros_like(x).at[..., first_alike].add(x)[..., first_alike]

    slopes, hazard = hazard_slopes(row.time), -law.slope(law.log_survival)
    # Units withdrawn at a failure leave when it comes, whichever of them it strikes.
    leaving = counts.exact + counts.removed
    together = -simultaneous(times(leaving, slopes)) / simultaneous(times(leaving, hazard))
    velocity = jnp.where(simultaneous(counts.exact) > 0, together, 0.0)
    flow = slopes + jnp.where(velocity == 0, 0.0, velocity * hazard)
    weights = [
        times(counts.exact, -slopes / hazard),
        times(counts.removed, velocity),
        times(counts.removed, flow),
    ]
    if row.upper is not None:
        for sign, end in (1, row.time), (-1, row.upper):
            odds = jnp.exp(law.log_survival(end) - law.log_interval())
            weights.append(sign * times(counts.inspected, times(odds, hazard_slopes(end))))
    for step in law.life.steps:
        is_watched = counts.exact.any() & (True if row.entry is None else row.entry.value < step)
        crossing = leaving * (is_watched & (row.time.value > step))
        weights.append(times(crossing, hazard_slopes(law.life.axis.from_value(step))))
    if law.seen is not None:
        shifts = change(lambda law: jnp.exp(law.log_shares()))
        weights += list(times(law.seen * row.failed, shifts).swapaxes(0, 1))
    return jnp.stack(weights, 1)


def _log_determinant(matrix: Array) -> tuple[Array, Array]:
    """Return the sign and the log of a determinant, by elimination with pivoting.

    Not LAPACK's: two batched calls of that at once can deadlock XLA's threads on a CPU.
    """
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        rest, unused, sign, log = state
        chosen = jnp.argmax(jnp.where(unused, jnp.abs(rest[:, k]), -1.0))
        line, passed = rest[chosen], (unused & (index < chosen)).sum()
        rest -= rest[:, k, None] * (line / line[k])
        sign *= jnp.sign(line[k]) * (1 - 2 * (passed % 2))
        return rest, unused & (index != chosen), sign, log + jnp.log(jnp.abs(line[k]))

    start = matrix, jnp.ones(len(matrix), bool), jnp.ones(()), jnp.zeros(())
    return jax.lax.fori_loop(0, len(matrix), eliminate, start)[2:]


def _log_bordered(matrix: Array, column: Array, line: Array) -> tuple[Array, Array]:
    """Return the sign and log of det(matrix) · line · matrix⁻¹ · column, singular or not."""
    return _log_determinant(jnp.block([[matrix, column[:, None]], [-line, jnp.zeros(1)]]))


def log_q(objective: Objective, rows: Rows, peak: Array) -> Callable[[Array, Array, Array], Array]:
    """Return log q as a function of a point on a profile; NaN where q has the wrong sign.

    That function also takes the quantity's gradient, pointing away from the peak, and a curvature
    that is the log-likelihood's along the surface on which the quantity is constant.
    """
    row = prepare(objective.layout.family, rows)
    weights = without_repeats(lambda: _weights(objective, row, peak))
    counted = ~(jnp.abs(weights).sum(0) < _NEGLIGIBLE)

    def canonical(point: Array) -> tuple[Array, Array]:
        def twice(x: Array) -> tuple[Array, Array]:
            return (jnp.where(counted, _Law(objective, row, x, peak).terms(), 0.0),) * 2

        slopes, terms = without_repeats(lambda: jax.jacfwd(twice, has_aux=True)(point))
        return jnp.tensordot(weights, terms), jnp.tensordot(weights, slopes)

    centre, slopes = canonical(peak)
    orientation, log_volume = _log_determinant(slopes)
    log_information = _log_determinant(objective.expansion(peak).curvature)[1]

    def at(point: Array, outward: Array, curvature: Array) -> Array:
        there, slopes = canonical(point)
        sign, log_distance = _log_bordered(slopes, there - centre, outward)
        log_nuisance = _log_bordered(curvature, outward, outward)[1]
        value = log_distance - log_volume + (log_information - log_nuisance) / 2
        return jnp.where(sign == orientation, value, jnp.nan)

    return at
