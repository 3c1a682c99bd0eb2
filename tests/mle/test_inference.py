import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import lomax, scipy_loglik
from scipy import optimize, stats

import jaxcensor as jc

FLUID, CARBON, PAIR = map(jc.datasets.load, ("fluid_progressive", "carbon", "fluid_pair"))
TRUTH, PLAN = {"shape": 1.5, "scale": 2.0}, jc.plans.Progressive(19, "0, 0, 3, 0, 3, 0, 0, 5")


def _within_binomial_error(hits, chance):
    return abs(np.mean(hits) - chance) < 3.5 * np.sqrt(chance * (1 - chance) / np.size(hits))


def test_louis_equals_observed_information_anywhere():
    sample = jc.Sample.intervals(
        [0, 1, 2.5, 3, 1], [1, 2, 2.5, np.inf, np.inf], [2, 5, 1, 20, 3], group=list("ababa")
    )
    arguments = jc.Model("weibull", ["shape"]), {"shape": 1.3, "scale": [2.0, 5.0]}, sample
    found = {m: jc.information(*arguments, m) for m in ("observed", "louis", "complete", "missing")}
    assert_allclose(found["louis"], found["observed"], rtol=1e-8, atol=1e-10)
    assert_allclose(found["complete"] - found["missing"], found["louis"])
    assert np.linalg.eigvalsh(found["missing"]).min() > 0


def test_checker_names_the_entry_that_is_wrong():
    def information(params, sample):
        z = (sample.time - params["loc"]) / params["scale"]
        cross, last = 2 * z.sum(), np.sum(3 * z**2 + 1)  # the last should have - 1
        return np.array([[len(z), cross], [cross, last]]) / params["scale"] ** 2

    def score(params):
        z = (CARBON.time - params["loc"]) / params["scale"]
        return np.array([z.sum(), np.sum(z**2 - 1)]) / params["scale"]

    check = jc.check_derivatives(
        "normal", {"loc": 2, "scale": 1.3}, CARBON, score=score, information=information
    )
    assert check.disagreements == ["information(scale, scale)"]
    assert "1 of 5 entries differ" in str(check)


def test_profile_limits_agree_with_nested_scipy_searches():
    fit = jc.fit("weibull", FLUID)
    cut = fit.loglik - stats.chi2.ppf(0.99, 1) / 2

    def profile_of_b10(b10):
        def loss(log_shape):
            params = {
                "shape": np.exp(log_shape),
                "scale": b10 / (-np.log(0.9)) ** np.exp(-log_shape),
            }
            return -scipy_loglik("weibull", params, FLUID.time, FLUID.failed, FLUID.removed)

        return -optimize.minimize_scalar(loss, bounds=(-3, 3), options={"xatol": 1e-9}).fun - cut

    expected = [optimize.brentq(profile_of_b10, *ends) for ends in ((1e-4, 0.9), (0.9, 20))]
    assert_allclose(fit.interval(jc.quantile(0.1), "profile", 0.99), expected, rtol=1e-6)

    def cubed(params):
        return (params["scale"] * (-np.log(0.9)) ** (1 / params["shape"])) ** 3

    assert_allclose(fit.interval(cubed, "profile", 0.99), np.power(expected, 3), rtol=1e-5)


def test_profile_limit_that_does_not_exist_is_the_end_of_the_range():
    sample = jc.Sample([0.1, 0.3, 0.4, 0.8, 1, 1.5, 3, 9])
    fit = jc.fit(lomax, sample)
    assert fit.loglik - jc.fit("exponential", sample).loglik < 1.9  # the limiting law fits too
    lower, upper = fit.interval("shape", "profile")
    assert upper == np.inf
    at_lower = jc.fit(jc.Model(lomax, fixed={"shape": lower}), sample)
    assert_allclose(2 * (fit.loglik - at_lower.loglik), stats.chi2.ppf(0.95, 1), rtol=1e-6)


