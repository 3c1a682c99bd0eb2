"""The roles and codings that a column's cells would allow, as readings to offer."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxcensor.reading.cells.column import Cell, Column
from jaxcensor.reading.doubts import Placeholder, Reading
from jaxcensor.reading.options import IN_A_ROW, quoted
from jaxcensor.reading.roles import endings
from jaxcensor.reading.roles.endings import BLANK, FAILED, NO, NOTHING, SURVIVED, YES, Codes
from jaxcensor.reading.table import Table

_NEAR = 1 / 5  # an earlier age is somewhere at least this share of the later one
# For each counting role: the hints in a header that allow it, and the inspections that go with it.
_COUNTING = {
    "count": ((None, "tested"), None),
    "failed": (("failed",), None),
    "cumulative": (("cumulative",), None),
    "removed": ((None, "removed"), "once"),
    "tested": ((None, "tested"), "once"),
    "remaining": ((None, "removed"), "repeatedly"),
    "at_risk": ((None, "removed", "tested", "at_risk"), "repeatedly"),
}


def may_bound(lower: np.ndarray, upper: np.ndarray) -> bool:
    """Return whether one column stays below another and comes near it, as two ages would."""
    both = np.isfinite(lower) & np.isfinite(upper) & (upper > 0)
    lower, upper = lower[both], upper[both]
    return bool((lower <= upper).all() and (lower >= 0).all() and (lower > upper * _NEAR).any())


def charts(columns: Sequence[Column]) -> Iterator[Reading]:
    """Yield the reading as a warranty chart, if the counts after some column form a triangle."""
    counts = [column for column in columns if column.holds_counts and not column.header.is_total]
    for i, column in enumerate(counts[:3]):
        if len(later := counts[i + 1 :]) < 2 or column.blank.any():
            continue
        returns = np.column_stack([period.values for period in later])
        is_chart = np.isnan(returns).any() or column.header.names_shipments
        if is_chart and (np.nansum(returns, 1) <= column.values).all():
            yield Reading(shipped=column.header)
            return
    lots = [column for column in counts if column.values[0] >= 0]
    is_ragged = len(lots) > 1 and any(column.blank.any() for column in lots)
    if is_ragged and all(lot.values[0] > np.nansum(lot.values[1:]) for lot in lots):
        yield Reading("each column is a shipment, with its returns below it", shipped=IN_A_ROW)


def as_times(column: Column) -> Iterator[Reading]:
    """Yield the readings in which a column holds the times, of failures or of inspections."""
    name = column.header
    if name.speaks_of_inspection:
        yield from (Reading(time=name, inspected=how) for how in ("repeatedly", "once"))
        yield Reading(f"failures happened exactly at the times in {name!r}", time=name)
    else:
        yield Reading(time=name)


def as_age(column: Column, time: Column, times: np.ndarray, has_counts: bool) -> Iterator[Reading]:
    """Yield the readings in which a column holds a second age of each unit."""
    name, values = column.header, column.values
    if not name.second_age and name.suggests_count:
        return
    if name.second_age == "lower" or may_bound(values, times):
        if not name.is_last_inspection:
            yield Reading(entry=name)
        if not name.speaks_of_truncation:
            meaning = f"units failed after {name!r} and by {time.header!r}"
            yield Reading(meaning, lower=name, time=time.header)
        if name.end_of_life == "start" and not has_counts:
            yield Reading(start=name, end=time.header)
    elif name.second_age == "upper" or may_bound(times, values):
        if (values == times).any():
            yield Reading(f"{name!r} says when the test stopped, with survivors", closing=name)
        yield Reading(lower=time.header, upper=name)


def as_counts(column: Column, table: Table, **failed: str) -> Iterator[Reading]:
    """Yield the readings in which a column counts units, beside the table's or other failures."""
    name, hint = column.header, column.header.counted_units
    is_age = name.time_units - {"s"} or (name.second_age and name.key != "left")
    if is_age or name.names_date or name.is_scaled:
        return
    has_failures, has_status = bool(failed) or table.has("failed"), table.has("status", "censored")
    if (count := table.used.get("count")) and not has_failures and not has_status:
        yield from as_counts(column, table, failed=count.header)
        yield from as_counts(count, table, failed=name) if hint in (None, "failed") else ()
        return
    # Failures are a status, and may stand for several units, only if none is above 1.
    are_counted = bool(failed) or (has_failures and {*table.used["failed"].examples} - {"0", "1"})
    excluded = {"count", "failed"} if are_counted or count else set()
    excluded |= {*_COUNTING} - {"count"} if has_status else set()
    excluded |= {"removed"} if name.is_cumulative else set()
    for role, (hints, inspected) in _COUNTING.items():
        if hint in hints and role not in excluded:
            yield Reading(**failed, **{role: name})
            if inspected and has_failures:
                yield Reading(**failed, **{role: name}, inspected=inspected)


