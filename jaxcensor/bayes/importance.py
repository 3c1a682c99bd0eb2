"""Importance sampling: the proposals, and the adaptation that also preconditions the chains.

The adaptive proposal is a multivariate t law (Geweke, 1989), refitted to the weighted draws'
moments (Oh and Berger, 1992).
"""

import dataclasses
import functools
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, Gamma

from jaxcensor.bayes.density import Density, vectorizable
from jaxcensor.bayes.draws import Draws
from jaxcensor.bayes.joint import Joint, ends, in_64_bits, joint
from jaxcensor.bayes.mode import Mode
from jaxcensor.bayes.problems import Problem
from jaxcensor.bayes.randomness import key_of
from jaxcensor.bayes.tails import smoothed
from jaxcensor.errors import DataError, choice
from jaxcensor.families import InvertedExponentiatedRayleigh
from jaxcensor.model.rows import Row
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, to_numpy
from jaxcensor.numerics.special import log1mexp_exp
from jaxcensor.numerics.streams import branch

_ROUNDS = 6  # at most; one is usual
_BLOCK = 1024  # draws a call: whatever their number, one compilation serves
_NEGLIGIBLE = 1e-30  # a weight that changes no average of finite values
_HALF_TRUST = 5  # the effective draws for each parameter that count as much as the old moments


@kernel()
def _densities(problem: Problem, points: Array) -> tuple[Array, Array]:
    """Return the free vectors and log densities of points. The points are the last axis."""
    density = Density(problem, 1)
    both = functools.partial(vectorizable, lambda point: (density.free(point), density(point)))
    return jax.vmap(both, 1, -1)(points)


@np.errstate(all="ignore")
def _student(
    problem: Problem, centre: Array, root: Array, stream: Array, blocks: int
) -> tuple[Array, Array, Array]:
    """Return standard draws from a t law with 4 degrees of freedom, free vectors, log weights."""
    # NumPy draws these in a tenth of the time that XLA takes.
    rng, size = np.random.default_rng(stream), len(centre)
    spread = np.sqrt(rng.standard_exponential((2, blocks, 1, _BLOCK)).mean(0))
    z = rng.standard_normal((blocks, size, _BLOCK)) / spread
    found = to_numpy([_densities(problem, points) for points in centre[:, None] + root @ z])
    z, (free, log_density) = np.hstack(z), map(np.hstack, zip(*found, strict=True))
    return z.T, free.T, log_density + (4 + size) / 2 * np.log(1 + (z * z).sum(0) / 4)


def adapt(problem: Problem, mode: Mode, stream: Array) -> tuple[Array, Array]:
    """Return the posterior's mean and a root of its covariance, refined from those of the mode."""
    centre, root, size = mode.point, mode.root, len(mode.point)
    for position in range(_ROUNDS):
        z, _, log_weights = _student(problem, centre, root, branch(stream, position), 1)
        if not np.isfinite(log_weights.max()):
            break
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        mean = weights @ z
        cov = (z - mean).T * weights @ (z - mean)
        # Few effective draws say little, so they move the estimate little.
        effective = 1 / (weights @ weights)
        trust = effective / (effective + _HALF_TRUST * size)
        centre = centre + trust * root @ mean
        root = root @ np.linalg.cholesky(trust * cov + (1 - trust) * np.eye(size))
        if effective > _BLOCK / 2:
            break
    return centre, root


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FanGui:
    """Fan and Gui's Algorithm 3: a gamma for the scale, then each shape from its conditional."""

    shape: tuple[Array, Array]  # the gamma priors' concentrations and rates
    scale: tuple[Array, Array]

    def draw(self, density: Density, key: Array) -> tuple[Array, Array]:
        def census(row: Row) -> Any:
            precision = jnp.where(row.failed > 0, row.failed / row.time.value**2, 0.0)
            return [precision], [row.failed]

        def exposure(row: Row, log_scale: Array) -> Any:
            units, log_survival = (
                row.failed + row.removed,
                log1mexp_exp(log_scale - 2 * row.time.log),
            )
            return [], [jnp.where(units > 0, -units * log_survival, 0.0)]

        (precision,), (failures,) = density.sums.total(census)
        for_scale, for_shape = jax.random.split(key)
        scales = Gamma(self.scale[0] + failures.sum(), self.scale[1] + precision)
        scale = scales.sample(for_scale)
        (exposed,) = density.sums.total(exposure, jnp.log(scale[0]))[1]
        shapes = Gamma(self.shape[0] + failures, self.shape[1] + exposed)
        shape = shapes.sample(for_shape)
        log_proposal = scales.log_prob(scale).sum() + shapes.log_prob(shape).sum()
        return jnp.concatenate([shape, scale]), log_proposal


