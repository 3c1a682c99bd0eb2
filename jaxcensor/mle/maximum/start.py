"""Starting values, in standard coordinates, so that users never have to supply any."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxcensor.errors import DataError
from jaxcensor.mle.maximum.composing import composed_start, usual_turns
from jaxcensor.mle.maximum.coordinates import typical_time
from jaxcensor.mle.maximum.matching import WeibullMatch
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.summary import Summary, merged
from jaxcensor.model.layout import Layout
from jaxcensor.numerics.precision import Array


def own_starts(layout: Layout) -> int:
    """Return how many starts a family brings. Those that follow are found by matching."""
    hints = layout.family.formulas.hints
    return 1 + len(hints.restarts) if hints.start or hints.users_start else 0


def is_composed(layout: Layout) -> bool:
    return usual_turns(layout) > 0 and not own_starts(layout)


def start_at_turn(objective: Objective, turn: Array) -> Array:
    """Return a composed family's start for this turn, and any other family's first."""
    if is_composed(objective.layout):
        return composed_start(objective, turn, start_at_turn)
    return starting_points(objective)[0]


def starting_points(objective: Objective) -> list[Array]:
    """Return the family's own starting points, or else the first that is found for it."""
    layout, hints = objective.layout, objective.layout.family.formulas.hints
    if is_composed(layout):
        return [start_at_turn(objective, jnp.array(0))]
    if hints.users_start is not None:
        return [objective.from_free(merged(objective, _users_start(objective, hints.users_start)))]
    if hints.start is None:
        return WeibullMatch(objective).start()[:1]

    def to_point(frees: Sequence[Array]) -> Array:
        domains = layout.family.parameters
        params = [domain.from_free(x) for domain, x in zip(domains.values(), frees, strict=True)]
        # A parameter that cannot follow the time unit is in the data's own.
        both = zip(domains, frees, layout.family.rescale(params, objective.log_unit), strict=True)
        frees = [x if name in layout.rescalable else raw.free for name, x, raw in both]
        return objective.from_standard(merged(objective, frees))

    data = Summary(objective)
    return [to_point(start(data)) for start in (hints.start, *hints.restarts)]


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
            d.unconstrain(jnp.asarray(values[n], float))
            for n, d in layout.family.parameters.items()
        ]

    return jax.lax.map(for_group, jnp.arange(layout.groups))
