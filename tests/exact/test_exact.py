import json
import math

import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcensor as jc
from jaxcensor.exact import Distribution
from jaxcensor.exact.intervals import check_supported
from jaxcensor.exact.splines import spline
from jaxcensor.plans import Complete, HybridI, HybridII, Progressive, TypeI, TypeII

CASES = [
    (HybridII((6, 6), 6, 4), [2, 5]),
    (HybridII((4, 3), 4, 0.5), [2, 5]),
    (HybridII((1, 5), 1, 0.7), [1, 3]),
    (HybridII((3, 20), 15, 0.2), [0.002, 1]),
    (TypeII((5, 8), 2), [1, 1.5]),
    (TypeII((25, 2), 20), [1, 30]),
    (HybridII(7, 3, 1), 2),
    (HybridII(1, 1, 1), 2),
]
cases = pytest.mark.parametrize(("plan", "mean"), CASES, ids=repr)


def fluid_fit(time=2, unit=1.0, model="exponential"):
    fluid = jc.datasets.load("fluid_pair")
    sample = jc.Sample(fluid.time * unit, group=fluid.group)
    return jc.fit(model, HybridII((10, 10), 5, time * unit).apply(sample))


def within_error(draws, expected):
    """Whether the mean of `draws` is within 4.5 standard errors of `expected`."""
    error = draws.std(0) / math.sqrt(len(draws)) + 1 / len(draws)
    return (abs(draws.mean(0) - expected) < 4.5 * error).all()


@pytest.mark.parametrize("order", [1, 2, 7, 40, 150])
def test_splines_keep_their_relative_accuracy(order):
    def irwin_hall(v):
        terms = (
            (-1) ** i * math.comb(order, i) * (mpmath.mpf(v) - i) ** (order - 1)
            for i in range(int(v) + 1)
        )
        return float(sum(terms) / math.factorial(order - 1))

    points = order * np.array([0.013, 0.21, 0.499, 0.5, 0.77, 0.99])
    with mpmath.workdps(600):
        np.testing.assert_allclose(spline(order, points), list(map(irwin_hall, points)), rtol=1e-11)


@cases
def test_law_matches_simulation(plan, mean):
    law = Distribution(plan, mean)
    batch = jc.simulate("exponential", {"mean": mean}, plan, seed=3, replicates=60_000)
    failures = batch.by_group(batch.failed)
    exists = failures.all(1)
    exposure = batch.by_group(batch.time * (batch.failed + batch.removed))
    estimates = exposure[exists] / failures[exists]
    assert within_error(exists, law.probability_exists)
    assert within_error(estimates, law.mean)
    assert within_error((estimates - law.mean) ** 2, law.variance)
    assert within_error((estimates - mean) ** 2, law.mse)
    for x in np.quantile(estimates, [0.02, 0.5, 0.98], axis=0).ravel():
        assert within_error(estimates > x, law.survival(x))
    t = -1 / law.mean
    assert within_error(np.exp((estimates * t).sum(1)), law.mgf(t))
    if len(plan.sizes) == 2:
        standardized = (estimates - law.mean) / np.sqrt(law.variance)
        assert within_error(standardized.prod(1), law.correlation)
    early = (batch.failed * (batch.time <= getattr(plan, "time", 0))).sum(1)
    assert within_error(early[:, None] == np.arange(plan.total + 1), law.failures_by_time)


@pytest.mark.parametrize(
    ("plan", "mean", "failures"),
    [
        (TypeII(12, 1), 3.0, 1),
        (TypeII(12, 5), 3e-9, 5),
        (TypeII(150, 149), 3e9, 149),
        (Complete((4, 30)), [2.0, 3.0], np.array([4, 30])),
        (HybridII((4, 30), 2, 1e4), [2.0, 3.0], np.array([4, 30])),
    ],
    ids=repr,
)
def test_a_fixed_number_of_failures_gives_the_chi_square_law(plan, mean, failures):
    law, chi2 = (
        Distribution(plan, mean),
        stats.chi2(2 * failures, scale=mean / (2 * failures + 0.0)),
    )
    p = np.array([1e-6, 0.025, 0.5, 0.9, 1 - 1e-9])
    x = np.min(mean) * np.array([0.6, 1, 1.3, 1.9])
    p_column, x_column = (a[:, None] if np.ndim(mean) else a for a in (p, x))
    np.testing.assert_allclose(law.survival(x), chi2.sf(x_column), rtol=1e-7)
    np.testing.assert_allclose(law.cdf(x), chi2.cdf(x_column), atol=1e-10)
    np.testing.assert_allclose(law.density(x), chi2.pdf(x_column), rtol=1e-9)
    np.testing.assert_allclose(law.quantile(p), chi2.ppf(p_column), rtol=1e-7)
    np.testing.assert_allclose([law.mean, law.variance], chi2.stats("mv"), rtol=1e-10)
    t = 0.99 * failures / np.array(mean)
    # However rare it is, a hybrid test that runs on with few failures makes the mgf diverge.
    expected = np.inf if isinstance(plan, HybridII) else 100.0 ** np.sum(failures)
    np.testing.assert_allclose(law.mgf([t, t * 1.02]), [expected, np.inf], rtol=1e-8)


