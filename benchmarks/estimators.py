"""Batched fits by the other estimators, against maximum likelihood."""

import functools

from harness import MODEL, PLAN, TRUTH, WEIBULL_PLAN, WEIBULL_TRUTH, report, side_by_side

import jaxcensor as jc

CELLS = {
    "Weibull, n = 40, 20 failures": ("weibull", WEIBULL_TRUTH, WEIBULL_PLAN),
    "standard cell": (MODEL, TRUTH, PLAN),
}


def run(replicates: int = 65_536) -> None:
    for cell, (model, truth, plan) in CELLS.items():
        batch = jc.simulate(model, truth, plan, replicates=replicates)
        methods = "newton", "spacings", "weighted-least-squares"
        runs = (functools.partial(jc.fit, model, batch, method) for method in methods)
        likelihood, spacings, squares = side_by_side(*runs)
        ratio = spacings / likelihood
        report(f"{cell}: time by spacings over likelihood's", f"{ratio:.2f}×", "≤ 3", ratio <= 3)
        report("  by weighted least squares", f"{squares / likelihood:.2f}×")
