"""Which starts a fit tries, and which of their endings it reports: the highest interior peak."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.mle.maximum.composing import usual_turns
from jaxcensor.mle.maximum.matching import Offset, WeibullMatch
from jaxcensor.mle.maximum.objective import Objective
from jaxcensor.mle.maximum.start import is_composed, own_starts, start_at_turn, starting_points
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.model.ends import may_be_zero, moving_ends
from jaxcensor.model.layout import Layout
from jaxcensor.numerics.newton import MOST_STEPS, Ending
from jaxcensor.numerics.precision import Array, Numbers, namespace

# A further start is aimed at a nearby peak: it gets there in a few steps, or not at all. Those
# steps are short, so as not to leap over a shallow one.
_STEPS_OF_OWN, _STEPS_OF_MATCHED, _REACH = 15, 25, 1.0
_DISTANCES = 6.0, 2.5, 12.0, 4.0, 1.2, 9.0  # of further starts along a ridge, the likeliest first
REMOTE = 13.8  # the log of a million: a parameter so far from its start has left for a limit
_HIGHER = 1e-3  # a gain in log-likelihood that is not rounding, even far along a ridge
_VAGUE = 2.0  # a parameter with this standard error, in its free form, may have another peak


class Solution(NamedTuple):
    """An estimate in free form. Where there is none it is NaN, and `reason` says why."""

    free: Annotated[Array, "*replicate parameter"]
    cov: Annotated[Array, "*replicate parameter parameter"]
    loglik: Array
    reason: Array
    iterations: Array
    drift: Annotated[
        Array, "*replicate parameter"
    ]  # the move from the start, in standard coordinates
    on_boundary: Array  # whether each entry lies on a boundary, where its variance is no Wald error


class Climb(NamedTuple):
    """The result of one start, or the best of several."""

    solution: Solution
    escape: Array  # the greatest height at which any left for a limit of the family, or -inf


class Start(NamedTuple):
    """The caller's free vector, the number of one of the family's own starts, or a match."""

    given: Array | None = None
    own: Numbers | None = None
    matched: Offset | None = None
    most_steps: Numbers = MOST_STEPS
    longest: Numbers = np.inf

    def points(self, objective: Objective, match: WeibullMatch | None) -> list[Array]:
        """Return where to start, and the point from which the estimate's drift is measured."""
        if self.matched is not None:
            return (match or WeibullMatch(objective)).start(self.matched)
        if self.given is not None:
            return [objective.from_free(self.given)] * 2
        if is_composed(objective.layout):
            return [start_at_turn(objective, jnp.asarray(0 if self.own is None else self.own))] * 2
        own = starting_points(objective)
        return [own[0] if self.own is None or len(own) == 1 else jnp.stack(own)[self.own], own[0]]


