"""Finding the posterior's peak and curvature, and any mass that hides far from the peak."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.density import Density, Problem, changed
from jaxcensor.bayes.improper import endless
from jaxcensor.bayes.joint import Joint
from jaxcensor.mle.maximum.solver import objective_of
from jaxcensor.mle.maximum.start import starting_points
from jaxcensor.numerics import newton
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array, to_numpy

FAR = 20.0  # in a logarithm: a factor of 500 million
_SLOW_DECAY = 0.5  # a prior that falls faster than this, that far out, has nothing to hide
_PROBE_STEPS = 40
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


@kernel()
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


@kernel()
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


def _log_mass(ascent: newton.Ascent, dimensions: int) -> float:
    """Return Laplace's approximation to the log of the integral over the moving coordinates."""
    curvatures = np.maximum(np.abs(np.linalg.eigvalsh(ascent.curvature)), 1e-8)
    return ascent.value + (dimensions * np.log(2 * np.pi) - np.log(curvatures).sum()) / 2


def _spike(problem: Problem, top: _Climb, scale: Array, spread: Array) -> Array:
    """Return the share of the posterior that lies far out along each coordinate.

    A sampler cannot be asked: it would have to cross a plain thousands of times as wide as the
    peak. Out there the marginal density decays exponentially, so one look gives its integral.
    """
    size = len(scale)
    log_odds = np.full(size, -np.inf)
    for end, j in np.argwhere(top.spiky):
        side, moving = 2 * end - 1, np.arange(size) != j
        start = top.ascent.point + ~moving * side * np.clip(6 * spread[j], FAR, 10 * FAR)
        far = to_numpy(_climb(problem, start, scale, moving, _PROBE_STEPS))
        if np.isfinite(far.ascent.value):
            decay = np.fmax(-side * far.slope[j], 1e-9)
            beyond = _log_mass(far.ascent, size - 1) - np.log(decay)
            log_odds[j] = np.logaddexp(log_odds[j], beyond - _log_mass(top.ascent, size))
    return np.exp(-np.logaddexp(0.0, -log_odds))


def _diverges(problem: Problem, top: _Climb, scale: Array, step: Array) -> bool:
    """Return whether the posterior's integral is infinite along a step in one coordinate.

    Far out, a log marginal density is a - b·x - c·log x. It has an integral if b > 0, or if b = 0
    and c > 1. A b below 0 may show only further out than numbers reach, but three looks give it.
    """
    point, moving, masses, settled = top.ascent.point, step == 0, [], []
    drift, reached = np.zeros(len(step)), 0
    for distance in _WALK:
        # The other parameters may follow a ridge, or may stay where they are.
        starts = (point + (distance - reached) * move for move in (step + drift, step))
        climbs = (_climb(problem, x, scale, moving, _PROBE_STEPS).ascent for x in starts)
        far = max(map(to_numpy, climbs), key=lambda ascent: np.fmax(ascent.value, -np.inf))
        if not far.value > top.ascent.value - _VANISHED:
            return False
        drift = moving * (far.point - point) / (distance - reached)
        point, reached = far.point, distance
        masses.append(_log_mass(far, len(step) - 1))
        settled.append(far.ending == Ending.MAXIMUM)
    earlier, later = -np.diff(masses[-3:])
    turns_up = all(settled[-3:]) and earlier - later > max(25, 0.05 * abs(later))
    return bool(turns_up or later < 1.1 * np.log(2))


def _judged(problem: Problem, top: _Climb, scale: Array, spread: Array) -> tuple[Array, Array]:
    """Return each coordinate's spike, and under improper priors whether its tails are proper."""
    spike, prior = _spike(problem, top, scale, spread), problem.prior
    if not (ends := endless(prior)).any():
        return spike, None
    units = np.where(np.isinf(prior.low) & np.isinf(prior.high), np.fmax(scale, spread), 1.0)
    proper = np.ones(len(scale), bool)
    for end, j in np.argwhere(ends):
        proper[j] &= not _diverges(problem, top, scale, (2 * end - 1) * np.diag(units)[j])
    return spike * proper, proper


def _bent_peak(problem: Problem) -> Peak:
    starts, scale, log_unit = to_numpy(_starts(problem))
    problem, size = problem._replace(log_unit=log_unit), len(scale)
    fallback = np.full(size, np.nan)
    hidden = np.zeros(size), np.ones(size, bool) if endless(problem.prior).any() else None
    is_kink = False
    for start in starts:
        top = to_numpy(_climb(problem, start, scale, np.ones(size, bool), newton.MOST_STEPS))
        ascent = top.ascent
        if ascent.ending == Ending.MAXIMUM:
            root = scale[:, None] * np.linalg.inv(np.linalg.cholesky(ascent.curvature)).T
            hidden = _judged(problem, top, scale, np.linalg.norm(root, axis=1))
            return Peak(ascent.point, root, log_unit, np.True_, *hidden)
        if np.isfinite(ascent.value) and np.isnan(fallback).any():
            # An ascent stalls at the corner of a prior such as Laplace's, and that is a mode.
            is_kink = ascent.ending == Ending.STALLED
            fallback = ascent.point if is_kink else start
            hidden = _judged(problem, top, scale, scale)
    return Peak(fallback, np.diag(0.3 * scale), log_unit, np.bool_(is_kink), *hidden)


@kernel()
def _straightened(prior: Joint, point: Array, root: Array) -> tuple[Array, Array]:
    image, push = jax.linearize(lambda x: changed("straighten", prior, x)[0], point)
    return image, jax.vmap(push, 1, 1)(root)


def find_peak(problem: Problem) -> Peak:
    """Return the mode of one sample's posterior, or failing that a point to sample from."""
    peak = _bent_peak(problem)
    if problem.prior.layout.family.formulas.straighten is None:
        return peak
    point, root = to_numpy(_straightened(problem.prior, peak.point, peak.root))
    return peak._replace(point=point, root=root)
