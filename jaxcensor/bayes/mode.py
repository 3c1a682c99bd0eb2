"""Finding posteriors' peaks and curvatures, and any mass that hides far from a peak.

Outside the kernels, every array has a leading axis: of replicates, or of probes of them.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.density import Density, Problem, changed
from jaxcensor.bayes.improper import endless
from jaxcensor.bayes.joint import Joint
from jaxcensor.mle.maximum.solver import objective_of
from jaxcensor.mle.maximum.start import starting_points
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics import newton
from jaxcensor.numerics.batching import per_replicate, put, take
from jaxcensor.numerics.compiling import Effort
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array

T = TypeVar("T")

FAR = 20.0  # in a logarithm: a factor of 500 million
_SLOW_DECAY = 0.5  # a prior that falls faster than this, that far out, has nothing to hide
_PROBE_STEPS = 40
_LANES = 16  # the same for every batch, since a chain would amplify a change in rounding
_WALK = (5, 25, 100, 200, 400)  # the last three double; e^400 still leaves room below overflow
_VANISHED = 1e5  # a fall in the log density from which no tail returns


class Peak(NamedTuple):
    """Where sampling starts. `point` is NaN if the posterior is nowhere found to be positive."""

    point: Array
    root: Array  # a square root of the covariance there
    log_unit: Array
    is_mode: Array
    spike: Array  # for each parameter, the share of the posterior far out at an end of its range
    proper: Array | None  # under improper priors, whether each parameter's tails have an integral


class _Climb(NamedTuple):
    ascent: newton.Ascent  # its curvature is in units of `scale`
    slope: Array
    spiky: Array


def spiky_ends(prior: Joint, coordinates: Array) -> Array:
    """Return whether each prior is still thick far below, and far above, these coordinates."""
    sides = jnp.array([[-1.0], [1.0]])
    decay = -sides * jax.vmap(jax.grad(prior.log_density))(coordinates + FAR * sides)
    return (decay < _SLOW_DECAY) & (jnp.isfinite(prior.low) | jnp.isfinite(prior.high))


@dataclasses.dataclass(frozen=True)
class Problems:
    """A batch of samples with their prior. A single sample is a batch of one."""

    prior: Joint
    rows: Rows  # with the empty ones last
    count: Array
    log_unit: Array
    single: bool

    @classmethod
    def of(cls, prior: Joint, rows: Rows, single: bool) -> "Problems":
        empty = rows.failed + rows.removed == 0
        order = np.arange(len(empty))[:, None], np.argsort(empty, kind="stable")
        rows, count = padded(take(rows, order), 64 if single else 32), (~empty).sum(1, np.int32)
        return cls(jax.device_put(prior), rows, count, np.zeros(len(count)), single)

    def __getitem__(self, index: int) -> Problem:
        return Problem(self.prior, *take((self.rows, self.count, self.log_unit), index))

    def map(self, function: Callable[..., T], index: Array, *each: Array) -> T:
        """Return `function(problem, *arguments)` for the replicates in `index`."""
        shared = (jax.tree_util.Partial(function), self.prior)
        every = *take((self.rows, self.count, self.log_unit), index), *each
        if not self.single:
            return per_replicate(_on_problem, shared, every, len(index), _LANES)
        found = [
            per_replicate(_on_problem, shared, take(every, i), None, effort=Effort.LEAST)
            for i in range(len(index))
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def _on_problem(function: Callable[..., T], prior: Joint, *each: Any) -> T:
    return function(Problem(prior, *each[:3]), *each[3:])


def _starts(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the points to climb from, the size of a sensible step, and the time unit."""
    objective = objective_of(problem.prior.layout, problem.rows)
    density = Density(problem._replace(log_unit=objective.log_unit), straight=False)
    prior, start = density.prior, starting_points(objective)[0]
    guess = prior.coordinates(objective.to_free(start))
    guess = jnp.where(jnp.isfinite(guess), guess, prior.typical)

    bounded = jnp.isfinite(prior.low) | jnp.isfinite(prior.high)
    scale = jnp.abs(jnp.diag(jax.jacfwd(objective.to_free)(jnp.zeros_like(start))))
    scale = jnp.where(bounded | ~jnp.isfinite(scale), 1.0, scale)
    # Larger parameters widen a support that would otherwise end before the last failure.
    starts = jnp.stack([guess, prior.typical, guess + 3 * scale])
    starts = jax.vmap(lambda x: density.sheared(x, -1))(starts)
    return jnp.where(objective.valid, starts, jnp.nan), scale, objective.log_unit


