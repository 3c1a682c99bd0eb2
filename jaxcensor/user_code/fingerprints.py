"""Definitions as study format 1 records them: functions by a hash of their source."""

import dataclasses
import hashlib
import inspect
import tokenize
from collections.abc import Mapping
from typing import Any

import numpy as np

# Marks a dataclass's field that format 1 did not have. It is recorded only where it is used.
NEWER = {"is_newer": True}


def recorded(value: Any) -> Any:
    """Return plain JSON data that is equal for equal definitions, whatever objects they hold."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | float):
        return (
            int(value) if float(value).is_integer() else value if np.isfinite(value) else str(value)
        )
    if isinstance(value, Mapping):
        return {key: recorded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [recorded(item) for item in value]
    if hasattr(value, "tolist"):
        return recorded(np.asarray(value).tolist())
    if hasattr(value, "fingerprint"):  # a family, which took its own when it was defined
        return value.fingerprint
    if hasattr(value, "arg_constraints"):  # a numpyro distribution
        numbers = {name: getattr(value, name, None) for name in value.arg_constraints}
        return {
            type(value).__name__: recorded(numbers | {"base": getattr(value, "base_dist", None)})
        }
    if dataclasses.is_dataclass(value):
        fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        used = {field.name: x for field, x in fields if x is not None or field.metadata != NEWER}
        return {type(value).__name__: recorded(used)}
    return _fingerprint(value)


def _fingerprint(function: Any, depth: int = 6) -> Any:
    if hasattr(function, "keywords"):  # functools.partial
        return recorded([function.func, function.args, function.keywords])
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if str(getattr(function, "__module__", "")).startswith("jaxcensor."):
        return name.strip("_")
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError, SyntaxError, tokenize.TokenError):
        code = getattr(function, "__code__", None)
        source = str(code and (code.co_code, [c for c in code.co_consts if not inspect.iscode(c)]))
    cells = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    cells = [x for cell in cells for x in (cell if isinstance(cell, tuple) else [cell])]
    source += str([value for value in cells if isinstance(value, int | float | str)])
    source += str([_fingerprint(f, depth - 1) for f in cells if depth and inspect.isfunction(f)])
    return f"{name}#{hashlib.sha256(source.encode()).hexdigest()[:16]}"
