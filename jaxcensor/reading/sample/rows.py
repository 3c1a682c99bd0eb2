"""Tables with one time in each row, given or between two dates."""

import dataclasses

import numpy as np

from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column, tidy
from jaxcensor.reading.doubts import Doubt, Placeholder, Reading
from jaxcensor.reading.options import SECONDS, SURVIVOR_COUNTS
from jaxcensor.reading.roles import readings, status, subjects
from jaxcensor.reading.roles.endings import FAILED, INTERVAL, LEFT, SURVIVED
from jaxcensor.reading.sample.tallies import as_intervals, tallies
from jaxcensor.reading.table import Lives, Table

# Databases write a date from here on, such as 9999-12-31, for an end that has not come.
_FAR_FUTURE = np.datetime64("2099-01-01", "s").astype(float)


def at_one_time(table: Table) -> Lives:
    column, signs = table.used["time"].without_signs()
    time = table.ages(column)
    marked = np.select([signs > 0, signs < 0], [SURVIVED, LEFT], FAILED)
    if closing := table.used.get("closing"):
        last = table.ages(closing)
        column.refuse(time > last, f"which is after {closing.header}")
        is_running = column.blank | (time == last) & (not table.has("status", "censored", "failed"))
        time, marked = np.where(is_running, last, time), np.where(is_running, SURVIVED, marked)
        table.note(f"Still running where there is no time before {closing.header!r}.")
    elif column.blank.any() and not column.blank.all():
        raise _no_closing(table, column, column.blank)
    column.refuse(~np.isfinite(time), "but must be a finite number")
    if column.header.speaks_of_inspection and not table.was_given("inspected"):
        problem = f"{column.sketch} may hold times of inspection, but was read as exact"
        table.doubt(problem, *readings.as_times(column))
    if signs.any():
        table.note("Censored where the time is marked, as in 120+, >120 or <50.")
    return _at_times(table, table.used["time"], time, marked, "which marks it censored")


def between_dates(table: Table) -> Lives:
    """Return the lives between a start and an end, or a closing date if there is no end yet."""
    used, is_open = table.used, table.open_ends(table.used["end"])
    columns: dict[str, Column] = {role: used[role] for role in ("start", "closing") if role in used}
    blanked = ["" if blank else x for x, blank in zip(used["end"].cells, is_open, strict=True)]
    columns["end"] = dataclasses.replace(used["end"], cells=blanked)
    if are_dates := used["start"].holds_dates:
        if "entry" in used and used["entry"].holds_dates:
            columns["entry"] = used["entry"]
        found = dates.instants(list(columns.values()), table.options.get("dates"))
    else:
        found = list(map(table.numbers, columns.values()))
    moments = dict(zip(columns, found, strict=True))
    start, end = moments["start"], moments["end"]
    used["start"].refuse(np.isnan(start), "but every unit needs its start")
    used["end"].refuse(end < start, f"which is before {used['start'].header}")
    if are_dates and not table.was_given("open_end") and (end >= _FAR_FUTURE).any():
        code = tidy(used["end"].cells[row := int(np.nanargmax(end))])
        raise Doubt(
            used["end"].error(row, "which is too far ahead to be a record"),
            Reading("it stands for a unit that is still running", open_end=code),
        )
    if is_open.any():
        if "closing" not in used:
            raise _no_closing(table, used["end"], is_open)
        closing, after = moments["closing"], f"which is after {used['closing'].header}"
        used["closing"].refuse(is_open & np.isnan(closing), "but that unit has no end either")
        used["start"].refuse(is_open & (start > closing), after)
        if np.ptp(closing) == 0:  # a closing date may be given without its hour
            is_late = end >= closing + SECONDS["days"] if are_dates else end > closing
            used["end"].refuse(is_late, after)
        end = np.where(is_open, closing, end)
        table.note(f"Still running where {used['end'].header!r} is blank.")
    if table.has("subject"):  # ages count from the first start of the row's unit
        moments["entry"], start = start, start[subjects.first_rows(table, start)]
    time = table.in_unit(end - start) if are_dates else end - start
    marked = np.where(is_open, SURVIVED, FAILED)
    lives = _at_times(table, used["end"], time, marked, "so it is still running")
    if "entry" in moments:
        lives.entry = table.in_unit(np.fmax(moments["entry"] - start, 0))
    if not lives.has_status:
        _doubt_that_all_failed(table, used["end"], end)
    return lives