@cases
def test_density_integrates_to_one_and_to_the_moments(plan, mean):
    law = Distribution(plan, mean)
    time = getattr(plan, "time", 0)
    for group, size in enumerate(plan.sizes):
        low, high = law.quantile([1e-11, 1 - 1e-13]).reshape(2, -1)[:, group]
        kinks = time * np.outer(np.arange(1, size + 1), 1 / np.arange(1, size + 1))
        edges = np.union1d(np.geomspace(low, high, 120), kinks.clip(low, high))

        def moment(power, group=group, edges=edges):
            def integrand(unit):
                x = edges[:-1, None] + np.diff(edges)[:, None] * unit
                density = law.density(x).reshape(*x.shape, -1)[..., group]
                return np.diff(edges) @ (density * x**power)

            return integrate.fixed_quad(integrand, 0, 1, n=8)[0]

        assert moment(0) == pytest.approx(1, abs=1e-8)
        assert moment(1) == pytest.approx(np.atleast_1d(law.mean)[group], rel=1e-7)


def test_derivatives_of_the_mgf_are_the_moments():
    law, h = Distribution(HybridII((4, 3), 4, 0.5), [2, 5]), 1e-4
    grid = np.log(law.mgf(h * np.moveaxis(np.mgrid[-1:2, -1:2], 0, -1)))
    assert grid[1, 1] == pytest.approx(0, abs=1e-12)
    axes = np.array([grid[:, 1], grid[1]])
    np.testing.assert_allclose(axes @ [-1, 0, 1] / (2 * h), law.mean, rtol=1e-6)
    np.testing.assert_allclose(axes @ [1, -2, 1] / h**2, law.variance, rtol=1e-5)
    covariance = [-1, 0, 1] @ grid @ [-1, 0, 1] / (2 * h) ** 2
    assert covariance / np.sqrt(law.variance.prod()) == pytest.approx(law.correlation, rel=1e-5)


def test_a_tiny_chance_of_existing_keeps_its_digits():
    # Both estimates exist if the first two failures come one from each group.
    a, b = 1.0, 1e-14
    first_a = 3 * a / (3 * a + 4 * b) * 4 * b / (2 * a + 4 * b)
    first_b = 4 * b / (3 * a + 4 * b) * 3 * a / (3 * a + 3 * b)
    law = Distribution(TypeII((3, 4), 2), [1 / a, 1 / b])
    assert law.probability_exists == pytest.approx(first_a + first_b, rel=1e-12, abs=0)


def test_shapes_ends_and_table():
    law = Distribution(*CASES[0])
    assert law.survival(np.ones((3, 4))).shape == (3, 4, 2)
    assert law.quantile([]).shape == (0, 2)
    ends = [-np.inf, -1, 0, 1e300, np.inf]
    np.testing.assert_allclose(law.survival(ends)[:, 0], [1, 1, 1, 0, 0], atol=1e-15)
    np.testing.assert_allclose(law.density(ends), 0, atol=1e-200)
    np.testing.assert_allclose(np.diag(law.cdf(law.quantile(0.3))), 0.3, rtol=1e-9)
    assert "Correlation" in repr(law)
    single = Distribution(TypeII(5, 1), 2)
    assert np.shape(single.mean) == np.shape(single.survival(1)) == np.shape(single.mgf(0.1)) == ()
    assert single.density(0) == pytest.approx(0.5)
    assert np.isnan(single.correlation)


def test_reference_laws(reference):
    for case in json.loads((reference / "exact.json").read_text()):
        if case["check"] == "law":
            law = Distribution(HybridII(**case["args"]), case["true_mean"])
            np.testing.assert_allclose(law.survival(case["x"]), case["survival"], atol=1e-8)
            np.testing.assert_allclose(law.variance, case["variance"], rtol=1e-7)


