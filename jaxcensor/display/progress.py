"""What a long wait is for, and how far it has got: in a terminal or a notebook, never in a log.

One call at a time has the line, and within it the outermost loop has the count.
"""

import contextlib
import os
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 2.0  # seconds
_REFRESH = 0.2


def _is_watched() -> bool:
    try:
        watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no such stream, or it is closed
        return False
    return watched and not os.environ.get("JAXCENSOR_NO_PROGRESS")


class _Wait(threading.Thread):
    """A call under way, and the thread that keeps its line up to date."""

    def __init__(self, label: str) -> None:
        super().__init__(daemon=True)
        self.label, self.caller, self.began = label, threading.get_ident(), time.monotonic()
        self.over, self.lock = threading.Event(), threading.Lock()
        self.compilations = self.done = self.total = 0
        self.counted_since = 0.0

    def line(self) -> str:
        from tqdm import tqdm

        now, total = time.monotonic(), self.total
        text = f"{self.label}: {'compiling' if self.compilations else 'computing'}"
        if not total:
            return f"{text} [{tqdm.format_interval(now - self.began)}]"
        form = "{l_bar}{bar:10}| {n:,}/{total:,} [{elapsed}<{remaining}]"
        seconds = now - self.counted_since
        return tqdm.format_meter(self.done, total, seconds, None, text, True, bar_format=form)

    def run(self) -> None:
        width, pause = 0, _PATIENCE
        with contextlib.suppress(OSError, ValueError):  # the terminal may go away
            while not self.over.wait(pause):
                line = self.line()[: shutil.get_terminal_size().columns - 1]
                width, pause = max(width, len(line)), _REFRESH
                # The cursor goes back, so that a warning writes over the line and not after it.
                print(line.ljust(width), end="\r", file=sys.stderr, flush=True)
            if width:
                print(" " * width, end="\r", file=sys.stderr, flush=True)

    def end(self) -> None:
        self.over.set()
        if self.is_alive():
            self.join()


_line = threading.Lock()
_wait: _Wait | None = None


@contextlib.contextmanager
def waiting(label: str) -> Iterator[None]:
    """Say what is being done, once it has taken long. The line is erased at the end."""
    global _wait
    if _wait is not None or not _is_watched() or not _line.acquire(blocking=False):
        yield
        return
    _wait = wait = _Wait(label)
    try:
        wait.start()
        yield
    finally:
        _wait = None
        _line.release()
        wait.end()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Mark the time that goes to compiling, on whichever thread."""
    if (wait := _wait) is None:
        yield
        return
    with wait.lock:
        wait.compilations += 1
    try:
        yield
    finally:
        with wait.lock:
            wait.compilations -= 1


@contextlib.contextmanager
def counting(total: int, step: int = 1) -> Iterator[Callable[[int], None]]:
    """Yield the function that adds to a loop's count. A loop of one step leaves it to others."""
    wait = _wait
    if wait is None or wait.total or total <= step or wait.caller != threading.get_ident():
        yield lambda _: None
        return

    def advance(more: int) -> None:
        with wait.lock:
            wait.done += more

    wait.done, wait.counted_since, wait.total = 0, time.monotonic(), total
    try:
        yield advance
    finally:
        wait.total = 0


def progress_bar(total: int, unit: str, wanted: bool) -> Any:
    """Return a tqdm bar that stays. It takes the place of the call's line, wanted or not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, a notebook gets the text bar
        from tqdm.auto import tqdm

    if (wait := _wait) is not None and wait.caller == threading.get_ident():
        wait.end()
    shown = wanted and _is_watched() and total
    return tqdm(total=total, unit=unit, smoothing=0.02, disable=not shown)