def _no_closing(table: Table, column: Column, is_open: np.ndarray) -> Doubt:
    are_dates = column.holds_dates
    found = [
        Reading(closing=other.header)
        for other in table.unused[:20]
        if other.holds_dates == are_dates
        and other.header.end_of_life != "start"
        and (are_dates or (other.is_numeric and not other.header.is_harmless))
    ]
    when = Placeholder("DATE" if are_dates else "TIME")
    found.append(Reading("it was running when the records closed", closing=when))
    return Doubt(column.error(is_open, "so the time it has run is not known"), *found)


def _doubt_that_all_failed(table: Table, column: Column, end: np.ndarray) -> None:
    name, latest = column.header, tidy(column.cells[int(end.argmax())])
    found = [Reading("that is right", end=name)]
    if (end == end.max()).sum() > 1:
        meaning = "units with the latest end were still running"
        found.append(Reading(meaning, open_end=latest, closing=latest))
    if len(found) > 1 or name.counted_units != "failed":
        problem = f"nothing says which units survived, so each {name!r} was read as a failure"
        table.doubt(problem, *found)


def _at_times(
    table: Table, column: Column, time: np.ndarray, marked: np.ndarray, how: str
) -> Lives:
    """Return the lives in rows that have one time each, of which `marked` says what it can."""
    is_marked, endings = marked != FAILED, None
    if counted := tallies(table, time):
        column.refuse(is_marked, "but other columns count the failed and the removed")
        has_status = table.has(*SURVIVOR_COUNTS)
    else:
        said = status.of_rows(table, marked)
        has_status = said is not None or bool(is_marked.any())
        if said is not None:
            agrees = (said == marked) | ((said == FAILED) & (marked == LEFT))
            column.refuse(is_marked & ~agrees, f"{how}, but its status says otherwise")
        elif not has_status and not table.has("removed"):
            table.note("No status column: every time is a failure.")
        endings = marked if said is None else np.where(is_marked, marked, said)
        counted = _counted_by_ending(table, endings != SURVIVED)
    failed, removed = counted
    lower = _lower_ends(table, column, time, marked if endings is None else endings)
    lives = Lives("rows", {"time": time, "failed": failed, "removed": removed}, time)
    if (lower != time)[failed > 0].any():
        lives = as_intervals(lower, time, failed, removed)
    return dataclasses.replace(lives, has_status=has_status, endings=endings)


def _counted_by_ending(table: Table, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, removed = table.counts("count", 1), table.counts("removed")
    if table.has("removed") and table.has("count"):
        name = table.used["count"].header
        problem = f"the count column {name!r} has no meaning beside removed"
        raise Doubt(problem, Reading(failed=name), Reading(ignore=name))
    if table.has("removed"):
        table.used["removed"].refuse(
            ~failed & (removed > 0),
            "and may or may not include that row's censored unit; count failures in a column "
            "named failed, in place of the status",
        )
    return failed * count, removed + ~failed * count


def _lower_ends(table: Table, column: Column, time: np.ndarray, endings: np.ndarray) -> np.ndarray:
    """Return the age after which each row's failures happened."""
    inspected, origin = table.options.get("inspected"), 0.0 if time.min() >= 0 else -np.inf
    lower = np.where((endings == LEFT) | (endings == FAILED) & (inspected == "once"), origin, time)
    if inspected == "repeatedly":
        pairs = np.column_stack([table.series(), time])
        visits, index = np.unique(pairs, axis=0, return_inverse=True)
        previous = np.append(0, np.where(np.diff(visits[:, 0]) == 0, visits[:-1, 1], 0))
        is_between = (endings == FAILED) | (endings == INTERVAL)
        lower = np.where(is_between, previous[index.ravel()], lower)
    elif (endings == INTERVAL).any():
        others = [c.header for c in table.unused if c.is_numeric and not c.header.is_harmless][:4]
        problem = "and its status says that it ends an interval, whose other end is not known"
        found = [Reading(time=column.header, **{k: x}) for x in others for k in ("lower", "upper")]
        found.append(Reading("it is the time before in the table", inspected="repeatedly"))
        raise Doubt(column.error(endings == INTERVAL, problem), *found)
    column.refuse((endings == LEFT) & (lower == time), "but nothing can fail before time 0")
    return lower
