"""Formulas as papers print them, beside the built-in Weibull."""

import subprocess
import sys

from harness import one_core, report, side_by_side

import jaxcensor as jc

REPLICATES, PLAN = 16_384, jc.plans.Progressive(40, "0*9, 20, 0*10")

# name: what is given, the formula, the truth, and the limit on a fit's time over the Weibull's
CASES = {
    "Weibull": ("cdf", "1 - exp(-(t/s)^k)", {"k": 2, "s": 3}, 1.5),
    "Lindley": ("cdf", "1 - (1 + a + a*t) / (1 + a) * exp(-a*t)", {"a": 0.9}, 6),
    "Chen": ("cdf", "1 - exp(a * (1 - exp(t^b)))", {"a": 0.5, "b": 0.8}, 6),
    "Burr XII": ("cdf", "1 - (1 + t^c)^-k", {"c": 2, "k": 1.5}, 6),
    "Nadarajah-Haghighi": ("cdf", "1 - exp(1 - (1 + r*t)^a)", {"a": 0.5, "r": 2}, 6),
    "Marshall-Olkin exponential": (
        "cdf", "(1 - exp(-r*t)) / (1 - (1 - a) * exp(-r*t))", {"a": 3, "r": 0.7}, 6
    ),
    "Birnbaum-Saunders": ("cdf", "normal_cdf((sqrt(t/b) - sqrt(b/t)) / a)", {"a": 0.6, "b": 2}, 6),
    "exponentiated Weibull": ("cdf", "(1 - exp(-r * t^k))^p", {"p": 1.7, "r": 1.5, "k": 0.9}, 30),
    "alpha-power Weibull": (
        "cdf", "(a^(1 - exp(-r * t^k)) - 1) / (a - 1)", {"a": 2.5, "r": 1, "k": 1.5}, 30
    ),
    "Nakagami": ("cdf", "gammainc(m, m * t^2 / w)", {"m": 1.8, "w": 2}, 60),
    "beta exponential": ("cdf", "betainc(a, b, 1 - exp(-t))", {"a": 2, "b": 1.5}, 60),
    "linear hazard": ("hazard", "a + b*t", {"a": 0.5, "b": 1}, 60),
    "gamma density": ("density", "b^a * t^(a-1) * exp(-b*t) / gamma(a)", {"a": 2.3, "b": 1.5}, 60),
}  # fmt: skip

FIRST_FIT = """
import time, jaxcensor as jc
sample, _ = jc.datasets.load("carbon"), (jc.fit, jc.define)
began = time.perf_counter()
assert jc.fit({}, sample).converged
print(time.perf_counter() - began)
"""


def defining(name: str) -> str:
    role, text, truth, _ = CASES[name]
    return f"jc.define({name!r}, {role}={text!r}, parameters={dict.fromkeys(truth, 'positive')})"


def first_fit(family: str) -> float:
    program = [sys.executable, "-c", FIRST_FIT.format(family)]
    return min(float(subprocess.check_output(program)) for _ in range(3))


def batches(name: str, weibulls: jc.Sample) -> None:
    role, text, truth, limit = CASES[name]
    family = jc.define(name, **{role: text}, parameters=dict.fromkeys(truth, "positive"))
    batch = jc.simulate(family, truth, PLAN, 1, REPLICATES)
    fitting, simulating, built_in = side_by_side(
        lambda: jc.fit(family, batch),
        lambda: jc.simulate(family, truth, PLAN, 1, REPLICATES),
        lambda: jc.fit("weibull", weibulls),
    )
    ratio, share = fitting / built_in, simulating / fitting
    report(
        f"{name}: a fit over the built-in Weibull's", f"{ratio:.1f}×", f"{limit}", ratio <= limit
    )
    report("    simulating over fitting", f"{share:.2f}×", "1", share <= 1)


def run() -> None:
    with one_core():
        weibulls = jc.simulate("weibull", {"shape": 2, "scale": 3}, PLAN, 1, REPLICATES)
        for name in CASES:
            batches(name, weibulls)
    pairs = {
        "Weibull": "weibull",
        "Chen": "weibull",
        "exponentiated Weibull": "exponentiated-weibull",
    }
    for name, built_in in pairs.items():
        ratio = first_fit(defining(name)) / first_fit(repr(built_in))
        what = f"defining {name} and a first fit, over {built_in}'s"
        report(what, f"{ratio:.2f}×", "1.5", ratio <= 1.5)
