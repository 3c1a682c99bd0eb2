"""The papers' shorthand for removals, such as "0*9, 25, 0*10"."""

import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, first
from jaxcensor.numerics.precision import as_floats

MOST_FAILURES = 10_000_000
# A few characters must not cost much memory or time, as a study may repeat them in every cell.
_MOST_IN_SHORTHAND = 100_000

_TERM = re.compile(r"([0-9]{1,15})(?:\*([0-9]{1,15}))?")
_EXAMPLE = 'write whole numbers or value*repeats, as in "0*9, 25, 0*10"'


def parse_removals(removals: Any) -> tuple[int, ...]:
    """Return removals given as a sequence or as text.

    >>> parse_removals("0*3, 5")
    (0, 0, 0, 5)
    """
    if isinstance(removals, str):
        return _parse_text(removals)
    values = as_floats("removals", removals)
    if values.ndim != 1 or not values.size:
        raise DataError(f"removals must have one number for each failure; {_EXAMPLE}")
    if (bad := ~((values >= 0) & (values < 2**53) & (values == np.floor(values)))).any():
        (i,) = first(bad)
        raise DataError(f"removals must be whole numbers, 0 or more: number {i + 1} is {values[i]}")
    return tuple(values.astype(np.int64).tolist())


@functools.lru_cache(64)  # so that the cells of a study share one tuple
def _parse_text(text: str) -> tuple[int, ...]:
    tidy = "*".join(part.strip() for part in text.strip().strip("()[]").split("*"))
    runs = []
    for term in (word for part in tidy.split(",") for word in part.split() or [""]):
        if not (match := _TERM.fullmatch(term)):
            raise DataError(f"cannot read {term[:40]!r} in removals; {_EXAMPLE}")
        runs.append((int(match[1]), int(match[2] or 1)))
    length = sum(repeats for _, repeats in runs)
    if not 0 < length <= _MOST_IN_SHORTHAND:
        raise DataError(
            f"removals written as text must list from 1 to {_MOST_IN_SHORTHAND:,} failures, not "
            f"{length:,}; give more than that as an array, in Python"
        )
    return tuple(itertools.chain.from_iterable(itertools.starmap(itertools.repeat, runs)))


def format_removals(removals: Sequence[int]) -> str:
    """Return the shorthand that `parse_removals` reads."""
    runs = ((value, len(list(run))) for value, run in itertools.groupby(removals))
    return ", ".join(f"{value}*{count}" if count > 1 else str(value) for value, count in runs)
