"""A column of text, such as causes of failure or the levels of a factor."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.data.columns import encode, label_order
from jaxcensor.numerics.precision import Array, namespace

ANY_CAUSE, OR = "?", "|"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """Each row's place among the sorted names. A blank is the name ""."""

    codes: Array
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    # A file's column that nothing has asked for. A model may, but the sample does not list it.
    is_spare: bool = dataclasses.field(default=False, metadata={"static": True})

    @classmethod
    def of(cls, what: str, values: Any) -> "Labels":
        names, codes = encode(what, values)
        return cls(codes, names)

    def texts(self) -> Array:
        return np.array(self.names, object)[np.asarray(self.codes), ...]

    def lookup(self, table: Sequence[Any], dtype: Any = None) -> Array:
        """Return each row's entry in a table that has one for each name."""
        return namespace(self.codes).asarray(np.array(table, dtype))[self.codes]

    def only_where(self, kept: Array) -> "Labels":
        """Return the column with blanks elsewhere, and without the names that only those had."""
        used = {self.names[code] for code in np.unique(self.codes[kept])} | {""}
        names = tuple(sorted(used, key=label_order))
        blank = names.index("")
        codes = self.lookup([names.index(x) if x in used else blank for x in self.names], np.int32)
        return Labels(np.where(kept, codes, np.int32(blank)), names)

    def among(self, names: tuple[str, ...]) -> "Labels":
        codes = self.lookup([names.index(name) for name in self.names], np.int32)
        return Labels(codes, names, self.is_spare)


def in_common(columns: Sequence[Labels]) -> list[Labels]:
    """Return the columns of several samples with the same names."""
    names = tuple(sorted({name for column in columns for name in column.names}, key=label_order))
    return [column.among(names) for column in columns]


def suspects(label: str) -> list[str]:
    """Return the causes that a label leaves open; none if it leaves all open, or is blank."""
    named = [x for x in map(str.strip, label.split(OR)) if x]
    return [] if ANY_CAUSE in named else named


def as_causes(values: Any) -> Labels:
    """Return a column of causes, with one spelling for "a|b" and "b | a"."""
    given = Labels.of("cause", values)

    def plain(text: str) -> str:
        named = sorted(set(suspects(text)), key=label_order)
        return OR.join(named) if named else ANY_CAUSE * bool(text.strip())

    spellings = [*map(plain, given.names)]
    names = tuple(sorted(set(spellings), key=label_order))
    return Labels(given.lookup([names.index(x) for x in spellings], np.int32), names)


def is_masked(label: str) -> bool:
    return bool(label) and len(set(suspects(label))) != 1


def causes_in(column: Labels) -> tuple[str, ...]:
    return tuple(sorted({x for name in column.names for x in suspects(name)}, key=label_order))
