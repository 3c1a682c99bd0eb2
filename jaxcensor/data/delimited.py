"""Splitting text into rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from jaxcensor.data.grids import (
    HEAD,
    Grid,
    Row,
    check_cells,
    find_header,
    is_data,
    is_unit,
    line_numbers,
    roles_in,
)
from jaxcensor.data.options import as_list, spelled
from jaxcensor.errors import DataError

_ONE_COLUMN = "\x1f"  # a delimiter that no text has
_ALIGNED = "  "  # two spaces or more, so that a cell can hold one
# A comma or a space can also lie within a cell, so they come after the surer delimiters.
_DELIMITERS = ("\t", ";", ",", "|", " ", _ALIGNED, _ONE_COLUMN)
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SPACED_CELL = {
    " ": re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]]| \+(?!\S))?)'),
    _ALIGNED: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}
_LONGEST_LINE = 100_000


def split(text: str, options: Mapping[str, Any], notes: list[str]) -> Grid:
    """Return the rows of delimited text."""
    check_cells(text.count("\n"))
    skip = set(line_numbers("skip", options.get("skip")))
    delimiter = options.get("delimiter")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is None:
        head = (line for line in _lines(text[: 10 * _LONGEST_LINE], skip, []) if line.strip())
        delimiter = _detect(list(itertools.islice(head, HEAD)), options)
    else:
        delimiter = _NAMES.get(str(delimiter).lower(), str(delimiter))
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise DataError(f"delimiter must be one character, or tab or space, not {delimiter!r}")

    comments: list[int] = []
    grid = Grid([], [], "line", " " if delimiter == _ALIGNED else delimiter)
    cells = 0
    for line, row in _rows(_lines(text, skip, comments), delimiter):
        grid.rows.append(row)
        grid.places.append(line)
        check_cells(cells := cells + len(row))
    if comments:
        notes.append(f"Skipped comments: {len(comments):,}, the first in line {comments[0]}.")
    return grid


def _lines(text: str, skip: set[int], comments: list[int]) -> Iterator[str]:
    """Yield the lines. Those to leave out are blank, so that the rest keep their numbers."""
    for number, line in enumerate(io.StringIO(text), 1):
        if number in skip:
            line = "\n"
        elif len(line) > _LONGEST_LINE:
            raise DataError(f"line {number} is too long for a table; give each unit a line")
        elif line.startswith(("# ", "#\n", "```")):
            words = re.split(r"[,;\s]+", line.lower())
            if len(words) < 12 and words[1] in ("time", "lower", "w") and number == 1:
                line = line[2:]  # a header as NumPy writes it
            elif not re.match(r"# (?:of )?[\w ]*[,;\t]\S", line):
                comments.append(number)
                line = "\n"
        yield line


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, Row]]:
    """Yield each row that is not blank, with the number of its first line."""
    if pattern := _SPACED_CELL.get(delimiter):
        for number, line in enumerate(lines, 1):
            if cells := tuple(inside or bare for inside, bare in pattern.findall(line)):
                yield number, cells
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > number and _holds_rows(row, delimiter):
                raise csv.Error
            if "".join(row).strip():
                yield number, tuple(row)
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(f'line {number} opens a quote (") that runs over later rows') from None


def _holds_rows(row: list[str], delimiter: str) -> bool:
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
    whole = trials[_ONE_COLUMN]
    if len(as_list(options.get("names"))) == 1:
        return _ONE_COLUMN
    # In one column with decimal commas, every line also looks like two cells.
    with_comma = [str(row[0]) for row in whole.data if "," in str(row[0])]
    may_be_decimals = "," in trials and len(with_comma) >= max(len(trials[","].data), 1)
    if may_be_decimals and options.get("decimal") == ",":
        return _ONE_COLUMN
    most = max(len(trial.data) for trial in trials.values())

    def merit(delimiter: str) -> tuple[bool, ...]:
        trial = trials[delimiter]
        is_plain = len(trial.header) > 1 and trial.roles > (0 if trial.data else 1)
        return is_plain, 2 * len(trial.data) >= most, bool(trial.header) and "names" not in options

    best = max(trials, key=merit)
    header = trials[best].header
    has_unit = best == "," and len(header) == 2 and is_unit(header[1]) and trials[best].roles < 2
    has_status = best == _ONE_COLUMN and all(
        text.strip()[-2:] in (",0", ",1") for text in with_comma
    )
    if may_be_decimals and (has_unit or has_status) and not options.keys() & {"decimal", "names"}:
        raise DataError(
            f"{with_comma[0]!r} may be one number or two. Give {spelled('decimal', ',')} for one, "
            f"or name the two, as in {spelled('names', 'time,status')}"
        )
    return best


class _Trial(NamedTuple):
    """The top of a file under one delimiter."""

    data: list[Row]
    header: Row  # empty unless it fits the data
    roles: int  # how many the header names

    @classmethod
    def of(cls, lines: list[str], delimiter: str, options: Mapping[str, Any]) -> "_Trial":
        # Line by line, as a quote means nothing under the wrong delimiter.
        rows = [row for line in lines for _, row in _rows([line], delimiter)]
        least = 1 if delimiter == _ONE_COLUMN else 2
        data = [row for row in rows if len(row) >= least and is_data(row)]
        at = find_header(rows, options)
        header = () if at is None else rows[at]
        if len(header) < least or (delimiter in _SPACED_CELL and len(header) not in map(len, data)):
            header = ()
        return cls(data, header, len(roles_in(header, options)))
