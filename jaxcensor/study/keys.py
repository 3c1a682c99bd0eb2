"""Reading the tables of a spec, so that every error names its key."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxcensor.errors import DataError, choice, unknown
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
    return [choice("truth", name, truths) for name in listed("truths", keys.get("truths", truths))]
