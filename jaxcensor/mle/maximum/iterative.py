"""The loop that drives EM, stochastic EM and optimizers, and keeps their path."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, whole_number
from jaxcensor.mle.maximum import completion, steppers
from jaxcensor.mle.maximum.origin import without_spikes
from jaxcensor.mle.maximum.solver import Solution, objective_of, solve
from jaxcensor.mle.maximum.start import starting_points
from jaxcensor.mle.maximum.status import STATUS_OF_REASON, Status
from jaxcensor.mle.maximum.steppers import Problem, State, Stepper
from jaxcensor.mle.maximum.verdict import conclude, obstacle
from jaxcensor.mle.task import Task
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.compiling import Effort
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array, has_tracers, is_traced, namespace
from jaxcensor.numerics.streams import Purpose, replicate_streams

_MOST_IMPUTED = 2**21
_MARKS_IN_A_BATCH = 64

_Progress = tuple[State, jax.Array, jax.Array]  # with the path so far, and the number of steps


class Trace(NamedTuple):
    """An iterative method's path, from its start. The step axis follows any replicate axis.

    A batch keeps at most 64 of the steps, and a replicate that has finished repeats its last.
    """

    params: dict[str, Array]
    loglik: Array
    step: Array


def em(task: Task, steps: int, accelerate: bool) -> tuple[Solution, Trace]:
    """Return the result of the EM algorithm (Dempster, Laird and Rubin, 1977)."""
    size = completion.capacity(task.rows, by_unit=False)
    return _iterate(task, steppers.ExpectationMaximization(steps, accelerate, size))


def stochastic_em(task: Task, steps: int, burn_in: int, imputations: int) -> tuple[Solution, Trace]:
    """Return the result of stochastic EM (Celeux and Diebolt, 1985)."""
    if has_tracers(task.rows.removed, task.rows.upper):
        raise DataError('"sem" must know the counts before it is traced; use "em" or "newton"')
    size = completion.capacity(task.rows, by_unit=True)
    if size * imputations > _MOST_IMPUTED:
        raise DataError(f'"sem" imputes at most {_MOST_IMPUTED:,} values a step; use "em"')
    return _iterate(task, steppers.StochasticEM(steps, burn_in, imputations, size))


def with_burn_in(options: dict[str, Any]) -> dict[str, Any]:
    """Return stochastic EM's options, whose burn-in is by default a sixth of the chain."""
    steps, burn_in = options["steps"], options["burn_in"]
    burn_in = steps // 6 if burn_in is None else whole_number("burn_in", burn_in, 0, steps - 1)
    return options | {"burn_in": burn_in}


def optimizer(task: Task, transformation: Any, steps: int) -> tuple[Solution, Trace]:
    return _iterate(task, steppers.Optimizer(steps, transformation))


def _marks(steps: int, batched: bool) -> Array:
    """Return the steps at which the path is recorded."""
    if not batched or steps < _MARKS_IN_A_BATCH:
        return np.arange(steps + 1)
    half = _MARKS_IN_A_BATCH // 2
    return np.unique(np.append(np.arange(half), np.geomspace(half, steps, half).round())).astype(
        int
    )


@functools.lru_cache(maxsize=64)
def _kernel(method: Stepper, batched: bool) -> Any:
    marks = _marks(method.steps, batched)

    def run(layout: Layout, rows: Rows, start: Any, wanted: Array, stream: Array) -> Any:
        objective = objective_of(layout, rows, 1 if batched else None, len(rows.time))
        problem = Problem(objective, rows, stream)
        start = starting_points(objective)[0] if start is None else objective.from_free(start)
        hopeless = ~wanted | (obstacle(objective) != Ending.RUNNING)
        state = State(start, objective.value(start), hopeless, method.begin(problem, start))

        def advance(carried: _Progress) -> _Progress:
            state, path, number = carried
            state = method.step(problem, state, number)
            mark = jnp.searchsorted(marks, number + 1) if batched else number + 1
            return (
                state,
                path.at[mark].set(jnp.append(state.point, state.loglik)),
                number + 1,
            )

        path = jnp.tile(jnp.append(start, state.loglik), (len(marks), 1))
        state, path, taken = jax.lax.while_loop(
            lambda carried: ~carried[0].done & (carried[2] < method.steps),
            advance,
            (state, path, jnp.array(0)),
        )
        path = jnp.where(marks[:, None] < taken, path, jnp.append(state.point, state.loglik))
        ascent = steppers.final_ascent(method, objective, state, hopeless, taken)
        frees = jax.vmap(objective.to_free)(path[:, :-1])
        return conclude(objective, ascent, start), frees, path[:, -1]

    return run


def _iterate(task: Task, chosen: Stepper) -> tuple[Solution, Trace]:
    """Return the solution that an iterative method reaches, and its path."""
    _, layout, sample, rows, start, seed, first = task
    batch = rows.time.shape[:-1]
    # These methods would creep along a ridge for ever. Newton tells whether there is a maximum.
    exact = solve(layout, rows)
    xp = namespace(exact)
    status = xp.asarray(STATUS_OF_REASON)[exact.reason]
    absent = (status == int(Status.NO_MLE)) | (status == int(Status.INVALID))
    streams = replicate_streams(seed, first, math.prod(batch), Purpose.IMPUTATION).reshape(batch)
    start = None if start is None else xp.broadcast_to(start, (*batch, layout.size))
    wanted = ~absent | (start is not None)
    each = rows if batch else padded(rows, 64, 4), start, wanted, streams
    shared = (layout,)
    if is_traced(shared, each):
        shared, each = jax.lax.stop_gradient((shared, each))
    kernel = _kernel(chosen, bool(batch))
    if batch and not has_tracers(each):
        # Together, the hopeless replicates fill chunks that end at once.
        order = np.argsort(~wanted, kind="stable")
        found = per_replicate(kernel, shared, take(each, order), len(order), 128, chosen.working)
        solution, frees, logliks = take(found, np.argsort(order))
    else:
        count = batch[0] if batch else None
        solution, frees, logliks = per_replicate(kernel, shared, each, count, effort=Effort.LESS)

    explained = xp.where(xp.isnan(solution.loglik), absent, status == int(Status.DOUBTFUL))
    solution = solution._replace(
        reason=xp.where(explained, exact.reason, solution.reason)[()],
        drift=xp.where(explained[..., None], exact.drift, solution.drift),
    )
    marks = _marks(chosen.steps, bool(batch))
    if has_tracers(solution):
        solution = Solution(*map(_with_derivative_of, exact[:3], solution[:3]), *solution[3:])
    else:
        marks = marks[: np.searchsorted(marks, solution.iterations.max()) + 1]
    length = len(marks)
    steps = np.broadcast_to(marks, (*batch, length))
    trace = Trace(layout.params(frees[..., :length, :]), logliks[..., :length], steps)
    return without_spikes(solution, layout, rows, sample), trace


def _with_derivative_of(exact: Array, value: Array) -> Array:
    both = jnp.isfinite(exact + value)
    return value + jnp.where(both, exact - jax.lax.stop_gradient(exact), 0.0)
