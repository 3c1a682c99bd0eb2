"""Tables with a lower and an upper end in each row."""

import re

import numpy as np

from jaxcensor.reading.cells.column import tidy
from jaxcensor.reading.doubts import Doubt, Placeholder, Reading
from jaxcensor.reading.options import CODING_OPTIONS, SURVIVOR_COUNTS
from jaxcensor.reading.roles import status
from jaxcensor.reading.roles.endings import EXACT, FAILED, INTERVAL, LEFT, SURVIVED
from jaxcensor.reading.sample.tallies import as_intervals, tallies
from jaxcensor.reading.table import Lives, Table

_UNFAILED = "it marks a unit that had not failed"


def between_ends(table: Table) -> Lives:
    used = table.used
    lower, upper = (
        np.where(table.open_ends(used[role]), infinity, table.ages(used[role]))
        for role, infinity in (("lower", -np.inf), ("upper", np.inf))
    )
    are_open = table.open_ends(used["lower"]) & table.open_ends(used["upper"])
    used["lower"].refuse(are_open, "and so is the upper end")
    times = np.where(upper < np.inf, upper, lower)
    failed, is_explained = used.get("failed"), table.was_given("failed", *CODING_OPTIONS)
    is_explained |= table.has("censored", "count", *SURVIVOR_COUNTS)
    if failed and not is_explained and failed.is_numeric and np.nanmax(failed.values) > 1:
        raise Doubt(f"{failed.sketch} is not a status", Reading(count=failed.header))
    if counted := tallies(table, times):
        used["upper"].refuse((counted[0] > 0) & (upper == np.inf), "but that row has failures")
        table.note("Survivors were last seen at the upper end of their row.")
        return as_intervals(lower, times, *counted)
    if column := used.get("removed"):
        counting = used["count"].header if "count" in used else Placeholder("NAME")
        reading = Reading("another column counts the failures", failed=counting)
        raise Doubt(f"{column.sketch} needs a count of failures beside it", reading)
    if (said := status.of_rows(table)) is not None:
        lower, upper = _reconciled(table, lower, upper, said)
    _check_open_ends(table, lower, upper)
    kinds = [upper == np.inf, lower == upper, (lower == 0) | (lower == -np.inf)]
    endings = np.select(kinds, [SURVIVED, FAILED, LEFT], INTERVAL)
    values = {"lower": lower, "upper": upper, "count": table.counts("count", 1)}
    return Lives("intervals", values, times, said is not None or not endings.all(), endings)


def _reconciled(
    table: Table, lower: np.ndarray, upper: np.ndarray, said: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends that a status means: a row of one time may have it at either end, or both."""
    has_lower, has_upper = (lower != 0) & (lower > -np.inf), (upper < np.inf) & (upper >= lower)
    one_time = ~(has_lower & has_upper) | (lower == upper)
    time: np.ndarray = np.where(has_upper, upper, lower)
    if table.ends_at_time:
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


def _check_open_ends(table: Table, lower: np.ndarray, upper: np.ndarray) -> None:
    """Ask about a number, such as -1 or 99999, that seems to stand for an open end."""
    column, ends = table.used["upper"], np.unique(upper[upper < np.inf])
    if len(below := np.unique(upper[upper < lower])) == 1 and below[0] <= 0:
        problem = column.error(upper < lower, "which is below that row's lower end")
        raise Doubt(problem, Reading(_UNFAILED, open_end=tidy(below[0])))
    if len(ends) > 1 and ends[-1] > 5 * ends[-2] and re.fullmatch("9{3,}", code := tidy(ends[-1])):
        readings = Reading("that is right", upper=column.header), Reading(_UNFAILED, open_end=code)
        table.doubt(f"{code} in {column.header!r} was read as a time", *readings)
