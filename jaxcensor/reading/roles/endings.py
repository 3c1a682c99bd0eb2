"""The ways in which a unit's life can end, the words for them, and columns that use those."""

import enum
import re

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import MISSING, Cell, Column, parse, tidy
from jaxcensor.reading.headers import Header


class Ending(enum.IntEnum):
    """What is known of a unit's life."""

    SURVIVED = 0  # right-censored
    FAILED = 1  # at its time, or between its two ends
    LEFT = 2
    INTERVAL = 3
    EXACT = 4


Coding = dict[str, Ending]
SURVIVED, FAILED, LEFT, INTERVAL, EXACT = Ending
BLANK = "blank"


def _each(ending: Ending, words: str) -> Coding:
    return dict.fromkeys(words.split(","), ending)


WORDS = (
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
YES, NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
KINDS = {"left": LEFT, "right": SURVIVED, "interval": INTERVAL, "int": INTERVAL, "exact": EXACT}
KINDS |= {"<": LEFT, ">": SURVIVED, "=": EXACT}
# Alone, R may be "repaired" and I "in service".
_INITIALS = {"l": LEFT, "r": SURVIVED, "i": INTERVAL, "e": EXACT}
_STAYING = {"running", "still running", "working", "operating", "in service"}
_AROUND_KIND = re.compile(r"cens(?:or\w*)?|fail\w*|observ\w+|time|data|(?<=^[lri])c$|[^\w<>=]")
R_CODES = {"0": SURVIVED, "1": EXACT, "2": LEFT, "3": INTERVAL}
IN_PROSE = re.compile(r"\b(?:censored|suspen\w+|surviv\w+|still running|run ?out|not fail|no fail)")
NOTHING = MISSING | {BLANK, "0", "no"}


def code_of(cell: Cell) -> str:
    """Return one spelling for each value: 1.0 is 1, and Right-Censored is right censored."""
    for mark in ".,":
        if not np.isnan(number := parse(cell, mark)):
            return tidy(number)
    code = re.sub(r"(?<=\w)[-_\s]+(?=\w)", " ", tidy(cell)).rstrip(".") or tidy(cell)
    return BLANK if code in ("", "nan", "na", "n/a", "<na>") else code


def codes_in(column: Column) -> list[str]:
    """Return the code of each different cell, or none if they are too many for a status."""
    cells = column.distinct[0]
    return list(map(code_of, cells)) if len(cells) <= 1000 else []


def said_outright(found: set[str], header: Header | None = None) -> Coding:
    """Return the ending of each code that says it outright."""
    stems = {code: _AROUND_KIND.sub("", code) for code in found}
    initials = {_INITIALS.get(stem) for stem in stems.values()} - {None, EXACT}
    is_of_censoring = header is not None and header.speaks_of_censoring
    has_context = len(initials) > 1 or is_of_censoring
    coding = {}
    for code, stem in stems.items():
        kinds = KINDS | _INITIALS if has_context or stem != code else KINDS
        if (ending := WORDS.get(code, kinds.get(stem))) is not None:
            coding[code] = ending
    is_technical = any(coding[code] not in (LEFT, FAILED) for code in coding.keys() - _STAYING)
    if found > {"left"} and not has_context and not is_technical:
        del coding["left"]  # the unit may have left the test
    if any(stem in KINDS for stem in stems.values()):
        plain = {"complete", "none", "no", "not"} if is_of_censoring else {"complete"}
        coding |= dict.fromkeys(found & plain, EXACT)
    return coding


def are_answers(found: set[str]) -> bool:
    return found <= YES | NO and ("f" not in found or bool(found & {"t", "true"}))


def stated_in(header: Header, found: set[str], by_name: bool = True) -> Coding:
    """Return what a header, such as "Runout" or "Status (0 = failed)", says of its answers."""
    legend = re.findall(r"\w+", " ".join(re.findall(r"[(\[](.*)[)\]]", tidy(header[:200]))))
    digits = [word for word in legend if word in ("0", "1")]
    senses = [min(WORDS[word], FAILED) for word in legend if word in WORDS]
    if not senses:  # as in "Censored (0 = yes)"
        answers = [word for word in legend if word in ("yes", "no", "true", "false")]
        is_of_survival = header.speaks_of_survival or header.speaks_of_censoring
        senses = [Ending((word in YES) != is_of_survival) for word in answers]
    if coding := dict(zip(digits, senses, strict=False)):
        return {str(1 - int(digits[0])): Ending(1 - senses[0])} | coding
    if by_name and header.speaks_of_survival and are_answers(found):
        return {code: Ending(code in NO) for code in found}
    return {}


def stated_by_cells(column: Column) -> Array | None:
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
