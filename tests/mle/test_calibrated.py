"""Calibrated intervals, the bound without failures, and demonstration tests."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxcensor as jc
from jaxcensor.cli.main import run
from jaxcensor.mle.intervals.correction import _log_determinant

SURVIVORS = jc.Sample([500, 800, 1000], 0, [4, 3, 5])
THREE = jc.Sample([1.0, 2.0, 3.0], 1, [0, 0, 5])  # 21 hours on test
FIVE = jc.Sample.progressive([0.2, 0.31, 0.35, 0.5, 0.58], "0*4, 15")
RAYLEIGH = jc.Model("weibull", fixed={"shape": 2})
Z = stats.norm.ppf(0.975)


def _failed_fit(model, sample):
    with pytest.warns(jc.FitWarning, match='method="calibrated"'):
        return jc.fit(model, sample)


def _assert_calibrated(fits, quantity, truth):
    """Each limit misses 2.5% of the time, within four Monte Carlo errors."""
    lower, upper = (end[fits.converged] for end in fits.interval(quantity, "calibrated"))
    misses = [np.mean(~(lower <= truth), 0), np.mean(~(upper >= truth), 0)]
    assert_allclose(misses, 0.025, atol=4 * np.sqrt(0.025 * 0.975 / len(lower)))


def test_determinants_agree_with_numpy():
    matrices = np.random.default_rng(0).normal(size=(20, 4, 4))
    matrices[:, 0, 0] = 0
    with jax.enable_x64(True):
        assert_allclose(jax.vmap(_log_determinant)(matrices), np.linalg.slogdet(matrices))


def test_three_exponential_failures_give_the_chi_square_limits():
    fit = jc.fit("exponential", THREE)
    expected = 42 / stats.chi2(6).ppf([0.975, 0.025])
    assert_allclose(fit.interval("mean", "calibrated"), expected, rtol=0.01)
    # Near a level of a half the bound crosses the estimate, where the correction is 0/0.
    for level in 0.3, 0.5, 0.55, 0.58, 0.6, 0.999:
        bound = fit.interval("mean", "calibrated", level, "lower")
        assert_allclose(bound, [42 / stats.chi2(6).ppf(level), np.inf], rtol=0.01)


def test_a_withdrawal_at_a_failure_may_have_its_own_row():
    split = jc.Sample([3.0, 1.0, 3.0, 2.0], [0, 1, 1, 1], [5, 0, 0, 0])
    found, expected = (
        jc.fit("exponential", x).interval("mean", "calibrated") for x in (split, THREE)
    )
    assert_allclose(found, expected, rtol=1e-7)


def test_rare_failures_by_a_deadline_give_the_poisson_mid_p_limits():
    fit = jc.fit("exponential", jc.Sample([0.2, 0.4, 0.5, 0.7, 1], [1] * 4 + [0], [0] * 4 + [9996]))

    def mid_p(mean):
        return stats.poisson(1e4 / mean).cdf([3, 4]).mean()

    expected = [optimize.brentq(lambda m, p=p: mid_p(m) - p, 1, 1e6) for p in (0.025, 0.975)]
    assert_allclose(fit.interval("mean", "calibrated"), expected, rtol=0.04)


def test_weibull_shape_has_the_exact_conditional_limits():
    fit = jc.fit("weibull", FIVE)
    units = FIVE.failed + FIVE.removed

    def density(k):  # given the ancillary spacings of log time
        return k**3 * np.prod(FIVE.time**k / (units @ FIVE.time**k))

    def below(k):
        return (
            integrate.quad(density, 0, k, epsabs=0)[0] / integrate.quad(density, 0, 60, epsabs=0)[0]
        )

    assert_allclose(
        [below(k) for k in fit.interval("shape", "calibrated")], [0.025, 0.975], atol=4e-3
    )


def test_limits_follow_the_time_unit_and_the_quantity():
    fit = jc.fit("weibull", FIVE)
    slow = jc.fit("weibull", jc.Sample(1e9 * FIVE.time, FIVE.failed, FIVE.removed))
    scale = np.array(fit.interval("scale", "calibrated"))
    assert_allclose(slow.interval("scale", "calibrated"), 1e9 * scale, rtol=1e-6)
    lower, upper = fit.interval(jc.reliability(scale), "calibrated")
    assert_allclose([lower[0], upper[1]], np.exp(-1), rtol=1e-5)


def test_a_table_of_few_failures_says_what_to_ask_for():
    fit = jc.fit("weibull", FIVE)
    assert 'With 5 failures these limits are too short: ask for method="calibrated"' in str(fit)
    assert fit.table(method="calibrated").notes[-1].endswith("calibrated intervals")
    assert "too short" not in str(jc.fit("weibull", jc.datasets.load("carbon")))


def test_survivors_alone_bound_a_single_parameter():
    fit = _failed_fit("exponential", SURVIVORS)
    assert_allclose(fit.interval("mean", "calibrated", 0.9, "lower"), [9400 / np.log(10), np.inf])
    assert_allclose(fit.interval("mean", "calibrated", 0.9), [9400 / np.log(20), np.inf])
    assert_allclose(fit.interval(jc.hazard(1), "calibrated", 0.9, "upper"), [0, np.log(10) / 9400])
    assert "4082.4" in str(fit.table(method="calibrated", level=0.9, side="lower"))
    bound = _failed_fit(RAYLEIGH, SURVIVORS).interval("scale", "calibrated", 0.9, "lower")
    assert_allclose(bound.lower, np.sqrt(7.92e6 / np.log(10)))
    free_shape = _failed_fit("weibull", SURVIVORS)
    with pytest.warns(jc.FitWarning, match="fix all parameters but one"):
        assert np.isnan(free_shape.interval("scale", "calibrated")).all()


def test_a_bound_that_does_not_exist_is_nan_with_a_warning():
    fit = _failed_fit("exponential", SURVIVORS)
    with pytest.warns(jc.FitWarning, match="could not be found"):
        limits = fit.interval(lambda p: (p["mean"] - 4000) ** 2, "calibrated")
    assert np.isnan(limits).all()


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_other_limits_without_failures_point_to_the_bound(method):
    fit = jc.fit("exponential", jc.Sample.stack([THREE, SURVIVORS]))[1]
    with pytest.warns(jc.FitWarning, match='are NaN.*no failures.*method="calibrated"'):
        assert np.isnan(fit.interval("mean", method)).all()


@pytest.mark.slow
def test_a_batch_bounds_its_replicates_without_failures():
    fits = jc.fit("exponential", jc.Sample.stack([THREE, SURVIVORS]))
    alone = jc.fit("exponential", THREE).interval("mean", "calibrated")
    found = np.transpose(fits.interval("mean", "calibrated"))
    assert_allclose(found, [alone, [9400 / np.log(40), np.inf]], rtol=1e-6)


@pytest.mark.slow
def test_an_irregular_likelihood_gets_the_profile_and_says_so():
    truth = {"power": 1.5, "rate": 1.5, "shape": 1.5}
    batch = jc.simulate("exponentiated-weibull", truth, jc.plans.TypeII(40, 25), 7, 349)
    fit = jc.fit("exponentiated-weibull", batch[348])  # its correction would halve the interval
    with pytest.warns(jc.FitWarning, match="is the profile's"):
        lower = fit.interval(jc.quantile(0.1), "calibrated").lower
    assert lower == fit.interval(jc.quantile(0.1), "profile").lower


@pytest.mark.slow
def test_a_level_profile_has_no_limit():
    rng = np.random.default_rng(7)
    life = np.sqrt(-np.log1p(-rng.random((512, 40))))[157]
    age = rng.uniform(0, 1.3, (512, 40))[157]
    failed = life <= age
    fit = jc.fit(
        "weibull", jc.Sample.intervals(np.where(failed, 0, age), np.where(failed, age, np.inf))
    )
    # As the shape falls to 0, the same share has failed at every age.
    ageless = stats.bernoulli(failed.mean()).logpmf(failed).sum()
    assert 2 * (fit.loglik - ageless) < Z**2
    assert fit.interval("shape", "profile").lower == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scattered", "delayed", "inspected"])
def test_field_data_is_calibrated(kind):
    rng = np.random.default_rng(1)
    entry = np.linspace(0, 1, 40) * (kind == "delayed") + np.zeros((6000, 1))
    life = np.sqrt(entry**2 + rng.exponential(size=entry.shape))
    end = entry + rng.uniform(0, 0.5 if kind == "delayed" else 1, life.shape)
    failed = life <= end
    if kind == "inspected":
        lower = np.where(failed, np.floor(4 * life / end) * end / 4, end)
        sample = jc.Sample.intervals(lower, np.where(failed, lower + end / 4, np.inf))
    else:
        sample = jc.Sample(np.minimum(life, end), 1 * failed, 1 * ~failed, entry=entry)
    fits = jc.fit("weibull", sample)
    _assert_calibrated(fits, "shape", 2)
    _assert_calibrated(fits, "scale", 1)


@pytest.mark.slow
def test_an_accelerated_test_is_calibrated():
    model = jc.Model("weibull", covariates={"stress": "identity"})
    truth, plan = {"shape": 2, "scale": 1, "stress": -0.5}, jc.plans.TypeII((15, 10, 5), 15)
    batch = jc.simulate(model, truth, plan, 1, 6000, {"stress": [1, 2, 3]})
    _assert_calibrated(jc.fit(model, batch), "stress", -0.5)


@pytest.mark.slow
def test_plots_draw_calibrated_limits():
    from matplotlib.figure import Figure

    fit = jc.fit("weibull", FIVE)
    ax = jc.plots.intervals(fit, "scale", method="calibrated", ax=Figure().add_subplot())
    assert_allclose(ax.lines[0].get_xdata(), fit.interval("scale", "calibrated"))
    ax = jc.plots.survival(fit, method="calibrated", ax=Figure().add_subplot())
    t, height = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(height.min(), fit.interval(jc.reliability(t.max()), "calibrated").lower, 1e-5)
    assert "95% calibrated bands" in ax.get_title()


def test_demonstrations_have_the_textbook_sizes():
    def units(**options):
        return jc.design.demonstrate(RAYLEIGH, jc.reliability(1000), 0.9, **options).n

    assert [units(duration=1000, failures=c) for c in range(3)] == [22, 38, 52]
    assert units(duration=1000, level=1 - 0.9**5) == 5
    assert units(duration=1500) == np.ceil(np.log(0.1) / np.log(0.9) / 1.5**2)


def test_a_demonstration_that_is_passed_gives_the_required_bound():
    test = jc.design.demonstrate(RAYLEIGH, jc.quantile(0.1), 1000, n=12)
    fit = _failed_fit(RAYLEIGH, jc.Sample([test.duration], 0, [12]))
    assert_allclose(fit.interval(jc.quantile(0.1), "calibrated", 0.9, "lower").lower, 1000)
    assert_allclose(test.chance_of_passing(test.params), 0.1)


def test_an_accelerated_demonstration_is_shorter_by_the_factor():
    model = jc.Model("exponential", fixed={"volts": -2}, covariates={"volts": "log"})
    rate = jc.hazard(1, at={"volts": 5})
    test = jc.design.demonstrate(model, rate, 1e-4, n=20, failures=2, covariates={"volts": 15})
    assert_allclose(stats.binom(20, -np.expm1(-9e-4 * test.duration)).cdf(2), 0.1)
    assert test.claim == "hazard(1) at volts=5 below 0.0001"


@pytest.mark.parametrize(
    ("model", "value", "options", "words"),
    [
        ("weibull", 0.9, {"n": 5}, "one free parameter"),
        (RAYLEIGH, 90, {"n": 5}, "between 0 and 1"),
        (RAYLEIGH, 0.9, {}, "either n"),
        (RAYLEIGH, 0.9, {"n": 2, "failures": 2}, "always passed"),
        (RAYLEIGH, 0.9, {"duration": 1e-6}, "this short"),
    ],
)
def test_impossible_demonstrations_are_refused(model, value, options, words):
    with pytest.raises(jc.DataError, match=words):
        jc.design.demonstrate(model, jc.reliability(1000), value, **options)


def test_the_command_line_plans_a_demonstration(capsys):
    command = "design --family weibull --fixed shape=2 --reliability 1000 --demonstrate 0.9"
    assert run(f"{command} --stop-time 1000 --failures 1 --params scale=9000 --json".split()) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["n"] == 38
    assert_allclose(record["chance_of_passing"], stats.binom(38, -np.expm1(-1 / 81)).cdf(1))
