"""Finding the table among a file's rows: its header, its columns, and what surrounds them."""

import dataclasses
import functools
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxcensor.data.columns import label
from jaxcensor.display.tables import counted
from jaxcensor.errors import DataError
from jaxcensor.reading.cells.column import DURATION, Cell, Column, Covered, is_date, is_number, tidy
from jaxcensor.reading.headers import TIME_UNITS, Header
from jaxcensor.reading.options import IN_A_ROW, ROLES, as_list, quoted, spelled

Cells = Sequence[Cell]

MOST_CELLS = 20_000_000
MOST_COLUMNS = 1_000
HEAD = 100  # the header is among this many rows

_UNIT = re.compile(
    r"[(\[]\D.*[)\]]|°.*|deg.*|[kmg]?(?:pa|v|n|hz|g|w)|[ckfa%]|[cmμ]?m|psi|bar|rpm|pcs|units?|"
    + "|".join(sorted(TIME_UNITS))
)
_TIMES = {"time", "lower", "w", "end", "shipped"}
_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|std\.? ?dev)\W*")
_header = functools.lru_cache(4096, typed=True)(Header)  # cells are tried as headers many times


@dataclasses.dataclass
class Grid:
    """The rows of a file that are not blank, with their numbers."""

    rows: list[Cells]
    places: list[int]
    place: str = "line"
    delimiter: str | None = None


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise DataError(
            f"the table has more than {MOST_CELLS:,} cells; merge equal rows with a count column, "
            "or pass arrays to jc.Sample"
        )


def is_data(row: Cells) -> bool:
    return any(map(is_number, row[:MOST_COLUMNS]))


def has_dates(row: Cells) -> bool:
    return any(is_date(text) or DURATION.fullmatch(tidy(text)) for text in filled(row))


def filled(row: Cells) -> list[str]:
    return [text for cell in row[:MOST_COLUMNS] if (text := label(cell).strip())]


def _heads_chart(row: Cells, options: Mapping[str, Any]) -> bool:
    """Return whether a row is the header of a warranty chart, whose periods may be numbers."""
    if options.get("shipped", IN_A_ROW) != IN_A_ROW:
        return "shipped" in roles_in(row, options)
    last = [int(text) for text in map(tidy, filled(row)[-2:]) if re.fullmatch(r"[0-9]{1,9}", text)]
    counts_up = len(filled(row)) > 3 and np.diff(last).tolist() == [1]
    return counts_up and any(_header(x).names_shipments for x in filled(row)[:2])


def roles_in(row: Cells, options: Mapping[str, Any]) -> set[str]:
    """Return the roles that a row would name, if it were the header."""
    named = {tidy(str(options[role])): role for role in ROLES if role in options}
    headers = map(_header, filled(row))
    roles = (named.get(tidy(x), "time" if x.may_be_time else x.role) for x in headers)
    return {role for role in roles if role}


def find_header(rows: Sequence[Cells], options: Mapping[str, Any]) -> int | None:
    """Return the index of the header, or None if the rows begin with data."""
    data = [is_data(row) and not _heads_chart(row, options) for row in rows[:HEAD]]
    start = data.index(True) if any(data) else len(data)
    # Export details above the table can hold numbers too, so a later row may be the header.
    roles = {i: roles_in(rows[i], options) for i, is_row in enumerate(data) if not is_row}
    later = [i for i in roles if i > start and roles[i] & _TIMES]

    def merit(i: int) -> tuple[bool, int, int]:
        cells = list(map(_header, filled(rows[i])))
        is_named = roles[i] & _TIMES or any(x.names_shipments for x in cells)
        # Only a warranty chart has dates in its header.
        return bool(is_named) or not has_dates(rows[i]), len(roles[i]), len(cells)

    return max([*reversed(range(start)), *later], key=merit, default=None)


def columns_of(grid: Grid, options: Mapping[str, Any], notes: list[str]) -> list[Column]:
    """Return the columns of the table in a grid."""
    if not grid.rows:
        raise DataError("the file is empty: it needs a column of times")
    headers, start = _headers(grid, options, notes)
    rows, places = grid.rows[start:], np.array(grid.places[start:])
    if not rows:
        raise DataError(f"the file has a header ({quoted(filled(headers))}) but no rows of data")
    widths = np.fromiter(map(len, rows), int)
    if grid.place == "line" and headers:
        _check_widths(grid, start + np.flatnonzero(widths != len(headers)), len(headers))
    _check_summary(grid, start)
    width = max(len(headers), widths.max())
    if width > MOST_COLUMNS:
        raise DataError(f"the table has more than {MOST_COLUMNS:,} columns; give each unit a row")
    check_cells(width * len(rows))
    for i in np.flatnonzero(widths < width):
        rows[i] = (*rows[i], *[""] * (width - widths[i]))

    columns = []
    for j, header in enumerate([*headers, *[""] * (width - len(headers))]):
        cells = list(map(operator.itemgetter(j), rows))
        if header or any(label(cell).strip() for cell in cells):
            is_filled = grid.place == "row" and options.get("merged") != "first"
            merged = [i for i, x in enumerate(cells) if isinstance(x, Covered)] if is_filled else []
            for k in merged:
                cells[k] = cells[k].value
            name = Header(header or f"column {j + 1}")
            columns.append(Column(name, cells, places, grid.place, bool(header), merged))
    if not headers and len(columns) > 1 and not options.keys() & _TIMES:
        problem = f"the file has {len(columns)} columns and no header"
        raise DataError(f"{problem}. Name them, as in {spelled(names='time,status')}")
    return columns


