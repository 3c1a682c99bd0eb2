"""The roles and codings that a column's cells would allow, as readings to offer."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import Cell, Column
from jaxcensor.reading.doubts import Placeholder, Reading
from jaxcensor.reading.options import quoted
from jaxcensor.reading.roles import endings
from jaxcensor.reading.roles.endings import BLANK, FAILED, NO, NOTHING, SURVIVED, YES, Ending
from jaxcensor.reading.table import Table

_NEAR = 1 / 5  # an earlier age is somewhere at least this share of the later one


def may_bound(lower: Array, upper: Array) -> bool:
    """Return whether one column stays below another and comes near it, as two ages would."""
    both = np.isfinite(lower) & np.isfinite(upper) & (upper > 0)
    lower, upper = lower[both], upper[both]
    return bool((lower <= upper).all() and (lower >= 0).all() and (lower > upper * _NEAR).any())


def span(start: Column, end: Column) -> Reading:
    return Reading(start=start.header, end=end.header)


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


def as_times(column: Column) -> Iterator[Reading]:
    """Yield the readings in which a column holds the times, of failures or of inspections."""
    name = column.header
    if name.speaks_of_inspection:
        yield from (Reading(time=name, inspected=how) for how in ("repeatedly", "once"))
        yield Reading(f"failures happened exactly at the times in {name!r}", time=name)
    else:
        yield Reading(time=name)


def as_age(column: Column, time: Column, times: Array, has_counts: bool) -> Iterator[Reading]:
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
            yield span(column, time)
    elif name.second_age == "upper" or may_bound(times, values):
        if (values == times).any():
            yield Reading(f"{name!r} says when the test stopped, with survivors", closing=name)
        yield Reading(lower=time.header, upper=name)


def as_counts(column: Column, table: Table) -> Iterator[Reading]:
    """Yield the readings in which a column counts units."""
    name, hint = column.header, column.header.counted_units
    is_age = name.has_time_unit or (name.second_age and name.key != "left")
    if is_age or name.names_date or name.is_scaled:
        return
    other = table.used.get("failed") or table.used.get("count")
    may_count_rows = not table.has("count") and hint in (None, "tested")
    if hint == "cumulative":
        yield Reading(cumulative=name)
    elif table.has("cumulative"):
        yield from [Reading(tested=name)] * (hint != "removed")
        yield from beside_failures(column, can_inspect=False) if hint != "tested" else ()
    elif table.has("status", "censored") or not other:
        yield from [Reading(count=name)] * may_count_rows
        if not table.has("status", "censored", "lower") and hint == "failed":
            yield Reading(failed=name)
        elif not table.has("status", "censored", "lower", "removed"):
            for reading in beside_failures(column, can_inspect=False):
                meaning = f"one unit failed at each time, and {reading.meaning}"
                yield Reading(meaning, **reading.options)
    else:
        yield from [Reading(count=name)] * (may_count_rows and set(other.examples) <= {"0", "1"})
        if hint != "failed":
            yield from beside_failures(column, None if table.has("failed") else other)
        if not table.has("failed") and hint in (None, "failed"):
            yield from beside_failures(other, column)


def beside_failures(
    column: Column, failed: Column | None = None, can_inspect: bool = True
) -> Iterator[Reading]:
    """Yield the things that a column may count, beside the failures at each time."""
    name, hint = column.header, column.header.counted_units
    given: dict[str, str] = {"failed": failed.header} if failed else {}
    for role, inspected, is_possible in (
        ("removed", "once", hint in (None, "removed") and not name.is_cumulative),
        ("tested", "once", hint in (None, "tested") and can_inspect),
        ("remaining", "repeatedly", hint in (None, "removed")),
        ("at_risk", "repeatedly", True),
    ):
        if is_possible:
            yield Reading(**given, **{role: name})
            if can_inspect:
                yield Reading(**given, **{role: name}, inspected=inspected)


def codings(column: Column, survivors: Iterable[Cell] = ()) -> Iterator[Reading]:
    """Yield the codings that a column may have, none of which goes against its words.

    `survivors` are cells that look like those of survivors, for a reason outside the column.
    """
    found, name = set(endings.codes_in(column)), column.header
    if found - {BLANK} <= endings.R_CODES.keys() and len(found) > 2 - ("3" in found):
        meaning = "the codes are R's (0 right-censored, 1 exact, 2 left-censored, 3 interval)"
        yield Reading(meaning, codes="R")
    if {"-1", "0"} <= found <= {"-1", "0", "1", "2"}:
        meaning = "0 is exact, 1 right-censored, -1 left-censored and 2 an interval"
        yield Reading(meaning, codes="0=exact,1=right,-1=left,2=interval")
    outright = {} if endings.are_answers(found) else endings.said_outright(found, name)
    said = endings.stated_in(name, found) or outright
    if "left" in found - said.keys():
        yield Reading("'left' is left-censored", codes="left=left")
    failed = {code for code in found if said.get(code, SURVIVED) != SURVIVED}
    alive = {code for code in found - failed if code in said or endings.IN_PROSE.search(code)}
    describes_failure = name.names_causes or name.key == "description"
    if alive and describes_failure:
        alive |= (found - failed) & NOTHING - {BLANK}  # "none" is no mode of failure
    unsure = found - failed - alive
    if name.counted_units == "cumulative":
        return
    if column.is_numeric and (len(found) > 6 or found - {BLANK, *map(str, range(-1, 10))}):
        return
    if BLANK in found and found & YES and found & NO:
        return  # the blanks are answers that are missing
    guesses = [alive, found - failed if failed else set()]
    if not alive and not (failed and len(unsure) == 1):
        guesses += [set(map(endings.code_of, survivors)) & unsure, unsure & NOTHING]
        guesses += [{code} for code in sorted(unsure)] if len(found) == 2 else []
    if name.speaks_of_survival and BLANK in found:
        guesses = [found - {BLANK}]
    elif describes_failure and unsure & NOTHING and not alive:
        guesses = [unsure & NOTHING]
    splits = dict.fromkeys(frozenset(guess) for guess in guesses if guess and guess != found)
    yield from (_split(found - alive, set(alive)) for alive in splits)
    if len(found) > 2 and (not splits or column.is_numeric):
        yield Reading("other values mark the failures", failure=Placeholder("VALUE,VALUE"))


def _split(failed: set[str], alive: set[str]) -> Reading:
    """Return the reading in which some codes are failures, and the rest survivors."""
    sides = {"failure": failed, "survivor": alive}
    # A blank is never counted among "the other values".
    named = [side for side, codes in sides.items() if BLANK in codes]
    has_kinds = {Ending.LEFT, Ending.INTERVAL} & {*endings.said_outright(failed | alive).values()}
    named = named or ["survivor" if has_kinds or len(failed) > len(alive) else "failure"]
    if named == ["failure"] and len(alive) < len(failed) > 1:
        named.append("survivor")
    meaning = f"failures have {quoted(sorted(failed), 4)} and survivors {quoted(sorted(alive), 4)}"
    options = {side: ",".join(sorted(sides[side])) for side in named}
    return Reading(meaning.replace(repr(BLANK), "a blank"), **options)


def as_status(column: Column, survivors: Iterable[Cell] = ()) -> Iterator[Reading]:
    """Yield the readings in which a column says how each row ended."""
    found, name = set(endings.codes_in(column)), column.header
    if endings.stated_by_cells(column) is not None:
        yield Reading(status=name)
    elif found and endings.are_answers(found) and name.names_left_censoring:
        codes = ",".join(f"{code}={'left' if code in YES else 'exact'}" for code in sorted(found))
        yield Reading("it marks units that had failed before", status=name, codes=codes)
    elif found and endings.are_answers(found):
        yes, stated = min(found & YES, default="yes"), endings.stated_in(name, found)
        for role, ending, whom in ("status", FAILED, "failure"), ("censored", SURVIVED, "survivor"):
            if all((code in YES) == (said == ending) for code, said in stated.items()):
                yield Reading(f"{yes!r} marks a {whom}", **{role: name})
    else:
        yield from (
            Reading(r.meaning, status=name, **r.options) for r in codings(column, survivors)
        )


def other_than_status(column: Column) -> Iterator[Reading]:
    """Yield the readings of a column that was taken for a status, but has no known coding."""
    found, name = set(endings.codes_in(column)), column.header
    if column.is_numeric and BLANK not in found and not re.search("stat|code|type|flag", name.key):
        yield from [Reading(failed=name)] * (not name.speaks_of_survival)
        yield from [Reading(removed=name), Reading(remaining=name)] * ("fail" not in name.key)
    if (
        len(found) > 2
        and found & NOTHING
        and not endings.said_outright(found)
        and "-1" not in found
    ):
        yield Reading(f"{name!r} holds causes of failure, and none for survivors", cause=name)
    if not endings.said_outright(found) and not (found & YES and found & NO):
        yield no_status(column)


def no_status(column: Column) -> Reading:
    return Reading("it does not say which units failed", ignore=column.header)
