"""What one user waits for: a single fit, an import, a command."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import WEIBULL_PLAN, WEIBULL_TRUTH, for_r, in_r, report, side_by_side

import jaxcensor as jc
from jaxcensor.mle.maximum import solver

SURVREG = """
one <- function() survreg(Surv(time, status) ~ 1, d, weights = weight)
cat(min(replicate(3, system.time(for (i in 1:500) one())[["elapsed"]])) / 500)
"""
LIFELINES = """
import sys, pandas, lifelines
lifelines.WeibullFitter().fit(pandas.read_csv(sys.argv[1]).time).print_summary()
"""


def python(*words: Any, program: str = sys.executable, **environment: str) -> Callable[[], Any]:
    command = [program, *map(str, words)]
    return lambda: subprocess.run(
        command, check=True, capture_output=True, env=os.environ | environment
    )


def single_fits() -> None:
    sample = jc.simulate("weibull", WEIBULL_TRUTH, WEIBULL_PLAN)
    (ours,) = side_by_side(lambda: [jc.fit("weibull", sample).se for _ in range(500)])
    if found := in_r(SURVREG, for_r(sample)):
        gain = found[0] * 500 / ours
        report(
            "a repeated single fit: speed over R's survreg",
            f"{gain:.1f}× ({ours * 2:.2f} ms)",
            "> 1",
            gain > 1,
        )
    rng = np.random.default_rng(0)
    for length in range(10, 1010, 10):
        jc.fit("weibull", jc.Sample(rng.weibull(2, length)))
    report("compilations for 100 lengths from 10 to 1,000", str(solver._solve_one._cache_size()))


def run() -> None:
    single_fits()
    ours, jax, help = side_by_side(
        python("-c", "from jaxcensor import fit"),
        python("-c", "import jax"),
        python("-m", "jaxcensor", "--help"),
        repeats=7,
    )
    report(
        "importing fit: time over importing JAX", f"{ours / jax:.2f}×", "≤ 1.3", ours <= 1.3 * jax
    )
    report("jaxcensor --help: time over importing JAX", f"{help / jax:.2f}× ({help:.2f} s)")
    peer = os.environ.get("LIFELINES_PYTHON", sys.executable)
    if subprocess.run([peer, "-c", "import lifelines"], capture_output=True).returncode:
        print("  (skipped: lifelines is not installed here, or for LIFELINES_PYTHON)")
        return
    data = jc.datasets.path("carbon")
    with tempfile.TemporaryDirectory() as cache:
        command = python(
            "-m", "jaxcensor", "fit", data, "--family", "weibull", XDG_CACHE_HOME=cache
        )
        ours, theirs = side_by_side(command, python("-c", LIFELINES, data, program=peer))
    what = "a second `jaxcensor fit`: time over a lifelines script's"
    report(what, f"{ours / theirs:.2f}× ({ours:.1f} s)", "≤ 2", ours <= 2 * theirs)
