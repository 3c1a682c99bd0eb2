"""Newton's method for one sample, for a batch, and under the caller's transformations."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.checks import is_law_at
from jaxcensor.mle.maximum.boundary import exactly_on_boundary, settled
from jaxcensor.mle.maximum.composing import usual_turns
from jaxcensor.mle.maximum.matching import Landmarks, beyond_bounds, ridge_through
from jaxcensor.mle.maximum.mixtures import is_spurious, relabelling
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.search import Search, Solution, Start, better
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.ends import may_end_on_boundary
from jaxcensor.model.layout import TIME, Layout, Term
from jaxcensor.model.likelihood import total
from jaxcensor.model.rows import Row, Rows, has_whole_counts, padded, prepare
from jaxcensor.numerics import newton
from jaxcensor.numerics.batching import bucket, choose, chunk_size, in_chunks, put, take
from jaxcensor.numerics.compiling import Effort, kernel
from jaxcensor.numerics.linalg import inverse
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array, is_traced, namespace, to_numpy

_LANES = 512
_STRAGGLERS = 1 / 8  # a chunk stops when only this share of it is still running
_BLOCK = 4096
_FEW_REPLICATES = 16

# A peak a million times from the start, with this standard error, is a ripple on the way to a
# limiting law and not an estimate.
_REMOTE, _UNDETERMINED = 13.8, 100.0
_LIMITING_LAW = 9.0  # an end e⁹ times as far as the failures reach is no end, and costs digits


def objective_of(
    layout: Layout, rows: Rows, block: int | None = None, count: Any = None
) -> Objective:
    return Objective(layout, RowSums.of(layout, rows, block, count))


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


def _is_lawless(objective: Objective, point: Array) -> Array:
    """Return whether a user's formula is no law at this point, in any group."""
    whole, found = objective.layout.family, False
    if whole.is_sure_law:
        return found
    values = dict(zip(whole.parameters, objective.central_params(point), strict=True))
    typical = whole.formulas.axis.constrain(objective.mean_time)
    for family, names in (risk for risk in whole.risks if not risk.family.is_sure_law):
        formulas, params = family.formulas, [values[name] for name in names.values()]
        centre = formulas.coordinate(formulas.axis.from_value(typical), *params)
        centre = jnp.where(jnp.isfinite(centre), centre, 0.0)
        found |= ~is_law_at(formulas, centre, params, family.strict).all()
    return found


def conclude(objective: Objective, ascent: newton.Ascent, start: Array) -> Solution:
    """Return the solution at which an ascent from `start` ended."""
    layout, on_boundary = objective.layout, jnp.zeros(len(start), bool)
    if has_boundary := may_end_on_boundary(layout):
        ascent, on_boundary, _ = where = settled(objective, ascent)
    local_cov = inverse(ascent.curvature)
    free, cov = _carried(objective.to_free, ascent.point, local_cov)
    standard, standard_cov = _carried(objective.to_standard, ascent.point, local_cov)
    if has_boundary:
        free, cov = exactly_on_boundary(objective, where, free, cov)
    drift = standard - objective.to_standard(start)
    remote = sum(
        (jnp.abs(drift[i]) > _REMOTE) & (standard_cov[i, i] > _UNDETERMINED**2)
        for i in range(layout.size)
    )
    unrepresentable = sum(~jnp.isfinite(layout.unconstrain(layout.natural(free))))

    reason = jnp.where(obstacle(objective) == Ending.RUNNING, ascent.ending, obstacle(objective))
    flaws = [(remote, Ending.FLAT), (unrepresentable, Reason.OVERFLOW)]
    flaws.append((_is_lawless(objective, ascent.point), Reason.NO_LAW))
    if (composition := layout.family.formulas.hints.composition) and composition.is_mixed:
        flaws.insert(0, (is_spurious(layout, free), Reason.SPURIOUS))
        free, cov = _carried(relabelling(layout, free), free, cov)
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