class Search(NamedTuple):
    layout: Layout
    starts: list[Start]
    is_thorough: bool  # whether even a clear peak does not end it

    @classmethod
    def of(cls, layout: Layout, given: Array | None, count: int | None) -> "Search":
        """Return the search from `count` starts, or by default from as many as a family needs."""
        own, hints = own_starts(layout), layout.family.formulas.hints
        if is_composed(layout):
            turns = range(count or usual_turns(layout) if given is None or count else 0)
            starts = [Start(given)] * (given is not None) + [Start(own=turn) for turn in turns]
            return cls(layout, starts[:count], layout.family.is_multimodal or count is not None)
        if moving_ends(layout):  # which no match can place, beyond a user's own start
            count = 1 + (given is not None and (count or 1) > 1)
        # A sample fixes a level and a slope. Each further parameter adds two sides to try.
        moving = len(layout.family.parameters.keys() - layout.fixed.keys())
        usual = 1 if given is not None else own if hints.start else 1 + 2 * max(moving - 2, 1)
        if count is None:
            own_limits, limits = (_STEPS_OF_OWN, _REACH), (_STEPS_OF_MATCHED, 2 * _REACH)
        else:
            own_limits = limits = MOST_STEPS, _REACH
        starts = [Start(given)] * (given is not None)
        starts += [Start(None, turn, None, *own_limits) for turn in range(own)]
        offsets = (_offset(turn, moving, hints.stride) for turn in range(count or usual))
        starts += [Start(None, None, offset, *limits) for offset in offsets]
        starts[0] = starts[0]._replace(most_steps=MOST_STEPS, longest=np.inf)
        return cls(layout, starts[: count or usual], count is not None)

    def goes_on(self, so_far: Climb) -> Array:
        """Return whether a further start might change a replicate's result."""
        best, layout, family = so_far.solution, self.layout, self.layout.family
        xp = namespace(best)
        is_settled = xp.isin(
            best.reason, np.array([Reason.NO_FAILURES, Reason.UNSEEN_CAUSE, Reason.BAD_DATA])
        )
        if self.is_thorough:
            return ~is_settled
        is_clear = best.reason == Ending.MAXIMUM
        if not may_be_zero(layout):  # a share of 0 may hide a higher peak inside
            is_clear |= best.reason == Reason.BOUNDARY
        if not family.formulas.hints.start:
            variances = layout.split(xp.diagonal(best.cov, 0, -2, -1))
            # The error of a location, or of a rate to a power, depends on the time unit.
            by_unit = {n for n, d in (family.dimensions or {}).items() if d.by or d.proportional}
            for name in variances.keys() & family.parameters.keys() - by_unit:
                is_vague = variances[name] > _VAGUE**2
                is_clear &= ~(is_vague.any(-1) if layout.shapes[name] else is_vague)
        return ~is_settled & ~is_clear

    def result(self, best: Climb) -> Solution:
        """Return the best peak, marked if a limit of the family rivals it.

        Only a search from matched starts follows the ridges that lead to those limits.
        """
        solution, xp = best.solution, namespace(best)
        if not is_matched(self.layout):
            return solution
        variances = xp.diagonal(solution.cov, 0, -2, -1)
        is_far = ((xp.abs(solution.drift) > REMOTE) & (variances > (REMOTE / 2) ** 2)).any(-1)
        is_lower, is_peak = (
            best.escape > solution.loglik + _HIGHER,
            solution.reason == Ending.MAXIMUM,
        )
        reason = xp.where(is_peak & is_far, np.int32(Reason.NEAR_LIMIT), solution.reason)
        reason = xp.where(is_peak & is_lower, np.int32(Reason.BELOW_LIMIT), reason)
        return solution._replace(reason=reason[()])


def is_matched(layout: Layout) -> bool:
    """Return whether a family's starts come from matching. One with its own knows its ridges."""
    return not layout.family.formulas.hints.start and not usual_turns(layout)


def _offset(turn: int, parameters: int, stride: float) -> Offset:
    """Return the best match, and then ever more starts on both sides of it."""
    pair, directions = (turn - 1) // 2, max(parameters - 2, 1)
    lap, index = divmod(pair // directions, len(_DISTANCES))
    distance = stride * _DISTANCES[index] * 0.9**lap * (-1) ** turn * (turn > 0)
    return Offset(np.float64(distance), np.int32(pair if directions > 1 else 0))


def better(so_far: Climb, latest: Climb) -> Climb:
    """Return the higher of two peaks; with none, the first ending that tells something."""
    old, new, xp = so_far.solution, latest.solution, namespace(so_far, latest)
    wins = ~xp.isnan(new.loglik) & ~(old.loglik >= new.loglik - 1e-7)
    wins |= (old.reason == Ending.UNDEFINED) & (new.reason != Ending.EXHAUSTED)

    def pick(a: Array, b: Array) -> Array:
        return xp.where(xp.reshape(wins, xp.shape(wins) + (1,) * (a.ndim - xp.ndim(wins))), a, b)[
            ()
        ]

    best = jax.tree.map(pick, new, old)._replace(iterations=old.iterations + new.iterations)
    return Climb(best, xp.fmax(so_far.escape, latest.escape))
