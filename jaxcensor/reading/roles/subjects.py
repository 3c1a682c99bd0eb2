"""Start–stop rows: several to a unit, which become one row with `Steps` for what changes."""

import contextlib
import itertools
from typing import Any

import numpy as np

from jaxcensor.data.covariates import as_cells
from jaxcensor.data.steps import from_changes
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import take
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column
from jaxcensor.reading.doubts import Doubt, Placeholder, Reading
from jaxcensor.reading.options import SURVIVOR_COUNTS
from jaxcensor.reading.roles.endings import SURVIVED
from jaxcensor.reading.roles.times import measured_in, start_and_end
from jaxcensor.reading.table import Lives, Table, consecutive

_STARTS, _STOPS = ("start", "lower", "entry"), ("end", "upper", "time")
_MOST_STEPS = 100  # of one unit's covariate: each adds a column to the sample
_ROUNDING = 1e-12  # the relative difference within which one row's stop is the next one's start


def find_start_and_stop(table: Table) -> None:
    """Give start–stop rows their roles, or without `subject` doubt rows that look like them."""
    timed = {role: table.used[role] for role in (*_STARTS, *_STOPS) if table.has(role)}
    named = start_and_end([*table.unused, *timed.values()])

    def choose(roles: tuple[str, ...]) -> Column | None:
        given = (timed.get(role) for role in roles if table.was_given(role))
        return next(filter(None, [*given, named.get(roles[0]), *map(timed.get, roles)]), None)

    start, stop = choose(_STARTS), choose(_STOPS)
    if not start or not stop or start is stop or start.holds_dates != stop.holds_dates:
        if table.has("subject"):
            pairs = itertools.permutations(measured_in([*timed.values(), *table.unused])[:4], 2)
            readings = (Reading(entry=a.header, time=b.header) for a, b in pairs)
            raise Doubt("subject needs columns for the start and the stop of each row", *readings)
    elif table.has("subject"):
        for column in map(table.used.pop, timed):
            if column not in (start, stop):
                problem = f"{column.sketch} has no meaning beside the start and stop of each row"
                raise Doubt(problem, Reading(ignore=column.header))
        table.layout = "spans" if start.holds_dates else "rows"
        first, last = ("start", "end") if start.holds_dates else ("entry", "time")
        table.take(**{first: start, last: stop})
    elif table.layout != "intervals" or not table.has("count", *SURVIVOR_COUNTS):
        _doubt_separate_units(table, start, stop)


def _doubt_separate_units(table: Table, start: Column, stop: Column) -> None:
    """Doubt a column if most rows that share its values begin where another of them ends."""
    begins, ends = start.values, stop.values
    with contextlib.suppress(DataError):  # which the layout raises, if it needs the dates
        if start.holds_dates:
            begins, ends = dates.instants([start, stop], table.options.get("dates"))
    # Beside a status, no reading is safe unless the start and stop have a use as they are.
    is_safe = table.layout != "intervals" and (start.holds_dates or start in table.used.values())
    is_safe |= not table.has("status", "censored", "failed", "cause")
    for column in table.unused if np.mean(begins < ends) > 0.5 else ():
        name = column.header
        is_label = name.is_identifier or column.examples[1:]
        if name.is_stress or column in (start, stop) or not is_label:
            continue
        earlier, later = consecutive(column.distinct[1], begins)
        gaps = np.where(column.blank[later], np.nan, begins[later] - ends[earlier])
        follows = gaps >= 0 if name.names_individuals else gaps == 0  # a serial number is surer
        if 2 * follows.sum() >= len(follows) > 0:
            return (table.doubt if is_safe else table.ask)(
                f"{column.sketch} repeats in rows that follow each other, as one unit's start–stop "
                "rows do. Without an option, each row is a separate unit",
                Reading(subject=name),
                Reading("the rows are separate units", ignore=name),
            )


def first_rows(table: Table, start: np.ndarray) -> np.ndarray:
    """Return, for each row, the earliest row of its unit."""
    unit = table.used["subject"].labels()[1]
    if table.has("replicate"):
        unit = unit + len(unit) * table.used["replicate"].labels()[1]
    order = np.lexsort((start, unit))
    return order[np.searchsorted(unit[order], unit)]


def join(table: Table, lives: Lives, of_rows: dict[str, Any]) -> None:
    """Keep each unit's last row, with the entry of its first and the covariates of them all."""
    if lives.endings is None or not lives.has_status or table.has("removed"):
        problem = "start–stop rows need a status, for whether the unit failed at the row's stop"
        raise Doubt(problem, Reading("a column has it", status=Placeholder("NAME")))
    subject, start, stop = table.used["subject"], of_rows["entry"], lives.times
    first = first_rows(table, start)
    earlier, later = consecutive(first, start, stop)

    def refuse(bad: np.ndarray, problem: str) -> None:
        for i in np.flatnonzero(bad)[:1]:
            rows = f"{subject.place}s {subject.places[earlier[i]]} and {subject.places[later[i]]}"
            raise DataError(f"the unit {subject.texts()[later[i]]!r} {problem}, in {rows}")

    gaps = (start[later] - stop[earlier]) * ~np.isclose(start[later], stop[earlier], _ROUNDING, 0)
    refuse((stop <= start)[earlier] | (stop <= start)[later], "has a row that ends by its start")
    refuse(gaps > 0, "has a gap between the stop of one row and the start of the next")
    refuse(gaps < 0, "has rows that overlap")
    refuse(lives.endings[earlier] != SURVIVED, "goes on after it has failed")
    for role in filter(table.has, ("count", "group")):
        refuse(np.not_equal(*table.used[role].texts()[[earlier, later]]), f"changes its {role}")

    for name, values in list((covariates := of_rows["covariates"]).items()):
        cells = as_cells(values)
        is_missing = (cells != cells)[[earlier, later]]
        changes = (cells[earlier] != cells[later]) & ~is_missing.all(0)
        is_restless = (np.bincount(first[later], changes) > _MOST_STEPS)[first[later]]
        obstacles = {
            f"changes its {name}, and only numbers can step": changes & (cells.dtype == object),
            f"lacks its {name} in one row": changes & is_missing.any(0),
            f"changes its {name} more than {_MOST_STEPS} times": changes & is_restless,
        }
        if problem := next((text for text, bad in obstacles.items() if bad.any()), ""):
            refuse(obstacles[problem] & any(c.header == name for c in table.covariates), problem)
            table.note(f"Left out {name!r}, as a unit {problem}.")
            del covariates[name]
        elif len(at := later[changes]):
            covariates[name] = take(from_changes(cells, first[at], cells[at], start[at]), first)

    source, values = np.arange(len(first))[lives.source], lives.values
    if lives.kind == "intervals":  # a failure that was found at a row's stop happened in that row
        is_between = (values["lower"] < values["upper"]) & (values["upper"] < np.inf)
        values["lower"] = np.where(is_between, start[source], values["lower"])
    lives.values, lives.source = take((values, source), ~np.isin(source, earlier))
    of_rows["entry"] = start[first]
    table.note(f"Joined the start–stop rows of each {subject.header!r}, from its first start on.")