@pytest.mark.parametrize(("plan", "mean"), CASES[:-1], ids=repr)
@pytest.mark.parametrize("level", [0.5, 0.99])
def test_limits_cut_off_their_tails(plan, mean, level):
    fits = jc.fit("exponential", jc.simulate("exponential", {"mean": mean}, plan, replicates=16))
    estimates = fits.params["mean"].reshape(16, -1)
    limits = np.reshape(fits.interval("mean", method="exact", level=level), (2, 16, -1))
    assert np.isnan(limits[:, ~fits.converged]).all()
    for i in np.flatnonzero(fits.converged)[:2]:
        for (end, group), limit in np.ndenumerate(limits[:, i]):
            wanted, truth = (1 + (2 * end - 1) * level) / 2, estimates[i].copy()
            truth[group] = limit if np.isfinite(limit) else 1e12 * truth[group]
            tail = np.atleast_1d(Distribution(plan, truth).survival(estimates[i, group]))[group]
            assert tail == pytest.approx(wanted, abs=1e-8) if np.isfinite(limit) else tail < wanted


@pytest.mark.parametrize("plan", [TypeII(9, 4), Complete(400), TypeII(10**6, 3)], ids=repr)
def test_type_two_limits_are_chi_square_at_any_size(plan):
    fit = jc.fit("exponential", jc.simulate("exponential", {"mean": 2}, plan))
    freedom = 2 * fit.sample.failures
    expected = freedom * fit.params["mean"] / stats.chi2.ppf([0.975, 0.025], freedom)
    np.testing.assert_allclose(fit.interval("mean", method="exact"), expected, rtol=1e-10)


