"""Finding the posterior's peak and curvature, and any mass that hides far from the peak."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.density import Density, Problem, changed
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


class Peak(NamedTuple):
    """Where sampling starts. `point` is NaN if the posterior is nowhere found to be positive."""

    point: Array
    root: Array  # a square root of the covariance there
    log_unit: Array
    is_mode: Array
    spike: Array  # for each parameter, the share of the posterior far out at an end of its range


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
    prior = problem.prior
    objective = objective_of(prior.layout, problem.rows)
    density = Density(problem._replace(log_unit=objective.log_unit), straight=False)
    start = starting_points(objective)[0]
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
    spiky = spiky_ends(problem.prior, density.sheared(point))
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


def _bent_peak(problem: Problem) -> Peak:
    starts, scale, log_unit = to_numpy(_starts(problem))
    problem, size = problem._replace(log_unit=log_unit), len(scale)
    fallback, hidden = np.full(size, np.nan), np.zeros(size)
    is_kink = False
    for start in starts:
        top = to_numpy(_climb(problem, start, scale, np.ones(size, bool), newton.MOST_STEPS))
        ascent = top.ascent
        if ascent.ending == Ending.MAXIMUM:
            root = scale[:, None] * np.linalg.inv(np.linalg.cholesky(ascent.curvature)).T
            spike = _spike(problem, top, scale, np.linalg.norm(root, axis=1))
            return Peak(ascent.point, root, log_unit, np.True_, spike)
        if np.isfinite(ascent.value) and np.isnan(fallback).any():
            # An ascent stalls at the corner of a prior such as Laplace's, and that is a mode.
            is_kink = ascent.ending == Ending.STALLED
            fallback = ascent.point if is_kink else start
            hidden = _spike(problem, top, scale, scale)
    return Peak(fallback, np.diag(0.3 * scale), log_unit, np.bool_(is_kink), hidden)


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