def test_batched_profiles_have_the_exponential_closed_form():
    batch = jc.simulate("exponential", {"mean": [1, 5]}, jc.plans.TypeI((6, 6), 1.0), 0, 100)
    fits = jc.fit("exponential", batch)
    ratio = fits.params["mean"] / np.array(fits.interval("mean", "profile"))
    deviance = 2 * batch.by_group(batch.failed) * (ratio - 1 - np.log(ratio))
    assert_allclose(deviance[:, fits.converged], stats.chi2.ppf(0.95, 1), rtol=1e-6)
    assert np.isnan(deviance[:, ~fits.converged]).all()


def test_bootstrap_limits_have_the_exponential_closed_forms():
    fit = jc.fit("exponential", FLUID)
    boot, ratio = jc.bootstrap(fit, 100_000, seed=1), stats.gamma(8, scale=1 / 8)
    points = ratio.ppf([0.05, 0.95])
    error = np.max(np.sqrt(0.05 * 0.95 / 100_000) / ratio.pdf(points) / points)
    mean = fit.params["mean"]
    assert_allclose(boot.interval("mean", "percentile", 0.9), mean * points, rtol=4 * error)
    assert_allclose(boot.interval("mean", "t", 0.9), mean / points[::-1], rtol=4 * error)
    # BCa is all but exact here (Efron, 1987); its two estimated constants treble the noise.
    assert_allclose(boot.interval("mean", "bca", 0.9), mean / points[::-1], rtol=12 * error)
    assert "implied by the data" in str(boot)


def test_bootstrap_counts_refits_without_a_maximum():
    sample = jc.plans.TypeI(10, 1.0).apply(jc.Sample([0.5, *range(2, 11)]))
    with pytest.warns(jc.FitWarning, match="refits have no maximum"):
        boot = jc.bootstrap(jc.fit("exponential", sample), 4000)
    none_fail = np.exp(-10 / 9.5)
    assert _within_binomial_error(np.isnan(boot.params["mean"]), none_fail)
    assert boot.failed == np.isnan(boot.params["mean"]).sum()


def test_without_a_plan_the_bootstrap_uses_random_weights():
    life, stop = np.random.default_rng(0).exponential(2, (2, 400))
    time, failed = np.minimum(life, stop), life < stop
    fit = jc.fit("exponential", jc.Sample(time, failed, ~failed))
    boot = jc.bootstrap(fit, 4000)
    sandwich = np.linalg.norm(time - failed * fit.params["mean"]) / failed.sum()
    assert boot.kind == "random-weight"
    assert_allclose(boot.standard_error("mean"), sandwich, rtol=4 / np.sqrt(2 * 4000))


def test_bootstrap_of_a_batch_is_each_replicates_own():
    fits = jc.fit("weibull", jc.simulate("weibull", TRUTH, PLAN, replicates=20))
    together, alone = jc.bootstrap(fits, 200), jc.bootstrap(fits[7], 200, first=7)
    for method in "percentile", "t", "bca":
        limits = np.array(together.interval(jc.quantile([0.1, 0.5]), method))
        assert_allclose(limits[:, 7], alone.interval(jc.quantile([0.1, 0.5]), method), rtol=1e-5)


@pytest.mark.slow
def test_bootstrap_t_interval_for_a_weibull_shape_is_exact():
    fits = jc.fit("weibull", jc.simulate("weibull", TRUTH, PLAN, seed=1, replicates=10_000))
    lower, upper = jc.bootstrap(fits, 199, seed=1).interval("shape", "t", 0.9)
    assert _within_binomial_error(lower > 1.5, 0.05)
    assert _within_binomial_error(upper < 1.5, 0.05)


