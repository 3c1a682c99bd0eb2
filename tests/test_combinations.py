"""Every pair of structure, kind of row and method: right by SciPy's likelihood, or refused.

The cells form an orthogonal array. Each structure meets each method once, and the kind of row
turns with both, so that it too meets every structure and every method.
"""

import itertools
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.families.catalogue import STRUCTURES
from jaxcensor.methods import Offer
from jaxcensor.methods.catalogue import ESTIMATORS, INTERVALS
from jaxcensor.methods.checking import refusal
from jaxcensor.mle.case import Case

UNITS, END, INSPECTIONS = 120, 12.0, np.array([1.0, 2, 3, 4, 6, 8, 12])
LOG_HAZARD_RATIO = 0.5


def _exponential(t, mean):
    return np.exp(-np.maximum(t, 0) / mean)


class Law(NamedTuple):
    """A structure, with the survival function of its continuous lifetime. The first is a scale."""

    family: object
    truth: dict
    survival: Callable
    record: Callable = lambda t: t


LAWS = {
    "plain": Law("exponential", {"mean": 4}, lambda t, g, mean: _exponential(t, mean)),
    "threshold": Law(
        "threshold(exponential)",
        {"mean": 4, "threshold": 1.4},
        lambda t, g, mean, first: _exponential(t - first, mean),
    ),
    "cure": Law(
        "cure(exponential)",
        {"mean": 2, "cured": 0.3},
        lambda t, g, mean, p: p + (1 - p) * _exponential(t, mean),
    ),
    "mixture": Law(
        jc.Model("mixture(a=exponential, b=rayleigh)", fixed={"b.scale": 5}),
        {"a.mean": 1.2, "a.share": 0.5},
        lambda t, g, mean, p: p * _exponential(t, mean) + (1 - p) * stats.rayleigh.sf(t, scale=5),
    ),
    "causes": Law(
        {"a": "exponential", "b": "exponential"},
        {"a.mean": 6, "b.mean": 9},
        lambda t, g, a, b: _exponential(t, a) * _exponential(t, b),
    ),
    "discrete": Law(
        "discrete(exponential)", {"mean": 4}, lambda t, g, mean: _exponential(t, mean), np.ceil
    ),
    "dead_on_arrival": Law(
        "dead_on_arrival(exponential)",
        {"mean": 4, "dead": 0.2},
        lambda t, g, mean, p: np.where(t < 0, 1, (1 - p) * _exponential(t, mean)),
        lambda t: np.where(t < 1e-9, 0, t),
    ),
    "by_group": Law(
        "by_group(A=exponential, B=rayleigh)",
        {"A.mean": 4, "B.scale": 3},
        lambda t, g, mean, scale: np.where(
            g, stats.rayleigh.sf(t, scale=scale), _exponential(t, mean)
        ),
    ),
    "piecewise": Law(
        "piecewise(3)",
        {"rate1": 0.15, "rate2": 0.4},
        lambda t, g, a, b: np.exp(-a * np.clip(t, 0, 3) - b * np.maximum(t - 3, 0)),
    ),
}
KINDS = "censored", "intervals", "overlapping_intervals", "delayed_entry", "covariate"
METHODS = [
    name
    for name, x in (ESTIMATORS | INTERVALS).items()
    if getattr(x, "source", "") != "posterior" and getattr(x, "is_built_in", True)
]
CELLS = [
    (law, KINDS[(i + j) % len(KINDS)], method)
    for (i, law), (j, method) in itertools.product(enumerate(LAWS), enumerate(METHODS))
]


