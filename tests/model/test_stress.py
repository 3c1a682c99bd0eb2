"""Stress that changes, effects on the hazard and on parameters, factors, and remaining life."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Normal
from oracles import hessian
from scipy import integrate, optimize, stats

import jaxcensor as jc

STEPS = {"x": jc.Steps([0, 1, 2], [2.0, 3.0])}
EXPOSURE = jc.Model("weibull", covariates={"x": "identity"})
TAMPERED = jc.Model("weibull", effects={"hazard": {"x": "identity"}})
TRUTHS = {
    EXPOSURE: {"shape": 1.8, "scale": 5.0, "x": -0.6},
    TAMPERED: {"shape": 1.8, "scale": 5.0, "hazard:x": 0.7},
}
BOTH = pytest.mark.parametrize("model", TRUTHS, ids=["exposure", "tampered"])
EDGES, LEVELS = np.array([0, 2, 3, np.inf]), np.arange(3)


def cumulative_hazard(model, x, t):
    shape, scale, coefficient = x
    reached = np.minimum(np.asarray(t, float)[..., None], EDGES)
    if model == EXPOSURE:
        return (np.diff(reached) @ np.exp(-coefficient * LEVELS) / scale) ** shape
    return np.diff((reached / scale) ** shape) @ np.exp(coefficient * LEVELS)


def plain_loglik(model, sample, x):
    shape, scale, coefficient = x
    total, level = cumulative_hazard(model, x, sample.time), np.searchsorted([2, 3], sample.time)
    if model == EXPOSURE:
        hazard = shape / scale * total ** (1 - 1 / shape) * np.exp(-coefficient * level)
    else:
        hazard = shape / scale * (sample.time / scale) ** (shape - 1) * np.exp(coefficient * level)
    return sample.failed @ np.log(hazard) - (sample.failed + sample.removed) @ total


def values(fit):
    return np.array([fit.params[name] for name in fit.names])


@functools.cache
def fitted(model):
    sample = jc.simulate(model, TRUTHS[model], jc.plans.TypeI(90, 3.8), 1, covariates=STEPS)
    return jc.fit(model, sample)


@BOTH
def test_a_fit_is_the_maximum_of_the_likelihood_written_out(model):
    fit = fitted(model)
    loglik = functools.partial(plain_loglik, model, fit.sample)
    start = [*TRUTHS[model].values()]
    best = optimize.minimize(lambda x: -loglik(x), start, method="Nelder-Mead", tol=1e-9)
    assert_allclose(values(fit), best.x, rtol=1e-6)
    assert_allclose(fit.loglik, -best.fun, rtol=1e-10)
    assert_allclose(np.linalg.inv(fit.cov), -hessian(loglik, values(fit)), rtol=1e-4)


@BOTH
@pytest.mark.slow
def test_em_and_louis_agree_with_newton(model):
    sample = jc.simulate(
        model, TRUTHS[model], jc.plans.Progressive(80, "1*20, 0*40"), 2, None, STEPS
    )
    fit = jc.fit(model, sample)
    assert_allclose(values(jc.fit(model, sample, "em")), values(fit), rtol=1e-4)
    assert_allclose(
        jc.information(model, fit.params, sample, "louis"), np.linalg.inv(fit.cov), 1e-5
    )


@BOTH
def test_quantities_under_a_stress_profile(model):
    fit = fitted(model)

    def survival(t):
        return np.exp(-cumulative_hazard(model, values(fit), t))

    def area(start):
        return integrate.quad(survival, start, 40, points=[2, 3])[0]

    assert_allclose(fit.estimate(jc.reliability([1, 2.5, 4], STEPS)), survival([1, 2.5, 4]))
    assert_allclose(survival(fit.estimate(jc.quantile([0.05, 0.3, 0.9], STEPS))), [0.95, 0.7, 0.1])
    assert_allclose(fit.estimate(jc.mean_life(STEPS)), area(0), rtol=1e-8)
    assert_allclose(fit.estimate(jc.mean_life(STEPS, given=1.5)), area(1.5) / survival(1.5), 1e-8)


@BOTH
def test_simulated_steps_match_a_test_run_unit_by_unit(model):
    count, plan = 20_000, jc.plans.TypeII(8, 6)
    batch = jc.simulate(model, TRUTHS[model], plan, 1, count, STEPS)
    ours = np.sort(np.where(batch.failed > 0, batch.time, np.inf))[:, :6]
    grid = np.linspace(0, 30, 300_001)
    hazards = cumulative_hazard(model, TRUTHS[model].values(), grid)
    lives = np.interp(np.random.default_rng(0).exponential(size=(count, 8)), hazards, grid)
    theirs = np.sort(lives)[:, :6]
    assert (stats.ks_2samp(ours, theirs).pvalue > 1e-4).all()


def test_expected_information_breaks_at_the_step():
    model = jc.Model("exponential", covariates={"x": "identity"})
    params, step = {"mean": 2.0, "x": np.log(0.7 / 2)}, {"x": jc.Steps([0, 1], [1.0])}
    found = jc.expected_information(model, params, jc.plans.Complete(1), covariates=step)
    slopes = np.array([[1, 0], [-1 / 2, 1 / 0.7]])  # of the parameters, in the two means
    exact = np.diag([-np.expm1(-0.5) / 2**2, np.exp(-0.5) / 0.7**2])
    assert_allclose(slopes.T @ found @ slopes, exact, atol=1e-9)
    assert_allclose(np.diag(exact), [0.09837, 1.23782], atol=5e-6)


@pytest.mark.slow
def test_expected_information_finds_the_kink_in_a_users_formula():
    @jc.family(before="positive", after="positive")
    def stepped(t, before, after):
        return -jnp.where(t < 1, t / before, 1 / before + (t - 1) / after)

    found = jc.expected_information(stepped, {"before": 2, "after": 0.7}, jc.plans.Complete(1))
    assert_allclose(found, np.diag([-np.expm1(-0.5) / 2**2, np.exp(-0.5) / 0.7**2]), atol=1e-7)


@pytest.mark.slow
@BOTH
def test_expected_information_is_the_mean_of_the_observed(model):
    plan, truth = jc.plans.Progressive(20, "1*6, 0*8"), TRUTHS[model]
    observed = jc.information(model, truth, jc.simulate(model, truth, plan, 2, 8000, STEPS))
    expected = jc.design.evaluate(model, truth, plan, covariates=STEPS).information
    assert (abs(observed.mean(0) - expected) < 4 * observed.std(0) / np.sqrt(8000)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a limit in up to 1% of the replicates is the profile's")
def test_calibrated_limits_hold_under_steps():
    batch = jc.simulate(EXPOSURE, TRUTHS[EXPOSURE], jc.plans.TypeII(30, 24), 1, 4000, STEPS)
    fits = jc.fit(EXPOSURE, batch)
    lower, upper = (x[fits.converged] for x in fits.interval("x", method="calibrated"))
    error = np.sqrt(0.025 * 0.975 / len(lower))
    assert_allclose([np.mean(lower > -0.6), np.mean(upper < -0.6)], 0.025, atol=4 * error)


def test_the_bootstrap_and_the_posterior_of_a_step():
    model = jc.Model("exponential", fixed={"mean": 2.0}, covariates={"x": "identity"})
    step = {"x": jc.Steps([0, 1], [0.5])}
    sample = jc.simulate(model, {"x": -1.0}, jc.plans.Complete(40), 3, covariates=step)
    fit, later = jc.fit(model, sample), sample.time[sample.time > 0.5] - 0.5
    assert_allclose(fit.params["x"], np.log(later.mean() / 2))

    rng = np.random.default_rng(0)
    counts = rng.binomial(40, np.exp(-0.25), 10**6)
    again = np.log(rng.gamma(counts, later.mean() / counts) / 2)
    limits = jc.bootstrap(fit, 4000).interval("x", "percentile", 0.8)
    assert_allclose([np.mean(again < x) for x in limits], [0.1, 0.9], atol=4 * 0.3 / np.sqrt(4000))

    grid = np.linspace(-3, 1, 4001)
    weights = np.exp(-len(later) * grid - later.sum() / 2 * np.exp(-grid) - grid**2 / 2)
    found = jc.posterior(model, sample, {"x": Normal(0.0, 1.0)}, "importance", 8000)
    error = found.sd("x") / np.sqrt(4000)
    assert abs(found.estimate("x") - np.average(grid, weights=weights)) < 4 * error


def test_prediction_follows_the_steps_still_to_come():
    model = jc.Model("exponential", fixed={"x": -2.0}, covariates={"x": "identity"})
    step = {"x": jc.Steps([0, 1], [2.0])}
    sample = jc.simulate(model, {"mean": 5.0}, jc.plans.TypeI(20_000, 1.0), 1, covariates=step)
    fit, alive = jc.fit(model, sample), sample.removed.sum()
    expected = alive * -np.expm1(-(1 + 0.5 * np.exp(2)) / fit.params["mean"])
    found = jc.predict(fit).failures(by=2.5)
    assert abs(found.estimate - expected) < (found.upper - found.lower) / np.sqrt(1000)


def test_steps_survive_a_file(tmp_path):
    fit = fitted(EXPOSURE)
    fit.sample.to_frame().to_csv(tmp_path / "a.csv", index=False)
    assert_allclose(jc.loglik(EXPOSURE, fit.params, jc.read(tmp_path / "a.csv")), fit.loglik)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (jc.Model("weibull", effects={"shape": {"x": "identity"}}), "cannot act on the parameter"),
        (jc.Model("normal", covariates={"x": "identity"}), "whole real line"),
    ],
)
def test_steps_that_mean_nothing_are_refused(model, message):
    with pytest.raises(jc.DataError, match=message):
        jc.fit(model, fitted(EXPOSURE).sample)


def test_a_step_that_no_unit_reached_is_refused():
    sample = jc.Sample([1.0, 2, 3]).with_covariates({"x": jc.Steps([0, 1], [10])})
    with pytest.raises(jc.DataError, match="x"):
        jc.fit(EXPOSURE, sample)


@functools.cache
def ovens():
    model = jc.Model("weibull", covariates={"celsius": "arrhenius"})
    truth, levels = {"shape": 2, "scale": 1e-8, "celsius": 0.7}, {"celsius": [80, 100, 120]}
    return jc.fit(model, jc.simulate(model, truth, jc.plans.TypeI((30,) * 3, 90), 1, None, levels))


def test_a_weibulls_hazard_effect_is_its_acceleration():
    other = ovens()
    fit = jc.fit(jc.Model("weibull", effects={"hazard": {"celsius": "arrhenius"}}), other.sample)
    assert_allclose(fit.loglik, other.loglik, rtol=1e-10)
    assert_allclose(
        fit.params["hazard:celsius"], -other.params["shape"] * other.params["celsius"], 1e-6
    )
    b10 = jc.quantile(0.1, {"celsius": 40})
    assert_allclose(*(x.interval(b10, method="profile") for x in (fit, other)), rtol=1e-5)


def test_a_large_hazard_effect_does_not_multiply_the_rounding_of_a_survival_near_1():
    time, failed = np.array([1e-8, 2e-8, 3e-8, 1e-7]), np.array([1, 1, 0, 0])
    sample = jc.Sample(time, failed=failed, removed=1 - failed, covariates={"x": np.full(4, 2.0)})
    model = jc.Model("cure(weibull)", effects={"hazard": {"x": "identity"}})
    params = {"shape": 2.0, "scale": 1.0, "cured": 0.999, "hazard:x": 20.0}
    log_survival = np.log1p(-0.001 * stats.weibull_min.cdf(time, 2))
    log_hazard = 40 + np.log(0.001 * stats.weibull_min.pdf(time, 2)) - log_survival
    expected = (failed * log_hazard + np.exp(40) * log_survival).sum()
    assert_allclose(jc.loglik(model, params, sample), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "expected"),
    [("weibull", "scale"), ("chen", "rate"), ("burr-xii", "k"), ("lognormal", None)],
)
def test_the_parameter_that_multiplies_the_hazard_is_found(family, expected):
    assert (jc.families.get(family).hazard_factor or [None])[0] == expected


def test_a_factor_on_every_parameter_is_a_fit_for_each_label():
    sample = ovens().sample
    labels = np.where(sample.covariates["celsius"] > 90, "hot", "cool")
    model = jc.Model(
        "weibull", covariates={"oven": "factor"}, effects={"shape": {"oven": "factor"}}
    )
    with_labels = sample.with_covariates({"oven": labels})
    fit = jc.fit(model, with_labels)
    apart = jc.fit("weibull", jc.Sample(sample.time, sample.failed, sample.removed, group=labels))
    for name, parameter in ("oven=hot", "scale"), ("shape:oven=hot", "shape"):
        assert_allclose(fit.params[name], np.diff(np.log(apart.params[parameter])), rtol=1e-6)
    assert_allclose(fit.estimate(jc.mean_life({"oven": "hot"})), apart.estimate(jc.mean_life())[1])
    assert_allclose(jc.compare([model], with_labels).aic, apart.aic)


def test_remaining_life():
    fit = jc.fit("lognormal", jc.datasets.load("carbon"))
    law = stats.lognorm(fit.params["sigma"], 0, np.exp(fit.params["mu"]))
    assert_allclose(fit.estimate(jc.reliability([0, 1], given=3)), law.sf([3, 4]) / law.sf(3))
    assert_allclose(fit.estimate(jc.quantile(0.5, given=3)), law.isf(law.sf(3) / 2) - 3)
    assert_allclose(fit.estimate(jc.mean_life(given=3)), law.expect(lb=3, conditional=True) - 3)


@pytest.mark.slow
def test_causes_under_steps_are_a_fit_for_each():
    model = jc.Model({"a": "weibull", "b": "exponential"}, covariates={"x": "identity"})
    truth = {"a.shape": 1.8, "a.scale": 5.0, "a.x": -0.6, "b.mean": 8.0, "b.x": -0.3}
    sample = jc.simulate(model, truth, jc.plans.TypeI(100, 3.8), 1, covariates=STEPS)
    failed = sample.failed * (sample.cause == "a")
    alone = jc.Sample(
        sample.time, failed, sample.failed + sample.removed - failed, covariates=STEPS
    )
    assert_allclose(jc.fit(model, sample).params["a.x"], jc.fit(EXPOSURE, alone).params["x"], 1e-6)


def test_the_plot_shows_the_fit_under_its_own_steps():
    fit = fitted(EXPOSURE)
    t, curve = jc.plots.cdf(fit).lines[0].get_data()
    assert_allclose(curve, -np.expm1(-cumulative_hazard(EXPOSURE, values(fit), t)), atol=1e-12)


SPEC = """
replicates = 200
family = "exponential"
effects.hazard.x = "identity"
truths.base = { mean = 2, "hazard:x" = 1 }
plans.raised = { kind = "complete", n = 200, covariates.x = "0, 1 after 1" }
methods.mle = { estimator = "newton" }
"""


def test_a_study_of_steps_resumes_only_as_itself(tmp_path):
    def run(text):
        (tmp_path / "spec.toml").write_text(text)
        return jc.Study.load(tmp_path / "spec.toml").run(tmp_path / "out").to_frame()

    median = run(SPEC).query("quantity == 'hazard:x' and measure == 'median'").iloc[0]
    assert abs(median.value - 1) < 4 * median.mc_se
    with pytest.raises(jc.DataError):
        run(SPEC.replace("after 1", "after 1.5"))


def test_mistyped_steps_are_not_taken_for_labels():
    with pytest.raises(jc.DataError, match="no list of steps"):
        jc.fit(EXPOSURE, jc.Sample([1.0, 2, 3]).with_covariates({"x": "2, 3 after 250h"}))