def codings(codes: Codes, survivors: Iterable[Cell] = ()) -> Iterator[Reading]:
    """Yield the codings that a column may have, none of which goes against its words.

    `survivors` are cells that look like those of survivors, for a reason outside the column.
    """
    column, found, name = codes.column, codes.found, codes.name
    if found - {BLANK} <= endings.R_CODES.keys() and len(found) > 2 - ("3" in found):
        meaning = "the codes are R's (0 right-censored, 1 exact, 2 left-censored, 3 interval)"
        yield Reading(meaning, codes="R")
    if {"-1", "0"} <= found <= {"-1", "0", "1", "2"}:
        meaning = "0 is exact, 1 right-censored, -1 left-censored and 2 an interval"
        yield Reading(meaning, codes="0=exact,1=right,-1=left,2=interval")
    said = codes.by_header() or ({} if codes.are_answers else codes.outright)
    if "left" in found - said.keys():
        yield Reading("'left' is left-censored", codes="left=left")
    failed = {code for code in found if said.get(code, SURVIVED) != SURVIVED}
    alive = {code for code in found - failed if code in said or endings.IN_PROSE.search(code)}
    describes_failure = name.names_causes or name.key == "description"
    if alive and describes_failure:
        alive |= (found - failed) & NOTHING - {BLANK}  # "none" is no mode of failure
    unsure = found - failed - alive
    are_many = len(found) > 6 or found - {BLANK, *map(str, range(-1, 10))}
    lacks_answers = BLANK in found and found & YES and found & NO
    if (column.is_numeric and are_many) or lacks_answers or name.counted_units == "cumulative":
        return
    guesses = [alive, found - failed if failed else set()]
    if not alive and not (failed and len(unsure) == 1):
        guesses += [set(map(endings.code_of, survivors)) & unsure, unsure & NOTHING]
        guesses += [{code} for code in sorted(unsure)] if len(found) == 2 else []
    if name.speaks_of_survival and BLANK in found:
        guesses = [found - {BLANK}]
    elif describes_failure and unsure & NOTHING and not alive:
        guesses = [unsure & NOTHING]
    splits = dict.fromkeys(frozenset(guess) for guess in guesses if guess and guess != found)
    yield from (_split(codes, set(alive)) for alive in splits)
    if len(found) > 2 and (not splits or column.is_numeric):
        yield Reading("other values mark the failures", failure=Placeholder("VALUE,VALUE"))


def _split(codes: Codes, alive: set[str]) -> Reading:
    """Return the reading in which some codes are failures, and the rest survivors."""
    sides = {"failure": (failed := codes.found - alive), "survivor": alive}
    # A blank is never counted among "the other values".
    named = [side for side in sides if BLANK in sides[side]]
    has_kinds = {endings.LEFT, endings.INTERVAL} & {*codes.outright.values()}
    named = named or ["survivor" if has_kinds or len(failed) > len(alive) else "failure"]
    if named == ["failure"] and len(alive) < len(failed) > 1:
        named.append("survivor")
    meaning = f"failures have {quoted(sorted(failed), 4)} and survivors {quoted(sorted(alive), 4)}"
    options = {side: ",".join(sorted(sides[side])) for side in named}
    return Reading(meaning.replace(repr(BLANK), "a blank"), **options)


def as_status(codes: Codes, survivors: Iterable[Cell] = ()) -> Iterator[Reading]:
    """Yield the readings in which a column says how each row ended."""
    found, name = codes.found, codes.name
    if codes.are_outright:
        yield Reading(status=name)
    elif codes.are_answers and name.names_left_censoring:
        kinds = ",".join(f"{code}={'left' if code in YES else 'exact'}" for code in sorted(found))
        yield Reading("it marks units that had failed before", status=name, codes=kinds)
    elif codes.are_answers:
        for role, ending, whom in ("status", FAILED, "failure"), ("censored", SURVIVED, "survivor"):
            if all((code in YES) == (said == ending) for code, said in codes.by_header().items()):
                yield Reading(f"{min(found & YES, default='yes')!r} marks a {whom}", **{role: name})
    else:
        yield from (Reading(r.meaning, status=name, **r.options) for r in codings(codes, survivors))


def of_unknown_codes(codes: Codes) -> Iterator[Reading]:
    """Yield the readings of a column that was taken for a status, but has no known coding."""
    found, name = codes.found, codes.name
    yield from codings(codes)
    is_coded = BLANK in found or re.search("stat|code|type|flag", name.key)
    if codes.column.is_numeric and not is_coded:
        roles = ["failed"] * (not name.speaks_of_survival)
        roles += ["removed", "remaining"] * ("fail" not in name.key)
        yield from (Reading(**{role: name}) for role in roles)
    if not codes.outright and len(found - {"-1"}) > 2 and found & NOTHING:
        yield Reading(cause=name)
    if not codes.outright and not (found & YES and found & NO):
        yield Reading("it does not say which units failed", ignore=name)
