"""How often a fit's status is wrong, on 10,000 simulated samples of each family.

A convergence is false if SciPy's own densities disagree with the log-likelihood, or rise by a
step along any principal axis of the covariance. A NO_MLE is false if any of eight random starts
about the truth reaches a maximum whose standard errors, on the log scale, are all below 30.
"""

import sys
from pathlib import Path

import numpy as np

import jaxcensor as jc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import FURTHER, SCIPY, TYPICAL

PLANS = (
    jc.plans.Complete(4),
    jc.plans.Complete(25),
    jc.plans.Progressive(50, "4*10"),
    jc.plans.TypeII(1000, 5),
)
EACH = 2500
FEWER = {"generalized-gamma": 250}  # each of whose steps is a quadrature
# Some units of the first never fail, and the second has five parameters, so they need other plans.
GENERATED = {
    "cure(weibull)": (
        {"shape": 1.7, "scale": 1.0, "cured": 0.3},
        [jc.plans.TypeI(n, time) for n in (20, 100) for time in (1.0, 2.5)],
    ),
    "mixture(early=weibull, late=weibull)": (
        {
            "early.shape": 1.5,
            "early.scale": 1,
            "late.shape": 4,
            "late.scale": 5,
            "early.share": 0.4,
        },
        [jc.plans.TypeII(n, int(share * n)) for n in (25, 60) for share in (0.8, 1)],
    ),
}


def in_scipy(family: str, params: dict[str, np.ndarray], time: np.ndarray) -> np.ndarray:
    """Return the log density and the log survival."""
    values = list(params.values())
    if family in GENERATED:
        first = in_scipy("weibull", dict(zip(("shape", "scale"), values, strict=False)), time)
        if family.startswith("cure"):
            other, share = np.array([np.full_like(time, -np.inf), 0 * time]), 1 - values[-1]
        else:
            other, share = (
                in_scipy("weibull", {"shape": values[2], "scale": values[3]}, time),
                values[-1],
            )
        return np.logaddexp(np.log(share) + first, np.log1p(-share) + other)
    law, arguments = SCIPY[family](**params) if family in SCIPY else FURTHER[family][1](*values)
    return np.array([law.logpdf(time, *arguments), law.logsf(time, *arguments)])


@np.errstate(all="ignore")
def scipy_loglik(fits: jc.Fit, free: np.ndarray) -> np.ndarray:
    params = {name: x[:, None] for name, x in fits.layout.params(free).items()}
    rows = fits.sample
    log_density, log_survival = in_scipy(fits.model.family.name, params, rows.time)
    seen = np.where(rows.failed > 0, rows.failed * log_density, 0)
    return (seen + np.where(rows.removed > 0, rows.removed * log_survival, 0)).sum(1)


def false_convergences(fits: jc.Fit) -> int:
    free, cov = fits.solution[:2]
    top, (variances, axes) = scipy_loglik(fits, free), np.linalg.eigh(cov)
    wrong = ~(np.abs(top - fits.loglik) < 1e-6)
    for step in np.moveaxis(1e-3 * axes * np.sqrt(variances)[:, None], -1, 0):
        for sign in 1, -1:
            wrong |= scipy_loglik(fits, free + sign * step) > top
    return int(wrong.sum())


def false_absences(fits: jc.Fit, truth: dict[str, float]) -> int:
    rng, missed = np.random.default_rng(0), np.zeros(len(fits.sample), bool)
    for spread in (0.5, 1.3) * 4:
        start = fits.layout.flatten(truth) + spread * rng.normal(size=fits.solution.free.shape)
        cov = jc.fit(fits.model, fits.sample, start=fits.layout.params(start)).solution.cov
        missed |= np.diagonal(cov, 0, 1, 2).max(1) < 30**2
    return int(missed.sum())


def run() -> None:
    print("  family: converged (falsely), NO_MLE (falsely), NOT_CONVERGED")
    plain = TYPICAL | {family: truth for family, (truth, _) in FURTHER.items()}
    cases = {family: (truth, PLANS) for family, truth in plain.items()} | GENERATED
    for family in sys.argv[1:] or cases:
        counts, (truth, plans) = np.zeros(5, int), cases[family]
        for plan in plans:
            fits = jc.fit(family, jc.simulate(family, truth, plan, 1, FEWER.get(family, EACH)))
            found, absent = fits.converged, fits.status == jc.Status.NO_MLE
            counts += [
                found.sum(),
                false_convergences(fits[found]) if found.any() else 0,
                absent.sum(),
                false_absences(fits[absent], truth) if absent.any() else 0,
                (~found & ~absent).sum(),
            ]
        print("  {}: {} ({}), {} ({}), {}".format(family, *counts), flush=True)


if __name__ == "__main__":
    run()
