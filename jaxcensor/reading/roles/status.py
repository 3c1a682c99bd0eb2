"""How each row ended, however a column spells it."""

import enum
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Question, Reading, ignoring
from jaxcensor.reading.cells.column import MISSING, Cell, Column, parse, tidy
from jaxcensor.reading.options import as_list, quoted
from jaxcensor.reading.roles.headers import (
    count_hinted,
    is_remark,
    key,
    names_left_censoring,
    names_survivors,
    role_of,
    speaks_of_survival,
)


class Ending(enum.IntEnum):
    """What is known of a unit's life."""

    SURVIVED = 0  # right-censored
    FAILED = 1  # at its time, or between its two ends
    LEFT = 2
    INTERVAL = 3
    EXACT = 4


Coding = dict[str, Ending]
SURVIVED, FAILED, LEFT, INTERVAL, EXACT = Ending
CODING_OPTIONS = ("failure", "survivor", "codes")
BLANK = "blank"


def _each(ending: Ending, words: str) -> Coding:
    return dict.fromkeys(words.split(","), ending)


_WORDS = (
    _each(FAILED, "f,fail,fails,failed,failure,broke,broken,dead,death,died,event,observed")
    | _each(FAILED, "uncensored,not censored")
    | _each(EXACT, "exact")
    | _each(
        SURVIVED,
        "s,c,+,cens,censor,censored,right censored,susp,suspend,suspended,suspension,survived,"
        "survivor,surviving,alive,running,still running,working,operating,in service,ok,pass,"
        "passed,runout,run out,removed,withdrawn,unfailed,not failed,no failure",
    )
)
# These say whether the header is true of a unit.
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_KINDS = {"left": LEFT, "right": SURVIVED, "interval": INTERVAL, "int": INTERVAL, "exact": EXACT}
_KINDS |= {"<": LEFT, ">": SURVIVED, "=": EXACT}
# Alone, R may be "repaired" and I "in service".
_INITIALS = {"l": LEFT, "r": SURVIVED, "i": INTERVAL, "e": EXACT}
_AROUND_KIND = re.compile(r"cens(?:or\w*)?|fail\w*|observ\w+|time|data|(?<=^[lri])c$|[^\w<>=]")
_R_CODES = {"0": SURVIVED, "1": EXACT, "2": LEFT, "3": INTERVAL}
_IN_PROSE = re.compile(
    r"\b(?:censored|suspen\w+|surviv\w+|still running|run ?out|not fail|no fail)"
)
_NOTHING = MISSING | {BLANK, "0", "no"}
_PHRASES = {
    FAILED: "failed",
    EXACT: "failed at the time",
    LEFT: "left-censored",
    INTERVAL: "interval-censored",
    SURVIVED: "censored",
}


def _code(cell: Cell) -> str:
    """Return one spelling for each value: 1.0 is 1, and Right-Censored is right censored."""
    for mark in ".,":
        if not np.isnan(number := parse(cell, mark)):
            return tidy(number)
    code = re.sub(r"(?<=\w)[-_\s]+(?=\w)", " ", tidy(cell)).rstrip(".") or tidy(cell)
    return BLANK if code in ("", "nan", "na", "n/a", "<na>") else code


def _codes(column: Column) -> list[str]:
    """Return the code of each different cell, or none if they are too many for a status."""
    cells = column.distinct[0]
    return list(map(_code, cells)) if len(cells) <= 1000 else []


