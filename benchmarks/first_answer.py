"""The wait for a first answer, against an earlier checkout."""

import subprocess
import sys
import tempfile
import time

from released import checkouts, compared

import jaxcensor as jc

NOTEBOOK = """
import sys
import jaxcensor as jc
from numpyro.distributions import Gamma
if sys.argv[1:]:
    jc.cache_compilations()
sample = jc.datasets.load("fluid_progressive")
fit = jc.fit("weibull", sample)
print(fit, fit.interval("shape", "profile"), jc.bootstrap(fit))
print(jc.posterior("weibull", sample, {"shape": Gamma(2, 2), "scale": Gamma(2, 0.2)}))
"""


def waits(environment: dict[str, str], *runs: list[str]) -> list[float]:
    """Return the seconds that each new process takes, in turn, from an empty cache."""
    found = []
    with tempfile.TemporaryDirectory() as cache:
        own = {"env": environment | {"XDG_CACHE_HOME": cache}, "cwd": cache}
        for words in runs:
            began = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True, **own)
            found.append(time.perf_counter() - began)
    return found


def run() -> None:
    if not (environments := checkouts()):
        return
    compare = ["-m", "jaxcensor", "compare", str(jc.datasets.path("carbon"))]
    old, new = (waits(environment, compare, compare) for environment in environments)
    compared("`jaxcensor compare`, the first time", old[0], new[0], "s", 2)
    compared("  the second time", old[1], new[1], "s", 3)
    plain, cached = ["-c", NOTEBOOK], ["-c", NOTEBOOK, "cached"]
    (before,) = waits(environments[0], plain)
    cold, _, again = waits(environments[1], plain, cached, cached)
    compared("fit, profile, bootstrap and posterior in a new process", before, cold, "s", 1.5)
    compared("  with jc.cache_compilations(), the second time", before, again, "s", 3)