Proposal: TypeAlias = FanGui | Joint | Distribution | None  # None is the adaptive one


def _fan_gui(prior: Joint) -> FanGui:
    layout = prior.layout
    shapes = {"shape": (layout.groups,) if layout.groups > 1 else (), "scale": ()}
    is_theirs = layout.family is InvertedExponentiatedRayleigh and layout.shapes == shapes
    if not is_theirs or layout.coefficients:
        raise DataError(
            'the proposal "fan-gui" is for the inverted-exponentiated-rayleigh family with a '
            "shape for each group, a shared scale and no covariates"
        )
    shape, scale = (prior.hyperparameters(name, Gamma) for name in ("shape", "scale"))
    if shape is None or scale is None:
        raise DataError('the proposal "fan-gui" needs Gamma priors')
    return FanGui(shape, scale)


def as_proposal(given: Any, prior: Joint) -> Proposal:
    """Return a proposal's name, a distribution for each parameter or one for all, checked."""
    if isinstance(given, str):
        is_adaptive = choice("proposal", given, ("adaptive", "fan-gui")) == "adaptive"
        return None if is_adaptive else _fan_gui(prior)
    if isinstance(given, Distribution):
        if given.batch_shape or given.event_shape != (prior.layout.size,):
            raise DataError(
                f"a joint proposal must draw one vector of {prior.layout.size} parameters; "
                "or give a dict with a distribution for each, as for the prior"
            )
        proposal = in_64_bits(given)
        low, high = ends(proposal)
    else:
        proposal = joint(prior.layout, given, "proposal")
        low, high = proposal.low, proposal.high
    if (low > prior.low).any() or (high < prior.high).any():
        raise DataError("the proposal must reach every value that the prior allows")
    return proposal


@kernel()
def _proposed(
    problem: Problem, proposal: Any, stream: Array, position: Array
) -> tuple[Array, Array]:
    """Return free vectors and log weights from a proposal for the parameters themselves."""
    density, prior, key = Density(problem, 1), problem.prior, key_of(stream, position)
    if isinstance(proposal, FanGui):
        draw = functools.partial(proposal.draw, density)
        natural, log_proposal = jax.vmap(draw)(jax.random.split(key, _BLOCK))
    else:
        natural = proposal.sample(key, (_BLOCK,))
        log_proposal = jax.vmap(proposal.log_prob)(natural)
    free = prior.layout.unconstrain(natural)
    log_weights = jax.vmap(density.loglik)(free) + jax.vmap(prior.log_prob)(natural) - log_proposal
    possible = prior.contains(natural).all(-1) & jnp.isfinite(log_weights)
    return free, jnp.where(possible, log_weights, -jnp.inf)


def weighted_draws(
    problem: Problem, mode: Mode, stream: Array, draws: int, proposal: Proposal
) -> tuple[Draws, dict[str, Array]]:
    """Return one sample's weighted draws and their diagnostics."""
    blocks = -(-draws // _BLOCK)
    if proposal is None:
        centre, root = adapt(problem, mode, stream)
        _, free, log_weights = _student(problem, centre, root, branch(stream, _ROUNDS), blocks)
    else:
        found = to_numpy([_proposed(problem, proposal, stream, _ROUNDS + i) for i in range(blocks)])
        free, log_weights = map(np.concatenate, zip(*found, strict=True))
    free, log_weights = free[:draws], log_weights[:draws]
    if np.isnan(mode.point).any() or not np.isfinite(log_weights.max()):
        nothing = Draws(np.full_like(free, np.nan), np.full(draws, np.nan))
        return nothing, dict.fromkeys(("ess", "pareto_k"), np.array(np.nan))
    weights, k, effective = smoothed(log_weights)
    # A draw without weight may be so extreme that it overflows whatever is computed from it.
    unused = weights < _NEGLIGIBLE
    free[unused], weights[unused] = free[np.argmax(weights)], 0.0
    return Draws(free, weights), {"ess": np.asarray(effective), "pareto_k": np.asarray(k)}
