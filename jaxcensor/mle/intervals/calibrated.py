"""Calibrated limits: the corrected profile's, or those of whatever holds where it does not."""

import numpy as np

from jaxcensor.errors import warn
from jaxcensor.mle.intervals.correction import log_q
from jaxcensor.mle.intervals.profile import search_limits
from jaxcensor.mle.intervals.survivors import survivors_limits
from jaxcensor.mle.maximum.solver import Solution
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array, is_traced, namespace


def rests_on_survivors(layout: Layout, solution: Solution) -> Array:
    """Return whether a fit has no estimate for want of failures, and yet has a bound."""
    return (solution.reason == Reason.NO_FAILURES) & (layout.size == 1)


def _spread(flags: Array, ends: Array) -> Array:
    """Return one flag for each replicate, shaped to broadcast against its limits."""
    return namespace(flags).reshape(flags, flags.shape + (1,) * (ends.ndim - flags.ndim))


def _which(flags: Array, batched: bool) -> str:
    if not batched:
        return "a limit"
    # Roughly, so that the chunks of a study repeat one warning and do not each make their own.
    share = 100 * flags.reshape(len(flags), -1).any(1).mean()
    return f"a limit in up to {next(x for x in (1, 10, 50, 100) if share <= x)}% of the replicates"


def calibrated_limits(
    layout: Layout, rows: Rows, solution: Solution, target: Target, tail: float, side: str
) -> tuple[Array, Array]:
    """Return the limits that each miss with the chance `tail`."""
    traced, batched = is_traced(layout, rows, solution, target), solution.free.ndim == 2
    xp = namespace(layout, rows, solution, target)
    found, unfailed = ~xp.isnan(solution.free[..., 0]), rests_on_survivors(layout, solution)
    if not traced and unfailed.all():
        ends = survivors_limits(layout, rows, target, tail)
    else:
        ends = search_limits(layout, rows, solution, target, tail, side, log_q)
        if layout.size == 1 and (traced or unfailed.any()):
            bounds = survivors_limits(layout, rows, target, tail)
            ends = namespace(ends).where(_spread(unfailed, ends), bounds, ends)

    # No warning can be given under tracing, so there nothing stands in for a missing limit.
    if not traced:
        asked = np.array([side != "upper", side != "lower"])
        if (missing := np.isnan(ends) & asked & _spread(found, ends)).any():
            part = missing.reshape(len(ends), -1).any(1) if batched else ...
            plain = search_limits(layout, *take((rows, solution), part), target, tail, side)
            ends = ends.copy()
            ends[part] = np.where(missing[part], plain, ends[part])
        if (plain := missing & ~np.isnan(ends)).any():
            warn(
                f"{_which(plain, batched)} is the profile's, and may be too short: the likelihood "
                "is too irregular there to be calibrated"
            )
        if (lost := np.isnan(ends) & asked & _spread(found | unfailed, ends)).any():
            warn(f"{_which(lost, batched)} could not be found, and is NaN")
    ends = target.domain.constrain(ends)
    return ends[..., 0], ends[..., 1]
