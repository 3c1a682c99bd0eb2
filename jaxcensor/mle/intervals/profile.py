"""Profile-likelihood limits for any quantity.

The maximum of the likelihood less a quadratic penalty on the quantity lies exactly on the
profile, whatever the penalty. So the ordinary solver traces the profile of any function, and an
outer search moves the penalty until the likelihood has fallen far enough.
"""

import functools
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, warn
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.solver import Solution, objective_of
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, padded
from jaxcensor.model.target import Target
from jaxcensor.numerics import newton
from jaxcensor.numerics.batching import choose, per_replicate
from jaxcensor.numerics.newton import Ending, Expansion
from jaxcensor.numerics.precision import Array, has_tracers, namespace

_STIFFNESS = 50.0  # of the penalty, relative to the profile's own curvature
_MOST_STEPS = 120


class _Search(NamedTuple):
    """Positions are measured from the estimate, outward, in standard errors."""

    anchor: Array  # the last interior point found
    position: Array
    depth: Array  # the root of twice the fall in log-likelihood
    rate: Array  # of position with depth
    inside: Array
    outside: Array
    stride: Array
    level_steps: Array
    limit: Array
    done: Array
    steps: Array


def _limit(
    objective: Objective, peak: Array, position_of: Callable[[Array], Array], wanted: Array
) -> Array:
    """Return the position at which the depth is `wanted`: inf if none, NaN if the search fails."""
    top = objective.value(peak)

    def advance(old: _Search) -> _Search:
        move = (wanted - old.depth) * old.rate
        aim = old.position + jnp.clip(
            jnp.where(old.rate > 0, move, jnp.inf), -old.stride, old.stride
        )
        bracketed = (aim > old.inside) & (aim < old.outside)
        aim = jnp.where(bracketed, aim, (old.inside + jnp.minimum(old.outside, 2 * aim)) / 2)
        width = jnp.minimum(jnp.abs(old.rate), 1 + old.position)
        stiffness = _STIFFNESS / width**2
        depth_there = jnp.clip(old.depth + (aim - old.position) / old.rate, 0, wanted + 1)
        centre = aim + depth_there / old.rate / stiffness

        def penalty(point: Array) -> Array:
            return stiffness * (position_of(point) - centre) ** 2 / 2

        def penalized(point: Array) -> Expansion:
            both = objective.expansion(point), newton.expand(penalty, point)
            return Expansion(*(a - b for a, b in zip(*both, strict=True)))

        ascent = newton.maximize(penalized, old.anchor, most_steps=150)
        # Where the other parameters run off along a ridge, its height is the profile's.
        interior = ascent.ending == Ending.MAXIMUM
        found = interior | (ascent.ending == Ending.FLAT) | (ascent.ending == Ending.ESCAPED)
        position = position_of(ascent.point)
        depth = jnp.sqrt(2 * jnp.maximum(top - objective.value(ascent.point), 1e-20))
        rate = depth / (stiffness * (centre - position))
        within = depth < wanted
        level = within & jnp.isinf(old.outside) & (depth - old.depth < 1e-5) & (position > 20)
        level_steps = jnp.where(level, old.level_steps + 1, 0)
        arrived = (jnp.abs(depth - wanted) < 1e-5) & (rate > 0)
        steps = old.steps + 1
        taken = _Search(
            jnp.where(interior, ascent.point, old.anchor), position, depth, rate,
            jnp.where(within, jnp.maximum(position, old.inside), old.inside),
            jnp.where(within, old.outside, jnp.minimum(position, old.outside)),
            jnp.minimum(4 * old.stride, 2 + 2 * position), level_steps,
            jnp.where(arrived, position + (wanted - depth) * rate, jnp.inf),
            arrived | (level_steps >= 3), steps,
        )  # fmt: skip
        # If the region runs into an unbounded likelihood, or beyond float64, it has no limit.
        stride = jnp.abs(aim - old.position) / 3
        endless = (ascent.ending == Ending.SPIKE) | (ascent.ending == Ending.EDGE)
        endless = (endless | (old.position > 100)) & jnp.isinf(old.outside)
        retried = old._replace(
            stride=stride,
            limit=jnp.where(endless, jnp.inf, jnp.nan),
            done=~(stride > 1e-3 * width),
            steps=steps,
        )
        return choose(found, taken, retried)

    zero, never = jnp.zeros(()), jnp.full((), jnp.inf)
    undefined = ~jnp.isfinite(position_of(peak))
    start = _Search(
        peak, zero, zero, zero + 1, zero, never, zero + 1.3, 0, zero + jnp.nan, undefined, 0
    )
    end = jax.lax.while_loop(lambda s: ~s.done & (s.steps < _MOST_STEPS), advance, start)
    return jnp.where(end.done, end.limit, jnp.nan)


@functools.cache
def _kernel(batched: bool) -> Any:
    def limits(
        layout: Layout, target: Target, depth: Array, rows: Rows, free: Array, errors: Array
    ) -> Array:
        objective = objective_of(layout, rows, 1 if batched else None, len(rows.time))
        peak, centres = objective.from_free(free), jnp.ravel(target.free(layout, free))

        def one(task: Array) -> Array:
            entry, scale = task // 2, jnp.where(task % 2, 1, -1) * jnp.ravel(errors)[task // 2]

            def position_of(point: Array) -> Array:
                there = jnp.ravel(target.free(layout, objective.to_free(point)))
                return (there[entry] - centres[entry]) / scale

            shift = scale * _limit(objective, peak, position_of, depth)
            return centres[entry] + jnp.where(scale == 0, 0.0, shift)

        return jax.lax.map(one, jnp.arange(2 * len(centres))).reshape(*jnp.shape(errors), 2)

    return limits


def profile_limits(
    layout: Layout, rows: Rows, solution: Solution, target: Target, tail: float
) -> tuple[Array, Array]:
    """Return the limits with `tail` beyond each; one that does not exist is the range's end."""
    if tail >= 0.5:
        raise DataError("a one-sided profile bound needs a level above 0.5")
    free, batched = solution.free, solution.free.ndim == 2
    errors = delta(layout, target, free, solution.cov).free_se
    shared = layout, target, -NormalDist().inv_cdf(tail)
    each = rows if batched else padded(rows, 64, 4), free, errors
    ends = per_replicate(_kernel(batched), shared, each, len(free) if batched else None, 128)
    if not batched and not has_tracers(ends) and np.isnan(ends).any() and np.isfinite(free).all():
        warn("the profile could not be followed to a limit, which is NaN; try the bootstrap")
    ends = target.domain.constrain(namespace(ends).asarray(ends))
    return ends[..., 0], ends[..., 1]
