"""Posteriors with covariates far from 0, and with an end of the support that they move."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxcensor as jc

METHODS = ["importance", "gibbs", "nuts", "tierney-kadane", "lindley"]
AGE = np.tile([-2.0, -1, 0, 1, 2], 6)
NOISE = np.random.default_rng(1).exponential(size=30)


def assert_means(post, pairs, log_density):
    """Hold a sampler to its Monte Carlo error, and an approximation to a fifth of an sd."""
    weights = special.softmax(log_density)
    assert not post.flagged
    effective = np.min(post.diagnostics.get("ess", 0))
    assert effective > 1000 or not post.has_intervals
    for quantity, grid in pairs:
        mean = (weights * grid).sum()
        sd = np.sqrt((weights * (grid - mean) ** 2).sum())
        error = 4 / np.sqrt(effective) if effective else 0.2
        assert post.estimate(quantity) == pytest.approx(mean, abs=error * sd)


@pytest.mark.parametrize(
    "method", ["importance", *(pytest.param(x, marks=pytest.mark.slow) for x in METHODS[1:])]
)
def test_a_build_year_whose_scale_at_year_0_no_float_holds(method):
    time = 100 * np.exp(0.4 * AGE) * NOISE ** (1 / 2)
    model = jc.Model("weibull", covariates={"year": "identity"})
    prior = {"shape": dist.Gamma(2, 1), "scale": dist.LogNormal(0, 400), "year": "flat"}
    post = jc.posterior(model, jc.Sample(time, covariates={"year": 2020 + AGE}), prior, method)

    shape, log_scale, year = np.meshgrid(
        np.linspace(0.7, 4, 50), np.linspace(3.8, 5.4, 50), np.linspace(0, 0.8, 50)
    )
    log_density = np.log(shape) - shape - ((log_scale - 2020 * year) / 400) ** 2 / 2
    for t, age in zip(time, AGE, strict=True):
        log_density += stats.weibull_min.logpdf(t, shape, scale=np.exp(log_scale + year * age))
    median = np.exp(log_scale + year) * np.log(2) ** (1 / shape)
    pairs = [("shape", shape), ("year", year), (jc.quantile(0.5, at={"year": 2021}), median)]
    survival = np.exp(-((100 / np.exp(log_scale)) ** shape))
    assert_means(post, [*pairs, (jc.reliability(100, at={"year": 2020}), survival)], log_density)


@pytest.mark.slow
def test_a_year_that_acts_on_the_hazard_warns_if_it_overflows():
    model = jc.Model("weibull", effects={"hazard": {"year": "identity"}})
    prior = {"shape": dist.Gamma(2, 1), "scale": "reciprocal", "hazard:year": dist.Normal(0, 2)}
    time = 100 * np.exp(0.4 * AGE) * NOISE ** (1 / 2)
    near = jc.posterior(model, jc.Sample(time, covariates={"year": AGE}), prior, "importance")
    with pytest.warns(jc.FitWarning, match="scale at covariates of 0 .* subtract"):
        far = jc.posterior(
            model, jc.Sample(time, covariates={"year": 2020 + AGE}), prior, "importance"
        )
    assert far.estimate("hazard:year") == pytest.approx(near.estimate("hazard:year"), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_arrhenius_with_a_bounded_activation_energy(method):
    celsius = 120 + 15 * AGE
    x = 11604.518 / (celsius + 273.15)
    time = 500 * np.exp(0.7 * (x - x.mean())) * NOISE
    model = jc.Model("exponential", covariates={"celsius": "arrhenius"})
    prior = {"mean": "reciprocal", "celsius": dist.Uniform(0, 2)}
    post = jc.posterior(model, jc.Sample(time, covariates={"celsius": celsius}), prior, method)

    energy = np.linspace(0, 2, 1000)
    log_density = -30 * np.log(np.exp(-energy[:, None] * (x - x.mean())) @ time)
    assert_means(post, [("celsius", energy)], log_density)


LOAD = AGE + 1
STRETCHED = jc.Model(jc.families.threshold("exponential"), covariates={"load": "identity"})
STRETCHED_SAMPLE = jc.Sample((2 + 3 * NOISE) * np.exp(0.3 * LOAD), covariates={"load": LOAD})
PRIOR = {"mean": dist.InverseGamma(2.0, 3.0), "load": dist.Normal(0, 1)}


@np.errstate(invalid="ignore")
def _stretched_by_quadrature(low, high):
    """Return a grid, and the rate of the inverse gamma law by which the mean integrates out."""
    edges = np.linspace(max(low, 0), min(high, 4), 801)
    threshold, slope = np.meshgrid((edges[1:] + edges[:-1]) / 2, np.linspace(0, 0.7, 800))
    own = np.exp(-slope[:, :1] * LOAD) * STRETCHED_SAMPLE.time
    rate = 3 + own.sum(1, keepdims=True) - 30 * threshold
    log_density = -32 * np.log(rate) - slope * LOAD.sum() - slope**2 / 2
    log_density[threshold >= own.min(1, keepdims=True)] = -np.inf
    return threshold, slope, rate, log_density


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "low", "high"),
    [
        *((method, 0.0, 10.0) for method in METHODS[:3]),
        ("importance", -np.inf, np.inf),
        ("importance", 1.9, 2.3),  # which no threshold satisfies at the usual start, a slope of 0
        ("gibbs", 1.9, 2.3),
    ],
)
def test_a_threshold_that_a_covariate_stretches(method, low, high):
    prior = PRIOR | {"threshold": dist.Uniform(low, high) if low >= 0 else "flat"}
    post = jc.posterior(STRETCHED, STRETCHED_SAMPLE, prior, method)
    threshold, slope, rate, log_density = _stretched_by_quadrature(low, high)
    assert_means(post, [("threshold", threshold), ("load", slope)], log_density)
    mean = (special.softmax(log_density) * rate / 31).sum()
    assert post.estimate("mean") == pytest.approx(mean, rel=4 / np.sqrt(30 * 1000))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[3:])
def test_an_approximation_reports_its_error_for_such_a_threshold(method):
    prior = PRIOR | {"threshold": dist.Uniform(0.0, 10.0)}
    with pytest.warns(jc.FitWarning, match="threshold.* is off by"):
        post = jc.posterior(STRETCHED, STRETCHED_SAMPLE, prior, method)
    threshold, _, _, log_density = _stretched_by_quadrature(0, 10)
    weights = special.softmax(log_density)
    mean = (weights * threshold).sum()
    error = abs(post.estimate("threshold") - mean) / np.sqrt(
        (weights * (threshold - mean) ** 2).sum()
    )
    reported = post.diagnostics["error"][post.names.index("threshold")]
    assert reported == pytest.approx(error, abs=4 / np.sqrt(2000))
