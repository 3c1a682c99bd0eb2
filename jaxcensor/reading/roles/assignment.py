"""Deciding which column plays which role, and asking where the headers leave doubt."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, unknown
from jaxcensor.reading.advice import Account, Question, Reading, ignoring
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column, is_number, tidy
from jaxcensor.reading.options import ROLES, as_list, quoted, spelled
from jaxcensor.reading.roles import causes, headers, status
from jaxcensor.reading.roles.cast import SURVIVOR_COUNTS, Roles
from jaxcensor.reading.roles.headers import TIME_UNITS, key, role_of
from jaxcensor.reading.roles.times import doubts_about_logarithms, find_times, measured_in

_LABELS = ("group", "replicate")
_COUNTS = ("count", "failed", "cumulative", *SURVIVOR_COUNTS)
_OUTCOMES = ("status", "censored", *_COUNTS, "entry", "cause", *_LABELS)
# The roles that each layout needs, and the others that it allows.
_LAYOUTS = {
    "rows": (("time",), ("closing", *_OUTCOMES)),
    "intervals": (("lower", "upper"), _OUTCOMES),
    "spans": (("start", "end"), ("closing", *_OUTCOMES)),
    "warranty": (("shipped",), _LABELS),
    "joint": (("w", "z", "s", "r"), ("replicate",)),
}
Claims = dict[str, list[Column]]


def assign(columns: Sequence[Column], options: Mapping[str, Any], account: Account) -> Roles:
    """Return the role of each column, from the options first and then from the headers."""
    used = {role: _named(columns, role, options[role]) for role in ROLES if role in options}
    ignored, kept = (_find_all(columns, options.get(name)) for name in ("ignore", "covariates"))
    taken = [*used.values(), *ignored, *kept]
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise DataError(f"the column {twice[0].header!r} is named twice in the options")
    free = [column for column in columns if column not in taken]
    claims: Claims = {}
    for column in free:
        if (role := role_of(column.header)) and role not in used and _can_play(role, column):
            claims.setdefault(role, []).append(column)

    layout = _layout(used, claims)
    for role, rivals in claims.items():
        if _is_heard(role, layout, used, claims):
            used[role] = _best(role, rivals)
    free = [column for column in free if column not in used.values()]
    roles = Roles(layout, used, kept, free, frozenset(ROLES.keys() & options.keys()))
    if layout == "joint" and "w" not in used and "time" in used:
        used["w"] = used.pop("time")
    _claim_survivors(roles)
    _claim_causes(roles)
    find_times(roles, columns, account)
    _check_layout(roles, columns)
    account.doubts += doubts_about_logarithms(roles)
    _check_units([used[role] for role in ("time", "lower", "upper", "entry") if role in used])
    for role in used.keys() & {*_COUNTS, "censored"} - roles.chosen:
        _check_scale(role, used[role])
    is_minitab = roles.layout == "intervals" and "freq" in key(used.get("count", columns[0]).header)
    if "count" in used and "count" not in options and not is_minitab:
        _check_count(used["count"])
    return roles


def _named(columns: Sequence[Column], role: str, name: Any) -> Column:
    """Return the column that an option names. A value stands for a column that repeats it."""
    if role == "cause" and name is True:
        return causes.among(columns)
    kind = "date" if dates.is_date(name) else "time" if is_number(str(name)) else None
    if role in ("start", "closing") and kind and all(c.header != str(name) for c in columns):
        places = columns[0].places
        return Column(f"the {role} {kind}", [str(name)] * len(places), places, columns[0].place)
    return _find(columns, name)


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
    if role not in (*_LABELS, "entry") and dates.holds_dates(column):
        return False
    if role in _COUNTS and headers.names_date(column.header):
        return False  # a spreadsheet's number for a day
    if key(column.header) == role:
        return True
    return column.is_numeric if key(column.header) == "units" else bool(column.examples)


def _layout(used: dict[str, Column], claims: Claims) -> str:
    if "shipped" in used:
        return "warranty"
    if used.keys() & {"start", "end"} or ("closing" in used and dates.holds_dates(used["closing"])):
        return "spans"
    present = used.keys() | claims.keys()
    lettered = present >= set("zsr") or ("time" not in present and len(present & set("wzsr")) > 2)
    if used.keys() & set("wzsr") or (lettered and not present & {"failed", "status", "lower"}):
        return "joint"
    if used.keys() & {"lower", "upper"}:
        return "intervals"
    if "time" not in present:
        return "intervals" if present & {"lower", "upper"} else "rows"
    if "time" in used or not present >= {"lower", "upper"}:
        inspected = any(headers.is_last_inspection(c.header) for c in claims.get("lower", []))
        return "intervals" if inspected and "upper" not in present else "rows"
    if times := [column.header for column in claims["time"] if key(column.header) == "time"]:
        raise Question(
            "the table has both times and lower and upper ends",
            [
                Reading("the times are exact", {"time": times[0]}),
                ignoring(times[0], "each failure is known only to lie between its ends"),
            ],
        )
    return "intervals"


def _is_heard(role: str, layout: str, used: dict[str, Column], claims: Claims) -> bool:
    """Return whether a header's claim to a role counts in this layout."""
    present = used.keys() | claims.keys()
    if layout == "warranty":
        return role in _LABELS
    if role in ("w", "z", "s", "r"):
        return layout == "joint"
    if role == "time":
        lacks_times = {"joint": "w" not in present, "intervals": not present >= {"lower", "upper"}}
        return lacks_times.get(layout, layout == "rows")
    if role in ("lower", "upper"):
        return layout == "intervals"
    return True


