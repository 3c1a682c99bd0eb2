"""Failures at time 0, which a model's rows put an instant later."""

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.mle.maximum.solver import Solution
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, total
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array, has_tracers, namespace


def has_failures_at_0(layout: Layout, rows: Rows, sample: Sample) -> bool:
    if layout.family.has_atoms or has_tracers(sample) or rows.time is sample.time:
        return False
    return bool(np.any(rows.time != sample.time))


def without_spikes(solution: Solution, layout: Layout, rows: Rows, sample: Sample) -> Solution:
    """Return the solution, unless it rests on that instant: the true likelihood rises on there."""
    if not has_failures_at_0(layout, rows, sample):
        return solution
    moved = rows.time != sample.time
    sooner = np.where(moved, 2.0**-53 * rows.time, rows.time)
    upper = None if rows.upper is None else np.where(moved, sooner, rows.upper)
    there = over_replicates(total, layout, solution.free, rows._replace(time=sooner, upper=upper))
    is_spike, xp = abs(there - solution.loglik) > 1e-3, namespace(solution)

    def unless_spike(x: Array, instead: float) -> Array:
        return xp.where(
            is_spike.reshape(is_spike.shape + (1,) * (x.ndim - is_spike.ndim)), instead, x
        )[()]

    free, cov, loglik = (unless_spike(x, np.nan) for x in solution[:3])
    reason = unless_spike(solution.reason, int(Ending.SPIKE))
    return solution._replace(free=free, cov=cov, loglik=loglik, reason=reason)
