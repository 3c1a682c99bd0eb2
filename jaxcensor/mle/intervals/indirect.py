"""Profile limits of quantities that are infinite or level near the estimate.

A reliability is 1 before a threshold, and a quantile or the mean life infinite if too many units
are cured. No search can climb along such a quantity, so it follows one that is smooth there.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import SHARE, SURVIVAL
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.mle.intervals.region import Peak, Region
from jaxcensor.mle.maximum.search import Solution
from jaxcensor.model.ends import moving_ends
from jaxcensor.model.layout import Layout
from jaxcensor.model.quantities import mean_life, quantile, reliability
from jaxcensor.model.target import Target
from jaxcensor.numerics import newton
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array

_RELIABILITY, _QUANTILE, _MEAN = (x.formula for x in (reliability(1), quantile(0.5), mean_life()))
_FEW = 1e-9  # the least share of units, failed or surviving, whose quantile is followed
_MOST_ROUNDS = 30

# From a quantity's flat entry, a direction and whether it is wanted: a limit and its correction.
Route = Callable[[Region, Target, Array, Array, Array], tuple[Array, Array]]


class IndirectSearch(NamedTuple):
    route: Route
    needed: Array  # for each entry, besides wherever the direct search fails
    always: bool = False


def indirect_search_for(
    layout: Layout, solution: Solution, target: Target
) -> IndirectSearch | None:
    """Return the other way to a quantity's limits, if it may need one in this model."""
    if target.formula is _MEAN and layout.shapes.keys() & layout.family.never_failing:
        return IndirectSearch(_where_all_fail, np.array(True), always=True)
    if target.formula is _QUANTILE and layout.family.definition.defective:
        at_peak = delta(layout, target, solution.free, solution.cov)
        return IndirectSearch(_by_inverse, at_peak.free[..., None] == np.inf)
    if target.formula is _RELIABILITY and moving_ends(layout):
        # Within an error of an end of the support, the free form is far from straight.
        at_peak = delta(layout, target, solution.free, solution.cov)
        is_near = (abs(at_peak.free) == np.inf) | (at_peak.free_se > 1)
        return IndirectSearch(_by_inverse, is_near[..., None])
    return None


def _failed(free_reliability: Array) -> Array:
    return -jnp.expm1(-jnp.exp(-free_reliability))


def _by_inverse(
    region: Region, target: Target, entry: Array, direction: Array, wanted: Array
) -> tuple[Array, Array]:
    """Return a reliability's limit from those of quantiles, or the reverse.

    R(t) = 1 - p and q(p) = t are one hypothesis. So the parameters at the limit of q(p) give a
    better p, and since they are extreme there, the rounds converge as Newton's method does.
    """
    layout, is_reliability = region.objective.layout, target.formula is _RELIABILITY
    axis, function = layout.family.formulas.axis, region.entry(target, entry)

    def other(formula: Any, argument: Array) -> Callable[[Array], Array]:
        domain = axis if formula is _QUANTILE else SURVIVAL
        changed = dataclasses.replace(target, formula=formula, domain=domain, argument=argument)
        return region.entry(changed, entry % layout.groups)

    def argument_at(value: Array) -> Array:
        if is_reliability:
            return jnp.clip(_failed(value), _FEW, 1 - _FEW)
        return axis.constrain(value)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        old, _, root, _, rounds = state
        inverse = other(_QUANTILE if is_reliability else _RELIABILITY, argument_at(old))
        departure = region.departure(inverse, direction)
        # The root is that at the estimate, as in the direct search.
        root = jnp.where(rounds == 0, departure.root, root)
        found = region.reach(inverse, departure._replace(root=root))
        new = jnp.where(jnp.isnan(found.limit), np.nan, function(found.free))
        settled = (argument_at(new) == argument_at(old)) | ~(abs(new - old) > 1e-4)
        return new, jnp.isinf(found.limit), root, settled, rounds + 1

    first = estimate = function(region.peak.free)
    if not is_reliability:  # begin at a finite time, by which most who ever fail have done so
        ever = _failed(other(_RELIABILITY, jnp.array(np.inf))(region.peak.free))
        late = other(_QUANTILE, 0.99 * ever)(region.peak.free)
        first = jnp.where(estimate == np.inf, late, estimate)
    is_settled = (direction * estimate == np.inf) | ~wanted
    start: tuple[Array, ...] = first, jnp.array(False), jnp.zeros(()), is_settled, jnp.array(0)
    limit, endless, _, settled, _ = jax.lax.while_loop(
        lambda state: ~state[3] & (state[4] < _MOST_ROUNDS), advance, start
    )
    limit = direction * jnp.where(
        endless, np.inf, jnp.maximum(direction * limit, direction * estimate)
    )
    return jnp.where(settled, limit, np.nan), jnp.zeros(())


def _where_all_fail(
    region: Region, target: Target, entry: Array, direction: Array, wanted: Array
) -> tuple[Array, Array]:
    """Return a limit of the mean life, which is finite only where no unit is cured."""
    objective, layout, peak = region.objective, region.objective.layout, region.peak
    own, shares = jnp.arange(layout.groups) == entry, layout.family.never_failing
    held = layout.join(
        {n: (own if s else True) & np.array(n in shares) for n, s in layout.shapes.items()}
    )
    wanted &= direction < 0
    start = objective.from_free(jnp.where(held, SHARE.unconstrain(np.zeros(())), peak.inside))
    ascent = newton.maximize(objective.expansion, start, wanted=wanted)
    free = objective.to_free(ascent.point)
    inside = jnp.where(peak.on_boundary & ~held, peak.inside, free)
    all_failing = region._replace(
        peak=Peak(free, inside, peak.cov, peak.on_boundary | held), top=ascent.value
    )

    function = region.entry(target, entry)
    departure = all_failing.departure(function, direction)
    left = departure.root**2 - 2 * jnp.maximum(region.top - ascent.value, 0)
    origin = jnp.where(wanted & (left > 0), departure.origin, np.nan)
    limit = all_failing.reach(
        function, departure._replace(origin=origin, root=jnp.sqrt(left))
    ).limit
    limit = jnp.where(left > 0, limit, np.inf)
    is_peak = jnp.isin(ascent.ending, np.array([Ending.FLAT, Ending.ESCAPED]))
    return jnp.where(direction > 0, np.inf, jnp.where(is_peak, limit, np.nan)), jnp.zeros(())
