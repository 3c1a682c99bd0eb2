"""Competing risks, against SciPy's laws and tests run unit by unit."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import InverseGamma
from oracles import hessian
from scipy import integrate, optimize, special, stats

import jaxcensor as jc

MODEL = jc.Model({"seal": "weibull", "wear": "lognormal"})
TRUTH = {"seal.shape": 0.9, "seal.scale": 14.0, "wear.mu": 2.0, "wear.sigma": 0.5}
TWO_RATES = jc.Model({"a": "exponential", "b": "exponential"})
MEANS = {"a.mean": 2.0, "b.mean": 3.0}


def laws(x):
    return {"seal": stats.weibull_min(x[0], 0, x[1]), "wear": stats.lognorm(x[3], 0, np.exp(x[2]))}


def density_from(x, label, t):
    each = laws(x)
    among = each if label == "?" else label.split("|")
    return sum(each[k].pdf(t) / each[k].sf(t) for k in among) * survival(x, t)


def survival(x, t):
    return np.prod([law.sf(t) for law in laws(x).values()], 0)


def scipy_loglik(x, sample):
    total = sample.removed @ np.log(survival(x, sample.time))
    for label in set(sample.cause[sample.failed > 0]):
        own = (sample.cause == label) & (sample.failed > 0)
        total += sample.failed[own] @ np.log(density_from(x, label, sample.time[own]))
    return total


def values(fit):
    return np.array([fit.params[name] for name in fit.names])


@functools.cache
def masked_fit():
    plan = jc.plans.Progressive(80, "1*30, 0*20")
    return jc.fit(MODEL, jc.simulate(MODEL, TRUTH, plan, seed=3, masking=0.25))


def test_a_fit_with_masked_causes_is_scipys_maximum():
    fit = masked_fit()
    assert "?" in fit.sample.cause
    loglik = functools.partial(scipy_loglik, sample=fit.sample)
    best = optimize.minimize(
        lambda x: -loglik(x), [*TRUTH.values()], method="Nelder-Mead", tol=1e-9
    )
    assert_allclose(values(fit), best.x, rtol=1e-6)
    assert_allclose(fit.loglik, -best.fun, rtol=1e-10)
    assert_allclose(np.linalg.inv(fit.cov), -hessian(loglik, values(fit)), rtol=1e-4, atol=1e-5)
    assert_allclose(fit.bic, 4 * np.log(80) + 2 * best.fun)  # each unit counts once


@pytest.mark.slow
def test_em_and_louis_agree_with_newton():
    fit = masked_fit()
    assert_allclose(values(jc.fit(MODEL, fit.sample, "em")), values(fit), rtol=1e-4)
    louis = jc.information(MODEL, fit.params, fit.sample, "louis")
    assert_allclose(louis, np.linalg.inv(fit.cov), rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_without_masking_each_cause_is_a_fit_of_its_own():
    sample = jc.simulate(MODEL, TRUTH, jc.plans.TypeI(60, 9.0), seed=1)
    fit, units = jc.fit(MODEL, sample), sample.failed + sample.removed
    failed = sample.failed * (sample.cause == "seal")
    alone = jc.fit("weibull", jc.Sample(sample.time, failed, units - failed))
    assert_allclose(fit.params["seal.shape"], alone.params["shape"], rtol=1e-7)
    for method in "transformed", "profile":
        limits = fit.interval(jc.quantile(0.1, cause="seal"), method=method)
        assert_allclose(limits, alone.interval(jc.quantile(0.1), method=method), rtol=1e-5)


def test_an_inspection_integrates_its_causes_density():
    rows = [(0, 3, 4, "seal"), (3, 6, 5, "wear"), (3, 6, 2, "?"), (6, 9, 3, "seal")]
    rows += [(6, 9, 9, "wear"), (9, np.inf, 7, "")]
    lower, upper, count, cause = zip(*rows, strict=True)
    sample, x = jc.Sample.intervals(lower, upper, count, cause=cause), [*TRUTH.values()]
    expected = sum(
        n * np.log(integrate.quad(lambda t, k=k: density_from(x, k or "?", t), a, b)[0])
        for a, b, n, k in rows
    )
    assert_allclose(jc.loglik(MODEL, TRUTH, sample), expected, rtol=1e-8)


@pytest.mark.slow
def test_quantities_of_the_unit_and_of_a_cause():
    fit = masked_fit()
    x = values(fit)
    seal = functools.partial(density_from, x, "seal")
    expected = {
        jc.reliability(5): survival(x, 5),
        jc.reliability(5, cause="wear"): laws(x)["wear"].sf(5),
        jc.quantile(0.3): optimize.brentq(lambda t: survival(x, t) - 0.7, 0.1, 50, xtol=1e-13),
        jc.mean_life(): integrate.quad(lambda t: survival(x, t), 0, np.inf)[0],
        jc.incidence(5, "seal"): integrate.quad(seal, 0, 5)[0],
        jc.incidence(np.inf, "seal"): integrate.quad(seal, 0, 200, points=[1, 10])[0],
        jc.incidence(2, "seal", given=4): integrate.quad(seal, 4, 6)[0] / survival(x, 4),
    }
    for quantity, value in expected.items():
        assert_allclose(fit.estimate(quantity), value, rtol=1e-7, err_msg=str(quantity))


def test_a_common_shape_in_a_joint_test_has_its_closed_form():
    model = jc.Model({"a": "weibull", "b": "weibull"}, common=["shape"], shared=["shape"])
    truth = {"shape": 1.6, "a.scale": [2.0, 3.0], "b.scale": [3.0, 2.5]}
    sample = jc.simulate(model, truth, jc.plans.TypeII((30, 30), 45), seed=2)
    fit = jc.fit(model, sample)
    shape = fit.params["shape"]
    assert_allclose(shape, jc.fit(jc.Model("weibull", ["shape"]), sample).params["shape"], 1e-7)
    exposure = sample.by_group((sample.failed + sample.removed) * sample.time**shape)
    failures = sample.by_group(sample.failed * (sample.cause == "a"))
    assert_allclose(fit.params["a.scale"], (exposure / failures) ** (1 / shape), rtol=1e-7)


def test_each_cause_has_its_own_coefficient_unless_it_is_common():
    causes, stress = {"a": "exponential", "b": "exponential"}, {"load": "identity"}
    model, truth = jc.Model(causes, covariates=stress), MEANS | {"a.load": -1.0, "b.load": 0.2}
    plan = jc.plans.TypeI((40, 40), 2.0)
    sample = jc.simulate(model, truth, plan, seed=4, covariates={"load": [0, 1]})
    fit, high = jc.fit(model, sample), sample.covariates["load"] == 1
    exposure = (sample.failed + sample.removed) * sample.time
    failed = sample.failed * (sample.cause == "a")
    means = [exposure[level].sum() / failed[level].sum() for level in (~high, high)]
    assert_allclose(fit.params["a.load"], np.log(means[1] / means[0]), rtol=1e-7)
    common = jc.fit(jc.Model(causes, covariates=stress, common=["load"]), sample)
    assert common.names == ("a.mean", "b.mean", "load")
    assert jc.lr_test(common, fit).df == 1


def test_a_cause_that_never_failed_is_a_status_that_names_it():
    sample = jc.Sample([1, 2, 3, 4], [1, 1, 1, 0], [0, 0, 0, 5], cause=["a", "a", "a", ""])
    with pytest.warns(jc.FitWarning, match="cause b"):
        assert jc.fit(TWO_RATES, sample).status == jc.Status.NO_MLE


@pytest.mark.parametrize(
    ("cause", "message"),
    [(None, "needs the cause"), (["a", "c"], "the cause 'c'"), (["a", ""], "is blank")],
)
def test_causes_that_the_model_cannot_use_are_refused(cause, message):
    with pytest.raises(jc.DataError, match=message):
        jc.fit(TWO_RATES, jc.Sample([1.0, 2.0], cause=cause))


def test_a_model_of_causes_is_not_ranked_against_one_family():
    with pytest.raises(jc.DataError, match="cannot be compared"):
        jc.compare([MODEL, "weibull"], masked_fit().sample)


def run_unit_by_unit(removals, replicates):
    """Return the times of a progressive test's failures, and which were of the seal."""
    rng, n = np.random.default_rng(0), len(removals) + sum(removals)
    lives = np.array([x.rvs((replicates, n), rng) for x in laws([*TRUTH.values()]).values()])
    life, is_seal, each = lives.min(0), lives.argmin(0) == 0, np.arange(replicates)
    found = []
    for withdrawn in removals:
        first = life.argmin(1)
        found.append((life[each, first], is_seal[each, first]))
        life[each, first] = np.inf
        lots = np.where(life < np.inf, rng.random(life.shape), 2)
        np.put_along_axis(life, lots.argsort(1)[:, :withdrawn], np.inf, 1)
    return np.transpose(found, (1, 2, 0))


