"""A family from a formula: its law, its checks, and its fits."""

import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.families.domains import Dimension
from jaxcensor.numerics.incomplete import log_beta_tails

PLAN = jc.plans.Progressive(40, "10, 0*18, 10")


def define(parameters, **formulas):
    if isinstance(parameters, str):
        parameters = dict.fromkeys(parameters.split(), "positive")
    return jc.define("law", parameters=parameters, **formulas)


@pytest.mark.parametrize(
    ("formulas", "law"),
    [
        ({"cdf": "1 - (1 + x^a)^-b"}, stats.burr12(1.7, 0.6)),
        ({"survival": lambda t, a, b: (1 + t / b) ** -a}, stats.lomax(1.7, scale=0.6)),
        ({"cumulative_hazard": "a * (exp(t/b) - 1)"}, stats.gompertz(1.7, scale=0.6)),
        ({"hazard": "a/b * exp(t/b)"}, stats.gompertz(1.7, scale=0.6)),
        ({"density": "t^(a-1) * exp(-t/b) / (gamma(a) * b^a)"}, stats.gamma(1.7, scale=0.6)),
        ({"cdf": "betainc(a, b, (t-2)/3)", "support": (2, 5)}, stats.beta(1.7, 0.6, 2, 3)),
        ({"cdf": "1 - (b/t)^a", "support": ("b", np.inf)}, stats.pareto(1.7, scale=0.6)),
        ({"density": "b / (pi * (b^2 + (t-a)^2))", "support": "real"}, stats.cauchy(1.7, 0.6)),
    ],
    ids=lambda x: next(iter(x)) if isinstance(x, dict) else x.dist.name,
)
def test_every_way_to_give_a_law_agrees_with_scipy(formulas, law):
    family, params = define("a b", **formulas), {"a": 1.7, "b": 0.6}
    p = np.array([1e-5, 0.1, 0.5, 0.9, 0.999])
    t = law.ppf(p)
    assert_allclose(family.log_survival(t, **params), np.log1p(-p), rtol=1e-7)
    assert_allclose(family.density(t, **params), law.pdf(t), rtol=1e-9)
    p, t = np.r_[0, p, 1], np.r_[law.support()[0], t, law.support()[1]]
    assert_allclose(family.quantile(p, **params), t, rtol=1e-8)


def test_a_hazard_or_density_with_breaks_is_integrated_piece_by_piece():
    t = np.array([50.0, 101, 150, 300])
    steps = define(
        "a b", hazard=lambda t, a, b: jnp.where(t < 100, a, b) + b * jnp.maximum(t - 200, 0)
    )
    exact = 0.002 * np.minimum(t, 100) + 0.02 * (
        np.maximum(t - 100, 0) + np.maximum(t - 200, 0) ** 2 / 2
    )
    assert_allclose(steps.log_survival(t, a=0.002, b=0.02), -exact, rtol=1e-11)
    laplace = define("a b", density="exp(-abs(t - a) / b) / (2*b)", support="real")
    assert_allclose(laplace.log_survival(t, a=120, b=9), stats.laplace(120, 9).logsf(t), rtol=1e-9)
    with pytest.warns(jc.FitWarning, match="has a break and no closed form"):
        define("a", hazard="a * sqrt(t) * exp(min(t, 100) / 50)")


def test_a_formula_that_implies_an_end_is_constant_beyond_it():
    family = define({"s": "positive", "k": "real"}, survival="(1 - k*t/s)^(1/k)")
    assert_allclose(family.survival([2, 20], s=2, k=0.3), [0.7 ** (1 / 0.3), 0])
    assert_allclose(family.density(20, s=2, k=0.3), 0)


def test_a_base_lends_its_cdf_density_and_parameters():
    family = define("power", base="weibull", cdf="G(t)^power", density="power * g * G^(power - 1)")
    assert list(family.parameters) == ["shape", "scale", "power"]
    t = np.array([1e-40, 0.5, 2, 400])
    expected = jc.families.ExponentiatedWeibull.log_survival(t, power=3, rate=0.25, shape=2)
    assert_allclose(family.log_survival(t, shape=2, scale=2, power=3), expected, rtol=1e-12)
    by_function = define("power", base="weibull", cdf=lambda G, power: G**power)
    assert by_function.formulas.survival_in_logs is family.formulas.survival_in_logs


def test_lindleys_law_with_an_outlier_has_its_closed_form():
    @jc.family(theta="positive")
    def lindley(t, theta):
        return jnp.log(1 - (1 - (1 + theta + theta * t) / (1 + theta) * jnp.exp(-theta * t)))

    fit, mean = jc.fit(lindley, jc.Sample([1.0] * 99 + [60.0])), 1.59
    theta = (1 - mean + np.sqrt((mean - 1) ** 2 + 8 * mean)) / (2 * mean)
    assert_allclose(fit.params["theta"], theta, rtol=1e-9)
    assert_allclose(fit.estimate(jc.mean_life()), mean, rtol=1e-9)
    slope = -(theta**2 + 4 * theta + 2) / (theta * (theta + 1)) ** 2
    assert_allclose(fit.standard_error(jc.mean_life()), -slope * fit.se["theta"], rtol=1e-7)


