"""The one map between a model's parameters and the coordinates in which they are climbed.

A *free* vector has each parameter on the whole real line, as its logarithm if it is positive.
*Standard* coordinates are the free forms that the parameters would have if times were of order 1
and covariates had mean 0 and variance 1. Steps and tolerances therefore mean the same in every time
unit, and Arrhenius fits are well conditioned. A *point*, which is what a search moves, is in
standard coordinates with two changes: a family may straighten its likelihood's ridges, and an end
of the support is the log of its gap from the nearest failure, so that no step can pass that.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.steps import less, most_steps, when_reached
from jaxcensor.families.atoms import AT_ONCE
from jaxcensor.families.domains import POSITIVE, RATE, Dimension, Value
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.effects import Effects
from jaxcensor.model.ends import coefficients_moving, limiting_times, nearest_times, plain
from jaxcensor.model.layout import TIME, Layout, Term
from jaxcensor.model.rows import Row, is_valid, possible_causes
from jaxcensor.model.unmet import has_factors, unmet
from jaxcensor.numerics.precision import Array, added
from jaxcensor.numerics.roots import increasing_root

_ROUNDING = 1e-13  # the relative gap that an end keeps from its bound, for rounding
_LEAST_GAP = 1e-26  # which stands for a gap of 0, whose log no search could leave


def typical_time(layout: Layout, row: Row) -> Value:
    """Return one time to stand for each row: for an interval, its middle."""
    if row.upper is None:
        return row.time
    axis, upper = layout.family.formulas.axis, row.upper.value
    lower = jnp.where(row.time.value == -jnp.inf, 0 if axis == POSITIVE else upper, row.time.value)
    return axis.from_value(jnp.where(row.failed > 0, (lower + upper) / 2, row.time.value))


def timed_failures(layout: Layout, row: Row) -> Array:
    """Return the failures that tell of the scale of time, which those at time 0 do not."""
    if not layout.family.has_atoms or row.upper is None:
        return row.failed
    return jnp.where(row.upper.value > AT_ONCE, row.failed, 0.0)


def weighted(weight: Array, term: Array) -> Array:
    """Return the product, or 0 where there is no weight, whatever the term is there."""
    return jnp.where(weight > 0, weight * term, 0.0)


def _levels_met(row: Row, time: Value) -> list[list[Array]]:
    """Return, for each term, the levels of its covariate that a row's units have met."""
    return [when_reached(x, time.value, most_steps([x])) for x in row.stresses]


def _mean(terms: Sequence[Array]) -> Array:
    return added(terms) / len(terms) if len(terms) > 1 else terms[0]


def _where_gap_is(log_gap: Array, gap_at: Callable[[Array], Array]) -> Array:
    return increasing_root(lambda x: jnp.log(gap_at(x)) - log_gap, log_gap)


