import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TYPICAL, frozen, lomax
from scipy import integrate, stats

import jaxcensor as jc
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.model.target import resolve
from jaxcensor.numerics.precision import float64

PAIR = jc.datasets.load("fluid_pair")
Z = stats.norm.ppf(0.975)


@float64
def _value(family, params, quantity, groups="A"):
    model = jc.Model(family)
    layout = model.layout(len(groups))
    target = resolve(quantity, model, groups)
    return delta(layout, target, layout.flatten(params), np.eye(layout.size)).value


@pytest.mark.parametrize("name", TYPICAL)
def test_mean_life_agrees_with_scipy(name):
    found = _value(name, TYPICAL[name], jc.mean_life())
    assert_allclose(found, frozen(name, TYPICAL[name]).mean(), rtol=1e-7)


@pytest.mark.parametrize(
    ("family", "params", "mean"),
    [
        ("generalized-pareto", {"shape": 1, "scale": 1}, np.inf),
        ("frechet", {"shape": 1, "scale": 1}, np.inf),
        ("loglogistic", {"shape": 0.7, "scale": 1}, np.inf),
        ("inverted-exponentiated-rayleigh", {"shape": 0.5, "scale": 1}, np.inf),
        (lomax, {"shape": 1, "scale": 3}, np.inf),
        (lomax, {"shape": 0.1, "scale": 3}, np.inf),
        (lomax, {"shape": 1.01, "scale": 3}, 300),
        (lomax, {"shape": 4, "scale": 3e9}, 1e9),
    ],
)
def test_mean_life_with_heavy_tails(family, params, mean):
    assert_allclose(_value(family, params, jc.mean_life()), mean, rtol=1e-7)


@pytest.mark.parametrize("shapes", [(1.2, 3.0), (60.0, 0.5), (0.5, 60.0)])
def test_stress_strength_agrees_with_quadrature(shapes):
    first, second = stats.weibull_min(shapes[0], scale=3), stats.weibull_min(shapes[1], scale=2)
    points = second.cdf(first.ppf([0.001, 0.5, 0.999]))
    expected = integrate.quad(lambda p: first.sf(second.ppf(p)), 0, 1, points=points)[0]
    found = _value("weibull", {"shape": shapes, "scale": [3, 2]}, jc.stress_strength(), "AB")
    assert_allclose(found, expected, rtol=1e-7)


def test_delta_method_has_the_exponential_closed_forms():
    fit, t = jc.fit("exponential", PAIR), np.array([[0.5], [2.0], [9.0]])
    mean = fit.params["mean"]
    factors = np.exp(np.array([-1, 1]) * Z / np.sqrt(10))[:, None]
    assert_allclose(fit.interval("mean"), mean * factors)
    assert_allclose(fit.interval("mean", "wald"), mean * (1 + np.log(factors)), rtol=1e-6)
    assert_allclose(fit.interval(jc.quantile(0.1)), -np.log(0.9) * mean * factors)
    assert_allclose(fit.interval(jc.hazard(3)), factors / mean)
    assert_allclose(fit.interval("mean[4]"), mean[1] * factors[:, 0])
    survival = np.exp(-t / mean)
    assert_allclose(fit.estimate(jc.reliability(t[:, 0])), survival)
    assert_allclose(fit.interval(jc.reliability(2)), np.exp(-2 / (mean * factors)))
    error = survival * t / mean / np.sqrt(10)
    assert_allclose(fit.standard_error(jc.reliability(t[:, 0])), error, rtol=1e-6)
    assert_allclose(fit.estimate(jc.stress_strength()), mean[0] / mean.sum())
    ratio = jc.quantity(lambda p: p["mean"][0] / p["mean"][1], range="positive")
    assert_allclose(fit.interval(ratio), mean[0] / mean[1] * factors[:, 0] ** np.sqrt(2), 1e-6)


def test_one_sided_bounds_run_to_the_end_of_the_range():
    fit = jc.fit("exponential", PAIR)
    both = fit.interval(jc.reliability(2), level=0.8)
    assert_allclose(fit.interval(jc.reliability(2), level=0.9, side="lower"), [both.lower, [1, 1]])
    assert_allclose(fit.interval(jc.reliability(2), level=0.9, side="upper"), [[0, 0], both.upper])
    assert_allclose(fit.interval(jc.reliability(0)), 1)


def test_a_function_sees_the_current_value_of_what_it_closes_over():
    fit, time = jc.fit("exponential", PAIR), [1.0]

    def survival(params):
        return jnp.exp(-time[0] / params["mean"])

    first = fit.estimate(survival)
    time[0] = 2.0
    assert_allclose(fit.estimate(survival), first**2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.interval("means"), "did you mean 'mean'"),
        (lambda fit: fit.interval("mean", level=95), "between 0 and 1"),
        (lambda fit: fit.interval("mean", side="left"), "unknown side"),
        (lambda fit: fit.interval("mean", "bca"), "jc.bootstrap"),
        (lambda fit: fit.estimate(jc.quantile(10)), "0.1 for B10"),
        (lambda fit: fit.estimate(jc.mean_life), "call it"),
        (lambda fit: fit.estimate(lambda p: np.log(p["mean"])), "jax.numpy"),
        (lambda fit: fit.estimate(jc.quantile(0.1, at={"volts": 1})), "unknown covariate"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.DataError, match=message):
        call(jc.fit("exponential", PAIR))
