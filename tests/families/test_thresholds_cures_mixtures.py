"""Thresholds, cure fractions, mixtures, and the families that are only a formula."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import FURTHER, TYPICAL
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.cli.main import run
from jaxcensor.families.checks import flaws
from jaxcensor.families.probes import Probes

SHIFTED, SHIFTED_TRUTH = "threshold-exponential", {"mean": 2.0, "threshold": 5.0}
PLAN = jc.plans.Progressive(20, "4, 0*10, 4")
CURE, CURE_TRUTH = jc.families.cure("weibull"), {"shape": 2.0, "scale": 1.0, "cured": 0.4}
MIXTURE = jc.families.mixture({"early": "weibull", "late": "weibull"})


def test_every_built_in_family_has_an_oracle_and_passes_a_users_checks():
    assert sorted(TYPICAL | FURTHER) == jc.families.names()
    for family in map(jc.families.get, jc.families.names()):
        assert not flaws(Probes(family.formulas)), family.name


@pytest.mark.parametrize("name", FURTHER)
def test_named_family_agrees_with_scipy(name):
    family, (params, in_scipy) = jc.families.get(name), FURTHER[name]
    law, arguments = in_scipy(*params.values())
    p = np.array([1e-4, 0.1, 0.5, 0.9, 0.9999])
    t = family.quantile(p, **params)
    assert_allclose(law.logsf(t, *arguments), np.log1p(-p), rtol=1e-8)
    assert_allclose(family.log_density(t, **params), law.logpdf(t, *arguments), rtol=1e-9)


def test_the_generalized_gamma_is_smooth_through_the_lognormal():
    t, q = np.array([[0.2], [1.5], [30.0]]), np.array([-1e-7, 0, 1e-7, -0.8, 1])
    found = jc.families.GeneralizedGamma.log_survival(t, mu=0.4, sigma=0.7, q=q)
    lognormal = stats.lognorm(0.7, scale=np.exp(0.4)).logsf(t[:, 0])
    assert_allclose(found[:, [1]].T, [lognormal], rtol=1e-10)
    assert_allclose((found[:, 0] + found[:, 2]) / 2, lognormal, rtol=1e-10)
    inverse = stats.gengamma(1 / 0.64, -0.8 / 0.7, scale=np.exp(0.4) * 0.64 ** (-0.7 / 0.8))
    assert_allclose(found[:, 3], inverse.logsf(t[:, 0]), rtol=1e-8)
    assert_allclose(found[:, 4], -((t[:, 0] / np.exp(0.4)) ** (1 / 0.7)), rtol=1e-9)


@pytest.mark.slow
def test_the_generalized_gamma_finds_a_shallow_peak_beside_the_weibull():
    times = [0.175, 0.424, 0.54, 0.574, 0.58, 0.608, 0.662, 0.807, 0.926, 1.137]

    def loss(x):
        mu, sigma, q = x
        law = stats.gengamma(1 / q**2, q / sigma, 0, np.exp(mu) * q ** (2 * sigma / q))
        return -(law.logpdf(times) + 4 * law.logsf(times)).sum()

    peak = optimize.minimize(loss, [0.3, 0.4, 1], method="Nelder-Mead", tol=1e-10).x
    limit = stats.powerlaw(2.434, 0, 1.4866)  # the family's, as q grows without bound
    assert (limit.logpdf(times) + 4 * limit.logsf(times)).sum() > -loss(peak)
    with pytest.warns(jc.FitWarning, match="higher toward a limit"):
        fit = jc.fit("generalized-gamma", jc.Sample(times, removed=[4] * 10))
    assert_allclose(list(fit.params.values()), peak, rtol=1e-4)


def test_generators_nest_and_are_named_in_text_and_tables():
    text = "cure(mixture(a=threshold(gamma), b=kumaraswamy, c=exponential))"
    parts = {"a": {"threshold": "gamma"}, "b": "kumaraswamy", "c": "exponential"}
    family = jc.families.get(text)
    assert jc.families.load({"cure": {"mixture": parts}}) is family
    assert pickle.loads(pickle.dumps(family)) is family
    params = {"a.shape": 2, "a.scale": 1, "a.threshold": 0.5, "b.a": 1, "b.b": 2, "c.mean": 3}
    params |= {"a.share": 0.2, "b.share": 0.3, "cured": 0.1}
    laws = {0.2: stats.gamma(2, 0.5), 0.3: stats.beta(1, 2), 0.5: stats.expon(0, 3)}
    t = np.array([-1, 0.2, 0.7, 4, np.inf])
    survival = 0.1 + 0.9 * sum(share * law.sf(t) for share, law in laws.items())
    assert_allclose(family.survival(t, **params), survival, rtol=1e-10)


def test_a_generator_with_a_hyphen_is_put_right():
    with pytest.raises(jc.DataError, match=r"did you mean 'cure\(weibull\)'"):
        jc.families.get("cure-weibull")


def _closed_form(batch):
    first = batch.time.min(-1)
    exposure = ((batch.time - first[..., None]) * (batch.failed + batch.removed)).sum(-1)
    return first, exposure / batch.failures


def test_a_threshold_exponential_has_its_closed_form_on_the_boundary():
    batch = jc.simulate(SHIFTED, SHIFTED_TRUTH, PLAN, seed=1, replicates=600)
    fits, (first, mean) = jc.fit(SHIFTED, batch), _closed_form(batch)
    assert (fits.status == jc.Status.BOUNDARY).all()
    assert fits.converged.all()
    assert_allclose(fits.params["threshold"], first, rtol=1e-14)
    assert_allclose(fits.params["mean"], mean, rtol=1e-8)
    assert_allclose(fits.loglik, jc.loglik(SHIFTED, fits.params, batch), rtol=1e-10)
    assert np.isnan(fits.se["threshold"]).all()
    assert_allclose(fits.se["mean"], mean / np.sqrt(12), rtol=1e-3)

    fit, first, mean = fits[0], first[0], mean[0]
    assert "BOUNDARY at threshold" in str(fit)
    with pytest.warns(jc.FitWarning, match="no Wald error"):
        assert np.isnan(fit.interval(jc.quantile(0.1))).all()
    reach = 12 * mean / 20 * np.expm1(stats.chi2(2).ppf(0.95) / 24)
    assert_allclose(fit.interval("threshold", "profile"), [first - reach, first], rtol=1e-6)
    refits = jc.bootstrap(fit, 4000)
    for method in "percentile", "bca":
        with pytest.raises(jc.DataError, match="one side"):
            refits.interval("threshold", method)
    lower, upper = refits.interval("threshold")
    # The pivot is an F variable, and a tail share of 4,000 resamples has an error of 0.0025.
    pivot = stats.f(2, 22, scale=12 * mean / 20 / 11)
    assert_allclose(pivot.cdf([first - upper, first - lower]), [0.025, 0.975], atol=0.01)


@pytest.mark.slow
def test_every_interval_for_a_threshold_covers():
    batch = jc.simulate(SHIFTED, SHIFTED_TRUTH, jc.plans.Complete(20), seed=2, replicates=4000)
    fits = jc.fit(SHIFTED, batch)
    with pytest.warns(jc.FitWarning, match="is the profile's"):
        calibrated = fits.interval("threshold", "calibrated")
    posterior = jc.posterior(
        SHIFTED, batch[:1500], {"mean": "reciprocal", "threshold": "flat"}, "importance", 1024
    )
    assert posterior.flagged.mean() < 0.02
    intervals = (
        fits.interval("threshold", "profile"),
        calibrated,
        jc.bootstrap(fits[:1500], 199).interval("threshold"),
        posterior.interval("threshold"),
        posterior.interval("threshold", "hpd"),
    )
    for lower, upper in intervals:
        assert 0.93 < np.mean((lower <= 5) & (upper >= 5)) < 0.97


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "gibbs", "importance"])
def test_the_posterior_of_a_threshold_is_the_known_one(method):
    sample = jc.simulate(SHIFTED, SHIFTED_TRUTH, PLAN, seed=3)
    posterior = jc.posterior(SHIFTED, sample, {"mean": "reciprocal", "threshold": "flat"}, method)
    assert not posterior.flagged
    first, mean = _closed_form(sample)
    gap = stats.lomax(11, scale=12 * mean / 20)
    error = gap.std() / np.sqrt(400)  # an unflagged posterior has at least so many effective draws
    assert abs(posterior.estimate("threshold") - (first - gap.mean())) < 4 * error


def test_what_needs_a_smooth_peak_says_so():
    sample = jc.simulate(SHIFTED, SHIFTED_TRUTH, PLAN)
    with pytest.warns(jc.FitWarning, match="infinite"):
        information = jc.expected_information(SHIFTED, SHIFTED_TRUTH, PLAN)
    assert_allclose(np.diag(information), [3, np.inf])
    with pytest.raises(jc.DataError, match="about threshold is not a chi-square"):
        jc.lr_test(jc.fit("exponential", sample), jc.fit(SHIFTED, sample))


LIVES = np.array([31.0, 34, 35, 40, 47, 52, 66, 81])


def _extremes(quantity, cut):
    """Return a quantity's range where twice the fall in log-likelihood of `LIVES` is within cut."""
    mean = 17.25 * np.exp(np.linspace(-1.5, 1.5, 300_001))
    left = cut / 2 - 8 * (np.log(mean / 17.25) + 17.25 / mean - 1)
    mean, left = mean[left >= 0], left[left >= 0]
    values = [quantity(threshold, mean) for threshold in (31 - mean / 8 * left, 31)]
    return np.min(values), np.max(values)


