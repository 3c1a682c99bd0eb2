"""What the benchmarks share: timing side by side, the standard cell, and the report's lines."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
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


def peak_gib(program: str) -> float:
    """Return the most memory that a fresh process needs to run `program`, beside this module."""
    # Linux's ru_maxrss would include what the parent held when it forked.
    program = f"from harness import *\n{program}\nprint(own_peak_gib())"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=Path(__file__).parent, capture_output=True, check=True
    )
    return float(done.stdout.split()[-1])


def own_peak_gib() -> float:
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def in_r(program: str, frame: Any) -> list[float] | None:
    """Return the numbers that an R program prints about the data frame `d`; None without R."""
    probe = ["Rscript", "-e", "library(survival)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("  (skipped: R with its survival package is not installed)")
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/d.csv", index=False)
        Path(folder, "run.R").write_text(f"library(survival)\nd <- read.csv('d.csv')\n{program}")
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, check=True)
    return [float(word) for word in done.stdout.split()]


def for_r(sample: Any) -> Any:
    """Return a sample as rows of time, status and weight."""
    rows = sample.to_frame().rename(columns={"failed": 1, "removed": 0})
    others = [column for column in rows if column not in (0, 1)]
    return rows.melt(others, [1, 0], "status", "weight").query("weight > 0")
