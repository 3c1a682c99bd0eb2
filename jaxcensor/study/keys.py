"""Reading the tables of a spec, so that every error names its key."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jaxcensor.errors import DataError, unknown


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