@pytest.mark.slow
def test_a_typed_exponentiated_weibull_ends_as_the_built_in_one_in_any_unit():
    typed = define("power rate shape", cdf="(1 - exp(-rate * t^shape))^power")
    truth = {"power": 1.7, "rate": 1.5, "shape": 0.9}
    batch = jc.simulate("exponentiated-weibull", truth, PLAN, seed=2, replicates=500)
    ours, theirs = jc.fit(typed, batch), jc.fit("exponentiated-weibull", batch)
    assert not (ours.status == jc.Status.NOT_CONVERGED).any()
    clear = np.diagonal(theirs.solution.cov, 0, 1, 2).max(1) < 30**2
    assert 0.4 < clear.mean() < 0.8
    assert_allclose(ours.loglik[clear], theirs.loglik[clear], atol=1e-7)
    assert np.mean(ours.converged != theirs.converged) < 0.02  # ripples on the ridge
    rows = batch.to_frame()
    other = jc.fit(typed, jc.Sample.from_frame(rows.assign(time=1e6 * rows.time)))
    assert np.sum(other.status != ours.status) <= 1


@pytest.mark.slow
def test_the_highest_of_several_peaks_wins():
    family = define("a rate shape", cdf="(a^(1 - exp(-rate * t^shape)) - 1) / (a - 1)")
    batch = jc.simulate(family, {"a": 2.5, "rate": 1, "shape": 1.5}, PLAN, 3, 200)
    once, usual, hard = (jc.fit(family, batch, starts=n).loglik for n in (1, None, 11))
    assert np.mean(once < usual - 1e-4) > 0.05
    assert np.sum(usual < hard - 1e-4) <= 1
    sample = batch[int(np.argmax(usual - once))]

    def loss(x):
        a, rate, shape = np.exp(x)
        weibull = stats.weibull_min(shape, scale=rate ** (-1 / shape))
        power = a ** weibull.cdf(sample.time)
        density = np.log(a) / (a - 1) * weibull.pdf(sample.time) * power
        return -sample.failed @ np.log(density) - sample.removed @ np.log((a - power) / (a - 1))

    peaks = [-optimize.minimize(loss, [x, 0.5, 0], method="Nelder-Mead").fun for x in (-3, 1, 6)]
    assert_allclose(usual[np.argmax(usual - once)], max(peaks), atol=1e-4)


@pytest.mark.parametrize(("a", "b"), [(2.0, 1.5), (0.02, 3.0), (300.0, 0.4), (40.0, 2e3)])
@pytest.mark.slow
def test_incomplete_beta_and_its_derivatives_agree_with_mpmath(a, b):
    logits = np.log(a / b) + np.array([-9, -0.3, 0.02, 0.4, 3])
    with jax.enable_x64(True):
        found = np.asarray(_beta_along_a_line(a, b, logits))

    def exact(step, logit):
        shapes, x = (a * (1 + step / 3), b * (1 - step / 2)), 1 / (1 + mp.exp(-logit - step / 9))
        return mp.log(mp.betainc(*shapes, 0, x, regularized=True))

    with mp.workdps(40):
        expected = [list(mp.diffs(lambda s, v=v: exact(s, mp.mpf(v)), 0, 3)) for v in logits]
    assert_allclose(found.T, np.array(expected, float), rtol=1e-7, atol=1e-9)


@jax.jit
def _beta_along_a_line(a, b, logits):
    orders = [lambda s: log_beta_tails(a * (1 + s / 3), b * (1 - s / 2), logits + s / 9)[0]]
    for _ in range(3):
        orders.append(lambda s, f=orders[-1]: jax.jvp(f, (s,), (1.0,))[1])
    return jnp.stack([f(0.0) for f in orders])


@pytest.mark.slow
def test_a_law_by_quadrature_fits_as_its_closed_form_does():
    sample = jc.datasets.load("fluid_progressive")
    typed = define(
        "shape scale", density="t^(shape-1) * exp(-t/scale) / gamma(shape) / scale^shape"
    )
    assert typed.formulas.law.is_by_quadrature
    ours = jc.fit(typed, sample)

    def loss(x):
        law = stats.gamma(x[0], scale=x[1])
        return -sample.failed @ law.logpdf(sample.time) - sample.removed @ law.logsf(sample.time)

    best = optimize.minimize(loss, [1, 9], method="Nelder-Mead", options={"xatol": 1e-8}).x
    assert_allclose(list(ours.params.values()), best, rtol=1e-6)


STRETCH = np.array([1.0, 1.0])


def test_a_function_is_frozen_and_steps_without_a_rule_run_as_written(tmp_path):
    def cumulative_hazard(t, a):
        return jax.lax.fori_loop(0, 2, lambda _, x: x * a, t) * jnp.sum(STRETCH * t)

    family = define("a", cumulative_hazard=cumulative_hazard)
    STRETCH[0] = 7.0
    try:
        sample = jc.Sample([0.5, 1.0, 2.0])
        assert_allclose(jc.fit(family, sample).params["a"], np.sqrt(3 / 10.5), rtol=1e-9)
        (tmp_path / "family").write_bytes(pickle.dumps(family))
    finally:
        STRETCH[0] = 1.0
    program = "import pickle; print(pickle.load(open('family', 'rb')).log_survival(1, a=3))"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert_allclose(float(done.stdout), -18)