def test_simulated_causes_match_a_test_run_unit_by_unit():
    removals, count = [2, 0, 0, 1, 0, 1], 20_000
    batch = jc.simulate(MODEL, TRUTH, jc.plans.Progressive(10, removals), 1, count)
    order = np.where(batch.failed > 0, batch.time, np.inf).argsort(1)[:, : len(removals)]
    time, is_seal = (np.take_along_axis(x, order, 1) for x in (batch.time, batch.cause == "seal"))
    their_time, their_seal = run_unit_by_unit(removals, count)
    for ours, theirs in (
        (time, their_time),
        (is_seal, their_seal),
        (time * is_seal, their_time * their_seal),
    ):
        error = np.sqrt((ours.var(0) + theirs.var(0)) / count)
        assert (abs(ours.mean(0) - theirs.mean(0)) < 4 * error).all()


PLANS = [
    jc.plans.TypeI(20, 1.0),
    jc.plans.HybridII(20, 8, 0.7),
    jc.plans.AdaptiveProgressive(20, "1*10", 0.4),
    jc.plans.ProgressiveInterval(20, [0.4, 0.8, 1.5], [0.2, 0.2, 1]),
]


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.kind)
def test_every_plan_draws_and_masks_causes_in_proportion(plan):
    batch = jc.simulate(TWO_RATES, MEANS, plan, 5, 4000, masking=0.1)
    total = batch.failed.sum()
    for label, chance in {"a": 0.9 * 0.6, "b": 0.9 * 0.4, "?": 0.1}.items():
        share = batch.failed[batch.cause == label].sum() / total
        assert abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / total)
    whole = jc.simulate("exponential", {"mean": 1.2}, plan, 6, 4000).failures
    assert abs(batch.failures.mean() - whole.mean()) <= 4 * whole.std() * np.sqrt(2 / 4000)


