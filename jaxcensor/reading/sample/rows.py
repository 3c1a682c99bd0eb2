"""Tables with one time in each row, given or between two dates."""

import dataclasses
from typing import Any

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Doubt, Question, Reading, ignoring
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column, tidy
from jaxcensor.reading.roles import guesses, headers
from jaxcensor.reading.roles.cast import SURVIVOR_COUNTS
from jaxcensor.reading.roles.endings import FAILED, INTERVAL, LEFT, SURVIVED
from jaxcensor.reading.sample.lives import Lives, as_intervals, open_ends
from jaxcensor.reading.sample.table import Table
from jaxcensor.reading.sample.tallies import previous_inspections, tallies

_FAR_FUTURE = np.datetime64("2099-01-01", "s").astype(float)


def at_one_time(table: Table) -> Lives:
    column, signs = table.used["time"].unmarked()
    time = table.ages(column)
    marked = np.select([signs > 0, signs < 0], [SURVIVED, LEFT], FAILED)
    if closing := table.used.get("closing"):
        last = table.ages(closing)
        column.refuse(time > last, f"which is after {closing.header}")
        has_status = table.used.keys() & {"status", "censored", "failed"}
        is_running = column.blank | ((time == last) & (not has_status))
        time, marked = np.where(is_running, last, time), np.where(is_running, SURVIVED, marked)
        table.account.note(f"Still running where there is no time before {closing.header!r}.")
    elif column.blank.any() and not column.blank.all():
        raise _no_closing(table, column, column.blank)
    column.refuse(~np.isfinite(time), "but must be a finite number")
    if headers.speaks_of_inspection(column.header) and not table.options.keys() & {
        "time",
        "inspected",
    }:
        problem = f"{column.sketch} may hold times of inspection, but was read as exact"
        table.account.doubts.append(Doubt(problem, list(guesses.as_times(column))))
    if signs.any():
        table.account.note("Censored where the time is marked, as in 120+, >120 or <50.")
    return _at_times(table, table.used["time"], time, marked, "which marks it censored")


def between_dates(table: Table) -> Lives:
    """Return the lives between a start and an end, or a closing date if there is no end yet."""
    used = table.used
    is_open = open_ends(table, used["end"])
    blanked = [
        "" if blank else cell for cell, blank in zip(used["end"].cells, is_open, strict=True)
    ]
    columns: dict[str, Column] = {role: used[role] for role in ("start", "closing") if role in used}
    columns["end"] = dataclasses.replace(used["end"], cells=blanked)
    if are_dates := dates.holds_dates(used["start"]):
        if "entry" in used and dates.holds_dates(used["entry"]):
            columns["entry"] = used["entry"]
        readings = dates.instants(list(columns.values()), table.options.get("dates"))
    else:
        readings = [table.numbers(column) for column in columns.values()]
    moments = dict(zip(columns, readings, strict=True))
    start, end = moments["start"], moments["end"]
    used["start"].refuse(np.isnan(start), "but every unit needs its start")
    used["end"].refuse(end < start, f"which is before {used['start'].header}")
    if are_dates and "open_end" not in table.options:
        _check_no_placeholder(used["end"], end)
    if is_open.any():
        if "closing" not in used:
            raise _no_closing(table, used["end"], is_open)
        closing = moments["closing"]
        used["closing"].refuse(is_open & np.isnan(closing), "but that unit has no end either")
        used["start"].refuse(
            is_open & (start > closing), f"which is after {used['closing'].header}"
        )
        if np.ptp(closing) == 0:
            # A closing date may be given without its hour.
            is_late = end >= closing + 86400 if are_dates else end > closing
            used["end"].refuse(is_late, f"which is after {used['closing'].header}")
        end = np.where(is_open, closing, end)
        table.account.note(f"Still running where {used['end'].header!r} is blank.")
    time = table.in_unit(end - start) if are_dates else end - start
    marked = np.where(is_open, SURVIVED, FAILED)
    lives = _at_times(table, used["end"], time, marked, "so it is still running")
    if "entry" in moments:
        lives.entry = table.in_unit(np.fmax(moments["entry"] - start, 0))
    if not lives.has_status and "end" not in table.options:
        _check_ends_are_failures(table, end)
    return lives


def _check_no_placeholder(column: Column, end: Array) -> None:
    """Ask about an end such as 9999-12-31, which databases write for one that has not come."""
    if (end >= _FAR_FUTURE).any():
        row = int(np.nanargmax(end))
        meaning = "it stands for a unit that is still running"
        raise Question(
            column.error(row, "which is too far ahead to be a record"),
            [Reading(meaning, {"open_end": tidy(column.cells[row])})],
        )