def test_a_formula_that_rounding_defeats_is_blamed():
    rounded = jax.custom_jvp(lambda x: 1 - jnp.exp(-x))
    rounded.defjvps(lambda tangent, _, x: jnp.exp(-x) * tangent)
    family = define("rate", cdf=lambda t, rate: rounded(rate * t))
    with pytest.warns(jc.FitWarning, match="formula rounds to a survival of 0"):
        fit = jc.fit(family, jc.Sample([1, 1e4], [1000, 0], [0, 1]))
    assert fit.status is jc.Status.NOT_CONVERGED


def test_an_estimate_at_which_the_formula_is_no_law_is_refused():
    family = define({"a": "positive", "b": "real"}, hazard="a + b*t")
    rising, falling = (stats.weibull_min(k).ppf(np.linspace(0.02, 0.8, 30)) for k in (1.4, 0.7))
    fits = jc.fit(
        family,
        jc.Sample.stack([jc.Sample(t, 1, np.arange(30) // 29 * 7) for t in (rising, falling)]),
    )
    assert_array_equal(fits.status, [jc.Status.CONVERGED, jc.Status.NO_MLE])
    assert "formula is no law" in fits[1].message


def test_a_time_outside_the_support_names_its_row():
    family = define("a", cdf="t^a", support=(0, 1))
    with pytest.raises(jc.DataError, match=r"row 2 .* between 0.* and 1"):
        jc.fit(family, jc.Sample([0.5, 1.5]))


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"density": "a * exp(-2*a*t)"}, r"density of law, a \* exp.* mass of 0.5, not 1, at a = "),
        ({"density": "sqrt(a/pi) * exp(-a*t^2)"}, "total mass of 0.5,"),
        ({"survival": "2 * exp(-a*t)"}, "above 1, at t = .*, a = "),
        ({"survival": "exp(-a*t) / 2"}, "starts from 0.5"),
        ({"cdf": "exp(-a*t)"}, "starts from 0, .*wrong way round"),
        ({"survival": "exp(-a*t) * (1 + cos(9*t)) / 2"}, "rises with time at t = "),
        ({"cdf": "(1 - exp(-a*t)) / 2"}, "only to 0.5.*defective=True"),
        ({"hazard": "a * (t - 1)"}, "is negative at t = "),
        (
            {"cdf": "1 - exp(-a*t)", "density": "exp(-a*t)"},
            "density of law.* disagrees with its cdf",
        ),
        ({"cdf": "1 - exp(-a*t)", "hazard": "2*a"}, "hazard of law.* disagrees"),
        ({"cdf": "1 - exp(-a*t)", "quantile": "-log(p)/a"}, "quantile of law.* disagrees"),
        ({"cdf": "1 - exp(-t)"}, "does not use the parameter a"),
        ({"cdf": "1 - exp(-a t)"}, r"\* is missing at character 12"),
        ({"cdf": "1 - exp(-at)"}, "unknown name 'at'"),
        ({"cdf": "1 - exp(-a*t"}, r"expected '\)' at the end"),
        ({"cdf": "G^a"}, "need a base"),
        ({}, "needs a formula"),
    ],
)
def test_what_is_no_law_is_refused(formulas, message):
    with pytest.raises(jc.DataError, match=message):
        define("a", **formulas)


def test_the_decorator_refuses_only_what_gives_wrong_fits():
    with pytest.raises(jc.DataError, match="above 1"):
        jc.family(a="positive")(lambda t, a: 0.1 - a * t)
    with pytest.raises(jc.DataError, match="disagrees"):
        jc.family(a="positive", log_density=lambda t, a: -a * t)(lambda t, a: -a * t)
    with pytest.warns(jc.FitWarning, match="falls only to"):
        jc.family(a="positive")(lambda t, a: a * jnp.expm1(-t))


def test_a_rate_may_follow_a_power_that_is_offset():
    assert define("a k", hazard="a * t^k").dimensions == {"a": Dimension(-1, "k", plus=1)}


def test_a_file_defines_a_family_and_an_edit_is_seen(tmp_path):
    path = tmp_path / "law.toml"
    for power in 1, 2:
        path.write_text(
            f'[family]\nname = "law"\nbase = "exponential"\ncdf = "G^(a*{power})"\n'
            'parameters = { a = "positive" }',
            encoding="utf-8-sig",
        )
        family = jc.families.load(str(path))
        assert jc.families.load("law.toml", tmp_path) is family
        assert f"F(t) = G^(a * {power})" in str(family)
    assert r"G^{a \cdot 2}" in family._repr_latex_()
    path.write_text('[family]\nname = "law"\nCDF = "t"')
    with pytest.raises(jc.DataError, match=r"law\.toml: .*did you mean 'cdf'"):
        jc.families.load(path)
