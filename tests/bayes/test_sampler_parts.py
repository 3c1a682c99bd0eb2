"""The samplers' shortcuts, each against the plain way."""

import numpy as np
import pytest
from numpyro.distributions import InverseGamma
from scipy import stats

import jaxcensor as jc
from jaxcensor.bayes import tails
from jaxcensor.numerics.sorting import sorted_with_order


def test_gibbs_updates_unrelated_groups_side_by_side():
    batch = jc.simulate("exponential", {"mean": [1, 50]}, jc.plans.TypeI((9, 30), 20), replicates=3)
    prior = {"mean": [InverseGamma(4.0, 2.0), InverseGamma(6.0, 300.0)]}
    post = jc.posterior("exponential", batch, prior, "gibbs", draws=8000)
    for sample, draws in zip(batch, post.draws["mean"], strict=True):
        for group, (shape, scale) in enumerate([(4, 2), (6, 300)]):
            own = sample.columns.group == group
            exposure = (sample.time * (sample.failed + sample.removed))[own].sum()
            law = stats.invgamma(shape + sample.failed[own].sum(), scale=scale + exposure)
            assert stats.kstest(draws[:, group], law.cdf).statistic < 0.03
        assert abs(np.corrcoef(np.log(draws).T)[0, 1]) < 0.06
    assert post.diagnostics["acceptance"] == pytest.approx(0.4, abs=0.07)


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
