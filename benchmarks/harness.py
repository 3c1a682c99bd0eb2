"""What the benchmarks share: timing side by side, the standard cell, and the report's lines."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import jaxcensor as jc

MODEL = jc.Model("inverted-exponentiated-rayleigh", shared=["scale"])
TRUTH = {"shape": [3, 2], "scale": 2}
PLAN = jc.plans.Progressive((25, 20), "0*9, 25, 0*10")

WEIBULL_TRUTH = {"shape": 1.5, "scale": 2}
WEIBULL_PLAN = jc.plans.Progressive(40, "1*20")


def once(run: Callable[[], Any]) -> float:
    """Return the seconds that one call takes."""
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def side_by_side(*runs: Callable[[], Any], repeats: int = 3) -> list[float]:
    """Return each function's best time. They take turns, after a first call that compiles."""
    for run in runs:
        run()
    return np.min([[once(run) for run in runs] for _ in range(repeats)], axis=0).tolist()


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep every thread of this process, and any process that it starts, on one core."""
    if not hasattr(os, "sched_setaffinity"):
        print("  (cores cannot be pinned on this system: 'one core' below means all)")
        yield
        return

    def pin(cores: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    allowed = os.sched_getaffinity(0)
    pin({min(allowed)})
    try:
        yield
    finally:
        pin(allowed)


def report(what: str, figure: str, target: str = "", met: bool | None = None) -> None:
    """Print one line, with its target if it has one."""
    verdict = "" if met is None else f"  [{'meets' if met else 'MISSES'} {target}]"
    print(f"  {what:<66}{figure}{verdict}", flush=True)
