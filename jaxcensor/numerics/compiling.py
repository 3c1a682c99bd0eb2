"""`jax.jit` with a bound on what it keeps.

JAX holds thousands of programs for each jitted function, and a process that compiles for family
after family dies long before that: every program takes memory mappings, of which Linux allows
65,530. So all of the library's kernels share one cache, which drops the least recently used.
"""

import collections
import functools
import gc
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax

T = TypeVar("T")

_MOST_PROGRAMS = 256
_FEWEST_PROGRAMS = 16  # kept even if it is the caller who has used up the mappings


class _Signature(NamedTuple):
    kernel: "Kernel[Any]"
    static: tuple[Hashable, ...]
    structure: Hashable
    shapes: tuple[Any, ...]


_programs: collections.OrderedDict[_Signature, Any] = collections.OrderedDict()
_lock = threading.RLock()


class Kernel(Generic[T]):
    """A compiled function of positional arguments, of which the first `static` are not data."""

    def __init__(self, function: Callable[..., T], static: int = 0) -> None:
        self._function, self._static = function, static
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> T:
        return self._program(arguments)(*arguments[self._static :])

    def lower(self, *arguments: Any) -> Any:
        return self._program(arguments).lower(*arguments[self._static :])

    def _program(self, arguments: tuple[Any, ...]) -> Any:
        static = arguments[: self._static]
        leaves, structure = jax.tree.flatten(arguments[self._static :])
        shapes = tuple([getattr(leaf, "shape", ()) for leaf in leaves])
        signature = _Signature(self, static, structure, shapes)
        with _lock:
            if (program := _programs.pop(signature, None)) is None:
                _make_room()
                # JAX keeps a program for as long as the function that it was traced from lives.
                own = functools.partial(self._function, *static)
                own.__name__ = self._function.__name__  # type: ignore[attr-defined]
                program = jax.jit(own)
            _programs[signature] = program
        return program

    def _cache_size(self) -> int:
        with _lock:
            return sum(p._cache_size() for key, p in _programs.items() if key.kernel is self)


def kernel(static: int = 0) -> Callable[[Callable[..., T]], Kernel[T]]:
    """Return the decorator that stands for `jax.jit` on a module's functions."""
    return lambda function: Kernel(function, static)


def forget(is_stale: Callable[[Any], bool]) -> None:
    """Drop the programs that were compiled for a static argument that may since have changed."""
    with _lock:
        for signature in list(_programs):
            if any(map(is_stale, jax.tree.leaves(signature.static))):
                del _programs[signature]


def _make_room() -> None:
    if len(_programs) > _FEWEST_PROGRAMS and _share_of_mappings() > 0.5:
        for _ in range(len(_programs) // 2):
            _programs.popitem(last=False)
        gc.collect()
    while len(_programs) >= _MOST_PROGRAMS:
        _programs.popitem(last=False)


def _share_of_mappings() -> float:
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / allowed
    except (OSError, ValueError):
        return 0.0
