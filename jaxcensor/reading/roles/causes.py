"""A column of causes of failure: finding it, and what its cells say."""

import re
from collections.abc import Sequence

import numpy as np

from jaxcensor.data.labels import ANY_CAUSE, OR
from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import Column
from jaxcensor.reading.options import quoted, spelled
from jaxcensor.reading.roles import headers
from jaxcensor.reading.roles.endings import NOTHING, SURVIVED, WORDS, code_of

_UNKNOWN = re.compile(r"unk(?:nown)?|undetermined|unidentified|masked|not known|\?+")
_SOUND = re.compile(r"no (?:fault|defect|problem|issue)|(?:still|end of|good|fine|intact|nff)\b")
_MOST_CAUSES = 100


def likely(columns: Sequence[Column]) -> Column | None:
    """Return the one column that is headed as causes are, if its cells could be causes."""
    found = [c for c in columns if headers.names_causes(c.header) and c.examples]
    found = [c for c in found if headers.key(c.header) == "cause"] or found
    return found[0] if len(found) == 1 and len(found[0].distinct[0]) <= _MOST_CAUSES else None


def among(columns: Sequence[Column]) -> Column:
    """Return the column of causes, in a table that is said to have one."""
    if column := likely(columns):
        return column
    raise DataError(
        f"which of {quoted(c.header for c in columns)} holds the causes of failure? "
        f"Name it, as in {spelled('cause', columns[-1].header)}"
    )


def says_nothing(column: Column) -> Array:
    """Return which cells are what a survivor would have: blank, 0, "none" or "suspended"."""
    codes = map(code_of, column.distinct[0])
    is_void = [x in NOTHING or (len(x) > 1 and WORDS.get(x) == SURVIVED) for x in codes]
    return np.array(is_void)[column.distinct[1]] | column.blank


def may_mean_survivors(column: Column, piled: Array) -> list[str]:
    """Return the labels that were read as causes, but sound like survivors' or stand as theirs do.

    `piled` is the number of each row's units that left at the very last time.
    """
    texts, is_cause = column.texts(), ~says_nothing(column)
    return [
        text
        for text in dict.fromkeys(texts[is_cause])
        if WORDS.get(code_of(text)) == SURVIVED
        or _SOUND.match(code_of(text))
        or (piled[texts == text].all() and piled[texts == text].sum() > 1 and not piled.all())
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