@pytest.mark.parametrize("masking", [0.0, 0.3])
def test_expected_information_of_two_rates(masking):
    means = np.array([*MEANS.values()])
    shares = (1 / means) / (1 / means).sum()
    in_log_rates = (1 - masking) * np.diag(shares) + masking * np.outer(shares, shares)
    found = jc.design.evaluate(TWO_RATES, MEANS, jc.plans.TypeII(20, 12), masking=masking)
    assert_allclose(found.information, 12 * in_log_rates / np.outer(means, means), 1e-8, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan",
    [jc.plans.HybridI(30, 20, 7.0), jc.plans.ProgressiveInterval(30, [3, 6, 9], [0, 0, 1])],
    ids=lambda plan: plan.kind,
)
def test_expected_information_is_the_mean_of_the_observed(plan):
    batch = jc.simulate(MODEL, TRUTH, plan, 2, 4000, masking=0.2)
    observed = jc.information(MODEL, TRUTH, batch)
    expected = jc.expected_information(MODEL, TRUTH, plan, masking=0.2)
    assert (abs(observed.mean(0) - expected) < 4 * observed.std(0) / np.sqrt(4000)).all()


@functools.cache
def two_rates():
    sample = jc.simulate(TWO_RATES, MEANS, jc.plans.TypeII(30, 20), seed=8)
    exposure = ((sample.failed + sample.removed) * sample.time).sum()
    return sample, exposure, np.array([sample.failed[sample.cause == k].sum() for k in "ab"])


@pytest.mark.parametrize(
    "method", ["importance", *(pytest.param(x, marks=pytest.mark.slow) for x in ("gibbs", "nuts"))]
)
def test_an_unprefixed_prior_is_conjugate_for_each_cause(method):
    sample, exposure, failures = two_rates()
    found = jc.posterior(TWO_RATES, sample, {"mean": InverseGamma(3.0, 4.0)}, method, 8000)
    for name, count in zip(MEANS, failures, strict=True):
        law = stats.invgamma(3 + count, scale=4 + exposure)
        assert abs(found.estimate(name) - law.mean()) < 4 * law.std() / np.sqrt(1000)


def test_the_bootstrap_redraws_the_causes():
    sample, exposure, failures = two_rates()
    fit = jc.fit(TWO_RATES, sample)
    rng, rate = np.random.default_rng(0), 20 / exposure
    again = rng.gamma(20, 1 / rate, 10**6) / np.maximum(
        rng.binomial(20, failures[0] / 20, 10**6), 1
    )
    limits = jc.bootstrap(fit, 4000).interval("a.mean", "percentile", 0.8)
    assert_allclose([np.mean(again < x) for x in limits], [0.1, 0.9], atol=4 * 0.3 / np.sqrt(4000))


