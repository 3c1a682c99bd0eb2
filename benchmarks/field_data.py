"""One large fit: many rows, large counts and many groups."""

import numpy as np
from harness import for_r, in_r, once, one_core, peak_gib, report, side_by_side

import jaxcensor as jc

ACCELERATED = jc.Model("weibull", covariates={"celsius": "arrhenius", "volts": "log"})

SURVREG = """
seconds <- system.time(fit <- survreg(
  Surv(time, status) ~ I(11604.518 / (celsius + 273.15)) + log(volts), d))[["elapsed"]]
cat(seconds, coef(fit)[2])
"""


def accelerated_test(rows: int) -> jc.Sample:
    rng = np.random.default_rng(0)
    celsius, volts = rng.uniform(40, 120, rows), rng.uniform(1, 5, rows)
    life = 1e-5 * np.exp(0.6 * 11604.518 / (celsius + 273.15)) / volts * rng.weibull(1.5, rows)
    stop = rng.uniform(0, 5000, rows)
    covariates = {"celsius": celsius, "volts": volts}
    return jc.Sample(np.minimum(life, stop), life <= stop, life > stop, covariates=covariates)


def many_rows() -> None:
    small, large = accelerated_test(250_000), accelerated_test(1_000_000)
    first = once(lambda: jc.fit(ACCELERATED, large))
    quarter, whole = side_by_side(
        lambda: jc.fit(ACCELERATED, small), lambda: jc.fit(ACCELERATED, large)
    )
    if found := in_r(SURVREG, for_r(large)):
        assert np.isclose(found[1], jc.fit(ACCELERATED, large).params["celsius"], rtol=1e-5)
        gain = found[0] / whole
        report(
            "a million rows, two covariates: speed over R's survreg",
            f"{gain:.1f}×",
            "≥ 1",
            gain >= 1,
        )
        report("  the first time, with compilation", f"{found[0] / first:.2f}×")
    report("  time over that of a quarter of the rows", f"{whole / quarter:.1f}×")
    program = "from field_data import *; jc.fit(ACCELERATED, accelerated_test({}))"
    peaks = ", ".join(f"{peak_gib(program.format(n * 10**6)):.2f}" for n in (1, 2, 4))
    report("  memory for 1, 2 and 4 million rows", f"{peaks} GiB")


def run() -> None:
    with one_core():
        many_rows()
        time = np.arange(1.0, 41)
        light, heavy = (jc.Sample(time, count, count) for count in (1, 10**6))
        one, million = side_by_side(
            lambda: jc.fit("weibull", light), lambda: jc.fit("weibull", heavy), repeats=200
        )
        report("time with counts of a million over counts of 1", f"{million / one:.2f}×")
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(50), 20)
    sample = jc.Sample((1 + group) * rng.weibull(2, len(group)), group=group)
    seconds = once(lambda: jc.fit("weibull", sample).converged or print("  (did not converge)"))
    report("fifty groups, with compilation", f"{seconds:.1f} s", "< 30", seconds < 30)
