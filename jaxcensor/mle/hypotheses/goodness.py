"""The Kolmogorov-Smirnov distance between a sample and its fit.

Its p-value comes from the parametric bootstrap (Stute, González Manteiga and Presedo Quindimil,
1993).
"""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, warn
from jaxcensor.mle.estimators.ordering import Ordered
from jaxcensor.mle.intervals.resampler import Resampler
from jaxcensor.mle.result import Fit
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, row_terms
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, float64, to_numpy
from jaxcensor.numerics.streams import Seed

_LOG_0 = -50.0  # stands for the log of an estimate of 0, so that running sums stay finite
_ROUNDING = 1e-12  # chances that differ by less are equal


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Tabular):
    """Kolmogorov-Smirnov tests of a fit.

    Attributes:
        ks: The largest gap between the fitted cdf and the Kaplan-Meier one, for each group.
        p_value: The share of simulated and refitted samples with as large a gap.
        failed: The number of those that had no estimate, and are left out.
    """

    ks: Array
    p_value: Array
    failed: Array
    groups: tuple[str, ...]
    note: str

    def table(self) -> Table:
        title = "Kolmogorov-Smirnov test"
        if np.ndim(self.failed):
            return Table(f"{title} of {counted(len(self.failed), 'fit')}", (), (), [self.note])
        rows = list(zip(self.groups, np.ravel(self.ks), np.ravel(self.p_value), strict=True))
        return Table(title, ("group", "distance", "p-value"), rows, [self.note])


def _log_survivals(layout: Layout, free: Array, rows: Rows) -> tuple[Array, Array]:
    """Return the log survival since entry at each row's time, and the chance of its interval."""
    none, one = jnp.zeros(len(rows.time)), jnp.ones(len(rows.time))
    log_survival = row_terms(layout, free, rows._replace(failed=none, removed=one))
    if rows.upper is None:
        return log_survival, none
    within = jnp.exp(row_terms(layout, free, rows._replace(failed=one, removed=none)))
    is_interval = (rows.upper > rows.time) & (rows.failed > 0)
    is_open = is_interval & (rows.time == 0)
    return jnp.where(is_open, 0.0, log_survival), jnp.where(is_interval, within, 0.0)


@np.errstate(invalid="ignore", divide="ignore")
def _distances(layout: Layout, free: Array, rows: Rows) -> Array:
    """Return each group's largest gap, wherever the product-limit estimate is determined."""
    found = over_replicates(_log_survivals, layout, free, rows)
    log_survival, within = (x[..., : rows.time.shape[-1]] for x in found)
    # The fitted cumulative hazard puts all of a group's stress levels and entries on one scale.
    # Only the order matters there, so an interval's end may be any later point.
    hazard, fitted = -log_survival, np.exp(log_survival)
    upper = None if rows.upper is None else hazard + ((rows.upper > rows.time) & (rows.failed > 0))
    ends = fitted, fitted - within
    ordered = Ordered(Rows(hazard, rows.failed, rows.removed, rows.group, upper, criterion=ends))
    rows, (first, last) = ordered.rows, ordered.rows.criterion
    log_factors = np.maximum(np.log1p(-rows.failed / np.maximum(ordered.at_risk(), 1)), _LOG_0)
    log_after = ordered.so_far(log_factors)
    gaps = [abs(np.exp(log_after - log_factors) - first), abs(np.exp(log_after) - last)]
    is_seen = rows.failed + rows.removed > 0
    if upper is not None:  # the estimate is unknown inside an interval
        is_interval = ordered.upper > ordered.lower
        pairs = zip(gaps, ordered.in_same_interval(), strict=True)
        gaps = [np.where(is_interval & (others > 0), 0.0, gap) for gap, others in pairs]
        is_seen &= is_interval | (ordered.previous(-last, is_interval) <= _ROUNDING - first)
    gap, group = np.where(is_seen, np.maximum(*gaps), 0.0), 0 if rows.group is None else rows.group
    each = [np.where(group == g, gap, 0.0).max(-1) for g in range(layout.groups)]
    return np.where(np.isnan(free[..., :1]), np.nan, np.stack(each, -1))


@float64
def goodness_of_fit(fit: Fit, seed: Seed = 0, replicates: int = 1999) -> GoodnessOfFit:
    """Return each group's Kolmogorov-Smirnov distance, and its p-value by parametric bootstrap.

    The usual tables do not apply, since the parameters were estimated from the same data. The
    p-value needs a plan to replay; without one it is NaN, with a warning. Failures in intervals
    that do not overlap are compared with the fit at those intervals' ends.

    Examples:
        >>> test = jc.goodness_of_fit(jc.fit("frechet", jc.datasets.load("carbon")))
        >>> print(test.ks.round(3), test.p_value < 0.01)
        0.178 True
    """
    resampler = Resampler(fit, replicates, seed, 0)
    layout, rows = fit.layout, fit.model.rows(fit.sample, check=False)
    if rows.upper is not None and (
        rows.stresses or rows.entry is not None or Ordered(rows).overlaps().any()
    ):
        raise DataError(
            "the Kolmogorov-Smirnov distance needs a group's failures in order, which intervals "
            "lack if they overlap or differ in stress or entry; use jc.compare, or set "
            "jc.turnbull beside the fit"
        )
    ks = _distances(layout, to_numpy(fit.solution.free), rows)
    if resampler.experiment is None:
        note = f"no p-value: the censoring cannot be replayed, as {resampler.obstacle}"
        warn(note)
        p_value, failed = np.full_like(ks, np.nan), np.zeros(ks.shape[:-1], int)[()]
    else:
        refitted = resampler.map(
            lambda task, _: _distances(layout, resampler.refit(task).free, task.rows),
            np.full(layout.groups, np.nan),
        )
        failed = np.isnan(refitted[..., 0]).sum(-1)
        beyond = (refitted >= ks[..., None, :] - _ROUNDING).sum(-2)
        p_value = (1 + beyond) / (1 + resampler.count - failed[..., None]) + 0 * ks
        note = (
            f"p-value from {counted(resampler.count, 'sample')} under "
            f"{fit.sample.describe_plan()}; {failed.sum():,} had no maximum"
        )
    if layout.groups == 1:
        ks, p_value = ks[..., 0][()], p_value[..., 0][()]
    return GoodnessOfFit(ks, p_value, failed, fit.groups, note)
