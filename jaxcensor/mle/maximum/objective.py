"""The log-likelihood in standard coordinates, with derivatives taken row by row.

Standard coordinates are the free forms that the parameters would have if times were of order 1
and covariates had mean 0 and variance 1. The solver's steps and tolerances therefore mean the
same in every time unit, and Arrhenius fits are well conditioned. A point, which is what the
solver moves, is in standard coordinates, straightened if the family knows how. An end of the
support is there the log of its gap from the nearest failure, so that no step can pass that.
"""

import copy
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from jaxcensor.data.steps import less, most_steps, when_reached
from jaxcensor.families.domains import POSITIVE, Value
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.effects import Effects
from jaxcensor.model.ends import end_bounds, plain
from jaxcensor.model.layout import TIME, Layout, Term
from jaxcensor.model.likelihood import row_loglik
from jaxcensor.model.rows import Row, Rows, is_valid, possible_causes
from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.newton import Expansion, pulled_back
from jaxcensor.numerics.precision import Array


def typical_time(layout: Layout, row: Row) -> Value:
    """Return one time to stand for each row: for an interval, its middle."""
    if row.upper is None:
        return row.time
    axis, upper = layout.family.formulas.axis, row.upper.value
    lower = jnp.where(row.time.value == -jnp.inf, 0 if axis == POSITIVE else upper, row.time.value)
    return axis.from_value(jnp.where(row.failed > 0, (lower + upper) / 2, row.time.value))


def weighted(weight: Array, term: Array) -> Array:
    """Return the product, or 0 where there is no weight, whatever the term is there."""
    return jnp.where(weight > 0, weight * term, 0.0)


def _levels_met(row: Row, time: Value) -> list[list[Array]]:
    """Return, for each term, the levels of its covariate that a row's units have met."""
    return [when_reached(x, time.value, most_steps([x])) for x in row.stresses]


def _mean(terms: Sequence[Array]) -> Array:
    return sum(terms) / len(terms) if len(terms) > 1 else terms[0]


