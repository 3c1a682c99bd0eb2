"""How far a function of the parameters reaches within a likelihood region.

The maximum of the likelihood less a quadratic penalty on the function lies exactly on its
profile, whatever the penalty. So the ordinary solver traces the profile of any function, and an
outer search moves the penalty until the likelihood has fallen far enough. Calibrated limits come
from the same search, with a correction to how far that is. The *root* is the signed root of the
likelihood ratio, r = ±√(2 · fall in log-likelihood).
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcensor.mle.intervals.boundary import CriticalRoots, inward
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.model.ends import coefficients_moving, may_be_zero, may_end_on_boundary, moving_ends
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import Target
from jaxcensor.numerics import newton
from jaxcensor.numerics.batching import choose
from jaxcensor.numerics.newton import Ending, Expansion
from jaxcensor.numerics.precision import Array

_STIFFNESS = 50.0  # of the penalty, relative to the profile's own curvature
_MOST_STEPS = 120
_LEVEL_GAIN = 1e-7  # a ridge is followed until it gains no more, since its height is wanted
_LEAST_ROOT = 0.05  # at a lesser root the correction is 0/0, and is borrowed from the last point
_MOST_LAPSES = 3  # points at which there is no correction

# From a point on the profile, the outward gradient of the quantity, and the curvature there.
LogQ = Callable[[Array, Array, Array], Array]
Correction = Callable[[Objective, Rows, Array], LogQ]


class _Search(NamedTuple):
    """Positions are measured from the estimate, toward the limit's side, in standard errors."""

    anchor: Array  # the last interior point found
    point: Array  # the last of any kind
    position: Array
    root: Array  # with the position's sign
    rate: Array  # of position with root
    shift: Array  # the correction to the root
    goal: Array  # the root at which the corrected root is expected to be the wanted one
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
    anchor: Array,
    position_of: Callable[[Array], Array],
    wanted: Array,
    log_q: LogQ | None,
) -> tuple[Array, Array, Array]:
    """Return the position at which the root is `wanted`: inf if none, NaN if the search fails.

    With `log_q` it is the corrected root, which may reach `wanted` on either side of the estimate.
    The correction there, and the point, are returned too.
    """

    def shift_at(ascent: newton.Ascent, root: Array, old: _Search) -> Array:
        if log_q is None:
            return old.shift
        outward = jnp.sign(root) * jax.jacfwd(position_of)(ascent.point)
        shift = (log_q(ascent.point, outward, ascent.curvature) - jnp.log(jnp.abs(root))) / root
        shift = jnp.where(ascent.ending == Ending.MAXIMUM, shift, jnp.nan)
        return jnp.where(jnp.abs(root) < _LEAST_ROOT, old.shift, shift)

    def advance(old: _Search) -> _Search:
        move = (old.goal - old.root) * old.rate
        aim = old.position + jnp.clip(
            jnp.where(old.rate > 0, move, jnp.inf), -old.stride, old.stride
        )
        bracketed = (aim > old.inside) & (aim < old.outside)
        nearest = jnp.where(jnp.isinf(old.inside), old.position - old.stride, old.inside)
        aim = jnp.where(bracketed, aim, (nearest + jnp.minimum(old.outside, 2 * jnp.abs(aim))) / 2)
        width = jnp.minimum(jnp.abs(old.rate), 1 + jnp.abs(old.position))
        stiffness = _STIFFNESS / width**2
        root_there = jnp.sign(aim) * (old.root + (aim - old.position) / old.rate)
        root_there = jnp.sign(aim) * jnp.clip(root_there, 0, jnp.abs(old.goal) + 1)
        centre = aim + root_there / old.rate / stiffness

        def penalty(point: Array) -> Array:
            return stiffness * (position_of(point) - centre) ** 2 / 2

        def penalized(point: Array) -> Expansion:
            both = objective.expansion(point), newton.expand(penalty, point)
            return Expansion(*(a - b for a, b in zip(*both, strict=True)))

        ascent = objective.maximize(
            penalized, old.anchor, wanted=~old.done, most_steps=150, creep=_LEVEL_GAIN
        )
        # Where the other parameters run off along a ridge, its height is the profile's.
        interior = ascent.ending == Ending.MAXIMUM
        settled = interior | (ascent.ending == Ending.FLAT)
        found = settled | (ascent.ending == Ending.ESCAPED)
        position = position_of(ascent.point)
        root = jnp.sqrt(2 * jnp.maximum(top - objective.value(ascent.point), 1e-20))
        root = jnp.where(position < 0, -root, root)
        rate = jnp.where(jnp.abs(root) < 1e-3, old.rate, root / (stiffness * (centre - position)))
        shift = shift_at(ascent, root, old)
        lapses = old.lapses + (found & ~jnp.isfinite(shift))
        drift = (shift - old.shift) / (root - old.root)
        drift = jnp.where((old.position != 0) & jnp.isfinite(drift), jnp.clip(drift, -0.8, 4), 0.0)
        gap = wanted - root - shift
        goal = root + gap / (1 + drift)
        # A borrowed shift is too rough to narrow the bracket.
        sure = (log_q is None) | (jnp.abs(root) >= _LEAST_ROOT)
        level = (gap > 0) & jnp.isinf(old.outside) & (root - old.root < 1e-5) & (position > 20)
        level_steps = jnp.where(level, old.level_steps + 1, 0)
        levelled = old.levelled | (settled & (position > 5) & (gap * rate > 100) & (gap > 0))
        arrived = (jnp.abs(gap) < 1e-5) & (rate > 0)
        steps = old.steps + 1
        taken = _Search(
            jnp.where(interior, ascent.point, old.anchor), ascent.point,
            position, root, rate, shift, goal,
            jnp.where(sure & (gap > 0), jnp.maximum(position, old.inside), old.inside),
            jnp.where(sure & (gap <= 0), jnp.minimum(position, old.outside), old.outside),
            jnp.minimum(4 * old.stride, 2 + 2 * jnp.abs(position)), level_steps, levelled, lapses,
            jnp.where(arrived, position + (goal - root) * rate, jnp.inf),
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

    zero, never, none = jnp.zeros(()), jnp.full((), jnp.inf), jnp.array(0)
    start = _Search(
        anchor=anchor, point=anchor, position=zero, root=zero, rate=zero + 1, shift=zero,
        goal=jnp.where(jnp.abs(wanted) < 2 * _LEAST_ROOT, 2 * _LEAST_ROOT, wanted),
        inside=jnp.where((log_q is None) & (wanted > 0), zero, -never), outside=never,
        stride=zero + 1.3, level_steps=none, levelled=none > 0, lapses=none, limit=zero + jnp.nan,
        done=~jnp.isfinite(position_of(anchor)), steps=none,
    )  # fmt: skip

    def running(state: _Search) -> Array:
        # The bracket closes without an arrival where the root jumps.
        return ~state.done & (state.steps < _MOST_STEPS) & (state.outside - state.inside > 1e-9)

    end = jax.lax.while_loop(running, advance, start)
    # Far along a level profile the search can lose it to rounding, and there is no limit to find.
    lost = ~end.done | jnp.isnan(end.limit)
    limit = jnp.where(lost, jnp.where(end.levelled, jnp.inf, jnp.nan), end.limit)
    return limit, end.shift, end.point


class Entries(NamedTuple):
    """A parameter as places in the free vector. Those are data, so parameters share a kernel."""

    places: Array

    def free(self, _: Layout, free: Array) -> Array:
        return free[self.places]


class Peak(NamedTuple):
    """An estimate, with the same a little off any boundary."""

    free: Array
    inside: Array
    cov: Array
    on_boundary: Array


class Departure(NamedTuple):
    """How a search for one limit begins."""

    origin: Array  # the function's value there
    scale: Array  # about its error, with the sign of the limit's side
    anchor: Array
    root: Array


class Reach(NamedTuple):
    limit: Array
    shift: Array  # the correction to the root
    free: Array  # the parameters at the limit


class Region(NamedTuple):
    """One sample's likelihood about its peak. A `direction` is -1 for a lower limit, or 1."""

    objective: Objective
    peak: Peak
    top: Array
    roots: CriticalRoots
    log_q: LogQ | None = None

    def entry(self, target: Target | Entries, index: Array) -> Callable[[Array], Array]:
        """Return one flat entry of a quantity, as a function of the free vector."""
        layout = self.objective.layout
        if isinstance(target, Target) and target.argument is not None:
            # Alone, so that an infinity at another time or share cannot spoil its slopes.
            argument, index = (
                jnp.ravel(target.argument)[index // layout.groups],
                index % layout.groups,
            )
            target = dataclasses.replace(target, argument=argument)
        return lambda free: jnp.ravel(target.free(layout, free))[index]

    def departure(self, function: Callable[[Array], Array], direction: Array) -> Departure:
        layout, (free, inside, cov, on_boundary) = self.objective.layout, self.peak
        if not may_end_on_boundary(layout):
            slopes = jax.jacfwd(function)(free)
            error = jnp.sqrt(slopes @ cov @ slopes)
            return Departure(function(free), direction * error, free, jnp.asarray(self.roots.usual))

        # A parameter on its boundary can carry the function one way only.
        is_zero, steps = layout.among(may_be_zero(layout)), inward(layout, cov) * on_boundary
        if may_be_zero(
            layout
        ):  # at 0 a share's free form has no slope, so the search starts off it
            helps = direction * steps * jax.jacfwd(function)(inside) > 0
            free = jnp.where(is_zero & helps, inside, free)
        slopes = jax.jacfwd(function)(free)
        end_errors = direction * steps * slopes
        # A coefficient that the boundary fixes has an exponential error to either side.
        both_ways = on_boundary & layout.among(layout.coefficients)
        end_errors = jnp.where(
            both_ways, jnp.abs(cov @ slopes) / jnp.sqrt(jnp.diag(cov)), end_errors
        )
        # An end that covariates move has their smooth error too, beside that of its gap.
        moved = [name for name in moving_ends(layout) if coefficients_moving(layout, name)]
        is_mixed = layout.among([*moved, *layout.coefficients])
        slopes = jnp.where(on_boundary & ~is_mixed, 0.0, slopes)
        smooth = jnp.sqrt(
            jnp.maximum(slopes @ cov @ slopes - jnp.sum((is_mixed * end_errors) ** 2), 0)
        )
        error = jnp.sqrt(smooth**2 + jnp.sum(jnp.maximum(end_errors, 0) ** 2))
        anchor = jnp.where(~is_zero & (end_errors < 0), free, inside)
        root = self.roots.given(jnp.where(is_zero, 0.0, end_errors), smooth)
        return Departure(function(free), direction * error, anchor, root)

    def reach(self, function: Callable[[Array], Array], departure: Departure) -> Reach:
        """Return the function's limit. A departure whose origin is NaN costs nothing."""
        objective, (origin, scale, anchor, root) = self.objective, departure

        def position_of(point: Array) -> Array:
            return (function(objective.to_free(point)) - origin) / scale

        anchor = objective.from_free(anchor)
        position, shift, point = _limit(objective, self.top, anchor, position_of, root, self.log_q)
        limit = origin + jnp.where(scale == 0, 0.0, scale * position)
        return Reach(limit, shift, objective.to_free(point))
