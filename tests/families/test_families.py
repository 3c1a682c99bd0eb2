import pickle

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import LOG_SURVIVAL, TYPICAL, frozen, lomax, rate_weibull

import jaxcensor as jc
from jaxcensor.families.domains import Dimension
from jaxcensor.numerics import special
from jaxcensor.numerics.incomplete import log_gamma_tails

every_family = pytest.mark.parametrize("name", TYPICAL)


def _times(name):
    """Times from a cdf of about 1e-100 to a survival far below the smallest float."""
    if name in ("gumbel", "normal"):
        return np.array([-15.0 if name == "normal" else 0.3, 3.0, 5.0, 8.0, 22.0, 24.0, 2000.0])
    return np.array(
        [0.13 if "inverted" in name or name == "frechet" else 1e-7, 0.3, 1.4, 6.0, 60.0, 1e5]
    )


@every_family
def test_family_agrees_with_scipy(name):
    family, params = jc.families.get(name), TYPICAL[name]
    law, p = frozen(name, params), np.array([1e-4, 0.1, 0.5, 0.9, 0.9999])
    t = family.quantile(p, **params)
    assert_allclose(law.cdf(t), p, rtol=1e-9)
    assert_allclose(family.cdf(t, **params), p, rtol=1e-11)
    assert_allclose(family.density(t, **params), law.pdf(t), rtol=1e-9)
    assert_allclose(family.hazard(t, **params), law.pdf(t) / law.sf(t), rtol=1e-9)
    extreme = np.array([1e-100, 1e-30, 1e-12, 0.3, 0.6])
    assert_allclose(family.cdf(family.quantile(extreme, **params), **params), extreme, rtol=1e-9)


@every_family
def test_tails_and_three_derivatives_agree_with_mpmath(name):
    family, params, t = jc.families.get(name), TYPICAL[name], _times(name)
    direction = dict(zip(params, (0.7, -0.4, 0.3), strict=False))

    def moved(step):
        return {key: value + step * direction[key] for key, value in params.items()}

    def ours(step):
        return jnp.stack(
            [family.log_survival(t, **moved(step)), family.log_density(t, **moved(step))]
        )

    def with_slope(function):
        return lambda step: jnp.concatenate(jax.jvp(function, (step,), (1.0,)))

    with jax.enable_x64(True):
        found = np.asarray(jax.jit(with_slope(with_slope(with_slope(ours))))(0.0))
    found = found.reshape(8, 2, -1)[[0, 1, 3, 7]]

    def survival(time, step):
        return LOG_SURVIVAL[name](time, **moved(step))

    def density(time, step):
        return survival(time, step) + mp.log(-mp.diff(lambda x: survival(x, step), time))

    with mp.workdps(30):
        expected = [
            [list(mp.diffs(lambda step, x=x, f=f: f(mp.mpf(x), step), 0, 3)) for x in t]
            for f in (survival, density)
        ]
    expected = np.array(expected, float).transpose(2, 0, 1)
    assert_allclose(found[0], expected[0], rtol=1e-11)
    # Derivatives are sums of terms as large as the value itself, and inherit their rounding.
    rounding = 1e-9 + 1e-14 * np.abs(expected[0])
    assert (np.abs(found - expected) < 1e-7 * np.abs(expected) + rounding).all()


