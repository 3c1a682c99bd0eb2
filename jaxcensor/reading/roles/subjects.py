"""Finding start–stop rows: several rows to a unit, each for one stretch of its life."""

import contextlib
import itertools

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.options import SURVIVOR_COUNTS
from jaxcensor.reading.roles.times import measured_in, start_and_end
from jaxcensor.reading.table import Table, consecutive

_STARTS, _STOPS = ("start", "lower", "entry"), ("end", "upper", "time")


def find_start_and_stop(table: Table) -> None:
    """Give start–stop rows their roles, or without `subject` doubt rows that look like them."""
    if table.layout in ("warranty", "joint"):
        return
    timed = {role: table.used[role] for role in (*_STARTS, *_STOPS) if table.has(role)}
    start, stop = (_choose(table, timed, roles) for roles in (_STARTS, _STOPS))
    if not (
        start and stop and start is not stop and dates.holds_dates(start) == dates.holds_dates(stop)
    ):
        if table.has("subject"):
            pairs = itertools.permutations(measured_in([*timed.values(), *table.unused])[:4], 2)
            readings = (Reading(entry=a.header, time=b.header) for a, b in pairs)
            raise Doubt("subject needs columns for the start and the stop of each row", *readings)
    elif table.has("subject"):
        for role, column in timed.items():
            del table.used[role]
            if column not in (start, stop):
                problem = f"{column.sketch} has no meaning beside the start and stop of each row"
                raise Doubt(problem, Reading(ignore=column.header))
        table.layout = "spans" if dates.holds_dates(start) else "rows"
        first, last = ("start", "end") if table.layout == "spans" else ("entry", "time")
        table.take(**{first: start, last: stop})
    elif table.layout != "intervals" or not table.has("count", *SURVIVOR_COUNTS):
        _doubt_separate_units(table, start, stop)


def _choose(table: Table, timed: dict[str, Column], roles: tuple[str, ...]) -> Column | None:
    """Return the column in one of `roles` by the options, or else by the headers."""
    given = [timed[role] for role in roles if role in timed and table.was_given(role)]
    named = start_and_end([*table.unused, *timed.values()]).get(roles[0])
    return next(filter(None, [*given, named, *map(timed.get, roles)]), None)


def _doubt_separate_units(table: Table, start: Column, stop: Column) -> None:
    """Doubt a column if most rows that share its values begin where another of them ends."""
    begins, ends = start.values, stop.values
    if dates.holds_dates(start):
        with contextlib.suppress(DataError):  # which the layout raises, if it needs the dates
            begins, ends = dates.instants([start, stop], table.options.get("dates"))
    for column in table.unused if np.mean(begins < ends) > 0.5 else ():
        name = column.header
        if column in (start, stop) or name.is_stress or name.is_remark or not column.examples:
            continue
        earlier, later = consecutive(column.distinct[1], begins)
        gaps = np.where(column.blank[later], np.nan, begins[later] - ends[earlier])
        # Rows with one serial number are in doubt even with gaps between them.
        follows = gaps >= 0 if name.names_individuals else gaps == 0
        is_of_few_values = not name.is_identifier and len(column.distinct[0]) < 2
        if follows.any() and 2 * follows.sum() >= len(follows) and not is_of_few_values:
            is_readable = table.layout != "intervals" and dates.holds_dates(start)
            is_readable |= table.layout != "intervals" and start in table.used.values()
            (table.doubt if is_readable or not table.has("status") else table.ask)(
                f"{column.sketch} repeats in rows that follow each other from {start.header!r} to "
                f"{stop.header!r}, as the start–stop rows of one unit do. Without an option, "
                "each row is a separate unit",
                Reading(subject=name),
                Reading("the rows are separate units", ignore=name),
            )
            return
