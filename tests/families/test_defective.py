"""A law whose mass may be below 1, with a limit that depends on its parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import jaxcensor as jc

A = 0.4
# The formula, the hazard that it implies, and values of b with and without units that never fail.
LAWS = {
    "gompertz": ({"hazard": "a * exp(b*t)"}, lambda t, b: A * np.exp(b * t), [-0.5, -2], [0, 0.5]),
    "power": ({"hazard": "a / (1 + t)^b"}, lambda t, b: A / (1 + t) ** b, [3, 1.5], [0.5, -1]),
    "quadrature": (
        {"hazard": "a * sqrt(t) * exp(b*t)"},
        lambda t, b: A * np.sqrt(t) * np.exp(b * t),
        [-0.5, -2],
        [0, 0.5],
    ),
}


def define(**formula):
    ranges = {"a": "positive", "b": "real"}
    return jc.define("fading", parameters=ranges, defective=True, **formula)


@pytest.mark.parametrize("name", LAWS)
def test_quantiles_are_infinite_just_beyond_the_share_that_fails(name):
    formula, hazard, defective, proper = LAWS[name]
    family, b = define(**formula), np.array(defective + proper, float)
    assert family.formulas.law.is_by_quadrature == (name == "quadrature")

    def cumulative(t, b):
        return integrate.quad(hazard, 0, t, (b,), epsabs=1e-12, epsrel=1e-12)[0]

    totals = np.array([cumulative(np.inf, x) for x in defective] + [np.inf] * len(proper))
    at_ends = family.log_survival([[1e40], [np.inf]], a=A, b=b)
    assert_allclose(at_ends[0, :2], -totals[:2], rtol=1e-6)
    assert_allclose(at_ends[1], -totals, rtol=1e-6)

    levels = np.minimum(totals, 2) * np.array([[0.9], [1.01]])
    found = family.quantile(-np.expm1(-levels), a=A, b=b)
    for at in np.ndindex(levels.shape):
        if levels[at] > totals[at[1]]:
            assert found[at] == np.inf
        else:
            root = optimize.brentq(lambda t, at=at: cumulative(t, b[at[1]]) - levels[at], 0, 200)
            assert_allclose(found[at], root, rtol=1e-5)


def test_a_limit_that_is_neared_very_slowly():
    family = define(**LAWS["power"][0])
    found = family.log_survival([[np.inf], [np.inf]], a=A, b=[1.01, 1.001, 0.999, 0.9])[0]
    assert_allclose(found, [-100 * A, -1000 * A, -np.inf, -np.inf], rtol=1e-8)


def test_a_cure_adds_to_the_units_that_never_fail():
    family = jc.families.cure(define(**LAWS["gompertz"][0]))
    found = family.survival(np.inf, a=A, b=[-0.5, 0.5], cured=0.2)
    assert_allclose(found, [0.2 + 0.8 * np.exp(-2 * A), 0.2], rtol=1e-10)


def test_a_fit_has_an_infinite_mean_only_if_its_hazard_fades():
    samples = [
        jc.Sample(times, [1] * 5 + [0], [0] * 5 + [left])
        for times, left in [([1, 2, 2.5, 4, 7, 60], 15), ([3, 5, 6, 7, 7.5, 8], 1)]
    ]
    fit = jc.fit(define(**LAWS["gompertz"][0]), jc.Sample.stack(samples))
    a, b = fit.params["a"][1], fit.params["b"][1]
    assert fit.params["b"][0] < 0 < b
    mean = integrate.quad(lambda t: np.exp(-a / b * np.expm1(b * t)), 0, 40)[0]
    assert_allclose(fit.estimate(jc.mean_life()), [np.inf, mean], rtol=1e-7)
    assert_allclose(fit.estimate(jc.quantile(0.5)), [np.inf, np.log1p(b / a * np.log(2)) / b])
