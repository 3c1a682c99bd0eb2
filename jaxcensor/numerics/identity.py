"""One answer to "is this the same family, model, plan or method?".

`described` turns a value into plain data by walking all that it holds: every field of a dataclass
and every entry of a table. No option is listed anywhere, so none can be left out. Only a user's
code cannot be opened in this way, and its two callers differ in what stands for that:

- `identify` takes the very object. Compiling, caching, `jc.compare` and `jc.lr_test` use it.
- A study, which outlives the process, takes the values that the code gives (`study.entries`).
"""

import dataclasses
import enum
import functools
import hashlib
import sys
import types
import uuid
import weakref
from collections.abc import Callable, Mapping, Set
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

# The metadata of a dataclass's field that is a table or a list whose order means nothing.
ANY_ORDER = {"any_order": True}

_LIBRARIES = "jax", "jaxlib", "numpy", "numpyro", "scipy"
_VERSIONED = {"jaxcensor", "builtins", "collections", "copyreg", "functools", *_LIBRARIES}
_PLAIN = {types.NoneType, bool, int, float, str, bytes, list, tuple, dict, set, frozenset}


def described(value: Any, stand_in: Callable[[Any], Any]) -> Any:
    """Return all that `value` holds, as lists and dicts.

    `stand_in` is asked first, at every level. It returns a description, or `NotImplemented` to have
    a table, a list, a set or a record opened, and a number or a text kept.
    """
    if (found := stand_in(value)) is not NotImplemented:
        return found
    walk = functools.partial(described, stand_in=stand_in)
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else repr(walk(k)): walk(x) for k, x in value.items()}
    if isinstance(value, Set):
        return sorted(map(walk, value), key=repr)
    if is_record(value):
        return {walk(type(value)): walk(fields_of(value))}
    return [walk(item) for item in value] if isinstance(value, list | tuple) else value


def is_record(value: Any) -> bool:
    """Return whether a value is a dataclass's instance or a named tuple."""
    is_named_tuple = isinstance(value, tuple) and hasattr(value, "_fields")
    return is_named_tuple or dataclasses.is_dataclass(type(value))


def fields_of(record: Any, *, but: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return a record's fields by name."""
    if isinstance(record, tuple):
        return {name: x for name, x in record._asdict().items() if name not in but}  # type: ignore[attr-defined]
    found = {}
    for field in (field for field in dataclasses.fields(record) if field.name not in but):
        value = getattr(record, field.name)
        if field.metadata.get("any_order"):
            value = dict(sorted(value.items())) if isinstance(value, Mapping) else sorted(value)
        found[field.name] = value
    return found


def is_versioned(module: str | None) -> bool:
    """Return whether a module is this package's or a library's, which changes only by release."""
    return str(module).partition(".")[0] in _VERSIONED


class Identity(NamedTuple):
    """Equal for values that behave alike. A value may keep its own as its `identity`."""

    digest: str
    is_lasting: bool  # whether it holds no user's code, and so is the same in every process

    @classmethod
    def unique(cls) -> "Identity":
        return cls(uuid.uuid4().hex, False)


def identify(value: Any) -> Identity:
    """Return the identity of a value, in which a user's function equals only itself."""
    description = described(value, exactly := _Exactly())
    return Identity(_hashed(description), exactly.is_lasting)


class _Exactly:
    """The stand-in of `identify`, which notes whether it has met a user's code."""

    def __init__(self) -> None:
        self.is_lasting = True
        # Each object is opened once, however often it is held. Keeping it keeps its address.
        self._seen: dict[int, tuple[str, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return NotImplemented
        if id(value) not in self._seen:
            self._seen[id(value)] = f"itself, object {len(self._seen)}", value  # if it holds itself
            self._seen[id(value)] = self._digest(value), value
        return self._seen[id(value)][0]

    def _digest(self, value: Any) -> str:
        if not isinstance(own := getattr(value, "identity", None), Identity):
            if name := _importable_name(value):
                return name
            if (contents := _contents(value)) is not None:
                return _hashed(described(contents, self))
            own = _of_object(value)
        self.is_lasting &= own.is_lasting
        return own.digest


def _hashed(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _is_frozen(kind: Any) -> bool:
    return issubclass(kind, tuple) or kind.__dataclass_params__.frozen


def _importable_name(value: Any) -> str | None:
    """Return the name of a library's class or function, if the name tells all about it."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not is_versioned(module) or not isinstance(name, str):
        return None
    if isinstance(value, type):
        # numpyro orders a distribution's fields anew in each process.
        is_named = "<locals>" not in name and not hasattr(value, "gather_pytree_data_fields")
    else:
        is_named = getattr(sys.modules.get(str(module)), name, None) is value
    return f"{module}.{name}" if is_named else None


def _contents(value: Any) -> Any:
    """Return what a record or a library's object was made from, or None if that cannot be told."""
    if is_record(value) and (is_versioned(type(value).__module__) or _is_frozen(type(value))):
        return type(value), fields_of(value)
    if isinstance(value, types.FunctionType):
        if not is_versioned(module := value.__globals__.get("__name__")):
            return None
        code, cells = value.__code__, [cell.cell_contents for cell in value.__closure__ or ()]
        place = repr((module, code.co_qualname, code.co_code, code.co_names, *code.co_positions()))
        return place, cells, value.__defaults__, value.__kwdefaults__
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, enum.Enum):
        return type(value), value.name
    if not is_versioned(type(value).__module__) or type(value) is object:
        return None
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # anything can refuse to be pickled, in its own way
        return None
    # A compiled function pickles with the function inside it, and a builtin by a bare name.
    if callable(value) and (hasattr(value, "__wrapped__") or isinstance(reduced, str)):
        return None
    return [list(x) if hasattr(x, "__next__") else x for x in reduced]


_OBJECTS: dict[int, tuple[Identity, Any]] = {}


def _of_object(value: Any) -> Identity:
    """Return an identity that belongs to this very object, for as long as it lives."""
    if (address := id(value)) not in _OBJECTS:
        try:
            holder = weakref.ref(value, lambda _, known=_OBJECTS: known.pop(address, None))  # type: ignore[misc]
        except TypeError:
            holder = value  # which stays alive, so that no other takes its address
        _OBJECTS.setdefault(address, (Identity.unique(), holder))
    return _OBJECTS[address][0]


def lasting_name(value: Any) -> str | None:
    """Return a hash of `value` and of all the code that it can reach, if none of it is a user's."""
    found = identify((_surroundings(), value))
    return found.digest if found.is_lasting else None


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
