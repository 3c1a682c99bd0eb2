"""The command line's folder of compiled code: private, limited in size, and self-repairing."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

_MOST_BYTES = 256 * 2**20


def _folder() -> Path | None:
    """Return the cache, if it is wanted and only this user can write to it."""
    if os.environ.get("JAXCENSOR_NO_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR"):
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


@contextlib.contextmanager
def kept_compilations() -> Iterator[None]:
    """Let later runs reuse the code that is compiled meanwhile."""
    import jax

    if (folder := _folder()) is None:
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _drop_damaged(folder)
    try:
        yield
    finally:
        _trim(folder)


def _entries(folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another run may be tidying too
            yield entry, entry.stat()


def _drop_damaged(folder: Path) -> None:
    """Check the entries that have changed since the last check. JAX never writes over one."""
    try:
        from jax._src.compilation_cache import decompress_executable
    except ImportError:
        return
    stamp, now = folder / "checked", time.time() - 2  # some file systems round their times
    with contextlib.suppress(OSError):
        since = stamp.stat().st_mtime if stamp.exists() else 0
        for entry, found in _entries(folder):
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
    total = 0
    for entry, found in sorted(_entries(folder), key=lambda e: -max(e[1].st_atime, e[1].st_mtime)):
        if (total := total + found.st_size) > _MOST_BYTES:
            with contextlib.suppress(OSError):
                entry.unlink()
