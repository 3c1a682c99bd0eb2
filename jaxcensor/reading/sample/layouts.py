"""The layouts of a table of lifetimes, each turned into the arguments of a `Sample`."""

import dataclasses
import re
from typing import Any

import jax
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Doubt, Question, Reading, ignoring
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column, tidy
from jaxcensor.reading.options import ROLES, as_list, spelled
from jaxcensor.reading.roles import headers
from jaxcensor.reading.roles.assignment import SURVIVOR_COUNTS
from jaxcensor.reading.roles.leftovers import Leftovers, refuse_right_truncation
from jaxcensor.reading.roles.status import (
    BLANK,
    CODING_OPTIONS,
    EXACT,
    FAILED,
    INTERVAL,
    LEFT,
    SURVIVED,
)
from jaxcensor.reading.sample import warranty
from jaxcensor.reading.sample.arguments import Arguments
from jaxcensor.reading.sample.table import Table
from jaxcensor.reading.sample.tallies import previous_inspections, tallies


@dataclasses.dataclass
class Lives:
    """What a layout makes of a table's rows."""

    kind: str  # the constructor of `Sample`
    values: dict[str, Array]
    times: Array  # when each of the table's rows was last seen
    has_status: bool = True  # whether anything says which units survived
    endings: Array | None = None  # if all units of a row ended alike
    source: Array | slice = dataclasses.field(default_factory=lambda: slice(None))
    entry: Array | None = None


def arguments_of(table: Table) -> tuple[Arguments, Leftovers]:
    """Return the arguments in a table, and its unused columns."""
    used, notes = table.used, table.account.notes
    at = len(notes)
    lives = _LAYOUTS[table.roles.layout](table)
    for option in table.options.keys() & set(CODING_OPTIONS) if not table.has_coding else ():
        raise DataError(f"{option} needs a status column; name it with {spelled('status', 'NAME')}")
    if "inspected" in table.options and table.roles.layout not in ("rows", "spans"):
        raise DataError("inspected has a meaning only for a table with one time in each row")
    entry = _entry(table, lives)
    extras = {"group": table.group(), "entry": entry, "covariates": table.covariates()}
    if "unit" in table.options and not table.unit:
        raise DataError("unit is for dates and durations; plain numbers keep their own unit")
    names = {role: used[role].header for role in ROLES if role in used}
    notes.insert(at, f"Columns: {', '.join(f'{r} = {name!r}' for r, name in names.items())}.")
    any_column = next(iter(used.values()))
    extras, places, replicate = jax.tree.map(
        lambda x: x[lives.source], (extras, any_column.places, table.replicate())
    )
    values = lives.values | (extras if lives.kind != "joint" else {})
    arguments = Arguments(lives.kind, values, names, places, any_column.place, replicate)
    return arguments, Leftovers(table.roles, lives.times, lives.endings, lives.has_status)


def _rows(table: Table) -> Lives:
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
    if signs.any():
        table.account.note("Censored where the time is marked, as in 120+, >120 or <50.")
    return _at_times(table, table.used["time"], time, marked, "which marks it censored")


def _spans(table: Table) -> Lives:
    """Return the lives between a start and an end, or a closing date if there is no end yet."""
    used = table.used
    is_open = _is_open(table, used["end"])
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
    values, source = _as_intervals(lower, time, failed, removed)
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


def _as_intervals(
    lower: Array, upper: Array, failed: Array, removed: Array
) -> tuple[dict[str, Array], Array]:
    """Return a row for the failures in each interval, and one for the survivors at its end."""
    source, is_alive = np.nonzero(np.column_stack([failed, removed]))
    return {
        "lower": np.where(is_alive, upper[source], lower[source]),
        "upper": np.where(is_alive, np.inf, upper[source]),
        "count": np.where(is_alive, removed[source], failed[source]),
    }, source


def _intervals(table: Table) -> Lives:
    used = table.used
    lower, upper = (_end(table, role) for role in ("lower", "upper"))
    used["lower"].refuse(np.isnan(lower) & np.isnan(upper), "and so is the upper end")
    lower, upper = (
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
    )
    times = np.where(upper < np.inf, upper, lower)
    if "failed" in used and not used.keys() & {"censored", "count", *SURVIVOR_COUNTS}:
        _check_failed_is_status(table)
    if counted := tallies(table, times):
        used["upper"].refuse((counted[0] > 0) & (upper == np.inf), "but that row has failures")
        table.account.note("Survivors were last seen at the upper end of their row.")
        values, source = _as_intervals(lower, times, *counted)
        return Lives("intervals", values, times, source=source)
    if column := used.get("removed"):
        counting = {"failed": used["count"].header} if "count" in used else {"failed": "NAME"}
        reading = Reading("another column counts the failures", counting, "count" in used)
        raise Question(f"{column.sketch} needs a count of failures beside it", [reading])
    if (said := table.endings()) is not None:
        lower, upper = _reconciled(table, lower, upper, said)
    _check_open_ends(table, lower, upper)
    is_left = (lower == 0) | (lower == -np.inf)
    endings = np.select(
        [upper == np.inf, lower == upper, is_left], [SURVIVED, FAILED, LEFT], INTERVAL
    )
    values = {"lower": lower, "upper": upper, "count": table.counts("count", 1)}
    return Lives("intervals", values, times, said is not None or not endings.all(), endings)


