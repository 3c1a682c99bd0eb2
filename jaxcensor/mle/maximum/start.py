"""Starting values, in standard coordinates, so that users never have to supply any."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.families.domains import Value
from jaxcensor.mle.maximum.objective import Objective, typical_time, weighted
from jaxcensor.model.acceleration import accelerated
from jaxcensor.model.rows import Row
from jaxcensor.numerics.precision import Array

_NEAR = np.array([0, -0.7, 0.7, -2, 2, -5, 5])
_WIDE = np.concatenate([_NEAR, [-10, 10, -17, 17, -25, 25]])


class _Summary:
    """Answers a family's questions about the sample; see `families.formulas.Summary`."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.layout = objective, objective.layout
        self.failures, self.units = objective.failures, objective.units

    def _time(self, row: Row) -> Value:
        formulas = self.layout.family.formulas
        return accelerated(formulas, typical_time(self.layout, row), self.objective.log_unit)

    def total(self, term: Callable[..., Array], *per_group: Array) -> Array:
        def terms(row: Row, *own: Array) -> Any:
            time = self._time(row)
            units = jnp.where(jnp.isfinite(time.free), row.failed + row.removed, 0.0)
            return [], [weighted(units, term(time, *own))]

        return self.objective.sums.total(terms, *per_group)[1][0]

    def moments(self, transform: Callable[[Value], Array]) -> tuple[Array, Array]:
        def firsts(row: Row) -> Any:
            return [], [weighted(row.failed, transform(self._time(row)))]

        def seconds(row: Row, centre: Array) -> Any:
            gap = transform(self._time(row)) - centre
            return [], [
                weighted(row.failed, gap**2),
                weighted(row.removed, jnp.maximum(gap, 0) ** 2),
            ]

        (sums,) = self.objective.sums.total(firsts)[1]
        own, common = sums / self.failures, sum(sums) / sum(self.failures)
        # Groups that share a parameter get one spread, wide enough to span them all.
        pooled = len(self.layout.per_group) + len(self.layout.fixed) < len(
            self.layout.family.parameters
        )
        failing, surviving = self.objective.sums.total(seconds, common if pooled else own)[1]
        variance: Array = sum(failing) / sum(self.failures) + sum(surviving) / sum(self.units)
        if not pooled:
            separate = failing / self.failures + surviving / self.units
            variance = jnp.where(separate > 1e-24, separate, variance)
        spread = jnp.sqrt(jnp.where(variance > 1e-24, variance, 1.0))
        return jnp.where(self.failures > 0, own, common), spread + 0 * self.units

    def given(self, name: str, guess: Array) -> Array:
        return self.layout.fixed[name] + 0 * self.units if name in self.layout.fixed else guess


def starting_points(objective: Objective) -> list[Array]:
    """Return the points to try in turn: the family's own, or else the result of a search."""
    layout, formulas = objective.layout, objective.layout.family.formulas
    if (users := getattr(formulas, "given", {}).get("start")) is not None:
        return [objective.from_free(_merged(objective, _users_start(objective, users)))]
    if formulas.start is None:
        return [_search(objective)]

    def to_point(frees: Sequence[Array]) -> Array:
        domains = layout.family.parameters
        params = [domain.from_free(x) for domain, x in zip(domains.values(), frees, strict=True)]
        # A parameter that cannot follow the time unit is in the data's own.
        both = zip(domains, frees, layout.family.rescale(params, objective.log_unit), strict=True)
        frees = [x if name in layout.rescalable else raw.free for name, x, raw in both]
        return objective.from_standard(_merged(objective, frees))

    data = _Summary(objective)
    further = formulas.restarts(data) if formulas.restarts else ()
    return [to_point(frees) for frees in (formulas.start(data), *further)]


def _merged(objective: Objective, frees: Sequence[Array]) -> Array:
    """Return the vector for these values by group; a shared or lost one is the groups' average."""
    layout = objective.layout
    parts = dict.fromkeys(layout.coefficients, jnp.zeros(()))
    for name, free in zip(layout.family.parameters, frees, strict=True):
        weights = jnp.where(jnp.isfinite(free), objective.failures, 0.0)
        average = sum(weighted(weights, free)) / jnp.maximum(sum(weights), 1e-300)
        parts[name] = jnp.where(weights > 0, free, average) if name in layout.per_group else average
    return layout.join(parts)


def _users_start(objective: Objective, start: Callable[..., Any]) -> list[Array]:
    layout, rows = objective.layout, objective.sums.rows
    typical = typical_time(layout, rows)
    time = jnp.where(jnp.isfinite(typical.free), typical.value, jnp.exp(objective.log_unit))

    def for_group(group: Array) -> list[Array]:
        own = True if rows.group is None else rows.group == group
        values = start(time, rows.failed * own, rows.removed * own)
        if set(values) != set(layout.family.parameters):
            raise DataError(f"start must return a dict of {', '.join(layout.family.parameters)}")
        return [
            d.release(jnp.asarray(values[n], float)) for n, d in layout.family.parameters.items()
        ]

    return jax.lax.map(for_group, jnp.arange(layout.groups))


def _search(objective: Objective) -> Array:
    """Move one parameter at a time, for all groups together, to the best of a few offsets."""
    layout, dimensions = objective.layout, objective.layout.family.dimensions or {}
    names = [name for name in layout.shapes if name in layout.family.parameters]

    def direction(moved: Sequence[str]) -> Array:
        return layout.join({n: np.full(s, float(n in moved)) for n, s in layout.shapes.items()})

    # A location on the real line may lie many spreads from 0.
    locations = direction([n for n in names if n in dimensions and dimensions[n].proportional])
    far = objective.mean_time * jnp.exp(-objective.log_unit) * (layout.family.support == "real")
    offsets, sweeps = (_NEAR, 1) if layout.is_scale_free else (_WIDE, 3)
    moves = [np.eye(len(offsets))[1][:, None] * jnp.nan_to_num(far) * locations]
    moves = moves if layout.family.support == "real" else []
    moves += [offsets[:, None] * direction([name]) for name in names] * sweeps

    def best_move(point: Array, moves: Array) -> tuple[Array, None]:
        values = jax.lax.map(lambda move: objective.value(point + move), moves)
        return point + moves[jnp.argmax(jnp.where(jnp.isfinite(values), values, -jnp.inf))], None

    origin = jnp.zeros(layout.size)
    return jax.lax.scan(best_move, origin, jnp.stack(moves))[0] if moves else origin
