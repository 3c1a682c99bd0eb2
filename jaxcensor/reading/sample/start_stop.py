"""Start–stop rows, joined into one row for each unit, with `Steps` for what changes."""

from typing import Any

import numpy as np

from jaxcensor.data.covariates import as_cells
from jaxcensor.data.steps import from_changes
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.doubts import Doubt, Placeholder, Reading
from jaxcensor.reading.roles.endings import SURVIVED
from jaxcensor.reading.table import Lives, Table, consecutive

_MOST_STEPS = 100  # of one unit's covariate: each adds a column to the sample
_ROUNDING = 1e-12  # the relative difference within which one row's stop is the next one's start


def units_of(table: Table) -> Array:
    """Return a number for the unit that each row belongs to."""
    subject = table.used["subject"].labels()[1]
    replicate = table.used["replicate"].labels()[1] if table.has("replicate") else 0
    return np.unique(subject + len(subject) * replicate, return_inverse=True)[1]


def join(table: Table, lives: Lives, of_rows: dict[str, Any]) -> None:
    """Keep each unit's last row, with the entry of its first and the covariates of them all."""
    subject, unit, start, stop = (
        table.used["subject"],
        units_of(table),
        of_rows["entry"],
        lives.times,
    )
    if lives.endings is None or not lives.has_status or table.has("removed"):
        raise Doubt(
            "start–stop rows need a status, which says whether the unit failed at the row's stop",
            Reading("a column has it", status=Placeholder("NAME")),
        )
    earlier, later = consecutive(unit, start, stop)

    def refuse(bad: Array, problem: str) -> None:
        for i in np.flatnonzero(bad)[:1]:
            rows = f"{subject.place}s {subject.places[earlier[i]]} and {subject.places[later[i]]}"
            raise DataError(f"the unit {subject.texts()[later[i]]!r} {problem}, in {rows}")

    gaps = (start[later] - stop[earlier]) * ~np.isclose(start[later], stop[earlier], _ROUNDING, 0)
    refuse((stop <= start)[earlier] | (stop <= start)[later], "has a row that ends by its start")
    refuse(gaps > 0, "has a gap between the stop of one row and the start of the next")
    refuse(gaps < 0, "has rows that overlap")
    refuse(lives.endings[earlier] != SURVIVED, "goes on after it has failed")
    for role in (role for role in ("count", "group") if table.has(role)):
        index = table.used[role].labels()[1]
        refuse(index[earlier] != index[later], f"changes its {role}")

    first = np.empty(unit.max() + 1, int)
    firsts = np.setdiff1d(np.arange(len(unit)), later)
    first[unit[firsts]] = firsts
    covariates, wanted = of_rows["covariates"], [column.header for column in table.covariates]
    for name, values in list(covariates.items()):
        cells = as_cells(values)
        is_missing = cells != cells
        changes = (cells[earlier] != cells[later]) & ~(is_missing[earlier] & is_missing[later])
        at = later[changes]
        if not changes.any():
            continue
        if cells.dtype == object:
            problem = f"changes its {name}, and only numbers can step: code the labels as 0 and 1"
        elif not np.isfinite(cells[earlier[changes]] + cells[at]).all():
            changes &= ~np.isfinite(cells[earlier] + cells[later])
            problem = f"lacks its {name} in one row"
        elif np.bincount(unit[at]).max() > _MOST_STEPS:
            changes &= unit[later] == np.bincount(unit[at]).argmax()
            problem = f"changes its {name} more than {_MOST_STEPS} times"
        else:
            covariates[name] = take(
                from_changes(cells[first], unit[at], cells[at], start[at]), unit
            )
            continue
        refuse(changes & (name in wanted), problem)
        table.note(f"Left out {name!r}, as a unit {problem}.")
        del covariates[name]

    source = np.arange(len(unit)) if lives.source is None else lives.source
    if lives.kind == "intervals":  # a failure found at a row's stop happened within that row
        lower, upper = lives.values["lower"], lives.values["upper"]
        lives.values["lower"] = np.where((lower < upper) & (upper < np.inf), start[source], lower)
    lives.values, lives.source = take((lives.values, source), ~np.isin(source, earlier))
    of_rows["entry"] = start[first][unit]
    table.note(f"Joined {len(unit):,} start–stop rows by {subject.header!r}.")
    if of_rows["entry"].any():
        table.note("A unit enters at its first start, and had that row's covariates until then.")