class Coordinates:
    """One sample's coordinates. Building them makes a first pass through the rows."""

    def __init__(self, layout: Layout, sums: RowSums) -> None:
        self.layout, self.sums = layout, sums

        def census(row: Row) -> Any:
            units, time = row.failed + row.removed, typical_time(layout, row)
            unsound = jnp.where(is_valid(layout.family, row), 0.0, 1.0)
            stresses = [weighted(units, _mean(x)) for x in _levels_met(row, time)]
            causes = [
                row.failed * (possible_causes(row) >> k & 1)
                for k in range(len(layout.family.causes))
            ]
            timed = timed_failures(layout, row)
            by_group = [row.failed, units, weighted(timed, time.free), *causes]
            return [unsound, *stresses], by_group + [timed] * layout.family.has_atoms

        (unsound, *stresses), by_group = sums.total(census)
        self.timed = by_group.pop() if layout.family.has_atoms else by_group[0]
        self.failures, self.units, self.time_sums, *self.failures_by_cause = by_group
        self.valid = (unsound == 0) & (sum(self.units) > 0)
        self.mean_time = added(self.time_sums) / added(self.timed)
        self.unmet = unmet(layout, stresses, added(self.units)) if has_factors(layout) else None
        self.intercepts = list(map(layout.intercepts, layout.terms))
        pairs = zip(stresses, self.intercepts, strict=True)
        self.centres = [
            x / sum(self.units) if intercepts else np.zeros(()) for x, intercepts in pairs
        ]
        self.log_unit, spreads = self._scales()
        self.spreads = [
            x / self._unit_of_effect(t) for x, t in zip(spreads, layout.terms, strict=True)
        ]
        self._rows = plain(sums.rows)
        self.bounds = nearest_times(layout, self._rows)

    def _scales(self) -> tuple[Array, list[Array]]:
        positive = self.layout.family.support == "positive"

        def squares(row: Row) -> Any:
            units, time = row.failed + row.removed, typical_time(self.layout, row)
            pairs = zip(_levels_met(row, time), self.centres, strict=True)
            found = [_mean([(x - centre) ** 2 for x in levels]) for levels, centre in pairs]
            if not positive:
                found.append(jnp.where(time.value > -jnp.inf, time.value - self.mean_time, 0) ** 2)
            return [weighted(units, x) for x in found], []

        sums = [] if positive and not self.centres else self.sums.total(squares)[0]
        spreads = [jnp.where(x > 0, jnp.sqrt(x / sum(self.units)), 1.0) for x in sums]
        log_unit = self.mean_time if positive else jnp.log(spreads.pop())
        return jnp.where(jnp.isfinite(log_unit), log_unit, 0.0), [*spreads]

    def _unit_of_effect(self, term: Term) -> Array | float:
        name = self.layout.family.risks[term.risks[0]].names.get(term.target)
        return self.unit_of(name) if name else 1.0

    @property
    def _dimensions(self) -> dict[str, Dimension]:
        """How the parameters follow the time unit. A rate does, even if its family cannot."""
        layout = self.layout
        rates = {name: Dimension(-1.0) for name in layout.shapes if layout.domains[name] == RATE}
        return rates | {name: (layout.family.dimensions or {})[name] for name in layout.rescalable}

    def in_time_unit(self, frees: Mapping[str, Array], log_unit: Any) -> dict[str, Array]:
        """Return the family's free forms after a change of time unit: one, or one by name."""
        rescaled = dict(frees)
        for name, dimension in self._dimensions.items():
            own = log_unit[name] if isinstance(log_unit, dict) else log_unit
            rescaled[name] = dimension.rescale(
                frees[name], own, self._value_of(dimension.by, frees)
            )
        return rescaled

    def _value_of(self, name: str | None, frees: Mapping[str, Array]) -> Array | float:
        return self.layout.family.parameters[name].constrain(frees[name]) if name else 1.0

    def params(self, standard: Mapping[str, Array]) -> list[Value]:
        """Return the family's parameters, in the data's time unit, from standard coordinates."""
        raw = self.in_time_unit(standard, self.log_unit)
        return [
            domain.from_free(raw[name]) for name, domain in self.layout.family.arguments.items()
        ]

    def all_frees(self, vector: Array) -> dict[str, Array]:
        return {name: both.free for name, both in self.layout.values(vector).items()}

    def _offsets(self, frees: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return each parameter's log time unit and shift, from the centres to the baseline."""
        layout = self.layout
        shifts: dict[str, Array] = {}
        log_units = dict.fromkeys(self._dimensions, self.log_unit)
        centres = layout.from_centres(self.centres)
        for term, centre, intercepts in zip(layout.terms, centres, self.intercepts, strict=True):
            effect = frees[term.name] * centre
            for name, how in intercepts.items():
                if term.target == TIME:
                    log_units[name] = log_units[name] - effect
                else:
                    slope = how.rescale(0.0, 1.0, self._value_of(how.by, frees))
                    shifts[name] = shifts.get(name, 0.0) - effect / slope
        return log_units, shifts

    def _scaled_coefficients(self, frees: dict[str, Array], power: int) -> dict[str, Array]:
        pairs = zip(self.layout.coefficients, self.spreads, strict=True)
        return frees | {n: frees[n] * s**power for n, s in pairs if n not in self.layout.fixed}

    def _mapped(self, change: str, vector: Array) -> Array:
        if not self.layout.can_straighten:
            return vector
        parts, family = self.layout.split(vector), self.layout.family
        changed = getattr(family.formulas, change)(*(parts[name] for name in family.parameters))
        return self.layout.join(parts | dict(zip(family.parameters, changed, strict=True)))

    def unit_of(self, name: str) -> Array | float:
        """Return how far an end moves in its free form, for a move of 1 in standard coordinates."""
        dimension = (self.layout.family.dimensions or {}).get(name)
        is_scaled = name in self.layout.rescalable and dimension and dimension.proportional
        return jnp.exp(self.log_unit) if is_scaled else 1.0

    def _standardized(self, name: str, free: Array) -> Array:
        dimension = self._dimensions.get(name)
        return dimension.rescale(free, -self.log_unit) if dimension else free

    def _bound(self, name: str) -> tuple[Array, Array]:
        """Return a bound in standard coordinates, and the gap that rounding needs before it."""
        bound = self.layout.domains[name].unconstrain(self.bounds[name].value)
        bound = self._standardized(name, bound)
        return bound, _ROUNDING * (1 + jnp.abs(bound))

    def _bounds_by_row(self, name: str, standard: Array) -> Array:
        """Return each row's bound on an end that covariates move, times the bound's side.

        It is infinite for a row that sets none. Rows are the last axis, after any for groups.
        """
        layout, rows, side = self.layout, self._rows, self.bounds[name].side
        effects = Effects(layout.family, layout.terms, less(rows.stresses, self.centres))
        sums, found = effects.sums(self._scaled_coefficients(self.all_frees(standard), -1)), []
        for risk, time, limits in limiting_times(layout, name, rows):
            limits &= jnp.isfinite(time) & layout.domains[name].contains(time)
            time = jnp.where(limits, time, 1.0)
            own = self._standardized(name, effects.in_own_terms(name, risk, sums, time))
            if layout.shapes[name]:
                limits &= rows.group == jnp.arange(layout.groups)[:, None]
            found.append(jnp.where(limits, side * own, jnp.inf))
        return jnp.concatenate(found, -1)

    def floors(self) -> Array:
        parts = {name: jnp.zeros(shape) for name, shape in self.layout.shapes.items()}
        return self.layout.join(parts | {name: self._bound(name)[1] for name in self.bounds})

    def remoteness(self, point: Array) -> Array:
        """Return the log of an end's gap from its bound, over the failures' distance from that."""
        parts, found = self.layout.split(point), jnp.array(-jnp.inf)
        typical = self.layout.family.formulas.axis.constrain(self.time_sums / self.timed)
        for name, (_, bound) in self.bounds.items():
            free = self.layout.domains[name].unconstrain
            reach = jnp.abs(free(typical) - free(bound)) / self.unit_of(name)
            found = jnp.fmax(
                found, jnp.nanmax(jnp.where(reach > 0, parts[name] - jnp.log(reach), jnp.nan))
            )
        return found

    def _gap_at(self, name: str, vector: Array) -> tuple[Array, Callable[[Array], Array] | None]:
        """Return an end's bound, and its gap as a function of its coordinate if that is not exp.

        Under covariates the bound is the least of the rows' own, and has kinks in the coefficients.
        A soft minimum, as wide as the gap itself, rounds them off (Bertsekas, 1982, section 5.1).
        """
        side = self.bounds[name].side
        if not coefficients_moving(self.layout, name):
            bound, floor = self._bound(name)
            return bound - side * floor, None
        each = self._bounds_by_row(name, vector)
        least = jax.lax.stop_gradient(each.min(-1))
        counts = each < jnp.inf
        beyond = jnp.where(counts, each - least[..., None], 0.0)

        def gap(x: Array) -> Array:
            terms = jnp.where(counts, jnp.exp(-beyond * jnp.exp(-x)[..., None]), 0.0)
            return jnp.exp(x) * (1 + jnp.log(jnp.where(counts.any(-1), terms.sum(-1), 1.0)))

        return side * (least - _ROUNDING * (1 + jnp.abs(least))), gap

    def _by_gaps(self, vector: Array, to_gaps: bool) -> Array:
        """Return a vector with each end of the support as the log of its gap, or the reverse."""
        if not self.bounds:
            return vector
        parts = self.layout.split(vector)
        for name, (side, _) in self.bounds.items():
            bound, gap_at = self._gap_at(name, vector)
            exists, x = jnp.isfinite(bound), parts[name]
            bound = jnp.where(exists, bound, 0.0)
            if to_gaps:
                gap = side * (bound - x)  # a start that is plainly too far is reflected
                changed = jnp.log(jnp.where(gap < -1e-6, -gap, jnp.maximum(gap, _LEAST_GAP)))
                changed = jnp.asarray(_where_gap_is(changed, gap_at)) if gap_at else changed
            else:
                changed = bound - side * (gap_at or jnp.exp)(jnp.where(exists, x, 0.0))
            parts[name] = jnp.where(exists, changed, x)
        return self.layout.join(parts)

    def to_standard(self, point: Array) -> Array:
        return self._by_gaps(self._mapped("bend", point), False)

    def from_standard(self, standard: Array) -> Array:
        return self._mapped("straighten", self._by_gaps(standard, True))

    def to_free(self, point: Array) -> Array:
        frees = self._scaled_coefficients(self.all_frees(self.to_standard(point)), -1)
        log_units, shifts = self._offsets(frees)
        frees = self.in_time_unit(frees, log_units)
        return self.layout.join(frees | {name: frees[name] + x for name, x in shifts.items()})

    def from_free(self, free: Array) -> Array:
        frees = self.all_frees(free)
        log_units, shifts = self._offsets(frees)
        frees |= {name: frees[name] - x for name, x in shifts.items()}
        frees = self.in_time_unit(frees, {name: -x for name, x in log_units.items()})
        return self.from_standard(self.layout.join(self._scaled_coefficients(frees, 1)))

    def central_params(self, point: Array) -> list[Value]:
        """Return the family's parameters at the covariates' centres."""
        return self.params(self.all_frees(self.to_standard(point)))
