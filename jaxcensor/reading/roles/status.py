"""Telling failures from censored rows, however a column spells them."""

import re
from typing import Any

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import MISSING, Cell, Column, parse, tidy
from jaxcensor.reading.options import as_list, quoted, spelled
from jaxcensor.reading.roles.headers import key, role_of


def _coding(true: str, false: str) -> dict[str, bool]:
    return dict.fromkeys(true.split(","), True) | dict.fromkeys(false.split(","), False)


# Words say whether a unit failed. Answers say whether the header is true of it.
_WORDS = _coding(
    "f,fail,fails,failed,failure,broke,broken,dead,death,died,event,exact,observed,uncensored,"
    "not censored",
    "s,c,+,cens,censor,censored,right censored,susp,suspend,suspended,suspension,survived,"
    "survivor,surviving,alive,running,still running,working,operating,in service,ok,pass,passed,"
    "runout,run out,removed,withdrawn,unfailed,not failed,no failure",
)
_ANSWERS = _coding("1,true,t,yes,y", "0,false,f,no,n")
_IN_PROSE = re.compile(
    r"\b(?:censored|suspen\w+|surviv\w+|still running|run ?out|not fail|no fail)"
)


def _code(cell: Cell) -> str:
    """Return one spelling for each value: 1.0 is 1, and Right-Censored is right censored."""
    for mark in ".,":
        if not np.isnan(number := parse(cell, mark)):
            return tidy(number)
    return re.sub(r"(?<=\w)[-_\s]+(?=\w)", " ", tidy(cell)).rstrip(".") or tidy(cell)


def failures(column: Column, role: str, failure: Any, is_chosen: bool) -> tuple[Array, str]:
    """Return which rows failed, and a note of the coding.

    Args:
        column: The cells.
        role: "censored" if a yes means that the unit did not fail.
        failure: The values that mean a failure, if the user gave them.
        is_chosen: Whether the user gave the column its role.
    """
    cells, index = column.distinct
    if len(cells) > 1000:
        raise DataError(f"{column.header} has too many values to be a status; {_or_not(column)}")
    codes = [_code(cell) for cell in cells]
    wanted = {_code(value) for value in as_list(failure)}
    # Once the failures are named, "none" and "-" are values like any other.
    absent = {"", "nan", "na", "n/a", "<na>"} if wanted else MISSING
    column.refuse(
        np.array([code in absent or code.startswith("#") for code in codes])[index],
        "but every row must say whether it failed",
    )
    if wanted and not wanted & set(codes):
        raise DataError(
            f"failure is {quoted(sorted(wanted))}, but {column.header} holds only "
            f"{quoted(sorted(set(codes)))}"
        )
    coding = {c: c in wanted for c in codes} if wanted else _infer(column, codes, role, is_chosen)
    failed, censored = (sorted({c for c in codes if coding[c] == side}) for side in (True, False))
    note = f"Failed where {column.header!r} is {quoted(failed) or 'nothing'}; " + (
        f"censored where it is {quoted(censored)}." if censored else "no row is censored."
    )
    return np.array([coding[code] for code in codes])[index], note


def _infer(column: Column, codes: list[str], role: str, is_chosen: bool) -> dict[str, bool]:
    found = set(codes)
    if found <= _WORDS.keys():
        return _WORDS
    example = next((code for code in codes if _WORDS.get(code)), "1" if "1" in found else codes[0])
    ask = f"Say which values mean a failure, as in {spelled('failure', example[:40])}"
    if not found <= _ANSWERS.keys() or ("f" in found and not found & {"t", "true"}):
        known = max(_WORDS, _ANSWERS, key=lambda coding: len(found & coding.keys()))
        odd = np.array([code not in known or (code == "f" and known is _ANSWERS) for code in codes])
        counts = f" If it counts units, give {spelled('removed', column.header)}."
        raise column.error(
            int(np.argmax(odd[column.distinct[1]])),
            f"and the values {quoted(sorted(found))} are not a known coding of failures."
            f"{counts if role == 'censored' and column.is_numeric else ''} {ask}, "
            f"or {_or_not(column)}",
        )
    coding = {code: yes != (role == "censored") for code, yes in _ANSWERS.items()}
    # Programs disagree on whether a 1 under "censor" marks a failure or a censored time.
    vague = role == "status" and "cens" in key(column.header) and not is_chosen
    opposed = role != "censored" and role_of(column.header) == "censored"
    if vague or opposed or _legend_disagrees(column.header, coding):
        raise DataError(
            f"{column.header} holds {quoted(sorted(found))}, and its name leaves in doubt which "
            f"is a failure. {ask} or {spelled('failure', '0')}"
        )
    return coding


def _legend_disagrees(header: str, coding: dict[str, bool]) -> bool:
    """Return whether a header such as "Status (0 = failed)" gives another coding."""
    legend = " ".join(re.findall(r"[(\[](.*)[)\]]", tidy(header[:200])))
    words = re.findall(r"\w+", legend)
    digits = [word for word in words if word in ("0", "1")]
    senses = [_WORDS[word] for word in words if word in _WORDS]
    return any(coding[digit] != sense for digit, sense in zip(digits, senses, strict=False))


def in_words(column: Column) -> bool:
    """Return whether a column's values say outright which units failed."""
    codes = {_code(text) for text in column.examples}
    return codes <= _WORDS.keys() and {_WORDS[code] for code in codes} == {True, False}


def looks_like_status(column: Column) -> bool:
    """Return whether a column's values could say which units failed."""
    codes = {_code(text) for text in column.examples}
    marks = {tidy(cell) for cell in column.distinct[0][:4]} if len(codes) < 2 else set()
    return (
        (bool(codes) and codes != {"1"} and codes <= _ANSWERS.keys() | _WORDS.keys())
        or codes in ({"1", "2"}, {"1", "-1"}, {"0", "1", "2"}, {"0", "1", "-1"}, {"p", "f"})
        or any((len(code) > 2 and code in _WORDS) or _IN_PROSE.search(code) for code in codes)
        or marks in ({"", "*"}, {"", "x"}, {"", "1"})
    )


def _or_not(column: Column) -> str:
    return f"leave it out with {spelled('ignore', column.header)}"
