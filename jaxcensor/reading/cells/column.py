"""A column of cells as people type them, and the numbers and labels in it."""

import contextlib
import dataclasses
import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property, partial

import numpy as np

from jaxcensor.data.columns import encode, label
from jaxcensor.errors import DataError
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.headers import Header
from jaxcensor.reading.options import quoted, spelled

Cell = str | float  # workbooks and frames know which cells are numbers

MISSING = {"", "na", "n/a", "n.a.", "nan", "<na>", "none", "null", "--", *"-–—.•*"}
_WHOLE = r"\d+|[1-9]\d{0,2}(?:[T '’]\d{3})+|[1-9]\d?(?:[T]\d\d)+[T]\d{3}"  # T parts thousands
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:{_WHOLE.replace('T', other)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
        r"|[-+]?inf(?:inity)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_HUNDREDS = r" *[1-9]\d\d *"  # beside 950, the point in 1.200 may part thousands
_SPELLINGS = str.maketrans({"−": "-", "∞": "inf", "\u200b": ""})
_CENSORING_MARK = re.compile(r"\s*(?:[<>]=?|[≤≥])(.+)|(.*\d)\s*\+\s*")
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_FIELD = rf"(\d{{1,4}}|(?:{MONTHS})[a-z]{{0,6}})(?:st|nd|rd|th)?"
DATE = re.compile(
    rf"{_FIELD}(?:[-/.]|[.,]? ){_FIELD}(?:[-/.]|[.,]? )(\d{{4}}|\d\d?)"
    r"(?:,?[ t](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
# As pandas and Python print them.
DURATION = re.compile(r"(-?\d{1,9}) days?(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?")


class Covered(str):
    """A blank that a merged cell covers."""

    value: Cell  # of the merged cell


def as_cell(value: object) -> Cell:
    """Return a value from a workbook or a frame as a cell. Dates and the like become text."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        return float(value) if abs(int(value)) < 2**53 else str(value)  # a long serial number
    if isinstance(value, float | np.floating | Decimal):
        return float(value)
    if isinstance(value, datetime.timedelta) and ":" in (text := str(value)) and "day" not in text:
        return f"0 days {text}"  # not to be taken for a time of day
    return "" if value is None else label(value)


def tidy(cell: Cell) -> str:
    """Return a cell's text without differences of case, width or spacing."""
    return unicodedata.normalize("NFKC", label(cell)).translate(_SPELLINGS).strip().casefold()


def parse(cell: Cell, mark: str) -> float:
    """Return the number in a cell whose decimal mark is `mark`, or NaN."""
    if not isinstance(cell, str):
        return cell
    if len(cell) > 400 or not _NUMBER[mark].fullmatch(text := tidy(cell)):
        return np.nan
    return float(re.sub(rf"[^-+\w{mark}]", "", text).replace(",", "."))


def without_mark(cell: Cell) -> Cell:
    """Return a cell without the sign that censors it: "120+", ">120" and "<120" give "120"."""
    match = isinstance(cell, str) and len(cell) < 400 and _CENSORING_MARK.fullmatch(cell)
    return match[1] or match[2] if match else cell


def is_number(cell: Cell) -> bool:
    return any(not np.isnan(parse(without_mark(cell), mark)) for mark in ".,")


def is_date(cell: Cell) -> bool:
    return bool(DATE.fullmatch(tidy(cell)) or COMPACT.fullmatch(tidy(cell)))


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """The cells under one header."""

    header: Header
    cells: Sequence[Cell] | np.ndarray
    places: np.ndarray  # each row's number, as its author would count
    place: str  # what they count: "row" or "line"
    is_named: bool = True
    merged_rows: Sequence[int] = ()  # those whose value came from a merged cell
    is_covariate: bool = False  # in the sample that it came from
    position: int = 0  # from the left
    namesake: "Column | None" = None  # an earlier column that had the same header

    def beside(self, header: str, cells: Sequence[Cell]) -> "Column":
        """Return another column of the same rows."""
        return Column(Header(header), cells, self.places, self.place)

    @property
    def sketch(self) -> str:
        """The column's name and first values, for a message."""
        more = ", …" * (len(self.examples) > 3)
        return f"the column {self.header!r} ({quoted(self.examples[:3])}{more})"

    def error(self, where: int | np.ndarray, problem: str) -> DataError:
        """Return the error for one cell, or the first flagged. `problem` ends its sentence."""
        index = where if isinstance(where, int) else int(np.argmax(where))
        cell = label(self.cells[index]).strip()
        shown = cell if is_number(cell) else quoted([cell])
        shown = "missing" if cell.lower() in ("", "nan", "n/a") else shown
        place = f"{self.place} {self.places[index]}"
        return DataError(f"{self.header} in {place} is {shown}, {problem}")

    def not_a_number(self, stray: np.ndarray, mark: str) -> DataError:
        cell, problem = self.cells[index := int(stray.argmax())], "but must be a number"
        if is_number(cell) and without_mark(cell) is cell:
            problem = f"but the decimal mark of this column is {mark!r}"
        elif re.search(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\d days", str(cell)):
            problem = "but must be the hours elapsed or the like; dates need a start and an end"
        elif re.fullmatch(r"\(\d[\d.,]*\)|\d[\d.,]* *(?:[*†]|\(?[sc]\)?)", tidy(cell)):
            problem += "; write a survivor's time as in 120+"
        elif self.place == "line":
            problem += f"; if that line is not data, give {spelled(skip=self.places[index])}"
        return self.error(index, problem)

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        if np.any(bad):
            raise self.error(bad, problem)

    @cached_property
    def distinct(self) -> tuple[list[Cell], np.ndarray]:
        """The different cells, and each row's index among them."""
        if isinstance(self.cells, np.ndarray):
            values, index = np.unique(self.cells, return_inverse=True)
            return values.tolist(), index
        position = {cell: i for i, cell in enumerate(dict.fromkeys(self.cells))}
        return list(position), np.fromiter(map(position.__getitem__, self.cells), int)

    def each(self, function: Callable[[Cell], object]) -> np.ndarray:
        """Return a function of each cell, which is called once for each different one."""
        found = list(map(function, self.distinct[0]))
        return np.array(found, object if isinstance(found[0], str) else None)[self.distinct[1]]

    @cached_property
    def typed(self) -> str:
        """The cells that are text, one to a line."""
        if isinstance(self.cells, np.ndarray):
            return ""
        with contextlib.suppress(TypeError):
            return "\n".join(self.cells)  # type: ignore[arg-type]
        return "\n".join([cell for cell in self.cells if isinstance(cell, str)])

    @cached_property
    def examples(self) -> list[str]:
        """Up to 200 of the different values, tidied, that are not missing."""
        cells = [cell for cell in dict.fromkeys(self.cells[:1000]) if tidy(cell) not in MISSING]
        # In a column of few values, a rare one may lie anywhere.
        cells = cells if len(cells) >= 200 else self.distinct[0]
        return [text for text in dict.fromkeys(map(tidy, cells[:200])) if text not in MISSING]

    @cached_property
    def blank(self) -> np.ndarray:
        """Which cells are missing."""
        blank = np.isnan(self.values)
        return self.each(lambda cell: tidy(cell) in MISSING) if blank.any() else blank

    @cached_property
    def values(self) -> np.ndarray:
        """The numbers under the likelier decimal mark: enough to judge the column by."""
        return self.numbers(self.evident_mark or ".")[0]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether at least half of the values are numbers."""
        return _mostly(is_number, self.examples) if self.typed else bool(self.examples)

    @cached_property
    def holds_dates(self) -> bool:
        if self.is_numeric:
            return all(map(COMPACT.fullmatch, self.examples))
        return _mostly(DATE.fullmatch, self.examples[:20])

    @property
    def holds_durations(self) -> bool:
        return _mostly(DURATION.fullmatch, self.examples[:20])

    @cached_property
    def holds_counts(self) -> bool:
        """Whether its numbers are all whole and not negative."""
        values = self.values[~np.isnan(self.values)]
        whole = (values >= 0) & (values < np.inf) & (values == np.floor(values))
        return self.is_numeric and bool(whole.all())

    @cached_property
    def is_running_index(self) -> bool:
        """Whether it numbers its rows, even if they have since been sorted or thinned."""
        values, steps = self.values, np.diff(self.values) if self.holds_counts else None
        if steps is None or self.blank.any() or len(np.unique(values)) < len(values):
            return False
        if not self.is_named and self.header.endswith((" 1", " 0")):
            return True  # as pandas and R write theirs
        if (steps == 1).all():
            return len(values) > 2 or values[0] <= 1
        # Numbers that fall in steps of one may be the units at risk.
        return len(values) > 5 and np.ptp(values) == len(values) - 1 and bool((steps > 0).any())

    @property
    def numbers_rows(self) -> bool:
        """Whether it counts 1, 2, 3 and so on."""
        return len(self.cells) > 2 and self.is_running_index and self.values.min() == 1

    def numbers(self, mark: str = ".") -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers, NaN where there is none, and which cells hold something else."""
        return self._with_commas if mark == "," else self._with_points

    _with_commas = cached_property(lambda self: self._numbers(","))
    _with_points = cached_property(lambda self: self._numbers("."))

    def _numbers(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        if "_" not in self.typed and (mark == "." or "." not in self.typed):  # the quick way
            cells = self.cells
            if mark == ",":
                cells = [c.replace(",", ".") if isinstance(c, str) else c for c in cells]
            with contextlib.suppress(ValueError):
                return np.array(cells, float), np.zeros(len(cells), bool)
        values = self.each(partial(parse, mark=mark))
        return values, np.isnan(values) & self.each(lambda cell: tidy(cell) not in MISSING)

    def without_signs(self) -> tuple["Column", np.ndarray]:
        """Return the column without censoring marks, and signs: 1 for "120+", -1 for "<120"."""
        if not any(sign in self.typed.replace("e+", "") for sign in "+<>≤≥"):
            return self, np.zeros(len(self.cells), int)
        signs = self.each(lambda x: 0 if without_mark(x) is x else -1 if {*"<≤"} & {*str(x)} else 1)
        return dataclasses.replace(self, cells=list(map(without_mark, self.cells))), signs

    def texts(self) -> np.ndarray:
        """Return each row's label, which is "" where it is missing."""
        return self.each(_as_label)

    def labels(self) -> tuple[tuple[str, ...], np.ndarray]:
        """Return the different labels in order, and each row's index among them."""
        names, index = encode(self.header, list(map(_as_label, self.distinct[0])))
        self.refuse(self.each(lambda cell: not _as_label(cell)), "but every row needs one")
        return names, np.take(index, self.distinct[1])

    @cached_property
    def evident_mark(self) -> str | None:
        """The decimal mark, if some cell is a number with only one of the two."""
        for match in re.finditer(r"(?m)^(?! *-?[1-9]\d{0,2}[.,]\d{3} *$).*[.,].*", self.typed):
            marks = [mark for mark in ".," if not np.isnan(parse(without_mark(match[0]), mark))]
            if len(marks) == 1:
                return marks[0]
        return None


def _mostly(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    return 2 * sum(bool(test(text)) for text in texts) >= len(texts) > 0


def _as_label(cell: Cell) -> str:
    name = " ".join(unicodedata.normalize("NFC", label(cell)).split())
    return re.sub(r"^(?:(-?\d+)[.,]0{1,2}|nan|NaN|#N/A|<NA>)$", r"\1", name)


def decimal_mark(
    column: Column, others: Sequence[Column], delimiter: str | None, are_counts: bool
) -> str:
    """Return a column's decimal mark, or ask: 1,234 and 1.234 can each be read in two ways."""
    doubtful = re.search(r"(?m)^[^\w\n]*+[1-9]\d{0,2}([.,])\d{3}[^\w\n]*$", column.typed)
    if column.evident_mark or not doubtful:
        return column.evident_mark or "."
    evident = {other.evident_mark for other in others if other.is_numeric} - {None}
    if doubtful[1] == "." and "," not in evident:
        may_part_thousands = delimiter == ";" or _is_partly_plain(column, _HUNDREDS)
        is_sure = evident or delimiter == "," or not may_part_thousands
        if is_sure and not (are_counts and _is_partly_plain(column)):  # as 1.000 among 12 and 7
            return "."
    elif evident == {"."} or (evident == {","} and delimiter != ","):
        return str(evident.pop())
    elif not evident and delimiter == "," and column.place == "line" and _is_partly_plain(column):
        return "."  # a program that parts cells with commas does not mark decimals with them
    text = doubtful[0].strip()
    row = next((i for i, cell in enumerate(column.cells) if text in str(cell)), 0)
    meanings = {mark: f"it is {parse(without_mark(text), mark):.12g}" for mark in ".,"}
    problem = column.error(row, f"where {doubtful[1]!r} may mark decimals or thousands")
    raise Doubt(problem, *(Reading(meaning, decimal=mark) for mark, meaning in meanings.items()))


def _is_partly_plain(column: Column, plain: str = r"[^\w\n]*+\d{1,3}[ +]*") -> bool:
    """Return whether small numbers are whole and large ones all have marks, as in 450, "1,150"."""
    return bool(re.search(f"(?m)^{plain}$", column.typed)) and not re.search(r"\d{4}", column.typed)
