"""A column of causes of failure: finding it, and what its cells say."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxcensor.data.labels import ANY_CAUSE, OR
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import Column
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.options import quoted
from jaxcensor.reading.roles.endings import NOTHING, SURVIVED, WORDS, YES, code_of

_UNKNOWN = re.compile(r"unk(?:nown)?|undetermined|unidentified|masked|not known|\?+")
_NO_FAULT = re.compile(r"no (?:fault|defect|problem|issue)|(?:still|end of|good|fine|intact|nff)\b")
_MOST_CAUSES = 100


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


def _marks(column: Column) -> Array:
    """Return which cells say yes, or NaN for those that say neither yes nor nothing."""
    codes = map(code_of, column.distinct[0])
    marks = [
        1 if x in {*YES, "x"} else 0 if x in {*NOTHING, "false", "n"} else np.nan for x in codes
    ]
    return np.array(marks)[column.distinct[1]]


def as_indicators(columns: Sequence[Column]) -> Iterator[Reading]:
    """Yield the reading in which columns of 0 and 1, never two in a row, each mark one cause."""
    found = [c for c in columns if c.is_named and len(c.distinct[0]) < 4 and _marks(c).sum() >= 0]
    if len(found) > 1 and sum(map(_marks, found)).max() == 1:  # type: ignore[union-attr]
        names = [column.header for column in found]
        yield Reading(f"{quoted(names)} each mark one cause of failure", cause=",".join(names))


def from_indicators(columns: Sequence[Column]) -> Column:
    """Return the column of causes that columns of 0 and 1 stand for."""
    marks = np.column_stack([_marks(column) for column in columns])
    for column, own in zip(columns, marks.T, strict=True):
        column.refuse(np.isnan(own), "but must be 1 if that cause failed the unit, and 0 if not")
    patterns, index = np.unique(marks > 0, axis=0, return_inverse=True)
    names = np.array([column.header for column in columns], object)
    texts = [OR.join(names[pattern]) for pattern in patterns]
    return columns[0].beside(",".join(names), [texts[i] for i in index.ravel()])


def says_survived(column: Column) -> Array:
    """Return which cells have a word for a survivor, such as "suspended"."""
    codes = map(code_of, column.distinct[0])
    return np.array([len(x) > 1 and WORDS.get(x) == SURVIVED for x in codes])[column.distinct[1]]


def says_nothing(column: Column) -> Array:
    """Return which cells are what a survivor would have: blank, 0, "none" or "suspended"."""
    is_none = np.array([code_of(cell) in NOTHING for cell in column.distinct[0]])
    return is_none[column.distinct[1]] | column.blank | says_survived(column)


def may_mean_survivors(column: Column, at_end: Array) -> list[str]:
    """Return the labels that were read as causes, but may be those of survivors.

    `at_end` is the number of each row's units that left at the very last time.
    """
    texts, is_cause = column.texts(), ~says_nothing(column)
    return [
        text
        for text in dict.fromkeys(texts[is_cause])
        if WORDS.get(code_of(text)) == SURVIVED
        or _NO_FAULT.match(code_of(text))
        or (at_end[texts == text].all() and at_end[texts == text].sum() > 1 and not at_end.all())
    ]


def labels(column: Column) -> Array:
    """Return each row's cause, in its commonest spelling: Seal is seal, and 01 is 1."""
    texts, index, counts = np.unique(column.texts(), return_inverse=True, return_counts=True)
    parts = [[part.strip() for part in text.split(OR)] for text in texts]
    spelling: dict[str, str] = {}
    for part in (part for i in np.argsort(-counts, kind="stable") for part in parts[i]):
        spelling.setdefault(_plain(part), ANY_CAUSE if _UNKNOWN.fullmatch(_plain(part)) else part)
    found = [OR.join(spelling[_plain(part)] for part in own) for own in parts]
    return np.where(column.blank, "", np.array(found, object)[index])


def _plain(text: str) -> str:
    return str(int(text)) if text.isdecimal() and len(text) < 20 else text.casefold()
