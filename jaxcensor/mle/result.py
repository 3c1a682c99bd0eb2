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
from jaxcensor.methods import INTERVALS, Estimator, IntervalMethod, Offer, intervals_of
from jaxcensor.methods.catalogue import NEWTON
from jaxcensor.methods.checking import interval_for, refusal, require_meaning
from jaxcensor.methods.records import loaded
from jaxcensor.mle.case import Case
from jaxcensor.mle.intervals.boundary import has_hidden_error, wald_covariance
from jaxcensor.mle.intervals.calibrated import rests_on_survivors
from jaxcensor.mle.intervals.delta import Delta, delta, where_found
from jaxcensor.mle.maximum.iterative import Trace
from jaxcensor.mle.maximum.solver import Solution
from jaxcensor.mle.maximum.status import (
    HAS_ESTIMATE,
    STATUS_NAMES,
    STATUS_OF_REASON,
    Reason,
    Status,
    explain,
)
from jaxcensor.model import baseline
from jaxcensor.model.ends import may_be_zero, moving_ends
from jaxcensor.model.intervals import Interval, sided, tail_area
from jaxcensor.model.layout import STATIC
from jaxcensor.model.likelihood import over_replicates, total
from jaxcensor.model.model import Model
from jaxcensor.model.reporting import (
    Entry,
    Estimated,
    as_frame,
    entries,
    limit_headers,
    spread_rows,
)
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import QuantityLike, Target
from jaxcensor.model.unmet import has_factors, undetermined_part, unmet_in
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array, float64, has_tracers, namespace, to_numpy

if TYPE_CHECKING:
    import pandas as pd

_NEGLIGIBLE = 1e-6  # an error in a free form that can only be rounding
_BOOTSTRAP = "jc.bootstrap(fit).interval(...)"


