"""What starting values need to know of a sample, and how its groups' values are merged."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp

from jaxcensor.families.domains import Value
from jaxcensor.families.life.stress import accelerated
from jaxcensor.mle.maximum.coordinates import timed_failures, typical_time, weighted
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.model.rows import Row
from jaxcensor.numerics.precision import Array, added


class Summary:
    """Answers a family's questions about the sample; see `families.formulas.Summary`."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.layout = objective, objective.layout
        self.failures, self.units = objective.timed, objective.units

    def time(self, row: Row) -> Value:
        axis = self.layout.family.formulas.axis
        return accelerated(axis, typical_time(self.layout, row), self.objective.log_unit)

    def total(self, term: Callable[..., Array], *per_group: Array) -> Array:
        def terms(row: Row, *own: Array) -> Any:
            time = self.time(row)
            units = jnp.where(jnp.isfinite(time.free), row.failed + row.removed, 0.0)
            return [], [weighted(units, term(time, *own))]

        return self.objective.sums.total(terms, *per_group)[1][0]

    def moments(self, transform: Callable[[Value], Array]) -> tuple[Array, Array]:
        def firsts(row: Row) -> Any:
            return [], [weighted(timed_failures(self.layout, row), transform(self.time(row)))]

        def seconds(row: Row, centre: Array) -> Any:
            gap = transform(self.time(row)) - centre
            return [], [
                weighted(timed_failures(self.layout, row), gap**2),
                weighted(row.removed, jnp.maximum(gap, 0) ** 2),
            ]

        (sums,) = self.objective.sums.total(firsts)[1]
        own, common = sums / self.failures, added(sums) / added(self.failures)
        # Groups that share a parameter get one spread, wide enough to span them all.
        pooled = len(self.layout.per_group) + len(self.layout.fixed) < len(
            self.layout.family.parameters
        )
        failing, surviving = self.objective.sums.total(seconds, common if pooled else own)[1]
        variance: Array = added(failing) / added(self.failures) + added(surviving) / added(
            self.units
        )
        if not pooled:
            separate = failing / self.failures + surviving / self.units
            variance = jnp.where(separate > 1e-24, separate, variance)
        spread = jnp.sqrt(jnp.where(variance > 1e-24, variance, 1.0))
        return jnp.where(self.failures > 0, own, common), spread + 0 * self.units

    def given(self, name: str, guess: Array) -> Array:
        return self.layout.fixed[name] + 0 * self.units if name in self.layout.fixed else guess


def merged(objective: Objective, frees: Sequence[Array]) -> Array:
    """Return the vector for these values by group; a shared or lost one is the groups' average."""
    layout = objective.layout
    parts = dict.fromkeys(layout.coefficients, jnp.zeros(()))
    for name, free in zip(layout.family.parameters, frees, strict=True):
        weights = jnp.where(jnp.isfinite(free), objective.failures, 0.0)
        average = sum(weighted(weights, free)) / jnp.maximum(sum(weights), 1e-300)
        parts[name] = jnp.where(weights > 0, free, average) if name in layout.per_group else average
    return layout.join(parts)
