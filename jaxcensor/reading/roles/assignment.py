"""Deciding which column plays which role, and asking where the headers leave doubt."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, unknown
from jaxcensor.reading.cells.column import MISSING, Column, tidy
from jaxcensor.reading.options import ROLES, as_list, quoted, spelled
from jaxcensor.reading.roles import status
from jaxcensor.reading.roles.headers import TIME_UNITS, key, may_be_time, role_of, suspected_role

_ALWAYS = ("group", "entry", "replicate")
_LAYOUTS = {
    "joint": ("w", "z", "s", "r", "replicate"),
    "intervals": ("lower", "upper", "count", "status", "censored", *_ALWAYS),
    "rows": ("time", "status", "censored", "count", "failed", "removed", *_ALWAYS),
}


@dataclasses.dataclass
class Roles:
    """A table's columns, sorted by what they are for."""

    kind: str
    used: dict[str, Column]
    covariates: list[Column]  # those that the user asked for
    leftover: list[Column]


def assign(columns: Sequence[Column], options: Mapping[str, Any]) -> Roles:
    """Return the role of each column, from the options first and then from the headers."""
    used = {role: _find(columns, options[role]) for role in ROLES if role in options}
    ignored, kept = (_find_all(columns, options.get(name)) for name in ("ignore", "covariates"))
    taken = [*used.values(), *ignored, *kept]
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise DataError(f"the column {twice[0].header!r} is named twice in the options")
    free = [column for column in columns if column not in taken]
    claims: dict[str, list[Column]] = {}
    for column in free:
        if (role := role_of(column.header)) and role not in used and _can_play(role, column):
            claims.setdefault(role, []).append(column)

    kind = _kind(used, claims)
    for role, rivals in claims.items():
        if role in ("w", "z", "s", "r") and kind != "joint":
            continue
        if role == "time" and kind != "rows":
            if kind == "joint" and "w" not in used.keys() | claims.keys():
                used["w"] = _best("w", rivals)
        elif not (role in ("lower", "upper") and kind == "rows" and "time" in options):
            used[role] = _best(role, rivals)
    free = [column for column in free if column not in used.values()]
    if kind == "joint" and "w" not in used and "time" in used:
        used["w"] = used.pop("time")
    if kind == "rows" and "time" not in used:
        used["time"] = _unnamed_time(columns, free)
        free.remove(used["time"])
    _check_layout(kind, used, columns)
    _check_units([used[role] for role in ("time", "lower", "upper", "entry") if role in used])
    if "count" in used and "count" not in options:
        _check_count(used["count"])
    return Roles(kind, used, kept, free)


def check_leftovers(roles: Roles, has_status: bool) -> None:
    """Refuse to pass over a column that would change the answer if it has the role it hints at."""
    settled = set(roles.used) | ({"status"} if has_status else set())
    if roles.kind != "rows" or {"failed", "removed"} <= settled:
        settled |= {"status", "removed", "count"}
    for column in roles.leftover:
        role = suspected_role(column.header) if column.examples else None
        if role != "status" and (role in settled or not column.is_numeric):
            role = None
        if "status" not in settled and status.looks_like_status(column):
            role = role or "status"
        if role and role not in settled:
            raise undecided(column, role, f"may be the {role} column")
        if len(column.examples) > 1 and set(column.examples) <= TIME_UNITS - {"s", "d", "h"}:
            raise DataError(
                f"{column.header} mixes the units {quoted(column.examples)}. Put all times in one "
                f"unit, or give {spelled('ignore', column.header)}"
            )


def undecided(column: Column, role: str, doubt: str) -> DataError:
    """Return the error that asks what a column is for."""
    name = column.header
    keep = f", keep it with {spelled('covariates', name)}" if column.is_numeric else ""
    group = f", group by it with {spelled('group', name)}" if role == "status" else ""
    return DataError(
        f"the column {name!r} ({quoted(column.examples[:3])}) {doubt}. Use it so with "
        f"{spelled(role, name)}{keep}{group}, or leave it out with {spelled('ignore', name)}"
    )


