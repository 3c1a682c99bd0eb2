"""Profile-likelihood limits for any quantity.

The maximum of the likelihood less a quadratic penalty on the quantity lies exactly on the
profile, whatever the penalty. So the ordinary solver traces the profile of any function, and an
outer search moves the penalty until the likelihood has fallen far enough. Calibrated limits come
from the same search, with a correction to how far that is.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, warn
from jaxcensor.mle.intervals import pinned
from jaxcensor.mle.intervals.delta import delta, where_found
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.solver import Solution, objective_of
from jaxcensor.model.ends import may_end_on_boundary
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, padded
from jaxcensor.model.target import Target
from jaxcensor.numerics import newton
from jaxcensor.numerics.batching import choose, per_replicate
from jaxcensor.numerics.compiling import Effort
from jaxcensor.numerics.newton import Ending, Expansion
from jaxcensor.numerics.precision import Array, has_tracers, namespace

_STIFFNESS = 50.0  # of the penalty, relative to the profile's own curvature
_MOST_STEPS = 120
_SHALLOW = 0.05  # at a lesser depth the correction is 0/0, and is borrowed from the last point
_MOST_LAPSES = 3  # points at which there is no correction
# A sound correction moves an interval and widens it. One that shortens it by more than this part
# comes from a fold in the likelihood, at which q is infinite.
_MOST_SHORTENING = 0.1

# From a point on the profile, the outward gradient of the quantity, and the curvature there.
LogQ = Callable[[Array, Array, Array], Array]
Correction = Callable[[Objective, Rows, Array], LogQ]


class _Search(NamedTuple):
    """Positions are measured from the estimate, toward the limit's side, in standard errors."""

    anchor: Array  # the last interior point found
    position: Array
    depth: Array  # the root of twice the fall in log-likelihood, with the position's sign
    rate: Array  # of position with depth
    shift: Array  # the correction to the depth
    goal: Array  # the depth at which the corrected depth is expected to be the wanted one
    inside: Array
    outside: Array
    stride: Array
    level_steps: Array
    levelled: Array  # whether the profile has been so level that the goal was out of sight
    lapses: Array
    limit: Array
    done: Array
    steps: Array


