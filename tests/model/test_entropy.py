import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import lomax
from scipy import special, stats

import jaxcensor as jc
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.model.target import resolve
from jaxcensor.numerics.precision import float64

ORDERS = np.array([0.05, 0.3, 0.9, 1.001, 2, 30])


@float64
def entropies(family, params, orders, **at):
    """Return the entropies at known parameters, with their standard errors under a unit cov."""
    model = jc.Model(family, covariates=dict.fromkeys(at, "identity"))
    layout, wanted = model.layout(1), jc.lifetime_entropy(orders, at or None)
    target = resolve(wanted, model, ["A"])
    found = delta(layout, target, layout.flatten(params), np.eye(layout.size))
    return found.value, found.se(target.domain)


@pytest.mark.parametrize(("shape", "scale"), [(0.4, 1e-9), (1, 1), (2.5, 3000), (40, 1e12)])
def test_weibull(shape, scale):
    found, error = entropies("weibull", {"shape": shape, "scale": scale}, [1, *ORDERS])
    a = ORDERS + (1 - ORDERS) / shape
    log_integral = special.gammaln(a) - a * np.log(ORDERS)
    renyi = np.where(a > 0, np.log(scale / shape) + log_integral / (1 - ORDERS), -np.inf)
    assert_allclose(found, [stats.weibull_min(shape, scale=scale).entropy(), *renyi], 1e-8, 1e-8)
    assert_allclose(error[0], np.hypot(1, np.euler_gamma / shape - 1), rtol=1e-8)


@pytest.mark.slow
def test_normal_and_lognormal():
    normal = np.log(2 * np.pi * 9) / 2 + np.log(ORDERS) / (2 * (ORDERS - 1))
    assert_allclose(entropies("normal", {"loc": -5, "scale": 3}, ORDERS)[0], normal, rtol=1e-8)
    found = entropies("lognormal", {"mu": 2, "sigma": 0.5}, ORDERS)[0]
    assert_allclose(found, normal - np.log(6) + 2 + 0.25 * (1 - ORDERS) / (2 * ORDERS), rtol=1e-8)


@pytest.mark.parametrize("shape", [-1.5, -0.3, 0.5, 3.0])
def test_bounded_and_heavy_tails(shape):
    found = entropies("generalized-pareto", {"shape": shape, "scale": 2}, [1, *ORDERS])[0]
    rate = ORDERS * (1 + shape) - shape
    renyi = np.where(rate > 0, np.log(2) - np.log(abs(rate)) / (1 - ORDERS), (1 - ORDERS) * np.inf)
    assert_allclose(found, [np.log(2) + shape + 1, *renyi], 1e-5, 1e-8)


@pytest.mark.slow
def test_a_users_family_under_stress():
    found = entropies(lomax, {"shape": 3, "scale": 5, "volts": -0.5}, 1, volts=4)[0]
    assert_allclose(found, stats.lomax(3, scale=5 * np.exp(-2)).entropy(), rtol=1e-8)


def test_groups_and_a_batch():
    fits = jc.fit(
        "exponential", jc.simulate("exponential", {"mean": [1, 9]}, jc.plans.Complete((5, 8)), 0, 3)
    )
    found = fits.estimate(jc.lifetime_entropy([1, 2]))
    assert_allclose(found, np.log(fits.params["mean"])[:, None] + [[1], [np.log(2)]], rtol=1e-9)
    assert_allclose(fits.standard_error(jc.lifetime_entropy()), [[5**-0.5, 8**-0.5]] * 3, 1e-6)


@pytest.mark.parametrize("order", [0, -1, np.inf, np.nan])
def test_the_order_is_positive(order):
    with pytest.raises(jc.DataError, match="order must be positive"):
        jc.lifetime_entropy(order)
