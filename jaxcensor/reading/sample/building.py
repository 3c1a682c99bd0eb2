"""From a table's columns to the arguments of one of `Sample`'s constructors, and to a sample."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from jaxcensor.data.columns import RowError
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import take
from jaxcensor.plans.base import Plan
from jaxcensor.reading.cells.grids import MOST_CELLS
from jaxcensor.reading.options import CODING_OPTIONS, ROLES, spelled
from jaxcensor.reading.roles import assignment, subjects
from jaxcensor.reading.sample import attributes, intervals, rows, warranty
from jaxcensor.reading.table import Lives, Table

T = TypeVar("T")


class Maker(Protocol[T]):
    """What the reader asks of `Sample`, which imports it for `from_frame`."""

    def from_table(self, kind: str, values: dict[str, Any], plan: Plan | None) -> T: ...

    def stack(self, samples: Sequence[T]) -> T: ...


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


def lives_in(table: Table) -> Lives:
    """Return the lives in a table's rows, with all the arguments that make a sample of them."""
    assignment.assign(table)
    at = len(table.notes)
    lives = _LAYOUTS[table.layout](table)
    for option in filter(table.was_given, () if table.has_coding else CODING_OPTIONS):
        raise DataError(f"{option} needs a status column; name it with {spelled(status='NAME')}")
    of_rows: dict[str, Any] = {
        "entry": attributes.entry(table, lives),
        "group": attributes.group(table),
    }
    of_rows |= {"covariates": attributes.covariates(table), "cause": attributes.cause(table, lives)}
    if table.was_given("unit") and not table.unit:
        raise DataError("unit is for dates and durations; plain numbers keep their own unit")
    roles = (f"{role} = {table.used[role].header!r}" for role in filter(table.has, ROLES))
    table.notes.insert(at, f"Columns: {', '.join(roles)}.")
    if table.has("subject"):
        subjects.join(table, lives, of_rows)
    lives.values |= take(of_rows, lives.source) if lives.kind != "joint" else {}
    return lives


def build(maker: Maker[T], table: Table, lives: Lives, plan: Plan | None) -> T:
    """Return the sample of a table's lives, or their batch. Errors are in the table's terms."""
    place, places = table.columns[0].place, table.columns[0].places[lives.source]
    kind = "removals" if lives.kind == "rows" and table.has("removed") else lives.kind

    def one(own: np.ndarray | slice) -> T:
        try:
            return maker.from_table(kind, take(lives.values, own), plan)
        except RowError as error:
            name = table.used[error.column].header if table.has(error.column) else error.column
            where = f"{name} in {place} {places[own][error.index]}"
            raise DataError(f"{where} {error.problem}") from None

    if (replicate := attributes.replicate(table)) is None:
        return one(slice(None))
    _, index, sizes = np.unique(replicate[lives.source], return_inverse=True, return_counts=True)
    if len(sizes) * sizes.max(initial=0) > max(MOST_CELLS, 10 * len(index)):
        raise DataError("the replicates differ too much in length to make one batch")
    parts = np.split(np.argsort(index, kind="stable"), np.cumsum(sizes)[:-1])
    return maker.stack(list(map(one, parts)))
