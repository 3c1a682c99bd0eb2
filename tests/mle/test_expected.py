import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcensor as jc
from jaxcensor import plans
from jaxcensor.mle.information.ranks import rank_chances
from jaxcensor.plans import (
    AdaptiveProgressive,
    BinomialRemovals,
    Complete,
    HybridI,
    HybridII,
    Progressive,
    ProgressiveFirstFailure,
    ProgressiveHybridI,
    TypeI,
    TypeII,
)

WEIBULL = {"shape": 1.5, "scale": 2.0}
JOINT = jc.Model("inverted-exponentiated-rayleigh", shared=["scale"])


def weibull_by_alternating_sums(plan, shape, scale):
    """The textbook formula for progressive order statistics, at enough digits to survive it."""
    with mpmath.workdps(400):
        at_risk = [mpmath.mpf(int(g)) for g in np.cumsum(np.add(plan.removals, 1)[::-1])[::-1]]
        first = second = mpmath.mpf(0)
        terms = []
        for i, rate in enumerate(at_risk):
            terms = [c * rate / (rate - g) for c, g in zip(terms, at_risk, strict=False)]
            terms.append(mpmath.fprod(g / (g - rate) for g in at_risk[:i]))
            means = [1 - mpmath.euler - mpmath.log(g) for g in at_risk[: i + 1]]
            first += mpmath.fdot(terms, means)
            second += mpmath.fdot(terms, [x * x + mpmath.pi**2 / 6 for x in means])
    cross, failures = -float(first) / scale, len(at_risk)
    return [[float(second) / shape**2, cross], [cross, failures * (shape / scale) ** 2]]


def assert_is_the_variance_of_the_score(model, params, plan, covariates=None, count=20_000):
    found, error = jc.expected_information(
        model, params, plan, covariates=covariates, return_error=True
    )
    batch = jc.simulate(model, params, plan, 5, count, covariates)
    columns = []
    for name, value in params.items():
        for step in 1e-5 * np.diag(np.atleast_1d(value)):
            up, down = (
                jc.loglik(model, params | {name: value + s * step.reshape(np.shape(value))}, batch)
                for s in (1, -1)
            )
            columns.append((up - down) / (2 * step.sum()))
    products = np.einsum("ir,jr->rij", columns, columns)
    allowed = 4.5 * np.hypot(products.std(0) / np.sqrt(count), error)
    np.testing.assert_array_less(np.abs(products.mean(0) - found), allowed)


@pytest.mark.parametrize(
    "plan",
    [
        Progressive(1, [0]),
        Progressive(10, "6, 0*3"),
        Progressive(30, "0*9, 20"),
        Progressive(400, "100, 0*49, 2*50, 0*49, 50"),
        Progressive(100_000, "0*19, 99980"),
    ],
    ids=repr,
)
def test_weibull_matches_high_precision_sums(plan):
    found = jc.expected_information("weibull", WEIBULL, plan)
    np.testing.assert_allclose(found, weibull_by_alternating_sums(plan, **WEIBULL), rtol=1e-8)


def test_rank_chances_add_up():
    seen, last = rank_chances(12, np.array([[3, 0, 5, 0], [0, 0, 0, 8]]))
    np.testing.assert_allclose(seen.sum(1), 4)
    np.testing.assert_allclose(last.sum(1), 1)
    np.testing.assert_array_equal(seen[1], np.arange(12) < 4)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_time_unit(unit):
    plan = Progressive(10, "6, 0*3")
    found = jc.expected_information("weibull", {"shape": 1.5, "scale": 2 * unit}, plan)
    usual = jc.expected_information("weibull", WEIBULL, plan)
    np.testing.assert_allclose(found * np.outer([1, unit], [1, unit]), usual, rtol=1e-9)


def test_type_one_normal_matches_scipy():
    found = jc.expected_information("normal", {"loc": -3, "scale": 2}, TypeI(10**6, -4.0))

    def seen(z):
        return np.outer([z, z * z - 1], [z, z * z - 1]) * stats.norm.pdf(z)

    unseen = np.outer([1, -0.5], [1, -0.5]) * stats.norm.pdf(-0.5) ** 2 / stats.norm.sf(-0.5)
    expected = (integrate.quad_vec(seen, -12, -0.5)[0] + unseen) * 10**6 / 4
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("shape", [-0.49, -0.3, 0.0, 4.0])
def test_complete_pareto(shape):
    found = jc.expected_information("generalized-pareto", {"shape": shape, "scale": 1}, Complete(1))
    expected = np.array([[2, 1], [1, 1 + shape]]) / (1 + shape) / (1 + 2 * shape)
    np.testing.assert_allclose(found, expected, rtol=2e-5 if shape < -0.4 else 1e-8)


