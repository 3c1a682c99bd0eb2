"""Splitting text into rows of cells."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxcensor.data.columns import label
from jaxcensor.errors import DataError
from jaxcensor.reading.cells import grids
from jaxcensor.reading.cells.column import tidy
from jaxcensor.reading.cells.grids import HEAD, Cells, Grid, check_cells, is_data, roles_in
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.headers import TIME_UNITS, Header
from jaxcensor.reading.options import as_list

_ONE_COLUMN = "\x1f"  # a delimiter that no text has
_ALIGNED = "  "  # two spaces or more, so that a cell can hold one
# A comma or a space can also lie within a cell, so they come after the surer delimiters.
_DELIMITERS = ("\t", ";", ",", "|", " ", _ALIGNED, _ONE_COLUMN)
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SPACED_CELL = {
    " ": re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]]| \+(?!\S))?)'),
    _ALIGNED: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}
# "# of units,time" is a header, and "# 3,120" may be data.
_COMMENT = re.compile(r"```|#$|# (?![\w ]*[,;\t]\S)")
_LONGEST_LINE = 100_000


def split(text: str, options: Mapping[str, Any], notes: list[str]) -> Grid:
    """Return the rows of delimited text."""
    check_cells(text.count("\n"))
    lines = io.StringIO(text).readlines()
    # Lines to leave out are made blank, so that the rest keep their numbers.
    for number in grids.line_numbers("skip", options.get("skip")):
        if 0 < number <= len(lines):
            lines[number - 1] = "\n"
    if max(map(len, lines), default=0) > _LONGEST_LINE:
        number = lines.index(max(lines, key=len)) + 1
        raise DataError(f"line {number} is too long for a table; give each unit a line")
    delimiter = options.get("delimiter")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    if "#" in text or "```" in text:
        _blank_comments(lines, notes)
    if delimiter is None:
        delimiter = _detect(list(itertools.islice(filter(str.strip, lines), HEAD)), options)
    else:
        delimiter = _NAMES.get(str(delimiter).lower(), str(delimiter))
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise DataError(f"delimiter must be one character, or tab or space, not {delimiter!r}")

    if delimiter in _SPACED_CELL:
        check_cells(sum(len(line.split()) for line in lines))
    else:
        check_cells(len(lines) + text.count(delimiter))
    rows, places = _rows(lines, delimiter)
    occupied = list(map(bool, map(str.strip, map("".join, rows))))
    return Grid(
        list(itertools.compress(rows, occupied)),
        list(itertools.compress(places, occupied)),
        delimiter=" " if delimiter == _ALIGNED else delimiter,
    )


def _blank_comments(lines: list[str], notes: list[str]) -> None:
    lines[0] = re.sub(r"(?i)^# (?=(?:time|lower|w)\b)", "", lines[0])  # a header from NumPy
    comments = [i for i, line in enumerate(lines) if _COMMENT.match(line)]
    for i in comments:
        lines[i] = "\n"
    if comments:
        notes.append(f"Skipped comments: {len(comments):,}, the first in line {comments[0] + 1}.")


def _rows(lines: list[str], delimiter: str) -> tuple[list[tuple[str, ...]], Sequence[int]]:
    """Return the rows, and the line in which each begins."""
    if pattern := _SPACED_CELL.get(delimiter):
        rows = [tuple(map("".join, pattern.findall(line))) for line in lines]
        return rows, range(1, len(rows) + 1)
    rows = []
    with contextlib.suppress(csv.Error):  # a cell over the size limit, which is reported below
        rows.extend(map(tuple, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    if len(rows) == len(lines):
        return rows, range(1, len(rows) + 1)
    places = [1]
    for row in rows:
        breaks = "".join(row).count("\n")
        if breaks and _holds_rows(row, delimiter):
            break
        places.append(places[-1] + breaks + 1)
    if places[-1] <= len(lines):
        raise DataError(f'line {places[-1]} opens a quote (") that runs over later rows')
    return rows, places[:-1]


def _holds_rows(row: Sequence[str], delimiter: str) -> bool:
    """Return whether a stray quote has swallowed what look like further rows."""
    inner = (line.split(delimiter) for cell in row for line in cell.split("\n")[1:])
    return any(len(cells) >= len(row) and is_data(cells) for cells in inner)


def _detect(lines: list[str], options: Mapping[str, Any]) -> str:
    """Return the delimiter that gives rows of numbers under a header that names them."""
    trials = {
        delimiter: _Trial.of(lines, delimiter, options)
        for delimiter in _DELIMITERS
        if delimiter == _ONE_COLUMN or any(delimiter in line for line in lines)
    }
    if len(as_list(options.get("names"))) == 1:
        return _ONE_COLUMN
    most = max(len(trial.data) for trial in trials.values())

    def merit(delimiter: str) -> tuple[int, bool, bool]:
        data, header, roles = trials[delimiter]
        is_table = len(header) > 1 and (bool(data) or roles > 1)
        explains_all = bool(header) and len(data) == most and "names" not in options
        return min(roles, 2) * is_table, 2 * len(data) >= most, explains_all

    best = max(trials, key=merit)
    if best in (",", _ONE_COLUMN) and "," in trials and "names" not in options:
        return _one_or_two(best, trials[_ONE_COLUMN], trials[","], options.get("decimal"))
    return best


def _one_or_two(best: str, one: "_Trial", two: "_Trial", decimal: str | None) -> str:
    """Return the delimiter for lines such as 1,5, which are one number or two."""
    numbers = [text for row in one.data if "," in (text := str(row[0]).strip())]
    if len(numbers) < max(len(two.data), 1):
        return best
    if best == _ONE_COLUMN:
        in_doubt = all(text.endswith((",0", ",1")) for text in numbers)
    else:  # no header, or one such as "Time, h"
        in_doubt = not two.header or (two.roles < 2 and _is_name_and_unit(two.header))
    if in_doubt and decimal is None:
        names = "time,status" if all(re.search(",[01]$", text) for text in numbers) else "NAME,NAME"
        as_two = {"delimiter": ","} if two.header else {"names": names}
        readings = Reading("it is one", decimal=","), Reading("it is two", **as_two)
        raise DataError(str(Doubt(f"{numbers[0]!r} may be one number or two", *readings)))
    return _ONE_COLUMN if in_doubt and decimal == "," else best


def _is_name_and_unit(header: Cells) -> bool:
    """Return whether two cells are one header, like "Time, h" and unlike "volts,hours"."""
    name, unit = Header(label(header[0])), tidy(header[-1])
    if not grids.is_unit(unit) or grids.is_unit(name):
        return False
    if unit in TIME_UNITS:
        return name.mentions_time or (not name.is_harmless and len(unit) <= 3)
    return name.role != "time"


class _Trial(NamedTuple):
    """The top of a file under one delimiter."""

    data: list[Cells]
    header: Cells  # empty unless it fits the data
    roles: int  # how many the header names

    @classmethod
    def of(cls, lines: list[str], delimiter: str, options: Mapping[str, Any]) -> "_Trial":
        # Line by line, as a quote means nothing under the wrong delimiter.
        split = (row for line in lines for row in _rows([line], delimiter)[0])
        rows = [row for row in split if "".join(row).strip()]
        least = 1 if delimiter == _ONE_COLUMN else 2
        at = grids.find_header(rows, options)
        # A number in a title says nothing of the table's delimiter.
        start = at if at and roles_in(rows[at], options) else 0
        data: list[Cells] = [
            row
            for row in rows[start:]
            if len(row) >= least and (is_data(row) or (least > 1 and grids.has_dates(row)))
        ]
        header = () if at is None else rows[at]
        if len(header) < least or (delimiter in _SPACED_CELL and len(header) not in map(len, data)):
            header = ()
        return cls(data, header, len(roles_in(header, options)))
