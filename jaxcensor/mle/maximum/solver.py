"""Newton's method for one sample, for a batch, and under the caller's transformations."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.mle.maximum.matching import WeibullMatch, beyond_bounds, ridge_through
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.search import Climb, Search, Solution, Start, better, is_matched
from jaxcensor.mle.maximum.status import HAS_ESTIMATE, Reason
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.mle.maximum.verdict import conclude, is_lawless, obstacle
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import total
from jaxcensor.model.rows import Row, Rows, has_whole_counts, padded, prepare
from jaxcensor.numerics import newton
from jaxcensor.numerics.batching import bucket, chunk_size, in_chunks, put, take
from jaxcensor.numerics.compiling import Effort, kernel
from jaxcensor.numerics.multistart import best_of, traced_best_of
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array, Numbers, is_traced, namespace

_LANES = 512
_STRAGGLERS = 1 / 8  # a chunk stops when only this share of it is still running
_BLOCK = 4096
_FEW_REPLICATES = 16

_ESCAPES = np.array([Ending.FLAT, Ending.ESCAPED, Ending.EXHAUSTED, Reason.OVERFLOW])
_LIMITING_LAW = 9.0  # an end e⁹ times as far as the failures reach is no end, and costs digits


def objective_of(
    layout: Layout, rows: Rows, block: int | None = None, count: Array | int = 0
) -> Objective:
    return Objective(layout, RowSums.of(layout, rows, block, count))


def _climb(
    objective: Objective, start: Start | None, wanted: Numbers = True, **lanes: Any
) -> Climb:
    start = start or Start()
    layout = objective.layout
    match = WeibullMatch(objective) if is_matched(layout) else None
    point, origin = start.points(objective, match)
    ridge = ridge_through(objective, match.times if match else beyond_bounds(objective))
    ascent = objective.maximize(
        (lambda x: ridge.along(objective.expansion(x), x)) if ridge else objective.expansion,
        point,
        move=ridge.move if ridge else jnp.add,
        has_left=(lambda x: objective.remoteness(x) > _LIMITING_LAW) if objective.bounds else None,
        wanted=wanted & (obstacle(objective) == Ending.RUNNING),
        most_steps=start.most_steps,
        longest=start.longest,
        **lanes,
    )
    solution = conclude(objective, ascent, origin)
    has_escaped = jnp.isin(solution.reason, _ESCAPES)
    if match:
        has_escaped &= ~is_lawless(objective, ascent.point)
    return Climb(solution, jnp.where(has_escaped, ascent.value, -jnp.inf))


@kernel(effort=Effort.LEAST)
def _solve_one(layout: Layout, rows: Rows, count: Array, start: Start) -> Climb:
    block = _BLOCK if len(rows.time) > _BLOCK else None
    return _climb(objective_of(layout, rows, block, count), start)


@kernel()
def _solve_lanes(
    layout: Layout, rows: Rows, count: Array, start: Start | None, leave: Array
) -> Climb:
    def one(rows: Row, given: Array | None) -> Climb:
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

    def climb(start: Start, _: Array) -> Climb:
        return jax.tree.map(lambda x: np.array(x)[None], _solve_one(layout, rows, count, start))

    return take(search.result(best_of(search.starts, 1, climb, search.goes_on, better)), 0)


def _solve_batch(layout: Layout, rows: Rows, given: Array | None, starts: int | None) -> Solution:
    """Solve in chunks. A chunk would wait for its slowest member, so those get another pass."""
    replicates, count = rows.time.shape
    if replicates < _FEW_REPLICATES or count > _BLOCK:

        def alone(index: Array) -> Solution:
            return take(_solve_single(layout, *take((rows, given), index[0]), starts), np.newaxis)

        return in_chunks(alone, replicates, 1)

    capacity = bucket(count, 32)
    lanes = chunk_size(_LANES, replicates, capacity * len(jax.tree.leaves(rows)))

    def chunk(start: Start, pending: Array, index: Array) -> Climb:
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

    def one_pass(start: Start, chosen: Array) -> Climb:
        return in_chunks(functools.partial(chunk, start, chosen), len(chosen), lanes)

    # Not recursive: a closure that names itself is a cycle, which would keep the rows alive.
    def climb(start: Start, chosen: Array) -> Climb:
        found = one_pass(start, chosen)
        while len(unfinished := np.flatnonzero(found.solution.reason == Ending.RUNNING)):
            put(found, unfinished, one_pass(start, chosen[unfinished]))
        return found

    search = Search.of(layout, given, starts)
    return search.result(best_of(search.starts, replicates, climb, search.goes_on, better))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve_differentiably(
    starts: int | None, layout: Layout, rows: Rows, given: Array | None
) -> Solution:
    objective, search = objective_of(layout, rows), Search.of(layout, given, starts)
    objective.valid &= has_whole_counts(rows)
    climb = functools.partial(_climb, objective)
    return search.result(traced_best_of(search.starts, climb, search.goes_on, better))


@_solve_differentiably.defjvp
def _implicit_derivative(
    starts: int | None, primals: Any, tangents: Any
) -> tuple[Solution, Solution]:
    """Differentiate the condition that the score is zero. A failed fit has derivative zero."""
    solution = _solve_differentiably(starts, *primals)
    found = jnp.asarray(HAS_ESTIMATE)[solution.reason] & (solution.reason != Reason.BOUNDARY)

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
