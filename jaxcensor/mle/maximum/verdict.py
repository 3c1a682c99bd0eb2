"""From the end of an ascent to an estimate, or to the reason why there is none."""

import functools
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.checks import is_law_at
from jaxcensor.families.structure import Frees, Structure
from jaxcensor.mle.maximum.boundary import exactly_on_boundary, settled
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.search import REMOTE, Solution
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.model.ends import may_end_on_boundary
from jaxcensor.model.layout import HAZARD, TIME, Layout, Term
from jaxcensor.numerics.linalg import inverse
from jaxcensor.numerics.newton import Ascent, Ending
from jaxcensor.numerics.precision import Array, Numbers

# A remote peak with this standard error is a ripple on the way to a limiting law, and no estimate.
_UNDETERMINED = 100.0


def obstacle(objective: Objective) -> Array:
    """Return the reason that rules out a maximum before any step, or else `RUNNING`."""
    layout, empty = objective.layout, sum(objective.failures) == 0
    if layout.groups_have_own_scale:
        empty = sum(objective.failures == 0) > 0
    reason = jnp.where(empty, int(Reason.NO_FAILURES), int(Ending.RUNNING))
    for k, failures in enumerate(objective.failures_by_cause):
        # A scale of its own can put a cause off for ever.
        if scales := layout.intercepts(Term("", TIME, (k,))):
            by_group = set(scales) <= set(layout.per_group)
            unseen = sum(failures == 0) > 0 if by_group else sum(failures) == 0
            reason = jnp.where(unseen & ~empty, int(Reason.UNSEEN_CAUSE), reason)
    return jnp.where(objective.valid, reason, int(Reason.BAD_DATA)).astype(jnp.int32)


def _carried(mapping: Callable[[Array], Array], point: Array, cov: Array) -> tuple[Array, Array]:
    """Return a point and its covariance in other coordinates."""
    image, push = jax.linearize(mapping, point)
    for _ in range(2):
        cov = jax.vmap(push, out_axes=1)(cov)
    return image, cov


def _is_estimate(reason: Array) -> Array:
    return (reason == Ending.MAXIMUM) | (reason == Reason.BOUNDARY)


def is_lawless(objective: Objective, point: Array) -> Array:
    """Return whether a user's formula is no law at this point, in any group."""
    whole, found = objective.layout.family, jnp.array(False)
    if whole.is_sure_law:
        return found
    values = dict(zip(whole.arguments, objective.central_params(point), strict=True))
    typical = whole.formulas.axis.constrain(objective.mean_time)
    for family, names in (risk for risk in whole.risks if not risk.family.is_sure_law):
        formulas, params = family.formulas, [values[name] for name in names.values()]
        centre = formulas.coordinate(formulas.axis.from_value(typical), *params)
        centre = jnp.where(jnp.isfinite(centre), centre, 0.0)
        found |= ~jnp.all(is_law_at(formulas, centre, params, family.strict))
    return found


def _frees_of(layout: Layout, names: Mapping[str, str], free: Array) -> Frees:
    values = layout.values(free)
    return {own: values[name].free for own, name in names.items()}


def is_rejected(layout: Layout, free: Array, cov: Array) -> Array | bool:
    """Return whether any structure within the family takes this peak for no estimate."""

    def by(structure: Structure, names: Mapping[str, str]) -> Array | bool:
        def variance(function: Callable[[Frees], Array]) -> Array:
            slopes = jax.jacfwd(lambda x: function(_frees_of(layout, names, x)))(free)
            return ((slopes @ cov) * slopes).sum(-1)

        return structure.rejects(_frees_of(layout, names, free), variance)

    return sum(by(*x) for x in layout.family.structures()) > 0


def _relabelled(layout: Layout, free: Array) -> Array:
    """Return the standard one among the free vectors that give the same law."""
    if any(term.target not in (TIME, HAZARD) for term in layout.terms):
        return free  # an effect on a part's parameter tells it from the others
    for structure, names in layout.family.structures():
        shapes = {own: layout.shapes[n] for own, n in names.items() if n in layout.shapes}
        frees = structure.relabelled(_frees_of(layout, names, free), shapes)
        free = layout.join(layout.split(free) | {names[own]: frees[own] for own in shapes})
    return free


def conclude(objective: Objective, ascent: Ascent, start: Array) -> Solution:
    """Return the solution at which an ascent from `start` ended."""
    layout = objective.layout
    if may_end_on_boundary(layout):
        ascent, local_cov, on_boundary = settled(objective, ascent)
    else:
        local_cov, on_boundary = inverse(ascent.curvature), jnp.zeros(len(start), bool)
    free, cov = _carried(objective.to_free, ascent.point, local_cov)
    standard, standard_cov = _carried(objective.to_standard, ascent.point, local_cov)
    if may_end_on_boundary(layout):
        free = exactly_on_boundary(objective, on_boundary, free)
    drift = standard - objective.to_standard(start)
    remote = sum(
        (jnp.abs(drift[i]) > REMOTE) & (standard_cov[i, i] > _UNDETERMINED**2)
        for i in range(layout.size)
    )
    unrepresentable = sum(~jnp.isfinite(layout.unconstrain(layout.natural(free))))

    reason = jnp.where(obstacle(objective) == Ending.RUNNING, ascent.ending, obstacle(objective))
    flaws: list[tuple[Numbers, int]] = [(remote, Ending.FLAT), (unrepresentable, Reason.OVERFLOW)]
    flaws.append((is_lawless(objective, ascent.point), Reason.NO_LAW))
    if layout.family.structure:
        flaws.insert(0, (is_rejected(layout, free, cov), Reason.REJECTED))
        free, cov = _carried(functools.partial(_relabelled, layout), free, cov)
    for flawed, flaw in flaws:
        reason = jnp.where(_is_estimate(reason) & (flawed > 0), int(flaw), reason)
    if len(layout.family.parameters) > 2:  # on whose ridges the way up a spike is slow
        is_spike = (reason == Ending.EXHAUSTED) & objective.fails_only_at_the_last_exit()
        reason = jnp.where(is_spike, int(Ending.SPIKE), reason)
    if layout.family.loses_its_tail:
        halted = jnp.isin(reason, np.array([Ending.EDGE, Ending.STALLED, Ending.UNDEFINED]))
        reason = jnp.where(halted, int(Reason.ROUNDING), reason)
    found = (jnp.where(_is_estimate(reason), x, jnp.nan) for x in (free, cov, ascent.value))
    free, cov, loglik = found
    return Solution(
        free, cov, loglik, reason, ascent.steps, drift, on_boundary & _is_estimate(reason)
    )