def _climb(problem: Problem, start: Array, scale: Array, moving: Array, steps: Array) -> _Climb:
    """Maximize over the `moving` coordinates, holding the others."""
    density = Density(problem, straight=False)

    def expansion(x: Array) -> newton.Expansion:
        value, gradient, curvature = newton.expand(lambda x: density.smooth(start + scale * x), x)
        curvature = jnp.where(moving & moving[:, None], curvature, jnp.eye(len(x)))
        return newton.Expansion(value, jnp.where(moving, gradient, 0.0), curvature)

    ascent = newton.maximize(expansion, jnp.zeros_like(start), most_steps=steps)
    point = start + scale * ascent.point
    spiky = spiky_ends(density.prior, density.sheared(point))
    return _Climb(ascent._replace(point=point), jax.grad(density)(point), spiky)


def _climbs(
    problems: Problems, index: Array, start: Array, scale: Array, moving: Array, steps: int
) -> _Climb:
    return problems.map(_climb, index, start, scale[index], moving, np.full(len(index), steps))


@np.errstate(invalid="ignore")
def _log_mass(ascent: newton.Ascent, dimensions: int) -> Array:
    """Return Laplace's approximation to the log of the integral over the moving coordinates."""
    curvature = np.where(np.isfinite(ascent.value)[:, None, None], ascent.curvature, 0.0)
    curvatures = np.maximum(np.abs(np.linalg.eigvalsh(curvature)), 1e-8)
    return ascent.value + (dimensions * np.log(2 * np.pi) - np.log(curvatures).sum(-1)) / 2


def _spike(problems: Problems, found: Array, top: _Climb, scale: Array, spread: Array) -> Array:
    """Return the share of the posterior that lies far out along each coordinate.

    A sampler cannot be asked: it would have to cross a plain thousands of times as wide as the
    peak. Out there the marginal density decays exponentially, so one look gives its integral.
    """
    size, log_odds = scale.shape[1], np.full(scale.shape, -np.inf)
    i, end, j = np.nonzero(top.spiky & found[:, None, None])
    if len(i):
        side, moving, near = 2 * end - 1, np.arange(size) != j[:, None], take(top.ascent, i)
        start = near.point + ~moving * (side * np.clip(6 * spread[i, j], FAR, 10 * FAR))[:, None]
        far = _climbs(problems, i, start, scale, moving, _PROBE_STEPS)
        decay = np.fmax(-side * far.slope[~moving], 1e-9)
        beyond = _log_mass(far.ascent, size - 1) - np.log(decay) - _log_mass(near, size)
        np.logaddexp.at(log_odds, (i, j), np.where(np.isfinite(far.ascent.value), beyond, -np.inf))
    return np.exp(-np.logaddexp(0.0, -log_odds))


