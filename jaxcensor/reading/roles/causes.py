"""A column of causes of failure: finding it, and what its cells say."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxcensor.data.labels import ANY_CAUSE, OR
from jaxcensor.reading.cells.column import Cell, Column
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.options import quoted
from jaxcensor.reading.roles.endings import NOTHING, SURVIVED, WORDS, YES, Codes, code_of

_UNKNOWN = re.compile(r"unk(?:nown)?|undetermined|unidentified|masked|not known|\?+")
_NO_FAULT = re.compile(r"no (?:fault|defect|problem|issue)|(?:still|end of|good|fine|intact|nff)\b")
_MOST_CAUSES = 100
_MARKS, _NO_MARKS = {*YES, "x"}, {*NOTHING, "false", "n"}  # in a column for one cause


def likely(columns: Sequence[Column]) -> Column | None:
    """Return the one column that is headed as causes are, if its cells could be causes."""
    found = [c for c in columns if c.header.names_causes and c.examples]
    found = [c for c in found if c.header.key == "cause"] or found
    return found[0] if len(found) == 1 and len(found[0].distinct[0]) <= _MOST_CAUSES else None


def among(columns: Sequence[Column]) -> Column:
    """Return the column of causes, in a table that is said to have one."""
    if column := likely(columns):
        return column
    free = [column for column in columns if not column.header.role]
    raise Doubt(
        f"which of {quoted(c.header for c in columns)} holds the causes of failure is not known",
        *as_indicators(free),
        *(Reading(cause=column.header) for column in (free or columns)[-6:]),
    )


def as_indicators(columns: Sequence[Column]) -> Iterator[Reading]:
    """Yield the reading in which columns of 0 and 1, never two in a row, each mark one cause."""
    found = [c for c in columns if c.is_named and set() < Codes(c).found <= _MARKS | _NO_MARKS]
    if len(found) > 1 and _marks(found).sum(1).max() == 1:
        names = [column.header for column in found]
        yield Reading(f"{quoted(names)} each mark one cause of failure", cause=",".join(names))


def _marks(columns: Sequence[Column]) -> np.ndarray:
    for column in columns:
        is_odd = column.each(lambda cell: code_of(cell) not in _MARKS | _NO_MARKS)
        column.refuse(is_odd, "but must be 1 if that cause failed the unit, and 0 if not")
    return np.column_stack([c.each(lambda cell: code_of(cell) in _MARKS) for c in columns])


def from_indicators(columns: Sequence[Column]) -> Column:
    """Return the column of causes that columns of 0 and 1 stand for."""
    names = np.array([column.header for column in columns], object)
    return columns[0].beside(",".join(names), [OR.join(names[row]) for row in _marks(columns)])


def says_survived(cell: Cell) -> bool:
    return len(code_of(cell)) > 1 and WORDS.get(code_of(cell)) == SURVIVED


def says_nothing(column: Column) -> np.ndarray:
    """Return which cells are what a survivor would have: blank, 0, "none" or "suspended"."""
    return column.each(lambda cell: code_of(cell) in NOTHING or says_survived(cell)) | column.blank


def may_mean_survivors(column: Column, at_end: np.ndarray) -> list[str]:
    """Return the causes that may be survivors' labels. `at_end` counts units at the last time."""
    texts, is_cause = column.texts(), ~says_nothing(column)
    return [
        text
        for text in dict.fromkeys(texts[is_cause])
        if WORDS.get(code_of(text)) == SURVIVED
        or _NO_FAULT.match(code_of(text))
        or (at_end[texts == text].all() and at_end[texts == text].sum() > 1 and not at_end.all())
    ]


def labels(column: Column) -> np.ndarray:
    """Return each row's cause, in its commonest spelling: Seal is seal, and 01 is 1."""

    def plain(text: str) -> str:
        return str(int(text)) if text.isdecimal() and len(text) < 20 else text.casefold()

    texts, index, counts = np.unique(column.texts(), return_inverse=True, return_counts=True)
    parts = [[part.strip() for part in text.split(OR)] for text in texts]
    spelling: dict[str, str] = {}
    for part in (part for i in np.argsort(-counts, kind="stable") for part in parts[i]):
        spelling.setdefault(plain(part), ANY_CAUSE if _UNKNOWN.fullmatch(plain(part)) else part)
    found = [OR.join(spelling[plain(part)] for part in own) for own in parts]
    return np.where(column.blank, "", np.array(found, object)[index])