def test_a_reliability_before_the_threshold_is_not_certain():
    fit, times = jc.fit(SHIFTED, jc.Sample(LIVES)), [10, 25, 30.99, 31]
    cut = stats.chi2(2).ppf(0.95)
    expected = [_extremes(lambda *x, t=t: stats.expon.sf(t, *x), cut) for t in times]
    found = fit.interval(jc.reliability(times), "profile")
    assert_allclose(np.transpose(found), expected, rtol=1e-4)
    assert np.isnan(fit.standard_error(jc.reliability(times))).all()
    for source in fit, jc.bootstrap(fit, 200):
        with pytest.warns(jc.FitWarning, match='method="profile"'):
            assert np.isnan(source.interval(jc.reliability(times))).all()


def test_a_low_quantile_allows_for_the_thresholds_error():
    fit, shares = jc.fit(SHIFTED, jc.Sample(LIVES)), np.array([1e-7, 0.01, 0.2])
    rng, count = np.random.default_rng(0), 400_000
    profile = np.transpose(fit.interval(jc.quantile(shares), "profile"))
    for p, limits in zip(shares, profile, strict=True):
        # In a large sample the error is E + kZ, and the fall the least e + z²/2 that gives it.
        k = -np.log1p(-p) * np.sqrt(8)
        error = rng.exponential(size=count) + k * rng.normal(size=count)
        falls = np.where(error > k**2, 2 * error - k**2, (error / k) ** 2)
        cuts = np.quantile(falls, 0.95 + np.array([-4, 4]) * np.sqrt(0.95 * 0.05 / count))
        inner, outer = (_extremes(lambda *x, p=p: stats.expon.ppf(p, *x), cut) for cut in cuts)
        assert outer[0] < limits[0] < inner[0]
        assert inner[1] <= limits[1] <= outer[1]

    refits = jc.bootstrap(fit, 4000)
    with pytest.raises(jc.DataError, match="one side"):
        refits.interval(jc.quantile(0.01), "percentile")
    # The error over the estimated mean is a pivot. A tail share of 4,000 has an error of 0.0025.
    hazard, mean = -np.log(0.99), rng.gamma(7, size=count) / 8
    pivots = (rng.exponential(size=count) / 8 + hazard * (mean - 1)) / mean
    limits = 31 + 17.25 * (hazard - pivots[:, None])
    assert_allclose(
        (limits < refits.interval(jc.quantile(0.01))).mean(0), [0.025, 0.975], atol=0.01
    )