@pytest.mark.parametrize(
    ("larger", "at", "smaller", "params"),
    [
        ("weibull", {"shape": 1, "scale": 2}, "exponential", {"mean": 2}),
        ("gamma", {"shape": 1, "scale": 2}, "exponential", {"mean": 2}),
        ("generalized-pareto", {"shape": 0, "scale": 2}, "exponential", {"mean": 2}),
        ("exponentiated-exponential", {"power": 1, "rate": 0.5}, "exponential", {"mean": 2}),
        ("exponentiated-rayleigh", {"power": 1, "rate": 0.25}, "weibull", {"shape": 2, "scale": 2}),
        (
            "exponentiated-weibull",
            {"power": 1, "rate": 0.125, "shape": 3},
            "weibull",
            {"shape": 3, "scale": 2},
        ),
        (
            "exponentiated-weibull",
            {"power": 3, "rate": 2, "shape": 1},
            "exponentiated-exponential",
            {"power": 3, "rate": 2},
        ),
        (
            "exponentiated-weibull",
            {"power": 3, "rate": 2, "shape": 2},
            "exponentiated-rayleigh",
            {"power": 3, "rate": 2},
        ),
        (
            "inverted-exponentiated-rayleigh",
            {"shape": 1, "scale": 4},
            "frechet",
            {"shape": 2, "scale": 2},
        ),
    ],
)
def test_nested_family(larger, at, smaller, params):
    t = np.array([0.2, 0.9, 3.0, 40.0, 900.0])
    for function in "density", "cdf":
        found = getattr(jc.families.get(larger), function)(t, **at)
        assert_allclose(found, getattr(jc.families.get(smaller), function)(t, **params), rtol=1e-10)


@pytest.mark.parametrize("shape", [1e-2, 0.4, 1.0, 7.5, 300.0, 2e4])
def test_incomplete_gamma_in_both_tails(shape):
    x = np.append(shape * np.array([1e-6, 0.3, 0.97, 1.0, 1.04, 3.0]), [1.49, 1.51, 30.0])
    with jax.enable_x64(True):
        lower, upper = jax.jit(log_gamma_tails)(shape, np.log(x))
    expected = np.array([float(LOG_SURVIVAL["gamma"](mp.mpf(v), shape, 1)) for v in x])
    assert_allclose(upper, expected, rtol=1e-9, atol=1e-300)
    below = x < shape
    expected = [float(mp.log(mp.gammainc(shape, 0, v, regularized=True))) for v in x[below]]
    assert_allclose(np.asarray(lower)[below], expected, rtol=1e-9)


def test_vectorized_logarithms_match_the_library():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 2001), 1 + np.linspace(-0.4, 0.5, 2001)])
    small = np.outer([1, -1], np.geomspace(1e-200, 0.999999, 500)).ravel()
    odd = np.array([0.0, -1.0, np.inf, np.nan])
    with jax.enable_x64(True):
        assert_allclose(jax.jit(special.log)(x), np.log(x), rtol=7e-16)
        assert_allclose(jax.jit(special.log1p)(small), np.log1p(small), rtol=7e-16)
        np.testing.assert_array_equal(jax.jit(special.log)(odd), [-np.inf, np.nan, np.inf, np.nan])


@pytest.mark.parametrize("shape", [-0.011, -1e-9, 0.0, 1e-9, 0.0099, 0.0101])
def test_pareto_is_smooth_through_shape_zero(shape):
    with jax.enable_x64(True):
        found = _third_derivative_of_pareto(shape)
    series = mp.nsum(
        lambda k: (-1) ** (k + 1) * 2 ** (k + 1) * mp.ff(k, 3) * mp.mpf(shape) ** (k - 3) / (k + 1),
        [3, 40],
    )
    assert_allclose(found, float(series), rtol=1e-8)


@jax.jit
@jax.grad
@jax.grad
@jax.grad
def _third_derivative_of_pareto(shape):
    return jc.families.GeneralizedPareto.log_survival(2.0, shape=shape, scale=1.0)


def test_exponentiated_weibull_near_its_power_function_limit():
    found = jc.families.ExponentiatedWeibull.log_density(0.5, power=2e-20, rate=1, shape=1e20)
    assert_allclose(found, np.log(2 * 0.5), atol=1e-12)  # F = t²


