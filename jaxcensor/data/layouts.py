"""The layouts of a table of lifetimes: which column is which, in both directions."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.data.columns import RowError, counts, refuse
from jaxcensor.errors import DataError, unknown
from jaxcensor.numerics.precision import Array

if TYPE_CHECKING:
    import pandas as pd

ROLES = (
    "time", "status", "count", "failed", "removed", "lower", "upper",
    "w", "z", "s", "r", "group", "entry", "replicate",
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Layout:
    """A table's columns as the arguments of one of `Sample`'s constructors."""

    kind: str  # "rows", "intervals" or "joint"
    arguments: dict[str, Any]
    headers: dict[str, str]  # the table's own name for each role that it has
    places: Array  # each row's number, as its author would count
    place: str  # what they count: "row" or "line"
    replicate: Array | None = None

    @property
    def lists_removals(self) -> bool:
        return "removed" in self.headers

    def locate(self, error: RowError) -> DataError:
        """Return `error` in the table's own terms."""
        column = self.headers.get(error.column, error.column)
        return DataError(f"{column} in {self.place} {self.places[error.index]} {error.problem}")

    def split(self) -> Iterator["Layout"]:
        """Yield the layout of each replicate."""
        _, index, sizes = np.unique(self.replicate, return_inverse=True, return_counts=True)
        for rows in np.split(np.argsort(index, kind="stable"), np.cumsum(sizes)[:-1]):
            arguments = jax.tree.map(lambda x, rows=rows: x[rows], self.arguments)
            yield Layout(self.kind, arguments, self.headers, self.places[rows], self.place)


def interpret(frame: "pd.DataFrame", **named: str) -> Layout:
    """Return the layout of a frame. A keyword such as `time="hours"` names a column."""
    import pandas as pd

    frame = pd.DataFrame(frame)
    for role, column in named.items():
        if role not in ROLES:
            raise unknown("option", role, ROLES)
        if column not in frame:
            raise unknown("column", column, map(str, frame))
    headers = {role: role for role in ROLES if role in frame and role not in named.values()} | named
    layout = Layout("rows", {}, headers, np.arange(1, len(frame) + 1), "row")

    def numbers(role: str, default: float = np.nan) -> Array:
        if role not in headers:
            return np.full(len(frame), default)
        return pd.to_numeric(frame[headers[role]], errors="coerce").to_numpy(float)

    extra = {
        "group": frame[headers["group"]].to_numpy() if "group" in headers else None,
        "entry": numbers("entry") if "entry" in headers else None,
        "covariates": {c: frame[c].to_numpy(float) for c in frame if c not in headers.values()},
    }
    try:
        if "w" in headers:
            kind, arguments = "joint", {k: numbers(k) for k in "wzs"} | {"removals": numbers("r")}
        elif "lower" in headers:
            lower = np.where(np.isnan(numbers("lower")), -np.inf, numbers("lower"))
            upper = np.where(np.isnan(numbers("upper")), np.inf, numbers("upper"))
            kind = "intervals"
            arguments = {"lower": lower, "upper": upper, "count": numbers("count", 1)} | extra
        else:
            status, count = numbers("status", 1), counts("count", numbers("count", 1))
            refuse((status != 0) & (status != 1), "status", status, "must be 1 or 0")
            failed = numbers("failed", 1) * status * count
            removed = numbers("removed", 0) + (1 - status) * count
            kind = "rows"
            arguments = {"time": numbers("time"), "failed": failed, "removed": removed} | extra
    except RowError as error:
        raise layout.locate(error) from None
    replicate = numbers("replicate") if "replicate" in headers else None
    return dataclasses.replace(layout, kind=kind, arguments=arguments, replicate=replicate)


def to_frame(columns: Any, groups: Sequence[str]) -> "pd.DataFrame":
    """Return a sample's columns as a frame. A batch is sorted by time, without its padding."""
    import pandas as pd

    table: dict[str, Array] = {}
    if columns.time.ndim == 2:
        order = np.lexsort((columns.failed == 0, columns.time))
        occupied = np.take_along_axis(columns.failed + columns.removed, order, 1) > 0
        table["replicate"] = np.nonzero(occupied)[0]
        columns = jax.tree.map(lambda x: x[table["replicate"], order[occupied]], columns)
    failed, removed = columns.failed.astype(np.int64), columns.removed.astype(np.int64)
    if columns.upper is None:
        table |= {"time": columns.time, "failed": failed, "removed": removed}
    else:
        table |= {"lower": columns.time, "upper": columns.upper, "count": failed + removed}
    table["group"] = np.array(groups, object)[columns.group]
    table |= {} if columns.entry is None else {"entry": columns.entry}
    if clash := table.keys() & columns.covariates.keys():
        raise DataError(f"the covariate {min(clash)!r} has the name of a column; rename it")
    frame = pd.DataFrame(table | columns.covariates)
    if columns.upper is not None and (mixed := (failed > 0) & (removed > 0)).any():
        frame.loc[mixed, "count"] = failed[mixed]
        survivors = frame[mixed].assign(upper=np.inf, count=removed[mixed])
        frame = pd.concat([frame, survivors]).sort_index(kind="stable").reset_index(drop=True)
    return frame