class Data:
    """A sample drawn without the package, and its likelihood."""

    def __init__(self, structure, kind):
        self.structure, self.kind, self.law = structure, kind, LAWS[structure]
        self.truth = self.law.truth | (
            {"hazard:x": LOG_HAZARD_RATIO} if kind == "covariate" else {}
        )
        # Evenly spread chances keep every maximum near the truth. Each fourth unit is alike.
        i, rng = np.arange(UNITS), np.random.default_rng(0)
        self.group, second = i % 2 * (structure == "by_group"), i // 2 % 2 == 1
        self.x = second * (kind == "covariate")
        self.entry = np.where(second & (kind == "delayed_entry"), 2.0, -np.inf)
        chance = (
            (i + rng.uniform(0.1, 0.9, UNITS))
            / UNITS
            * self.survival(self.entry, [*self.truth.values()])
        )
        low, high = np.zeros(UNITS), np.full(UNITS, 1e3)
        for _ in range(60):
            is_alive = self.survival((low + high) / 2, [*self.truth.values()]) > chance
            low, high = (
                np.where(is_alive, (low + high) / 2, low),
                np.where(is_alive, high, (low + high) / 2),
            )
        time = self.law.record(high)
        self.failed, self.time = time <= END, np.minimum(time, END)
        self.cause = rng.choice(["a", "b", "?"], UNITS, p=[0.5, 0.33, 0.17])

        # Each failure lies in (lower, upper], or at a time with a density if those are equal.
        self.lower = np.where(self.time == 0, -np.inf, self.time - (structure == "discrete"))
        self.upper = self.time
        if kind.endswith("intervals"):
            schedules = [
                INSPECTIONS,
                np.array([2, 5, 7, 12.0]) if kind != "intervals" else INSPECTIONS,
            ]
            ends = [
                np.r_[-np.inf, x][np.searchsorted(x, self.time) + np.array([[0], [1]])]
                for x in schedules
            ]
            self.lower, self.upper = np.where(second, *ends)

    def survival(self, t, params):
        own, ratio = params[: len(self.law.truth)], np.exp(params[-1] * self.x)
        return self.law.survival(t, self.group, *own) ** ratio

    @np.errstate(all="ignore")
    def loglik(self, params):
        def survival(t):
            return self.survival(t, params)

        density = (
            4 * survival(self.time + 1e-5) - survival(self.time + 2e-5) - 3 * survival(self.time)
        ) / -2e-5
        chance = np.where(
            self.lower < self.upper, survival(self.lower) - survival(self.upper), density
        )
        if self.structure == "causes":
            a, b = params[1] / (params[0] + params[1]), params[0] / (params[0] + params[1])
            chance = chance * np.where(self.cause == "a", a, np.where(self.cause == "b", b, 1))
        terms = np.log(np.where(self.failed, chance, survival(self.time)) / survival(self.entry))
        if self.structure == "threshold" and not self.kind.endswith("intervals"):
            terms = np.where(self.time < params[1], -np.inf, terms)
        return np.nan_to_num(terms.sum(-1), nan=-np.inf, neginf=-np.inf)

    def maximum(self, start, first=None):
        """Return the greatest log-likelihood, with the first parameter held if it is given."""
        held, start = ([], start) if first is None else ([first], start[1:])
        if not len(start):
            return self.loglik(held)
        options = {"xatol": 1e-8, "fatol": 1e-9}
        return -optimize.minimize(
            lambda x: -self.loglik([*held, *x]), start, method="Nelder-Mead", options=options
        ).fun

    @property
    def model(self):
        plain = (
            self.law.family if isinstance(self.law.family, jc.Model) else jc.Model(self.law.family)
        )
        family = self.law.family if plain.causes else plain.family
        effects = {"hazard": {"x": "identity"}} if self.kind == "covariate" else None
        return jc.Model(
            family,
            fixed=plain.fixed,
            effects=effects,
            common=["hazard:x"] * bool(effects and plain.causes),
        )

    @property
    def sample(self):
        columns = {"group": np.array(["A", "B"])[self.group]}
        columns |= (
            {"cause": np.where(self.failed, self.cause, "")} if self.structure == "causes" else {}
        )
        columns |= {"covariates": {"x": 1.0 * self.x}} if self.kind == "covariate" else {}
        sizes = np.unique(2 * self.group + self.x, return_counts=True)[1].tolist()
        if self.kind.endswith("intervals"):
            lower, upper = np.where(
                self.failed, [np.maximum(self.lower, 0), self.upper], [[END], [np.inf]]
            )
            sample = jc.Sample.intervals(lower, upper, **columns)
            plan = jc.plans.ProgressiveInterval(sizes, INSPECTIONS, [0] * 6 + [1])
        else:
            entry = np.maximum(self.entry, 0) if self.kind == "delayed_entry" else None
            sample = jc.Sample(self.time, self.failed, ~self.failed, entry=entry, **columns)
            plan = jc.plans.TypeI(sizes, END)
        return (
            sample
            if self.kind in ("delayed_entry", "overlapping_intervals")
            else sample.with_plan(plan)
        )


def _check_fit(data, method):
    fit = jc.fit(data.model, data.sample, method)
    found = [fit.params[name] for name in data.truth]
    assert_allclose(fit.loglik, data.loglik(found), atol=1e-5)
    # Any other sound estimate of so regular a sample is within a standard error of the maximum.
    slack = 1e-4 if Offer.MAXIMUM in ESTIMATORS[method].offers else 0.5
    if "threshold" in data.truth and slack > 1e-4:
        slack = 3  # its log-likelihood falls by 1 in each mean gap between failures
    assert data.maximum(found) - fit.loglik < slack


