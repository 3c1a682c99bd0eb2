"""The layouts of a table of lifetimes, each turned into the arguments of a `Sample`."""

import jax
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Doubt, Question, Reading, ignoring
from jaxcensor.reading.options import ROLES, as_list, spelled
from jaxcensor.reading.roles import causes, headers
from jaxcensor.reading.roles.endings import BLANK, SURVIVED
from jaxcensor.reading.roles.leftovers import Leftovers, refuse_right_truncation
from jaxcensor.reading.roles.status import CODING_OPTIONS
from jaxcensor.reading.sample import warranty
from jaxcensor.reading.sample.arguments import Arguments
from jaxcensor.reading.sample.intervals import between_ends
from jaxcensor.reading.sample.lives import Lives, open_ends
from jaxcensor.reading.sample.rows import at_one_time, between_dates
from jaxcensor.reading.sample.table import Table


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
    extras["cause"] = table.cause()
    _doubt_causes_of_survivors(table, lives)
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


def _doubt_causes_of_survivors(table: Table, lives: Lives) -> None:
    """Doubt a status that the causes contradict, as one that was written for a single cause."""
    role = "status" if "status" in table.used else "censored"
    column, said = table.used.get("cause"), table.used.get(role)
    if column is None or said is None or lives.endings is None or role in table.options:
        return
    is_odd = (lives.endings == SURVIVED) & ~causes.says_nothing(column)
    of_failures = set(column.texts()[lives.endings != SURVIVED])
    labels = set(column.texts()[is_odd])
    # A single label that no failure has is just the survivors' own.
    if len(labels) > 1 or labels & of_failures or (labels and len(of_failures) == 1):
        problem = column.error(int(is_odd.argmax()), f"but by {said.header} that unit survived")
        readings = [
            ignoring(said.header, "every unit with a cause failed"),
            Reading("it did survive, as it was read", {role: said.header}),
        ]
        table.account.doubts.append(Doubt(str(problem), readings))
    # The survivors' own label, such as 0, is no cause of a failure.
    void = set(column.texts()[(lives.endings == SURVIVED) & ~is_odd & ~column.blank])
    if (is_void := np.isin(column.texts(), [*void]) & (lives.endings != SURVIVED)).any():
        problem = column.error(int(is_void.argmax()), "as survivors have; write ? if it is unknown")
        readings = [Reading("it is a cause, as it was read", {role: said.header})]
        table.account.doubts.append(Doubt(str(problem), readings))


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
    return np.where(open_ends(table, column), 0, entry)


def _warranty(table: Table) -> Lives:
    values, source = warranty.intervals(table)
    return Lives("intervals", values, np.full(len(table.used["shipped"].cells), 0.0), source=source)


def _joint(table: Table) -> Lives:
    values = {role: table.numbers(table.used[role]) for role in "wzs"}
    return Lives("joint", values | {"removals": table.counts("r")}, values["w"])


_LAYOUTS = {
    "rows": at_one_time,
    "spans": between_dates,
    "intervals": between_ends,
    "warranty": _warranty,
    "joint": _joint,
}
