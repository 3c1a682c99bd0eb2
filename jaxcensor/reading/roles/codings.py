"""The codings that a column of statuses may have, as readings to offer."""

import re
from collections.abc import Iterable, Iterator

from jaxcensor.reading.advice import Reading, ignoring
from jaxcensor.reading.cells.column import Cell, Column
from jaxcensor.reading.options import quoted
from jaxcensor.reading.roles.endings import (
    BLANK,
    FAILED,
    IN_PROSE,
    INTERVAL,
    LEFT,
    NO,
    NOTHING,
    R_CODES,
    SURVIVED,
    YES,
    are_answers,
    code_of,
    codes_in,
    said_outright,
    stated_in,
)
from jaxcensor.reading.roles.headers import (
    count_hinted,
    is_remark,
    key,
    names_left_censoring,
    speaks_of_survival,
)


def codings(column: Column, survivors: Iterable[Cell] = ()) -> Iterator[Reading]:
    """Yield the codings that a column may have, none of which goes against its words.

    `survivors` are cells that look like those of survivors, for a reason outside the column.
    """
    found = set(codes_in(column))
    if found - {BLANK} <= R_CODES.keys() and len(found) > 2 - ("3" in found):
        meaning = "the codes are R's (0 right-censored, 1 exact, 2 left-censored, 3 interval)"
        yield Reading(meaning, {"codes": "R"})
    if found >= {"-1", "0"} and found <= {"-1", "0", "1", "2"}:
        meaning = "0 is exact, 1 right-censored, -1 left-censored and 2 an interval"
        yield Reading(meaning, {"codes": "0=exact,1=right,-1=left,2=interval"})
    said = stated_in(column.header, found) or (
        {} if are_answers(found) else said_outright(found, column.header)
    )
    if "left" in found - said.keys():
        yield Reading("'left' is left-censored", {"codes": "left=left"})
    failed = {code for code in found if said.get(code, SURVIVED) != SURVIVED}
    alive = {code for code in found - failed if code in said or IN_PROSE.search(code)}
    if alive and _names_cause(column.header):
        alive |= (found - failed) & NOTHING - {BLANK}  # "none" is no mode of failure
    unsure = found - failed - alive
    if count_hinted(column.header) == "cumulative":
        return
    if column.is_numeric and (len(found) > 6 or found - {BLANK, *map(str, range(-1, 10))}):
        return
    if BLANK in found and found & YES and found & NO:
        return  # the blanks are answers that are missing
    guesses = [alive, found - failed if failed else set()]
    if not alive and not (failed and len(unsure) == 1):
        guesses += [set(map(code_of, survivors)) & unsure, unsure & NOTHING]
        guesses += [{code} for code in sorted(unsure)] if len(found) == 2 else []
    if speaks_of_survival(column.header) and BLANK in found:
        guesses = [found - {BLANK}]
    elif _names_cause(column.header) and unsure & NOTHING and not alive:
        guesses = [unsure & NOTHING]
    splits = dict.fromkeys(frozenset(guess) for guess in guesses if guess and guess != found)
    yield from (_split(found - alive, set(alive)) for alive in splits)
    if len(found) > 2 and (not splits or column.is_numeric):
        yield Reading("other values mark the failures", {"failure": "VALUE,VALUE"}, False)


def _names_cause(header: str) -> bool:
    return is_remark(header) and not re.search("note|comment|remark", key(header))


def _split(failed: set[str], alive: set[str]) -> Reading:
    """Return the reading in which some codes are failures, and the rest survivors."""
    sides = {"failure": failed, "survivor": alive}
    # A blank is never swept in with the other values.
    named = [side for side, codes in sides.items() if BLANK in codes]
    has_kinds = not {LEFT, INTERVAL}.isdisjoint(said_outright(failed | alive).values())
    named = named or ["survivor" if has_kinds or len(failed) > len(alive) else "failure"]
    if named == ["failure"] and len(alive) < len(failed) > 1:
        named.append("survivor")
    meaning = f"failures have {quoted(sorted(failed), 4)} and survivors {quoted(sorted(alive), 4)}"
    return Reading(
        meaning.replace(repr(BLANK), "a blank"),
        {side: ",".join(sorted(sides[side])) for side in named},
    )


def as_status(column: Column, survivors: Iterable[Cell] = ()) -> Iterator[Reading]:
    """Yield the readings in which an unused column says how each row ended."""
    found, name = set(codes_in(column)), column.header
    if found and said_outright(found, name).keys() == found:
        yield Reading("it says how each row ended", {"status": name})
    elif found and are_answers(found) and names_left_censoring(name):
        codes = ",".join(f"{code}={'left' if code in YES else 'exact'}" for code in sorted(found))
        yield Reading("it marks units that had failed before", {"status": name, "codes": codes})
    elif found and are_answers(found):
        yes, stated = min(found & YES, default="yes"), stated_in(name, found)
        for role, ending in ("status", FAILED), ("censored", SURVIVED):
            if all((code in YES) == (said == ending) for code, said in stated.items()):
                whom = "failure" if ending else "survivor"
                yield Reading(f"{yes!r} marks a {whom}", {role: name})
    else:
        for meaning, options, is_complete in codings(column, survivors):
            yield Reading(meaning, {"status": name, **options}, is_complete)


def as_something_else(column: Column, found: set[str]) -> Iterator[Reading]:
    is_coded = re.search("stat|code|type|flag", key(column.header))
    if column.is_numeric and BLANK not in found and not is_coded:
        if not speaks_of_survival(column.header):
            yield Reading("it counts the failures at each time", {"failed": column.header})
        if "fail" not in key(column.header):
            yield Reading("it counts survivors that left at each time", {"removed": column.header})
            yield Reading("it counts units still running afterwards", {"remaining": column.header})
    if not said_outright(found) and not (found & YES and found & NO):
        yield no_status(column)


def no_status(column: Column) -> Reading:
    return ignoring(column.header, "it does not say which units failed")
