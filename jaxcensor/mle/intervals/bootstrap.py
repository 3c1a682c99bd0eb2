"""The bootstrap: percentile, t and BCa intervals for any quantity.

The intervals are as in Efron and Tibshirani (1993). BCa's acceleration is that of Efron (1987),
for a least favourable family.
"""

import dataclasses
import functools
import itertools
from statistics import NormalDist

import jax
import numpy as np

from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, once_each, warn
from jaxcensor.families.domains import SURVIVAL
from jaxcensor.methods import Offer
from jaxcensor.methods.checking import interval_for
from jaxcensor.mle.intervals.boundary import has_hidden_error, variance_share_of_ends
from jaxcensor.mle.intervals.delta import Delta, delta, where_found
from jaxcensor.mle.intervals.resampler import Resampler
from jaxcensor.mle.result import Fit
from jaxcensor.mle.task import Task
from jaxcensor.model.baseline import tabulated
from jaxcensor.model.intervals import Interval, sided, tail_area
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, total
from jaxcensor.model.reporting import Entry, entries, limit_headers
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import QuantityLike, Target
from jaxcensor.numerics.batching import per_replicate
from jaxcensor.numerics.precision import Array, float64, to_numpy
from jaxcensor.numerics.streams import Seed

_MANY_FAILURES = 0.05
# An end of the support at a failure biases every refit one way. With this part of a quantity's
# variance it shifts the percentiles by a tenth of an error, and with that part by half.
_SOME_END_SHARE, _MUCH_END_SHARE = 0.01, 0.2


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Tabular):
    """Refits of resamples. Their axis comes after the replicate axis, if the fit is a batch."""

    _resampler: Resampler
    _free: Array
    _cov: Array

    @property
    def fit(self) -> Fit:
        """The fit that was resampled."""
        return self._resampler.fit

    @property
    def replicates(self) -> int:
        """The number of resamples."""
        return self._resampler.count

    @property
    def kind(self) -> str:
        """How resamples were made: "parametric", "random-weight" or "resampled-units"."""
        return self._resampler.kind

    @property
    def params(self) -> dict[str, Array]:
        """The refits' estimates; NaN where a refit has none."""
        params = self.fit.layout.params(self._free)
        return {name: where_found(self._free, x) for name, x in params.items()}

    @property
    def failed(self) -> Array:
        """The number of refits without a maximum. Intervals rest on the others."""
        return np.isnan(self._free[..., 0]).sum(-1)

    @property
    def flagged(self) -> Array:
        """Whether more than 5% of the refits failed."""
        return self.failed > _MANY_FAILURES * self.replicates

    def _refitted(self, target: Target) -> Delta:
        """Return a quantity at every refit, with the resample axis last."""
        size, leading = self.fit.layout.size, self._free.shape[:-1]
        flat = delta(
            self.fit.layout, target, self._free.reshape(-1, size), self._cov.reshape(-1, size, size)
        )
        axis = len(leading) - 1
        return Delta(
            *(np.moveaxis(np.reshape(np.asarray(x), leading + x.shape[1:]), axis, -1) for x in flat)
        )

    @float64
    def values(self, quantity: QuantityLike) -> Array:
        """Return a quantity at every refit."""
        values = self._refitted(self.fit.target(quantity)).value
        return np.moveaxis(np.asarray(values), -1, self._free.ndim - 2)

    @float64
    def standard_error(self, quantity: QuantityLike) -> Array:
        """Return the standard deviation of a quantity over the refits."""
        values = self._refitted(self.fit.target(quantity)).value
        return np.ma.masked_where(np.isnan(values), values)[None].std(-1, ddof=1).filled(np.nan)[0]

    @float64
    @np.errstate(invalid="ignore", divide="ignore")
    def interval(
        self,
        quantity: QuantityLike,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> Interval:
        """Return a "percentile", "t" or "bca" interval.

        The t interval is taken on the quantity's own scale, and so can leave its range. The default
        is "percentile"; but "t" for what depends on an end of the support that lies at a failure.
        """
        target, tail = self.fit.target(quantity), tail_area(level, side)
        kind = interval_for("bootstrap", method or "percentile")
        if kind.needs not in self.fit.estimator.offers:
            raise DataError(
                f"a {method} interval needs {kind.needs.value}, and {self.fit.method} has none; "
                'use "bca"'
            )
        end_share, is_irregular = self._boundary_effects(target)
        by_t: Array = self._takes_t(end_share) if method is None else np.array(method == "t")
        # A reliability near 1 is too far from linear in the parameters to have a pivot.
        has_pivot = self._has_pivot and target.domain != SURVIVAL
        is_biased = (end_share > _MUCH_END_SHARE) & ~(by_t & has_pivot)
        can_refuse = isinstance(target.formula, str) or not self.fit.replicates
        profile = self.fit._asking_for("profile")
        if can_refuse and target.domain != SURVIVAL and is_biased.any():
            advice = 'use method="t"' if has_pivot else f"ask the fit for {profile}"
            raise DataError(
                f"the refits of {quantity} lie to one side of its estimate, so that only a t "
                f"interval from replays of the test's plan covers it; {advice}"
            )
        refits, estimate = self._refitted(target), np.asarray(self.fit.estimate(target))
        chances = np.array([tail, 1 - tail])
        if method == "bca":
            chances = np.asarray(self._corrected(target, refits.value, estimate, tail))
        limits = np.nan if by_t.all() else _quantiles(refits.value, chances)
        if by_t.any():
            # Unless "t" is asked for by name, a reliability is kept within its range.
            is_free = method is None and target.domain == SURVIVAL
            reflected = self._reflected(target, refits, chances, is_free)
            limits = np.where(by_t[..., None], reflected, limits)
        is_invalid = is_irregular | is_biased
        limits = np.where(is_invalid[..., None], np.nan, limits)
        if is_invalid.any():
            warn(
                "the bootstrap is not valid for what depends on a parameter at its boundary, so "
                f"such limits are NaN; ask the fit for {profile}"
            )
        elif not self.fit.replicates and self.fit.converged and np.isnan(limits).any():
            tried = method or ("t" if by_t.any() else "percentile")
            other = profile if end_share.any() or tried == "percentile" else '"percentile"'
            warn(f"no {tried} limit exists where refits are infinite or all alike; try {other}")
        limits = np.where(np.isnan(estimate)[..., None], np.nan, limits)
        return sided(limits[..., 0], limits[..., 1], side, target.domain)

    def _reflected(self, target: Target, refits: Delta, chances: Array, is_free: bool) -> Array:
        """Return the t interval, taken on the quantity's own scale or in its free form."""
        own = delta(self.fit.layout, target, *to_numpy(self.fit.solution[:2]))
        (centre, error), (values, errors) = (
            map(np.asarray, x[1:] if is_free else (x.value, x.se(target.domain)))
            for x in (own, refits)
        )
        pivots = (values - centre[..., None]) / errors
        limits = centre[..., None] - error[..., None] * _quantiles(pivots, chances[::-1])
        limits[(np.isnan(pivots) & ~np.isnan(values)).any(-1)] = np.nan
        return target.domain.constrain(limits) if is_free else limits

    def _boundary_effects(self, target: Target) -> tuple[Array, Array]:
        """Return each entry's `variance_share_of_ends`, and whether it is irregular."""
        fit, solution = self.fit, to_numpy(self.fit.solution)
        if not solution.on_boundary.any():
            return np.zeros(()), np.array(False)
        is_irregular = has_hidden_error(fit.layout, fit._data, solution, target)
        is_irregular = (np.transpose(is_irregular) & solution.on_boundary.any(-1)).T
        return variance_share_of_ends(fit.layout, solution, target), is_irregular

    @property
    def _has_pivot(self) -> bool:
        """Whether refits can be studentized, and move an end of the support as the data would."""
        return self.kind == "parametric" and Offer.STANDARD_ERRORS in self.fit.estimator.offers

    def _takes_t(self, end_share: Array) -> Array:
        return (end_share > _SOME_END_SHARE) & self._has_pivot

    def _corrected(self, target: Target, values: Array, estimate: Array, tail: float) -> Array:
        """Return the BCa method's two probabilities."""
        from scipy.special import ndtr, ndtri

        below = np.sum((values < estimate[..., None]) + (values == estimate[..., None]) / 2, -1)
        bias = ndtri(below / np.sum(~np.isnan(values), -1))[..., None]
        shifted = bias + np.array([1, -1]) * NormalDist().inv_cdf(tail)
        room = 1 - self._acceleration(target)[..., None] * shifted
        return np.where(room > 0, ndtr(bias + shifted / room), np.heaviside(shifted, 0)) + 0 * bias

    def _acceleration(self, target: Target) -> Array:
        """Return a sixth of the skewness of the score in the least favourable direction.

        Exponential weights have twice the skewness of resampled units, and need none.
        """
        if self.kind == "random-weight":
            return np.zeros(())
        fit = self.fit
        each = to_numpy(fit.solution[:2])
        if Offer.STANDARD_ERRORS not in fit.estimator.offers:  # so take the refits' covariance
            found = ~np.isnan(self._free)
            mean = np.nansum(self._free, -2, keepdims=True) / found.sum(-2, keepdims=True)
            gaps = np.nan_to_num(self._free - mean)
            each = each[0], np.swapaxes(gaps, -1, -2) @ gaps / self.replicates
        direction = per_replicate(_least_favourable, (fit.layout, target), each, fit.replicates)
        flat = direction.reshape(*self._free.shape[:-2], -1, fit.layout.size)
        scores = flat @ np.swapaxes(np.nan_to_num(self._scores), -1, -2)
        scores -= scores.mean(-1, keepdims=True)
        skewness = np.mean(scores**3, -1) / np.mean(scores**2, -1) ** 1.5
        return skewness.reshape(direction.shape[:-1]) / 6

    @functools.cached_property
    def _scores(self) -> Array:
        layout = self.fit.layout

        def scores(task: Task, estimate: Array) -> Array:
            return over_replicates(_score, layout, estimate, task.rows)

        return self._resampler.map(scores, np.full(layout.size, np.nan))

    @property
    def _description(self) -> str:
        how = {
            "parametric": f"replaying {self.fit.sample.describe_plan()}",
            "random-weight": f"with random weights, as {self._resampler.obstacle}",
            "resampled-units": f"of the units, as {self._resampler.obstacle}",
        }[self.kind]
        if Offer.LIKELIHOOD not in self.fit.estimator.offers:
            how += f", refitted by {self.fit.method}"
        failed = f"{np.sum(self.failed):,} had no maximum"
        return f"Bootstrap of {counted(self.replicates, 'resample')} {how}; {failed}"

    def table(
        self,
        *quantities: QuantityLike,
        method: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> Table:
        """Return what `print` shows, with further `quantities`."""
        fit, rows = self.fit, []
        if fit.replicates:
            title = f"{fit.model}: {counted(fit.replicates, 'fit')}"
            return Table(title, (), (), [self._description])
        shown, notes = tabulated(fit.model, fit.layout, np.asarray(fit.solution.free))
        by_t: list[Entry] = []
        with once_each():
            for wanted in (*shown, *quantities):
                point = fit.estimate(wanted), self.standard_error(wanted)
                limits = self.interval(wanted, method, level, side)
                rows += (own := entries(wanted, fit.groups, (*point, *limits)))
                takes_t = self._takes_t(self._boundary_effects(fit.target(wanted))[0])
                by_t += itertools.compress(own, np.ravel(takes_t & ~np.isnan(limits.lower)))
        header = ["", "estimate", "bootstrap s.e.", *limit_headers(level)]
        if method is None and by_t:
            names = ", ".join(row[0] for row in by_t)
            notes = [*notes, f"The limits of {names} are those of the t interval"]
        method = method or "percentile"
        return Table(
            f"{fit.model}: bootstrap {method} intervals", header, rows, [self._description, *notes]
        )


def _score(layout: Layout, free: Array, rows: Rows) -> Array:
    return jax.grad(total, 1)(layout, free, rows)


def _least_favourable(layout: Layout, target: Target, free: Array, cov: Array) -> Array:
    return jax.jacfwd(target.free, 1)(layout, free) @ cov


def _quantiles(values: Array, chances: Array) -> Array:
    """Return quantiles along the last axis, at rank (n + 1) p among the n that are not NaN."""
    ordered, count = np.sort(values, -1), np.sum(~np.isnan(values), -1, keepdims=True)
    rank = np.clip((count + 1) * np.nan_to_num(chances) - 1, 0, np.maximum(count - 1, 0))
    low, high = (np.take_along_axis(ordered, f(rank).astype(int), -1) for f in (np.floor, np.ceil))
    between = np.where(low == high, low, (1 - rank % 1) * low + rank % 1 * high)
    return np.where((count > 1) & ~np.isnan(chances), between, np.nan)


@float64
def bootstrap(fit: Fit, replicates: int = 2000, seed: Seed = 0, *, first: int = 0) -> Bootstrap:
    """Return refits of samples simulated from `fit` under its sample's own plan.

    A sample without a plan is resampled by random weights instead: each unit gets an exponential
    weight. No failure is then ever left out, which suits heavily censored data. A fit by
    another estimator than maximum likelihood is refitted by that, and without a plan its units are
    drawn anew with replacement. Refits keep the fit's `starts` and its estimator's options.

    Args:
        fit: One fit or a batch.
        replicates: The number of resamples of each.
        seed: An integer or a JAX key.
        first: The number of the batch's first replicate, when it is part of a larger one.

    Examples:
        >>> fit = jc.fit("weibull", jc.datasets.load("fluid_progressive"))
        >>> lower, upper = jc.bootstrap(fit).interval("shape", method="t", level=0.9)
        >>> print(f"{lower:.1f} to {upper:.1f}")
        0.5 to 1.4
    """
    resampler = Resampler(fit, replicates, seed, first)
    size = fit.layout.size
    missing = np.full(size, np.nan), np.full((size, size), np.nan)
    refits = resampler.map(lambda task, _: resampler.refit(task)[:2], missing)
    result = Bootstrap(resampler, *refits)
    if not fit.replicates and not fit.converged:
        warn(f"there is nothing to resample: {fit.message}")
    elif not fit.replicates and result.flagged:
        warn(
            f"{result.failed:,} of {result.replicates:,} refits have no maximum. The intervals "
            f"rest on the others and may be too short; compare with {fit._asking_for('profile')}"
        )
    return result
