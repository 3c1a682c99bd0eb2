"""Starting values for any family: the parameters that match a quick Weibull fit at two times.

Two numbers, the level and the slope of the log cumulative hazard, are what a small sample fixes
best. Matching them reads no rows, and further starts lie along the direction that they leave open.
"""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import Dimension, Value
from jaxcensor.families.life.stress import accelerated
from jaxcensor.families.probes import scattered
from jaxcensor.families.starts import extreme_value
from jaxcensor.mle.maximum.coordinates import typical_time
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.summary import Summary, merged
from jaxcensor.model.effects import own_values
from jaxcensor.numerics.batching import choose, take
from jaxcensor.numerics.linalg import ascent_direction
from jaxcensor.numerics.precision import Array, Numbers, added
from jaxcensor.numerics.ridges import Ridge, with_slopes
from jaxcensor.numerics.simplify import without_repeats
from jaxcensor.numerics.special import log

_PENALTY = 0.003  # a weak pull toward the seed, where the two numbers leave the parameters free
_REACH, _CLOSE_ENOUGH, _MOST_STEPS = 3.0, 0.1, 40
_SIDES = -0.9, 0.7  # where the two times lie, in spreads from the failures' centre
_LARGEST_WITH_RIDGE = 10

Misfit = Callable[..., list[Array]]  # of the free parameters, one number each


class Offset(NamedTuple):
    """How far a start lies from the best match, and the number of the open direction it takes."""

    distance: Numbers
    way: Array | np.integer


class _Search(NamedTuple):
    point: Array
    loss: Array
    normal: Array
    step: Array
    steps: Array


def _compressed(x: Array) -> Array:
    """Return about x near 0, and its log far out, where Newton's steps would all be short."""
    size = jnp.where(x < 0, -x, x)
    return jnp.where(x < 0, -2, 2) * log(size / 2 + jnp.sqrt(1 + size**2 / 4))


def _linearized(misfit: Misfit, point: Array) -> tuple[Array, Array, Array]:
    """Return half the squared misfit, its gradient, and Gauss and Newton's curvature."""

    def compressed(*x: Array) -> list[Array]:
        return list(map(_compressed, misfit(*x)))

    residuals, columns = without_repeats(lambda: with_slopes(compressed)(*point))

    def dot(a: list[Array], b: list[Array]) -> Array:
        return added(x * y for x, y in zip(a, b, strict=True))

    normal = jnp.stack([jnp.stack([dot(a, b) for b in columns]) for a in columns])
    return dot(residuals, residuals) / 2, jnp.stack([dot(c, residuals) for c in columns]), normal


def _matched(misfit: Misfit, seed: Array, held: Array) -> _Search:
    """Return the best point near `seed` that does not move along `held`."""
    size = len(seed)
    stiffness = _PENALTY * np.eye(size) + 100 * held[:, None] * held
    elsewhere = jnp.asarray(scattered(_MOST_STEPS, size) * np.arange(1, _MOST_STEPS + 1)[:, None])

    def advance(old: _Search) -> _Search:
        point = old.point + old.step
        loss, gradient, normal = _linearized(misfit, point)
        pull = sum(stiffness[i] * (point - seed)[i] for i in range(size))
        loss += sum(pull * (point - seed)) / 2
        step = ascent_direction(normal + stiffness, -gradient - pull, jnp.inf).step
        step *= jnp.minimum(1, _REACH / _length(step))
        improved = (loss < old.loss) & jnp.isfinite(_length(step))
        # Until the formula has a value somewhere, try seeds that lie ever farther out.
        retry = jnp.where(old.loss < jnp.inf, old.step / 3, elsewhere[old.steps])
        steps = old.steps + 1
        taken = _Search(point, loss, normal, step, steps)
        return choose(improved, taken, old._replace(step=retry, steps=steps))

    def keep_going(search: _Search) -> Array:
        is_far = (search.loss == jnp.inf) | (_length(search.step) > _CLOSE_ENOUGH)
        return is_far & (search.steps < _MOST_STEPS)

    initial = _Search(seed, jnp.inf + 0 * seed[0], 0 * stiffness, 0 * seed, jnp.int32(0))
    return jax.lax.while_loop(keep_going, advance, initial)


def _length(vector: Array) -> Array:
    return jnp.sqrt(sum(vector * vector))


def _open_direction(normal: Array, way: Array | np.integer) -> Array:
    """Return a direction in which the misfit changes least, by inverse iteration."""
    size = len(normal)
    direction: Array = jnp.asarray(scattered(64, size))[way % 64]
    for _ in range(2):
        direction = ascent_direction(normal + _PENALTY * np.eye(size), direction, jnp.inf).step
    return direction / _length(direction)


