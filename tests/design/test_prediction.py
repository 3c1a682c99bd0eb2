import numpy as np
import numpyro.distributions
import pytest
from scipy import stats

import jaxcensor as jc
from jaxcensor.plans import Progressive, TypeI, TypeII

SAMPLE = jc.Sample.progressive([3.0, 8.0, 14.0, 21.0], "2, 0, 0, 6")
EXPOSURE = 3 * 3 + 8 + 14 + 7 * 21
DRAWS = 40_000
# Draws that a Markov chain has moved are not quite independent, so allow twice their variance.
TAIL_ERROR = 4 * np.sqrt(2 * 0.025 * 0.975 / DRAWS)


@pytest.fixture(scope="module")
def future():
    return jc.predict(jc.fit("exponential", SAMPLE), draws=DRAWS)


def test_the_next_exponential_failure_has_its_f_limits(future):
    found = future.failure_time(withdrawal=-1)
    pivot = 6 * (np.array(found) - 21) / (EXPOSURE / 4)
    chances = stats.f(2, 8).cdf(pivot)
    np.testing.assert_allclose(chances[1:], [0.025, 0.975], atol=TAIL_ERROR)
    assert chances[0] == pytest.approx(0.5, abs=4 * np.sqrt(0.5 / DRAWS))


def test_the_last_of_those_withdrawn_first(future):
    found = future.failure_time(2, withdrawal=0, side="upper", level=0.975)
    x = (found.upper - 3) / EXPOSURE
    assert 1 - 2 * (1 + x) ** -4 + (1 + 2 * x) ** -4 == pytest.approx(0.975, abs=TAIL_ERROR)
    assert found.lower == 3


@pytest.mark.parametrize("plan", [TypeII(10, 3), TypeII(2000, 5)], ids=repr)
def test_weibull_limits_match_the_conditional_integral(plan):
    sample = jc.simulate("weibull", {"shape": 1.5, "scale": 1e6}, plan, seed=1)
    found = jc.predict(jc.fit("weibull", sample), draws=DRAWS).failure_time()
    # The scale integrates out in closed form, which leaves a sum over a grid of log shapes.
    last, r, shape = sample.time.max(), plan.failures, np.geomspace(1e-5, 30, 4000)
    exposure = (sample.time / last) ** shape[:, None] @ (sample.failed + sample.removed)
    weights = shape ** (r - 1) * np.prod(sample.time / last) ** shape / exposure**r
    for limit, chance in (found.lower, 0.975), (found.upper, 0.025):
        survival = (1 + (plan.n - r) * ((limit / last) ** shape - 1) / exposure) ** -r
        assert np.average(survival, weights=weights) == pytest.approx(chance, abs=TAIL_ERROR)


def test_expected_failures(future):
    def chance(span):
        return 1 - (1 + span / EXPOSURE) ** -4

    error = 4 * 2 * np.sqrt(2 / DRAWS)  # a count's standard deviation is below 2
    assert future.failures(40).estimate == pytest.approx(2 * chance(37) + 6 * chance(19), abs=error)
    assert future.failures(within=30).estimate == pytest.approx(8 * chance(30), abs=error)
    assert future.failures(10, withdrawal=-1) == (0, 0, 0)
    assert future.failures(1e9) == (8, 8, 8)
    assert future.failures(22, side="lower").upper == 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda future: future.failure_time(9), "only 8"),
        (lambda future: future.failure_time(withdrawal=2), "left at 2 times"),
        (lambda future: future.failure_time(group="B"), "unknown group"),
        (lambda future: future.failure_time(level=1 - 1e-6), "draws"),
        (lambda future: future.failures(), "either by"),
        (lambda future: future.failures(within=-1), "negative"),
        (lambda future: jc.predict(future.sample), "jc.fit"),
    ],
)
def test_bad_requests(future, call, message):
    with pytest.raises(jc.DataError, match=message):
        call(future)


