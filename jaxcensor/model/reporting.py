"""What fits, bootstraps and posteriors share in reporting: named rows, and frames of them."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Tabular
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import Quantity, quantity
from jaxcensor.model.target import QuantityLike, Target, resolve
from jaxcensor.numerics.precision import Array

if TYPE_CHECKING:
    import pandas as pd

Entry = tuple[Any, ...]


def labels(wanted: QuantityLike, shape: tuple[int, ...], groups: Sequence[str]) -> list[str]:
    """Return a name for each entry of one replicate's value of a quantity, in flat order."""
    if isinstance(wanted, Quantity) and wanted.argument is not None:
        heads = [wanted.label(x) for x in np.ravel(wanted.argument)]
        shape = shape[np.ndim(wanted.argument) :]
    else:
        heads = [str(quantity(wanted) if callable(wanted) else wanted)]
    tails = groups if shape == (len(groups),) else [str(i) for i in range(int(np.prod(shape)))]
    return [f"{head}[{tail}]" for head in heads for tail in tails] if shape else heads


def entries(
    wanted: QuantityLike, groups: Sequence[str], figures: Sequence[Array], batched: bool = False
) -> list[Entry]:
    """Return a row for each entry of a quantity: its name, then its part of each figure."""
    batch, shape = np.shape(figures[0])[:batched], np.shape(figures[0])[batched:]
    columns = (np.reshape(figure, (*batch, -1)).T for figure in figures)
    return list(zip(labels(wanted, shape, groups), *columns, strict=True))


def limit_headers(level: float) -> list[str]:
    return [f"{end} {100 * level:g}%" for end in ("lower", "upper")]


def as_frame(
    rows: Sequence[Entry], spread: str, marks: Mapping[str, Array] | None = None
) -> "pd.DataFrame":
    """Return estimates, their `spread` and limits. A batch has `marks`, one a replicate."""
    import pandas as pd

    header, (names, *figures) = ("estimate", spread, "lower", "upper"), zip(*rows, strict=True)
    columns = {key: np.transpose(x).ravel() for key, x in zip(header, figures, strict=True)}
    if marks is None:
        return pd.DataFrame(columns, pd.Index(names, name="name"))
    replicates = range(len(figures[0][0]))
    index = pd.MultiIndex.from_product([replicates, names], names=["replicate", "name"])
    return pd.DataFrame(columns | {k: x.repeat(len(names)) for k, x in marks.items()}, index)


def spread_rows(rows: Sequence[Entry], found: Array) -> list[Entry]:
    """Return the median, 5% and 95% points of a batch's estimates, and their median error."""
    return [
        (
            name,
            *np.quantile(estimates[found], [0.5, 0.05, 0.95], method="nearest"),
            np.median(errors[found]),
        )
        for name, estimates, errors, *_ in (rows if found.any() else [])
    ]


class Estimated(Tabular):
    """A model, estimated from a sample or from each sample in a batch."""

    model: Model
    sample: Sample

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
        """The estimated parameters, in the order of every vector and matrix."""
        return self.layout.names(self.groups)

    def target(self, quantity: QuantityLike) -> Target:
        return resolve(quantity, self.model, self.groups)