def _limit(
    objective: Objective,
    top: Array,
    peak: Array,
    position_of: Callable[[Array], Array],
    wanted: Array,
    log_q: LogQ | None,
) -> tuple[Array, Array]:
    """Return the position at which the depth is `wanted`: inf if none, NaN if the search fails.

    With `log_q` it is the corrected depth, which may reach `wanted` on either side of the estimate.
    The correction there is returned too.
    """

    def shift_at(ascent: newton.Ascent, depth: Array, old: _Search) -> Array:
        if log_q is None:
            return old.shift
        outward = jnp.sign(depth) * jax.jacfwd(position_of)(ascent.point)
        shift = (log_q(ascent.point, outward, ascent.curvature) - jnp.log(abs(depth))) / depth
        shift = jnp.where(ascent.ending == Ending.MAXIMUM, shift, jnp.nan)
        return jnp.where(abs(depth) < _SHALLOW, old.shift, shift)

    def advance(old: _Search) -> _Search:
        move = (old.goal - old.depth) * old.rate
        aim = old.position + jnp.clip(
            jnp.where(old.rate > 0, move, jnp.inf), -old.stride, old.stride
        )
        bracketed = (aim > old.inside) & (aim < old.outside)
        nearest = jnp.where(jnp.isinf(old.inside), old.position - old.stride, old.inside)
        aim = jnp.where(bracketed, aim, (nearest + jnp.minimum(old.outside, 2 * abs(aim))) / 2)
        width = jnp.minimum(jnp.abs(old.rate), 1 + abs(old.position))
        stiffness = _STIFFNESS / width**2
        depth_there = jnp.sign(aim) * (old.depth + (aim - old.position) / old.rate)
        depth_there = jnp.sign(aim) * jnp.clip(depth_there, 0, abs(old.goal) + 1)
        centre = aim + depth_there / old.rate / stiffness

        def penalty(point: Array) -> Array:
            return stiffness * (position_of(point) - centre) ** 2 / 2

        def penalized(point: Array) -> Expansion:
            both = objective.expansion(point), newton.expand(penalty, point)
            return Expansion(*(a - b for a, b in zip(*both, strict=True)))

        ascent = newton.maximize(penalized, old.anchor, wanted=~old.done, most_steps=150)
        # Where the other parameters run off along a ridge, its height is the profile's.
        interior = ascent.ending == Ending.MAXIMUM
        found = interior | (ascent.ending == Ending.FLAT) | (ascent.ending == Ending.ESCAPED)
        position = position_of(ascent.point)
        depth = jnp.sqrt(2 * jnp.maximum(top - objective.value(ascent.point), 1e-20))
        depth = jnp.where(position < 0, -depth, depth)
        rate = jnp.where(abs(depth) < 1e-3, old.rate, depth / (stiffness * (centre - position)))
        shift = shift_at(ascent, depth, old)
        lapses = old.lapses + (found & ~jnp.isfinite(shift))
        drift = (shift - old.shift) / (depth - old.depth)
        drift = jnp.where((old.position != 0) & jnp.isfinite(drift), jnp.clip(drift, -0.8, 4), 0.0)
        gap = wanted - depth - shift
        goal = depth + gap / (1 + drift)
        # A borrowed shift is too rough to narrow the bracket.
        sure = (log_q is None) | (abs(depth) >= _SHALLOW)
        level = (gap > 0) & jnp.isinf(old.outside) & (depth - old.depth < 1e-5) & (position > 20)
        level_steps = jnp.where(level, old.level_steps + 1, 0)
        levelled = old.levelled | (interior & (position > 5) & (gap * rate > 100) & (gap > 0))
        arrived = (jnp.abs(gap) < 1e-5) & (rate > 0)
        steps = old.steps + 1
        taken = _Search(
            jnp.where(interior, ascent.point, old.anchor), position, depth, rate, shift, goal,
            jnp.where(sure & (gap > 0), jnp.maximum(position, old.inside), old.inside),
            jnp.where(sure & (gap <= 0), jnp.minimum(position, old.outside), old.outside),
            jnp.minimum(4 * old.stride, 2 + 2 * abs(position)), level_steps, levelled, lapses,
            jnp.where(arrived, position + (goal - depth) * rate, jnp.inf),
            arrived | (level_steps >= 3), steps,
        )  # fmt: skip
        # If the region runs into an unbounded likelihood, or beyond float64, it has no limit.
        stride = jnp.abs(aim - old.position) / 3
        endless = (ascent.ending == Ending.SPIKE) | (ascent.ending == Ending.EDGE)
        endless = (endless | (old.position > 100)) & jnp.isinf(old.outside) & ~found
        retried = old._replace(
            stride=stride,
            lapses=lapses,
            limit=jnp.where(endless, jnp.inf, jnp.nan),
            done=~(stride > 1e-3 * width) | (lapses >= _MOST_LAPSES),
            steps=steps,
        )
        return choose(found & jnp.isfinite(shift), taken, retried)

    zero, never = jnp.zeros(()), jnp.full((), jnp.inf)
    start = _Search(
        anchor=peak, position=zero, depth=zero, rate=zero + 1, shift=zero,
        goal=jnp.where(abs(wanted) < 2 * _SHALLOW, 2 * _SHALLOW, wanted),
        inside=jnp.where((log_q is None) & (wanted > 0), zero, -never), outside=never,
        stride=zero + 1.3, level_steps=0, levelled=False, lapses=0, limit=zero + jnp.nan,
        done=~jnp.isfinite(position_of(peak)), steps=0,
    )  # fmt: skip

    def running(state: _Search) -> Array:
        # The bracket closes without an arrival where the depth jumps.
        return ~state.done & (state.steps < _MOST_STEPS) & (state.outside - state.inside > 1e-9)

    end = jax.lax.while_loop(running, advance, start)
    # Far along a level profile the search can lose it to rounding, and there is no limit to find.
    lost = ~end.done | jnp.isnan(end.limit)
    return jnp.where(lost, jnp.where(end.levelled, jnp.inf, jnp.nan), end.limit), end.shift


