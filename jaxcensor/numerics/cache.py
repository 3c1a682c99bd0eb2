"""The folder of compiled code: private, limited in size, and self-repairing.

JAX's own entries are found by the lowered program, so they save compiling but not tracing. Beside
them lie whole programs under names that need no tracing; see `identity`.
"""

import atexit
import contextlib
import functools
import os
import pickle
import platform
import re
import tempfile
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from jaxcensor.numerics.identity import build, lasting_name

_MOST_BYTES = 256 * 2**20

_in_use: Path | None = None


def cache_compilations() -> Path | None:
    """Keep compiled code on disk from now on, so that later processes start sooner.

    The folder is the command line's: `jaxcensor` under `$XDG_CACHE_HOME` or `~/.cache`. This is the
    only call that changes JAX's global settings: it turns on JAX's persistent cache, which then
    keeps your own compiled functions too.

    Returns:
        The folder. It is None, and nothing changes, if another user could write there, or if
        `JAXCENSOR_NO_CACHE` is set, or if JAX has already been given a cache.
    """
    global _in_use
    if _in_use is None and (folder := _folder()) is not None:
        build()  # while the source on disk is still what this process has loaded
        _drop_damaged(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()  # JAX may have settled on having none
        atexit.register(_trim, folder)
        _in_use = folder
    return _in_use


def keeps_programs() -> bool:
    """Return whether `stored` applies. A program is bound to its device, so there must be one."""
    return _in_use is not None and jax.device_count() == 1 and jax.default_backend() == "cpu"


def stored(
    source: Any,
    arguments: tuple[Any, ...],
    lower: Callable[[str], jax.stages.Lowered],
    options: Callable[[], dict[str, Any]],
) -> jax.stages.Compiled:
    """Return a compiled program, from disk if its `source` was seen before.

    `lower` traces it, with a suffix to its name, and `options` gives those of the compiler.

    Lowering also sets up any library that a program calls, and without that the call crashes. So a
    program is stored only if that can be done on loading. Any other is left to JAX's own cache.
    """
    if _in_use is None or (name := lasting_name((source, _machine()))) is None:
        return lower("").compile(options())
    entry = _in_use / f"{name}-program"
    with contextlib.suppress(Exception):  # an entry that is absent or damaged is written again
        code, results, calls_lapack = pickle.loads(zlib.decompress(entry.read_bytes()))
        if calls_lapack:
            _set_up_lapack()
        given = jax.tree.structure((arguments, {}))
        return serialize_executable.deserialize_and_load(code, given, results)
    # A program that came from JAX's cache is written out without its code. A new name keeps it from
    # coming from there, and JAX's copy under that name is of no use to anyone.
    lowered = lower(suffix := f"_{uuid.uuid4().hex}")
    calls = _library_calls(lowered)
    if not all(call.startswith("lapack_") for call in calls):
        return lower("").compile(options())
    program = lowered.compile(options())
    with contextlib.suppress(Exception):  # a full disk, or a program that JAX cannot write
        for copy in _in_use.glob(f"*{suffix}-*"):
            copy.unlink()
        code, _, results = serialize_executable.serialize(program)
        content = zlib.compress(pickle.dumps((code, results, bool(calls))), 1)
        with tempfile.NamedTemporaryFile(dir=_in_use, suffix="-program", delete=False) as draft:
            draft.write(content)
        os.replace(draft.name, entry)
    return program


def _library_calls(lowered: jax.stages.Lowered) -> set[str]:
    """Return the names of the functions outside XLA that a program calls."""
    return set(re.findall(r"custom_call\W*([\w.$]+)", lowered.as_text()))


@functools.cache
def _set_up_lapack() -> None:
    """Lowering any one call of LAPACK sets up all its routines."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _machine() -> tuple[Any, ...]:
    """Return what else shapes a program. A home folder may serve several kinds of processor."""
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    settings = repr(sorted(jax.config.values.items()))
    return platform.machine(), processor, os.environ.get("XLA_FLAGS"), settings


def _folder() -> Path | None:
    """Return the cache, if it is wanted and only this user can write to it."""
    if os.environ.get("JAXCENSOR_NO_CACHE") or jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcensor"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = not hasattr(os, "getuid") or (
        found.st_uid == os.getuid() and not found.st_mode & 0o022
    )
    return folder if private else None


def _entries(folder: Path, *kinds: str) -> Iterator[tuple[Path, os.stat_result]]:
    for entry in (entry for kind in kinds for entry in folder.glob(f"*-{kind}")):
        with contextlib.suppress(OSError):  # another run may be tidying too
            yield entry, entry.stat()


def _drop_damaged(folder: Path) -> None:
    """Check JAX's entries that have changed since the last check. It never writes over one."""
    try:
        from jax._src.compilation_cache import decompress_executable
    except ImportError:
        return
    stamp, now = folder / "checked", time.time() - 2  # some file systems round their times
    with contextlib.suppress(OSError):
        since = stamp.stat().st_mtime if stamp.exists() else 0
        for entry, found in _entries(folder, "cache"):
            try:
                if max(found.st_mtime, found.st_ctime) >= since:
                    decompress_executable(entry.read_bytes())
            except Exception:  # which one depends on the compressor that JAX has found
                entry.unlink(missing_ok=True)
        stamp.touch()
        os.utime(stamp, (now, now))


def _trim(folder: Path) -> None:
    """Delete the entries that have gone unused for longest, until the rest fit the limit.

    JAX's own limit reads every entry's record at each write, and fails if one has none.
    """
    total, entries = 0, _entries(folder, "cache", "program")
    for entry, found in sorted(entries, key=lambda e: -max(e[1].st_atime, e[1].st_mtime)):
        if (total := total + found.st_size) > _MOST_BYTES:
            with contextlib.suppress(OSError):
                entry.unlink()
