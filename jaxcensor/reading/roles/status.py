"""How each row ended, from a column that says so however it is spelled."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Doubt, Question, Reading
from jaxcensor.reading.cells.column import MISSING, Column, tidy
from jaxcensor.reading.options import as_list, quoted
from jaxcensor.reading.roles.codings import as_something_else, codings, no_status
from jaxcensor.reading.roles.endings import (
    BLANK,
    EXACT,
    FAILED,
    IN_PROSE,
    INTERVAL,
    KINDS,
    LEFT,
    NO,
    NOTHING,
    R_CODES,
    SURVIVED,
    WORDS,
    YES,
    Coding,
    Ending,
    are_answers,
    code_of,
    codes_in,
    said_outright,
    stated_in,
)
from jaxcensor.reading.roles.headers import (
    key,
    names_survivors,
    role_of,
)

CODING_OPTIONS = ("failure", "survivor", "codes")
_PHRASES = {
    FAILED: "failed",
    EXACT: "failed at the time",
    LEFT: "left-censored",
    INTERVAL: "interval-censored",
    SURVIVED: "censored",
}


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
    if not (codes := codes_in(column)):
        raise Question(f"{column.header} has too many values to be a status", [no_status(column)])
    found, index = set(codes), column.distinct[1]
    must_say = "but every row must say whether it failed"
    column.refuse(np.array([code.startswith("#") for code in codes])[index], must_say)
    if options.keys() & set(CODING_OPTIONS):
        coding = _given(column, found, options)
    else:
        coding = _inferred(column, found, role, is_chosen)
    if unknown := found - coding.keys():
        odd = (unknown & (MISSING | {BLANK})) or (unknown - YES - NO) or unknown
        row = int(np.argmax(np.array([code in odd for code in codes])[index]))
        why = f"and the values {quoted(sorted(found))} are not a known coding of failures"
        problem = column.error(row, must_say if odd <= MISSING | {BLANK} else why)
        if options.keys() & set(CODING_OPTIONS):
            raise problem
        raise Question(problem, [*codings(column), *as_something_else(column, found)])
    return np.array([coding[code] for code in codes])[index], _note(column, found, coding)


def doubts_about_coding(column: Column, read: Array, note: str) -> Iterator[Doubt]:
    """Doubt a coding that was inferred, where the header or the cells allow another."""
    name, found = column.header, set(codes_in(column))
    taken = f"It was read as: {note[0].lower()}{note[1:].removesuffix('.')}"
    is_stated = bool(stated_in(name, found, by_name=False))
    has_legend = re.search(r"\b[01] *[=:] *[^\W\d]|[^\W\d] *= *[01]\b", name)
    if has_legend and found == {"0", "1"} and not is_stated:
        yield Doubt(f"the legend in {name!r} was not understood. {taken}", list(codings(column)))
    elif key(name) == "result" and are_answers(found) and len(found) > 1 and not is_stated:
        yield Doubt(f"{name!r} may say which units passed. {taken}", list(codings(column)))
    elif "c" in found and len(found) > 1 and (read == SURVIVED).all():
        readings = [
            Reading("C stands for a complete life", {"failure": "c"}),
            Reading("no unit failed", {"survivor": ",".join(sorted(found))}),
        ]
        yield Doubt(f"{column.sketch} has several codes, but none for a failure. {taken}", readings)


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


def _inferred(column: Column, found: set[str], role: str, is_chosen: bool) -> Coding:
    words = said_outright(found, column.header)
    if words.keys() == found:
        return words
    if not are_answers(found):
        answers = dict.fromkeys(found & (YES | NO) - {"f"}, FAILED)
        return max(words, answers, key=len)  # incomplete, and only to find the odd cell
    coding = {code: Ending((code in YES) != (role == "censored")) for code in found}
    # Programs disagree on whether a 1 under "censor" marks a failure or a censored time.
    vague = role == "status" and "cens" in key(column.header) and not is_chosen
    is_opposed = role != "censored" and (
        role_of(column.header) == "censored" or names_survivors(column.header)
    )
    stated = stated_in(column.header, found, by_name=is_opposed)
    if vague or any(stated.get(code, ending) != ending for code, ending in coding.items()):
        raise Question(
            f"{column.header} holds {quoted(sorted(found))}, and its name leaves in doubt which "
            "is a failure",
            list(codings(column)),
        )
    return coding


def _given(column: Column, found: set[str], options: Mapping[str, Any]) -> Coding:
    """Return the coding in the options. One side, named alone, leaves the rest to the other."""
    sides = {}
    for option, ending in ("failure", FAILED), ("survivor", SURVIVED):
        if option in options:
            whole = code_of(str(options[option]))
            values = {whole} if whole in found else set(map(code_of, as_list(options[option])))
            if not values & found:
                raise DataError(
                    f"{option} is {quoted(sorted(values))}, but {column.header} holds only "
                    f"{quoted(sorted(found))}"
                )
            sides[ending] = values
    if twice := sides.get(FAILED, set()) & sides.get(SURVIVED, set()):
        raise DataError(f"{quoted(sorted(twice))} cannot mean both a failure and a survivor")
    words = said_outright(found, column.header)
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
        return R_CODES
    items = [f"{k}={v}" for k, v in codes.items()] if isinstance(codes, Mapping) else as_list(codes)
    pairs = [item.rpartition("=") for item in items]
    meanings = WORDS | KINDS
    if not all(sign and code_of(meaning) in meanings for _, sign, meaning in pairs):
        raise DataError(
            'codes must be "R", or give each value one of the kinds exact, right, left and '
            f'interval, as in "0=exact,1=right,-1=left", not {codes!r}'
        )
    return {code_of(value): meanings[code_of(meaning)] for value, _, meaning in pairs}


def spoken(column: Column) -> Array | None:
    """Return each row's `Ending`, if the column's values say them outright."""
    codes = codes_in(column)
    coding = said_outright(set(codes), column.header)
    if not codes or coding.keys() != set(codes):
        return None
    return np.array([coding[code] for code in codes])[column.distinct[1]]


def in_words(column: Column) -> bool:
    """Return whether a column has words both for failures and for survivors, and no others."""
    codes = set(map(code_of, column.examples))
    return codes <= WORDS.keys() and {bool(WORDS[code]) for code in codes} == {True, False}


def in_answers(column: Column) -> bool:
    """Return whether a column holds only 1 and 0, or yes and no."""
    return bool(column.examples) and are_answers(set(map(code_of, column.examples)))


def mentions_ending(column: Column) -> bool:
    """Return whether any cell has a word, and not just a letter, for how a unit ended."""
    codes = map(code_of, column.examples)
    return any((len(code) > 2 and code in WORDS) or IN_PROSE.search(code) for code in codes)


def mentions_nothing(column: Column) -> bool:
    """Return whether some cells are blank or say "none", as a survivor's mode of failure would."""
    return bool(set(codes_in(column)) & NOTHING)


def looks_like_status(column: Column) -> bool:
    """Return whether a column's values could say which units failed."""
    codes = set(map(code_of, column.examples))
    marks = {tidy(cell) for cell in column.distinct[0][:4]} if len(codes) < 2 else set()
    return (
        (bool(codes) and codes != {"1"} and codes <= YES | NO | WORDS.keys())
        or codes in ({"1", "2"}, {"1", "-1"}, {"0", "1", "2"}, {"0", "1", "-1"}, {"p", "f"})
        or mentions_ending(column)
        or marks in ({"", "*"}, {"", "x"}, {"", "1"})
    )