def _check_interval(data, method):
    fit, kind, name = jc.fit(data.model, data.sample), INTERVALS[method], next(iter(data.truth))
    source = jc.bootstrap(fit, 999) if kind.source == "bootstrap" else fit
    if kind.information == "expected" and fit.sample.plan is None:
        with pytest.raises(jc.DataError, match="plan"):  # of which it is the expectation
            fit.interval(name, **kind.arguments)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a limit is the profile's")
        limits = source.interval(name, **kind.arguments)
    found = [fit.params[name] for name in data.truth]
    assert limits.lower < found[0] < limits.upper
    z = stats.norm.ppf(0.975)
    if kind.information:
        step = 0.01 * found[0]
        falls = [fit.loglik - data.maximum(found, found[0] + x) for x in (step, -step)]
        width = np.ptp(limits) if kind.method == "wald" else found[0] * np.ptp(np.log(limits))
        # A plan's expectation differs from one sample's information by about 1/√n.
        tolerance = 1e-3 if kind.information == "observed" else 1 / np.sqrt(UNITS)
        assert_allclose(width, 2 * z * step / np.sqrt(sum(falls)), rtol=tolerance)
        return
    roots = [np.sqrt(2 * (fit.loglik - data.maximum(found, limit))) for limit in limits]
    # The others agree with the profile to the order 1/√n, here 0.15, times a small multiple.
    assert_allclose(roots, z, atol=1e-3 if method == "profile" else 0.6)


def _prior(name, truth):
    if name in ("cured", "dead", "a.share"):
        return dist.Beta(2.0, 2.0), stats.beta(2, 2)
    if name in ("threshold", "hazard:x"):
        return dist.Normal(1.0, 1.0), stats.norm(1, 1)
    return dist.InverseGamma(3.0, 2.0 * truth), stats.invgamma(3, scale=2 * truth)


def _check_posterior(data, method):
    priors = {name: _prior(name, truth) for name, truth in data.truth.items()}
    found = jc.posterior(data.model, data.sample, {n: x[0] for n, x in priors.items()}, method)
    spans = (np.linspace(0.3, 2.4, 44) * truth for truth in data.truth.values())
    axes = dict(zip(data.truth, spans, strict=True))
    if "hazard:x" in axes:
        axes["hazard:x"] = np.linspace(-0.6, 1.6, 25)
    if "threshold" in axes:
        last, width = data.upper[data.failed].min(), 1.6 if data.kind.endswith("intervals") else 0.5
        axes["threshold"] = last - width * (np.arange(80) + 0.5) / 80
    grid = [x.reshape(-1, 1) for x in np.meshgrid(*axes.values())]
    height = data.loglik(grid) + sum(
        law.logpdf(x[:, 0]) for x, (_, law) in zip(grid, priors.values(), strict=True)
    )
    weights = np.exp(height - height.max())
    for name, values in zip(data.truth, grid, strict=True):
        mean = np.average(values[:, 0], weights=weights)
        sd = np.sqrt(np.average((values[:, 0] - mean) ** 2, weights=weights))
        with warnings.catch_warnings():
            # A few draws along a mixture's ridge can look like a heavy tail. The grid is the judge.
            if data.structure == "mixture":
                warnings.filterwarnings("ignore", "the posterior mean may not exist")
            estimate = found.estimate(name)
        # A sampler that does not warn has 400 effective draws, and so this is five errors.
        assert abs(estimate - mean) < sd / 4, name


@pytest.mark.slow
@pytest.mark.parametrize(("structure", "kind", "method"), CELLS)
def test_a_cell_is_right_or_refused_for_a_reason(structure, kind, method):
    data, check = Data(structure, kind), _check_interval
    if method in ESTIMATORS:
        check = _check_fit if Offer.FIT in ESTIMATORS[method].offers else _check_posterior
    model, sample = data.model, data.sample
    if reason := refusal(method, Case.of(model, sample, model.rows(sample))):
        with pytest.raises(jc.DataError, match=re.escape(reason)):
            check(data, method)
    else:
        check(data, method)


def test_the_cells_hold_every_pair():
    built_in = {name for name, maker in STRUCTURES.items() if "jaxcensor" in maker.__module__}
    assert built_in | {"plain", "causes"} == set(LAWS)
    for one, other in itertools.combinations(zip(*CELLS, strict=True), 2):
        assert set(zip(one, other, strict=True)) == set(itertools.product(one, other))


def test_the_manuals_table_is_the_registrys():
    if not (docs := Path(__file__).parents[1] / "docs").exists():
        pytest.skip("the manual is not installed")
    import runpy

    tables = runpy.run_path(str(docs / "what_works.py"))["tables"]()
    assert tables in (docs / "what-works.md").read_text(encoding="utf-8"), "run `make table`"
