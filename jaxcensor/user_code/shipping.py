"""Sending objects to another process, with the user's code inside them."""

import collections
import functools
import io
import pickle
import threading
import uuid
import weakref
from typing import Any, Generic, TypeVar

import cloudpickle

from jaxcensor.errors import DataError
from jaxcensor.user_code.importing import users_modules

T = TypeVar("T")

_Memoized = type(functools.cache(abs))
_lock = threading.RLock()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # A function under `functools.cache` pickles as its name alone.
        if isinstance(obj, _Memoized) and not obj.__module__.startswith("jaxcensor."):  # type: ignore[misc]
            return _memoized, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _memoized(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def by_value(value: Any) -> bytes:
    """Return a pickle that needs only installed packages, and none of the user's modules."""
    with _lock:
        known = cloudpickle.list_registry_pickle_by_value()
        modules = {module.__name__: module for module in users_modules().values()}
        added = [m for name, m in modules.items() if name not in known and _register(m)]
        try:
            _Pickler(file := io.BytesIO()).dump(value)
            return file.getvalue()
        except Exception as error:
            obstacle = error
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
    try:  # by name, then, which serves workers that can import the module
        return cloudpickle.dumps(value)
    except Exception:
        raise DataError(f"your code cannot be sent to other processes: {obstacle}") from obstacle


def _register(module: Any) -> bool:
    try:
        cloudpickle.register_pickle_by_value(module)
    except ValueError:  # it is imported under another name than its own
        return False
    return True


class Parcel(Generic[T]):
    """An object that is pickled once however often it is sent, and opened once by a process.

    What a worker has compiled for it therefore serves again.
    """

    def __init__(self, value: T, token: str | None = None) -> None:
        self.value, self._token = value, token or uuid.uuid4().hex
        self._content: bytes | None = None
        _living[self._token] = self

    def packed(self) -> bytes:
        if self._content is None:
            self._content = by_value(self.value)
        return self._content

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (self._token, self.packed())


_living = weakref.WeakValueDictionary[str, Parcel[Any]]()
_recent = collections.deque[Parcel[Any]](maxlen=64)


def _opened(token: str, content: bytes) -> Parcel[Any]:
    with _lock:
        if (parcel := _living.get(token)) is None:
            parcel = Parcel(pickle.loads(content), token)
            parcel._content = content
            _recent.append(parcel)
        return parcel
