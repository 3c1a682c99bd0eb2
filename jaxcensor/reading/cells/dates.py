"""Dates and durations in cells. They become numbers only as the time between two of them."""

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import MISSING, Column, tidy
from jaxcensor.reading.doubts import Doubt, Reading

ORDERS = {"dmy": "the day comes first", "mdy": "the month comes first", "ymd": "the year is first"}

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_FIELD = rf"(\d{{1,4}}|(?:{_MONTHS})[a-z]{{0,6}})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"{_FIELD}(?:[-/.]|[.,]? ){_FIELD}(?:[-/.]|[.,]? )(\d{{4}}|\d\d?)"
    r"(?:,?[ t](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
# As pandas and Python print them.
_DURATION = re.compile(r"(-?\d{1,9}) days?(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?")


def is_date(cell: object) -> bool:
    text = tidy(str(cell))
    return bool(_DATE.fullmatch(text) or _COMPACT.fullmatch(text))


def is_duration(cell: object) -> bool:
    return bool(_DURATION.fullmatch(tidy(str(cell))))


def holds_dates(column: Column) -> bool:
    if column.is_numeric:
        return all(map(_COMPACT.fullmatch, column.examples))
    return _mostly(_DATE, column)


def holds_durations(column: Column) -> bool:
    return _mostly(_DURATION, column)


def _mostly(pattern: re.Pattern[str], column: Column) -> bool:
    texts = column.examples[:20]
    return 2 * sum(bool(pattern.fullmatch(text)) for text in texts) >= len(texts) > 0


def in_time_order(column: Column) -> Array:
    """Return the rank of each row's label, for labels such as 2024-01, Jan-24 or Lot 7."""

    def moment(text: str) -> tuple[list[int], list[int]]:
        numbers = sorted(re.findall(r"\d{1,9}", text), key=lambda x: len(x) != 4)  # years first
        months = [_MONTHS.index(name) for name in re.findall(_MONTHS, text)]
        return list(map(int, numbers)), months

    moments = [moment(tidy(cell)) for cell in column.distinct[0]]
    rank = {str(x): i for i, x in enumerate(sorted(moments))}
    ranks = np.unique([rank[str(x)] for x in moments], return_inverse=True)[1]
    return ranks[column.distinct[1]]


def durations(column: Column) -> Array:
    """Return a column of durations in seconds, with NaN for those that are missing."""
    cells, index = column.distinct
    texts = list(map(tidy, cells))
    matches = list(map(_DURATION.fullmatch, texts))
    stray = [not match and text not in MISSING for match, text in zip(matches, texts, strict=True)]
    column.refuse(np.array(stray)[index], "but must be a duration like the others")
    parts = np.array([match.groups("0") if match else ["nan"] * 4 for match in matches], float)
    return (parts @ [86400, 3600, 60, 1])[index]


def instants(columns: Sequence[Column], order: str | None) -> list[Array]:
    """Return columns of dates as seconds from one origin, with NaN for those that are missing.

    The order of day, month and year is the one in which all the columns are dates.
    """
    orders = [order] if order else list(ORDERS)
    trials = {order: [_instants(column, order) for column in columns] for order in orders}
    faults = {order: sum(bad.sum() for _, bad, _ in trial) for order, trial in trials.items()}
    best, *others = (order for order in orders if faults[order] == min(faults.values()))
    for column, (_, bad, _) in zip(columns, trials[best], strict=True):
        column.refuse(bad, "but must be a date like the others, such as 2024-01-31")
    for j, column in enumerate(columns):
        values = trials[best][j][0]
        for order in others:
            if (differs := abs(trials[order][j][0] - values) > 0).any():
                raise Doubt(
                    column.error(differs, "in which day and month could be swapped"),
                    *(Reading(ORDERS[order], dates=order) for order in (best, *others)),
                )
    if any(zoned.any() for _, _, zoned in trials[best]):
        for column, (values, _, zoned) in zip(columns, trials[best], strict=True):
            column.refuse(
                ~zoned & ~np.isnan(values),
                "which has no time zone, though other dates do; add one, as in 2024-01-31 00:00Z",
            )
    return [values for values, _, _ in trials[best]]


def _instants(column: Column, order: str) -> tuple[Array, Array, Array]:
    """Return the seconds, which cells are no dates, and which have a time zone."""
    cells, index = column.distinct
    texts = list(map(tidy, cells))
    seconds, zoned = np.array([_instant(text, order) for text in texts]).T
    bad = np.isnan(seconds) & [text not in MISSING for text in texts]
    return seconds[index], bad[index], zoned[index] > 0


def _instant(text: str, order: str) -> tuple[float, bool]:
    compact = _COMPACT.fullmatch(text)
    if not (match := _DATE.fullmatch("-".join(compact.groups()) if compact else text)):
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
    number = _MONTHS.split("|").index(month[:3]) + 1 if month.isalpha() else int(month)
    return century + int(year), number, int(day)
