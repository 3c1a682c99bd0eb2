"""The result of a fit."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, counted, number
from jaxcensor.errors import DataError, choice, once_each, warn
from jaxcensor.methods import FIT_INTERVALS
from jaxcensor.mle.intervals.boundary import blind_spots, wald_covariance
from jaxcensor.mle.intervals.calibrated import calibrated_limits, rests_on_survivors
from jaxcensor.mle.intervals.delta import Delta, delta, where_found
from jaxcensor.mle.intervals.profile import profile_limits
from jaxcensor.mle.maximum.iterative import Trace
from jaxcensor.mle.maximum.solver import Solution
from jaxcensor.mle.maximum.status import STATUS_NAMES, STATUS_OF_REASON, Reason, Status, explain
from jaxcensor.model import baseline
from jaxcensor.model.ends import moving_ends, shares
from jaxcensor.model.intervals import Interval, sided, tail_area
from jaxcensor.model.layout import STATIC
from jaxcensor.model.model import Model
from jaxcensor.model.reporting import (
    Entry,
    Estimated,
    as_frame,
    entries,
    limit_headers,
    spread_rows,
)
from jaxcensor.model.target import QuantityLike, Target
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array, float64, has_tracers, namespace, to_numpy

if TYPE_CHECKING:
    import pandas as pd

# With fewer failures than this for each parameter, a method's limits are noticeably too short.
_FEW_FAILURES = {"transformed": 25, "wald": 25, "profile": 10}
_CALIBRATED = 'method="calibrated" (--interval calibrated)'
_PROFILE = 'method="profile" (--interval profile)'
_AT_BOUNDARY = (
    f"what depends on a parameter at its boundary has no Wald error or interval; ask for {_PROFILE}"
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Estimated):
    """A maximum likelihood fit of one sample, or of each sample in a batch.

    Where `converged` is false the estimates are NaN, and `message` says why.

    Attributes:
        model: The model that was fitted.
        method: The name of the method.
        sample: The data.
        trace: The path of "em", "sem" or an optax optimizer; None for "newton".
    """

    model: Model = dataclasses.field(metadata=STATIC)
    method: str = dataclasses.field(metadata=STATIC)
    sample: Sample
    solution: Solution
    trace: Trace | None = None

    @functools.cached_property
    def _solution(self) -> Solution:
        # A fit that comes back from the caller's jit holds JAX arrays, perhaps in 32-bit mode.
        return to_numpy(self.solution)

    @property
    def _wald_cov(self) -> Array:
        return wald_covariance(self.layout, self._solution, self._solution.cov)

    @functools.cached_property
    def _baseline(self) -> tuple[Array, Array]:
        """The free forms of `params`, and their covariance."""
        return baseline.carried(self.layout, self._solution.free, self._wald_cov)

    @property
    def params(self) -> dict[str, Array]:
        """The estimates by name, and the values of any fixed parameters."""
        free = self._solution.free
        return {name: where_found(free, x) for name, x in self.layout.params(free).items()}

    @property
    def se(self) -> dict[str, Array]:
        """The standard errors, from the observed information; 0 for a fixed parameter."""
        free, cov = self._solution.free, self._baseline[1]
        xp = namespace(free)
        errors = self.layout.split(self._slopes * xp.sqrt(xp.diagonal(cov, 0, -2, -1)))
        for name, value in self.layout.fixed.items():
            errors[name] = np.zeros(free.shape[:-1] + value.shape)
        return {name: where_found(free, errors[name]) for name in self.layout.domains}

    @property
    def _slopes(self) -> Array:
        free = self._baseline[0]
        return namespace(free).exp(self.layout.log_slopes(free))

    @property
    def cov(self) -> Array:
        """The covariance of the estimates: the inverse of `information`."""
        free, cov = self._solution.free, self._baseline[1]
        return where_found(free, cov * self._slopes[..., None] * self._slopes[..., None, :])

    @property
    def information(self) -> Array:
        """The observed information, in the parameters themselves."""
        free, cov = self._solution.free, self._baseline[1]
        xp = namespace(cov)
        absent = xp.isnan(cov).any((-2, -1), keepdims=True)
        matrix = xp.linalg.inv(xp.where(absent, np.eye(len(self.names)), cov))
        matrix = xp.where(absent, np.nan, matrix)
        return where_found(free, matrix / self._slopes[..., None] / self._slopes[..., None, :])

    @property
    def loglik(self) -> Array:
        """The log-likelihood at the estimate."""
        return self._solution.loglik

    @property
    def aic(self) -> Array:
        """Akaike's information criterion."""
        return 2 * self.layout.size - 2 * self.loglik

    @property
    @np.errstate(divide="ignore")
    def aicc(self) -> Array:
        """AIC corrected for a small sample; infinite with too few units. Its n is that of `bic`."""
        size, units = self.layout.size, self.sample.units
        return self.aic + 2 * size * (size + 1) / namespace(units).maximum(units - size - 1.0, 0)

    @property
    def bic(self) -> Array:
        """The Bayesian information criterion. Its n counts units on test, not failures."""
        units = self.sample.units
        return self.layout.size * namespace(units).log(units) - 2 * self.loglik

    @property
    def iterations(self) -> Array:
        """The number of steps taken."""
        return self._solution.iterations

    @property
    def status(self) -> Any:
        """A `jc.Status`; for a batch, an array of their values."""
        cause = self._solution.reason
        status = namespace(cause).asarray(STATUS_OF_REASON)[cause]
        return status if has_tracers(status) or status.ndim else Status(status)

    @property
    def converged(self) -> Array:
        """Whether there is an estimate."""
        return (self.status == int(Status.CONVERGED)) | (self.status == int(Status.BOUNDARY))

    @property
    def message(self) -> str:
        """Why a single fit ended; for a batch, how many ended in each status."""
        if self.replicates:
            counts = np.bincount(self.status, minlength=len(Status))
            return ", ".join(f"{counts[s]:,} {s.name}" for s in Status if counts[s])
        failures = self.sample.by_group(self.sample.failed)
        empty = [f"group {g}" for g, count in zip(self.groups, failures, strict=True) if not count]
        empty = empty or (self._unseen_causes() if self.model.causes else [])
        drift = dict(zip(self.names, np.nan_to_num(self._solution.drift), strict=True))
        cause = int(self.solution.reason)
        reason = explain(cause, drift, empty if failures.any() else ["the sample"])
        if cause != Reason.NO_FAILURES or failures.any():
            return reason
        first = "" if self.layout.size == 1 else "fix all parameters but one, and "
        return f"{reason}. For a confidence bound, {first}ask for an interval with {_CALIBRATED}"

    def _unseen_causes(self) -> list[str]:
        """Return the causes to which no failure is put down, overall or else in a group."""
        rows, found = self.model.rows(self.sample, check=False), []
        for k, name in enumerate(self.model.causes):
            known = self.sample.by_group(rows.failed * (rows.cause == 1 << k))
            within = [f" in group {g}" for g, n in zip(self.groups, known, strict=True) if not n]
            found += [f"cause {name}{where}" for where in (within if known.any() else [""])]
        return found

    def __getitem__(self, index: Any) -> "Fit":
        """Return the fit of one replicate of a batch, or of several."""
        sample = self.sample[index]
        solution, trace = take(to_numpy((self.solution, self.trace)), index)
        return Fit(self.model, self.method, sample, solution, trace)

    def _delta(self, target: Target, information: str = "observed") -> Delta:
        free, cov = self._solution.free, self._wald_cov
        if choice("information", information, ("observed", "expected")) == "expected":
            from jaxcensor.mle.information.expected import expected_cov

            cov = expected_cov(self.model, self.sample, free)
        found = delta(self.layout, target, free, cov)
        if not moving_ends(self.layout) and not shares(self.layout):
            return found
        rows = self.model.rows(self.sample, check=False)
        blind = blind_spots(self.layout, rows, self._solution, target)
        return found._replace(free_se=namespace(found).where(blind, np.nan, found.free_se)[()])

    @float64
    def estimate(self, quantity: QuantityLike) -> Array:
        """Return the estimate of a parameter, a function of them, or a `jc.quantile`, say."""
        return self._delta(self.target(quantity)).value

    @float64
    def standard_error(self, quantity: QuantityLike, information: str = "observed") -> Array:
        """Return the standard error of a quantity, by the delta method."""
        target = self.target(quantity)
        return self._delta(target, information).se(target.domain)

    @float64
    def interval(
        self,
        quantity: QuantityLike,
        method: str = "transformed",
        level: float = 0.95,
        side: str = "both",
        information: str = "observed",
    ) -> Interval:
        """Return a confidence interval for a quantity.

        Args:
            quantity: A parameter's name, a function of the parameters, or a `jc.quantile` or the
                like.
            method: "transformed" is Wald's interval on a scale that keeps the limits in range (log,
                or log-log for a reliability); "wald" is the estimate ± z standard errors;
                "profile" inverts the likelihood ratio; "calibrated" corrects that so that each
                limit keeps its level with few failures, and with none bounds a model that has one
                free parameter; "exact" is for exponential means.
            level: The confidence level.
            side: "both", or "lower" or "upper" for a one-sided bound.
            information: "observed", or "expected" under the sample's plan, for the Wald methods.

        Examples:
            >>> fit = jc.fit("weibull", jc.datasets.load("carbon"))
            >>> print(np.round(fit.interval(jc.quantile(0.1)), 3))
            [1.12  1.544]
        """
        if str(method).startswith(("bootstrap", "percentile", "bca")):
            raise DataError("bootstrap intervals come from jc.bootstrap(fit).interval(...)")
        choice("interval method", method, FIT_INTERVALS)
        target, tail = self.target(quantity), tail_area(level, side)
        if method not in ("transformed", "wald") and information != "observed":
            raise DataError(f'a {method} interval uses no information; that is for "wald"')
        if method in ("profile", "calibrated"):
            if self.method == "sem":
                raise DataError('a profile starts at the maximum: fit with "newton", not "sem"')
            given = self.layout, self.model.rows(self.sample, check=False), self._solution, target
            if method == "profile":
                lower, upper = profile_limits(*given, tail, side)
            else:
                lower, upper = calibrated_limits(*given, tail, side)
        elif method == "exact":
            from jaxcensor.exact.intervals import exact_limits

            free = self._solution.free
            lower, upper = exact_limits(self.model, self.sample, free, target, tail, side)
        else:
            found = self._delta(target, information)
            lower, upper = found.limits(target.domain, tail, method == "transformed")
            if not self.replicates and not has_tracers(found) and self.converged:
                self._explain_wald(found, np.isnan([lower, upper]).any())
        has_bound = method == "exact" or (method == "calibrated" and self.layout.size == 1)
        if self._has_no_failures and not has_bound:
            warn(f"the {method} limits are NaN, as {self.message}")
        return sided(lower, upper, side, target.domain)

    @property
    def _has_no_failures(self) -> bool:
        if self.replicates or has_tracers(self):
            return False
        return self._solution.reason == Reason.NO_FAILURES and not self.sample.failures

    def _explain_wald(self, found: Delta, is_lost: Array) -> None:
        if np.isinf(found.value).any():
            other = _PROFILE if self.layout.family.definition.defective else "jc.bootstrap"
            warn(f"an infinite estimate has no Wald interval; use {other}")
        elif is_lost and self._solution.on_boundary.any():
            warn(_AT_BOUNDARY)
        elif is_lost:
            advice = f"; ask for {_PROFILE}" if moving_ends(self.layout) else ""
            warn(f"the quantity has no value or no slope there, so its limits are NaN{advice}")

    def _rows(self, quantities: Sequence[QuantityLike], **options: Any) -> list[Entry]:
        """Return the name, estimate, error and limits of every parameter and quantity."""
        rows, information = [], options.get("information", "observed")
        shown, _ = baseline.tabulated(self.model, self.layout, self._solution.free)
        with once_each(_AT_BOUNDARY):  # which the table's note says
            for wanted in (*shown, *quantities):
                point = self.estimate(wanted), self.standard_error(wanted, information)
                figures = *point, *self.interval(wanted, **options)
                rows += entries(wanted, self.groups, figures, bool(self.replicates))
        return rows

    def to_frame(self, *quantities: QuantityLike, **options: Any) -> "pd.DataFrame":
        """Return the estimate, error and limits of each parameter and of any `quantities`.

        A batch has a row for each replicate and name, with its status. `options` go to `interval`.
        """
        marks = {"status": STATUS_NAMES[self.status]} if self.replicates else None
        return as_frame(self._rows(quantities, **options), "se", marks)

    def table(self, *quantities: QuantityLike, level: float = 0.95, **options: Any) -> Table:
        """Return what `print` shows, with further `quantities`. `options` go to `interval`."""
        if has_tracers(self) or not hasattr(self.solution.free, "ndim"):
            return Table(f"Traced fit: {self.model}", (), ())
        if self.replicates:
            return self._batch_table(quantities)
        title = f"{self.model}: {self.sample.describe_size()}"
        kind = options.get("method", "transformed")
        if self.converged:
            notes = self._notes(kind, options.get("information"))
        elif kind == "calibrated" and rests_on_survivors(self.layout, self._solution):
            notes = ["No failures, so no estimate; calibrated bounds from the chance of none"]
        else:
            return Table(title, (), (), [f"{self.status.name}: {self.message}"])
        rows = self._rows(quantities, level=level, **options)
        return Table(title, ["", "estimate", "std. error", *limit_headers(level)], rows, notes)

    def _notes(self, kind: str, information: str | None) -> list[str]:
        criteria = (number(x, 7) for x in (self.loglik, self.aic, self.bic))
        notes = [
            "Log-likelihood {}, AIC {}, BIC {} (n counts units on test)".format(*criteria),
            f"Converged in {counted(self.iterations, 'step')} of {self.method}; {kind} intervals",
        ]
        if self.status == Status.BOUNDARY:
            at = ", ".join(np.array(self.names)[self._solution.on_boundary])
            wald = kind in ("transformed", "wald")
            notes.append(f"BOUNDARY at {at}" + f": {_AT_BOUNDARY}" * wald)
        if kind == "exact" or information == "expected":
            notes.append(f"Plan: {self.sample.describe_plan()}")
        notes += baseline.tabulated(self.model, self.layout, self._solution.free)[1]
        if few := self._few_failures(_FEW_FAILURES.get(kind, 0)):
            by = "" if self.method in ("newton", "em") else ', of a fit by "newton"'
            advice = "" if self.status == Status.BOUNDARY else f": ask for {_CALIBRATED}{by}"
            notes.append(f"With {few} these limits are too short{advice}")
        return notes

    def _few_failures(self, each: int) -> str:
        """Return the failures, in words, if there are fewer than `each` for each parameter."""
        failures = self.sample.by_group(self.sample.failed)
        if failures.sum() < each * self.layout.size:
            return counted(failures.sum(), "failure")
        if failures.min() < each * len(self.layout.per_group):
            return f"{counted(failures.min(), 'failure')} in group {self.groups[failures.argmin()]}"
        return ""

    def _batch_table(self, quantities: Sequence[QuantityLike]) -> Table:
        rows = spread_rows(self._rows(quantities), self.converged)
        title = f"{self.model}: {counted(self.replicates or 0, 'fit')}"
        return Table(title, ["", "median", "5%", "95%", "median s.e."], rows, [self.message])
