"""The columns that have no role. One that could change the answer is never passed over."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Doubt, Question, Reading, ignoring
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Cell, Column
from jaxcensor.reading.options import quoted, spelled
from jaxcensor.reading.roles import causes, codings, guesses, headers, status
from jaxcensor.reading.roles.cast import SURVIVOR_COUNTS, Roles
from jaxcensor.reading.roles.endings import BLANK, EXACT, FAILED, SURVIVED

_TRUNCATED = (
    "right truncation, where a unit is in the table only if it failed by then. jaxcensor does not "
    "fit that, and a fit that leaves it out understates the lives"
)


@dataclasses.dataclass(frozen=True)
class Leftovers:
    """A table's unused columns, beside what was read from the others."""

    roles: Roles
    times: Array  # when each row was last seen
    endings: Array | None  # unless columns count the failed and the removed
    has_status: bool  # whether anything says which units survived

    def doubts(self) -> Iterator[Doubt]:
        """Yield the doubts that they raise, and refuse those that are too grave to read past."""
        for column in self.roles.leftover:
            if (
                not column.examples
                or column.is_covariate
                or column.header.endswith(headers.COVARIATE)
            ):
                continue
            self._refuse_what_cannot_be_fitted(column)
            if role := self._unfilled_role(column):
                if role == "status":
                    self._refuse_second_list(column)
                problem = f"{column.sketch} may be the {role} column"
                raise Question(problem, list(self._readings(column)))
            if trace := self._trace(column):
                problem = f"{column.sketch} {trace}. It was not used, and {self._reading_taken()}"
                yield Doubt(problem, list(self._readings(column)), column.header)

    def _refuse_what_cannot_be_fitted(self, column: Column) -> None:
        name, texts = column.header, column.examples
        # Initials alone may be codes for something else.
        are_units = "unit" in headers.key(name) or any(len(text) > 1 for text in texts)
        if len(texts) > 1 and are_units and set(texts) <= headers.TIME_UNITS:
            raise DataError(
                f"{name} mixes the units {quoted(texts)}. Put all times in one unit, or if it is "
                f"not their unit give {spelled('ignore', name)}"
            )
        has_left = re.search("remov|withdr|suspen|censor", headers.key(name))
        if has_left and headers.is_cumulative(name) and "removed" not in self.roles.used:
            raise DataError(
                f"{column.sketch} seems to be a running total of the units that left. Put the "
                "number at each time in its place, under the header removed"
            )
        if headers.speaks_of_truncation(name):
            refuse_right_truncation(column, self.times)

    def _refuse_second_list(self, column: Column) -> None:
        """Refuse survivors' times that stand beside the failures', in rows that mean nothing."""
        name = column.header
        is_list = headers.speaks_of_survival(name) and headers.key(name).endswith(" times")
        if is_list and column.is_numeric:
            raise DataError(
                f"{column.sketch} seems to list other units, which survived. Put their times "
                "below those of the failures, written as in 120+"
            )

    def _unfilled_role(self, column: Column) -> str | None:
        """Return a role that the table lacks, and that a column very likely has."""
        if column.is_numeric and headers.is_harmless(column.header):
            return None
        if headers.is_ordinal(column.header) and guesses.numbers_rows(column):
            return None
        settled = set(self.roles.used) | ({"status"} if self.has_status else set())
        if self.roles.layout not in ("rows", "spans") or (self.endings is None and self.has_status):
            settled |= {"status", "removed", "count"}
        role = headers.suspected_role(column.header)
        if self.roles.layout == "rows" and "time" not in self.roles.chosen:
            role = {"lower": "lower", "upper": "upper"}.get(
                headers.role_of(column.header) or "", role
            )
        if role != "status" and (role in settled or not column.is_numeric):
            role = None
        if "status" not in settled and status.looks_like_status(column):
            role = role or "status"
        return None if role in settled or self._is_spare_date(column) else role

    def _is_spare_date(self, column: Column) -> bool:
        return dates.holds_dates(column) and (self.has_status or not column.blank.any())

    def _trace(self, column: Column) -> str | None:
        """Return what in a column's cells suggests a role, if anything does."""
        name = column.header
        if dates.holds_dates(column):
            return self._trace_in_dates(column)
        if not column.is_numeric and not dates.holds_durations(column):
            return self._trace_in_text(column)
        if headers.is_harmless(name) or guesses.is_running_index(column):
            return None
        if headers.is_remark(name) and self.has_status:
            return None
        values = column.values
        is_count = guesses.holds_counts(column) and guesses.is_named_as_count(column)
        if guesses.may_bound(self.times, values) and not self.has_status and not is_count:
            return f"is never below the times. It may end intervals, or mean {_TRUNCATED}"
        if guesses.holds_counts(column):
            return "holds whole numbers, which may be counts or codes"
        if headers.names_weights(name):
            return "may hold fractional weights, which jaxcensor does not fit"
        if guesses.may_bound(values, self.times) or guesses.may_bound(self.times, values):
            return "may hold a second age of each unit"
        if dates.holds_durations(column) or headers.age_hinted(name):
            return "may hold a second age of each unit"
        if not self.has_status and len(column.distinct[0]) > 1:
            return "is not a known stress or identifier"
        return None

    def _trace_in_dates(self, column: Column) -> str | None:
        if end := self.roles.used.get("end"):
            is_later = headers.end_of_life(column.header) != "start"
            fills_gaps = (end.blank & ~column.blank).any() and column.blank.any()
            return "has dates for units with no end" if is_later and fills_gaps else None
        return None if self._is_spare_date(column) else "is blank for some units"

    def _trace_in_text(self, column: Column) -> str | None:
        name = column.header
        has_survivors = self.has_status and (self.endings is None or not self.endings.all())
        if not has_survivors and (last := self._only_at_the_end(column)):
            is_blank = not str(last[0]).strip()
            if is_blank or not headers.is_harmless(name):
                return f"is {'blank' if is_blank else 'different'} just where the times pile up"
        if headers.is_harmless(name) or not (len(column.distinct[0]) > 1 or not self.has_status):
            return None
        if (said := status.spoken(column)) is not None and self.endings is not None:
            alike = np.where(said == EXACT, FAILED, said) == self.endings
            alike |= (said == FAILED) & (self.endings != SURVIVED)
            return None if alike.all() else "seems to say how each row ended"
        if status.in_answers(column) and len(column.distinct[0]) == 2:
            return "holds yes and no, as a status would"
        if self.has_status or len(column.distinct[0]) == 1:
            return None
        if len(column.distinct[0]) == 2 < len(column.cells):
            return "has two values, as a status would"
        if status.mentions_nothing(column) or status.mentions_ending(column):
            return "is blank or says none for some units"
        is_varied = len(column.distinct[0]) == len(column.cells)
        is_serial = is_varied and all(any(map(str.isdigit, text)) for text in column.examples)
        return None if is_serial or headers.is_remark(name) else "may say how each row ended"

    def _only_at_the_end(self, column: Column) -> list[Cell]:
        """Return the one value that the latest rows share, if they are several and no other has."""
        cells, index = column.distinct
        last = self.times == np.nanmax(self.times)
        values = np.unique(index[last])
        count = self.roles.used.get("count")
        is_pile = (count.values[last].sum() if count else last.sum()) > 1 and not last.all()
        is_own = len(values) == 1 and values[0] not in index[~last]
        return [cells[values[0]]] if is_pile and is_own else []

    def _reading_taken(self) -> str:
        used = self.roles.used
        if not self.has_status and "removed" not in used:
            return "every unit was read as a failure"
        if not used.keys() & {"count", "failed", "shipped", "r", *SURVIVOR_COUNTS}:
            return "each row was read as one unit"
        return "the units were counted without it"

    def _readings(self, column: Column) -> Iterator[Reading]:
        used, name = self.roles.used, column.header
        if dates.holds_dates(column):
            if "end" in used:
                yield Reading("units with no end were last seen then", {"closing": name})
            elif column.blank.any() and not self.has_status:
                meaning = "units with a date failed, and the others survived"
                yield Reading(meaning, {"status": name, "survivor": BLANK})
            yield ignoring(name)
            return
        is_cause = headers.names_causes(name) and not self.has_status and "cause" not in used
        if is_cause and causes.says_nothing(column).any():
            yield Reading("it holds causes of failure, and none for survivors", {"cause": name})
        is_spoken = status.spoken(column) is not None and len(column.examples) > 1
        is_status = is_spoken and (status.in_words(column) or status.mentions_ending(column))
        if is_spoken or not self.has_status or self.roles.layout == "intervals":
            yield from codings.as_status(column, self._only_at_the_end(column))
        if is_status and not self.has_status:
            return
        is_flag = status.in_answers(column) and len(column.examples) > 1 and not self.has_status
        if column.is_numeric and not is_flag:
            if guesses.holds_counts(column):
                yield from guesses.charts(
                    [*filter(None, [used.get("count")]), *self.roles.leftover]
                )
                yield from guesses.as_counts(column, used)
            if time := used.get("time"):
                yield from guesses.as_age(column, time, self.times, "count" in used)
        elif dates.holds_durations(column):
            yield Reading("it is the age at which observation began", {"entry": name})
        counts_outcomes = headers.count_hinted(name) in ("failed", "cumulative", "removed")
        is_counted = is_flag or guesses.holds_counts(column)
        if counts_outcomes and is_counted and not self.has_status and not headers.is_remark(name):
            return  # to leave it out would be to go against its header
        is_label = not column.blank.any() and 1 < len(column.distinct[0]) <= len(column.cells) / 2
        if is_label and "group" not in used:
            yield Reading("it labels groups", {"group": name})
        if column.is_numeric:
            yield Reading("it is a covariate", {"covariates": name})
        is_complete = not self.has_status and "removed" not in used
        yield (
            ignoring(name, "every unit failed, whatever it says") if is_complete else ignoring(name)
        )


def refuse_right_truncation(column: Column, times: Array) -> None:
    """Refuse a column of truncation that lies on the right."""
    if column.is_numeric:
        is_right = (column.values > times).any() and not (column.values < times).any()
    else:
        is_right = any(text in ("r", "right") or "right " in text for text in column.examples)
    if is_right:
        raise DataError(
            f"{column.sketch} seems to mean {_TRUNCATED}. If the table does have every unit, "
            f"whether it failed or not, give {spelled('ignore', column.header)}"
        )