@pytest.mark.slow
def test_intervals_near_a_threshold_cover():
    batch = jc.simulate(SHIFTED, SHIFTED_TRUTH, jc.plans.Complete(100), seed=6, replicates=2000)
    fits, shares = jc.fit(SHIFTED, batch), np.array([0.001, 0.01, 0.1, 0.5])
    times, refits = stats.expon(5, 2).ppf(shares), jc.bootstrap(fits, 199)
    cases = (
        (fits.interval(jc.quantile(shares), "profile"), times),
        (fits.interval(jc.reliability(times), "profile"), 1 - shares),
        (refits.interval(jc.quantile(shares)), times),
        (refits.interval(jc.reliability(times[-1])), 1 - shares[-1]),
    )
    for (lower, upper), truth in cases:
        coverage = np.mean((lower <= truth) & (truth <= upper), 0)
        assert_allclose(coverage, 0.95, atol=4 * np.sqrt(0.95 * 0.05 / 2000))


def test_a_boundary_fits_tables_say_each_thing_once():
    fit = jc.fit(SHIFTED, jc.Sample(LIVES))
    assert "calibrated" not in str(fit.table(method="profile"))
    with pytest.warns(jc.FitWarning, match="is the profile's") as caught:
        fit.table(method="calibrated")
    assert len(caught) == 1


