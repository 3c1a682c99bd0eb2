"""A warranty chart: a row for each shipment, and a column for each period's returns."""

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import Column, parse, tidy
from jaxcensor.reading.options import quoted
from jaxcensor.reading.roles import headers
from jaxcensor.reading.sample.table import Table


def intervals(table: Table) -> tuple[dict[str, Array], Array]:
    """Return the arguments of `Sample.intervals`, and the shipment that each row is from."""
    column, shipped = table.used["shipped"], table.counts("shipped")
    labels, periods = _parts(table)
    cells = np.column_stack([table.numbers(period) for period in periods])
    returns = np.column_stack(
        [table.counts_in(p, np.where(p.blank, 0, cells[:, j])) for j, p in enumerate(periods)]
    )
    column.refuse(returns.sum(1) > shipped, "but more units than that were returned")
    first, stop, ages = _exposure(table, labels, periods, cells)
    rows, period = np.nonzero(returns)
    age = period - first[rows]
    (alive,) = np.nonzero((shipped > returns.sum(1)) & (stop > first))
    return {
        "lower": np.concatenate([ages[age], ages[(stop - first)[alive]]]),
        "upper": np.concatenate([ages[age + 1], np.full(len(alive), np.inf)]),
        "count": np.concatenate([returns[rows, period], (shipped - returns.sum(1))[alive]]),
    }, np.concatenate([rows, alive])


def _parts(table: Table) -> tuple[list[Column], list[Column]]:
    """Return the columns before the shipments and those of returns, which are no longer unused."""
    leftover, at = table.roles.leftover, table.used["shipped"].position
    labels = [column for column in leftover if column.position < at]
    later = [c for c in leftover if c.position > at and (c.is_numeric or not c.examples)]
    later = [column for column in later if not headers.is_stress(column.header)]
    periods = [column for column in later if not headers.is_total(column.header)]
    if not periods:
        raise DataError("a warranty chart needs columns of returns, to the right of the shipments")
    leftover[:] = [column for column in leftover if column not in (*later, *labels[:1])]
    table.account.note(f"Returns: {quoted(period.header for period in periods)}.")
    return labels, periods


def _exposure(
    table: Table, labels: list[Column], periods: list[Column], cells: Array
) -> tuple[Array, Array, Array]:
    """Return each shipment's first column, the one after its last, and the ages between them."""
    filled, width = ~np.isnan(cells), len(periods)
    stop = np.where(filled.any(1), width - filled[:, ::-1].argmax(1), 0)
    first, is_labelled = _first_periods(labels, periods, cells)
    early = (np.arange(width) < first[:, None]) & (cells > 0)
    named = np.array([0, *(parse(period.header, ".") for period in periods)])
    names_ages = bool((np.diff(named) > 0).all()) and named[1] <= 2 * np.diff(named)[-1]
    is_triangle = (stop < width).any() and (np.diff(stop) <= 0).all()
    if filled[stop > 0, 0].all() and (is_triangle or (names_ages and early.any())):
        table.account.note("Each column of returns is an age, and a row ends at its last entry.")
        return np.zeros_like(stop), stop, named if names_ages else np.arange(width + 1.0)
    shipped = table.used["shipped"]
    shipped.refuse(early.any(1), "but that row has returns from before it was shipped")
    shipped.refuse(first < 0, "but the chart lacks that shipment's first period of returns")
    if not is_labelled:
        starts = np.take_along_axis(filled, np.minimum(first, width - 1)[:, None], 1)[:, 0]
        shipped.refuse(
            ~starts & (first < width),
            "but its returns do not begin one column after those of the row above. Give every "
            "period a row, and write 0 where nothing was returned",
        )
    table.account.note("Ages are in periods. A shipment's first column of returns is age 0 to 1.")
    return first, np.full(len(first), width), np.arange(width + 1.0)


def _first_periods(labels: list[Column], periods: list[Column], cells: Array) -> tuple[Array, bool]:
    """Return each shipment's first column in a calendar, and whether its label shows it."""
    position = {tidy(period.header): j for j, period in enumerate(periods)}
    for column in labels:
        own = np.array([position.get(tidy(cell), -1) for cell in column.cells])
        # Only the first shipment can be older than the first column.
        if own.max() >= 0 and (own[1:] >= 0).all() and (np.diff(own) >= 0).all():
            returned_at_once = (cells[np.arange(len(own)), own][own >= 0] > 0).any()
            return own + (not returned_at_once), True
    return np.arange(len(cells)), False
