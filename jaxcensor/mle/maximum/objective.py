"""One sample's log-likelihood in the solver's coordinates, with derivatives taken row by row."""

import copy
import itertools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxcensor.data.steps import less
from jaxcensor.mle.maximum.coordinates import Coordinates
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.effects import Effects
from jaxcensor.model.likelihood import row_loglik
from jaxcensor.model.rows import Row, Rows
from jaxcensor.numerics import newton
from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.kinked import maximize_with_kinks
from jaxcensor.numerics.newton import Ascent, Expansion, pulled_back
from jaxcensor.numerics.precision import Array


class Objective(Coordinates):
    """One sample's log-likelihood, as a function of a point in its coordinates."""

    def on(self, rows: Rows) -> "Objective":
        """Return the log-likelihood of other rows, in these same coordinates."""
        other = copy.copy(self)
        other.sums = RowSums.of(self.layout, rows, self.sums.block, len(rows.time))
        return other

    def maximize(
        self, expansion: Callable[[Array], Expansion], start: Array, **options: Any
    ) -> Ascent:
        """Return the ascent of this log-likelihood, or of one that is penalized or transformed."""
        if not self.bounds or self.sums.rows.upper is None:
            return newton.maximize(expansion, start, **options)
        # The likelihood has a kink where an end of the support passes an inspection.
        return maximize_with_kinks(expansion, start, self.layout.among(self.bounds), **options)

    def fails_only_at_the_last_exit(self) -> Array:
        """Return whether all failures are at one time, which no unit outlives."""

        def later(row: Row) -> Any:
            gap = row.time.free - self.mean_time
            is_later = (gap > 1e-14 * jnp.abs(self.mean_time)) | (row.upper is not None)
            return [jnp.where(is_later, row.failed + row.removed, 0.0)], []

        return self.sums.total(later)[0][0] == 0

    def _local(self, point: Array) -> tuple[Any, list[Array]]:
        """Return a row's log-likelihood as a function of the few numbers that it depends on.

        With it come those numbers, and the one that each parameter moves, with its slope there.
        """
        layout, family = self.layout, self.layout.family
        frees = self._scaled_coefficients(self.all_frees(point), -1)
        spreads = dict(zip(layout.coefficients, self.spreads, strict=True))

        def at_row(row: Row, *own: Array) -> tuple[Any, list[Array], dict[str, Any]]:
            effects = Effects(family, layout.terms, less(row.stresses, self.centres))

            def loglik(*local: Array) -> Array:
                params = self.params(dict(zip(family.arguments, local, strict=False)))
                return row_loglik(effects.life(params, local[len(own) :]), row)

            slopes: dict[str, Any] = {name: (i, None) for i, name in enumerate(family.arguments)}
            slopes |= {n: (len(own) + i, x / spreads[n]) for n, (i, x) in effects.slopes().items()}
            return loglik, [*own, *effects.sums(frees)], slopes

        return at_row, [frees[name] for name in family.arguments]

    def value(self, point: Array) -> Array:
        at_row, per_group = self._local(self.to_standard(point))

        def terms(row: Row, *own: Array) -> Any:
            loglik, local, _ = at_row(row, *own)
            return [loglik(*local)], []

        value = self.sums.total(terms, *per_group)[0][0]
        return value if self.unmet is None else value - sum((self.unmet * point) ** 2) / 2

    def expansion(self, point: Array) -> Expansion:
        """Return the value, gradient and curvature. Their cost does not grow with the groups."""
        if self.layout.can_straighten or self.bounds:
            found = pulled_back(self._standard_expansion, self.to_standard)(point)
        else:
            found = self._standard_expansion(point)
        if self.unmet is None:
            return found
        held = self.unmet * point
        return Expansion(
            found.value - sum(held**2) / 2,
            found.gradient - held,
            found.curvature + self.unmet * jnp.eye(len(point)),
        )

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
