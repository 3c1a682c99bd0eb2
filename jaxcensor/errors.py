"""The library's error and warnings, and the checks of arguments that raise them."""

import contextlib
import contextvars
import difflib
import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

# Far above the 6 levels of a prior within a spec, and far below what Python's stack can hold.
DEEPEST_NESTING = 32
_MOST_ENTRIES = 2_000_000


class DataError(ValueError):
    """Bad input. The message names the row, column or argument, and what would be right."""


class FitWarning(UserWarning):
    """A result is missing or should not be trusted. The message gives the cause."""


class DataWarning(UserWarning):
    """Data may have been misread. The message gives the reading taken and how to settle it."""


_SAID: contextvars.ContextVar[set[str] | None] = contextvars.ContextVar("said", default=None)


@contextlib.contextmanager
def once_each(*said: str) -> Iterator[None]:
    """Repeat none of the library's warnings within the block, nor those that are `said` already."""
    token = _SAID.set({*said, *(_SAID.get() or ())})
    try:
        yield
    finally:
        _SAID.reset(token)


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Issue a warning that points at the caller's line, however deep the library is."""
    if (said := _SAID.get()) is not None:
        if message in said:
            return
        said.add(message)
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def optional(module: str, extra: str) -> Any:
    """Return a module that one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}, from the extra jaxcensor[{extra}]: in the "
            f'project\'s folder, run pip install ".[{extra}]"'
        ) from error


def unknown(kind: str, name: object, known: Iterable[str]) -> DataError:
    """Return the error for a name that is not among `known`, with the nearest that is."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f"did you mean {lowered[nearest[0]]!r}? " if nearest else ""
    return DataError(f"unknown {kind} {name!r}: {hint}Choose from {', '.join(choices) or 'none'}.")


def choice(kind: str, name: object, known: Iterable[str]) -> str:
    """Return `name`, which must be among `known`."""
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)
    return name


def real_number(name: str, value: Any) -> float:
    """Return `value`, which must be one finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        is_scalar_array = (
            getattr(value, "shape", None) == () and np.result_type(value).kind in "iuf"
        )
        if not is_scalar_array:
            raise DataError(f"{name} must be a number, not {value!r}")
    if not abs(value) <= sys.float_info.max:
        raise DataError(f"{name} must be finite, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, least: int = 0, most: int = 2**31 - 1) -> int:
    """Return `value`, which must be a whole number from `least` to `most`."""
    if real_number(name, value) % 1 or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value}")
    if value > most:
        raise DataError(f"{name} must be at most {most:,}, not {value}")
    return int(value)


def probability(name: str, value: Any) -> float:
    """Return `value`, which must lie strictly between 0 and 1."""
    if not 0 < real_number(name, value) < 1:
        raise DataError(f"{name} must be between 0 and 1 (such as 0.95), not {value}")
    return float(value)


def check_nesting(name: str, value: Any) -> None:
    """Refuse tables and lists that are too deep or too large to walk, or that hold themselves."""
    level, entries = [value], 0
    for _ in range(DEEPEST_NESTING):
        containers = [x for x in level if isinstance(x, Mapping | list | tuple)]
        if not containers:
            return
        if (entries := entries + sum(map(len, containers))) > _MOST_ENTRIES:
            raise DataError(f"{name} holds more than {_MOST_ENTRIES:,} entries")
        level = [item for x in containers for item in (x.values() if isinstance(x, Mapping) else x)]
    raise DataError(f"{name} is nested more than {DEEPEST_NESTING} deep")


def dotted(table: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a table whose inner tables' keys are joined to their own, as TOML's `a.b` reads."""
    flat: dict[Any, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            check_nesting(str(key), value)
            flat |= {f"{key}.{inner}": x for inner, x in dotted(value).items()}
        else:
            flat[key] = value
    return flat


def first(flags: Any) -> tuple[int, ...]:
    """Return the index of the first true entry."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(flags), np.shape(flags)))