def test_prediction_counts_one_causes_failures():
    sample, exposure, failures = two_rates()
    prior = {"mean": InverseGamma(3.0, 4.0)}
    future = jc.predict(jc.posterior(TWO_RATES, sample, prior, "importance", 8000))
    rates = np.random.default_rng(0).gamma(3 + failures, 1 / (4 + exposure), (10**6, 2))
    expected = 10 * np.mean(rates[:, 0] / rates.sum(1) * -np.expm1(-rates.sum(1)))
    assert abs(future.failures(within=1, cause="a").estimate - expected) < 4 * 2 / np.sqrt(4000)


@pytest.mark.slow
def test_calibrated_limits_hold_for_a_cause_with_few_failures():
    model = jc.Model({"a": "weibull", "b": "weibull"})
    truth = {"a.shape": 1.5, "a.scale": 2.0, "b.shape": 3.0, "b.scale": 1.8}
    fits = jc.fit(model, jc.simulate(model, truth, jc.plans.TypeII(30, 20), 1, 4000))
    lower, upper = (x[fits.converged] for x in fits.interval("b.shape", method="calibrated"))
    error = np.sqrt(0.025 * 0.975 / len(lower))
    assert_allclose([np.mean(lower > 3), np.mean(upper < 3)], 0.025, atol=4 * error)


def test_aalen_johansen_by_hand():
    sample = jc.Sample([1, 2, 3, 4, 5], [1, 0, 1, 1, 0], [0, 1, 0, 0, 1], cause=[*"a ba "])
    found = jc.aalen_johansen(sample)
    assert_allclose(found.incidence([0.5, 1, 3.5, 4], "a"), [0, 1 / 5, 1 / 5, 1 / 5 + 4 / 15])
    assert_allclose(found.incidence([2.9, 3, 6], "b"), [0, 4 / 15, np.nan], atol=1e-15)


def test_aalen_johansens_limits_without_censoring_are_a_proportions():
    sample = jc.simulate(MODEL, TRUTH, jc.plans.Complete(50), seed=1)
    spared = 1 - sample.failed[(sample.cause == "seal") & (sample.time <= 7)].sum() / 50
    spread = special.ndtri(0.975) * np.sqrt((1 - spared) / (50 * spared)) / np.log(spared)
    limits = jc.aalen_johansen(sample).interval(7, "seal")
    assert_allclose(limits, 1 - spared ** np.exp([spread, -spread]))


def test_causes_survive_a_file(tmp_path):
    sample = masked_fit().sample
    sample.to_frame().to_csv(tmp_path / "a.csv", index=False)
    assert_allclose(
        jc.loglik(MODEL, TRUTH, jc.read(tmp_path / "a.csv")),
        scipy_loglik([*TRUTH.values()], sample),
    )


def test_the_plot_draws_the_fit_and_the_data():
    fit = masked_fit()
    lines = jc.plots.incidence(fit).lines
    t, curve = next(x for x in lines if x.get_label() == "seal").get_data()
    assert_allclose(curve[-1], fit.estimate(jc.incidence(t[-1], "seal")))
    last = jc.aalen_johansen(fit.sample).incidence(fit.sample.time.max(), "seal")
    assert any(np.isclose(x.get_ydata()[-1], last) for x in lines if "steps" in x.get_drawstyle())


SPEC = """
replicates = 300
masking = 0.1
family = { a = "exponential", b = "exponential" }
quantities.share = { incidence = inf, cause = "a" }
truths.base = { a.mean = 2, b.mean = 3 }
plans.half = { kind = "type-2", n = 30, failures = 20 }
methods.mle = { estimator = "newton", intervals = ["wald"] }
"""


def test_a_study_of_causes_resumes_only_as_itself(tmp_path):
    def run(text):
        (tmp_path / "spec.toml").write_text(text)
        return jc.Study.load(tmp_path / "spec.toml").run(tmp_path / "out").to_frame()

    mean = run(SPEC).query("quantity == 'share' and measure == 'mean'").iloc[0]
    assert abs(mean.value - 0.6) < 4 * mean.mc_se
    for old, new in ("masking = 0.1", "masking = 0.2"), ('cause = "a"', 'cause = "b"'):
        with pytest.raises(jc.DataError):
            run(SPEC.replace(old, new))


def test_labels_have_one_spelling():
    sample = jc.Sample([1.0, 2, 3, 4], cause=["a", "a ", "b | a", "a|b"])
    assert jc.aalen_johansen(sample).causes == ("a", "a|b")


def test_a_common_parameter_must_belong_to_two_causes():
    with pytest.raises(jc.DataError, match="only the family of a"):
        jc.Model({"a": "weibull", "b": "lognormal"}, common="shape")
