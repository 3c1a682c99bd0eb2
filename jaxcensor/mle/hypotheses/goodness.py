"""The Kolmogorov-Smirnov distance between a sample and its fit."""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, warn
from jaxcensor.mle.intervals.resampler import Resampler
from jaxcensor.mle.result import Fit
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, row_terms
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, float64, to_numpy
from jaxcensor.numerics.streams import Seed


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


def _log_survivals(layout: Layout, free: Array, rows: Rows) -> Array:
    """Return each row's log survival since entry, which puts all rows on one scale."""
    return row_terms(
        layout, free, rows._replace(failed=0 * rows.time, removed=jnp.ones(len(rows.time)))
    )


def _distances(layout: Layout, free: Array, rows: Rows) -> Array:
    log_survival = over_replicates(_log_survivals, layout, free, rows)[..., : rows.time.shape[-1]]
    order = np.lexsort((rows.failed == 0, -log_survival))
    group = np.zeros_like(order) if rows.group is None else rows.group
    fitted, failed, removed, group = (
        np.take_along_axis(x, order, -1)
        for x in (np.exp(log_survival), rows.failed, rows.removed, group)
    )

    def distance(member: Array) -> Array:
        units = (failed + removed) * member
        at_risk = np.cumsum(units[..., ::-1], -1)[..., ::-1]
        after = np.cumprod(1 - failed * member / np.maximum(at_risk, 1), -1)
        before = np.concatenate([np.ones_like(after[..., :1]), after[..., :-1]], -1)
        gaps = np.maximum(np.abs(after - fitted), np.abs(before - fitted))
        return np.where(units > 0, gaps, 0.0).max(-1)

    distances = np.stack([distance(group == g) for g in range(layout.groups)], -1)
    return np.where(np.isnan(free[..., :1]), np.nan, distances)


@float64
def goodness_of_fit(fit: Fit, seed: Seed = 0, replicates: int = 1999) -> GoodnessOfFit:
    """Return each group's Kolmogorov-Smirnov distance, and its p-value by parametric bootstrap.

    The usual tables do not apply, since the parameters were estimated from the same data. The
    p-value needs a plan to replay; without one it is NaN, with a warning.

    Examples:
        >>> test = jc.goodness_of_fit(jc.fit("frechet", jc.datasets.load("carbon")))
        >>> print(test.ks.round(3), test.p_value < 0.01)
        0.178 True
    """
    resampler = Resampler(fit, replicates, seed, 0)
    layout, rows = fit.layout, fit.model.rows(fit.sample, check=False)
    if rows.upper is not None:
        raise DataError(
            "the Kolmogorov-Smirnov distance needs exact or right-censored times; for inspection "
            "data use jc.compare, or set jc.turnbull beside the fit"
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
        beyond = (refitted >= ks[..., None, :] - 1e-12).sum(-2)
        p_value = (1 + beyond) / (1 + resampler.count - failed[..., None]) + 0 * ks
        note = (
            f"p-value from {counted(resampler.count, 'sample')} under "
            f"{fit.sample.describe_plan()}; {failed.sum():,} had no maximum"
        )
    if layout.groups == 1:
        ks, p_value = ks[..., 0][()], p_value[..., 0][()]
    return GoodnessOfFit(ks, p_value, failed, fit.groups, note)