def _climb(
    objective: Objective, start: Start | None, wanted: Array = True, **lanes: Any
) -> Solution:
    start = start or Start()
    # A family with a start of its own has also seen to its ridges.
    layout = objective.layout
    is_matched = not layout.family.formulas.hints.start and not usual_turns(layout)
    landmarks = Landmarks(objective) if is_matched else None
    point, origin = start.points(objective, landmarks)
    ridge = ridge_through(objective, landmarks.times if landmarks else beyond_bounds(objective))
    ascent = newton.maximize(
        (lambda x: ridge.along(objective.expansion(x), x)) if ridge else objective.expansion,
        point,
        move=ridge.move if ridge else jnp.add,
        has_left=(lambda x: objective.remoteness(x) > _LIMITING_LAW) if objective.bounds else None,
        wanted=wanted & (obstacle(objective) == Ending.RUNNING),
        most_steps=start.most_steps,
        longest=start.longest,
        **lanes,
    )
    return conclude(objective, ascent, origin)


@kernel(effort=Effort.LEAST)
def _solve_one(layout: Layout, rows: Rows, count: Array, start: Start) -> Solution:
    block = _BLOCK if len(rows.time) > _BLOCK else None
    return _climb(objective_of(layout, rows, block, count), start)


@kernel()
def _solve_lanes(
    layout: Layout, rows: Rows, count: Array, start: Start | None, leave: Array
) -> Solution:
    def one(rows: Row, given: Array | None) -> Solution:
        objective = Objective(layout, RowSums(rows, layout.groups, 1, count))
        own = start and start._replace(given=given)
        return _climb(objective, own, lanes="lanes", stragglers=leave)

    # The rows arrive with their replicates adjacent. Prepared out here they stay so, without the
    # copy that `RowSums.of` makes.
    across = prepare(layout.family, rows), start and start.given
    return jax.vmap(one, in_axes=(1, 0), axis_name="lanes")(*across)


def _solve_single(layout: Layout, rows: Rows, given: Array | None, starts: int | None) -> Solution:
    count, search = len(rows.time), Search.of(layout, given, starts)
    rows = padded(rows, 64, 4) if count <= _BLOCK else padded(rows, 4 * _BLOCK)
    best = to_numpy(_solve_one(layout, rows, count, search.starts[0]))
    for start in search.starts[1:]:
        if search.goes_on(layout, best):
            best = better(best, to_numpy(_solve_one(layout, rows, count, start)))
    return best


def _solve_batch(layout: Layout, rows: Rows, given: Array | None, starts: int | None) -> Solution:
    """Solve in chunks. A chunk would wait for its slowest member, so those get another pass."""
    replicates, count = rows.time.shape
    if replicates < _FEW_REPLICATES or count > _BLOCK:

        def alone(index: Array) -> Solution:
            return take(_solve_single(layout, *take((rows, given), index[0]), starts), np.newaxis)

        return in_chunks(alone, replicates, 1)

    capacity = bucket(count, 32)
    lanes = chunk_size(_LANES, replicates, capacity * len(jax.tree.leaves(rows)))

    def chunk(start: Start, pending: Array, index: Array) -> Solution:
        chosen = pending[index]
        contiguous = chosen[-1] - chosen[0] == index[-1] - index[0] == lanes - 1
        part = slice(chosen[0], chosen[-1] + 1) if contiguous else chosen

        def across(column: Array) -> Array:
            laid = np.zeros((capacity, lanes), np.int32 if column.dtype == np.int32 else float)
            laid[:count] = column[part].T
            return laid

        laid, own = jax.tree.map(across, rows), start._replace(given=take(start.given, part))
        leave = int(lanes * _STRAGGLERS) if len(pending) > lanes else 0
        return _solve_lanes(layout, laid, count, own, leave)

    def one_pass(start: Start, chosen: Array) -> Solution:
        return in_chunks(functools.partial(chunk, start, chosen), len(chosen), lanes)

    # Not recursive: a closure that names itself is a cycle, which would keep the rows alive.
    def climb(start: Start, chosen: Array) -> Solution:
        solution = one_pass(start, chosen)
        while len(unfinished := np.flatnonzero(solution.reason == Ending.RUNNING)):
            put(solution, unfinished, one_pass(start, chosen[unfinished]))
        return solution

    search = Search.of(layout, given, starts)
    best = climb(search.starts[0], np.arange(replicates))
    for start in search.starts[1:]:
        if len(chosen := np.flatnonzero(search.goes_on(layout, best))):
            put(best, chosen, better(take(best, chosen), climb(start, chosen)))
    return best


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve_differentiably(
    starts: int | None, layout: Layout, rows: Rows, given: Array | None
) -> Solution:
    objective, search = objective_of(layout, rows), Search.of(layout, given, starts)
    objective.valid &= has_whole_counts(rows)

    def further(best: Solution, start: Start) -> tuple[Solution, None]:
        wanted = search.goes_on(layout, best)
        return choose(wanted, better(best, _climb(objective, start, wanted)), best), None

    best = _climb(objective, search.starts[0])
    for _, alike in itertools.groupby(search.starts[1:], jax.tree.structure):
        best = jax.lax.scan(further, best, jax.tree.map(lambda *x: np.array(x), *alike))[0]
    return best


