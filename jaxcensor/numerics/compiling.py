"""`jax.jit` with a bound on what it keeps, and no more effort than a small job repays.

JAX holds thousands of programs for each jitted function, and a process that compiles for family
after family dies long before that: every program takes memory mappings, of which Linux allows
65,530. So all of the library's kernels share one cache, which drops the least recently used.
"""

import collections
import contextlib
import enum
import functools
import gc
import logging
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax

from jaxcensor.display.progress import compiling
from jaxcensor.numerics import cache
from jaxcensor.numerics.precision import is_traced

T = TypeVar("T")

_MOST_PROGRAMS = 256
_FEWEST_PROGRAMS = 16  # kept even if it is the caller who has used up the mappings
_FEW_NUMBERS = 2048  # in a kernel's arguments; with more it always gets full effort

# The settings that decide how JAX turns random bits into draws, so that a seed means one thing.
_RANDOM_SETTINGS = {
    "jax_threefry_partitionable": True,
    "jax_high_dynamic_range_gumbel": False,
    "jax_legacy_random_uniform": True,
    "jax_random_normal_mode": "low",
}

_log = logging.getLogger(__name__)


class Effort(enum.Enum):
    """How hard XLA works on a kernel for the CPU, as its options.

    Unasked, it leaves half of a 512-bit vector unused. Its older code generator, where it still has
    one, takes half as long and vectorizes worse. Without optimization it takes a fifth as long,
    which for a single small fit outweighs thousands of runs.
    """

    FULL = (("xla_cpu_prefer_vector_width", 512),)
    LESS = ("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 1)
    LEAST = (
        ("xla_cpu_use_fusion_emitters", False),
        ("xla_backend_optimization_level", 0),
        ("xla_cpu_parallel_codegen_split_count", 1),
    )


@functools.cache
def options_of(effort: Effort) -> dict[str, Any]:
    """Return those of an effort's options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    if _are_known(effort.value):
        return dict(effort.value)
    known = dict(option for option in effort.value if _are_known((option,)))
    _log.info("XLA lacks the options %s", sorted(dict(effort.value).keys() - known.keys()))
    return known


@functools.cache
def _are_known(options: tuple[tuple[str, Any], ...]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextlib.contextmanager
def _usual_random_settings() -> Iterator[None]:
    """Set `_RANDOM_SETTINGS` in this thread alone, for which JAX has only a private way."""
    switches = getattr(jax.config, "_value_holders", {})
    with contextlib.ExitStack() as stack:
        for name, usual in _RANDOM_SETTINGS.items():
            if callable(switch := switches.get(name)):
                stack.enter_context(switch(usual))
        yield


class _Signature(NamedTuple):
    kernel: "Kernel[Any]"
    static: tuple[Hashable, ...]
    structure: Any
    shapes: tuple[Any, ...]


class _Program:
    """A kernel for one signature. It takes the leaves, since a prior is slow to flatten again."""

    def __init__(self, signature: _Signature, function: Callable[..., Any], effort: Effort) -> None:
        is_small = sum(map(math.prod, signature.shapes)) <= _FEW_NUMBERS
        self.effort = effort if is_small else Effort.FULL
        self._function, self._signature = function, signature
        self.jitted = self._jit()
        self.compiled: dict[Hashable, Any] = {}
        self._is_new, self._compiling = True, threading.RLock()

    def _jit(self, suffix: str = "") -> Any:
        function, (_, static, structure, _) = self._function, self._signature

        # JAX keeps a program for as long as the function that it was traced from lives.
        def own(*leaves: Any) -> Any:
            return function(*static, *structure.unflatten(leaves))

        own.__name__ = function.__name__ + suffix
        return jax.jit(own)

    def __call__(self, leaves: list[Any]) -> Any:
        if self._is_new:
            with self._compiling, compiling():  # or threads would each compile for themselves
                found = self._run(leaves)
                self._is_new = False
                return found
        return self._run(leaves)

    def _run(self, leaves: list[Any]) -> Any:
        config: Any = jax.config
        # Within the caller's own transformation, it is the caller who compiles.
        if is_traced(leaves) or config.jax_disable_jit:
            return self.jitted(*leaves)
        kinds = tuple([getattr(leaf, "dtype", type(leaf)) for leaf in leaves])
        key: Any = kinds, config.jax_enable_x64, config.jax_default_device
        if key not in self.compiled:
            self.compiled[key] = self._compile(leaves)
        return self.compiled[key](*leaves)

    def _compile(self, leaves: list[Any]) -> Any:
        def lower(suffix: str = "") -> jax.stages.Lowered:
            with _usual_random_settings():
                return self._jit(suffix).lower(*leaves)

        if not cache.keeps_programs():
            return lower().compile(options_of(self.effort))
        kinds = [repr(jax.typeof(leaf)) for leaf in leaves]
        source = self._function, self._signature[1:], kinds, self.effort.name
        return cache.stored(source, tuple(leaves), lower, lambda: options_of(self.effort))


_programs: collections.OrderedDict[_Signature, _Program] = collections.OrderedDict()
_lock = threading.RLock()


class Kernel(Generic[T]):
    """A compiled function of positional arguments, of which the first `static` are not data.

    A lower `effort` is for a kernel that has little to do if its arguments are small.
    """

    def __init__(
        self, function: Callable[..., T], static: int = 0, effort: Effort = Effort.FULL
    ) -> None:
        self._function, self._static, self._effort = function, static, effort
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> T:
        program, leaves = self._program(arguments)
        return program(leaves)

    def lower(self, *arguments: Any) -> Any:
        program, leaves = self._program(arguments)
        return program.jitted.lower(*leaves)

    def _program(self, arguments: tuple[Any, ...]) -> tuple[_Program, list[Any]]:
        static = arguments[: self._static]
        leaves, structure = jax.tree.flatten(arguments[self._static :])
        shapes = tuple([getattr(leaf, "shape", ()) for leaf in leaves])
        signature = _Signature(self, static, structure, shapes)
        with _lock:
            if (program := _programs.pop(signature, None)) is None:
                _make_room()
                program = _Program(signature, self._function, self._effort)
            _programs[signature] = program
        return program, leaves

    def _cache_size(self) -> int:
        with _lock:
            own = [program for key, program in _programs.items() if key.kernel is self]
        return sum(program.jitted._cache_size() + len(program.compiled) for program in own)


def kernel(
    static: int = 0, effort: Effort = Effort.FULL
) -> Callable[[Callable[..., T]], Kernel[T]]:
    """Return the decorator that stands for `jax.jit` on a module's functions."""
    return lambda function: Kernel(function, static, effort)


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
