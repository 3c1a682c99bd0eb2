"""Comparing with an earlier checkout, which JAXCENSOR_RELEASED names."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import report

HERE = Path(__file__).parent


def checkouts() -> list[dict[str, str]]:
    """Return the environments that run the earlier code and this, with nothing compiled."""
    if not (earlier := os.environ.get("JAXCENSOR_RELEASED")):
        print("  (skipped: JAXCENSOR_RELEASED names no earlier checkout)")
        return []
    caches = "JAX_COMPILATION_CACHE_DIR", "JAXCENSOR_NO_CACHE"
    plain = {name: value for name, value in os.environ.items() if name not in caches}
    return [plain | {"PYTHONPATH": str(Path(x).resolve())} for x in (earlier, HERE.parent)]


def compared(what: str, old: float, new: float, unit: str, least: float | None = None) -> None:
    figure = f"{old / new:.2f}× ({old:.2f} to {new:.2f} {unit})"
    report(what, figure, f"≥ {least}", None if least is None else old >= least * new)


@contextlib.contextmanager
def workers(
    environments: list[dict[str, str]], program: str, *words: str
) -> Iterator[Callable[[str], list[str]]]:
    """Run a program in each checkout. Yield a function that has them answer a line in turn."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": HERE}
    command = [sys.executable, "-c", program, *words]

    def answer(worker: subprocess.Popen, line: str) -> str:
        print(line, file=worker.stdin, flush=True)
        return worker.stdout.readline()

    with contextlib.ExitStack() as stack:
        each = [
            stack.enter_context(subprocess.Popen(command, env=x, **pipes)) for x in environments
        ]
        yield lambda line: [answer(worker, line) for worker in each]