def transposed(columns: Sequence[Column], first_row: str) -> list[Column]:
    """Return the headers and then each row as a column, named by its label if rows have those."""
    if columns[1:] and not is_number(tidy(columns[0].cells[0])):
        names, columns = columns[0].texts().tolist(), columns[1:]
    else:
        names = [f"{columns[0].place} {number}" for number in columns[0].places]
    places = np.array([column.position for column in columns])
    rows = [[column.header for column in columns], *zip(*(c.cells for c in columns), strict=True)]
    named = enumerate(zip(["the header", first_row, *names[1:]], rows, strict=True))
    return [Column(Header(name), row, places, "column", position=j) for j, (name, row) in named]


def line_numbers(option: str, value: Any) -> list[int]:
    texts = as_list(value)
    if not all(re.fullmatch("[0-9]{1,9}", text) for text in texts):
        raise DataError(f"{option} takes line numbers, counted from 1, not {value!r}")
    return [int(text) for text in texts]


def _headers(grid: Grid, options: Mapping[str, Any], notes: list[str]) -> tuple[list[str], int]:
    """Return the columns' names, if they have any, and the index of the first row of data."""
    rows, places, place = grid.rows, grid.places, grid.place
    if "header" in options:
        lines = line_numbers("header", options["header"])
        if len(lines) != 1 or lines[0] not in places:
            raise DataError(f"header must be a {place} that has text, not {options['header']!r}")
        at: int | None = places.index(lines[0])
    else:
        at = find_header(rows, options)
    given = as_list(options.get("names"))
    if at is None:
        return given, 0
    if "header" not in options:
        if sum(is_number(filled(row)[0]) for row in rows[:at] if filled(row)) > 1:
            raise DataError(
                f"{place} {places[at]} looks like the header, but there are numbers above it. Put "
                f"all the data in one table, or give {spelled(header=places[at])}"
            )
        if given and not roles_in(rows[at], {}) and re.search(r"\d", "".join(filled(rows[at]))):
            return given, at  # more likely a mistyped first row than a header
    if at:
        titles = quoted((" ".join(filled(row)) for row in rows[:at]), 3)
        notes.append(f"Skipped above the header in {place} {places[at]}: {titles}.")
    headers = [" ".join(label(cell).split()) for cell in rows[at]]
    if given:
        notes.append(f"Replaced the header in {place} {places[at]}: {quoted(filled(rows[at]))}.")
    start = at + 1
    while start < len(rows) and _is_units(rows[start], rows[start + 1 : start + 2]):
        units = filled(rows[start])
        notes.append(f"Read {place} {places[start]} as part of the header: {quoted(units)}.")
        # It may qualify a role, as "0 = failed" does. Covariates keep their plain names.
        for j, cell in enumerate(rows[start][: len(headers)]):
            text = label(cell).strip("-=:_#()[] ")
            if _header(headers[j]).role and text.lower() not in ("", "n", "f", "c"):
                headers[j] += f" ({text})"
        start += 1
    return given or headers, start


def is_unit(cell: Cell) -> bool:
    return bool(_UNIT.fullmatch(tidy(cell)))


def _is_units(row: Cells, below: Sequence[Cells]) -> bool:
    """Return whether a row holds units or a rule, and is not data whose time is missing."""
    texts = [tidy(text) for text in filled(row)]
    units = [text for text in texts if is_unit(text) and text not in ("f", "s", "c", "a")]
    rest = [text for text in texts if not is_unit(text) and text.strip("-=:_#")]
    is_rule = not "".join(texts).strip("-=:_") and list(row) != ["-"]
    if all(re.fullmatch(r"\w/\w", text) and text != "n/a" for text in rest) and (units or is_rule):
        return True
    above = [tidy(a) for data in below for a, b in zip(row, data, strict=False) if is_number(b)]
    words = {word for text in above if not re.search(r"\d", text) for word in text.split()}
    return not is_data(row) and any(len(word) > 2 for word in words & TIME_UNITS)


def _check_widths(grid: Grid, uneven: Iterable[int], width: int) -> None:
    """Refuse rows whose cells may have slipped into other columns."""
    # Where rows end in an empty cell, a slip pushes only that cell over the edge.
    has_slack = any(len(row) == width and not filled(row[-1:]) for row in grid.rows[:HEAD])
    for i in uneven:
        row, line = grid.rows[i], grid.places[i]
        if grid.delimiter == " " or (len(row) > width and filled(row[width - has_slack :])):
            advice = {
                ",": "Put quotes around any number or text that has a comma in it",
                " ": "With spaces between cells, none can be empty or hold a space unless quoted",
            }.get(grid.delimiter or "", "Give every column a name")
            if width == 1:
                advice = f"Name the columns, as in {spelled(names='time,status')}"
            raise DataError(
                f"line {line} has {counted(len(row), 'cell')} ({quoted(row[:20])}) but the header "
                f"has {width}. {advice}, or leave the line out with {spelled(skip=line)}"
            )


def _check_summary(grid: Grid, start: int) -> None:
    """Refuse a total under the data, which would pass for one more unit."""
    for i in range(max(start + 2, len(grid.rows) - 10), len(grid.rows)):
        for text in filled(grid.rows[i]):
            if _SUMMARY.fullmatch(tidy(text)) and sum(text in row for row in grid.rows) < 2:
                raise DataError(
                    f"{grid.place} {grid.places[i]} ({text!r}) looks like a summary and not data; "
                    f"leave it out with {spelled(skip=grid.places[i])}, or change that label"
                )
