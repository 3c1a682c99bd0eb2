"""The papers' first cells against an earlier checkout, and the cost of two batched fits."""

import subprocess
import sys
from collections.abc import Callable

import batches
from harness import WEIBULL_PLAN, WEIBULL_TRUTH, one_core, report, side_by_side
from released import HERE, checkouts, compared

import jaxcensor as jc

# A paper's first cell: each method's seconds a replicate, whenever a line arrives.
CELL = """
import sys, time
import jaxcensor as jc
from jaxcensor.study.running import Task, compute
spec = jc.Study.load(sys.argv[1])._spec
cell, count = spec.cells[0], int(sys.argv[2])
for name in sys.stdin:
    if not (name := name.strip()):
        print(*cell.methods, flush=True)
        continue
    began = time.process_time()
    compute(Task(cell, name, spec.methods[name], range(count), spec.seed, spec.level))
    print((time.process_time() - began) / count, flush=True)
"""
REPLICATES = {"fan-gui": 128, "exponentiated-weibull": 256, "haj-ahmad-almetwally": 128}


def ask(worker: subprocess.Popen, line: str) -> str:
    print(line, file=worker.stdin, flush=True)
    return worker.stdout.readline()


def first_cell(paper: str, environments: list[dict[str, str]]) -> None:
    command = [sys.executable, "-c", CELL, paper, str(REPLICATES[paper])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": HERE}
    with (
        subprocess.Popen(command, env=environments[0], **pipes) as old,
        subprocess.Popen(command, env=environments[1], **pipes) as new,
    ):
        times = {}
        for name in ask(old, "").split():
            for worker in (old, new):
                ask(worker, name)  # it compiles
            turns = [[1e3 * float(ask(worker, name)) for worker in (old, new)] for _ in range(2)]
            times[name] = list(map(min, *turns))
    compared(f"{paper}: a replicate", *map(sum, zip(*times.values(), strict=True)), "ms", 3)
    for name, pair in times.items():
        compared(f"  {name}", *pair, "ms")


def gamma() -> None:
    def fitting(family: str) -> Callable[[], jc.Fit]:
        batch = jc.simulate(family, WEIBULL_TRUTH, WEIBULL_PLAN, replicates=16_384)
        return lambda: jc.fit(family, batch)

    slow, quick = side_by_side(fitting("gamma"), fitting("weibull"))
    what = "gamma, n = 40, 20 failures: time over the Weibull's"
    report(what, f"{slow / quick:.1f}×", "≤ 25", slow <= 25 * quick)


def run() -> None:
    environments = checkouts()
    with one_core():
        for paper in REPLICATES if environments else ():
            first_cell(paper, environments)
        batches.against_c()
        gamma()
