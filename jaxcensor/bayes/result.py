"""The result of `jc.posterior`."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.bayes import export
from jaxcensor.bayes.diagnostics import complaints, flags
from jaxcensor.bayes.draws import Figure, Law, values_at
from jaxcensor.bayes.losses import Loss, as_loss
from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, Tabular, counted, number
from jaxcensor.errors import DataError, choice, warn
from jaxcensor.model.intervals import Interval, sided, tail_area
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import QuantityLike, Target, labels, resolve
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array, float64

if TYPE_CHECKING:
    import pandas as pd

INTERVALS = ("equal-tailed", "hpd")

_HEADLINES = {
    "r_hat": ("R-hat", np.max),
    "ess": ("effective draws", np.min),
    "divergences": ("divergences", np.max),
    "acceptance": ("acceptance", np.max),
    "pareto_k": ("Pareto k", np.max),
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(Tabular):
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

    def _shaped(self, tree: Any) -> Any:
        return tree if self.replicates else take(tree, 0)

    @functools.cached_property
    def layout(self) -> Layout:
        return self.model.layout(len(self.groups))

    @property
    def replicates(self) -> int | None:
        """The size of a batch; None for a single sample."""
        return self.sample.replicates

    @property
    def groups(self) -> tuple[str, ...]:
        """The group labels, in the order of every group axis."""
        return self.sample.groups

    @property
    def names(self) -> tuple[str, ...]:
        """The estimated parameters, in the order of the diagnostics that have one entry each."""
        return self.layout.names(self.groups)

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
        if self.failed and self.method == "lindley":
            return (
                "Lindley's approximation needs a maximum likelihood estimate that the prior "
                "allows, and there is none; use a sampler"
            )
        if self.failed:
            return "no parameters were found that both the data and the prior allow"
        found = complaints(self.diagnostics, self.names)
        return f"do not trust this posterior: {'. Also, '.join(found)}" if found else ""

    def __getitem__(self, index: Any) -> "Posterior":
        """Return the posterior of one replicate of a batch, or of several."""
        sample = self.sample[index]
        chosen = np.atleast_1d(np.arange(len(self.sample))[index])
        law, diagnostics = take((self._law, self._diagnostics), chosen)
        return Posterior(self.model, sample, self.method, self.chains, law, diagnostics)

    def target(self, quantity: QuantityLike) -> Target:
        return resolve(quantity, self.model, self.groups)

    @float64
    def values(self, quantity: QuantityLike) -> Array:
        """Return a quantity at each draw, with the axes replicate, draw, argument, group."""
        return self._shaped(values_at(self.layout, self.target(quantity), self._law.draws.free))

    def _reported(self, figure: Figure) -> Array:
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

        That is where the mean that the loss needs may not exist, or Lindley's is out of range.
        """
        marks = self._law.estimate(self.layout, self.target(quantity), as_loss(loss)).unreliable
        return self._shaped(marks & ~self._failed.reshape(-1, *[1] * (marks.ndim - 1)))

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
        shortest = choice("interval method", method, INTERVALS) == "hpd" and side == "both"
        target, tail = self.target(quantity), tail_area(level, side)
        lower, upper = self._shaped(self._law.limits(self.layout, target, tail, shortest))
        return sided(lower, upper, side, target.domain)

    @float64
    def _summary(
        self, quantities: Sequence[QuantityLike], **options: Any
    ) -> tuple[list[str], dict[str, Array], list[str]]:
        """Return row names, columns with the axes replicate and row, and any reservations."""
        names, blocks, notes, count = [], [], [], self.replicates or 1
        for quantity in (*self.layout.shapes, *quantities):
            target = self.target(quantity)
            mean, sd = (
                self._law.estimate(self.layout, target, None),
                self._law.sd(self.layout, target),
            )
            own = labels(quantity, mean.value.shape[1:], self.groups)
            block = {"estimate": mean.value, "sd": sd.value}
            if self.method != "lindley":
                block |= self.interval(target, **options)._asdict()
            names += own
            blocks.append({key: np.reshape(x, (count, -1)) for key, x in block.items()})
            if doubt := next((x for x in (mean, sd) if x.unreliable.any()), None):
                culprits = np.array(own)[doubt.unreliable.reshape(count, -1).any(0)]
                notes.append(f"{', '.join(culprits)}: {doubt.reason}")
        return names, {key: np.hstack([block[key] for block in blocks]) for key in blocks[0]}, notes

    def to_frame(self, *quantities: QuantityLike, **options: Any) -> "pd.DataFrame":
        """Return the mean, sd and limits of each parameter and of any `quantities`.

        A batch has a row for each replicate and name, with its marks. `options` go to `interval`.
        Lindley's limits are NaN.
        """
        import pandas as pd

        names, columns, notes = self._summary(quantities, **options)
        flat = {"estimate": np.nan, "sd": np.nan, "lower": np.nan, "upper": np.nan}
        flat |= {key: x.ravel() for key, x in columns.items()}
        if not self.replicates:
            for note in [] if self.failed else notes:
                warn(note)
            return pd.DataFrame(flat, pd.Index(names, name="name"))
        index = pd.MultiIndex.from_product(
            [range(self.replicates), names], names=["replicate", "name"]
        )
        marks = {key: getattr(self, key).repeat(len(names)) for key in ("flagged", "failed")}
        return pd.DataFrame(flat | marks, index)

    def table(
        self,
        *quantities: QuantityLike,
        level: float = 0.95,
        method: str = "equal-tailed",
        side: str = "both",
    ) -> Table:
        """Return what `print` shows, with further `quantities`."""
        if self.replicates:
            return self._batch_table(quantities)
        units, failures = (
            counted(self.sample.units, "unit"),
            counted(self.sample.failures, "failure"),
        )
        title = f"{self.model}: posterior from {units}, {failures}"
        if self.failed:
            return Table(title, (), (), [self.message])
        names, columns, notes = self._summary(quantities, level=level, method=method, side=side)
        header = ["", "mean", "sd", *(f"{end} {100 * level:g}%" for end in ("lower", "upper"))]
        rows = list(zip(names, *(x[0] for x in columns.values()), strict=True))
        kind = "no" if self.method == "lindley" else method
        notes = [f"Method: {self._headline()}; {kind} intervals", self.message, *notes]
        return Table(title, header[: len(columns) + 1], rows, list(filter(None, notes)))

    def _headline(self) -> str:
        parts = [self.method, *([counted(self.chains, "chain")] if self.chains else [])]
        for key, (label, worst) in _HEADLINES.items():
            if key in self._diagnostics:
                value = worst(self._diagnostics[key])
                parts.append(f"{label} {number(round(value) if key == 'ess' else value, 3)}")
        return ", ".join(parts)

    def _batch_table(self, quantities: Sequence[QuantityLike]) -> Table:
        names, columns, _ = self._summary(quantities)
        found, rows = ~self.failed, []
        for j, name in enumerate(names if found.any() else []):
            means, sds = columns["estimate"][found, j], columns["sd"][found, j]
            spread = np.quantile(means, [0.5, 0.05, 0.95], method="nearest")
            rows.append([name, *spread, np.median(sds)])
        title = f"{self.model}: {counted(len(found), 'posterior')} by {self.method}"
        return Table(title, ["", "median mean", "5%", "95%", "median sd"], rows, [self.message])

    def to_arviz(self) -> Any:
        """Return a single result's draws for ArviZ. Weighted draws are first resampled."""
        if self.replicates:
            raise DataError("ArviZ takes one posterior at a time: use post[i].to_arviz()")
        return export.to_arviz(self.layout, self.groups, take(self._law.draws, 0), self.chains)
