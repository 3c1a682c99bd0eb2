"""What a table comes to: the arguments of one of `Sample`'s constructors."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxcensor.data.columns import RowError
from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.grids import MOST_CELLS


@dataclasses.dataclass(frozen=True)
class Arguments:
    """The arguments of a constructor, and where in the table each row came from."""

    kind: str  # "rows", "intervals" or "joint"
    values: dict[str, Any]
    headers: dict[str, str]  # the table's own name for each role that it has
    places: Array  # each row's number, as its author would count
    place: str  # what they count: "row" or "line"
    replicate: Array | None = None

    @property
    def lists_removals(self) -> bool:
        return self.kind == "rows" and "removed" in self.headers

    def locate(self, error: RowError) -> DataError:
        """Return `error` in the table's own terms."""
        column = self.headers.get(error.column, error.column)
        return DataError(f"{column} in {self.place} {self.places[error.index]} {error.problem}")

    def split(self) -> Iterator["Arguments"]:
        """Yield the arguments of each replicate."""
        assert self.replicate is not None
        _, index, sizes = np.unique(self.replicate, return_inverse=True, return_counts=True)
        if len(sizes) * sizes.max() > max(MOST_CELLS, 10 * len(index)):
            raise DataError("the replicates differ too much in length to make one batch")
        for rows in np.split(np.argsort(index, kind="stable"), np.cumsum(sizes)[:-1]):
            arguments = jax.tree.map(lambda x, rows=rows: x[rows], self.values)
            yield Arguments(self.kind, arguments, self.headers, self.places[rows], self.place)