class Objective:
    """One sample's log-likelihood. Building it makes a first pass through the rows."""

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
            return [unsound, *stresses], [
                row.failed,
                units,
                weighted(row.failed, time.free),
                *causes,
            ]

        (unsound, *stresses), by_group = sums.total(census)
        self.failures, self.units, self.time_sums, *self.failures_by_cause = by_group
        self.valid = (unsound == 0) & (sum(self.units) > 0)
        self.mean_time = sum(self.time_sums) / sum(self.failures)
        self.intercepts = list(map(layout.intercepts, layout.terms))
        pairs = zip(stresses, self.intercepts, strict=True)
        self.centres = [x / sum(self.units) if intercepts else 0.0 for x, intercepts in pairs]
        self.log_unit, spreads = self._scales()
        self.spreads = [
            x / self._unit_of_effect(t) for x, t in zip(spreads, layout.terms, strict=True)
        ]
        self.bounds = {} if layout.coefficients else end_bounds(layout, plain(sums.rows))

    def on(self, rows: Rows) -> "Objective":
        """Return the log-likelihood of other rows, in these same coordinates."""
        other = copy.copy(self)
        other.sums = RowSums.of(self.layout, rows, self.sums.block, len(rows.time))
        return other

    def fails_only_at_the_last_exit(self) -> Array:
        """Return whether all failures are at one time, which no unit outlives."""

        def later(row: Row) -> Any:
            gap = row.time.free - self.mean_time
            is_later = (gap > 1e-14 * jnp.abs(self.mean_time)) | (row.upper is not None)
            return [jnp.where(is_later, row.failed + row.removed, 0.0)], []

        return self.sums.total(later)[0][0] == 0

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
        return jnp.where(jnp.isfinite(log_unit), log_unit, 0.0), spreads

    def _unit_of_effect(self, term: Term) -> Array:
        name = self.layout.family.risks[term.risks[0]].names.get(term.target)
        return self.unit_of(name) if name else 1.0

    def in_time_unit(self, frees: Mapping[str, Array], log_unit: Any) -> dict[str, Array]:
        """Return the family's free forms after a change of time unit: one, or one by name."""
        family, rescaled = self.layout.family, dict(frees)
        for name in self.layout.rescalable:
            dimension = (family.dimensions or {})[name]
            own = log_unit[name] if isinstance(log_unit, dict) else log_unit
            rescaled[name] = dimension.rescale(
                frees[name], own, self._value_of(dimension.by, frees)
            )
        return rescaled

    def _value_of(self, name: str | None, frees: Mapping[str, Array]) -> Array:
        return self.layout.family.parameters[name].constrain(frees[name]) if name else 1.0

    def params(self, standard: Mapping[str, Array]) -> list[Value]:
        """Return the family's parameters, in the data's time unit, from standard coordinates."""
        raw = self.in_time_unit(standard, self.log_unit)
        return [
            domain.from_free(raw[name]) for name, domain in self.layout.family.parameters.items()
        ]

    def _all_frees(self, vector: Array) -> dict[str, Array]:
        return {name: both.free for name, both in self.layout.values(vector).items()}

    def _offsets(self, frees: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return each parameter's log time unit and shift, from the centres to the baseline."""
        layout = self.layout
        shifts: dict[str, Array] = {}
        log_units = dict.fromkeys(layout.rescalable, self.log_unit)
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

    def unit_of(self, name: str) -> Array:
        """Return how far an end moves in its free form, for a move of 1 in standard coordinates."""
        dimension = (self.layout.family.dimensions or {}).get(name)
        is_scaled = name in self.layout.rescalable and dimension and dimension.proportional
        return jnp.exp(self.log_unit) if is_scaled else 1.0

    def _bound(self, name: str) -> tuple[Array, Array]:
        """Return a bound in standard coordinates, and the gap that rounding needs before it."""
        bound = self.layout.domains[name].unconstrain(self.bounds[name].value)
        if name in self.layout.rescalable:
            bound = (self.layout.family.dimensions or {})[name].rescale(bound, -self.log_unit)
        return bound, 1e-13 * (1 + jnp.abs(bound))

    def floors(self) -> Array:
        parts = {name: jnp.zeros(shape) for name, shape in self.layout.shapes.items()}
        return self.layout.join(parts | {name: self._bound(name)[1] for name in self.bounds})

    def remoteness(self, point: Array) -> Array:
        """Return the log of an end's gap from its bound, over the failures' distance from that."""
        parts, found = self.layout.split(point), jnp.array(-jnp.inf)
        typical = self.layout.family.formulas.axis.constrain(self.time_sums / self.failures)
        for name, (_, bound) in self.bounds.items():
            free = self.layout.domains[name].unconstrain
            reach = jnp.abs(free(typical) - free(bound)) / self.unit_of(name)
            found = jnp.fmax(
                found, jnp.nanmax(jnp.where(reach > 0, parts[name] - jnp.log(reach), jnp.nan))
            )
        return found

    def _by_gaps(self, vector: Array, to_gaps: bool) -> Array:
        """Return a vector with each end of the support as the log of its gap, or the reverse."""
        if not self.bounds:
            return vector
        parts = self.layout.split(vector)
        for name, (side, _) in self.bounds.items():
            bound, floor = self._bound(name)
            exists, x = jnp.isfinite(bound), parts[name]
            bound = jnp.where(exists, bound - side * floor, 0.0)
            if to_gaps:
                changed = jnp.log(jnp.maximum(side * (bound - x), 1e-26))
            else:
                changed = bound - side * jnp.exp(jnp.where(exists, x, 0.0))
            parts[name] = jnp.where(exists, changed, x)
        return self.layout.join(parts)

    def to_standard(self, point: Array) -> Array:
        return self._by_gaps(self._mapped("bend", point), False)

    def from_standard(self, standard: Array) -> Array:
        return self._mapped("straighten", self._by_gaps(standard, True))

    def to_free(self, point: Array) -> Array:
        frees = self._scaled_coefficients(self._all_frees(self.to_standard(point)), -1)
        log_units, shifts = self._offsets(frees)
        frees = self.in_time_unit(frees, log_units)
        return self.layout.join(frees | {name: frees[name] + x for name, x in shifts.items()})

    def from_free(self, free: Array) -> Array:
        frees = self._all_frees(free)
        log_units, shifts = self._offsets(frees)
        frees |= {name: frees[name] - x for name, x in shifts.items()}
        frees = self.in_time_unit(frees, {name: -x for name, x in log_units.items()})
        return self.from_standard(self.layout.join(self._scaled_coefficients(frees, 1)))

    def central_params(self, point: Array) -> list[Value]:
        """Return the family's parameters at the covariates' centres."""
        return self.params(self._all_frees(self.to_standard(point)))

    def _local(self, point: Array) -> tuple[Any, list[Array]]:
        """Return a row's log-likelihood as a function of the few numbers that it depends on.

        With it come those numbers, and the one that each parameter moves, with its slope there.
        """
        layout, family = self.layout, self.layout.family
        frees = self._scaled_coefficients(self._all_frees(point), -1)
        spreads = dict(zip(layout.coefficients, self.spreads, strict=True))

        def at_row(row: Row, *own: Array) -> tuple[Any, list[Array], dict[str, Any]]:
            effects = Effects(family, layout.terms, less(row.stresses, self.centres))

            def loglik(*local: Array) -> Array:
                params = self.params(dict(zip(family.parameters, local, strict=False)))
                return row_loglik(effects.life(params, local[len(own) :]), row)

            slopes = {name: (i, None) for i, name in enumerate(family.parameters)}
            slopes |= {n: (len(own) + i, x / spreads[n]) for n, (i, x) in effects.slopes().items()}
            return loglik, [*own, *effects.sums(frees)], slopes

        return at_row, [frees[name] for name in family.parameters]

    def value(self, point: Array) -> Array:
        at_row, per_group = self._local(self.to_standard(point))

        def terms(row: Row, *own: Array) -> Any:
            loglik, local, _ = at_row(row, *own)
            return [loglik(*local)], []

        return self.sums.total(terms, *per_group)[0][0]

    def expansion(self, point: Array) -> Expansion:
        """Return the value, gradient and curvature. Their cost does not grow with the groups."""
        if self.layout.can_straighten or self.bounds:
            return pulled_back(self._standard_expansion, self.to_standard)(point)
        return self._standard_expansion(point)

    def _standard_expansion(self, point: Array) -> Expansion:
        layout, (at_row, per_group) = self.layout, self._local(point)
        names = list(layout.shapes)
        wanted = [(), *((n,) for n in names), *itertools.combinations_with_replacement(names, 2)]
        grouped = [key for key in wanted if set(key) & set(layout.per_group)]
        overall = [key for key in wanted if key not in grouped]

        def terms(row: Row, *own: Array) -> Any:
            loglik, local, slopes = at_row(row, *own)
            known: dict[tuple[int, ...], Array] = {}

            def term(key: tuple[str, ...]) -> Array:
                order = tuple(slopes[name][0] for name in key)
                if order not in known:
                    derivative = loglik
                    for position in order:
                        derivative = partial(derivative, position)
                    known[order] = derivative(*local)
                result = known[order]
                for _, slope in map(slopes.get, key):
                    result = result if slope is None else result * slope
                return result

            return [term(key) for key in overall], [term(key) for key in grouped]

        found = itertools.chain(*self.sums.total(terms, *per_group))
        sums = dict(zip(overall + grouped, found, strict=True))

        def block(a: str, b: str) -> Array:
            entries = sums[(a, b) if (a, b) in sums else (b, a)]
            if layout.shapes[a] and layout.shapes[b]:
                return jnp.where(jnp.eye(layout.groups, dtype=bool), entries, 0.0)
            return entries.reshape(-1, 1) if layout.shapes[a] else entries.reshape(1, -1)

        gradient = layout.join({name: sums[name,] for name in names})
        return Expansion(
            sums[()], gradient, -jnp.block([[block(a, b) for b in names] for a in names])
        )