class _Entries(NamedTuple):
    """A parameter as places in the free vector. Those are data, so parameters share a kernel."""

    places: Array

    def free(self, _: Layout, free: Array) -> Array:
        return free[self.places]


@functools.cache
def _kernel(batched: bool, correction: Correction | None) -> Any:
    def limits(
        layout: Layout,
        target: Target | _Entries,
        rows: Rows,
        estimate: Array,
        free: Array,
        errors: Array,
        depth: Array,
    ) -> Array:
        objective = objective_of(layout, rows, 1 if batched else None, len(rows.time))
        peak, centres = objective.from_free(free), jnp.ravel(target.free(layout, free))
        top = objective.value(objective.from_free(estimate))
        log_q = correction(objective, rows, peak) if correction else None

        def one(task: Array) -> tuple[Array, Array]:
            entry, scale = task // 2, jnp.where(task % 2, 1, -1) * jnp.ravel(errors)[task // 2]

            def position_of(point: Array) -> Array:
                there = jnp.ravel(target.free(layout, objective.to_free(point)))
                return (there[entry] - centres[entry]) / scale

            position, shift = _limit(
                objective, top, peak, position_of, jnp.ravel(depth)[entry], log_q
            )
            return centres[entry] + jnp.where(scale == 0, 0.0, scale * position), shift

        found = jax.lax.map(one, jnp.arange(2 * len(centres)))
        ends, shifts = (x.reshape(*jnp.shape(errors), 2) for x in found)
        folded = shifts.mean(-1, keepdims=True) > _MOST_SHORTENING * jnp.maximum(
            depth[..., None], 1
        )
        return jnp.where(folded & (shifts > 0), jnp.nan, ends)

    return limits


def search_limits(
    layout: Layout,
    rows: Rows,
    solution: Solution,
    target: Target,
    tail: float,
    side: str,
    correction: Correction | None = None,
) -> Array:
    """Return the free forms of the two limits, on a last axis; NaN where the search fails."""
    free, batched = pinned.inside(layout, rows, solution), solution.free.ndim == 2
    errors, xp = delta(layout, target, free, solution.cov).free_se, namespace(solution, target)
    if correction and may_end_on_boundary(layout):  # which needs a smooth peak
        errors = where_found(xp.where(solution.pinned.any(-1, keepdims=True), np.nan, free), errors)
    subject: Target | _Entries = target
    if isinstance(target.formula, str) and target.formula in layout.shapes and not layout.centres:
        subject = _Entries(target.free(layout, np.arange(layout.size)))
    depth = xp.broadcast_to(pinned.depth_of(layout, solution, target, tail, side), xp.shape(errors))
    each = rows if batched else padded(rows, 64, 4), solution.free, free, errors, depth
    replicates = len(free) if batched else None
    kernel = _kernel(batched, correction)
    ends = per_replicate(kernel, (layout, subject), each, replicates, 128, effort=Effort.LEAST)
    return ends if correction else pinned.within_walls(layout, rows, solution, target, ends)


def profile_limits(
    layout: Layout, rows: Rows, solution: Solution, target: Target, tail: float, side: str
) -> tuple[Array, Array]:
    """Return the limits with `tail` beyond each; one that does not exist is the range's end."""
    if tail >= 0.5:
        raise DataError("a one-sided profile bound needs a level above 0.5")
    free, batched = solution.free, solution.free.ndim == 2
    ends = search_limits(layout, rows, solution, target, tail, side)
    if not batched and not has_tracers(ends) and np.isnan(ends).any() and np.isfinite(free).all():
        warn("the profile could not be followed to a limit, which is NaN; try the bootstrap")
    ends = target.domain.constrain(namespace(ends).asarray(ends))
    return ends[..., 0], ends[..., 1]