@pytest.mark.slow
def test_ks_p_value_is_uniform_under_the_null():
    fits = jc.fit("weibull", jc.simulate("weibull", TRUTH, PLAN, seed=2, replicates=4000))
    ranks = np.round(100 * jc.goodness_of_fit(fits, replicates=99).p_value).astype(int)
    assert stats.chisquare(np.bincount((ranks - 1) // 5, minlength=20)).pvalue > 1e-3


def test_ks_distance_of_inspections_is_that_of_the_life_table():
    # Two rows hold the first interval's failures, and the third interval has none.
    lower, upper = [0, 0, 1, 3, 1, 4], [1, 1, 2, 4, np.inf, np.inf]
    sample = jc.Sample.intervals(lower, upper, [1, 2, 9, 2, 2, 4])
    fit = jc.fit("exponential", sample)
    table = np.cumprod([17 / 20, 6 / 15, 1, 4 / 6])
    with pytest.warns(jc.FitWarning, match="cannot be replayed"):
        test = jc.goodness_of_fit(fit)
    assert_allclose(test.ks, abs(table - np.exp(-np.arange(1, 5) / fit.params["mean"])).max())
    overlapping = jc.fit("exponential", jc.Sample.intervals([0, 1], [2, 3]))
    with pytest.raises(jc.DataError, match="overlap"):
        jc.goodness_of_fit(overlapping)


@pytest.mark.slow
def test_ks_p_value_of_inspections_keeps_its_level():
    plan = jc.plans.ProgressiveInterval(60, [0.5, 1, 2, 3], [0.1, 0, 0.2, 1])
    fits = jc.fit("exponential", jc.simulate("exponential", {"mean": 2}, plan, replicates=600))
    rejected = np.sum(jc.goodness_of_fit(fits, replicates=39).p_value <= 0.1)
    assert stats.binomtest(rejected, 600, 0.1).pvalue > 1e-3


def test_ks_distance_agrees_with_scipy():
    fit = jc.fit("exponential", PAIR)
    laws = [stats.expon(scale=mean) for mean in fit.params["mean"]]
    expected = [
        stats.kstest(PAIR.time[g == PAIR.group], law.cdf).statistic
        for g, law in zip("14", laws, strict=True)
    ]
    assert_allclose(jc.goodness_of_fit(fit, replicates=20).ks, expected)

    unplanned = jc.Sample(FLUID.time, FLUID.failed, FLUID.removed)
    fit = jc.fit("exponential", unplanned)
    with pytest.warns(jc.FitWarning, match="cannot be replayed"):
        test = jc.goodness_of_fit(fit)
    observed = stats.ecdf(
        stats.CensoredData(FLUID.time, right=np.repeat(FLUID.time, FLUID.removed))
    )
    t = np.concatenate([FLUID.time, FLUID.time - 1e-10])
    assert_allclose(
        test.ks, np.abs(observed.sf.evaluate(t) - np.exp(-t / fit.params["mean"])).max()
    )
    assert np.isnan(test.p_value)


def test_likelihood_ratio_test_within_and_between_families():
    full = jc.fit("weibull", FLUID)
    within = jc.lr_test(jc.fit(jc.Model("weibull", fixed={"shape": 1}), FLUID), full)
    between = jc.lr_test(jc.fit("exponential", FLUID), full)
    statistic = 2 * (full.loglik + 8 * np.log(FLUID.time @ (1 + FLUID.removed) / 8) + 8)
    assert_allclose([within.statistic, between.statistic], statistic)
    assert_allclose(between.p_value, stats.chi2.sf(statistic, 1))


@pytest.mark.parametrize(
    ("restricted", "full", "message"),
    [
        (("exponential", FLUID), ("lognormal", FLUID), "not nested"),
        (("weibull", FLUID), ("exponential", FLUID), "comes first"),
        (("exponential", FLUID), ("weibull", CARBON), "same data"),
        (
            (jc.Model("weibull", ["scale"], {"shape": 2}), PAIR),
            (jc.Model("weibull", fixed={"shape": 3}), PAIR),
            "not nested",
        ),
    ],
)
def test_likelihood_ratio_test_refuses(restricted, full, message):
    with pytest.raises(jc.DataError, match=message):
        jc.lr_test(jc.fit(*restricted), jc.fit(*full))


def test_compare_lists_failures_with_their_reasons():
    table = jc.compare([lomax, "exponential", "normal"], jc.Sample([1, 1.1, 1.3, 1.4]))
    assert table.model.tolist() == ["normal", "exponential", "lomax"]
    assert "levels off" in table.reason[2]
    table = jc.compare(["weibull", "normal"], jc.Sample([-1, 1, 2]))
    assert table.status.tolist() == ["converged", "invalid"]
    assert "positive times" in table.reason[1]