def _diverges(problems: Problems, index: Array, top: _Climb, scale: Array, step: Array) -> Array:
    """Return whether each posterior's integral is infinite along a step in one coordinate.

    Far out, a log marginal density is a - b·x - c·log x. It has an integral if b > 0, or if b = 0
    and c > 1. A b below 0 may show only further out than numbers reach, but three looks give it.
    """
    point, height, moving = top.ascent.point[index], top.ascent.value[index], step == 0
    masses, settled = np.zeros((len(_WALK), len(index))), np.zeros((len(_WALK), len(index)), bool)
    drift, live = np.zeros(step.shape), np.arange(len(index))
    for look, stride in enumerate(np.diff(_WALK, prepend=0)):
        if not len(live):
            break
        # The other parameters may follow a ridge, or may stay where they are.
        starts = (point[live] + stride * move[live] for move in (step + drift, step))
        far, other = (
            _climbs(problems, index[live], x, scale, moving[live], _PROBE_STEPS).ascent
            for x in starts
        )
        is_higher = other.value > np.fmax(far.value, -np.inf)
        put(far, is_higher, take(other, is_higher))
        remains = far.value > height[live] - _VANISHED
        live, far = live[remains], take(far, remains)
        drift[live], point[live] = moving[live] * (far.point - point[live]) / stride, far.point
        masses[look, live] = _log_mass(far, step.shape[1] - 1)
        settled[look, live] = far.ending == Ending.MAXIMUM
    earlier, later = -np.diff(masses[-3:], axis=0)
    turns_up = settled[-3:].all(0) & (earlier - later > np.maximum(25, 0.05 * np.abs(later)))
    return np.isin(np.arange(len(index)), live) & (turns_up | (later < 1.1 * np.log(2)))


def _judged(
    problems: Problems, found: Array, top: _Climb, scale: Array, spread: Array
) -> tuple[Array, Array | None]:
    """Return each coordinate's spike, and under improper priors whether its tails are proper."""
    spike, prior = _spike(problems, found, top, scale, spread), problems.prior
    if not (ends := endless(prior)).any():
        return spike, None
    units = np.where(np.isinf(prior.low) & np.isinf(prior.high), np.fmax(scale, spread), 1.0)
    i, end, j = np.nonzero(np.asarray(ends) & found[:, None, None])
    step = np.eye(scale.shape[1])[j] * ((2 * end - 1) * units[i, j])[:, None]
    proper = np.ones(scale.shape, bool)
    np.logical_and.at(proper, (i, j), ~_diverges(problems, i, top, scale, step))
    return spike * proper, proper


def _straightened(problem: Problem, point: Array, root: Array) -> tuple[Array, Array]:
    image, push = jax.linearize(lambda x: changed("straighten", problem.prior, x)[0], point)
    return image, jax.vmap(push, 1, 1)(root)


def located(prior: Joint, rows: Rows, single: bool) -> tuple[Problems, Peak]:
    """Return each replicate's problem and its mode, or failing that a point to sample from."""
    problems, everyone = Problems.of(prior, rows, single), np.arange(len(rows.time))
    starts, scale, log_unit = problems.map(_starts, everyone)
    problems = dataclasses.replace(problems, log_unit=log_unit)

    def climb(index: Array, turn: int) -> _Climb:
        moving = np.ones(scale[index].shape, bool)
        return _climbs(problems, index, starts[index, turn], scale, moving, newton.MOST_STEPS)

    top, origin = climb(everyone, 0), starts[:, 0].copy()
    for turn in range(1, starts.shape[1]):
        if len(pending := np.flatnonzero(top.ascent.ending != Ending.MAXIMUM)):
            new = climb(pending, turn)
            # Without a peak, the first climb that finds any density stands.
            wins = (new.ascent.ending == Ending.MAXIMUM) | ~np.isfinite(top.ascent.value[pending])
            put((top, origin), pending[wins], take((new, starts[pending, turn]), wins))

    found, is_peak = np.isfinite(top.ascent.value), top.ascent.ending == Ending.MAXIMUM
    # An ascent stalls at the corner of a prior such as Laplace's, and that is a mode.
    is_mode = is_peak | (found & (top.ascent.ending == Ending.STALLED))
    point = np.where(is_mode[:, None], top.ascent.point, np.where(found[:, None], origin, np.nan))
    root = np.tile(0.3 * np.eye(scale.shape[1]), (len(scale), 1, 1))
    root[is_peak] = np.linalg.inv(np.linalg.cholesky(top.ascent.curvature[is_peak])).mT
    root *= scale[..., None]
    spread = np.where(is_peak[:, None], np.linalg.norm(root, axis=2), scale)
    hidden = _judged(problems, found, top, scale, spread)
    if prior.layout.family.formulas.straighten is not None:
        point, root = problems.map(_straightened, everyone, point, root)
    return problems, Peak(point, root, log_unit, is_mode, *hidden)
