"""The ways in which a unit's life can end, and what a column's cells say of them."""

import enum
import functools
import re

import numpy as np

from jaxcensor.reading.cells.column import MISSING, Cell, Column, parse, tidy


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

_WORDS = {
    FAILED: "f,fail,fails,failed,failure,broke,broken,dead,death,died,event,observed,uncensored,"
    "not censored",
    EXACT: "exact",
    SURVIVED: "s,c,+,cens,censor,censored,right censored,susp,suspend,suspended,suspension,"
    "survived,survivor,surviving,alive,running,still running,working,operating,in service,ok,pass,"
    "passed,runout,run out,removed,withdrawn,unfailed,not failed,no failure",
}
WORDS = {word: ending for ending, words in _WORDS.items() for word in words.split(",")}
# These say whether the header is true of a unit.
YES, NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
KINDS = {"left": LEFT, "right": SURVIVED, "interval": INTERVAL, "int": INTERVAL, "exact": EXACT}
KINDS |= {"<": LEFT, ">": SURVIVED, "=": EXACT}
# Alone, R may be "repaired" and I "in service".
_INITIALS = {"l": LEFT, "r": SURVIVED, "i": INTERVAL, "e": EXACT}
_STAYING = {"running", "still running", "working", "operating", "in service"}
_AROUND_KIND = re.compile(r"cens(?:or\w*)?|fail\w*|observ\w+|time|data|(?<=^[lri])c$|[^\w<>=]")
_USUAL_CODES = ({"1", "2"}, {"1", "-1"}, {"0", "1", "2"}, {"0", "1", "-1"}, {"p", "f"})
_MOST_CODES = 1000
R_CODES = {"0": SURVIVED, "1": EXACT, "2": LEFT, "3": INTERVAL}
IN_PROSE = re.compile(r"\b(?:censored|suspen\w+|surviv\w+|still running|run ?out|not fail|no fail)")
NOTHING = MISSING | {BLANK, "0", "no"}


@functools.lru_cache(4096, typed=True)  # True equals 1, but is another code
def code_of(cell: Cell) -> str:
    """Return one spelling for each value: 1.0 is 1, and Right-Censored is right censored."""
    for mark in ".,":
        if not np.isnan(number := parse(cell, mark)):
            return tidy(number)
    code = re.sub(r"(?<=\w)[-_\s]+(?=\w)", " ", tidy(cell)).rstrip(".") or tidy(cell)
    return BLANK if code in ("", "nan", "na", "n/a", "<na>") else code


class Codes:
    """A column's cells, taken as codes for how its rows ended."""

    def __init__(self, column: Column) -> None:
        self.column, self.name, cells = column, column.header, column.distinct[0]
        self.found = set(map(code_of, cells)) if len(cells) <= _MOST_CODES else set()
        self.outright = self._said_outright()  # the ending of each code that says it in words
        self.are_outright = bool(self.found) and self.outright.keys() == self.found
        self.are_answers = _are_answers(self.found)
        # The rest leave out missing cells.
        filled = set(map(code_of, column.examples))
        self.in_answers = _are_answers(filled)
        senses = {min(WORDS[code], FAILED) if code in WORDS else None for code in filled}
        self.in_words = senses == {FAILED, SURVIVED}  # for both, and for nothing else
        self.mention_ending = any((x[2:] and x in WORDS) or IN_PROSE.search(x) for x in filled)
        self.look_like_status = (
            (bool(filled) and filled != {"1"} and filled <= YES | NO | WORDS.keys())
            or filled in _USUAL_CODES
            or self.mention_ending
            or {*map(tidy, cells[:4])} in ({"", "*"}, {"", "x"}, {"", "1"})
        )

    def decoded(self, coding: Coding) -> np.ndarray:
        return self.column.each(lambda cell: coding[code_of(cell)])

    def _said_outright(self) -> Coding:
        stems = {code: _AROUND_KIND.sub("", code) for code in self.found}
        initials = {_INITIALS.get(stem) for stem in stems.values()} - {None, EXACT}
        has_context = len(initials) > 1 or self.name.speaks_of_censoring
        coding = {}
        for code, stem in stems.items():
            kinds = KINDS | _INITIALS if has_context or stem != code else KINDS
            if (ending := WORDS.get(code, kinds.get(stem))) is not None:
                coding[code] = ending
        is_technical = any(coding[code] not in (LEFT, FAILED) for code in coding.keys() - _STAYING)
        if self.found > {"left"} and not has_context and not is_technical:
            del coding["left"]  # the unit may have left the test
        if any(stem in KINDS for stem in stems.values()):
            negations = {"none", "no", "not"} if self.name.speaks_of_censoring else set()
            coding |= dict.fromkeys(self.found & {"complete", *negations}, EXACT)
        return coding

    def by_header(self, by_name: bool = True) -> Coding:
        """Return what a legend, as in "Status (0 = failed)", or a name such as "Runout" says."""
        name = self.name
        legend = re.findall(r"\w+", " ".join(re.findall(r"[(\[](.*)[)\]]", tidy(name[:200]))))
        digits = [word for word in legend if word in ("0", "1")]
        senses = [min(WORDS[word], FAILED) for word in legend if word in WORDS]
        if not senses:  # as in "Censored (0 = yes)"
            answers = [word for word in legend if word in ("yes", "no", "true", "false")]
            is_of_survival = name.speaks_of_survival or name.speaks_of_censoring
            senses = [Ending((word in YES) != is_of_survival) for word in answers]
        if coding := dict(zip(digits, senses, strict=False)):
            return {str(1 - int(digits[0])): Ending(1 - senses[0])} | coding
        is_stated = by_name and name.speaks_of_survival and self.are_answers
        return {code: Ending(code in NO) for code in self.found if is_stated}


def _are_answers(codes: set[str]) -> bool:
    """Return whether codes are only 1 and 0, or yes and no. F is false only beside true."""
    return bool(codes) and codes <= YES | NO and ("f" not in codes or bool(codes & {"t", "true"}))
