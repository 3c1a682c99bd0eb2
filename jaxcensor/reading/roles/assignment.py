"""Deciding which column plays which role, and asking where the headers leave doubt."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, unknown
from jaxcensor.reading.cells.column import Column, is_date, is_number, tidy
from jaxcensor.reading.cells.grids import transposed
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.headers import key
from jaxcensor.reading.options import IN_A_ROW, ROLES, SURVIVOR_COUNTS, as_list, quoted
from jaxcensor.reading.roles import causes, subjects
from jaxcensor.reading.roles.endings import Codes
from jaxcensor.reading.roles.times import find_times, measured_in
from jaxcensor.reading.table import Table

_LABELS = ("group", "replicate")
_COUNTS = ("count", "failed", "cumulative", *SURVIVOR_COUNTS)
_OUTCOMES = ("status", "censored", *_COUNTS, "entry", "cause", *_LABELS)
# The roles that each layout needs, and the other roles and options that it allows.
_LAYOUTS = {
    "rows": (("time",), ("closing", "subject", "inspected", *_OUTCOMES)),
    "intervals": (("lower", "upper"), _OUTCOMES),
    "spans": (("start", "end"), ("closing", "subject", "inspected", *_OUTCOMES)),
    "warranty": (("shipped",), ("warranty", *_LABELS)),
    "joint": (("w", "z", "s", "r"), ("replicate",)),
}
Claims = dict[str, list[Column]]


def assign(table: Table) -> None:
    """Give the columns their roles, from the options first and then from the headers."""
    if table.options.get("shipped") == IN_A_ROW:
        table.columns = transposed(table.columns, IN_A_ROW)
    _follow_options(table)
    claims: Claims = {}
    for column in table.unused:
        if (role := column.header.role) and not table.has(role) and _can_play(role, column):
            claims.setdefault(role, []).append(column)
    table.layout, present = _layout(table, claims), {*table.used, *claims}
    for role, rivals in claims.items():
        if _applies(role, table.layout, present):
            table.take(**{role: _best(role, rivals)})
    if table.layout == "joint" and not table.has("w") and table.has("time"):
        table.used["w"] = table.used.pop("time")
    _claim_survivors(table)
    # The blanks in a column named "cause" may be all that says which units survived.
    cause, tellers = causes.likely(table.unused), {*_OUTCOMES} - {"count", "entry", *_LABELS}
    is_needed = table.layout == "rows" and not table.has(*tellers)
    if cause and is_needed and cause.header.key == "cause" and cause.blank.any():
        table.take(cause=cause)
    if table.layout not in ("warranty", "joint"):
        subjects.find_start_and_stop(table)
    find_times(table)
    _check_layout(table)
    _check_ages(table)
    _check_counts(table)
    _check_merged(table)


def _follow_options(table: Table) -> None:
    options, columns = table.options, table.columns
    # A chart's closing is one of its periods, which keeps its place among the returns.
    roles = [r for r in ROLES if r in options and not (r == "closing" and "shipped" in options)]
    named = {role: _named(columns, role, options[role]) for role in roles}
    ignored = _find_all(columns, options.get("ignore"))
    table.covariates = _find_all(columns, options.get("covariates"))
    taken = [*(column for found in named.values() for column in found), *ignored, *table.covariates]
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise DataError(f"the column {twice[0].header!r} is named twice in the options")
    table.unused = [column for column in columns if column not in taken]
    for role, found in named.items():
        table.used[role] = causes.from_indicators(found) if len(found) > 1 else found[0]
        options[role] = table.used[role].header


def _named(columns: Sequence[Column], role: str, name: Any) -> list[Column]:
    """Return the columns that an option names. A value stands for a column that repeats it."""
    if role == "cause" and name is True:
        return [causes.among(columns)]
    if role == "cause" and len(as_list(name)) > 1:
        return _find_all(columns, name)
    kind = "date" if is_date(str(name)) else "time" if is_number(str(name)) else None
    if role in ("start", "closing") and kind and all(c.header != str(name) for c in columns):
        return [columns[0].beside(f"the {role} {kind}", [str(name)] * len(columns[0].cells))]
    return [_find(columns, name)]


def _find(columns: Sequence[Column], name: Any) -> Column:
    for form in (str, tidy, key):
        matches = [column for column in columns if form(column.header) == form(str(name))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(f"{name!r} could be any of {quoted(c.header for c in matches)}")
    raise unknown("column", name, (column.header[:40] for column in columns))


def _find_all(columns: Sequence[Column], names: Any) -> list[Column]:
    found = []
    for text in [names] if isinstance(names, str) else as_list(names):
        for column in columns:  # a header's own commas do not part the list
            if "," in column.header and f",{column.header}," in f",{text},":
                text = f",{text},".replace(f",{column.header},", ",").strip(",")
                found.append(column)
        found += [_find(columns, name) for name in as_list(text)]
    return list(dict.fromkeys(found))


def _can_play(role: str, column: Column) -> bool:
    """Return whether the cells bear a header out: "units" may hold the word hours."""
    if role not in (*_LABELS, "entry") and column.holds_dates:
        return False
    if role in _COUNTS and column.header.names_date:
        return False  # a spreadsheet's number for a day
    if column.header.key == "units":
        return column.is_numeric
    return column.header.key == role or bool(column.examples)


def _layout(table: Table, claims: Claims) -> str:
    if table.has("shipped"):
        return "warranty"
    if table.has("start", "end") or (table.has("closing") and table.used["closing"].holds_dates):
        return "spans"
    present = {*table.used, *claims}
    lettered = present >= set("zsr") or ("time" not in present and len(present & set("wzsr")) > 2)
    if table.has(*"wzsr") or (lettered and not present & {"failed", "status", "lower"}):
        return "joint"
    if table.has("lower", "upper") or ("time" not in present and present & {"lower", "upper"}):
        return "intervals"
    if table.has("time") or not present >= {"lower", "upper"}:
        inspected = any(column.header.is_last_inspection for column in claims.get("lower", []))
        return "intervals" if inspected and "upper" not in present else "rows"
    if times := [column.header for column in claims["time"] if column.header.key == "time"]:
        raise Doubt(
            "the table has both times and lower and upper ends",
            Reading("the times are exact", time=times[0]),
            Reading("each failure is known only to lie between its ends", ignore=times[0]),
        )
    return "intervals"


def _applies(role: str, layout: str, present: set[str]) -> bool:
    """Return whether a header's claim to a role counts in this layout."""
    if layout == "warranty":
        return role in _LABELS
    if role in ("w", "z", "s", "r"):
        return layout == "joint"
    if role == "time":
        lacks_times = {"joint": "w" not in present, "intervals": not present >= {"lower", "upper"}}
        return lacks_times.get(layout, layout == "rows")
    return layout == "intervals" or role not in ("lower", "upper")