def test_a_distant_deadline_gives_the_limits_of_complete_data():
    complete = jc.fit("exponential", jc.datasets.load("fluid_pair"))
    found, expected = (f.interval("mean", method="exact") for f in (fluid_fit(1e4), complete))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_shared_mean_pools_the_groups():
    fit = fluid_fit(model=jc.Model("exponential", shared=["mean"]))
    pooled = HybridII(20, 5, 2).apply(jc.Sample(jc.datasets.load("fluid_pair").time))
    for quantity in "mean", jc.quantile([0.1, 0.5]):
        expected = np.array(jc.fit("exponential", pooled).interval(quantity, method="exact"))
        found = np.reshape(fit.interval(quantity, method="exact"), (*expected.shape, -1))
        np.testing.assert_allclose(found[..., -1], expected, rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_limits_follow_the_time_unit(unit):
    found, expected = (fluid_fit(1, u).interval("mean", method="exact") for u in (unit, 1))
    np.testing.assert_allclose(np.divide(found, unit), expected, rtol=1e-8)


def test_sides_and_quantities_follow_the_limits_of_the_mean():
    fit = fluid_fit()
    lower, upper = fit.interval("mean", method="exact", level=0.9)
    t = np.array([[1.0], [2.0], [3.0]])
    for quantity, expected in [
        (f"mean[{fit.groups[1]}]", (lower[1], upper[1])),
        (jc.mean_life(), (lower, upper)),
        (jc.quantile(0.5), (lower * math.log(2), upper * math.log(2))),
        (jc.reliability(t[:, 0]), (np.exp(-t / lower), np.exp(-t / upper))),
        (jc.hazard(1), (1 / upper, 1 / lower)),
    ]:
        np.testing.assert_allclose(fit.interval(quantity, "exact", 0.9), expected)
        for end, side in enumerate(("lower", "upper")):
            np.testing.assert_allclose(
                fit.interval(quantity, "exact", side=side)[end], expected[end]
            )


def one_failure_in_a(time):
    rows = [time, 0.2, 0.4, 1, 1], [1, 1, 1, 0, 0], [0, 0, 0, 2, 1]
    return jc.Sample(*rows, group=list("ABBAB"), plan=HybridII((3, 3), 1, 1))


def test_one_failure_leaves_the_mean_unbounded():
    fit = jc.fit("exponential", one_failure_in_a(0.5))
    lower, upper = fit.interval("mean[A]", method="exact")
    assert 0 < lower < upper == np.inf
    assert fit.interval(jc.reliability(1), method="exact").upper[0] == 1
    assert fit.interval(jc.hazard(1), method="exact").lower[0] == 0


def test_one_late_failure_accepts_no_mean():
    fit = jc.fit("exponential", one_failure_in_a(0.99))
    with pytest.warns(jc.FitWarning, match="empty"):
        limits = np.array(fit.interval("mean", method="exact"))
    assert np.isnan(limits[:, 0]).all()
    np.testing.assert_allclose(fit.interval("mean[B]", method="exact"), limits[:, 1])
    assert fit.interval("mean[A]", method="exact", side="upper") == (0, np.inf)
    assert fit.interval(jc.hazard(1), method="exact", side="lower").lower[0] == 0


def test_a_batch_agrees_with_its_single_fits():
    plan, quantity = HybridII((6, 6), 4, 1), jc.reliability([1.0, 2.0, 3.0])
    fits = jc.fit("exponential", jc.simulate("exponential", {"mean": [2, 5]}, plan, replicates=400))
    limits = np.array(fits.interval(quantity, method="exact"))
    assert limits.shape == (2, 400, 3, 2)
    assert np.isnan(limits[:, ~fits.converged]).all()
    for i in np.flatnonzero(~np.isnan(limits).any((0, 2, 3)))[::50]:
        np.testing.assert_allclose(fits[i].interval(quantity, "exact"), limits[:, i], rtol=1e-9)
    assert np.isnan(fits[~fits.converged].interval("mean", method="exact")).all()


@pytest.mark.parametrize(
    ("plan", "mean", "slack"),
    [(HybridII(8, 3, 1), 2, 0.0), (HybridII((6, 6), 6, 4), [2, 5], 0.005)],
    ids=repr,
)
def test_coverage(plan, mean, slack):
    """One group's limits are exact; `slack` allows for plugging in the other group's mean."""
    batch = jc.simulate("exponential", {"mean": mean}, plan, seed=1, replicates=4000)
    fits = jc.fit("exponential", batch)
    lower, upper = (x[fits.converged] for x in fits.interval("mean", method="exact"))
    coverage = ((lower <= mean) & (mean <= upper)).mean(0)
    assert np.all(abs(coverage - 0.95) < slack + 3.5 * math.sqrt(0.95 * 0.05 / len(lower)))


@pytest.mark.parametrize(
    ("model", "plan", "problem"),
    [
        ("weibull", TypeII(9, 4), "weibull family"),
        (jc.Model("exponential", covariates={"volts": "log"}), TypeII(9, 4), "has covariates"),
        ("exponential", None, "no plan"),
        ("exponential", TypeI(9, 4), "plan TypeI"),
        ("exponential", HybridI(9, 4, 1), "plan HybridI"),
        ("exponential", Progressive(9, "2*3"), "plan Progressive"),
        ("exponential", TypeII((3, 3, 3), 4), "3 groups"),
        ("exponential", HybridII((10**9, 5), 4, 1), "1,000,000,000 units"),
    ],
    ids=repr,
)
def test_unsupported_cases_name_what_is_supported(model, plan, problem):
    with pytest.raises(jc.DataError, match=f"{problem}.*HybridII.*bootstrap"):
        check_supported(model, plan)


def test_bad_input():
    plan, fit = TypeII((3, 3), 4), fluid_fit()
    law = Distribution(plan, [1, 2])
    unplanned = jc.fit("exponential", jc.Sample([1, 2], [1, 0], [0, 1]))
    for call, message in [
        (lambda: Distribution("type-2", 1), "plan must be"),
        (lambda: Distribution(plan, 1), "one value for each"),
        (lambda: Distribution(plan, [1, -2]), "positive"),
        (lambda: Distribution(plan, [1, 1e40]), "factor"),
        (lambda: Distribution(TypeII((3, 3), 1), [1, 2]), "first failure"),
        (lambda: Distribution(TypeII(151, 1), 1), "151 units"),
        (lambda: law.survival(np.nan), "NaN"),
        (lambda: law.quantile(1), "between 0 and 1"),
        (lambda: law.mgf(0.1), "each group"),
        (lambda: unplanned.interval("mean", method="exact"), "no plan"),
        (lambda: fit.interval(jc.stress_strength(), method="exact"), "bootstrap"),
        (lambda: fit.interval(lambda p: p["mean"][0], method="exact"), "bootstrap"),
        (lambda: fit.interval("mean", method="exact", level=1 - 1e-12), "level"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            call()
    with jax.enable_x64(True), pytest.raises(jc.DataError, match="outside jit"):
        jax.jit(lambda fit: fit.interval("mean", method="exact"))(fit)
