"""The command line's folder of compiled code: private, limited in size, and self-repairing."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MOST_BYTES = 256 * 2**20
_UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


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
    show = warnings.showwarning

    def repair_or_show(message: Any, *rest: Any, **named: Any) -> None:
        # JAX goes on to compile the program, but never writes over an entry. It names only the
        # function, so all of that function's entries go.
        if unreadable := re.match(_UNREADABLE, str(message)):
            for entry in folder.glob(f"{unreadable[1]}-*"):
                with contextlib.suppress(OSError):
                    entry.unlink()
        else:
            show(message, *rest, **named)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = repair_or_show
        try:
            yield
        finally:
            _trim(folder)


def _trim(folder: Path) -> None:
    """Delete the entries that have gone unused for longest, until the rest fit the limit.

    JAX's own limit reads every entry's record at each write, and fails if one has none.
    """
    entries = []
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another run may be trimming too
            found = entry.stat()
            entries.append((max(found.st_atime, found.st_mtime), found.st_size, entry))
    total = 0
    for _, size, entry in sorted(entries, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            with contextlib.suppress(OSError):
                entry.unlink()