def test_ends_of_the_support():
    pareto, weibull = jc.families.GeneralizedPareto, jc.families.Weibull
    t = [-1, 0, 3, 5, np.inf]
    assert_allclose(pareto.cdf(t, shape=-0.5, scale=2), [0, 0, 15 / 16, 1, 1])
    assert_allclose(pareto.density(t, shape=-0.5, scale=2), [0, 0.5, 1 / 8, 0, 0])
    assert_allclose(pareto.quantile([0, 1], shape=-0.5, scale=2), [0, 4])
    assert_allclose(weibull.quantile([0, 1], shape=2, scale=2), [0, np.inf])
    assert_allclose(weibull.hazard(0, shape=[0.5, 1, 2], scale=2), [np.inf, 0.5, 0])


def test_users_family_gets_density_and_quantiles():
    law = frozen("generalized-pareto", {"shape": 1 / 3, "scale": 2e6 / 3})
    p = np.array([1e-20, 0.01, 0.5, 1 - 1e-9])
    t = lomax.quantile(p, shape=3, scale=2e6)
    assert_allclose(t, law.ppf(p), rtol=1e-9)
    assert_allclose(lomax.log_density(t, shape=3, scale=2e6), law.logpdf(t), rtol=1e-12)
    assert pickle.loads(pickle.dumps(lomax)) is lomax


def test_users_family_learns_how_its_parameters_follow_the_time_unit():
    @jc.family(loc="real", scale="positive", support="real")
    def logistic(t, loc, scale):
        return -jnp.logaddexp(0, (t - loc) / scale)

    @jc.family(shape="positive")
    def unit_lomax(t, shape):
        return -shape * jnp.log1p(t)

    assert rate_weibull.dimensions == {"rate": Dimension(-1, by="shape")}
    assert logistic.dimensions == {"loc": Dimension(proportional=True), "scale": Dimension()}
    assert unit_lomax.dimensions is None

    time = 4e9 + 3e4 * np.random.default_rng(0).logistic(size=60)
    fit = jc.fit(logistic, jc.Sample(time))
    z = (time - fit.params["loc"]) / fit.params["scale"]
    assert_allclose([np.tanh(z / 2).mean(), (z * np.tanh(z / 2)).mean() - 1], 0, atol=1e-7)
    assert_allclose(jc.fit(unit_lomax, jc.Sample(time)).params["shape"], 1 / np.log1p(time).mean())


def test_users_own_density_quantile_start_and_bounded_range():
    @jc.family(
        chance=(0, 1),
        log_density=lambda t, chance: t * jnp.log(chance) + jnp.log(-jnp.log(chance)),
        quantile=lambda p, chance: jnp.log1p(-p) / jnp.log(chance),
        start=lambda time, failed, removed: {"chance": jnp.exp(-failed.sum() / (failed @ time))},
    )
    def per_step(t, chance):
        return t * jnp.log(chance)

    sample = jc.simulate(per_step, {"chance": 0.9}, jc.plans.TypeII(30, 20))
    exposure = sample.time @ (sample.failed + sample.removed)
    fit = jc.fit(per_step, sample)
    assert_allclose(fit.params["chance"], np.exp(-20 / exposure))
    assert_allclose(fit.se["chance"], fit.params["chance"] * np.sqrt(20) / exposure, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.families.get("wiebull"), "did you mean 'weibull'"),
        (lambda: jc.families.Weibull.cdf(1, shape=-1, scale=1), "shape must be positive"),
        (lambda: jc.families.Weibull.cdf(1, shape=1), "needs a value for scale"),
        (lambda: jc.families.Weibull.cdf(1, shape=1, scal=1), "did you mean 'scale'"),
        (lambda: jc.families.Weibull.quantile(1.5, shape=1, scale=1), "from 0 to 1"),
        (lambda: jc.family(a="postive"), "range of a"),
        (lambda: jc.family(a="positive")(lambda t, b: -t * b), r"must take \(t, a\)"),
        (lambda: jc.family(a="positive")(lambda t, a: jnp.exp(-t * a)), "log of the survival"),
        (lambda: jc.family(a="positive")(lambda t, a: -np.sqrt(t) * a), "jax.numpy"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()
