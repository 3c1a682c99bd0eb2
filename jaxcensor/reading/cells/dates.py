"""Dates and durations in cells. They become numbers only as the time between two of them."""

import calendar
import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np

from jaxcensor.reading.cells.column import COMPACT, DATE, DURATION, MONTHS, Cell, Column, tidy
from jaxcensor.reading.doubts import Doubt, Reading

ORDERS = {"dmy": "the day comes first", "mdy": "the month comes first", "ymd": "the year is first"}


def in_time_order(column: Column) -> np.ndarray:
    """Return the rank of each row's label, for labels such as 2024-01, Jan-24 or Lot 7."""

    def moment(cell: Cell) -> str:
        numbers = sorted(re.findall(r"\d+", tidy(cell)), key=lambda x: len(x) != 4)  # years first
        months = [str(MONTHS.index(name)) for name in re.findall(MONTHS, tidy(cell))]
        return " ".join(number.zfill(20) for number in numbers + months)

    return np.unique(column.each(moment), return_inverse=True)[1]


def durations(column: Column) -> np.ndarray:
    """Return a column of durations in seconds, with NaN for those that are missing."""
    matches = column.each(lambda cell: DURATION.fullmatch(tidy(cell)))
    seconds = np.array([x.groups("0") if x else ["nan"] * 4 for x in matches], float) @ [
        86400,
        3600,
        60,
        1,
    ]
    column.refuse(np.isnan(seconds) & ~column.blank, "but must be a duration like the others")
    return seconds


def instants(columns: Sequence[Column], order: str | None) -> list[np.ndarray]:
    """Return columns of dates as seconds from one origin, with NaN for those that are missing.

    The order of day, month and year is the one in which all the columns are dates.
    """
    # By order, column and row: the seconds, and whether they have a time zone.
    orders = [order] if order else list(ORDERS)
    trials = np.array([[c.each(functools.partial(_instant, x)) for c in columns] for x in orders])
    seconds, zoned = trials[..., 0], trials[..., 1] > 0
    bad = np.isnan(seconds) & ~np.array([column.blank for column in columns])
    possible = np.flatnonzero(bad.sum((1, 2)) == bad.sum((1, 2)).min())
    best = possible[0]
    for column, own in zip(columns, bad[best], strict=True):
        column.refuse(own, "but must be a date like the others, such as 2024-01-31")
    for j, column in enumerate(columns):
        if (differs := (abs(seconds[possible, j] - seconds[best, j]) > 0).any(0)).any():
            problem = column.error(differs, "in which day and month could be swapped")
            raise Doubt(problem, *(Reading(ORDERS[orders[i]], dates=orders[i]) for i in possible))
        column.refuse(
            zoned[best].any() & ~zoned[best, j] & ~column.blank,
            "which has no time zone, though other dates do; add one, as in 2024-01-31 00:00Z",
        )
    return list(seconds[best])


def _instant(order: str, cell: Cell) -> tuple[float, bool]:
    compact = COMPACT.fullmatch(text := tidy(cell))
    if not (match := DATE.fullmatch("-".join(compact.groups()) if compact else text)):
        return np.nan, False
    *fields, hour, minute, second, half, zone = match.groups("")
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    try:
        moment = datetime.datetime(*_day(fields, order), hours, int(minute or 0))
    except ValueError:
        return np.nan, False
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    offset = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in zone else 1)
    return calendar.timegm(moment.timetuple()) + float(second or 0) - offset, bool(zone)


def _day(fields: Sequence[str], order: str) -> tuple[int, int, int]:
    """Return the year, month and day. `order` is for those that their spelling leaves open."""
    if fields[0].isalpha():
        order = "mdy"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[1].isalpha():
        order = "dmy"
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    number = MONTHS.split("|").index(month[:3]) + 1 if month.isalpha() else int(month)
    return century + int(year), number, int(day)
