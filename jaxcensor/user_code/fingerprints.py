"""Definitions as a study's record shows them, and as format 1 compared them.

A function appears as a hash of its source. Format 1 had nothing better to recognize it by.
"""

import hashlib
import inspect
import math
import tokenize
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcensor.numerics.identity import described, is_record


def recorded(value: Any) -> Any:
    """Return a definition as JSON data."""
    return described(value, as_json)


def as_json(value: Any) -> Any:
    """Return what stands for a value in JSON, or `NotImplemented` if that is what it holds."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int):
        return int(value)
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else str(value)
    if isinstance(value, tuple) and is_record(value):  # such as an optax optimizer
        return recorded(tuple(value))
    if isinstance(value, Mapping | list | tuple | set | frozenset):
        return NotImplemented
    if isinstance(value, type):
        return value.__name__
    if hasattr(value, "tolist"):
        return recorded(np.asarray(value).tolist())
    if hasattr(value, "fingerprint"):  # a family
        return value.name if value.is_built_in else value.fingerprint or {value.name: str(value)}
    if hasattr(value, "arg_constraints"):  # a numpyro distribution
        numbers = {name: getattr(value, name, None) for name in value.arg_constraints}
        return {
            type(value).__name__: recorded(numbers | {"base": getattr(value, "base_dist", None)})
        }
    return NotImplemented if is_record(value) else _fingerprint(value)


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