def _match(misfit: Misfit, seed: Array, offset: Offset | None) -> Array:
    """Return the match that lies at the offset and the best one, as two rows."""
    if offset is None:
        found = _matched(misfit, seed, 0 * seed)
        return jnp.stack([found.point + found.step] * 2)

    def stage(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, seed, held, both = state
        found = _matched(misfit, seed, held)
        point, direction = found.point + found.step, _open_direction(found.normal, offset.way)
        both = jnp.stack([point, jnp.where(count, both[1], point)])
        return count + 1, point + offset.distance * direction, direction, both

    # One loop serves for both matchings, which halves what there is to compile.
    initial: tuple[Array, ...] = jnp.array(0), seed, 0 * seed, jnp.stack([seed, seed])
    return jax.lax.while_loop(lambda state: state[0] <= (offset.distance != 0), stage, initial)[3]


def _on_the_line(objective: Objective) -> tuple[Summary, Callable[[Array], Value]]:
    """Return the sample with a free time that spans the support, and the way back to a time."""
    layout, formulas, rows = objective.layout, objective.layout.family.formulas, objective.sums.rows
    if not formulas.has_low_end and not formulas.has_high_end:
        from_free, log_unit = formulas.axis.from_free, objective.log_unit
        return Summary(objective), lambda x: accelerated(formulas.axis, from_free(x), -log_unit)
    # Only the ends matter here, and those that are parameters have been fixed.
    anywhere = jnp.zeros(layout.size)
    by_row = own_values(layout, anywhere, rows)[0]
    x = formulas.coordinate(typical_time(layout, rows), *by_row)
    x = jnp.where(jnp.isnan(x), formulas.coordinate(rows.upper or rows.time, *by_row), x)
    failed, x = jnp.where(jnp.isfinite(x), rows.failed, 0.0), jnp.where(x < jnp.inf, x, -jnp.inf)
    moved = copy.copy(objective)
    moved.log_unit = np.zeros(())
    rows = rows._replace(time=Value(x, x), upper=None, failed=failed)
    moved.sums = dataclasses.replace(objective.sums, rows=rows)
    params = list(layout.values(anywhere).values())[: len(by_row)]
    return Summary(moved), lambda x: formulas.time_at(x, *params)


class WeibullMatch:
    """Two times in each group, with the log cumulative hazards that a Weibull fit gives them."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.layout = objective, objective.layout
        self.formulas = self.layout.family.formulas
        data, time_at = _on_the_line(objective)

        def coordinate(t: Value) -> Array:
            return t.free

        self.centre, spread = data.moments(coordinate)
        location = extreme_value(data, coordinate, 1.3 / spread, self.centre)
        location = jnp.where(data.failures > 0, location, self.centre)
        points = [self.centre + side * spread for side in _SIDES]
        self.times = [time_at(x) for x in points]
        self.levels = [1.3 * (x - location) / spread for x in points]

    def start(self, offset: Offset | None = None) -> list[Array]:
        """Return a point at which the family matches, and then the best such point."""
        layout, family = self.layout, self.layout.family
        names = [name for name in family.parameters if name not in layout.fixed]
        if not names:
            return [jnp.zeros(layout.size)] * 2
        # A location on the real line may lie many spreads from 0. Formulas are often 0/0 at 0.
        location = (
            Dimension(proportional=True)
            if self.formulas.law.coordinate is self.formulas.law.age
            else False
        )
        is_location = np.array([(family.dimensions or {}).get(n) == location for n in names])

        def for_group(centre: Array, times: Any, levels: Any, fixed: Any) -> Array:
            def misfit(*moving: Array) -> list[Array]:
                found = _levels(
                    self.objective, fixed | dict(zip(names, moving, strict=True)), times
                )
                return [a - b for a, b in zip(found, levels, strict=True)]

            return _match(misfit, 0.1 * scattered(1, len(names))[0] + centre * is_location, offset)

        fixed = {
            n: layout.domains[n].unconstrain(x) + 0 * self.centre for n, x in layout.fixed.items()
        }
        each = self.centre, self.times, self.levels, fixed
        if layout.groups > 1:
            found = jax.vmap(for_group, out_axes=2)(*each)
        else:
            found = for_group(*take(each, 0))[..., None]
        frees = (fixed | dict(zip(names, row, strict=True)) for row in found)
        standard = (merged(self.objective, [x[name] for name in family.parameters]) for x in frees)
        return list(map(self.objective.from_standard, standard))


def _levels(objective: Objective, frees: Mapping[str, Array], times: list[Value]) -> list[Array]:
    formulas, params = objective.layout.family.formulas, objective.params(frees)
    return [formulas.rough_log_cumulative_hazard(time, *params) for time in times]


def beyond_bounds(objective: Objective) -> list[Value] | None:
    """Return two times in each group that stay within a support that ends at a parameter."""
    own_ends = [end for end in objective.layout.family.definition.ends if end in objective.bounds][
        :1
    ]
    if not objective.bounds or list(objective.bounds) != own_ends:
        return None
    axis, ((_, bound),) = objective.layout.family.formulas.axis, objective.bounds.values()
    bound, centre = axis.unconstrain(bound), objective.time_sums / objective.timed
    return [axis.from_free(bound + share * (centre - bound)) for share in (0.3, 1.7)]


def ridge_through(objective: Objective, times: list[Value] | None) -> Ridge | None:
    """Return the ridge on which the levels at two times stay, if the parameters leave one."""
    layout = objective.layout
    groups = layout.groups if layout.per_group else 1
    own = sum(math.prod(s) for n, s in layout.shapes.items() if n in layout.family.parameters)
    if times is None or not 2 * groups < own <= layout.size <= _LARGEST_WITH_RIDGE:
        return None
    places = layout.split(np.arange(layout.size))
    fixed = {name: layout.domains[name].unconstrain(x) for name, x in layout.fixed.items()}

    def features(*entries: Array) -> list[Array]:
        standard = objective.to_standard(jnp.stack(entries)) if objective.bounds else entries
        found: list[Array] = []
        for g in range(groups):
            frees = {name: x[g] if x.ndim else x for name, x in fixed.items()}
            frees |= {name: standard[i[g] if i.ndim else i] for name, i in places.items()}
            found += map(_compressed, _levels(objective, frees, take(times, g)))
        return found

    return Ridge(
        features, lambda x: objective.remoteness(x) > 0 if objective.bounds else np.array(True)
    )
