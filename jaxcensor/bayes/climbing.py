"""Newton's ascent of a posterior, in all its coordinates or with some held fixed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.density import Density
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.problems import Problem, Problems
from jaxcensor.mle.maximum.verdict import is_rejected
from jaxcensor.numerics import newton
from jaxcensor.numerics.linalg import inverse
from jaxcensor.numerics.precision import Array, Numbers

FAR = 20.0  # in a logarithm: a factor of 500 million
_SLOW_DECAY = 0.5  # a log density that falls faster than this, that far out, leaves no mass beyond


class Climb(NamedTuple):
    """Where an ascent ended, in coordinates that are not straightened."""

    ascent: newton.Ascent
    gradient: Array
    vague_ends: Array  # for each parameter, whether much mass may lie far below, and far above
    is_spurious: Array  # whether the family takes such a maximum for no estimate


def vague_ends(prior: Joint, coordinates: Array) -> Array:
    """Return whether each prior still decays slowly far below, and far above, these coordinates."""
    sides = jnp.array([[-1.0], [1.0]])
    decay = -sides * jax.vmap(jax.grad(prior.log_density))(coordinates + FAR * sides)
    return (decay < _SLOW_DECAY) & (jnp.isfinite(prior.low) | jnp.isfinite(prior.high))


def _climb(problem: Problem, start: Array, moving: Array, steps: Array, longest: Array) -> Climb:
    density = Density(problem, straightened=False)
    coordinates, layout = density.coordinates, density.layout

    def expansion(x: Array) -> newton.Expansion:
        value, gradient, curvature = newton.expand(lambda x: density.smooth(start + x), x)
        curvature = jnp.where(moving & moving[:, None], curvature, jnp.eye(len(x)))
        return newton.Expansion(value, jnp.where(moving, gradient, 0.0), curvature)

    ascent = newton.maximize(expansion, jnp.zeros_like(start), most_steps=steps, longest=longest)
    point = start + ascent.point
    # The prior's coordinates say nothing of the limits of an end that covariates move.
    vague = vague_ends(coordinates.prior, coordinates.to_prior(point)[0])
    vague |= layout.among(coordinates.bounds)
    is_spurious: Array = jnp.array(False)
    if layout.family.structure:
        slopes = jax.jacfwd(density.free)(point)
        cov = slopes @ inverse(ascent.curvature) @ slopes.T
        is_spurious = jnp.asarray(is_rejected(layout, density.free(point), cov))
    return Climb(ascent._replace(point=point), jax.grad(density)(point), vague, is_spurious)


def climbs(
    problems: Problems,
    index: Array,
    starts: Array,
    moving: Array,
    most_steps: Numbers,
    longest: Numbers = np.inf,
) -> Climb:
    """Return the ascents of the replicates in `index`, over their `moving` coordinates."""
    limits = np.full(len(index), most_steps), np.full(len(index), longest)
    return problems.map(_climb, index, starts, moving, *limits)