def endings(
    column: Column, role: str, options: Mapping[str, Any], is_chosen: bool
) -> tuple[Array, str]:
    """Return each row's `Ending`, and a note of the coding.

    Args:
        column: The cells.
        role: "censored" if a yes means that the unit did not fail.
        options: The coding, if the user gave it.
        is_chosen: Whether the user gave the column its role.
    """
    if not (codes := _codes(column)):
        raise Question(f"{column.header} has too many values to be a status", [_no_status(column)])
    found, index = set(codes), column.distinct[1]
    must_say = "but every row must say whether it failed"
    column.refuse(np.array([code.startswith("#") for code in codes])[index], must_say)
    if options.keys() & set(CODING_OPTIONS):
        coding = _given(column, found, options)
    else:
        coding = _inferred(column, found, role, is_chosen)
    if unknown := found - coding.keys():
        odd = (unknown & (MISSING | {BLANK})) or (unknown - _YES - _NO) or unknown
        row = int(np.argmax(np.array([code in odd for code in codes])[index]))
        why = f"and the values {quoted(sorted(found))} are not a known coding of failures"
        problem = column.error(row, must_say if odd <= MISSING | {BLANK} else why)
        if options.keys() & set(CODING_OPTIONS):
            raise problem
        raise Question(problem, [*codings(column), *_as_something_else(column, found)])
    return np.array([coding[code] for code in codes])[index], _note(column, found, coding)


def _note(column: Column, found: set[str], coding: Coding) -> str:
    parts = [
        f"{phrase} where {{}} is {quoted(values)}"
        for ending, phrase in _PHRASES.items()
        if (values := sorted(code for code in found if coding[code] == ending))
    ]
    note = "; ".join(
        part.replace("{}", "it" if i else repr(column.header), 1) for i, part in enumerate(parts)
    )
    return f"{note[0].upper()}{note[1:]}."


def _in_words(found: set[str], header: str = "") -> Coding:
    """Return the ending of each code that says it outright."""
    stems = {code: _AROUND_KIND.sub("", code) for code in found}
    initials = {_INITIALS.get(stem) for stem in stems.values()} - {None, EXACT}
    has_context = len(initials) > 1 or "cens" in key(header)
    coding = {}
    for code, stem in stems.items():
        kinds = _KINDS | _INITIALS if has_context or stem != code else _KINDS
        if (ending := _WORDS.get(code, kinds.get(stem))) is not None:
            coding[code] = ending
    if found > {"left"} and not has_context and set(coding.values()) <= {LEFT, FAILED}:
        del coding["left"]  # the unit may have left the test
    if any(stem in _KINDS for stem in stems.values()):
        plain = {"complete", "none", "no", "not"} if "cens" in key(header) else {"complete"}
        coding |= dict.fromkeys(found & plain, EXACT)
    return coding


def _inferred(column: Column, found: set[str], role: str, is_chosen: bool) -> Coding:
    words = _in_words(found, column.header)
    if words.keys() == found:
        return words
    if not _are_answers(found):
        answers = dict.fromkeys(found & (_YES | _NO) - {"f"}, FAILED)
        return max(words, answers, key=len)  # incomplete, and only to find the odd cell
    coding = {code: Ending((code in _YES) != (role == "censored")) for code in found}
    # Programs disagree on whether a 1 under "censor" marks a failure or a censored time.
    vague = role == "status" and "cens" in key(column.header) and not is_chosen
    is_opposed = role != "censored" and (
        role_of(column.header) == "censored" or names_survivors(column.header)
    )
    stated = _stated(column.header, found, by_name=is_opposed)
    if vague or any(stated.get(code, ending) != ending for code, ending in coding.items()):
        raise Question(
            f"{column.header} holds {quoted(sorted(found))}, and its name leaves in doubt which "
            "is a failure",
            list(codings(column)),
        )
    return coding


def _are_answers(found: set[str]) -> bool:
    return found <= _YES | _NO and ("f" not in found or bool(found & {"t", "true"}))


def _stated(header: str, found: set[str], by_name: bool = True) -> Coding:
    """Return what a header, such as "Runout" or "Status (0 = failed)", says of its answers."""
    legend = re.findall(r"\w+", " ".join(re.findall(r"[(\[](.*)[)\]]", tidy(header[:200]))))
    digits = [word for word in legend if word in ("0", "1")]
    senses = [min(_WORDS[word], FAILED) for word in legend if word in _WORDS]
    if coding := dict(zip(digits, senses, strict=False)):
        return {str(1 - int(digits[0])): Ending(1 - senses[0])} | coding
    if by_name and speaks_of_survival(header) and _are_answers(found):
        return {code: Ending(code in _NO) for code in found}
    return {}


