"""Values at the edge of a model's reach: a failure at 0, kelvins, and a covariate far from 0."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcensor as jc

TIMES = np.array([0, 0, 0, 0.3, 0.9, 1.4, 2.2, 3.1, 4.8, 7.5, 13, 31])


@pytest.mark.parametrize("model", ["exponential", jc.Model("weibull", fixed={"shape": 1})])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_failure_at_0_adds_no_time_on_test(model, unit):
    fit = jc.fit(model, jc.Sample(TIMES * unit))
    mean = TIMES.mean() * unit
    assert_allclose(fit.estimate(jc.mean_life()), mean, rtol=1e-9)
    assert_allclose(fit.loglik, stats.expon(scale=mean).logpdf(TIMES * unit).sum(), rtol=1e-12)


def test_a_failure_at_0_under_a_law_with_a_shape():
    times = np.append([0, 0, 0], stats.genpareto(0.3, scale=2).ppf(np.linspace(0.1, 0.98, 27)))

    def cost(x):
        return -stats.genpareto(x[0], scale=x[1]).logpdf(times).sum()

    best = optimize.minimize(cost, [0.3, 2], method="Nelder-Mead", tol=1e-10)
    fit = jc.fit("generalized-pareto", jc.Sample(times))
    assert_allclose([fit.params["shape"], fit.params["scale"]], best.x, rtol=1e-5)


def test_a_spike_on_the_failures_at_0_is_no_estimate():
    with pytest.warns(jc.FitWarning, match="no maximum likelihood estimate exists"):
        fit = jc.fit("generalized-pareto", jc.Sample(TIMES))
    assert np.isnan(fit.params["scale"])


def test_a_failure_at_0_among_intervals_in_a_batch_and_under_jit():
    inspected = jc.Sample.intervals([0, 0, 2, 3], [0, 1, 2, np.inf])
    law = stats.expon(scale=2)
    expected = law.logpdf(0) + law.logcdf(1) + law.logpdf(2) + law.logsf(3)
    with jax.enable_x64(True):
        found = jax.jit(lambda mean: jc.loglik("exponential", {"mean": mean}, inspected))(2.0)
    assert_allclose(found, expected, rtol=1e-12)
    batch = jc.fit("exponential", jc.Sample([TIMES, TIMES + 1]))
    assert_allclose(batch.params["mean"], TIMES.mean() + np.array([0, 1]), rtol=1e-9)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_a_failure_at_0_is_otherwise_refused_with_the_remedy(family):
    with pytest.raises(jc.DataError, match=r"time in row 1 .* is 0.*left-censor it"):
        jc.fit(family, jc.Sample(TIMES))


def test_estimators_on_log_time_refuse_a_failure_at_0():
    with pytest.raises(jc.DataError, match="failure at time 0"):
        jc.fit("exponential", jc.Sample(TIMES), "rank-regression")


def _loglik(transform, name, levels):
    sample = jc.Sample([900.0, 200, 40], covariates={name: levels})
    model = jc.Model("exponential", covariates={name: transform})
    return jc.loglik(model, {"mean": 1e-7, name: 0.6}, sample)


def test_kelvins_give_what_their_degrees_celsius_do():
    kelvin = np.array([313.0, 333, 353])
    means = 1e-7 * np.exp(0.6 / (8.617333262e-5 * kelvin))
    expected = stats.expon(scale=means).logpdf([900, 200, 40]).sum()
    with warnings.catch_warnings(action="error", category=jc.DataWarning):
        assert_allclose(_loglik("arrhenius-kelvin", "temp", kelvin), expected, rtol=1e-6)
        assert_allclose(_loglik("arrhenius", "temp", kelvin - 273.15), expected, rtol=1e-6)
        for name, levels in ("temp_C", kelvin), ("temp", kelvin - 100), ("temp", kelvin + 300):
            _loglik("arrhenius", name, levels)
        _loglik("arrhenius-celsius", "temp", kelvin)


@pytest.mark.parametrize(
    ("transform", "name", "levels", "advice"),
    [
        ("arrhenius", "temp", [313, 333, 353], "arrhenius-kelvin"),
        ("arrhenius", "temp", [233.15, 253.15, 273.15], "arrhenius-kelvin"),
        ("arrhenius", "T (K)", [700, 800, 900], "arrhenius-kelvin"),
        ("arrhenius", "TempF", [104, 140, 176], "Fahrenheit"),
        ("arrhenius-kelvin", "temp", [120, 140, 160], 'use "arrhenius"'),
    ],
)
def test_temperatures_on_another_scale_draw_a_warning(transform, name, levels, advice):
    with pytest.warns(jc.DataWarning, match=advice):
        _loglik(transform, name, levels)


YEARS = np.repeat([2012, 2014, 2015, 2019], 8)


def _fits(family, slope, **options):
    """Return the fits of one sample to its build year, and to the years since their mean."""
    lives = np.random.default_rng(3).weibull(4, len(YEARS)) * np.exp(slope * (YEARS - 2015))
    failed = np.arange(len(YEARS)) % 4 > 0
    samples = (
        jc.Sample(lives, failed, ~failed, covariates={"year": x}) for x in (YEARS, YEARS - 2015)
    )
    model = jc.Model(family, covariates={"year": "identity"})
    return [jc.fit(model, sample, **options) for sample in samples]


def _assert_alike(far, near, quantity=jc.quantile, argument=0.1, **options):
    found = far.interval(quantity(argument, at={"year": 2016}), **options)
    assert np.isfinite(found).all()
    assert_allclose(found, near.interval(quantity(argument, at={"year": 1}), **options), rtol=1e-5)


def test_a_baseline_that_no_float_holds_is_given_at_the_centre():
    far, near = _fits("weibull", 0.6)
    assert far.converged
    assert np.isnan([far.params["scale"], far.se["scale"]]).all()
    with pytest.warns(jc.FitWarning, match="no value"):
        assert np.isnan(far.interval("scale")).all()
    for name in "shape", "year":
        assert_allclose([far.params[name], far.se[name]], [near.params[name], near.se[name]])
    _assert_alike(far, near)
    _assert_alike(far, near, jc.reliability, 1.5)
    for row, centred in zip(far.table().rows, near.table().rows, strict=True):
        assert_allclose(row[1:], centred[1:], rtol=1e-6)
    assert "scale at year=2015" in str(far)
    assert "NaN in params" in str(far)
    assert jc.compare([far.model], far.sample).loglik[0] == pytest.approx(near.loglik)


def test_a_baseline_that_a_float_holds_is_given_at_0():
    far, near = _fits("weibull", 0.05)
    at_0 = np.array([0, 1 / near.params["scale"], -2015])
    scale = near.params["scale"] * np.exp(-2015 * near.params["year"])
    assert_allclose(far.params["scale"], scale, rtol=1e-6)
    for se in far.se["scale"], far.standard_error("scale"):
        assert_allclose(se, scale * np.sqrt(at_0 @ near.cov @ at_0), rtol=1e-6)
    assert_allclose(jc.loglik(far.model, far.params, far.sample), near.loglik)
    assert "centre" not in str(far)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lognormal", "normal"])
def test_a_far_covariate_under_other_kinds_of_scale(family):
    _assert_alike(*_fits(family, 0.6), jc.hazard, 1.0)


@pytest.mark.slow
def test_a_far_covariate_has_profile_and_bootstrap_intervals():
    far, near = _fits("weibull", -0.6)
    _assert_alike(far, near, method="profile")
    _assert_alike(jc.bootstrap(far, 50), jc.bootstrap(near, 50))


@pytest.mark.slow
def test_a_far_covariate_by_em_in_groups_and_in_a_batch():
    _assert_alike(*_fits("weibull", 0.6, method="em"))
    model = jc.Model("weibull", shared=["shape"], covariates={"year": "identity"})
    lives = np.random.default_rng(4).weibull(4, (2, 32)) * np.exp([[0.6], [0.01]] * (YEARS - 2015))
    batches = (
        jc.Sample(lives, group=[1, 2] * 16, covariates={"year": x}) for x in (YEARS, YEARS - 2015)
    )
    far, near = (jc.fit(model, batch) for batch in batches)
    _assert_alike(far, near)
    assert np.isnan(far.params["scale"]).tolist() == [[True, True], [False, False]]
