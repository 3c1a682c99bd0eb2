"""Estimates on a boundary or a kink, with covariates, causes and inspections, and by EM."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxcensor as jc

SHIFTED = "threshold-exponential"


def _shifted_fit(baseline, log_factors):
    """Return the threshold exponential's maximum for lives that are so many times longer."""
    first = baseline.min()
    mean = (baseline - first).mean()
    return mean, first, -len(baseline) * (np.log(mean) + 1) - np.sum(log_factors)


@pytest.mark.parametrize("seed", range(4))
def test_a_covariate_stretches_a_threshold_to_two_failures(seed):
    rng = np.random.default_rng(seed)
    x = np.repeat([1.0, 2, 3], 10)
    time = (5 + 2 * rng.exponential(size=30)) * np.exp(-0.4 * x)
    fit = jc.fit(
        jc.Model(SHIFTED, covariates={"x": "identity"}), jc.Sample(time, covariates={"x": x})
    )

    def at(slope):
        return _shifted_fit(time * np.exp(-slope * x), slope * x)

    slope = optimize.golden(lambda b: -at(b)[2], brack=(-0.5, -0.3), tol=1e-12)
    assert fit.status is jc.Status.BOUNDARY
    assert_allclose(
        [fit.params["x"], fit.params["mean"], fit.params["threshold"], fit.loglik],
        [slope, *at(slope)],
        rtol=1e-5,
    )
    assert np.isnan([fit.se["x"], fit.se["threshold"]]).all()
    if seed == 0:  # the slope's error is exponential to either side
        falls = [2 * (fit.loglik - at(limit)[2]) for limit in fit.interval("x", "profile")]
        assert_allclose(falls, stats.chi2(2).ppf(0.95), rtol=1e-3)


def test_a_threshold_keeps_its_closed_form_with_an_effect_on_the_hazard_or_a_step():
    rng = np.random.default_rng(1)
    x, time = np.tile([0, 1.0], 15), 5 + rng.exponential(size=30)
    model = jc.Model(SHIFTED, effects={"hazard": {"x": "identity"}})
    fit, gaps = jc.fit(model, jc.Sample(time, covariates={"x": x})), time - time.min()
    means = gaps[::2].mean(), gaps[1::2].mean()
    assert_allclose(
        [*fit.params.values()], [means[0], time.min(), np.log(means[0] / means[1])], rtol=1e-6
    )

    sample = jc.Sample(time, covariates={"x": jc.Steps([0, 1], [5.8])})
    fit = jc.fit(jc.Model(SHIFTED, covariates={"x": "identity"}), sample)
    before = (np.minimum(time, 5.8) - time.min()).sum() / np.sum(time <= 5.8)
    after = (time - 5.8)[time > 5.8].mean()
    assert fit.status is jc.Status.BOUNDARY
    assert_allclose([*fit.params.values()], [before, time.min(), np.log(after / before)], rtol=1e-5)
    assert_allclose(
        fit.se["x"], np.sqrt(1 / np.sum(time <= 5.8) + 1 / np.sum(time > 5.8)), rtol=1e-3
    )


def test_a_causes_threshold_stops_at_its_own_first_failure():
    sample = jc.Sample([9, 11, 13, 14, 17, 20, 26.0], cause=list("baababa"))
    fit = jc.fit({"a": SHIFTED, "b": "exponential"}, sample)
    assert fit.status is jc.Status.BOUNDARY
    assert_allclose([*fit.params.values()], [35 / 4, 11, 110 / 3], rtol=1e-7)


@pytest.mark.parametrize(
    "counts", [[12, 4, 3, 2], [3, 9, 5, 3]], ids=["at an inspection", "between"]
)
def test_a_threshold_is_found_from_inspections(counts):
    lower = np.array([4.0, 6, 8, 10])
    fit = jc.fit(SHIFTED, jc.Sample.intervals(lower, lower + 2, counts))

    def profile(threshold):
        def loss(mean):
            return -np.log(-np.diff(stats.expon.sf([*lower, 12], threshold, mean))) @ counts

        return optimize.minimize_scalar(loss, bounds=(0.3, 30), options={"xatol": 1e-10})

    threshold = optimize.golden(lambda x: profile(x).fun, brack=(3, 4.2, 5.99), tol=1e-10)
    assert_allclose([*fit.params.values()], [profile(threshold).x, threshold], rtol=1e-5)
    falls = [2 * (fit.loglik + profile(x).fun) for x in fit.interval("threshold", "profile")]
    assert_allclose(falls, stats.chi2(1).ppf(0.95), rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "last", "status"),
    [
        (SHIFTED, 12, "BOUNDARY"),
        ("cure(exponential)", 40, "CONVERGED"),
        ("cure(exponential)", 7, "BOUNDARY"),
    ],
)
def test_em_reaches_newtons_maximum_with_a_cure_or_a_threshold(family, last, status):
    time = np.array([1, 3, 3.5, 4, 5, 6, 6.5, last])
    sample = jc.Sample(time, [0, 1, 1, 1, 1, 1, 1, 0], [2, 0, 1, 0, 0, 0, 0, 3])
    found, expected = (jc.fit(family, sample, method) for method in ("em", "newton"))
    assert found.status.name == expected.status.name == status
    assert_allclose([*found.params.values()], [*expected.params.values()], rtol=1e-4)
    if status == "CONVERGED":
        louis = jc.information(family, found.params, sample, "louis")
        assert_allclose(louis, expected.information, rtol=1e-4)


