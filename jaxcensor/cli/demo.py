"""`jaxcensor demo`."""

import argparse
import time

import jaxcensor as jc

HELP = "fit the coating data, then simulate and fit 100,000 life tests"
EXAMPLES = """example:
  jaxcensor demo --replicates 1000000"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--replicates", type=int, default=100_000, metavar="N")


def run(options: argparse.Namespace) -> int:
    model = jc.Model("inverted-exponentiated-rayleigh", shared=["scale"])
    print("1. Coating weights of iron sheets, two groups under joint progressive censoring\n")
    print(jc.fit(model, jc.datasets.load("coating_joint")).table(jc.quantile(0.1)))

    truth, plan = {"shape": [3, 2], "scale": 2}, jc.plans.Progressive((25, 20), "0*9, 25, 0*10")
    print(f"\n\n2. Life tests simulated at {truth} under {plan}\n", flush=True)
    began = time.perf_counter()
    jc.fit(model, jc.simulate(model, truth, plan, replicates=1000))
    compiled = time.perf_counter()
    batch = jc.simulate(model, truth, plan, seed=1, replicates=options.replicates)
    simulated = time.perf_counter()
    fits = jc.fit(model, batch)
    fitting = time.perf_counter() - simulated
    print(fits)
    lower, upper = fits.interval("scale")
    print(f"The 95% interval for the scale covers it in {((lower < 2) & (upper > 2)).mean():.1%}")
    print(
        f"\nCompiled in {compiled - began:.1f} s, simulated in {simulated - compiled:.2f} s, "
        f"fitted in {fitting:.2f} s: {options.replicates / fitting:,.0f} fits per second"
    )
    return 0