def _given(column: Column, found: set[str], options: Mapping[str, Any]) -> Coding:
    """Return the coding in the options. One side, named alone, leaves the rest to the other."""
    sides = {}
    for option, ending in ("failure", FAILED), ("survivor", SURVIVED):
        if option in options:
            whole = _code(str(options[option]))
            values = {whole} if whole in found else set(map(_code, as_list(options[option])))
            if not values & found:
                raise DataError(
                    f"{option} is {quoted(sorted(values))}, but {column.header} holds only "
                    f"{quoted(sorted(found))}"
                )
            sides[ending] = values
    if twice := sides.get(FAILED, set()) & sides.get(SURVIVED, set()):
        raise DataError(f"{quoted(sorted(twice))} cannot mean both a failure and a survivor")
    words = _in_words(found, column.header)
    coding = dict(words)
    if len(sides) == 1:
        coding = dict.fromkeys(found - {BLANK}, FAILED if SURVIVED in sides else SURVIVED)
    coding |= {code: ending for ending, values in sides.items() for code in values}
    # Left and right may be two bearings. If not, a left-censored unit is neither of the sides.
    if all(coding.get(code) == SURVIVED for code, said in words.items() if said == SURVIVED):
        coding |= {code: said for code, said in words.items() if said in (LEFT, INTERVAL)}
    return coding | _spelled_out(options.get("codes"))


def _spelled_out(codes: Any) -> Coding:
    """Return the coding in the option `codes`."""
    if isinstance(codes, str) and codes.strip().upper() == "R":
        return _R_CODES
    items = [f"{k}={v}" for k, v in codes.items()] if isinstance(codes, Mapping) else as_list(codes)
    pairs = [item.rpartition("=") for item in items]
    meanings = _WORDS | _KINDS
    if not all(sign and _code(meaning) in meanings for _, sign, meaning in pairs):
        raise DataError(
            'codes must be "R", or give each value one of the kinds exact, right, left and '
            f'interval, as in "0=exact,1=right,-1=left", not {codes!r}'
        )
    return {_code(value): meanings[_code(meaning)] for value, _, meaning in pairs}


def codings(column: Column, survivors: Iterable[Cell] = ()) -> Iterator[Reading]:
    """Yield the codings that a column may have, none of which goes against its words.

    `survivors` are cells that look like those of survivors, for a reason outside the column.
    """
    found = set(_codes(column))
    if found - {BLANK} <= _R_CODES.keys() and len(found) > 2 - ("3" in found):
        meaning = "the codes are R's (0 right-censored, 1 exact, 2 left-censored, 3 interval)"
        yield Reading(meaning, {"codes": "R"})
    if found >= {"-1", "0"} and found <= {"-1", "0", "1", "2"}:
        meaning = "0 is exact, 1 right-censored, -1 left-censored and 2 an interval"
        yield Reading(meaning, {"codes": "0=exact,1=right,-1=left,2=interval"})
    said = _stated(column.header, found) or (
        {} if _are_answers(found) else _in_words(found, column.header)
    )
    if "left" in found - said.keys():
        yield Reading("'left' is left-censored", {"codes": "left=left"})
    failed = {code for code in found if said.get(code, SURVIVED) != SURVIVED}
    alive = {code for code in found - failed if code in said or _IN_PROSE.search(code)}
    unsure = found - failed - alive
    if count_hinted(column.header) == "cumulative":
        return
    if column.is_numeric and (len(found) > 6 or found - {BLANK, *map(str, range(-1, 10))}):
        return
    if BLANK in found and found & _YES and found & _NO:
        return  # the blanks are answers that are missing
    guesses = [alive, found - failed if failed else set()]
    if not alive and not (failed and len(unsure) == 1):
        guesses += [set(map(_code, survivors)) & unsure, unsure & _NOTHING]
        guesses += [{code} for code in sorted(unsure)] if len(found) == 2 else []
    if speaks_of_survival(column.header) and BLANK in found:
        guesses = [found - {BLANK}]
    elif _names_cause(column.header) and unsure & _NOTHING and not alive:
        guesses = [unsure & _NOTHING]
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
    has_kinds = not {LEFT, INTERVAL}.isdisjoint(_in_words(failed | alive).values())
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
    found, name = set(_codes(column)), column.header
    if found and _in_words(found, name).keys() == found:
        yield Reading("it says how each row ended", {"status": name})
    elif found and _are_answers(found) and names_left_censoring(name):
        codes = ",".join(f"{code}={'left' if code in _YES else 'exact'}" for code in sorted(found))
        yield Reading("it marks units that had failed before", {"status": name, "codes": codes})
    elif found and _are_answers(found):
        yes, stated = min(found & _YES, default="yes"), _stated(name, found)
        for role, ending in ("status", FAILED), ("censored", SURVIVED):
            if all((code in _YES) == (said == ending) for code, said in stated.items()):
                whom = "failure" if ending else "survivor"
                yield Reading(f"{yes!r} marks a {whom}", {role: name})
    else:
        for meaning, options, is_complete in codings(column, survivors):
            yield Reading(meaning, {"status": name, **options}, is_complete)


