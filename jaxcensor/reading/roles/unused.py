"""The columns that have no role. One that could change the answer is never passed over."""

import re
from collections.abc import Iterator

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.reading.cells.column import Cell, Column
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.headers import COVARIATE, TIME_UNITS
from jaxcensor.reading.options import SURVIVOR_COUNTS, quoted
from jaxcensor.reading.roles import causes, readings
from jaxcensor.reading.roles.endings import BLANK, EXACT, FAILED, NOTHING, SURVIVED, Codes
from jaxcensor.reading.table import Lives, Table

_DIGIT = re.compile(r"\d")
_TRUNCATED = (
    "right truncation, where a unit is in the table only if it failed by then. jaxcensor does not "
    "fit that, and a fit that leaves it out understates the lives"
)


class UnusedColumns:
    """A table's unused columns, beside the lives that were read from the others."""

    def __init__(self, table: Table, lives: Lives) -> None:
        self.table, self.times, self.endings = table, lives.times, lives.endings
        self.has_status, self.survived = lives.has_status, np.asarray(self.endings == SURVIVED)
        self.is_complete = not lives.has_status and not table.has("removed")

    def examine(self) -> None:
        """Doubt each that may have a role, and refuse the table if one very likely has."""
        table = self.table
        taken = "the units were counted without it"
        if self.is_complete:
            taken = "every unit was read as a failure"
        elif not table.has("count", "failed", "shipped", "r", "subject", *SURVIVOR_COUNTS):
            taken = "each row was read as one unit"
        for column in table.unused:
            if not column.examples or column.is_covariate or column.header.endswith(COVARIATE):
                continue
            self._refuse_what_cannot_be_fitted(column)
            if role := self._unfilled_role(column):
                raise Doubt(f"{column.sketch} may be the {role} column", *self._readings(column))
            if evidence := self._evidence(column):
                problem = f"{column.sketch} {evidence}. It was not used, and {taken}"
                table.doubt(problem, *self._readings(column), column=column.header)

    def _refuse_what_cannot_be_fitted(self, column: Column) -> None:
        name, texts = column.header, column.examples
        # Initials alone may be codes for something else.
        are_units = "unit" in name.key or any(len(text) > 1 for text in texts)
        if len(texts) > 1 and are_units and set(texts) <= TIME_UNITS:
            problem = f"{name} mixes the units {quoted(texts)}. Put all times in one unit"
            raise Doubt(problem, Reading(ignore=name))
        has_left = re.search("remov|withdr|suspen|censor", name.key)
        if has_left and name.is_cumulative and not self.table.has("removed"):
            raise DataError(
                f"{column.sketch} seems to be a running total of the units that left. Put the "
                "number at each time in its place, under the header removed"
            )
        is_list = name.speaks_of_survival and name.key.endswith(" times") and column.is_numeric
        if is_list and self._unfilled_role(column) == "status":
            raise DataError(
                f"{column.sketch} seems to list other units, which survived. Put their times "
                "below those of the failures, written as in 120+"
            )
        refuse_right_truncation(column, self.times)

    def _unfilled_role(self, column: Column) -> str | None:
        """Return a role that the table lacks, and that a column very likely has."""
        table, name = self.table, column.header
        if (column.is_numeric and name.is_harmless) or (name.is_ordinal and column.numbers_rows):
            return None
        filled = set(table.used) | ({"status"} if self.has_status else set())
        if table.layout not in ("rows", "spans") or (self.endings is None and self.has_status):
            filled |= {"status", "removed", "count"}
        role = name.suspected_role
        if table.layout == "rows" and not table.was_given("time") and name.second_age == name.role:
            role = name.role or role
        if role != "status" and (role in filled or not column.is_numeric):
            role = None
        if Codes(column).look_like_status:
            role = role or "status"
        return None if role in filled or self._is_spare_date(column) else role

    def _is_spare_date(self, column: Column) -> bool:
        return column.holds_dates and (self.has_status or not column.blank.any())

    def _evidence(self, column: Column) -> str | None:
        """Return what in a column suggests a role, if anything does."""
        if column.namesake and not np.array_equal(column.texts(), column.namesake.texts()):
            return f"has the same header as an earlier column, {column.namesake.header!r}"
        if column.holds_dates:
            return self._evidence_in_dates(column)
        if column.is_numeric or column.holds_durations:
            return self._evidence_in_numbers(column)
        return self._evidence_in_text(column)

    def _evidence_in_numbers(self, column: Column) -> str | None:
        name, values = column.header, column.values
        if name.is_harmless or column.is_running_index or (name.is_remark and self.has_status):
            return None
        is_later = readings.may_bound(self.times, values)
        if is_later and not self.has_status and not (column.holds_counts and name.suggests_count):
            return f"is never below the times. It may end intervals, or mean {_TRUNCATED}"
        if column.holds_counts:
            return "holds whole numbers, which may be counts or codes"
        if name.names_weights:
            return "may hold fractional weights, which jaxcensor does not fit"
        is_age = name.second_age or column.holds_durations
        if is_age or is_later or readings.may_bound(values, self.times):
            return "may hold a second age of each unit"
        is_varied = len(column.distinct[0]) > 1
        return "is not a known stress or identifier" if is_varied and not self.has_status else None

    def _evidence_in_dates(self, column: Column) -> str | None:
        name, is_dated, end = column.header, ~column.blank, self.table.used.get("end")
        fills_ends = end and (end.blank & is_dated).any() and not is_dated.all()
        if fills_ends and name.end_of_life != "start":
            return "has dates for units with no end"
        # A status column is surer than a date that every unit has.
        is_sure = is_dated.all() and self.table.has("status", "censored", "failed")
        if name.counted_units == "failed" and not is_sure and (is_dated & self.survived).any():
            return "has dates of failure for units that were read as survivors"
        return None if end or self._is_spare_date(column) else "is blank for some units"

    def _evidence_in_text(self, column: Column) -> str | None:
        name, kinds, codes = column.header, len(column.distinct[0]), Codes(column)
        has_survivors = self.has_status and (self.endings is None or self.survived.any())
        last = [] if has_survivors else self._only_at_the_end(column)
        if last and not (name.is_harmless and str(last[0]).strip()):
            return "is blank or different just where the times pile up"
        if name.is_harmless or (kinds == 1 and self.has_status):
            return None
        if codes.are_outright and self.endings is not None:
            said = codes.decoded(codes.outright)
            alike = np.where(said == EXACT, FAILED, said) == self.endings
            is_doubtful = not (alike | (said == FAILED) & ~self.survived).all()
        elif self.has_status or kinds == 1:
            is_doubtful = codes.in_answers and kinds == 2
        else:  # nothing else says which units survived, so only serial numbers and remarks pass
            is_status = codes.in_answers or kinds == 2 < len(column.cells) or codes.mention_ending
            is_serial = kinds == len(column.cells) and all(map(_DIGIT.search, column.examples))
            is_doubtful = is_status or bool(codes.found & NOTHING)
            is_doubtful |= not (is_serial or name.is_remark)
        return "may say how each row ended" if is_doubtful else None

    def _only_at_the_end(self, column: Column) -> list[Cell]:
        """Return the one value that the latest rows share, if they are several and no other has."""
        cells, index = column.distinct
        last = self.times == np.nanmax(self.times)
        values = np.unique(index[last])
        count = self.table.used.get("count")
        are_several = (count.values[last].sum() if count else last.sum()) > 1 and not last.all()
        is_own = len(values) == 1 and values[0] not in index[~last]
        return [cells[values[0]]] if are_several and is_own else []

    def _readings(self, column: Column) -> Iterator[Reading]:
        table, name, has_status = self.table, column.header, self.has_status
        if column.holds_dates:
            if table.has("end"):
                yield Reading(closing=name)
            if column.blank.any() and not (table.has("end") and name.counted_units != "failed"):
                meaning = "units with a date failed, and the others survived"
                yield Reading(meaning, status=name, survivor=BLANK)
            yield Reading(ignore=name)
            return
        codes, is_varied = Codes(column), len(column.examples) > 1
        if not table.has("cause"):
            if name.names_causes and not has_status and causes.says_nothing(column).any():
                yield Reading(cause=name)
            yield from causes.as_indicators(table.unused) if len(column.examples) < 3 else ()
        is_stated = codes.are_outright and is_varied
        if is_stated or not has_status or table.layout == "intervals":
            yield from readings.as_status(codes, self._only_at_the_end(column))
        if is_stated and not has_status and (codes.in_words or codes.mention_ending):
            return
        is_flag = codes.in_answers and is_varied and not has_status
        if column.is_numeric and not is_flag:
            if column.holds_counts:
                count = filter(None, [table.used.get("count")])
                yield from readings.charts([*count, *table.unused])
                yield from readings.as_counts(column, table)
            if time := table.used.get("time"):
                yield from readings.as_age(column, time, self.times, table.has("count"))
        elif column.holds_durations:
            yield Reading(entry=name)
        counts_outcomes = name.counted_units in ("failed", "cumulative", "removed")
        is_counted = (is_flag or column.holds_counts) and not name.is_remark
        if counts_outcomes and is_counted and not has_status:
            return  # to leave it out would be to go against its header
        is_label = not column.blank.any() and 1 < len(column.distinct[0]) <= len(column.cells) / 2
        yield from [Reading(group=name)] * (is_label and not table.has("group"))
        yield from [Reading(covariates=name)] * column.is_numeric
        yield Reading("every unit failed, whatever it says" * self.is_complete, ignore=name)


def refuse_right_truncation(column: Column, times: np.ndarray) -> None:
    """Refuse a column of truncation that lies on the right."""
    is_right = any(text in ("r", "right") or "right " in text for text in column.examples)
    is_right |= bool((column.values > times).any()) and not (column.values < times).any()
    if column.header.speaks_of_truncation and is_right:
        reading = Reading("the table does have every unit, failed or not", ignore=column.header)
        raise Doubt(f"{column.sketch} seems to mean {_TRUNCATED}", reading)
