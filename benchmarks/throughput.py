"""The papers' first cells against an earlier checkout, and the cost of two batched fits."""

from collections.abc import Callable

import batches
from harness import WEIBULL_PLAN, WEIBULL_TRUTH, one_core, report, side_by_side
from released import checkouts, compared, workers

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


def first_cell(paper: str, environments: list[dict[str, str]]) -> None:
    times = {}
    with workers(environments, CELL, paper, str(REPLICATES[paper])) as ask:
        for name in ask("")[0].split():
            turns = [[1e3 * float(x) for x in ask(name)] for _ in range(3)]  # the first compiles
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