def _best(role: str, rivals: list[Column]) -> Column:
    """Return the column for a role. The role's own name beats a synonym."""
    best = [column for column in rivals if key(column.header) == role] or rivals
    if len(best) > 1:
        raise Question(
            f"the {role} could be any of the columns {quoted(c.header for c in best)}",
            [Reading(f"it is {c.header!r}", {role: c.header}) for c in best[:8]],
        )
    return best[0]


def _claim_survivors(roles: Roles) -> None:
    """Use a column such as "Runout" or "Survivors", if no other says which units survived."""
    used = roles.used
    if roles.layout in ("joint", "warranty") or used.keys() & {"status", "censored"}:
        return
    if used.keys() & set(SURVIVOR_COUNTS):
        return
    rivals = [column for column in roles.leftover if headers.names_survivors(column.header)]
    if failed := used.get("failed"):
        are_counts = failed.is_numeric and not ("count" in used and status.in_answers(failed))
        rivals = [column for column in rivals if are_counts and column.is_numeric]
        if status.in_answers(failed):  # a unit may have neither failed nor run out
            flags = [c for c in rivals if status.in_answers(c)]
            rivals = [c for c in rivals if c not in flags or (c.values + failed.values == 1).all()]
    else:
        rivals = [c for c in rivals if status.in_answers(c) and roles.layout != "intervals"]
    if len(rivals) == 1:
        roles.take("censored", rivals[0])


def _claim_causes(roles: Roles) -> None:
    """Use a column named "cause" whose blanks are all that can say which units survived."""
    column = causes.likely(roles.leftover)
    tells_survivors = {"status", "censored", "failed", "cumulative", "cause", *SURVIVOR_COUNTS}
    is_needed = roles.layout == "rows" and not roles.used.keys() & tells_survivors
    if column and is_needed and key(column.header) == "cause" and column.blank.any():
        roles.take("cause", column)


def _check_layout(roles: Roles, columns: Sequence[Column]) -> None:
    needed, allowed = _LAYOUTS[roles.layout]
    for role in needed:
        if role not in roles.used:
            spare = (
                [c for c in roles.leftover if dates.holds_dates(c)]
                if role in ("start", "end")
                else []
            )
            raise Question(
                f"the layout {', '.join(needed)} lacks its {role} column among "
                f"{quoted(c.header for c in columns)}",
                [
                    Reading(f"it is {column.header!r}", {role: column.header})
                    for column in (spare or measured_in(roles.leftover))[:6]
                ],
            )
    for role, column in roles.used.items():
        if role not in (*needed, *allowed):
            raise DataError(
                f"the {role} column {column.header!r} has no meaning beside {', '.join(needed)}; "
                f"if it has no bearing on the lives, give {spelled('ignore', column.header)}"
            )


def _check_units(columns: list[Column]) -> None:
    units = (re.findall(r"[(\[] *(\w+) *[)\]]", tidy(column.header)) for column in columns)
    # By initial, so that h and hours agree.
    if len({unit[0] for found in units for unit in found if unit in TIME_UNITS}) > 1:
        raise DataError(f"{quoted(c.header for c in columns)} must all be in one unit")


def _check_scale(role: str, column: Column) -> None:
    if column.is_numeric and headers.is_scaled(column.header):
        raise Question(
            f"{column.sketch} seems to hold shares or multiples, and a fit needs the numbers of "
            "units. Put those in its place",
            [Reading("it does hold numbers of units", {role: column.header})],
        )


def _check_count(column: Column) -> None:
    if key(column.header) in ("n", "number", "units", "frequency") and len(column.cells) > 2:
        steps = np.diff(column.numbers()[0])
        is_serial = len(column.distinct[0]) == len(column.cells) > 9 and abs(steps).min() == 1
        if (steps > 0).all() or is_serial:
            raise Question(
                f"{column.sketch} may count units, or only number the rows",
                [
                    Reading("it counts units", {"count": column.header}),
                    Reading("it is a covariate", {"covariates": column.header}),
                    ignoring(column.header, "it numbers the rows"),
                ],
            )
