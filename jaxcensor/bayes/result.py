"""The result of `jc.posterior`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.bayes import export
from jaxcensor.bayes.diagnostics import complaints, flags
from jaxcensor.bayes.draws import Law, Moment, values_at
from jaxcensor.bayes.losses import Loss, as_loss
from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, counted, number
from jaxcensor.errors import DataError, warn
from jaxcensor.methods import ESTIMATORS, Estimator, intervals_of
from jaxcensor.methods.checking import interval_for, loss_for
from jaxcensor.model.intervals import Interval, sided, tail_area
from jaxcensor.model.model import Model
from jaxcensor.model.reporting import (
    Entry,
    Estimated,
    as_frame,
    entries,
    limit_headers,
    spread_rows,
)
from jaxcensor.model.target import QuantityLike
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array, float64

if TYPE_CHECKING:
    import pandas as pd


_HEADLINES = {
    "r_hat": ("R-hat", np.max),
    "ess": ("effective draws", np.min),
    "divergences": ("divergences", np.max),
    "acceptance": ("acceptance", np.max),
    "pareto_k": ("Pareto k", np.max),
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(Estimated):
    """The posterior of one sample, or of each sample in a batch.

    Attributes:
        model: The model.
        sample: The data.
        method: The name of the method.
        chains: How many chains `draws` holds, one after another; None if the method has none.
    """

    model: Model
    sample: Sample
    method: str
    chains: int | None
    # These two always have a replicate axis, of length 1 for a single sample.
    _law: Law
    _diagnostics: Mapping[str, Array]

    @property
    def estimator(self) -> Estimator:
        return ESTIMATORS[self.method]

    @property
    def has_intervals(self) -> bool:
        """Whether the method gives more than estimates."""
        return bool(intervals_of(self.estimator))

    def _shaped(self, tree: Any) -> Any:
        return tree if self.replicates else take(tree, 0)

    @property
    def free(self) -> Array:
        """The draws as the free vectors that `layout` describes."""
        return self._shaped(self._law.draws.free)

    @property
    def draws(self) -> dict[str, Array]:
        """The draws of every parameter, with the axes replicate, draw, group."""
        return {name: self.values(name) for name in self.layout.domains}

    @property
    def weights(self) -> Array:
        """The draws' weights, which sum to 1. Only importance sampling's are unequal."""
        return self._shaped(self._law.draws.weights)

    @property
    def diagnostics(self) -> Mapping[str, Array]:
        """The diagnostics that apply to the method, by name."""
        return self._shaped(dict(self._diagnostics))

    @property
    def _failed(self) -> Array:
        leading = jax.tree.leaves(self._law)[0]
        return np.isnan(leading.reshape(len(leading), -1)[:, 0])

    @property
    def failed(self) -> Array:
        """Whether there is no result, so that every figure is NaN."""
        return self._shaped(self._failed)

    @property
    def flagged(self) -> Array:
        """Whether there is a result, but a diagnostic says not to trust it."""
        return self._shaped(flags(self._diagnostics) & ~self._failed)

    @property
    def message(self) -> str:
        """What is wrong with a single result, if anything; for a batch, how many are marked."""
        if self.replicates:
            return f"{self.flagged.sum():,} flagged, {self.failed.sum():,} failed"
        if self.failed and np.all(self._diagnostics.get("proper", True)):
            return self.estimator.wording.if_absent
        found = complaints(self.diagnostics, self.names)
        return f"do not trust this posterior: {'. Also, '.join(found)}" if found else ""

    def __getitem__(self, index: Any) -> "Posterior":
        """Return the posterior of one replicate of a batch, or of several."""
        sample = self.sample[index]
        chosen = np.atleast_1d(np.arange(len(self.sample))[index])
        law, diagnostics = take((self._law, self._diagnostics), chosen)
        return Posterior(self.model, sample, self.method, self.chains, law, diagnostics)

    @float64
    def values(self, quantity: QuantityLike) -> Array:
        """Return a quantity at each draw, with the axes replicate, draw, argument, group."""
        return self._shaped(values_at(self.layout, self.target(quantity), self._law.draws.free))

    def _reported(self, figure: Moment) -> Array:
        if not self.replicates and not self.failed and figure.unreliable.any():
            warn(figure.reason)
        return self._shaped(figure.value)

    @float64
    def estimate(self, quantity: QuantityLike, loss: Loss = None) -> Array:
        """Return the Bayes estimate of a quantity. A single one warns if it may not exist.

        Args:
            quantity: A parameter's name, a function of the parameters, or a `jc.quantile` or the
                like.
            loss: None for squared error, which gives the mean; `jc.Linex(h)`; or `jc.Entropy(c)`.
        """
        return self._reported(self._law.estimate(self.layout, self.target(quantity), as_loss(loss)))

    @float64
    def unreliable(self, quantity: QuantityLike, loss: Loss = None) -> Array:
        """Return where `estimate` would warn, shaped like it. This is how a batch marks them.

        That is where the mean that the loss needs may not exist, or an approximation fails.
        """
        return self.assessed(quantity, loss)[1]

    @float64
    def assessed(self, quantity: QuantityLike, loss: Loss) -> tuple[Array, Array]:
        value, marks, _ = self._law.estimate(self.layout, self.target(quantity), as_loss(loss))
        return self._shaped((value, marks & ~self._failed.reshape(-1, *[1] * (marks.ndim - 1))))

    @float64
    def sd(self, quantity: QuantityLike) -> Array:
        """Return the posterior standard deviation of a quantity."""
        return self._reported(self._law.sd(self.layout, self.target(quantity)))

    @float64
    def interval(
        self,
        quantity: QuantityLike,
        method: str = "equal-tailed",
        level: float = 0.95,
        side: str = "both",
    ) -> Interval:
        """Return a credible interval for a quantity.

        Args:
            quantity: As for `estimate`.
            method: "equal-tailed", or "hpd" for the shortest interval.
            level: The posterior probability inside.
            side: "both", or "lower" or "upper" for a bound, on which the methods agree.
        """
        shortest = interval_for("posterior", method).method == "hpd" and side == "both"
        target, tail = self.target(quantity), tail_area(level, side)
        lower, upper = self._shaped(self._law.limits(self.layout, target, tail, shortest))
        return sided(lower, upper, side, target.domain)

    @float64
    def _rows(
        self, quantities: Sequence[QuantityLike], loss: Loss = None, **options: Any
    ) -> tuple[list[Entry], list[str]]:
        """Return each parameter's and quantity's name, estimate, sd and limits, and any doubts."""
        rows, notes, batched = [], [], bool(self.replicates)
        for wanted in (*self.layout.shapes, *quantities):
            target = self.target(wanted)
            moments = (
                self._law.estimate(self.layout, target, as_loss(loss)),
                self._law.sd(self.layout, target),
            )
            mean, sd = (self._shaped(moment.value) for moment in moments)
            limits = self.interval(target, **options) if self.has_intervals else [np.nan * mean] * 2
            rows += entries(wanted, self.groups, (mean, sd, *limits), batched)
            if doubt := next((x for x in moments if x.unreliable.any()), None):
                marked = entries(wanted, self.groups, [np.asarray(doubt.unreliable.any(0))])
                notes.append(f"{', '.join(name for name, bad in marked if bad)}: {doubt.reason}")
        return rows, notes

    def to_frame(self, *quantities: QuantityLike, **options: Any) -> "pd.DataFrame":
        """Return the mean, sd and limits of each parameter and of any `quantities`.

        A batch has a row for each replicate and name, with its marks. `options` go to `interval`,
        but for a `loss`. The limits of a method without intervals are NaN.
        """
        rows, notes = self._rows(quantities, **options)
        if self.replicates:
            return as_frame(rows, "sd", {"flagged": self.flagged, "failed": self.failed})
        for note in [] if self.failed else notes:
            warn(note)
        return as_frame(rows, "sd")

    def table(
        self,
        *quantities: QuantityLike,
        level: float = 0.95,
        method: str = "equal-tailed",
        side: str = "both",
        loss: Loss = None,
    ) -> Table:
        """Return what `print` shows, with further `quantities`, and estimates under any `loss`."""
        head = "mean" if as_loss(loss) is None else f"{loss_for(loss)[0]} estimate"
        if self.replicates:
            return self._batch_table(quantities, loss, head)
        title = f"{self.model}: posterior from {self.sample.describe_size()}"
        if self.failed:
            return Table(title, (), (), [self.message])
        rows, notes = self._rows(quantities, loss, level=level, method=method, side=side)
        kind, limits = (method, limit_headers(level)) if self.has_intervals else ("no", [])
        header = ["", head, "sd", *limits]
        notes = [f"Method: {self._headline()}; {kind} intervals", self.message, *notes]
        return Table(title, header, [row[: len(header)] for row in rows], [*filter(None, notes)])

    def _headline(self) -> str:
        parts = [self.method, *([counted(self.chains, "chain")] if self.chains else [])]
        for key, (label, worst) in _HEADLINES.items():
            if key in self._diagnostics:
                value = worst(self._diagnostics[key])
                parts.append(f"{label} {number(round(value) if key == 'ess' else value, 3)}")
        return ", ".join(parts)

    def _batch_table(self, quantities: Sequence[QuantityLike], loss: Loss, head: str) -> Table:
        rows = spread_rows(self._rows(quantities, loss)[0], ~self.failed)
        title = f"{self.model}: {counted(len(self.sample), 'posterior')} by {self.method}"
        return Table(title, ["", f"median {head}", "5%", "95%", "median sd"], rows, [self.message])

    def to_arviz(self) -> Any:
        """Return a single result's draws for ArviZ. Weighted draws are first resampled."""
        if self.replicates:
            raise DataError("ArviZ takes one posterior at a time: use post[i].to_arviz()")
        return export.to_arviz(self.layout, self.groups, take(self._law.draws, 0), self.chains)
