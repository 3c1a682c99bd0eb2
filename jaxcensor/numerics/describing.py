"""A name for what a kernel is traced from, which is the same in every process.

With it a compiled program can be found without tracing. That is sound only for code that cannot
change unseen, so whatever holds a function or a class of the user's has no such name.
"""

import functools
import hashlib
import io
import pickle
import sys
import types
from importlib import metadata
from pathlib import Path
from typing import Any

_LIBRARIES = "jax", "jaxlib", "numpy", "numpyro", "scipy"
_KNOWN = {"jaxcensor", "builtins", "collections", "copyreg", "functools", *_LIBRARIES}


@functools.singledispatch
def essence(value: Any) -> tuple[Any, ...] | None:
    """Return all that a value's behaviour rests on, or None if its pickle says just that."""
    return None


@essence.register
def _of_function(function: types.FunctionType) -> tuple[Any, ...]:
    module, code = known(function.__globals__.get("__name__", "")), function.__code__
    place = module, code.co_qualname, code.co_code, code.co_names, tuple(code.co_positions())
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return place, cells, function.__defaults__, function.__kwdefaults__


def known(module: str) -> str:
    """Return a module's name, or refuse one that is not among the libraries."""
    if module.partition(".")[0] not in _KNOWN:
        raise pickle.PicklingError(f"{module} may change unseen")
    return module


class _Describer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        known((value if isinstance(value, type) else type(value)).__module__)
        if isinstance(value, types.BuiltinFunctionType):
            known(value.__module__ or "builtins")
        if isinstance(value, type) and hasattr(value, "gather_pytree_data_fields"):
            raise pickle.PicklingError("numpyro orders its fields anew in each process")
        parts = essence(value)
        return NotImplemented if parts is None else (tuple, (parts,))


@functools.cache
def build() -> str:
    """Return a hash of the package's source. Installations from git share a version's number."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return source.hexdigest()


@functools.cache
def _surroundings() -> tuple[str, ...]:
    return build(), sys.version, *map(metadata.version, _LIBRARIES)


def lasting_name(value: Any) -> str | None:
    """Return a hash of `value` and of all the code that it can reach, if that is known."""
    describer = _Describer(described := io.BytesIO())
    describer.fast = True  # equal values must read alike, whichever of their parts are shared
    try:
        describer.dump((_surroundings(), value))
    except Exception:  # anything can refuse to be pickled, in its own way
        return None
    return hashlib.sha256(described.getvalue()).hexdigest()
