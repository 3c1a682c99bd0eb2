"""EM, stochastic EM and optax optimizers: how each takes a step, and when it is done."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.mle.maximum import completion
from jaxcensor.mle.maximum.boundary import holding, nearing
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.model.ends import may_end_on_boundary
from jaxcensor.model.likelihood import total
from jaxcensor.model.rows import Rows
from jaxcensor.numerics import newton, streams
from jaxcensor.numerics.linalg import ascent_direction
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array, Numbers
from jaxcensor.numerics.quadrature import tanh_sinh
from jaxcensor.numerics.special import log

_ARRIVED = 1e-9  # the squared distance to the maximum, in standard errors
_NEARLY = 1e-6  # the same, for a method that rounding has brought to a halt
_LEFT_TO_GAIN = 1e-4  # in log-likelihood, between a point that is on a boundary and the boundary
_PLAIN_STEPS = 30  # before any extrapolation, so that a trace begins as EM's own
_NODES = 41  # of the E-step's quadrature, whose error is then far below `_ARRIVED`
_M_STEPS = 40  # a completed sample needs about 4, and one that needs more has no maximum
_WITHIN_NOISE = 1e-6  # for a random M-step, whose last Newton step then squares it


class Problem(NamedTuple):
    objective: Objective
    rows: Rows
    stream: Array


class State(NamedTuple):
    point: Array
    loglik: Array
    done: Array
    own: Any  # whatever else the method carries


def _is_on_boundary(objective: Objective, point: Array, gradient: Array) -> Array:
    return nearing(objective, point) & (gradient <= 0) & (gradient > -_LEFT_TO_GAIN)


def distance(objective: Objective, point: Array, expansion: newton.Expansion) -> Array:
    """Return the squared distance to the maximum that the observed score implies.

    Unlike the size of a step, this cannot mistake slow progress for convergence.
    """
    if may_end_on_boundary(objective.layout):
        expansion = holding(expansion, _is_on_boundary(objective, point, expansion.gradient))
    _, gain, weakest = ascent_direction(expansion.curvature, expansion.gradient, jnp.inf)
    return jnp.where(weakest > newton.FLAT_CURVATURE, gain, jnp.inf)


def final_ascent(
    method: "Stepper", objective: Objective, state: State, hopeless: Array, steps: Numbers
) -> newton.Ascent:
    """Return a method's estimate, with how its climb ended."""
    point = method.estimate(state)
    final = objective.expansion(point)
    ending = method.verdict(state, jnp.where(hopeless, jnp.inf, distance(objective, point, final)))
    on_boundary = (ending == Ending.MAXIMUM) & _is_on_boundary(
        objective, point, final.gradient
    ).any()
    ending = jnp.where(on_boundary, int(Reason.BOUNDARY), ending)
    return newton.Ascent(point, final.value, final.curvature, ending, jnp.asarray(steps))


class _Climber:
    """A method that has converged where the observed score is zero, and nowhere else."""

    def estimate(self, state: State) -> Array:
        return state.point

    def verdict(self, state: State, remaining: Array) -> Array:
        return jnp.where(remaining < _NEARLY, int(Ending.MAXIMUM), int(Reason.METHOD_STALLED))


def _completed(
    problem: Problem, parts: completion.Split, point: Array, log_u: Array, weights: Array
) -> Objective:
    objective = problem.objective
    filled = completion.imputed(
        objective.layout, objective.to_free(point), parts.hidden, log_u, weights, to_climb=True
    )
    completed = objective.on(completion.joined(parts.seen, filled))
    is_complete = not completion.leaves_survivors(objective.layout)
    completed.sums = dataclasses.replace(completed.sums, is_complete=is_complete)
    return completed


