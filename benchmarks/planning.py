"""How fast plans are evaluated and optimized. With the word `coverage`, how predictions cover."""

import functools
import sys

import numpy as np
from harness import MODEL, PLAN, TRUTH, WEIBULL_TRUTH, once, report, side_by_side
from scipy import stats

import jaxcensor as jc

weibull = functools.partial(jc.design.optimize, "weibull", WEIBULL_TRUTH)


def run() -> None:
    print("Planning a test")
    first = once(lambda: weibull(50, 20))
    what = "optimize n = 50 with 20 failures (2 × 10¹³ plans), with compiling"
    report(what, f"{first:.2f} s", "under 60 s", first < 60)

    problems = {
        "the same, once compiled": lambda: weibull(50, 20),
        "the same, with a cap on the duration": lambda: weibull(50, 20, max_duration=2),
        "a joint test of 25 and 20 units": lambda: jc.design.optimize(MODEL, TRUTH, PLAN.n, 20),
        "n = 300 with 100 failures and a cap": lambda: weibull(300, 100, max_duration=2),
    }
    for what, seconds in zip(problems, side_by_side(*problems.values()), strict=True):
        report(what, f"{seconds:.3f} s")

    def simulate_and_fit() -> None:
        batch = jc.simulate("weibull", WEIBULL_TRUTH, jc.plans.TypeII(50, 5), replicates=10_000)
        jc.fit("weibull", batch)

    def enumerate_all() -> int:
        return weibull(50, 5, method="enumeration").evaluated

    enumerating, simulating = side_by_side(enumerate_all, simulate_and_fit)
    rate = enumerate_all() / enumerating
    report("plans evaluated a second (n = 50, 5 failures)", f"{rate:,.0f}")
    report("against judging each plan by 10,000 simulated fits", f"{rate * simulating:,.0f}×")


def coverage(samples: int = 500) -> None:
    """Print the true chance that 90% limits hold the first and last of six survivors' failures."""
    cases = [
        ("weibull", WEIBULL_TRUTH, 5),
        ("inverted-exponentiated-rayleigh", {"shape": 3, "scale": 2}, 10),
        ("generalized-pareto", {"shape": 0.3, "scale": 2}, 20),
        ("exponentiated-weibull", {"power": 2, "rate": 1, "shape": 1.5}, 20),
    ]
    for name, truth, failures in cases:
        plan = jc.plans.Progressive(failures + 10, [4, *[0] * (failures - 2), 6])
        fits = jc.fit(name, jc.simulate(name, truth, plan, replicates=samples))
        fits = fits[np.flatnonzero(fits.converged)]
        future = jc.predict(fits, draws=399)
        survival = functools.partial(fits.model.family.survival, **truth)
        figures = []
        for order in 1, 6:
            limits = future.failure_time(order, withdrawal=-1, level=0.9)[1:]
            failed = 1 - survival(np.array(limits)) / survival(fits.sample.time.max(1))
            held = np.diff(stats.beta(order, 7 - order).cdf(failed), axis=0)[0]
            figures.append(f"{held.mean():.3f} ± {stats.sem(held):.3f}")
        report(f"{name}, {failures} failures, {fits.replicates} fits", "   ".join(figures))


if __name__ == "__main__":
    coverage() if sys.argv[1:] == ["coverage"] else run()
