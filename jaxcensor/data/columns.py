"""Turning what a user passes into checked columns of numbers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, first
from jaxcensor.numerics.precision import Array, has_tracers, namespace, unmasked


class RowError(DataError):
    """A bad value in one row. Readers catch it, to name the file's own column and line."""

    def __init__(self, column: str, index: tuple[int, ...], problem: str) -> None:
        super().__init__(column, index, problem)
        self.column, self.index, self.problem = column, index, problem

    def __str__(self) -> str:
        replicate = f" of replicate {self.index[0]}" if len(self.index) > 1 else ""
        row = self.index[-1]
        return f"{self.column} in row {row + 1} (index {row}){replicate} {self.problem}"


def refuse(bad: Array, column: str, values: Array, rule: str) -> None:
    """Raise `RowError` for the first row that is `bad`, saying the `rule` that it breaks."""
    if np.any(bad):
        index = first(bad)
        value = "missing" if np.isnan(values[index]) else f"{values[index]:.12g}"
        raise RowError(column, index, f"is {value}, but {rule}")


def aligned(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Return the columns in one shape, with a single value repeated down its column."""
    leader = max(columns, key=lambda name: columns[name].ndim)
    shape = columns[leader].shape or (1,)
    if len(shape) > 2:
        raise DataError(f"{leader} has shape {shape}; give rows, or replicates × rows for a batch")
    if 0 in shape:
        raise DataError("the sample is empty: it needs at least one row")
    for name, values in columns.items():
        if values.shape not in ((), shape, shape[-1:]):
            own, other = (" × ".join(map(str, s)) for s in (values.shape, shape))
            raise DataError(
                f"{name} has {own} values but {leader} has {other}; the lengths must match"
            )
    return {name: namespace(v).broadcast_to(v, shape) for name, v in columns.items()}


def counts(column: str, values: Array) -> Array:
    """Return a column of counts as integers."""
    if has_tracers(values):
        return values
    whole = (values >= 0) & (values < 2**53) & (values == np.floor(values))
    refuse(~whole, column, values, "must be a whole number, 0 or more")
    return values.astype(np.int64)


def label(value: Any) -> str:
    """Return a group's name; the group 1.0 is the group 1."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def label_order(name: str) -> tuple[float, str]:
    """Sort numbers by value, and before words."""
    try:
        value = float(name)
    except ValueError:
        value = math.inf
    return (value if math.isfinite(value) else math.inf), name


def letters(count: int) -> tuple[str, ...]:
    """Return the names A to Z, ZA to ZZ and so on, which sort in the order given."""
    return tuple("Z" * (i // 26) + chr(ord("A") + i % 26) for i in range(count))


def encode_groups(group: Any) -> tuple[tuple[str, ...], Array]:
    """Return the sorted group names and each row's index among them."""
    if group is None:
        return letters(1), np.zeros((), np.int32)
    names, index = encode("group", group)
    if "" in names:
        row = first(np.atleast_1d(index == names.index("")))
        raise RowError("group", row, "is missing, but every row needs its group")
    return names, index


def encode(what: str, labels: Any) -> tuple[tuple[str, ...], Array]:
    """Return a column's sorted names, with "" for a missing one, and each row's index there."""
    if has_tracers([labels] if hasattr(labels, "shape") else []):
        raise DataError(f"{what} must be concrete: build the Sample outside jit, and pass it in")
    labels = unmasked(labels)
    # A list is kept as objects, or NumPy would turn a missing value among words into a word.
    values = np.asarray(labels, None if hasattr(labels, "dtype") else object)
    if values.dtype == object:
        seen: dict[str, int] = {}
        codes = [seen.setdefault(_name_or_blank(x), len(seen)) for x in values.ravel()]
        names, index = list(seen), np.array(codes, int)
    else:
        distinct, index = np.unique(values, return_inverse=True)
        names = [_name_or_blank(value) for value in distinct]
    index = index.reshape(values.shape)
    ordered = sorted(set(names), key=label_order)
    position = {name: i for i, name in enumerate(ordered)}
    return tuple(ordered), np.array([position[name] for name in names], np.int32)[index]


def _name_or_blank(value: Any) -> str:
    if isinstance(value, str):
        return str(value) if value.strip() else ""
    name = label(value)
    return "" if name in ("None", "nan", "<NA>", "NaT") else name
