"""Likelihood-ratio tests at an edge, and between models that are nested in their laws alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.mle.hypotheses import chi_bar_square

CURE = jc.families.cure("exponential")
LIVES = np.random.default_rng(5).exponential(2, 40)
STOPPED = jc.Sample(np.append(LIVES[:20], 7), failed=[1] * 20 + [0], removed=[0] * 20 + [3])
VOLTS = np.repeat([1.0, 2, 3, 5], 10)
TIMES = LIVES / VOLTS**2


def test_no_cure_has_half_the_chi_square_p_value_however_it_is_written():
    def minus_loglik(x):
        cured, law = x[0], stats.expon(scale=x[1])
        failures = np.sum(np.log1p(-cured) + law.logpdf(LIVES[:20]))
        return -failures - 3 * np.log(cured + (1 - cured) * law.sf(7))

    best = optimize.minimize(minus_loglik, [0.1, 2], bounds=[(0, 0.9), (0.1, 9)], tol=1e-13)
    statistic = 2 * (minus_loglik([0, (LIVES[:20].sum() + 21) / 20]) - best.fun)
    assert statistic > 0.5
    for small in "exponential", jc.Model(CURE, fixed={"cured": 0}):
        test = jc.lr_test(jc.fit(small, STOPPED), jc.fit(CURE, STOPPED))
        assert (test.edges, test.df) == (("cured",), 1)
        assert_allclose(test.p_value, stats.chi2.sf(statistic, 1) / 2, rtol=1e-6)
        assert "0.5 χ²(0) + 0.5 χ²(1)" in repr(test)
    inside = jc.lr_test(
        jc.fit(jc.Model(CURE, fixed={"cured": 0.3}), STOPPED), jc.fit(CURE, STOPPED)
    )
    assert_allclose(inside.p_value, stats.chi2.sf(inside.statistic, 1))
    complete = jc.Sample(LIVES[:21])
    assert jc.lr_test(jc.fit("exponential", complete), jc.fit(CURE, complete)).p_value == 1


def test_an_edge_beside_a_regular_restriction_mixes_one_and_two_degrees_of_freedom():
    full = jc.fit(jc.families.cure("weibull"), STOPPED)
    test = jc.lr_test(jc.fit("exponential", STOPPED), full)
    assert_allclose(test.p_value, stats.chi2.sf(test.statistic, [1, 2]).mean())
    # A share that both models estimate is no edge, even where its estimate is 0.
    for sample in STOPPED, jc.Sample(LIVES[:21]):
        test = jc.lr_test(jc.fit(CURE, sample), jc.fit(full.model, sample))
        assert_allclose(test.p_value, stats.chi2.sf(test.statistic, 1))


def test_none_dead_on_arrival_is_an_edge_where_inspections_can_hide_them():
    counts, ends = np.array([25, 10, 20, 30, 12]), np.array([0, 1, 2, 4, 8, np.inf])
    sample = jc.Sample.intervals(ends[:-1], ends[1:], count=counts)

    def least(most_dead):
        def minus_loglik(x):
            survival = np.append(1, (1 - x[0]) * np.exp(-ends[1:] / x[1]))
            return -counts @ np.log(-np.diff(survival))

        bounds = [(0, most_dead), (1, 9)]
        return optimize.minimize(minus_loglik, [0, 3], bounds=bounds, tol=1e-13).fun

    dead = jc.families.dead_on_arrival("exponential")
    test = jc.lr_test(jc.fit("exponential", sample), jc.fit(dead, sample))
    assert_allclose(test.p_value, stats.chi2.sf(2 * (least(0) - least(0.9)), 1) / 2, rtol=1e-6)

    # The advice for a failure at 0, which the exponential gives only a density, leads to the above.
    at_zero = jc.Sample(np.append(0, LIVES[:20]))
    with pytest.raises(jc.DataError, match="as intervals"):
        jc.lr_test(jc.fit("exponential", at_zero), jc.fit(dead, at_zero))


@pytest.mark.slow
def test_nesting_is_found_across_a_jump_of_the_hazard():
    sample, pieces = jc.Sample(LIVES), jc.families.piecewise([1])
    failures = np.array([np.sum(LIVES <= 1), np.sum(LIVES > 1)])
    exposures = np.array([np.minimum(LIVES, 1).sum(), np.maximum(LIVES - 1, 0).sum()])
    statistic = 2 * failures @ np.log(failures / exposures * LIVES.mean())
    test = jc.lr_test(jc.fit("exponential", sample), jc.fit(pieces, sample))
    assert_allclose(test.p_value, stats.chi2.sf(statistic, 1), rtol=1e-6)


@pytest.mark.parametrize("k", [2, 3, 5])
def test_the_weights_are_those_of_a_simulated_normal_likelihood_ratio(k):
    covariance = 0.7 + np.diag(np.linspace(0.2, 0.6, k))
    covariance[0, 1] = covariance[1, 0] = 0.4
    precision, count = np.linalg.inv(covariance), 20_000
    z = np.random.default_rng(k).multivariate_normal(np.zeros(k), covariance, count)
    # The maximum over the orthant, by coordinate ascent.
    x = np.zeros_like(z)
    for i in np.tile(np.arange(k), 100):
        x[:, i] = np.maximum(x[:, i] + (z - x) @ precision[i] / precision[i, i], 0)
    statistic = np.einsum("ni,ij,nj->n", x, precision, x)
    levels = np.array([1e-9, 1, 3, 6])
    found = chi_bar_square.tail(levels, 0, chi_bar_square.weights_of(covariance))
    errors = np.sqrt(found * (1 - found) / count)
    assert np.all(abs((statistic[:, None] > levels).mean(0) - found) < 4 * errors)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("small", "large", "sizes", "weights"),
    [
        ("exponential", CURE, 2000, [1 / 2, 1 / 2]),
        (jc.Model("exponential", ["mean"]), CURE, (2000, 2000), [1 / 4, 1 / 2, 1 / 4]),
        (jc.Model("exponential", ["mean"]), jc.Model(CURE, ["mean"]), (2000, 2000), None),
    ],
    ids=["one edge", "independent edges and a regular restriction", "correlated edges"],
)
def test_p_values_are_uniform_under_the_null_hypothesis(small, large, sizes, weights):
    plan, count = jc.plans.ProgressiveInterval(sizes, [0.5, 1, 2], [0, 0, 1]), 4000
    batch = jc.simulate(small, {"mean": 1.0}, plan, seed=1, replicates=count)
    full = jc.fit(large, batch)
    test, found = jc.lr_test(jc.fit(small, batch), full), full.converged
    assert found.mean() > 0.99
    assert np.array_equal(np.isnan(test.p_value), ~found)
    each = np.broadcast_to(test.weights, (count, test.weights.shape[-1]))[found]
    if weights is None:
        assert each[:, 0].max() < 0.2  # where independence would give a quarter
    else:
        assert_allclose(each - weights, 0)
    for level in 0.01, 0.05, 0.2, 0.4:
        assert abs(np.mean(test.p_value <= level) - level) < 4 * np.sqrt(
            level * (1 - level) / count
        )


def test_a_line_lies_within_a_fit_for_each_level_whether_a_factor_or_groups():
    stressed = jc.Sample(TIMES, covariates={"volts": VOLTS})
    line = jc.fit(jc.Model("exponential", covariates={"volts": "log"}), stressed)
    statistic = 2 * (-10 * np.sum(np.log(TIMES.reshape(4, 10).mean(1)) + 1) - line.loglik)
    both = jc.Sample(TIMES[::-1], group=VOLTS[::-1], covariates={"volts": VOLTS[::-1]})
    for model, sample in [
        (jc.Model("exponential", covariates={"volts": "factor"}), stressed),
        ("exponential", jc.Sample(TIMES, group=VOLTS)),
        ("exponential", both),
    ]:
        test = jc.lr_test(line, jc.fit(model, sample))
        assert_allclose(test.p_value, stats.chi2.sf(statistic, 2), rtol=1e-6)

    unrelated = jc.fit("exponential", jc.Sample(TIMES, group=list("abcd") * 10))
    with pytest.raises(jc.DataError, match="not nested"):
        jc.lr_test(line, unrelated)
    with pytest.raises(jc.DataError, match="rows in one order"):
        jc.lr_test(line, jc.fit("exponential", jc.Sample(TIMES[::-1], group=VOLTS[::-1])))


def test_pooled_and_merged_groups_lie_within_separate_ones():
    full = jc.fit("exponential", jc.Sample(TIMES, group=VOLTS))
    for group, df in (None, 3), (VOLTS > 2, 2):
        assert jc.lr_test(jc.fit("exponential", jc.Sample(TIMES, group=group)), full).df == df


def test_a_line_in_another_transform_is_not_nested():
    sample = jc.Sample(TIMES, covariates={"volts": VOLTS, "other": np.sin(np.arange(40))})
    small, large = (
        jc.fit(jc.Model("exponential", covariates=covariates), sample)
        for covariates in ({"volts": lambda x: x}, {"volts": lambda x: 1 / x, "other": "identity"})
    )
    with pytest.raises(jc.DataError, match="not nested"):
        jc.lr_test(small, large)


def test_compare_keeps_unlike_models_that_print_alike():
    sample, square = jc.Sample(TIMES, covariates={"volts": VOLTS}), lambda x: x**2
    transforms = square, lambda x: 1 / x, square
    models = [jc.Model("exponential", covariates={"volts": f}) for f in transforms]
    table = jc.compare(models, sample).set_index("model")
    labels = [str(models[0]), f"{models[0]} (2)"]
    assert len(table) == 2
    assert_allclose(table.loglik[labels], [jc.fit(x, sample).loglik for x in models[:2]])
