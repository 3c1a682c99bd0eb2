"""A batched fit of each family that an earlier checkout has too, against that checkout."""

import json
import sys

from harness import one_core
from released import HERE, checkouts, compared, workers

sys.path.append(str(HERE.parent / "tests"))
from oracles import TYPICAL

# The seconds of one fit in a batch, whenever a line names a family and its truth.
FIT = """
import functools, json, sys, time
import jaxcensor as jc
@functools.cache
def cell(line):
    family, shared, truth, n = json.loads(line)
    model, plan = jc.Model(family, shared), jc.plans.Progressive(n, "0*9, 25, 0*10")
    return model, jc.simulate(model, truth, plan, replicates=4096 if family == "gamma" else 16_384)
for line in sys.stdin:
    model, batch = cell(line)
    began = time.perf_counter()
    jc.fit(model, batch)
    print((time.perf_counter() - began) / len(batch), flush=True)
"""
STANDARD = "inverted-exponentiated-rayleigh", ["scale"], {"shape": [3, 2], "scale": 2}, [25, 20]


def run() -> None:
    cells = {"the standard cell": STANDARD} | {
        x: (x, [], truth, 45) for x, truth in TYPICAL.items()
    }
    if environments := checkouts():
        with one_core(), workers(environments, FIT) as ask:
            for name, cell in cells.items():
                turns = [[1e6 * float(x) for x in ask(json.dumps(cell))] for _ in range(6)]
                compared(name, *map(min, *turns), "µs", 0.91)