def test_an_end_of_a_users_support_is_found_for_each_group():
    ranges = {"power": "positive", "top": "positive"}
    family = jc.define("power", cdf="(t/top)^power", parameters=ranges, support=(0, "top"))
    time = np.array([[1.0, 2, 3.5, 4], [20, 50, 60, 90]])
    fit = jc.fit(family, jc.Sample(time.ravel(), group=list("aaaabbbb")))
    assert fit.status is jc.Status.BOUNDARY
    assert_allclose(fit.params["top"], [4, 90], rtol=1e-14)
    assert_allclose(fit.params["power"], 1 / np.log(time[:, -1:] / time).mean(1), rtol=1e-8)


def test_a_threshold_that_creeps_up_to_a_failure_is_no_estimate():
    time = 3 + stats.weibull_min(0.7).ppf(np.linspace(0.02, 0.98, 25))
    with pytest.warns(jc.FitWarning, match='without bound .* method="spacings"'):
        assert jc.fit("threshold-weibull", jc.Sample(time)).status is jc.Status.NO_MLE
    time = 3 + stats.weibull_min(2.5).ppf(np.linspace(0.02, 0.98, 25))
    fit = jc.fit("threshold-weibull", jc.Sample(1e6 * time))
    shape, threshold, scale = stats.weibull_min.fit(time, 2.5, loc=3, scale=1)
    assert_allclose(list(fit.params.values()), [shape, 1e6 * scale, 1e6 * threshold], rtol=1e-3)


def test_a_cured_unit_never_fails():
    batch = jc.simulate(CURE, CURE_TRUTH, jc.plans.TypeI(50, 1e9), replicates=2000)
    assert abs(batch.failures.mean() - 30) < 4 * np.sqrt(50 * 0.24 / 2000)
    assert stats.kstest(batch.time[batch.failed > 0], stats.weibull_min(2).cdf).pvalue > 1e-3
    with pytest.raises(jc.DataError, match="would never end"):
        jc.simulate(CURE, CURE_TRUTH, jc.plans.TypeII(50, 40))
    found = CURE.quantile([0.3, 0.61, 1], **CURE_TRUTH)
    assert_allclose(found, [np.sqrt(np.log(2)), np.inf, np.inf])
    fit = jc.fit(CURE, batch[0])
    assert_allclose(fit.params["cured"], 1 - batch.failures[0] / 50, rtol=1e-8)
    assert fit.estimate(jc.mean_life()) == np.inf


def test_no_cure_is_a_boundary_with_the_bases_fit():
    sample = jc.datasets.load("carbon")
    fit, base = jc.fit(CURE, sample), jc.fit("weibull", sample)
    assert (fit.status, fit.params["cured"]) == (jc.Status.BOUNDARY, 0)
    assert_allclose(fit.params["scale"], base.params["scale"], rtol=1e-8)
    assert_allclose(jc.loglik(CURE, fit.params, sample), base.loglik, rtol=1e-12)
    assert_allclose(fit.interval(jc.quantile(0.1)), base.interval(jc.quantile(0.1)), rtol=1e-4)
    # With no survivors the likelihood of the share is (1 - cured)^100.
    upper = -np.expm1(-stats.chi2(1).ppf(0.95) / 200)
    assert_allclose(fit.interval("cured", "profile"), [0, upper], rtol=1e-4)
    assert jc.lr_test(base, fit).p_value == 1


@pytest.mark.slow
def test_a_cure_of_zero_keeps_its_doubt():
    time = np.array([1.0, 2, 3, 5, 8, 13, 20])
    fit, mean = jc.fit("cure(exponential)", jc.Sample(time)), time.mean()
    far = np.array([100, 4000])
    assert_allclose(fit.estimate(jc.reliability(far)), np.exp(-far / mean), rtol=1e-7)
    assert fit.model.family.log_survival(1e4, mean=2, cured=0) == -5000
    refits = jc.bootstrap(fit, 100)
    for source, wanted in (refits, "cured"), (fit, jc.reliability(far)):
        with pytest.warns(jc.FitWarning, match='method="profile"'):
            assert np.isnan(source.interval(wanted)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("last", "survivors"), [(20, 0), (20, 8), (60, 12)])