@_solve_differentiably.defjvp
def _implicit_derivative(
    starts: int | None, primals: Any, tangents: Any
) -> tuple[Solution, Solution]:
    """Differentiate the condition that the score is zero. A failed fit has derivative zero."""
    solution = _solve_differentiably(starts, *primals)
    found = solution.reason == Ending.MAXIMUM

    def unless_failed(instead: Callable[[Array], Array], tree: Any) -> Any:
        def guard(x: Array) -> Array:
            return jnp.where(found, x, instead(x)) if jnp.issubdtype(x.dtype, jnp.floating) else x

        return jax.tree.map(guard, tree)

    def score(free: Array, layout: Layout, rows: Rows) -> Array:
        return jax.grad(total, 1)(layout, free, rows)

    def expansion(free: Array, layout: Layout, rows: Rows) -> newton.Expansion:
        return newton.expand(lambda x: total(layout, x, rows), free)

    data = unless_failed(jax.lax.stop_gradient, primals[:2])
    moves = unless_failed(jnp.zeros_like, tangents[:2])
    free_move = solution.cov @ jax.jvp(functools.partial(score, solution.free), data, moves)[1]
    change = jax.jvp(expansion, (solution.free, *data), (free_move, *moves))[1]
    cov_move = -solution.cov @ change.curvature @ solution.cov
    free, cov, loglik = unless_failed(jnp.zeros_like, (free_move, cov_move, change.value))
    constant = np.zeros((), jax.dtypes.float0)
    still = jnp.zeros_like(solution.drift), np.zeros(solution.on_boundary.shape, jax.dtypes.float0)
    # The score is not zero on a boundary, so it gives no derivative there.
    free, cov, loglik = (
        x * jnp.where(solution.on_boundary.any(), jnp.nan, 1) for x in (free, cov, loglik)
    )
    return solution, Solution(free, cov, loglik, constant, constant, *still)


@kernel(static=1)
def _solve_traced(starts: int | None, layout: Layout, rows: Rows, given: Array | None) -> Solution:
    one = functools.partial(_solve_differentiably, starts, layout)
    return (jax.vmap(one) if rows.time.ndim == 2 else one)(rows, given)


def solve(
    layout: Layout, rows: Rows, start: Array | None = None, starts: int | None = None
) -> Solution:
    """Return the maximum likelihood estimate of one sample, or of each in a batch."""
    if start is not None:
        start = namespace(start).broadcast_to(start, (*rows.time.shape[:-1], layout.size))
    if is_traced(layout, rows, start):
        return _solve_traced(starts, layout, rows, start)
    return (_solve_batch if rows.time.ndim == 2 else _solve_single)(layout, rows, start, starts)