def _requested(method: str, information: str) -> IntervalMethod:
    """Return the registry's entry for these arguments of `Fit.interval`."""
    resampled = [kind.method for kind in INTERVALS.values() if kind.source == "bootstrap"]
    if str(method).startswith("bootstrap") or method in resampled:
        raise DataError(f"bootstrap intervals come from {_BOOTSTRAP}")
    return interval_for("fit", method, information)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Estimated):
    """A fit of one sample, or of each sample in a batch: by default, by maximum likelihood.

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
    estimator: Estimator = dataclasses.field(default=NEWTON, metadata=STATIC)
    options: tuple[tuple[str, Any], ...] = dataclasses.field(default=(), metadata=STATIC)

    def require(self, offer: Offer, purpose: str) -> None:
        """Refuse a purpose that needs what this fit's estimator does not offer."""
        if offer not in self.estimator.offers:
            raise DataError(
                f"{purpose} needs {offer.value}, which {self.method} does not give; "
                f'fit with method="{NEWTON.name}"'
            )

    @property
    def has_intervals(self) -> bool:
        """Whether `interval` gives limits; if not, they come from the bootstrap."""
        return bool(intervals_of(self.estimator, "fit"))

    @property
    def _data(self) -> Rows:
        return self.model.rows(self.sample, check=False)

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
        free, cov = baseline.carried(self.layout, self._solution.free, self._wald_cov)
        if self._undetermined is None:
            return free, cov
        part = baseline.carried(self.layout, self._solution.free, self._undetermined)[1]
        lost = np.diagonal(part, 0, -2, -1) > _NEGLIGIBLE**2
        return np.where(lost, np.nan, free), np.where(
            lost[..., None] | lost[..., None, :], np.nan, cov
        )

    @functools.cached_property
    def _unmet(self) -> Array:
        """Whether each entry is the coefficient of a label that only other replicates have."""
        if not has_factors(self.layout) or has_tracers(self):
            return np.zeros(self.layout.size, bool)
        return unmet_in(self.layout, self._data)

    @property
    def _undetermined(self) -> Array | None:
        """The covariance in the directions that the data leave open, if there are any."""
        if not self._unmet.any():
            return None
        # An estimator that has no errors cannot tell which directions those are, so all may be.
        return undetermined_part(np.nan_to_num(self._solution.cov, nan=1.0), self._unmet)

    @property
    def _size(self) -> Array:
        """The number of parameters that were estimated."""
        return self.layout.size - self._unmet.sum(-1)

    @property
    def params(self) -> dict[str, Array]:
        """The estimates by name, and the values of any fixed parameters."""
        free = self._solution.free
        params = self.layout.params(free)
        if self._undetermined is not None:
            params |= {
                n: params[n] + 0 * x for n, x in self.layout.split(self._baseline[0]).items()
            }
        return {name: where_found(free, x) for name, x in params.items()}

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
        is_solved_for = Offer.LIKELIHOOD in self.estimator.offers
        return self._solution.loglik if is_solved_for else self._evaluated_loglik()

    @float64
    def _evaluated_loglik(self) -> Array:
        free = self._solution.free
        return where_found(free, over_replicates(total, self.layout, free, self._data))

    @property
    def aic(self) -> Array:
        """Akaike's information criterion."""
        return 2 * self._size - 2 * self.loglik

    @property
    @np.errstate(divide="ignore")
    def aicc(self) -> Array:
        """AIC corrected for a small sample; infinite with too few units. Its n is that of `bic`."""
        size, units = self._size, self.sample.units
        return self.aic + 2 * size * (size + 1) / namespace(units).maximum(units - size - 1.0, 0)

    @property
    def bic(self) -> Array:
        """The Bayesian information criterion. Its n counts units on test, not failures."""
        units = self.sample.units
        return self._size * namespace(units).log(units) - 2 * self.loglik

    @property
    def iterations(self) -> Array:
        """The number of steps taken."""
        return self._solution.iterations

    @property
    def status(self) -> Any:
        """A `jc.Status`; for a batch, an array of their values."""
        reason = self._solution.reason
        status = namespace(reason).asarray(STATUS_OF_REASON)[reason]
        return status if has_tracers(status) or status.ndim else Status(status)

    @property
    def converged(self) -> Array:
        """Whether there is an estimate."""
        return namespace(self._solution.reason).asarray(HAS_ESTIMATE)[self._solution.reason]

    @property
    def flagged(self) -> Array:
        """Whether there is an estimate, but one that is `DOUBTFUL`."""
        return self.status == int(Status.DOUBTFUL)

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
        reason, wording = int(self.solution.reason), self.estimator.wording
        text = explain(
            reason, drift, empty if failures.any() else ["the sample"], wording, self.model.family
        )
        if reason == Reason.UNBOUNDED and wording.if_unbounded:
            other, advice = wording.if_unbounded
            applies = not refusal(other, Case.of(self.model, self.sample, self._data))
            return f"{text}; {advice}" if applies else text
        if reason != Reason.NO_FAILURES or failures.any():
            return text
        first = "" if self.layout.size == 1 else "fix all parameters but one, and "
        bound = self._asking_for("calibrated")
        return f"{text}. For a confidence bound, {first}ask for an interval with {bound}"

    def _asking_for(self, interval: str) -> str:
        """Return how to get an interval: from this fit, or else from one by Newton's method."""
        whose = "" if interval in intervals_of(self.estimator) else f', of a fit by "{NEWTON.name}"'
        return f'method="{interval}" (--interval {interval}){whose}'

    @property
    def _at_boundary(self) -> str:
        return (
            "what depends on a parameter at its boundary has no Wald error or interval; "
            f"ask for {self._asking_for('profile')}"
        )

    def _unseen_causes(self) -> list[str]:
        """Return the causes to which no failure is put down, overall or else in a group."""
        rows, found = self._data, []
        for k, name in enumerate(self.model.causes):
            group = np.zeros_like(rows.cause) if rows.group is None else rows.group
            known = np.bincount(group, rows.failed * (rows.cause == 1 << k), len(self.groups))
            within = [f" in group {g}" for g, n in zip(self.groups, known, strict=True) if not n]
            found += [f"cause {name}{where}" for where in (within if known.any() else [""])]
        return found

    def __getitem__(self, index: Any) -> "Fit":
        """Return the fit of one replicate of a batch, or of several."""
        sample = self.sample[index]
        solution, trace = take(to_numpy((self.solution, self.trace)), index)
        return dataclasses.replace(self, sample=sample, solution=solution, trace=trace)

    def _delta(self, target: Target, information: str = "observed") -> Delta:
        free, cov = self._solution.free, self._wald_cov
        if choice("information", information, ("observed", "expected")) == "expected":
            from jaxcensor.mle.information.expected import expected_cov

            self.require(Offer.STANDARD_ERRORS, "expected information")
            cov = expected_cov(self.model, self.sample, free)
        found = delta(self.layout, target, free, cov)
        if self._undetermined is not None:
            lost = delta(self.layout, target, free, self._undetermined).free_se > _NEGLIGIBLE
            found = Delta(*(np.where(lost, np.nan, x)[()] for x in found))
        if not moving_ends(self.layout) and not may_be_zero(self.layout):
            return found
        is_irregular = has_hidden_error(self.layout, self._data, self._solution, target)
        errors = namespace(found).where(is_irregular, np.nan, found.free_se)
        return found._replace(free_se=errors[()])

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
        kind, target = self._interval_method(method, information), self.target(quantity)
        if kind.rules:
            require_meaning(kind, Case.of(self.model, self.sample, self._data))
        lower, upper = loaded(kind.code)(self, target, tail_area(level, side), side, information)
        if self._has_no_failures and not (kind.bounds_survivors and self.layout.size == 1):
            warn(f"the {method} limits are NaN, as {self.message}")
        if self._undetermined is not None:
            lost = np.isnan(self.estimate(target))
            lower, upper = (np.where(lost, np.nan, x) for x in (lower, upper))
        return sided(lower, upper, side, target.domain)

    def _interval_method(self, method: str, information: str = "observed") -> IntervalMethod:
        """Return the registry's entry for an interval, which this fit must be able to give."""
        kind = _requested(method, information)
        if kind.needs not in self.estimator.offers:
            own = {f'"{INTERVALS[x].method}"': None for x in intervals_of(self.estimator, "fit")}
            raise DataError(
                f"a {method} interval needs {kind.needs.value}, which {self.method} does not give; "
                f"use {' or '.join([*own, _BOOTSTRAP])}"
            )
        return kind

    @property
    def _has_no_failures(self) -> bool:
        if self.replicates or has_tracers(self):
            return False
        return bool(self._solution.reason == Reason.NO_FAILURES) and not self.sample.failures

    def _rows(
        self, quantities: Sequence[QuantityLike], method: str = "transformed", **options: Any
    ) -> list[Entry]:
        """Return the name, estimate, error and limits of every parameter and quantity."""
        rows, information = [], options.get("information", "observed")
        shown, _ = baseline.tabulated(self.model, self.layout, self._solution.free)
        has_limits = self.has_intervals or method != "transformed"  # or else is refused below
        with once_each(self._at_boundary):  # which the table's note says
            for wanted in (*shown, *quantities):
                value, error = self.estimate(wanted), self.standard_error(wanted, information)
                limits = self.interval(wanted, method, **options) if has_limits else [error] * 2
                rows += entries(wanted, self.groups, (value, error, *limits), bool(self.replicates))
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
        kind = _requested(
            options.get("method", "transformed"), options.get("information", "observed")
        )
        if self.converged:
            notes = self._notes(kind)
        elif kind.bounds_survivors and rests_on_survivors(self.layout, self._solution):
            notes = [f"No failures, so no estimate; {kind.name} bounds from the chance of none"]
        else:
            return Table(title, (), (), [f"{self.status.name}: {self.message}"])
        header = ["", "estimate", *(["std. error", *limit_headers(level)] * self.has_intervals)]
        rows = self._rows(quantities, level=level, **options)
        return Table(title, header, [row[: len(header)] for row in rows], notes)

    def _notes(self, kind: IntervalMethod) -> list[str]:
        criteria = (number(x, 7) for x in (self.loglik, self.aic, self.bic))
        how = f"Converged in {counted(self.iterations, 'step')} of"
        how = how if self.estimator.is_built_in else "Estimated by"
        limits = (
            f"{kind.name} intervals" if self.has_intervals else "intervals come from the bootstrap"
        )
        notes = [
            "Log-likelihood {}, AIC {}, BIC {} (n counts units on test)".format(*criteria),
            f"{how} {self.method}; {limits}",
        ]
        if self.status == Status.BOUNDARY:
            at = ", ".join(np.array(self.names)[self._solution.on_boundary])
            is_wald = self.has_intervals and kind.information is not None
            notes.append(f"BOUNDARY at {at}" + f": {self._at_boundary}" * is_wald)
        if self.status == Status.DOUBTFUL:
            notes.append(f"DOUBTFUL: {self.message}")
        if kind.uses_plan:
            notes.append(f"Plan: {self.sample.describe_plan()}")
        notes += baseline.tabulated(self.model, self.layout, self._solution.free)[1]
        if self.has_intervals and (few := self._few_failures(kind.least_failures)):
            better = f": ask for {self._asking_for('calibrated')}"
            advice = "" if self.status == Status.BOUNDARY else better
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
        header = ["", "median", "5%", "95%", *["median s.e."] * self.has_intervals]
        return Table(title, header, [row[: len(header)] for row in rows], [self.message])