def _best(role: str, rivals: list[Column]) -> Column:
    """Return the column for a role. The role's own name beats a synonym."""
    best = [column for column in rivals if column.header.key == role] or rivals
    if len(best) > 1:
        problem = f"the {role} could be any of the columns {quoted(c.header for c in best)}"
        raise Doubt(problem, *(Reading(**{role: column.header}) for column in best[:8]))
    return best[0]


def _claim_survivors(table: Table) -> None:
    """Use a column such as "Runout" or "Survivors", if no other says which units survived."""
    if table.layout in ("joint", "warranty") or table.has("status", "censored", *SURVIVOR_COUNTS):
        return
    rivals = [column for column in table.unused if column.header.names_survivors]
    flags = [column for column in rivals if Codes(column).in_answers]
    if failed := table.used.get("failed"):
        are_counts = failed.is_numeric and not (table.has("count") and Codes(failed).in_answers)
        rivals = [column for column in rivals if are_counts and column.is_numeric]
        if Codes(failed).in_answers:  # a unit may have neither failed nor run out
            rivals = [c for c in rivals if c not in flags or (c.values + failed.values == 1).all()]
    else:
        rivals = [] if table.layout == "intervals" else flags
    if len(rivals) == 1:
        table.take(censored=rivals[0])


def _check_layout(table: Table) -> None:
    needed, allowed = _LAYOUTS[table.layout]
    layout = ", ".join(needed)
    for role in (role for role in needed if not table.has(role)):
        dated = [c for c in table.unused if table.layout == "spans" and c.holds_dates]
        readings = (Reading(**{role: c.header}) for c in (dated or measured_in(table.unused))[:6])
        raise Doubt(f"the layout {layout} lacks its {role} column among {table.headers}", *readings)
    for role in (role for role in table.used if role not in (*needed, *allowed)):
        name = table.used[role].header
        raise Doubt(f"the {role} {name!r} has no meaning beside {layout}", Reading(ignore=name))
    for option in filter(table.was_given, {"inspected", "warranty"} - set(allowed)):
        raise DataError(f"the option {option} has no meaning for the layout {layout}")


def _check_ages(table: Table) -> None:
    ages = {r: table.used[r] for r in ("time", "lower", "upper", "entry") if table.has(r)}
    # By initial, so that h and hours agree.
    if len({unit[0] for column in ages.values() for unit in column.header.time_units}) > 1:
        raise DataError(f"{quoted(c.header for c in ages.values())} must all be in one unit")
    for role, column in ages.items():
        if column.header.is_logarithm:
            table.doubt(
                f"{column.sketch} seems to hold logarithms, but was read as it stands. To fit the "
                f"lives, put those in its place, under the header {role}",
                Reading("its numbers are to be fitted as they stand", **{role: column.header}),
            )


def _check_counts(table: Table) -> None:
    for role, column in table.used.items():
        name = column.header
        if role in (*_COUNTS, "censored") and column.is_numeric and name.is_scaled:
            table.ask(
                f"{column.sketch} seems to hold shares or multiples, and a fit needs the numbers "
                "of units. Put those in its place",
                Reading("it does hold numbers of units", **{role: name}),
            )
        vague = ("n", "number", "units", *["frequency"] * (table.layout != "intervals"))
        if role == "count" and name.key in vague and len(column.cells) > 2:
            steps = np.diff(column.numbers()[0])
            is_serial = len(column.distinct[0]) == len(column.cells) > 9 and abs(steps).min() == 1
            if (steps > 0).all() or is_serial:
                readings = Reading(count=name), Reading(covariates=name), Reading(ignore=name)
                table.ask(f"{column.sketch} may count units, or only number the rows", *readings)


def _check_merged(table: Table) -> None:
    """Ask about a merged cell, unless it is a label or a stress, which holds in all its rows."""
    labels = (*_LABELS, "subject", "cause")
    values = [column for role, column in table.used.items() if role not in labels]
    values += [c for c in table.unused if c.is_numeric and not c.header.is_harmless]
    for column in (column for column in values if column.merged_rows):
        table.ask(
            column.error(column.merged_rows[0], "but only as part of a merged cell"),
            Reading("a merged cell's value holds in each cell that it covers", merged="each"),
            Reading("it holds once, and the other cells are blank", merged="first"),
        )
