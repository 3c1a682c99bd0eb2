"""A table as it is being read: its columns by role, their values, and its notes and doubts."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Any

import numpy as np

from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column, decimal_mark, tidy
from jaxcensor.reading.doubts import Doubt, Placeholder, Reading
from jaxcensor.reading.options import SECONDS, as_list, quoted

Options = Mapping[str, Any]


@dataclasses.dataclass
class Lives:
    """What a layout makes of a table's rows."""

    kind: str  # the constructor of `Sample`: "rows", "intervals" or "joint"
    values: dict[str, np.ndarray]  # its arguments
    times: np.ndarray  # when each of the table's rows was last seen
    has_status: bool = True  # whether anything says which units survived
    endings: np.ndarray | None = None  # of each of the table's rows, if all its units ended alike
    source: np.ndarray | EllipsisType = ...  # the table's row for each of `values`
    entry: np.ndarray | None = None


class Table:
    """Columns under one set of options. `delimiter` bears on the decimal mark."""

    def __init__(
        self, columns: Sequence[Column], options: Options, delimiter: str | None, notes: list[str]
    ) -> None:
        self.columns, self.delimiter, self.notes = columns, delimiter, notes
        self.options = dict(options)  # where one names a column, with its header in full
        self.headers = quoted(column.header for column in columns)  # for messages
        self.layout = "rows"
        self.used: dict[str, Column] = {}  # by role
        self.covariates: list[Column] = []  # those that the user asked for
        self.unused = list(columns)
        self.doubts: list[Doubt] = []
        self.ends_at_time = False  # whether upper ends are the times at which rows were last seen
        self.has_coding = False  # whether a column of codes has been read
        self.unit: str | None = None  # of the dates or durations that have been read

    def has(self, *roles: str) -> bool:
        """Return whether a column has any of these roles."""
        return any(role in self.used for role in roles)

    def was_given(self, *options: str) -> bool:
        """Return whether the user gave any of these options."""
        return any(option in self.options for option in options)

    def take(self, **columns: Column) -> None:
        """Give unused columns their roles."""
        self.unused = [column for column in self.unused if column not in columns.values()]
        self.used |= columns

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, problem: object, *readings: Reading, column: str = "") -> None:
        """Warn that the reading taken may be wrong, unless the user has chosen among `readings`."""
        if not any(map(self._is_chosen, readings)):
            self.doubts.append(Doubt(problem, *readings, column=column))

    def ask(self, problem: object, *readings: Reading) -> None:
        """Refuse the table, unless the user has chosen among `readings`."""
        if not any(map(self._is_chosen, readings)):
            raise Doubt(problem, *readings)

    def _is_chosen(self, reading: Reading) -> bool:
        return all(str(self.options.get(name)) == x for name, x in reading.options.items())

    def mark(self, column: Column, are_counts: bool = False) -> str:
        """Return a column's decimal mark."""
        others = [c for role, c in self.used.items() if role != "group"] + self.unused
        mark = self.options.get("decimal")
        mark = mark or decimal_mark(column, others, self.delimiter, are_counts)
        if mark == ",":
            self.note("Commas mark decimals.")
        elif self.delimiter != "," and "." in column.typed and not column.evident_mark:
            self.note("Points mark decimals, not thousands.")
        elif column.is_numeric and "," in column.typed:
            self.note("Commas mark thousands.")
        return mark

    def numbers(self, column: Column, are_counts: bool = False) -> np.ndarray:
        """Return a column of numbers, with NaN for those that are missing."""
        values, stray = column.numbers(mark := self.mark(column, are_counts))
        if stray.any():
            raise column.not_a_number(stray, mark)
        return values

    def ages(self, column: Column) -> np.ndarray:
        """Return a column of numbers or of durations."""
        if column.holds_durations:
            return self.in_unit(dates.durations(column), column.header.words)
        if self.unit and not self.was_given("unit") and column.examples:
            raise Doubt(
                f"{column.header} holds plain numbers beside dates or durations",
                Reading("they are in a unit such as days", unit=Placeholder("UNIT")),
            )
        return self.numbers(column)

    def in_unit(self, seconds: np.ndarray, words: str = "") -> np.ndarray:
        """Return elapsed times in the unit that the options or a header's words name, or days."""
        named = [unit for unit in SECONDS if unit in words.split()]
        self.unit = self.unit or self.options.get("unit") or [*named, "days"][0]
        self.note(f"Times are in {self.unit}.")
        return seconds / SECONDS[self.unit]

    def open_ends(self, column: Column) -> np.ndarray:
        """Return which cells are blank, or hold what the option `open_end` says means a blank."""
        if (given := self.options.get("open_end")) is None:
            return column.blank
        codes = set(map(tidy, [*as_list(given), str(given)]))
        return column.blank | column.each(lambda x: re.sub(r"(?<=\d)[.,]0+$", "", tidy(x)) in codes)

    def counts(self, role: str, default: int = 0) -> np.ndarray:
        """Return the counts in a role, or else `default` for each row."""
        column = self.used.get(role)
        return self.counts_in(column) if column else np.full(len(self.columns[0].cells), default)

    def counts_in(self, column: Column, blank: float = np.nan) -> np.ndarray:
        values = np.where(column.blank, blank, self.numbers(column, are_counts=True))
        is_odd = ~((values >= 0) & (values < 2**53) & (values == np.floor(values)))
        weights = ": jaxcensor does not fit fractional weights" * bool(values[is_odd.argmax()] > 0)
        column.refuse(is_odd, f"but must be a whole number, 0 or more{weights}")
        return values.astype(np.int64)

    def series(self) -> np.ndarray:
        """Return a number for each set of units that were followed together."""
        stresses = [column for column in self.unused if column.header.is_stress]
        levels = [column.distinct[1] for column in (*self.covariates, *stresses)]
        # A stress that differs from row to row was measured, and sets no units apart.
        keys = [index for index in levels if np.bincount(index).min() > 1]
        keys += [self.used[role].labels()[1] for role in ("group", "replicate") if self.has(role)]
        stacked = np.column_stack(keys or [self.counts("")])
        return np.unique(stacked, axis=0, return_inverse=True)[1].ravel()


def consecutive(series: np.ndarray, *times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the earlier and the later of each pair of rows that follow each other in a series."""
    order = np.lexsort((*reversed(times), series))
    together = np.diff(series[order]) == 0
    return order[:-1][together], order[1:][together]
