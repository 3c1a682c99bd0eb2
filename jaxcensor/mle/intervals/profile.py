"""Profile-likelihood limits for any quantity (Meeker and Escobar, 1998, chapter 8)."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, warn
from jaxcensor.mle.intervals import boundary
from jaxcensor.mle.intervals.delta import is_certain, where_found
from jaxcensor.mle.intervals.indirect import Route, indirect_search_for
from jaxcensor.mle.intervals.region import Correction, Entries, Peak, Region
from jaxcensor.mle.maximum.solver import Solution, objective_of
from jaxcensor.model.ends import may_end_on_boundary
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, padded
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import per_replicate
from jaxcensor.numerics.compiling import Effort
from jaxcensor.numerics.precision import Array, has_tracers, is_traced, namespace

# A sound correction moves an interval and widens it. One that shortens it by more than this part
# comes from a fold in the likelihood, at which q is infinite.
_MOST_SHORTENING = 0.1


def _direct(
    region: Region, target: Target | Entries, entry: Array, direction: Array, wanted: Array
) -> tuple[Array, Array]:
    function = region.entry(target, entry)
    departure = region.departure(function, direction)
    found = region.reach(
        function, departure._replace(origin=jnp.where(wanted, departure.origin, np.nan))
    )
    certain = isinstance(target, Target) and is_certain(target, departure.origin)
    return jnp.where(certain, np.inf, found.limit), found.shift


@functools.cache
def _kernel(batched: bool, correction: Correction | None, route: Route) -> Any:
    def limits(
        layout: Layout,
        target: Any,  # what this route takes
        roots: boundary.CriticalRoots,
        rows: Rows,
        peak: Peak,
        wanted: Array,
    ) -> Array:
        objective = objective_of(layout, rows, 1 if batched else None, len(rows.time))
        point = objective.from_free(peak.free)
        log_q = correction(objective, rows, point) if correction else None
        region = Region(objective, peak, objective.value(point), roots, log_q)

        def one(task: Array) -> tuple[Array, Array]:
            return route(region, target, task // 2, 2 * (task % 2) - 1, jnp.ravel(wanted)[task])

        ends, shifts = (x.reshape(wanted.shape) for x in jax.lax.map(one, jnp.arange(wanted.size)))
        folded = shifts.mean(-1, keepdims=True) > _MOST_SHORTENING * jnp.maximum(roots.usual, 1)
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
    free, batched = solution.free, solution.free.ndim == 2
    xp, roots = (
        namespace(layout, rows, solution, target),
        boundary.CriticalRoots.of(layout, tail, side),
    )
    if correction and may_end_on_boundary(layout):  # which needs a smooth peak
        free = xp.where(solution.on_boundary.any(-1, keepdims=True), np.nan, free)
    peak = Peak(free, boundary.inside(layout, rows, solution), solution.cov, solution.on_boundary)
    subject: Target | Entries = target
    if isinstance(target.formula, str) and target.formula in layout.shapes and not layout.centres:
        subject = Entries(target.free(layout, np.arange(layout.size)))

    def search(route: Route, wanted: Array) -> Array:
        each = rows if batched else padded(rows, 64, 4), peak, wanted
        kernel, replicates = _kernel(batched, correction, route), len(free) if batched else None
        return per_replicate(
            kernel, (layout, subject, roots), each, replicates, 128, effort=Effort.LEAST
        )

    entries = jax.eval_shape(lambda *x: target.free(*x), layout, np.zeros(layout.size)).shape
    found = ~xp.isnan(where_found(free, np.zeros((*free.shape[:-1], *entries, 2))))
    indirect = indirect_search_for(layout, solution, target)
    if indirect is None or not indirect.always:
        ends = search(_direct, found)
    else:
        ends = xp.full(found.shape, np.nan)
    if correction:  # which has no indirect search
        return ends if indirect is None else xp.where(indirect.needed, np.nan, ends)
    if indirect is not None:
        wanted = found & (indirect.needed | xp.isnan(ends))
        if is_traced(wanted) or wanted.any():
            ends = xp.where(wanted, search(indirect.route, wanted), ends)
    return boundary.within_bounds(layout, rows, solution, target, ends)


def profile_limits(
    layout: Layout, rows: Rows, solution: Solution, target: Target, tail: float, side: str
) -> tuple[Array, Array]:
    """Return the limits with `tail` beyond each; one that does not exist is the range's end."""
    if tail >= 0.5:
        raise DataError("a one-sided profile bound needs a level above 0.5")
    free, batched = solution.free, solution.free.ndim == 2
    ends = search_limits(layout, rows, solution, target, tail, side)
    if not batched and not has_tracers(ends) and np.isnan(ends).any() and np.isfinite(free).all():
        advice = "" if solution.on_boundary.any() else "; try the bootstrap"
        warn(f"the profile could not be followed to a limit, which is NaN{advice}")
    ends = target.domain.constrain(namespace(ends).asarray(ends))
    return ends[..., 0], ends[..., 1]
