"""Starts for a family that is made from others, or whose support ends at a parameter.

The further parameters are guessed, which leaves a simpler family and a reweighted or shifted
sample. That family then finds its own start. Each `turn` makes another guess.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.base import Part
from jaxcensor.families.domains import PROBABILITY
from jaxcensor.families.probes import scattered
from jaxcensor.mle.maximum.objective import Objective, typical_time
from jaxcensor.mle.maximum.summary import Summary, merged
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.ends import end_bounds, moving_ends, plain
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, possible_causes, prepare
from jaxcensor.numerics.precision import Array

Frees = dict[str, Array]  # free forms in the data's time unit, by group
Starter = Callable[[Objective, Array], Array]


def _guesses(chosen: list[float], low: float, high: float) -> Array:
    return np.append(chosen, low + (high - low) * (1 + scattered(61, 1)[:, 0]) / 2)


_LOG_GAPS = _guesses([-1.4, -3.5, 1.0], -5, 2)  # of an end from its bound, over the failures' reach
_LOG_UNCURED = _guesses([-2.0, 0.0, 2.5], -4, 4)  # survivors who will yet fail, for each failure
_CUTS = _guesses([0.0, -0.8, 0.6, -1.5, 1.2], -2, 2)  # between components, in spreads


def usual_turns(layout: Layout) -> int:
    """Return how many guesses are worth making, or 0 if this module has none to make."""
    composition = layout.family.formulas.hints.composition
    if composition and composition.is_mixed:
        return 6 if len(set(composition.parts)) == 1 else 12
    return 3 if composition or moving_ends(layout) else 0


def composed_start(objective: Objective, turn: Array, inner: Starter) -> Array:
    """Return a point to start from. `inner` finds that of a simpler family."""
    layout, guess = objective.layout, _Guess(objective, turn, inner)
    ways = {"threshold": guess.threshold, "cure": guess.cure, "mixture": guess.mixture}
    ways["causes"] = guess.causes
    frees = ways[guess.composition.kind]() if guess.composition else guess.ends()
    standard = objective.in_time_unit(frees, -objective.log_unit)
    ordered = [standard[name] + 0 * objective.units for name in layout.family.parameters]
    point = objective.from_standard(merged(objective, ordered))
    # A cause's own further starts are out of reach here, so later turns are scattered instead.
    scatter = np.vstack([np.zeros(layout.size), scattered(63, layout.size)])
    return point + jnp.asarray(scatter)[turn % 64] if layout.family.causes else point


class _Guess:
    def __init__(self, objective: Objective, turn: Array, inner: Starter) -> None:
        self.objective, self.layout, self.turn, self.inner = (
            objective,
            objective.layout,
            turn,
            inner,
        )
        self.rows = plain(objective.sums.rows)._replace(stresses=())
        self.composition: Any = self.layout.family.formulas.hints.composition

    def _pick(self, guesses: Array, turn: Array = None) -> Array:
        return jnp.asarray(guesses)[(self.turn if turn is None else turn) % len(guesses)]

    def _by_row(self, per_group: Array) -> Array:
        return per_group[0] if self.rows.group is None else per_group[self.rows.group]

    def _start_of(self, part: Part, rows: Rows, held: Mapping[str, Array] | None = None) -> Frees:
        """Return a simpler family's start, under the names that its parameters have here."""
        (family, names), outer, sums = part, self.layout, self.objective.sums
        known = outer.fixed | dict(held or {})
        fixed = {own: known[name] for own, name in names.items() if name in known}
        per_group = tuple(n for n in names if names[n] in outer.per_group and n not in fixed)
        layout = Layout(family, outer.groups, per_group, (), fixed)
        simpler = Objective(
            layout, RowSums(prepare(family, rows), sums.groups, sums.block, sums.count)
        )
        free = simpler.to_free(self.inner(simpler, self.turn)) if layout.size else jnp.zeros(0)
        return {names[name]: both.free for name, both in layout.values(free).items()}

    def _ends(self) -> dict[str, Array]:
        """Return values for the ends of the support, a little short of their bounds."""
        axis, found = self.layout.family.formulas.axis, {}
        typical = axis.constrain(self.objective.mean_time)
        for name, bound in end_bounds(self.layout, self.rows).items():
            domain = self.layout.domains[name]
            reach = jnp.abs(domain.unconstrain(typical) - (last := domain.unconstrain(bound.value)))
            reach = jnp.where(reach > 0, reach, 0.1 * jnp.maximum(jnp.abs(last), 1e-3))
            free = last - bound.side * reach * jnp.exp(self._pick(_LOG_GAPS))
            found[name] = domain.constrain(jnp.where(jnp.isfinite(free), free, 0.0))
        return found

    def ends(self) -> Frees:
        return self._start_of(self.layout.family.risks[0], self.rows, held=self._ends())

    def threshold(self) -> Frees:
        value = ({"threshold": 0.0} | self.layout.fixed | self._ends())["threshold"]
        shift, (base,) = self._by_row(value + 0 * self.objective.units), self.layout.family.parts
        least = base.family.formulas.axis.low

        def shifted(time: Array) -> Array:
            return jnp.where(time > -jnp.inf, jnp.maximum(time - shift, least), time)

        time, upper = jax.tree.map(shifted, (self.rows.time, self.rows.upper))
        return self._start_of(base, self.rows._replace(time=time, upper=upper)) | {
            "threshold": value
        }

    def cure(self) -> Frees:
        failures, units = self.objective.failures, self.objective.units
        survivors, odds = units - failures, jnp.exp(self._pick(_LOG_UNCURED))
        kept = jnp.minimum(odds * failures / jnp.maximum(survivors, 1), odds / (1 + odds))
        rows = self.rows._replace(removed=self.rows.removed * self._by_row(kept))
        cured = self.layout.fixed.get("cured", (survivors * (1 - kept) + 0.5) / (units + 1))
        free = self.layout.domains["cured"].unconstrain(cured)
        return self._start_of(self.layout.family.parts[0], rows) | {"cured": free}

    def causes(self) -> Frees:
        """Return each cause's start, with the others' failures as censored times."""
        layout, rows, parts = self.layout, self.objective.sums.rows, self.layout.family.parts
        suspected = [possible_causes(rows) >> k & 1 for k in range(len(parts))]
        time = typical_time(layout, rows).value

        def start_of(k: int, held: Mapping[str, Array]) -> Frees:
            failed = rows.failed * suspected[k]
            failed /= 1 if rows.suspects is None else jnp.maximum(sum(suspected), 1)
            own = Rows(time, failed, rows.removed + rows.failed - failed, rows.group)
            return self._start_of(parts[k], own, held)

        found = [start_of(k, {}) for k in range(len(parts))]
        each = {name: [x[name] for x in found if name in x] for name in layout.family.parameters}
        common = {
            name: layout.domains[name].constrain(jnp.nanmean(jnp.stack(frees), 0))
            for name, frees in each.items()
            if len(frees) > 1 and name not in layout.fixed
        }
        found = [start_of(k, common) for k in range(len(parts))] if common else found
        return {name: free for frees in found for name, free in frees.items()}

    def mixture(self) -> Frees:
        labels, parts, objective = self.composition.labels, self.composition.parts, self.objective
        data = Summary(objective)
        centre, spread = map(self._by_row, data.moments(lambda t: t.free))
        z = jnp.nan_to_num((data.time(objective.sums.rows).free - centre) / spread, nan=-9.0)
        # Every sixth guess sets a core against its wings. Unlike families also change places.
        lap, turn = jnp.divmod(self.turn, 6)
        z = jnp.where(turn == 5, 2 * jnp.abs(z) - 1.2, z - self._pick(_CUTS, self.turn - lap))
        z = jnp.where((lap % 2 == 1) & (len(set(parts)) > 1), -z, z)
        cuts = 0.9 * (np.arange(len(parts) - 1) - (len(parts) - 2) / 2)
        beyond: list[Array] = [1.0, *(jax.nn.sigmoid(6 * (z - cut)) for cut in cuts), 0.0]
        frees: Frees = {}
        shares = []
        for i, part in enumerate(self.layout.family.parts):
            weight = beyond[i] - beyond[i + 1]
            rows = self.rows._replace(
                failed=self.rows.failed * weight, removed=self.rows.removed * weight
            )
            frees |= self._start_of(part, rows)
            group = 0 if rows.group is None else rows.group
            own = (
                jnp.where(group == g, rows.failed + rows.removed, 0.0)
                for g in range(self.layout.groups)
            )
            shares.append(jnp.stack([x.sum() for x in own]) + 0.5)
        for label, share in zip(labels[:-1], shares, strict=False):
            name = f"{label}.share"
            frees[name] = PROBABILITY.unconstrain(self.layout.fixed.get(name, share / sum(shares)))
        return frees