@pytest.mark.parametrize(
    ("shape", "plan"),
    [
        (-0.5, Complete(10)),
        (-0.7, TypeI(10, 5.0)),
        (-0.6, Progressive(10, "6, 0*3")),
        (-1.2, TypeII(10, 9)),
        (-0.6, BinomialRemovals(10, 5, 0.5)),
    ],
)
def test_information_that_does_not_exist(shape, plan):
    with pytest.warns(jc.FitWarning, match="does not exist"):
        found = jc.expected_information("generalized-pareto", {"shape": shape, "scale": 1}, plan)
    assert np.isposinf(found).all()


@pytest.mark.slow
@pytest.mark.parametrize("plan", [TypeII(10, 6), TypeI(10, 1.0)], ids=repr)
def test_a_bounded_tail_that_is_not_seen_does_no_harm(plan):
    assert_is_the_variance_of_the_score("generalized-pareto", {"shape": -0.7, "scale": 1}, plan)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan",
    [
        Progressive((9, 6), "0, 5, 0*3, 4"),
        HybridI((9, 6), 7, 1.1),
        HybridII((9, 6), 7, 1.1),
        ProgressiveHybridI((9, 6), "0, 5, 0*3, 4", 1.1),
        ProgressiveFirstFailure((9, 6), "0, 5, 0*3, 4", 3),
        AdaptiveProgressive((9, 6), "0, 5, 0*3, 4", 0.8),
    ],
    ids=lambda plan: plan.kind,
)
def test_joint_plans_match_simulated_scores(plan):
    assert_is_the_variance_of_the_score(JOINT, {"shape": np.array([3, 2]), "scale": 2}, plan)


@pytest.mark.slow
def test_stress_levels():
    model = jc.Model("weibull", fixed={"shape": 2}, covariates={"volts": "log"})
    plan, levels = Progressive((6, 5, 4), "3, 0*6, 4"), {"volts": [1, 2, 4]}
    assert_is_the_variance_of_the_score(model, {"scale": 50, "volts": -1.5}, plan, levels)


@pytest.mark.slow
def test_alike_groups_are_one_group():
    removals = "100, 0*98, 100"
    model = jc.Model("weibull", shared=["shape", "scale"])
    joint = jc.expected_information(model, WEIBULL, Progressive((200, 100), removals))
    expected = weibull_by_alternating_sums(Progressive(300, removals), **WEIBULL)
    np.testing.assert_allclose(joint, expected, rtol=1e-8)


def test_groups_of_very_different_spread_share_the_failures():
    shape, scale = np.array([0.5, 60.0]), np.array([2.0, 1.0])
    params = {"shape": shape, "scale": scale}
    found = jc.expected_information("weibull", params, Progressive((9, 6), "0, 5, 0*3, 4"))
    assert (np.diag(found)[2:] * (scale / shape) ** 2).sum() == pytest.approx(6, rel=1e-8)