def test_a_batch_is_its_replicates_and_failure_is_nan():
    batch = jc.simulate("exponential", {"mean": 2}, TypeI(4, 0.5), replicates=8)
    fits = jc.fit("exponential", batch)
    found = jc.predict(fits, draws=200).failure_time()
    assert not fits.converged.all()
    np.testing.assert_array_equal(np.isnan(found.upper), ~fits.converged)
    np.testing.assert_array_equal(
        jc.predict(fits[:3], draws=200).failure_time().upper, found[2][:3]
    )
    with pytest.warns(jc.FitWarning, match="nothing to predict from"):
        assert np.isnan(jc.predict(fits[np.argmin(fits.converged)]).failures(1).estimate)


@pytest.mark.parametrize(
    "method", ["conjugate", pytest.param("importance", marks=pytest.mark.slow)]
)
def test_a_posterior_predicts_with_its_prior(method):
    prior = {"mean": numpyro.distributions.InverseGamma(3.0, 60.0)}
    posterior = jc.posterior("exponential", SAMPLE, prior, method, draws=DRAWS)
    found = jc.predict(posterior, draws=DRAWS).failure_time(withdrawal=-1)
    pivot = 6 * (np.array(found[1:]) - 21) / ((EXPOSURE + 60) / 7)
    np.testing.assert_allclose(stats.f(2, 14).cdf(pivot), [0.025, 0.975], atol=TAIL_ERROR)


@pytest.mark.slow
def test_each_unit_keeps_its_group_and_stress():
    model = jc.Model("exponential", fixed={"volts": -1.0}, covariates={"volts": "log"})
    columns = {"group": ["A", "A", "B", "B"], "covariates": {"volts": [1, 4, 1, 1]}}
    sample = jc.Sample([5.0, 1.0, 2.0, 3.0], [3, 0, 4, 0], [0, 2, 0, 5], **columns)
    found = jc.predict(jc.fit(model, sample), draws=DRAWS)
    # At 4 volts an hour is four: group A's exposure is 15 + 8, and its two survivors age 8 an hour.
    upper = found.failure_time(group="A").upper
    assert stats.f(2, 6).cdf(8 * (upper - 1) / (23 / 3)) == pytest.approx(0.975, abs=TAIL_ERROR)
    expected = 2 * (1 - (1 + 4 / 23) ** -3) + 5 * (1 - (1 + 1 / 23) ** -4)
    assert found.failures(within=1).estimate == pytest.approx(expected, abs=4 * np.sqrt(2 / DRAWS))


@pytest.mark.slow
def test_weibull_limits_have_their_coverage_with_five_failures():
    count, plan, rng = 500, Progressive(15, "4, 0*3, 6"), np.random.default_rng(1)
    batch = jc.simulate("weibull", {"shape": 1.5, "scale": 1}, plan, replicates=count)
    found = jc.predict(jc.fit("weibull", batch), draws=500)
    last = batch.time.max(1, keepdims=True)
    lifetimes = np.sort((last**1.5 + rng.exponential(size=(count, 6))) ** (1 / 1.5))
    error = 3.5 * np.sqrt(0.05 * 0.95 / count)
    for order in 1, 6:
        limits = found.failure_time(order, withdrawal=-1, level=0.9)
        assert (lifetimes[:, order - 1] < limits.lower).mean() == pytest.approx(0.05, abs=error)
        assert (lifetimes[:, order - 1] > limits.upper).mean() == pytest.approx(0.05, abs=error)
    limits = found.failures(within=0.5, withdrawal=-1, level=0.95, side="upper")
    assert ((lifetimes <= last + 0.5).sum(1) > limits.upper).mean() < 0.05 + error


@pytest.mark.slow
def test_ridges_to_limiting_laws_do_not_carry_the_draws_away():
    truth, plan = {"power": 2, "rate": 1, "shape": 1.5}, Progressive(30, "4, 0*18, 6")
    batch = jc.simulate("exponentiated-weibull", truth, plan, replicates=30)
    fits = jc.fit("exponentiated-weibull", batch)
    upper = jc.predict(fits, draws=399).failure_time(6, withdrawal=-1, level=0.9).upper
    assert (upper / batch.time.max(1))[fits.converged].max() < 10