def _check_failed_is_status(table: Table) -> None:
    column = table.used["failed"]
    if column.is_numeric and np.nanmax(column.values) > 1 and "failed" not in table.options:
        reading = Reading("it counts the units in each row", {"count": column.header})
        if not table.options.keys() & set(CODING_OPTIONS):
            raise Question(f"{column.sketch} is not a status", [reading])


def _end(table: Table, role: str) -> Array:
    column = table.used[role]
    return np.where(_is_open(table, column), np.nan, table.ages(column))


def _is_open(table: Table, column: Column) -> Array:
    """Return which cells are blank, or hold what the option `open_end` says stands for a blank."""
    given = table.options.get("open_end", ())
    codes = {tidy(code) for code in (*as_list(given), str(given))}
    cells, index = column.distinct
    is_code = [re.sub(r"^(-?\d+)[.,]0+$", r"\1", tidy(cell)) in codes for cell in cells]
    return column.blank | np.array(is_code)[index] if given != () else column.blank


def _reconciled(table: Table, lower: Array, upper: Array, said: Array) -> tuple[Array, Array]:
    """Return the ends that a status means: a row of one time may have it at either end, or both."""
    has_lower, has_upper = (lower != 0) & (lower > -np.inf), (upper < np.inf) & (upper >= lower)
    one_time = ~(has_lower & has_upper) | (lower == upper)
    time: Array = np.where(has_upper, upper, lower)
    if table.roles.ends_at_time:
        one_time |= said != LEFT
    else:
        one_time &= (said != SURVIVED) | ~has_upper | (lower != 0) | (upper == 0)
    is_between = (said == FAILED) | (said == INTERVAL)
    table.used["upper"].refuse(
        np.where(is_between, upper == np.inf, ~one_time) | ((said == INTERVAL) & (lower == upper)),
        "which disagrees with that row's status: an interval has two different ends, and other "
        "rows have one time",
    )
    origin = np.where((time > 0) & ((lower > -np.inf) | (time.min() >= 0)), 0.0, -np.inf)
    return (
        np.select([said == LEFT, is_between], [origin, lower], time),
        np.select([said == SURVIVED, (said == LEFT) | (said == EXACT)], [np.inf, time], upper),
    )


def _check_open_ends(table: Table, lower: Array, upper: Array) -> None:
    """Ask about a number, such as -1 or 99999, that seems to stand for an open end."""
    column, ends = table.used["upper"], np.unique(upper[upper < np.inf])
    if len(below := np.unique(upper[upper < lower])) == 1 and below[0] <= 0:
        raise Question(
            column.error(int(np.argmax(upper < lower)), "which is below that row's lower end"),
            [Reading("it marks a unit that had not failed", {"open_end": tidy(below[0])})],
        )
    code = tidy(ends[-1]) if len(ends) > 1 and ends[-1] > 5 * ends[-2] else ""
    if re.fullmatch("9{3,}", code) and "upper" not in table.options:
        readings = [
            Reading("that is right", {"upper": column.header}),
            Reading("it marks a unit that had not failed", {"open_end": code}),
        ]
        problem = f"{code} in {column.header!r} was read as a time"
        table.account.doubts.append(Doubt(problem, readings))


def _entry(table: Table, lives: Lives) -> Array | None:
    if lives.entry is not None or not (column := table.used.get("entry")):
        return lives.entry
    entry = table.ages(column)
    if headers.speaks_of_truncation(column.header):
        refuse_right_truncation(column, lives.times)
    if column.blank.any() and BLANK not in as_list(table.options.get("open_end")):
        raise Question(
            column.error(int(column.blank.argmax()), "but must be an age, or 0 if seen from new"),
            [Reading("a blank means that it was seen from new", {"open_end": BLANK})],
        )
    return np.where(_is_open(table, column), 0, entry)


def _warranty(table: Table) -> Lives:
    values, source = warranty.intervals(table)
    return Lives("intervals", values, np.full(len(table.used["shipped"].cells), 0.0), source=source)


def _joint(table: Table) -> Lives:
    values = {role: table.numbers(table.used[role]) for role in "wzs"}
    return Lives("joint", values | {"removals": table.counts("r")}, values["w"])


_LAYOUTS = {
    "rows": _rows,
    "spans": _spans,
    "intervals": _intervals,
    "warranty": _warranty,
    "joint": _joint,
}
