"""Tables with a lower and an upper end in each row."""

import re

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Doubt, Question, Reading
from jaxcensor.reading.cells.column import tidy
from jaxcensor.reading.roles.cast import SURVIVOR_COUNTS
from jaxcensor.reading.roles.endings import EXACT, FAILED, INTERVAL, LEFT, SURVIVED
from jaxcensor.reading.roles.status import CODING_OPTIONS
from jaxcensor.reading.sample.lives import Lives, as_intervals, open_ends
from jaxcensor.reading.sample.table import Table
from jaxcensor.reading.sample.tallies import tallies


def between_ends(table: Table) -> Lives:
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
        values, source = as_intervals(lower, times, *counted)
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
    return np.where(open_ends(table, column), np.nan, table.ages(column))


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