def _no_closing(table: Table, column: Column, is_open: Array) -> Question:
    are_dates = dates.holds_dates(column)
    readings = [
        Reading(f"it was last seen working at {other.header!r}", {"closing": other.header})
        for other in table.roles.leftover[:20]
        if dates.holds_dates(other) == are_dates
        and headers.end_of_life(other.header) != "start"
        and (are_dates or (other.is_numeric and not headers.is_harmless(other.header)))
    ]
    when = {"closing": "DATE" if are_dates else "TIME"}
    return Question(
        column.error(int(is_open.argmax()), "so the time it has run is not known"),
        [*readings, Reading("it was running when the records closed", when, False)],
    )


def _check_ends_are_failures(table: Table, end: Array) -> None:
    column = table.used["end"]
    latest = tidy(column.cells[end.argmax()])
    readings = [Reading("that is right", {"end": column.header})]
    if (end == end.max()).sum() > 1:
        meaning = "units with the latest end were still running"
        readings.append(Reading(meaning, {"open_end": latest, "closing": latest}))
    if len(readings) > 1 or headers.count_hinted(column.header) != "failed":
        problem = (
            f"nothing says which units survived, so each {column.header!r} was read as a failure"
        )
        table.account.doubts.append(Doubt(problem, readings))


def _at_times(table: Table, column: Column, time: Array, marked: Array, how: str) -> Lives:
    """Return the lives in rows that have one time each, of which `marked` says what it can."""
    used, is_marked = table.used, marked != FAILED
    endings, has_status = None, True
    if counted := tallies(table, time):
        column.refuse(is_marked, "but other columns count the failed and the removed")
        failed, removed = counted
        has_status = bool(used.keys() & set(SURVIVOR_COUNTS))
    else:
        said = table.endings()
        has_status = said is not None or bool(is_marked.any())
        if said is not None:
            agrees = (said == marked) | ((said == FAILED) & (marked == LEFT))
            column.refuse(is_marked & ~agrees, f"{how}, but its status says otherwise")
        elif not has_status and "removed" not in used:
            table.account.note("No status column: every time is a failure.")
        endings = marked if said is None else np.where(is_marked, marked, said)
        failed, removed = _counted_by_ending(table, endings)
    lower = _lower_ends(table, column, time, FAILED if endings is None else endings)
    if (lower == time)[failed > 0].all():
        values = {"time": time, "failed": failed, "removed": removed}
        return Lives("rows", values, time, has_status, endings)
    values, source = as_intervals(lower, time, failed, removed)
    return Lives("intervals", values, time, has_status, endings, source)


def _counted_by_ending(table: Table, endings: Array) -> tuple[Array, Array]:
    used, failed = table.used, endings != SURVIVED
    count, removed = table.counts("count", 1), table.counts("removed")
    if "removed" in used:
        if "count" in used:
            name = used["count"].header
            raise Question(
                f"the count column {name!r} has no meaning beside removed",
                [Reading("it counts failures", {"failed": name}), ignoring(name)],
            )
        used["removed"].refuse(
            ~failed & (removed > 0),
            "and may or may not include that row's censored unit; count failures in a column "
            "named failed, in place of the status",
        )
    return failed * count, removed + ~failed * count


def _lower_ends(table: Table, column: Column, time: Array, endings: Any) -> Array:
    """Return the age after which each row's failures happened."""
    inspected = table.options.get("inspected")
    origin = 0.0 if time.min() >= 0 else -np.inf
    lower = np.where(
        (endings == LEFT) | ((endings == FAILED) & (inspected == "once")), origin, time
    )
    if inspected == "repeatedly":
        between = (endings == FAILED) | (endings == INTERVAL)
        lower = np.where(between, previous_inspections(table, time), lower)
    elif np.any(endings == INTERVAL):
        spare = [
            c for c in table.roles.leftover if c.is_numeric and not headers.is_harmless(c.header)
        ]
        readings = [
            Reading(
                f"{other.header!r} holds the {end} ends", {"time": column.header, end: other.header}
            )
            for other in spare[:4]
            for end in ("lower", "upper")
        ]
        readings.append(Reading("it is the time before in the table", {"inspected": "repeatedly"}))
        problem = "and its status says that it ends an interval, whose other end is not known"
        raise Question(column.error(int(np.argmax(endings == INTERVAL)), problem), readings)
    column.refuse((endings == LEFT) & (lower == time), "but nothing can fail before time 0")
    return lower
