"""The cost of exact intervals, in batched Weibull fits, and their coverage."""

import functools

import numpy as np
from harness import WEIBULL_PLAN, WEIBULL_TRUTH, report, side_by_side

import jaxcensor as jc

TRUTH = np.array([2.0, 5.0])
WEIBULL_FITS = 100_000


def fitted(plan: jc.plans.Plan, replicates: int | None = None) -> jc.Fit:
    sample = jc.simulate("exponential", {"mean": TRUTH}, plan, seed=1, replicates=replicates)
    return jc.fit("exponential", sample)


def run() -> None:
    batch = jc.simulate("weibull", WEIBULL_TRUTH, WEIBULL_PLAN, replicates=WEIBULL_FITS)

    def cost(size: int, replicates: int | None = None) -> float:
        """Return the time of both groups' intervals for one sample, in Weibull fits."""
        fit = fitted(jc.plans.HybridII((size, size), size, 2), replicates)
        exact, weibull = side_by_side(
            functools.partial(fit.interval, "mean", method="exact"),
            functools.partial(jc.fit, "weibull", batch),
        )
        return exact / (replicates or 1) / (weibull / WEIBULL_FITS)

    base = cost(10)
    report("both exact intervals, 10 + 10 units", f"{base:,.0f} fits", "20,000", base <= 20_000)
    for size in 25, 50, 100:
        report(f"{size} + {size} units, against 10 + 10", f"{cost(size) / base:.1f}×")
    for size in 6, 15:
        report(f"{size} + {size} units, each of a batch of 500", f"{cost(size, 500):,.0f} fits")

    fits = fitted(jc.plans.HybridII((6, 6), 6, 4), 1000)
    lower, upper = (x[fits.converged] for x in fits.interval("mean", method="exact"))
    coverage = ", ".join(f"{x:.1%}" for x in ((lower <= TRUTH) & (upper >= TRUTH)).mean(0))
    report("coverage of 95% intervals, 6 + 6 units, r = 6, T = 4", coverage)


if __name__ == "__main__":
    run()
