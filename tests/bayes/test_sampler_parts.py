"""The samplers' shortcuts, each against the direct way."""

import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor.bayes import tails
from jaxcensor.numerics.sorting import sorted_with_order


def test_lindley_judges_each_replicates_own_tails():
    batch = jc.simulate("exponential", {"mean": 1}, jc.plans.TypeI(3, 0.7), replicates=12)
    post = jc.posterior("exponential", batch, {"mean": "flat"}, "lindley")
    found = batch.failures > 0
    assert {1, 2} <= set(batch.failures)
    # The likelihood falls as the mean to the power of minus the failures.
    proper = post.diagnostics["proper"][:, 0]
    np.testing.assert_array_equal(proper[found], batch.failures[found] > 1)


@pytest.mark.parametrize("spread", [1.0, 1e-14, 0.0])
@pytest.mark.parametrize("odd", [[], [np.inf, -np.inf, 0.0, -0.0], [np.nan, -np.nan]])
def test_sorting_keeps_every_digit(spread, odd):
    values = np.append(-0.5 + spread * np.random.default_rng(0).normal(size=1020), odd)
    ordered, order = sorted_with_order(values)
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_array_equal(ordered, values[order])
    np.testing.assert_array_equal(np.sort(order), np.arange(len(values)))


@np.errstate(over="ignore")
def test_products_stand_for_logarithms():
    excess = np.random.default_rng(0).uniform(size=(2, 190))
    rates = np.tile([0.999, 1e-3, 1e-13, -1e-9, -5.0, -1e200], (2, 1))
    plain = np.log1p(-rates[..., None] * excess[:, None]).mean(-1)
    np.testing.assert_allclose(tails._mean_logs(rates, excess), plain, rtol=1e-11)