def _find(columns: Sequence[Column], name: Any) -> Column:
    for form in (str, tidy, key):
        matches = [column for column in columns if form(column.header) == form(str(name))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(f"{name!r} could be any of {quoted(c.header for c in matches)}")
    raise unknown("column", name, (column.header[:40] for column in columns))


def _find_all(columns: Sequence[Column], names: Any) -> list[Column]:
    whole = isinstance(names, str) and any(column.header == names for column in columns)
    found = [_find(columns, name) for name in ([names] if whole else as_list(names))]
    return list(dict.fromkeys(found))


def _can_play(role: str, column: Column) -> bool:
    """Return whether the cells bear a synonym out: "units" may hold the word hours."""
    if key(column.header) == role:
        return True
    return column.is_numeric if key(column.header) == "units" else bool(column.examples)


def _kind(used: dict[str, Column], claims: dict[str, list[Column]]) -> str:
    present = used.keys() | claims.keys()
    lettered = present >= set("zsr") or ("time" not in present and len(present & set("wzsr")) > 2)
    if used.keys() & set("wzsr") or (lettered and not present & {"failed", "status", "lower"}):
        return "joint"
    if "time" in used or not present & {"lower", "upper"}:
        return "rows"
    times = claims.get("time", [])
    if "time" in present and not used.keys() & {"lower", "upper"}:
        if not present >= {"lower", "upper"}:
            return "rows"
        if any(key(column.header) == "time" for column in times):
            raise DataError(
                "the table has both times and lower and upper ends; choose with "
                f"{spelled('time', times[0].header)} or {spelled('ignore', times[0].header)}"
            )
    return "intervals"


def _best(role: str, rivals: list[Column]) -> Column:
    """Return the column for a role. The role's own name beats a synonym."""
    best = [column for column in rivals if key(column.header) == role] or rivals
    if len(best) > 1:
        raise DataError(
            f"the {role} could be any of the columns {quoted(c.header for c in best)}; choose one, "
            f"as in {spelled(role, best[0].header)}"
        )
    return best[0]


def _unnamed_time(columns: Sequence[Column], free: list[Column]) -> Column:
    """Return the times of a table in which no header plainly names them."""
    numeric = [column for column in free if column.is_numeric]
    if len(columns) == 1 and free:
        # A header with a digit in it may be a mistyped first time, and censored times no failures.
        header = tidy(free[0].header)
        if not free[0].is_named or not (re.search(r"[\d#]|cens|susp", header) or header in MISSING):
            return free[0]
    measured = [c for c in numeric if c.is_named and not status.looks_like_status(c)]
    if len(measured) == 1 and may_be_time(measured[0].header):
        return measured[0]
    example = (measured or numeric or list(columns))[0].header
    header = f" If those are not the headers, give their line, as in {spelled('header', 3)}."
    raise DataError(
        f"none of the columns {quoted(c.header for c in columns)} is known to hold times. Name it, "
        f"as in {spelled('time', example[:40])}, or name lower and upper for inspections."
        f"{header if columns[0].place == 'line' else ''}"
    )


def _check_layout(kind: str, used: dict[str, Column], columns: Sequence[Column]) -> None:
    needed = {"joint": "wzsr", "intervals": ("lower", "upper"), "rows": ("time",)}[kind]
    for role in needed:
        if role not in used:
            raise DataError(
                f"the layout {', '.join(needed)} lacks its {role} column among "
                f"{quoted(c.header for c in columns)}; name it with {spelled(role, 'NAME')}"
            )
    for role, column in used.items():
        if role not in _LAYOUTS[kind] or (role == "count" and "removed" in used):
            beside = "removed" if role == "count" and kind == "rows" else ", ".join(needed)
            other = {"failed": "count", "count": "failed", "lower": "entry"}.get(role, role)
            can_be = other in _LAYOUTS[kind] and other not in used
            instead = f"give {spelled(other, column.header)} if that is its role, or " * can_be
            raise DataError(
                f"the {role} column {column.header!r} has no meaning beside {beside}; "
                f"{instead}leave it out with {spelled('ignore', column.header)}"
            )


def _check_units(columns: list[Column]) -> None:
    units = (re.findall(r"[(\[] *(\w+) *[)\]]", tidy(column.header)) for column in columns)
    # By initial, so that h and hours agree.
    if len({unit[0] for found in units for unit in found if unit in TIME_UNITS}) > 1:
        raise DataError(f"{quoted(c.header for c in columns)} must all be in one unit")


def _check_count(column: Column) -> None:
    if key(column.header) in ("n", "number", "units", "frequency") and len(column.cells) > 2:
        steps = np.diff(column.numbers()[0])
        is_serial = len(column.distinct[0]) == len(column.cells) > 9 and abs(steps).min() == 1
        if (steps > 0).all() or is_serial:
            raise undecided(column, "count", "may count units, or only number the rows")