@pytest.mark.slow
def test_a_users_family_matches_the_built_in_one():
    @jc.family(shape="positive", scale="positive")
    def naive(t, shape, scale):
        return jnp.log(1 - 1 / (1 + (t / scale) ** -shape))  # which rounds in both tails

    plan = Progressive(10, "6, 0*3")
    expected = jc.expected_information("loglogistic", WEIBULL, plan)
    np.testing.assert_allclose(jc.expected_information(naive, WEIBULL, plan), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "shape", "plan"),
    [
        ("generalized-pareto", -0.4, Progressive(10, "6, 0*3")),
        pytest.param(
            jc.Model("weibull", shared=["scale"]),
            [2.0, 2.0],
            HybridI((5, 4), 6, 2.0),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_gradient_matches_differences(model, shape, plan):
    def criterion(scaling):
        params = {"shape": scaling[0] * np.array(shape), "scale": 2 * scaling[1]}
        return jnp.linalg.slogdet(jc.expected_information(model, params, plan))[1]

    with jax.enable_x64(True):
        found = jax.jit(jax.grad(criterion))(np.ones(2))
        differences = [(criterion(1 + h) - criterion(1 - h)) / 2e-4 for h in 1e-4 * np.eye(2)]
        np.testing.assert_allclose(found, differences, rtol=1e-4)


def test_the_stated_error_covers_the_truth():
    never_adapts = AdaptiveProgressive(10, "6, 0*3", 1e9)
    found, error = jc.expected_information("weibull", WEIBULL, never_adapts, return_error=True)
    exact = weibull_by_alternating_sums(never_adapts, **WEIBULL)
    np.testing.assert_array_less(np.abs(found - exact), 4 * error + 1e-9)
    assert 0 < error[0, 0] < 0.02 * found[0, 0]
    with jax.enable_x64(True), pytest.raises(jc.DataError, match="simulated"):
        jax.jit(lambda p: jc.expected_information("weibull", p, never_adapts))(WEIBULL)


def test_wald_errors_from_expected_information():
    plan = TypeI(4, 0.5)
    fits = jc.fit("exponential", jc.simulate("exponential", {"mean": 2}, plan, replicates=12))
    mean = fits.params["mean"]
    assert 0 < np.isnan(mean).sum() < 12
    expected = mean / np.sqrt(-4 * np.expm1(-0.5 / mean))
    np.testing.assert_allclose(fits.standard_error("mean", "expected"), expected, rtol=1e-8)
    one = np.flatnonzero(fits.converged)[0]
    assert fits[one].standard_error("mean", "expected") == pytest.approx(expected[one])


def test_a_sample_without_a_plan_names_the_alternative():
    fit = jc.fit("exponential", jc.Sample([1, 2, 3], [1, 0, 1], [0, 1, 0]))
    with pytest.raises(jc.DataError, match='information="observed"'):
        fit.interval("mean", information="expected")


@pytest.mark.parametrize(
    "plan",
    [
        plans.UnifiedHybrid(20, 8, 11, 1.3, 1.6),
        plans.GeneralizedProgressiveHybridI(20, "1*7, 5", 5, 1.2),
        plans.GeneralizedProgressiveHybridII(20, "1*7, 5", 1.3, 1.8),
        plans.ImprovedAdaptiveProgressive(20, "1*7, 5", 0.7, 1.5),
        plans.ProgressiveInterval(20, [0.5, 1, 2.5], [0.25, 0.5, 1]),
    ],
    ids=lambda plan: plan.kind,
)
def test_further_plans_have_the_information_and_course_of_their_simulations(plan):
    assert_is_the_variance_of_the_score("weibull", WEIBULL, plan)
    found = jc.design.evaluate("weibull", WEIBULL, plan)
    batch = jc.simulate("weibull", WEIBULL, plan, 9, 20_000)
    ends = np.where(batch.failed + batch.removed > 0, batch.time, 0).max(1)
    assert abs(found.failures - batch.failures.mean()) < 6 * batch.failures.std() / np.sqrt(20_000)
    if batch.upper is None:
        assert abs(found.duration - ends.mean()) < 6 * ends.std() / np.sqrt(20_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan",
    [
        plans.BalancedJointProgressive((9, 11), 4, [2, 0, 1]),
        plans.ProgressiveInterval((9, 11), [0.5, 1, 2.5], [0.25, 0.5, 1]),
        plans.Separate([TypeII(9, 4), plans.ProgressiveInterval(11, [0.5, 1, 2.5], [0.3, 0, 1])]),
    ],
    ids=lambda plan: plan.kind,
)
def test_further_plans_of_two_groups(plan):
    assert_is_the_variance_of_the_score("exponential", {"mean": np.array([1.0, 3.0])}, plan)


def test_inspections_without_withdrawals_are_multinomial_and_differentiable():
    times, plan = np.array([1.0, 3.0]), plans.ProgressiveInterval(10**6, [1, 3], [0, 1])

    def multinomial(mean):
        survival = np.exp(-times / mean)
        chances = -np.diff([1, *survival, 0])
        return 10**6 * np.sum(np.diff([0, *(survival * times / mean**2), 0]) ** 2 / chances)

    def ours(mean):
        return jc.expected_information("exponential", {"mean": mean}, plan)[0, 0]

    np.testing.assert_allclose(ours(2.0), multinomial(2.0), rtol=1e-12)
    with jax.enable_x64(True):
        slope = jax.grad(ours)(2.0)
    np.testing.assert_allclose(slope, (multinomial(2.00001) - multinomial(1.99999)) / 2e-5, 1e-7)
