"""Starts for a family that is made from others, or whose support ends at a parameter.

The further parameters are guessed, which leaves a simpler family and a reweighted or shifted
sample. That family then finds its own start. Each `turn` makes another guess.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.base import Part
from jaxcensor.families.probes import scattered
from jaxcensor.families.structure import Frees, choices
from jaxcensor.mle.maximum.coordinates import typical_time
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.summary import Summary, merged
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.ends import moving_ends, plain
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import possible_causes, prepare
from jaxcensor.numerics.precision import Array

Starter = Callable[[Objective, Array], Array]

# The log of an end's gap from its bound, relative to the failures' distance from that bound.
_LOG_GAPS = choices([-1.4, -3.5, 1.0], -5, 2)


def usual_turns(layout: Layout) -> int:
    """Return how many guesses are worth making, or 0 if this module has none to make."""
    structure = layout.family.structure
    return structure.starts if structure else 3 if moving_ends(layout) else 0


def composed_start(objective: Objective, turn: Array, inner: Starter) -> Array:
    """Return a point to start from. `inner` finds that of a simpler family."""
    layout, guess = objective.layout, SampleGuess(objective, turn, inner)
    if structure := layout.family.structure:
        frees = structure.start(guess)
    else:
        frees = guess.start_of(layout.family.risks[0], held=guess.support_ends())
    standard = objective.in_time_unit(frees, -objective.log_unit)
    ordered = [standard[name] + 0 * objective.units for name in layout.family.parameters]
    point = objective.from_standard(merged(objective, ordered))
    if structure is None or structure.varies_its_start:
        return point
    return point + guess.pick(np.vstack([np.zeros(layout.size), scattered(63, layout.size)]))


class SampleGuess:
    """Answers a structure's questions about the sample; see `families.structure.Guess`."""

    def __init__(self, objective: Objective, turn: Array, inner: Starter) -> None:
        self._objective, self._layout, self._inner = objective, objective.layout, inner
        self._rows = rows = plain(objective.sums.rows)._replace(stresses=())
        self.turn = turn
        self.fixed: Mapping[str, Array] = objective.layout.fixed
        self.time, self.upper, self.failed, self.removed = rows.time, rows.upper, *rows[1:3]
        self.group = jnp.zeros(rows.time.shape, int) if rows.group is None else rows.group
        self.typical_time = typical_time(objective.layout, objective.sums.rows).value

    def pick(self, choices: Array, turn: Array | None = None) -> Array:
        return jnp.asarray(choices)[(self.turn if turn is None else turn) % len(choices)]

    def by_row(self, by_group: Array) -> Array:
        values = by_group + 0 * self._objective.units
        return values[0] if self._rows.group is None else values[self._rows.group]

    def by_group(self, by_row: Array) -> Array:
        groups = range(self._layout.groups)
        return jnp.stack([jnp.where(self.group == g, by_row, 0.0).sum() for g in groups])

    def failures_from(self, cause: int) -> Array:
        rows = self._rows
        suspected = [possible_causes(rows) >> k & 1 for k in range(len(self._layout.family.causes))]
        failed = rows.failed * suspected[cause]
        return failed if rows.suspects is None else failed / jnp.maximum(sum(suspected), 1)

    def standard_times(self) -> Array:
        data = Summary(self._objective)
        centre, spread = map(self.by_row, data.moments(lambda t: t.free))
        z = (data.time(self._objective.sums.rows).free - centre) / spread
        return jnp.nan_to_num(z, nan=-9.0)

    def support_ends(self) -> dict[str, Array]:
        objective, found = self._objective, {}
        typical = self._layout.family.formulas.axis.constrain(objective.mean_time)
        for name, bound in objective.bounds.items():
            domain = self._layout.domains[name]
            reach = jnp.abs(domain.unconstrain(typical) - (last := domain.unconstrain(bound.value)))
            reach = jnp.where(reach > 0, reach, 0.1 * jnp.maximum(jnp.abs(last), 1e-3))
            free = last - bound.side * reach * jnp.exp(self.pick(_LOG_GAPS))
            found[name] = domain.constrain(jnp.where(jnp.isfinite(free), free, 0.0))
        return found

    def start_of(
        self, part: Part, held: Mapping[str, Array] | None = None, **columns: Any
    ) -> Frees:
        (family, names), outer, sums = part, self._layout, self._objective.sums
        known = outer.fixed | dict(held or {})
        fixed = {own: known[name] for own, name in names.items() if name in known}
        per_group = tuple(n for n in names if names[n] in outer.per_group and n not in fixed)
        layout = Layout(family, outer.groups, per_group, (), fixed)
        rows = prepare(family, self._rows._replace(**columns))
        simpler = Objective(layout, RowSums(rows, sums.groups, sums.block, sums.count))
        free = simpler.to_free(self._inner(simpler, self.turn)) if layout.size else jnp.zeros(0)
        return {names[name]: both.free for name, both in layout.values(free).items()}
