"""The loop that drives EM, stochastic EM and optimizers, and keeps their path."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, unknown, whole_number
from jaxcensor.methods import ESTIMATORS, FIT_METHODS
from jaxcensor.mle.maximum import completion, steppers
from jaxcensor.mle.maximum.boundary import smooth_only
from jaxcensor.mle.maximum.solver import Solution, conclude, objective_of, obstacle, solve
from jaxcensor.mle.maximum.start import starting_points
from jaxcensor.mle.maximum.status import STATUS_OF_REASON, Reason, Status
from jaxcensor.mle.maximum.steppers import Problem, State, Stepper
from jaxcensor.model.ends import may_end_on_boundary
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.compiling import Effort
from jaxcensor.numerics.newton import Ascent, Ending
from jaxcensor.numerics.precision import Array, has_tracers, is_traced, namespace
from jaxcensor.numerics.streams import Purpose, Seed, replicate_streams

OPTIONS: dict[str, dict[str, Any]] = {
    "newton": {},
    "em": {"steps": 2000, "accelerate": True},
    "sem": {"steps": 1200, "burn_in": None, "imputations": 1},
    "optax": {"steps": 20_000},
}

_MOST_IMPUTED = 2**21
_MARKS_IN_A_BATCH = 64


class Trace(NamedTuple):
    """An iterative method's path, from its start. The step axis follows any replicate axis.

    A batch keeps at most 64 of the steps, and a replicate that has finished repeats its last.
    """

    params: dict[str, Array]
    loglik: Array
    step: Array


def settings(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return a method's options, checked, with their defaults."""
    for key in options.keys() - OPTIONS[name].keys():
        raise unknown(f"option of {name}", key, OPTIONS[name])
    given = OPTIONS[name] | dict(options)
    for key in given.keys() & {"steps", "imputations"}:
        given[key] = whole_number(key, given[key], 1, 10**6)
    if "burn_in" in given:
        burn_in = given["steps"] // 6 if given["burn_in"] is None else given["burn_in"]
        given["burn_in"] = whole_number("burn_in", burn_in, 0, given["steps"] - 1)
    if not isinstance(given.get("accelerate", True), bool):
        raise DataError(f"accelerate must be True or False, not {given['accelerate']!r}")
    return given


def name_of(method: Any) -> str:
    if hasattr(method, "init") and hasattr(method, "update"):
        return "optax"
    if isinstance(method, str) and method in FIT_METHODS:
        return method
    raise DataError(f"{unknown('method', method, FIT_METHODS + ESTIMATORS)} Or an optax optimizer.")


def _method(method: Any, options: Mapping[str, Any], rows: Rows) -> Stepper:
    given = settings(name := name_of(method), options)
    if name == "optax":
        return steppers.Optimizer(given["steps"], method)
    if name == "em":
        size = completion.capacity(rows, by_unit=False)
        return steppers.ExpectationMaximization(**given, hidden_rows=size)
    if has_tracers(rows.removed, rows.upper):
        raise DataError('"sem" must know the counts before it is traced; use "em" or "newton"')
    if rows.cause is not None and rows.upper is not None:
        raise DataError('"sem" cannot draw a time for a known cause in an interval; use "em"')
    size = completion.capacity(rows, by_unit=True)
    if size * given["imputations"] > _MOST_IMPUTED:
        raise DataError(f'"sem" imputes at most {_MOST_IMPUTED:,} values a step; use "em"')
    return steppers.StochasticEM(**given, hidden_units=size)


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

        def advance(carried: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
            state, path, number = carried
            state = method.step(problem, state, number)
            mark = jnp.searchsorted(marks, number + 1) if batched else number + 1
            return state, path.at[mark].set(jnp.append(state.point, state.loglik)), number + 1

        path = jnp.tile(jnp.append(start, state.loglik), (len(marks), 1))
        state, path, taken = jax.lax.while_loop(
            lambda carried: ~carried[0].done & (carried[2] < method.steps),
            advance,
            (state, path, 0),
        )
        path = jnp.where(marks[:, None] < taken, path, jnp.append(state.point, state.loglik))
        point = method.estimate(state)
        final = objective.expansion(point)
        ending = method.verdict(state, jnp.where(hopeless, jnp.inf, steppers.distance(final)))
        ascent = Ascent(point, final.value, final.curvature, ending, taken)
        frees = jax.vmap(objective.to_free)(path[:, :-1])
        return conclude(objective, ascent, start), frees, path[:, -1]

    return run


def iterate(
    layout: Layout,
    rows: Rows,
    method: Any,
    start: Array | None,
    seed: Seed,
    first: int,
    options: Mapping[str, Any],
) -> tuple[Solution, Trace]:
    """Return the solution that an iterative method reaches, and its path."""
    chosen, batch = _method(method, options, rows), rows.time.shape[:-1]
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

    explained = absent & (solution.reason != Ending.MAXIMUM)
    solution = solution._replace(
        reason=xp.where(explained, exact.reason, solution.reason)[()],
        drift=xp.where(explained[..., None], exact.drift, solution.drift),
    )
    if may_end_on_boundary(layout):
        solution = smooth_only(solution, exact.reason == Reason.BOUNDARY)
    marks = _marks(chosen.steps, bool(batch))
    if has_tracers(solution):
        solution = Solution(*map(_with_derivative_of, exact[:3], solution[:3]), *solution[3:])
    else:
        marks = marks[: np.searchsorted(marks, solution.iterations.max()) + 1]
    kept = len(marks)
    steps = np.broadcast_to(marks, (*batch, kept))
    return solution, Trace(layout.params(frees[..., :kept, :]), logliks[..., :kept], steps)


def _with_derivative_of(exact: Array, value: Array) -> Array:
    both = jnp.isfinite(exact + value)
    return value + jnp.where(both, exact - jax.lax.stop_gradient(exact), 0.0)
