"""Checking derivatives that were worked out by hand."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcensor.data.columns import letters
from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, Tabular
from jaxcensor.errors import DataError, probability
from jaxcensor.mle.information.expected import expected_information
from jaxcensor.mle.information.observed import natural_expansion
from jaxcensor.model.likelihood import over_replicates
from jaxcensor.model.model import ModelLike, as_model
from jaxcensor.numerics.precision import Array, as_floats, float64
from jaxcensor.plans import Plan

if TYPE_CHECKING:
    import pandas as pd


class Comparison(NamedTuple):
    entry: str
    yours: float
    autodiff: float
    agrees: bool


@dataclasses.dataclass(frozen=True, repr=False)
class DerivativeCheck(Tabular):
    """A hand-derived score or information beside autodiff, entry by entry."""

    title: str
    entries: list[Comparison]
    notes: list[str]

    @property
    def disagreements(self) -> list[str]:
        """The names of the entries that differ."""
        return [entry.entry for entry in self.entries if not entry.agrees]

    @property
    def agrees(self) -> bool:
        """Whether every entry agrees."""
        return not self.disagreements

    def to_frame(self) -> "pd.DataFrame":
        """Return the entries as a frame."""
        import pandas as pd

        return pd.DataFrame(self.entries)

    def table(self) -> Table:
        rows = [(*entry[:3], "ok" if entry.agrees else "DIFFERS") for entry in self.entries]
        summary = f"{len(self.disagreements)} of {len(rows)} entries differ"
        return Table(self.title, ("", "yours", "autodiff", ""), rows, [summary, *self.notes])


@float64
def check_derivatives(
    model: ModelLike,
    params: Mapping[str, Any],
    data: Sample | Plan,
    *,
    score: Any = None,
    information: Any = None,
    tolerance: float = 1e-5,
) -> DerivativeCheck:
    """Return which entries of a hand-derived score or information disagree with autodiff.

    Args:
        model: A model, a family or a family's name.
        params: Where to compare. Choose no special values: at the estimate every score is 0.
        data: A sample, for the score and the observed information; a plan, for the expected.
        score: The gradient of the log-likelihood, in the order of `fit.names`: an array, or a
            function of `(params)` or `(params, data)` that need not be traceable.
        information: The information matrix, given likewise.
        tolerance: The difference allowed, relative to the entry's natural size.

    Examples:
        >>> def score(params, sample):  # forgets to square the mean
        ...     return [(sample.time.sum() - sample.failures * params["mean"]) / params["mean"]]
        >>> jc.check_derivatives("exponential", {"mean": 2}, jc.Sample([1, 5]), score=score).agrees
        False
    """
    model, tolerance, notes = as_model(model), probability("tolerance", tolerance), []
    if score is None and information is None:
        raise DataError("give a score, an information, or both")
    if isinstance(data, Plan):
        if score is not None:
            raise DataError("a score belongs to a sample, not to a plan")
        groups, title = letters(len(data.sizes)), f"Expected information under {data!r}"
        gradient, matrix = None, expected_information(model, params, data)
    else:
        model = as_model(model, data)
        rows, groups, title = model.rows(data), data.groups, "Derivatives of the log-likelihood"
        layout = model.layout(len(groups))
        _, gradient, matrix = over_replicates(
            natural_expansion, layout, layout.flatten(params), rows
        )
    if matrix.ndim > 2:
        raise DataError("check one sample at one value of the parameters, not a batch")
    names, size = model.layout(len(groups)).names(groups), np.sqrt(np.abs(np.diag(matrix)))

    def compared(what: str, given: Any, right: Any, natural_size: Array) -> list[Comparison]:
        yours = _evaluated(what, given, params, data)
        if yours.size != right.size:
            raise DataError(f"the {what} must have shape {right.shape}, for {', '.join(names)}")
        yours = yours.reshape(right.shape)
        close = np.abs(yours - right) <= tolerance * np.maximum(np.abs(right), natural_size)
        if not close.any() and np.allclose(-yours, right):
            notes.append(f"The whole {what} has the opposite sign")
        return [
            Comparison(
                f"{what}({', '.join(names[i] for i in at)})",
                float(yours[at]),
                float(right[at]),
                bool(close[at]),
            )
            for at in np.ndindex(right.shape)
            if at[0] <= at[-1] or not np.isclose(yours[at], yours[at[::-1]])
        ]

    entries = [] if score is None else compared("score", score, gradient, size)
    if information is not None:
        entries += compared("information", information, matrix, np.outer(size, size))
    return DerivativeCheck(title, entries, notes)


def _evaluated(what: str, given: Any, params: Mapping[str, Any], data: Any) -> Array:
    if callable(given):
        arrays = {name: np.asarray(value, float)[()] for name, value in params.items()}
        takes_data = len(inspect.signature(given).parameters) > 1
        given = given(arrays, data) if takes_data else given(arrays)
    return as_floats(f"the {what}", given)
