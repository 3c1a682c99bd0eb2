"""The result of a fit by another estimator than maximum likelihood."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, counted
from jaxcensor.errors import DataError
from jaxcensor.methods import FIT_INTERVALS, WITHOUT_INTERVALS
from jaxcensor.mle.estimators.solving import check, solve_by
from jaxcensor.mle.intervals.delta import where_found
from jaxcensor.mle.result import Fit
from jaxcensor.model.baseline import tabulated
from jaxcensor.model.intervals import Interval
from jaxcensor.model.likelihood import over_replicates, total
from jaxcensor.model.model import Model
from jaxcensor.model.reporting import Entry, entries
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import QuantityLike, Target
from jaxcensor.numerics.precision import Array, float64

_BOOTSTRAP = "jc.bootstrap(fit).interval(...)"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class EstimatorFit(Fit):
    """A `Fit` whose solution is the peak of its estimator's criterion, not of the likelihood."""

    @classmethod
    def of(
        cls,
        model: Model,
        method: str,
        sample: Sample,
        rows: Rows,
        start: Array,
        starts: int | None = None,
    ) -> Fit:
        check(method, rows)
        solution = solve_by(method, model.layout(len(sample.groups)), rows, start, starts)
        return cls(model, method, sample, solution)

    @property
    @float64
    def loglik(self) -> Array:
        free, rows = self._solution.free, self.model.rows(self.sample, check=False)
        return where_found(free, over_replicates(total, self.layout, free, rows))

    @property
    def message(self) -> str:
        criterion = "product of spacings" if self.method == "spacings" else "closeness of fit"
        message = super().message.replace("maximum likelihood", self.method)
        if self.method != "spacings":  # a sum of squares has a bound
            message = message.replace("grows without bound", "keeps rising")
        return message.replace("the likelihood", f"the {criterion}")

    def __getitem__(self, index: Any) -> Fit:
        part = super().__getitem__(index)
        return EstimatorFit(part.model, part.method, part.sample, part.solution)

    def _delta(self, target: Target, information: str = "observed") -> Any:
        if information == "expected" and self.method in WITHOUT_INTERVALS:
            raise DataError(f"information does not describe a {self.method} fit; use jc.bootstrap")
        return super()._delta(target, information)

    def interval(
        self, quantity: QuantityLike, method: str = "transformed", *args: Any, **options: Any
    ) -> Interval:
        if self.method in WITHOUT_INTERVALS:
            raise DataError(f"a {self.method} fit has no standard errors; use {_BOOTSTRAP}")
        if method in ("profile", "exact", "calibrated"):
            raise DataError(
                f"a {method} interval belongs to maximum likelihood; for spacings use "
                f'"transformed", "wald" or {_BOOTSTRAP}'
            )
        return super().interval(quantity, method, *args, **options)

    def _rows(self, quantities: Sequence[QuantityLike], **options: Any) -> list[Entry]:
        chosen = options.get("method", FIT_INTERVALS[0]) != FIT_INTERVALS[0]
        if chosen or self.method not in WITHOUT_INTERVALS:
            return super()._rows(quantities, **options)
        rows, (shown, _) = [], tabulated(self.model, self.layout, self._solution.free)
        for wanted in (*shown, *quantities):
            figures = (value := self.estimate(wanted)), *[np.nan * value] * 3
            rows += entries(wanted, self.groups, figures, bool(self.replicates))
        return rows

    def table(self, *quantities: QuantityLike, **options: Any) -> Table:
        table = super().table(*quantities, **options)
        if self.method not in WITHOUT_INTERVALS or not table.rows:
            return table
        width, notes = 4, table.notes
        if not self.replicates:
            steps = f"Converged in {counted(self.iterations, 'step')} of {self.method}"
            width, notes = 2, [notes[0], f"{steps}; intervals come from the bootstrap", *notes[2:]]
        return Table(table.title, table.header[:width], [row[:width] for row in table.rows], notes)


def require_likelihood(result: object, purpose: str) -> None:
    """Refuse another estimator's fit for a purpose that starts from the likelihood's maximum."""
    if isinstance(result, EstimatorFit):
        raise DataError(f"{purpose} needs a maximum likelihood fit, not one by {result.method}")