def _as_something_else(column: Column, found: set[str]) -> Iterator[Reading]:
    is_coded = re.search("stat|code|type|flag", key(column.header))
    if column.is_numeric and BLANK not in found and not is_coded:
        if not speaks_of_survival(column.header):
            yield Reading("it counts the failures at each time", {"failed": column.header})
        if "fail" not in key(column.header):
            yield Reading("it counts survivors that left at each time", {"removed": column.header})
            yield Reading("it counts units still running afterwards", {"remaining": column.header})
    if not _in_words(found) and not (found & _YES and found & _NO):
        yield _no_status(column)


def _no_status(column: Column) -> Reading:
    return ignoring(column.header, "it does not say which units failed")


def spoken(column: Column) -> Array | None:
    """Return each row's `Ending`, if the column's values say them outright."""
    codes = _codes(column)
    coding = _in_words(set(codes), column.header)
    if not codes or coding.keys() != set(codes):
        return None
    return np.array([coding[code] for code in codes])[column.distinct[1]]


def in_words(column: Column) -> bool:
    """Return whether a column has words both for failures and for survivors, and no others."""
    codes = set(map(_code, column.examples))
    return codes <= _WORDS.keys() and {bool(_WORDS[code]) for code in codes} == {True, False}


def in_answers(column: Column) -> bool:
    """Return whether a column holds only 1 and 0, or yes and no."""
    return bool(column.examples) and _are_answers(set(map(_code, column.examples)))


def mentions_ending(column: Column) -> bool:
    """Return whether any cell has a word, and not just a letter, for how a unit ended."""
    codes = map(_code, column.examples)
    return any((len(code) > 2 and code in _WORDS) or _IN_PROSE.search(code) for code in codes)


def mentions_nothing(column: Column) -> bool:
    """Return whether some cells are blank or say "none", as a survivor's mode of failure would."""
    return bool(set(_codes(column)) & _NOTHING)


def looks_like_status(column: Column) -> bool:
    """Return whether a column's values could say which units failed."""
    codes = set(map(_code, column.examples))
    marks = {tidy(cell) for cell in column.distinct[0][:4]} if len(codes) < 2 else set()
    return (
        (bool(codes) and codes != {"1"} and codes <= _YES | _NO | _WORDS.keys())
        or codes in ({"1", "2"}, {"1", "-1"}, {"0", "1", "2"}, {"0", "1", "-1"}, {"p", "f"})
        or mentions_ending(column)
        or marks in ({"", "*"}, {"", "x"}, {"", "1"})
    )
