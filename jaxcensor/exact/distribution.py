"""The sampling distribution of exponential estimates, as users meet it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcensor.data.columns import letters
from jaxcensor.display.tables import Table, Tabular, number
from jaxcensor.errors import DataError
from jaxcensor.exact.marginal import Marginal
from jaxcensor.exact.moments import log_mgf, moments
from jaxcensor.exact.scheme import Scheme, binomial, stopping_rule
from jaxcensor.numerics.precision import as_numbers, has_tracers
from jaxcensor.plans import Plan
from jaxcensor.plans.base import as_plan

_WIDEST_RATIO = 1e30


def _numbers(name: str, value: Any) -> np.ndarray:
    if has_tracers(value):
        raise DataError(f"{name} is traced; exact laws are computed outside jit, vmap and grad")
    return np.asarray(as_numbers(name, value))


class Distribution(Tabular):
    """The law of the estimated exponential means, given that every group has a failure.

    Results end in a group axis, unless there is only one group.

    Args:
        plan: A `HybridII`, `TypeII` or `Complete` plan for one or two groups of up to 150 units.
        mean: The true mean of each group.

    Examples:
        >>> law = jc.exact.Distribution(jc.plans.HybridII((6, 6), failures=6, time=4), [2, 5])
        >>> print(law.mean.round(3), law.survival(4).round(3))
        [2.148 6.371] [0.054 0.645]
    """

    def __init__(self, plan: Plan, mean: Any) -> None:
        scheme = Scheme.of(as_plan(plan).sizes, *stopping_rule(plan))
        truth = _numbers("mean", mean)
        if truth.ndim > 1 or truth.size != len(plan.sizes):
            raise DataError(f"mean needs one value for each size in {plan!r}, not {mean!r}")
        if not ((truth > 0) & (truth < np.inf)).all():
            raise DataError(f"mean must be positive and finite, not {mean!r}")
        if np.ptp(np.log(truth)) > np.log(_WIDEST_RATIO):
            raise DataError(f"the means must be within a factor of {_WIDEST_RATIO:g}: {mean!r}")
        self.plan, self._truth = plan, truth.flatten()
        # Each group measures time in its own mean; joint figures use the first group's.
        views = [
            view._replace(time=min(view.time / unit, _WIDEST_RATIO**2))
            for view, unit in zip(scheme.views, self._truth.tolist(), strict=True)
        ]
        self._scheme, self._rates = views[0], self._truth[0] / self._truth
        if not self.probability_exists > 1e-200:
            raise DataError(f"with these means, {plan!r} all but never gives each group a failure")
        self._marginals = list(map(Marginal, views, self._truth / self._truth[::-1]))

    def _per_group(self, values: np.ndarray) -> np.ndarray:
        return values if self._scheme.other else values[..., 0][()]

    def _each(
        self, function: Callable[[Marginal, np.ndarray], np.ndarray], argument: np.ndarray
    ) -> np.ndarray:
        """Return `function` of each group's law at its own column of `argument`."""
        columns = argument.reshape(-1, len(self._marginals)).T
        return np.stack(list(map(function, self._marginals, columns)), -1).reshape(argument.shape)

    @np.errstate(over="ignore")
    def _relative(self, x: Any) -> np.ndarray:
        return _numbers("x", x)[..., None] / self._truth

    @functools.cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return moments(self._scheme, self._rates)

    @property
    def probability_exists(self) -> float:
        """The chance that every group has a failure, so that all the estimates exist."""
        return min(float(self._scheme.probability_exists(1.0, self._rates[-1])), 1.0)

    @property
    def failures_by_time(self) -> np.ndarray:
        """The unconditional chance of 0, 1, … failures in all by the plan's `time` (0 if none)."""
        laws = (
            binomial(np.arange(size + 1), size, rate * self._scheme.time)
            for size, rate in zip(self.plan.sizes, self._rates, strict=True)
        )
        return functools.reduce(np.convolve, laws)

    @property
    def mean(self) -> np.ndarray:
        """The mean of each estimate."""
        return self._per_group(self._moments[0] * self._truth)

    @property
    def variance(self) -> np.ndarray:
        """The variance of each estimate."""
        return self._per_group(np.diag(self._moments[1]) * self._truth**2)

    @property
    def mse(self) -> np.ndarray:
        """The mean squared error of each estimate."""
        return self.variance + self._per_group((self._moments[0] - 1) * self._truth) ** 2

    @property
    def correlation(self) -> float:
        """The correlation of the two estimates; NaN if there is one group."""
        cov = self._moments[1]
        return float(cov[0, 1] / np.sqrt(np.diag(cov)).prod()) if self._scheme.other else np.nan

    def survival(self, x: Any) -> np.ndarray:
        """Return the chance that each estimate exceeds `x`."""
        return self._per_group(self._each(Marginal.survival, self._relative(x)))

    def cdf(self, x: Any) -> np.ndarray:
        """Return the chance that each estimate is at most `x`."""
        return self._per_group(self._each(Marginal.cdf, self._relative(x)))

    def density(self, x: Any) -> np.ndarray:
        """Return the density of each estimate at `x`."""
        return self._per_group(self._each(Marginal.density, self._relative(x)) / self._truth)

    def quantile(self, p: Any) -> np.ndarray:
        """Return the value that each estimate falls below with chance `p`."""
        p = _numbers("p", p)
        if (outside := (p <= 0) | (p >= 1)).any():
            raise DataError(f"p must be between 0 and 1, not {p[outside][0]:g}")
        repeated = p[..., None].repeat(len(self._truth), -1)
        return self._per_group(self._each(Marginal.quantile, repeated) * self._truth)

    def mgf(self, t: Any) -> np.ndarray:
        """Return the mean of exp(Σ t · estimate), or infinity where that diverges.

        With two groups, the last axis of `t` has one value for each.
        """
        t = _numbers("t", t) if self._scheme.other else _numbers("t", t)[..., None]
        if t.shape[-1:] != self._truth.shape or np.isinf(t).any():
            raise DataError("t needs one finite value for each group")
        tilts = t.reshape(-1, t.shape[-1]) * self._truth[0]
        logs = [log_mgf(self._scheme, self._rates, tilt) for tilt in tilts]
        with np.errstate(over="ignore"):
            return np.exp(logs).reshape(t.shape[:-1])[()]

    def table(self) -> Table:
        figures = np.atleast_1d(self._truth, self.mean, self.variance, self.mse)
        rows = list(zip(letters(len(self._truth)), *figures, strict=True))
        notes = [f"Given that the estimates exist (chance {number(self.probability_exists)})"]
        if self._scheme.other:
            notes.append(f"Correlation {number(self.correlation)}")
        header = "group", "true mean", "mean", "variance", "MSE"
        return Table(f"Exact law of the estimated mean under {self.plan!r}", header, rows, notes)
