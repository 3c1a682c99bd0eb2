"""Finding the times, in a table whose headers do not name them by their role."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from jaxcensor.reading.cells.column import MISSING, Column, tidy
from jaxcensor.reading.doubts import Doubt, Placeholder, Reading
from jaxcensor.reading.roles import readings
from jaxcensor.reading.roles.endings import Codes
from jaxcensor.reading.table import Table

_RANGE = re.compile(r"[(\[]?\d[\d.,]* *(?:[-–]|to|, ) *\d[\d.,]*[)\]]?")
# A strength can be the lifetime, and so can 1, 2, 3, but only for want of anything better.
_UNLIKELY_TIMES: list[Callable[[Column], object]] = [
    lambda column: Codes(column).in_answers or not column.is_named,
    lambda column: column.is_running_index,
    lambda column: column.header.is_stress,
    lambda column: column.header.counted_units or column.header.names_weights,
]


def find_times(table: Table) -> None:
    """Give the layout its times, where no header names them by their role."""
    used = table.used
    if table.layout == "intervals" and "time" in used and not used.keys() >= {"lower", "upper"}:
        table.ends_at_time = "lower" in used
        used["upper" if table.ends_at_time else "lower"] = used.pop("time")
    pair = start_and_end([*table.unused, *([used["time"]] if "time" in used else [])])
    if table.layout == "spans":
        table.take(**{r: c for r, c in pair.items() if r not in used and c in table.unused})
    elif table.layout == "rows" and len(pair) == 2 and _has_open_ends(table, **pair):
        used.pop("time", None)
        table.layout = "intervals"
        table.take(lower=pair["start"], upper=pair["end"])
    elif table.layout == "rows" and "time" not in used:
        are_dated = len(pair) == 2 and all(column.holds_dates for column in pair.values())
        if time := _only_possible_time(table):
            table.take(time=time)
            taken = Reading("that is right", time=time.header)
            if time.header.key == "year" and (abs(time.values - 2000) < 100).all():
                table.doubt(f"{time.sketch} looks like calendar years, but was read as ages", taken)
            if are_dated:
                problem = f"the times were taken from {time.header!r}, and not from the dates"
                table.doubt(problem, taken, _span(**pair))
        elif are_dated:
            table.layout = "spans"
            table.take(**pair)
        else:
            raise _no_times(table)


def _span(start: Column, end: Column) -> Reading:
    return Reading(start=start.header, end=end.header)


def start_and_end(columns: Sequence[Column]) -> dict[str, Column]:
    """Return the columns whose headers name a start and an end, unless they have rivals."""
    timed = [c for c in columns if c.holds_dates] or [c for c in columns if c.is_numeric]
    found = {r: [c for c in timed if c.header.end_of_life == r] for r in ("start", "end")}
    return {role: rivals[0] for role, rivals in found.items() if len(rivals) == 1}


def _has_open_ends(table: Table, start: Column, end: Column) -> bool:
    """Return whether a start and an end have open ends, as those of Minitab's intervals do."""
    is_free = table.used.get("time", end) is end and not table.has("status", "censored", "failed")
    is_open = "*" in start.typed + end.typed or (table.has("count") and bool(end.blank.any()))
    return is_free and is_open and not start.holds_dates


def _only_possible_time(table: Table) -> Column | None:
    free = table.unused
    if len(table.columns) == 1 and free and not free[0].holds_dates:
        # A header with a digit in it may be a mistyped first time, and censored times no failures.
        header = tidy(free[0].header)
        if not free[0].is_named or not (re.search(r"[\d#]|cens|susp", header) or header in MISSING):
            return free[0]
    if len(elapsed := [c for c in free if c.holds_durations]) == 1:
        return elapsed[0]
    measured = [c for c in measured_in(free) if c.is_named and not Codes(c).look_like_status]
    is_found = len(measured) == 1 and measured[0].header.may_be_time
    return measured[0] if is_found and not any(readings.charts(free)) else None


def measured_in(columns: Sequence[Column]) -> list[Column]:
    return [c for c in columns if c.is_numeric and not (c.holds_dates or c.header.is_identifier)]


def _no_times(table: Table) -> Doubt:
    free, count = list(table.unused), table.used.get("count")
    stresses = (c.header.is_stress or Codes(c).in_answers for c in measured_in(free))
    if count and count.header.key == "n" and not table.was_given("count") and all(stresses):
        free.append(count)  # the N of an S-N table is the cycles
    problem = f"none of the columns {table.headers} is known to hold times"
    if len(dated := [c for c in free if c.holds_dates]) == 1:
        problem += f"; {dated[0].error(0, 'a date and not the hours elapsed')}"
    if found := list(readings.charts(free)):  # its counts are no times
        at = [j for j, column in enumerate(free) if column.header == found[0].options["shipped"]]
        free = free[: min(at, default=len(free))]
    found += _times(free, table.has("failed", "count"))
    found += itertools.starmap(_span, itertools.permutations(dated[:4], 2))
    if len(dated) == 1 and (name := dated[0].header).end_of_life != "start":
        found.append(Reading("all units started on one date", start=Placeholder("DATE"), end=name))
    if ranges := [c for c in free if c.examples and _RANGE.fullmatch(c.examples[0])]:
        problem += f". Split {ranges[0].sketch} into two, named lower and upper, if it holds ages"
    elif not found and table.columns[0].place == "line":
        found.append(Reading("those are not the headers", header=Placeholder("LINE")))
    return Doubt(problem, *found)


def _times(free: list[Column], has_counts: bool) -> Iterator[Reading]:
    """Yield the readings in which a column holds times, or two hold the ends of intervals."""
    measured = measured_in(free) + [c for c in free if c.holds_durations]
    for is_unlikely in _UNLIKELY_TIMES:
        measured = [c for c in measured if c.header.mentions_time or not is_unlikely(c)] or measured
    pair = start_and_end(free)
    if len(pair) == 2 and any(column.header.names_date for column in pair.values()):
        yield _span(**pair)
        measured = [column for column in measured if column not in pair.values()]
    for column in measured[:6]:
        if not (column.blank.any() or column.header.names_date or column is pair.get("start")):
            yield from readings.as_times(column)
    for lower, upper in itertools.combinations(measured[:4], 2):
        if readings.may_bound(lower.values, upper.values):
            yield Reading(lower=lower.header, upper=upper.header)
            if not has_counts:
                yield _span(lower, upper)
                yield Reading(entry=lower.header, time=upper.header)
