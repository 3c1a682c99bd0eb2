"""What a table comes to: the arguments of one of `Sample`'s constructors."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcensor.data.columns import RowError
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.grids import MOST_CELLS
from jaxcensor.reading.options import CODING_OPTIONS, ROLES, spelled
from jaxcensor.reading.roles.assignment import assign
from jaxcensor.reading.sample import attributes, intervals, rows, start_stop, warranty
from jaxcensor.reading.table import Lives, Table


@dataclasses.dataclass(frozen=True)
class Arguments:
    """The arguments of a constructor, and where in the table each row came from."""

    kind: str  # "rows", "intervals" or "joint"
    values: dict[str, Any]
    headers: dict[str, str]  # the table's own name for each role that it has
    places: Array  # each row's number, as its author would count
    place: str  # what they count: "row" or "line"
    replicate: Array | None = None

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
        for own in np.split(np.argsort(index, kind="stable"), np.cumsum(sizes)[:-1]):
            values, places = take((self.values, self.places), own)
            yield Arguments(self.kind, values, self.headers, places, self.place)


def _joint(table: Table) -> Lives:
    values = {role: table.numbers(table.used[role]) for role in "wzs"}
    return Lives("joint", values | {"removals": table.counts("r")}, values["w"])


_LAYOUTS = {
    "rows": rows.at_one_time,
    "spans": rows.between_dates,
    "intervals": intervals.between_ends,
    "warranty": warranty.chart,
    "joint": _joint,
}


def arguments_of(table: Table) -> tuple[Arguments, Lives]:
    """Return the arguments in a table, and the lives in its rows."""
    assign(table)
    at = len(table.notes)
    lives = _LAYOUTS[table.layout](table)
    for option in table.options.keys() & set(CODING_OPTIONS) if not table.has_coding else ():
        raise DataError(f"{option} needs a status column; name it with {spelled('status', 'NAME')}")
    of_rows = attributes.of_rows(table, lives)
    if table.was_given("unit") and not table.unit:
        raise DataError("unit is for dates and durations; plain numbers keep their own unit")
    names: dict[str, str] = {role: table.used[role].header for role in ROLES if table.has(role)}
    table.notes.insert(at, f"Columns: {', '.join(f'{r} = {x!r}' for r, x in names.items())}.")
    if table.has("subject"):
        start_stop.join(table, lives, of_rows)
    column = table.columns[0]
    found = of_rows, column.places, attributes.replicate(table)
    of_rows, places, replicate = found if lives.source is None else take(found, lives.source)
    values = lives.values | (of_rows if lives.kind != "joint" else {})
    return Arguments(lives.kind, values, names, places, column.place, replicate), lives
