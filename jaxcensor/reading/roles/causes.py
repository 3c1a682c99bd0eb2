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
    is_void = [x in NOTHING or (len(x) > 2 and WORDS.get(x) == SURVIVED) for x in codes]
    return np.array(is_void)[column.distinct[1]]


def letter_for_survivors(column: Column) -> str | None:
    """Return a label such as S, which may be a cause's name or may mean a survivor."""
    return next((x for x in column.examples if WORDS.get(code_of(x)) == SURVIVED), None)


def labels(column: Column) -> Array:
    """Return each row's cause, with one spelling for the unknown."""

    def plain(text: str) -> str:
        if _UNKNOWN.fullmatch(text.casefold()):
            return ANY_CAUSE
        return OR.join(part.strip() for part in text.split(OR))

    texts, index = np.unique(column.texts(), return_inverse=True)
    return np.where(column.blank, "", np.array([*map(plain, texts)], object)[index])