@dataclasses.dataclass(frozen=True)
class ExpectationMaximization(_Climber):
    """EM, in which every third step after the first few starts from an extrapolation.

    EM's move falls short by the fraction of information that is missing, so the extrapolation
    stretches it by complete over observed information (Louis, 1982). It is kept only if it raises
    the likelihood, and saves many thousands of steps under heavy censoring.
    """

    steps: int
    accelerate: bool
    hidden_rows: int

    @property
    def working(self) -> int:
        """How many values a step imputes."""
        return _NODES * self.hidden_rows

    def begin(self, problem: Problem, start: Array) -> Any:
        parts = completion.split(problem.objective.layout, problem.rows, self.hidden_rows, False)
        return parts, start, jnp.asarray(1.0), jnp.asarray(0)

    def step(self, problem: Problem, state: State, number: Array) -> State:
        parts, goal, trust, idle = state.own
        leaps = self.accelerate & (number >= _PLAIN_STEPS) & (number % 3 == 0)
        origin = jnp.where(leaps, state.point + trust * (goal - state.point), state.point)
        log_u, weights = (x[:, None] for x in tanh_sinh(_NODES))
        completed = _completed(problem, parts, origin, log_u, weights)
        ascent = completed.maximize(
            completed.expansion, origin, wanted=~state.done, most_steps=_M_STEPS
        )
        reached = problem.objective.expansion(ascent.point)
        pull = ascent.curvature @ (ascent.point - origin)
        goal = origin + ascent_direction(reached.curvature, pull, 1.0).step

        rose = reached.value >= state.loglik
        trust = jnp.where(leaps, jnp.where(rose, jnp.minimum(2 * trust, 1), trust / 4), trust)
        idle = jnp.where(reached.value > state.loglik, 0, idle + 1)
        return State(
            jnp.where(rose, ascent.point, state.point),
            jnp.where(rose, reached.value, state.loglik),
            (rose & (distance(problem.objective, ascent.point, reached) < _ARRIVED)) | (idle > 3),
            (parts, goal, trust, idle),
        )


@dataclasses.dataclass(frozen=True)
class StochasticEM:
    """Impute every censored unit at random, maximize, and average the chain after burn-in."""

    steps: int
    burn_in: int
    imputations: int
    hidden_units: int

    @property
    def working(self) -> int:
        return self.imputations * self.hidden_units

    def begin(self, problem: Problem, start: Array) -> Any:
        parts = completion.split(problem.objective.layout, problem.rows, self.hidden_units, True)
        return parts, jnp.zeros_like(start), jnp.asarray(0)

    def step(self, problem: Problem, state: State, number: Array) -> State:
        parts, average, lapses = state.own
        position = jnp.arange(self.hidden_units * self.imputations).reshape(-1, self.imputations).T
        log_u = log(streams.uniform(streams.branch(problem.stream, number), position))
        completed = _completed(problem, parts, state.point, log_u, np.array(1 / self.imputations))
        ascent = completed.maximize(
            completed.expansion,
            state.point,
            wanted=~state.done,
            most_steps=_M_STEPS,
            tolerance=_WITHIN_NOISE,
        )
        found = ascent.ending == Ending.MAXIMUM
        if may_end_on_boundary(completed.layout):
            found |= nearing(completed, ascent.point).any() & jnp.isfinite(ascent.value)
        point = jnp.where(found, ascent.point, state.point)
        average += (number >= self.burn_in) * point / (self.steps - self.burn_in)
        own = parts, average, lapses + ~found
        return State(point, problem.objective.value(point), self._has_run_away(own[2]), own)

    def _has_run_away(self, lapses: Array) -> Array:
        """Return whether so many steps have had no maximum that the rest cannot save the chain."""
        return lapses >= self.steps / 10

    def estimate(self, state: State) -> Array:
        return state.own[1]

    def verdict(self, state: State, remaining: Array) -> Array:
        stable = ~self._has_run_away(state.own[2]) & (remaining < len(state.point))
        return jnp.where(stable, int(Ending.MAXIMUM), int(Reason.UNSTABLE_CHAIN))


@dataclasses.dataclass(frozen=True)
class Optimizer(_Climber):
    """An optax optimizer. It minimizes minus the log-likelihood per failure."""

    steps: int
    transformation: Any
    working = 0

    def begin(self, problem: Problem, start: Array) -> Any:
        return self.transformation.init(start)

    def step(self, problem: Problem, state: State, number: Array) -> State:
        import optax

        objective = problem.objective

        def loss(point: Array) -> Array:
            value = total(objective.layout, objective.to_free(point), problem.rows)
            return -value / objective.failures.sum()

        value, slope = jax.value_and_grad(loss)(state.point)
        update, own = optax.with_extra_args_support(self.transformation).update(
            slope, state.own, state.point, value=value, grad=slope, value_fn=loss
        )
        own = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), own, state.own)
        point = state.point + update
        reached = objective.expansion(point)
        done = (distance(objective, point, reached) < _ARRIVED) | ~jnp.isfinite(reached.value)
        return State(point, reached.value, done, own)


Stepper = ExpectationMaximization | StochasticEM | Optimizer