def test_a_bathtub_mixture_is_no_spurious_peak():
    u = np.linspace(0.005, 0.995, 100)
    time = np.r_[
        stats.weibull_min(0.5, scale=20).ppf(u[::2]), stats.weibull_min(14, scale=100).ppf(u)
    ]
    fit = jc.fit("mixture(early=weibull, late=weibull)", jc.Sample(time))
    assert_allclose([*fit.params.values()], [0.5, 20, 14, 100, 1 / 3], rtol=0.1)
    laws = [
        stats.weibull_min(fit.params[f"{x}.shape"], scale=fit.params[f"{x}.scale"])
        for x in ("early", "late")
    ]
    share = fit.params["early.share"]
    assert_allclose(
        fit.estimate(jc.mean_life()),
        share * laws[0].mean() + (1 - share) * laws[1].mean(),
        rtol=1e-6,
    )


@pytest.mark.parametrize("shape", [8, 60])
def test_an_inspections_cause_is_integrated_beside_a_steep_one_with_a_cure(shape):
    model = {"a": "exponential", "b": "cure(weibull)"}
    params = {"a.mean": 9, "b.shape": shape, "b.scale": 3, "b.cured": 0.4}
    a, b = stats.expon(scale=9), stats.weibull_min(shape, scale=3)
    densities = {
        "a": lambda t: a.pdf(t) * (0.4 + 0.6 * b.sf(t)),
        "b": lambda t: 0.6 * b.pdf(t) * a.sf(t),
    }
    for cause, density in densities.items():
        found = jc.loglik(model, params, jc.Sample.intervals([0.5], [20], cause=[cause]))
        assert_allclose(
            np.exp(found), integrate.quad(density, 0.5, 20, points=[2.8, 3, 3.2])[0], rtol=1e-6
        )


def test_a_gompertz_fit_that_needs_a_falling_hazard_names_the_law_that_has_one():
    sample = jc.Sample([1, 2, 2.5, 4, 7, 60], failed=[1, 1, 1, 1, 1, 0], removed=[0] * 5 + [15])
    with pytest.warns(jc.FitWarning, match="hazard that falls") as caught:
        jc.fit("gompertz", sample)
    advised = str(caught[0].message).partition(": fit ")[2]
    assert jc.fit(eval(advised), sample).params["b"] < 0


def test_a_peak_that_a_limit_of_the_family_rivals_is_doubtful():
    formula = "(alpha^(1 - exp(-rate * t^shape)) - 1) / (alpha - 1)"
    truth = {"alpha": 2.5, "rate": 1, "shape": 1.5}
    family = jc.define("alpha-power", cdf=formula, parameters=dict.fromkeys(truth, "positive"))
    batch = jc.simulate(family, truth, jc.plans.Complete(15), seed=1, replicates=15)
    fits = jc.fit(family, batch)
    # As alpha grows, the law tends to Fréchet's.
    limits = [
        stats.invweibull.logpdf(t, *stats.invweibull.fit(t, floc=0)).sum() for t in batch.time
    ]
    is_lower, is_far = limits > fits.loglik + 0.05, fits.params["alpha"] > 1e7
    assert is_lower.any()
    assert (fits.status[is_lower | is_far] == jc.Status.DOUBTFUL).all()
    assert (fits.status[(limits < fits.loglik - 1) & ~is_far] == jc.Status.CONVERGED).all()
    with pytest.warns(jc.FitWarning, match="higher toward a limit"):
        assert jc.fit(family, batch[int(np.argmax(is_lower))]).flagged


def test_a_replicate_needs_none_of_its_neighbours_factor_levels():
    model, time = jc.Model("exponential", covariates={"lot": "factor"}), [1, 3, 4, 8, 10, 20.0]
    lots = ["aabbcc", "aaabbb", "bbbccc"]
    fits = jc.fit(
        model, jc.Sample.stack([jc.Sample(time, covariates={"lot": list(x)}) for x in lots])
    )
    assert fits.converged.all()
    means = np.array([[2, 6, 15], [8 / 3, 38 / 3, np.nan], [np.nan, 8 / 3, 38 / 3]]).T
    assert_allclose([fits.estimate(jc.mean_life({"lot": x})) for x in "abc"], means, rtol=1e-7)
    assert_allclose([*fits.params.values()], [means[0], *np.log(means[1:] / means[0])], rtol=1e-7)
    assert_allclose(fits.se["lot=b"], [1, np.sqrt(2 / 3), np.nan], rtol=1e-5)
    assert_allclose(fits.aic + 2 * fits.loglik, [6, 4, 4])


def test_one_groups_cure_may_be_zero_beside_anothers_tiny_one():
    plan = jc.plans.ProgressiveInterval((2000, 2000), [0.5, 1, 2], [0, 0, 1])
    batch = jc.simulate(
        jc.Model("exponential", ["mean"]), {"mean": 1}, plan, seed=1, replicates=4000
    )
    assert jc.fit("cure(exponential)", batch).converged.all()


@pytest.mark.parametrize("end", [3.0, 12, 200])
def test_a_cures_expected_information_holds_however_long_the_test(end):
    def scores(t):
        """Of a failure at t, and of a survivor there, in the mean of 2 and the share of 0.3."""
        tail = np.exp(-t / 2)
        return np.array(
            [[t / 4 - 0.5, -1 / 0.7], np.array([0.7 * tail * t / 4, 1 - tail]) / (0.3 + 0.7 * tail)]
        )

    failures = integrate.quad_vec(
        lambda t: 0.35 * np.exp(-t / 2) * np.outer(*[scores(t)[0]] * 2), 0, end
    )[0]
    expected = failures + (0.3 + 0.7 * np.exp(-end / 2)) * np.outer(*[scores(end)[1]] * 2)
    found = jc.expected_information(
        "cure(exponential)", {"mean": 2, "cured": 0.3}, jc.plans.TypeI(1, end)
    )
    assert_allclose(found, expected, rtol=1e-6, atol=1e-7)
