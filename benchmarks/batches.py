"""Many small fits: against C, SciPy and R, and across families, cores and batch sizes."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from harness import (
    MODEL,
    PLAN,
    TRUTH,
    WEIBULL_PLAN,
    WEIBULL_TRUTH,
    for_r,
    in_r,
    once,
    peak_gib,
    report,
    side_by_side,
)  # fmt: skip
from scipy import optimize

import jaxcensor as jc

REPLICATES = 65_536

SURVREG_FIT = """
sets <- lapply(split(d, d$replicate), function(s) list(
  x = matrix(1, nrow(s), dimnames = list(NULL, "(Intercept)")),
  y = cbind(log(s$time), s$status), w = as.double(s$weight)))
control <- survreg.control()
one <- function(s) survreg.fit(s$x, s$y, s$w, rep(0, nrow(s$x)), NULL, control,
  dist = survreg.distributions$extreme, scale = 0, nstrat = 1, strata = 0, parms = NULL)
seconds <- min(replicate(3, system.time(lapply(sets, one))[["elapsed"]]))
cat(seconds / length(sets), exp(-one(sets[[1]])$coefficients[2]))
"""


def scipy_fit(sample: jc.Sample) -> float:
    time, failed, removed, group = sample.columns[:4]

    def loss(x: np.ndarray) -> float:
        shape, u = np.exp(x[:2])[group], np.exp(x[2]) / time**2
        rest = np.log(-np.expm1(-u))
        return -(failed @ (np.log(shape * u) - u + (shape - 1) * rest) + removed @ (shape * rest))

    return np.exp(optimize.minimize(loss, np.zeros(3), method="BFGS").x[2])


def against_c() -> None:
    folder = Path(os.environ.get("JAXCENSOR_FLOOR", Path(__file__).parents[2] / "shared/speed"))
    if not (folder / "ratio.py").exists():
        print("  (skipped: no hand-derived C solver in the folder named by JAXCENSOR_FLOOR)")
        return
    line = subprocess.run(
        [sys.executable, folder / "ratio.py"], capture_output=True, text=True
    ).stdout
    ratio = float(line.split()[0])
    report(
        "standard cell: time over a C solver for that one model",
        f"{ratio:.2f}×",
        "≤ 1.3",
        ratio <= 1.3,
    )


def against_scipy(batch: jc.Sample) -> None:
    few = list(batch[:50])
    assert np.isclose(scipy_fit(few[0]), jc.fit(MODEL, batch).params["scale"][0], rtol=1e-3)
    ours, theirs, drawing = side_by_side(
        lambda: jc.fit(MODEL, batch),
        lambda: [scipy_fit(sample) for sample in few],
        lambda: jc.simulate(MODEL, TRUTH, PLAN, replicates=REPLICATES),
    )
    gain = theirs / len(few) / (ours / REPLICATES)
    report("standard cell: one fit", f"{ours / REPLICATES * 1e6:.1f} µs")
    report("  speed over a loop of SciPy's BFGS", f"{gain:,.0f}×", "≥ 300", gain >= 300)
    report("  time to simulate over time to fit", f"{drawing / ours:.2f}×", "≤ 1", drawing <= ours)


def against_r() -> None:
    batch = jc.simulate("weibull", WEIBULL_TRUTH, WEIBULL_PLAN, replicates=REPLICATES)
    if found := in_r(SURVREG_FIT, for_r(batch[:2000])):
        assert np.isclose(found[1], jc.fit("weibull", batch).params["shape"][0], rtol=1e-5)
        gain = found[0] * REPLICATES / side_by_side(lambda: jc.fit("weibull", batch))[0]
        report(
            "Weibull, n = 40, 20 failures: speed over R's survreg.fit",
            f"{gain:.0f}×",
            "≥ 50",
            gain >= 50,
        )


def hard_cells(standard: jc.Sample) -> None:
    cells = {
        "exponentiated-weibull": (
            {"power": 1.7, "rate": 1.5, "shape": 0.9},
            jc.plans.Progressive(50, "1*9, 31"),
        ),
        "generalized-pareto": (
            {"shape": [1.2, 0.8], "scale": [1.5, 1.3]},
            jc.plans.BinomialRemovals((30, 25), 38, 0.15),
        ),
    }
    for family, (truth, plan) in cells.items():
        batch = jc.simulate(family, truth, plan, replicates=REPLICATES)
        hard, easy = side_by_side(
            lambda family=family, batch=batch: jc.fit(family, batch),
            lambda: jc.fit(MODEL, standard),
            repeats=2,
        )
        report(
            f"{family}: time over the standard cell's",
            f"{hard / easy:.1f}×",
            "≤ 10",
            hard <= 10 * easy,
        )


def fit_on_request() -> None:
    batch = jc.simulate(MODEL, TRUTH, PLAN, replicates=4 * REPLICATES)
    for _ in sys.stdin:
        print(once(lambda: jc.fit(MODEL, batch)), flush=True)


def on_one_core() -> None:
    batch = jc.simulate(MODEL, TRUTH, PLAN, seed=1, replicates=REPLICATES)
    against_c()
    against_scipy(batch)
    against_r()
    hard_cells(batch)


def started(function: str, cores: set[int], **options: Any) -> subprocess.Popen:
    """Start a process on these cores. XLA sizes its thread pool by what it finds at start-up."""
    program = f"import os; os.sched_setaffinity(0, {cores}); import batches; batches.{function}()"
    return subprocess.Popen([sys.executable, "-c", program], cwd=Path(__file__).parent, **options)


def across_cores(first: int, second: int) -> None:
    """Let processes that are pinned in each way take turns, so that all meet the same noise."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def rate(*processes: subprocess.Popen) -> float:
        for process in processes:
            print(file=process.stdin, flush=True)
        return sum(1 / float(process.stdout.readline()) for process in processes)

    with (
        started("fit_on_request", {first}, **pipes) as on_first,
        started("fit_on_request", {second}, **pipes) as on_second,
        started("fit_on_request", {first, second}, **pipes) as on_both,
    ):
        rate(on_first, on_second, on_both)  # they compile
        rounds = [(rate(on_first), rate(on_both), rate(on_first, on_second)) for _ in range(9)]
    one, both, apart = np.max(rounds, 0)
    report("speed on two cores over one", f"{both / one:.2f}×", "≥ 1.7", both >= 1.7 * one)
    report("  for comparison, two separate processes over one", f"{apart / one:.2f}×")


def run() -> None:
    if hasattr(os, "sched_getaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        assert started("on_one_core", {cores[0]}).wait() == 0
        if cores[1:]:
            across_cores(*cores[:2])
    else:
        print("  (cores cannot be pinned on this system, so these figures use them all)")
        on_one_core()
    peak = peak_gib("jc.fit(MODEL, jc.simulate(MODEL, TRUTH, PLAN, replicates=10**6)).se")
    report("memory to simulate and fit a million", f"{peak:.2f} GiB", "≤ 4", peak <= 4)
