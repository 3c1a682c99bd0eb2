"""Finding each posterior's highest mode, from the starts of a fit and then from the prior's."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.climbing import Climb, climbs
from jaxcensor.bayes.coordinates import PosteriorCoordinates, changed_by_family, ends_with_effects
from jaxcensor.bayes.problems import Problem, Problems
from jaxcensor.bayes.remote_mass import has_finite_tails, remote_share
from jaxcensor.mle.maximum.search import Climb as FitsClimb
from jaxcensor.mle.maximum.search import Search, Solution, Start
from jaxcensor.mle.maximum.solver import objective_of, solve
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.numerics.batching import put, take
from jaxcensor.numerics.multistart import best_of
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array

_FROM_FIT, _FROM_PRIOR, _ENLARGED = range(3)  # the points that `_points` returns
_ENLARGEMENT = 3.0  # larger parameters widen a support that would end before the last failure
_SAME_HEIGHT = 1e-7  # log densities that differ by less are of one mode, or of its mirror image
_DEFAULT_SD = 0.3  # where no curvature gives one; adaptation corrects it


class Mode(NamedTuple):
    """Each replicate's mode, or else a point to sample from; NaN if it has no positive density."""

    point: Array
    root: Array  # a square root of the covariance there
    is_found: Array
    is_smooth: Array  # whether `root` is that of the inverse curvature
    remote: Array  # for each parameter, the share of the posterior far out at an end of its range
    proper: Array | None  # under improper priors, whether each parameter's tails have an integral

    @property
    def diagnostics(self) -> dict[str, Array]:
        proper = {} if self.proper is None else {"proper": self.proper}
        return {"spike": self.remote, "mode_found": self.is_found} | proper


class _Attempt(NamedTuple):
    start: Array
    end: Climb

    @property
    def reason(self) -> Array:
        return np.where(self.end.is_spurious, Reason.REJECTED, self.end.ascent.ending)

    @property
    def root(self) -> Array:
        curvature, is_smooth = self.end.ascent.curvature, self.reason == Ending.MAXIMUM
        root = np.zeros(curvature.shape) + _DEFAULT_SD * np.eye(curvature.shape[1])
        root[is_smooth] = np.linalg.inv(np.linalg.cholesky(curvature[is_smooth])).mT
        return root


def _points(problem: Problem, start: Start) -> Array:
    """Return a fit's start within the prior's support, the prior's centre, and a larger start."""
    prior, layout = problem.prior.within_bounds(problem.rows), problem.prior.layout
    objective = objective_of(layout, problem.rows)

    def allowed(point: Array) -> Array:
        found = prior.coordinates(objective.to_free(point))
        return prior.free(jnp.where(jnp.isfinite(found), found, prior.typical))

    # Coefficients go first, so that life at the covariates' centres stays as the data suggest.
    point = start.points(objective, None)[0]
    if names := set(layout.coefficients) & set(prior.restricted):
        point = jnp.where(layout.among(names), objective.from_free(allowed(point)), point)
    coordinates = PosteriorCoordinates(problem.prior, problem.rows, straightened=False)
    frees = jnp.stack([allowed(point), prior.free(prior.typical)])
    from_fit, from_prior = jax.vmap(coordinates.from_free)(frees)
    points = jnp.stack([from_fit, from_prior, from_fit + _ENLARGEMENT])
    return jnp.where(objective.valid, points, jnp.nan)


def _attempt(problems: Problems, turn: tuple[Start | None, int], index: Array) -> _Attempt:
    """Return the ascents from one of a start's `_points`. None is the likelihood's maximum."""
    start, which = turn[0] or Start(), turn[1]
    each = jax.tree.map(lambda x: np.full(len(index), x), start)
    if turn[0] is None:
        each = each._replace(given=solve(problems.prior.layout, take(problems.rows, index)).free)
    points = problems.map(_points, index, each)[:, which]
    moving = np.ones(points.shape, bool)
    end = climbs(problems, index, points, moving, start.most_steps, start.longest)
    return _Attempt(points, end)


def _goes_on(search: Search, best: _Attempt) -> Array:
    """Return whether a fit that ended like this would try another start."""
    ascent, root = best.end.ascent, best.root
    rest = ascent.steps, ascent.point - best.start, np.zeros(ascent.point.shape, bool)
    solution = Solution(ascent.point, root @ root.mT, ascent.value, best.reason, *rest)
    return search.goes_on(FitsClimb(solution, np.full(len(root), -np.inf)))


def _better(old: _Attempt, new: _Attempt) -> _Attempt:
    """Return the higher of two modes; with none, the first attempt that found any density."""
    height = np.where(old.reason == Ending.MAXIMUM, old.end.ascent.value, -np.inf)
    wins = (new.reason == Ending.MAXIMUM) & (new.end.ascent.value > height + _SAME_HEIGHT)
    wins |= ~np.isfinite(old.end.ascent.value)
    put(old, wins, take(new, wins))
    return old


def find_modes(problems: Problems) -> Mode:
    """Return each replicate's highest mode that is not spurious."""
    search = Search.of(problems.prior.layout, None, None)
    turns: list[tuple[Start | None, int]] = [(start, _FROM_FIT) for start in search.starts]
    turns += [(search.starts[0], which) for which in (_FROM_PRIOR, _ENLARGED)]
    if ends_with_effects(search.layout):  # whose prior may rule out all but a few coefficients
        turns.append((None, _FROM_FIT))
    attempt, goes_on = functools.partial(_attempt, problems), functools.partial(_goes_on, search)
    best = best_of(turns, len(problems), attempt, goes_on, _better)

    ascent, root, is_smooth = best.end.ascent, best.root, best.reason == Ending.MAXIMUM
    has_density = np.isfinite(ascent.value)
    # An ascent stalls at the corner of a prior such as Laplace's, and that is a mode.
    is_found = is_smooth | (has_density & (best.reason == Ending.STALLED))
    start = np.where(has_density[:, None], best.start, np.nan)
    point = np.where(is_found[:, None], ascent.point, start)
    sd = np.linalg.norm(root, axis=2)
    remote, proper = remote_share(problems, best.end, sd), has_finite_tails(problems, best.end, sd)
    remote = remote if proper is None else remote * proper
    return Mode(point, root, is_found, is_smooth, remote, proper)


def _straightened(problem: Problem, point: Array, root: Array) -> tuple[Array, Array]:
    def straighten(x: Array) -> Array:
        return changed_by_family("straighten", problem.prior, x)[0]

    image, push = jax.linearize(straighten, point)
    return image, jax.vmap(push, 1, 1)(root)


def straightened_modes(problems: Problems) -> Mode:
    """Return the modes as the samplers take them, with the family's ridges straightened."""
    mode = find_modes(problems)
    if not problems.prior.layout.can_straighten:
        return mode
    point, root = problems.map(_straightened, np.arange(len(problems)), mode.point, mode.root)
    return mode._replace(point=point, root=root)