def test_a_life_that_may_be_infinite_has_its_lower_limit(last, survivors):
    time = np.array([1.0, 2, 3, 5, 8, 13, last])
    fit = jc.fit("cure(exponential)", jc.Sample.progressive(time, [0] * 6 + [survivors]))
    mean, cured = np.meshgrid(np.geomspace(2, 200, 3000), np.linspace(0, 0.95, 2000))
    loglik = 7 * np.log((1 - cured) / mean) - time.sum() / mean
    loglik += survivors * np.log(cured + (1 - cured) * np.exp(-last / mean))
    mean, cured = (x[2 * (loglik.max() - loglik) < stats.chi2(1).ppf(0.95)] for x in (mean, cured))
    shares = np.array([0.1, 0.6, 0.9])
    with np.errstate(divide="ignore"):
        times = -mean * np.log(np.maximum(1 - shares[:, None] / (1 - cured), 0))
    found = fit.interval(jc.quantile(shares), "profile")
    assert_allclose(found, [times.min(1), times.max(1)], rtol=4e-3)  # two steps of the grid
    least = mean[cured == 0].min(initial=np.inf)
    assert_allclose(fit.interval(jc.mean_life(), "profile"), [least, np.inf], rtol=4e-3)


@pytest.mark.slow
def test_prediction_and_plots_know_that_some_never_fail():
    fit = jc.fit(CURE, jc.simulate(CURE, CURE_TRUTH, jc.plans.TypeI(200, 1.8), seed=4))
    future, survivors = jc.predict(fit, draws=2000), fit.sample.removed.sum()
    assert future.failures(by=1e9).upper < survivors / 3
    assert future.failure_time(int(survivors) // 2).lower == np.inf
    for axes in jc.plots.survival(fit), jc.plots.survival(CURE, CURE_TRUTH):
        curve = max(axes.lines, key=lambda line: len(line.get_xdata()))
        assert np.isfinite(curve.get_xydata()).all()
        assert curve.get_ydata().min() > 0.3


@pytest.mark.slow
def test_two_weibull_components_are_recovered_and_more_starts_do_no_harm():
    truth = {"early.shape": 2, "early.scale": 1, "late.shape": 5, "late.scale": 8}
    truth["early.share"] = 0.4
    batch = jc.simulate(MIXTURE, truth, jc.plans.Complete(40), seed=5, replicates=200)
    usual, hard = jc.fit(MIXTURE, batch), jc.fit(MIXTURE, batch, starts=24)
    for fits in usual, hard:
        assert fits.converged.all()
        near = [np.abs(np.log(fits.params[n] / truth[n])) < 0.5 for n in truth if "scale" in n]
        assert np.all(near, 0).mean() > 0.98
    assert_array_equal(hard.loglik > usual.loglik - 1e-7, True)

    def loss(x):
        early, late = (stats.weibull_min(k, scale=s).pdf(batch.time[0]) for k, s in (x[:2], x[2:4]))
        return -np.log(x[4] * early + (1 - x[4]) * late).sum()

    best = optimize.minimize(loss, list(truth.values()), method="Nelder-Mead", tol=1e-7).x
    assert_allclose([x[0] for x in usual.params.values()], best, rtol=1e-4)


def test_a_spike_never_wins_and_labels_are_put_in_order():
    rng = np.random.default_rng(0)
    time = np.r_[rng.weibull(2, 18), 8 * rng.weibull(5, 19), 3.0, 3.0001, 3.0002]
    sample = jc.Sample(time)
    fit = jc.fit(MIXTURE, sample)
    spike = {"early.shape": 3e4, "early.scale": 3.0001, "late.shape": 1, "late.scale": 4}
    spike["early.share"] = 0.07
    assert jc.loglik(MIXTURE, spike, sample) > fit.loglik
    assert fit.params["early.shape"] < 5
    with pytest.warns(jc.FitWarning, match="few neighbouring times"):
        jc.fit(MIXTURE, sample, start=spike)
    swapped = {"early.shape": 5, "early.scale": 8, "late.shape": 2, "late.scale": 1}
    other = jc.fit(MIXTURE, sample, start=swapped | {"early.share": 0.5})
    assert_allclose(other.to_frame(), fit.to_frame(), rtol=1e-4)


def test_the_command_line_names_generators_and_gives_aicc(tmp_path, capsys):
    (path := tmp_path / "life.csv").write_text("time\n3\n4\n5.5\n8\n")
    assert run(["fit", str(path), "--family", "threshold(exponential)"]) == 0
    assert "BOUNDARY at threshold" in capsys.readouterr().out
    table = jc.compare([SHIFTED], jc.read(path))
    assert_allclose(table.aicc, table.aic + 12)
