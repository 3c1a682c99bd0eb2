"""Reading the tables of a spec, so that every error names its key."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jaxcensor.errors import DataError, choice, dotted, unknown
from jaxcensor.user_code.importing import imported


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Prefix any `DataError` with the key that is being read."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{key}: {error}") from None


def table(value: Any, known: Iterable[str] | None = None, required: Iterable[str] = ()) -> dict:
    """Return a copy of a table whose keys are among `known` and include `required`."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise DataError(f"expected a table of named entries, not {value!r}")
    known = list(value if known is None else known)
    for key in value:
        if key not in known:
            raise unknown("key", key, known)
    if missing := [key for key in required if key not in value]:
        raise DataError(f"the key {missing[0]} is missing")
    return dict(value)


def listed(key: str, value: Any) -> list[Any]:
    """Return a list; one name stands for a list of one."""
    if isinstance(value, str):
        return [value]
    if not isinstance(value, list | tuple):
        raise DataError(f"{key} must be a list, not {value!r}")
    return list(value)


def names(key: str, value: Any) -> list[str]:
    """Return a list of names."""
    for name in (found := listed(key, value)):
        if not isinstance(name, str):
            raise DataError(f"{key} must list names in quotes, not {name!r}")
    return found


def numbers(key: str, value: Any) -> Any:
    """Return a number, or a list or an array of them. NumPy alone would take true or "2"."""
    if isinstance(value, list | tuple):
        for item in value:
            if type(item) not in (int, float):
                numbers(key, item)
    elif not _is_numeric(value):
        raise DataError(f"{key} must be a number or a list of numbers, not {value!r}")
    return value


def _is_numeric(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return np.asarray(value).dtype.kind in "iuf"
    return isinstance(value, Real | range) and not isinstance(value, bool)


def parameters(value: Any) -> dict[str, Any]:
    """Return a table of parameters' values, in which TOML's `seal.shape` is one name."""
    for name, inner in table(value).items():
        if isinstance(inner, Mapping) and not inner:
            numbers(name, inner)
    return {name: numbers(name, x) for name, x in dotted(table(value)).items()}


def named(value: Any, folder: Path | None) -> Any:
    """Return the user's object that "module:name" stands for, and any other value as it is."""
    if not isinstance(value, str) or ":" not in value:
        return value
    if (found := imported(value, folder)) is None:
        module, _, name = value.partition(":")
        raise DataError(f"{module} has nothing named {name!r}")
    return found


def truths_of(keys: Mapping[str, Any], truths: list[str]) -> list[str]:
    """Return the truths that a plan or a method is limited to; by default, all."""
    if "truths" not in keys:
        return truths
    wanted = names("truths", keys["truths"])
    with under("truths"):
        return [choice("truth", name, truths) for name in wanted]
