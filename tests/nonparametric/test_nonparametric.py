import math

import numpy as np
import pytest
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.nonparametric import interval_censored


def right_censored(rng, size, entry=0.0, decimals=12):
    """Unit exponential lifetimes; having no memory, they can start from any entry age."""
    life, censoring = rng.exponential([[1], [2]], (2, *np.atleast_1d(size)[-1:]))
    time = entry + np.minimum(life, censoring).round(decimals) + 10.0**-decimals
    return jc.Sample(time, life <= censoring, life > censoring, entry=entry + 0 * time)


def inspected(rng, size, entering=0.0):
    """A mix of exact and left-, interval- and right-censored rows, with ties."""
    entry = rng.integers(1, 5, size) / 8 * (rng.random(size) < entering)
    life = entry + np.ceil(rng.exponential(8, size)) / 8
    first = entry + rng.integers(1, 10, size) / 8
    second = first + rng.integers(1, 10, size) / 8
    lower = np.select([life <= first, life <= second], [0, first], second)
    upper = np.select([life <= first, life <= second], [first, second], np.inf)
    lower, upper = np.where(rng.random(size) < 0.15, life, [lower, upper])
    return lower, upper, entry


@pytest.mark.parametrize("method", ["log-log", "linear"])
@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_kaplan_meier_matches_scipy(method):
    sample = right_censored(np.random.default_rng(0), 200, decimals=1)
    expected = stats.ecdf(stats.CensoredData.right_censored(sample.time, sample.removed > 0)).sf
    limits = expected.confidence_interval(0.9, method=method)
    frame = jc.kaplan_meier(sample).to_frame(0.9, method)
    assert list(frame) == ["group", "time", "survival", "lower", "upper"]
    np.testing.assert_array_equal(frame.time, expected.quantiles)
    np.testing.assert_allclose(frame.survival, expected.probabilities, atol=1e-14)
    inside = frame.survival > 0
    np.testing.assert_allclose(frame.lower[inside], limits.low.probabilities[inside])
    np.testing.assert_allclose(frame.upper[inside], limits.high.probabilities[inside])


@pytest.mark.parametrize("estimator", [jc.kaplan_meier, jc.turnbull])
def test_delayed_entry_worked_by_hand(estimator):
    # At 2 three units are at risk, for one enters only then; at 3 four are, and at 5 two.
    time, failed = np.array([2, 3, 4, 5, 6]), np.array([1, 1, 0, 1, 0])
    curves = estimator(jc.Sample(time, failed, 1 - failed, entry=[0, 1, 0, 2, 2.5]))
    found = curves.survival([1.9, 2, 3, 5, 6, 6.1])
    np.testing.assert_allclose(found, [1, 2 / 3, 1 / 2, 1 / 4, 1 / 4, np.nan])


@pytest.mark.parametrize("estimator", [jc.kaplan_meier, jc.turnbull])
def test_counts_are_weights(estimator):
    time, failed, removed = np.array([-1.0, 0, 3]), np.array([2, 1, 3]), np.array([1, 4, 0])
    status = np.repeat([1, 0], [6, 5])
    spelled_out = jc.Sample(
        np.append(time.repeat(failed), time.repeat(removed)), status, 1 - status
    )
    for sample in spelled_out, jc.Sample(time, failed * 10**8, removed * 10**8):
        found = estimator(sample).survival([-2, -1, 0, 3, 9])
        np.testing.assert_allclose(found, [1, 9 / 11, 9 / 11 * 7 / 8, 0, 0])


def test_a_unit_that_fails_on_entry_was_at_risk():
    sample = jc.Sample([1, 2, 3], [1, 1, 0], [0, 0, 1], entry=[1, 0, 0])
    for estimator in jc.kaplan_meier, jc.turnbull:
        np.testing.assert_allclose(estimator(sample).survival([1, 2]), [2 / 3, 1 / 3])


@pytest.mark.parametrize("estimator", [jc.kaplan_meier, jc.turnbull])
def test_groups_and_batches(estimator):
    plan, t = jc.plans.HybridII((8, 9), 12, 1), np.array([0.1, 0.3, 0.6, 1.0])
    batch = jc.simulate("exponential", {"mean": [1, 2]}, plan, replicates=3)
    curves = estimator(batch)
    assert curves.groups == ("A", "B")
    assert curves.survival(t).shape == (3, 4, 2)
    assert set(curves.to_frame().replicate) == {0, 1, 2}
    for one, found in zip(batch, curves.survival(t), strict=True):
        np.testing.assert_array_equal(estimator(one).survival(t), found)
        early = np.stack([one.by_group(one.failed * (one.time <= x)) for x in t])
        np.testing.assert_allclose(found, 1 - early / [8, 9])
    assert "median" in repr(estimator(batch[0]))
    lopsided = jc.Sample.stack([jc.Sample([1, 2], group=list("AB")), jc.Sample([1, 2])])
    np.testing.assert_allclose(estimator(lopsided).survival(1), [[0, 1], [0.5, np.nan]])


def test_limits_where_the_curve_is_one_or_zero_and_on_one_side():
    curves = jc.kaplan_meier(jc.Sample(np.arange(1.0, 11)))
    lower, upper = curves.interval([0.5, 1, 9, 10])
    assert (lower[0], upper[0], lower[3], upper[3]) == (lower[1], 1, 0, upper[2])
    assert curves.interval(5, side="lower") == pytest.approx((curves.interval(5, 0.9).lower, 1))
    assert jc.kaplan_meier(jc.Sample([4.0], 0, 5)).interval(1, method="band") == (0, 1)


@pytest.mark.parametrize("entering", [0.0, 0.6])
def test_the_band_covers_the_whole_curve(entering):
    rng, replicates, covered = np.random.default_rng(1), 1000, {"band": 0, "log-log": 0}
    for _ in range(replicates):
        sample = right_censored(rng, 100, rng.random(100) * (rng.random(100) < entering))
        curves, failures = jc.kaplan_meier(sample), np.sort(sample.time[sample.failed > 0])[:-1]
        t = np.append(failures, np.nextafter(failures, 0))
        for method in covered:
            lower, upper = curves.interval(t, method=method)
            covered[method] += ((lower <= np.exp(-t)) & (np.exp(-t) <= upper)).all() / replicates
    assert abs(covered["band"] - 0.95) < 4 * math.sqrt(0.95 * 0.05 / replicates)
    assert covered["log-log"] < 0.7


def test_turnbull_is_kaplan_meier_on_right_censored_data():
    rng = np.random.default_rng(2)
    sample = right_censored(rng, 300, rng.integers(0, 3, 300) / 4, decimals=1)
    found, expected = (f(sample).survival(sample.time) for f in (jc.turnbull, jc.kaplan_meier))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_one_inspection_a_unit_gives_isotonic_regression():
    rng = np.random.default_rng(3)
    visit = np.sort(rng.exponential(1, 2000))
    failed = rng.exponential(1, 2000) <= visit
    sample = jc.Sample.intervals(np.where(failed, 0, visit), np.where(failed, visit, np.inf))
    expected = 1 - optimize.isotonic_regression(failed).x
    np.testing.assert_allclose(jc.turnbull(sample).survival(visit), expected, atol=1e-7)


@pytest.mark.parametrize("entering", [0.0, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_turnbull_matches_plain_self_consistency_on_a_grid(seed, entering):
    lower, upper, entry = (x[:, None] for x in inspected(np.random.default_rng(seed), 80, entering))
    grid = np.arange(1, 8 * upper[upper < np.inf].max(initial=3) + 12) / 8
    holds, seen = (
        ((grid > lower) | (grid == upper)) & (grid <= upper) & (grid > entry),
        grid > entry,
    )

    def loglik(mass):
        return np.log(holds @ mass / (seen @ mass)).sum()

    mass = np.full(len(grid), 1 / len(grid))
    for _ in range(20_000):
        mass *= (1 / (holds @ mass)) @ holds + (1 / (seen @ mass)) @ ~seen
        mass /= mass.sum()
    curves = jc.turnbull(jc.Sample.intervals(lower[:, 0], upper[:, 0], entry=entry[:, 0]))
    found = -np.diff(np.nan_to_num(curves.survival(grid)), prepend=1)
    assert loglik(mass) - 1e-9 <= loglik(found) < loglik(mass) + 1e-3
    np.testing.assert_allclose(found.cumsum()[:12], mass.cumsum()[:12], atol=1e-3)


def test_turnbull_frame_shows_where_the_probability_lies():
    sample = jc.Sample.intervals([0, 2, 3, 6, 8], [1, 4, 5, 6, np.inf])
    frame = jc.turnbull(sample).to_frame()
    assert list(frame) == ["group", "time", "survival", "start"]
    expected = [[0, 1, 0.8], [3, 4, 0.4], [6, 6, 0.2], [8, 8, 0.2]]
    np.testing.assert_allclose(frame[["start", "time", "survival"]], expected)
    signed = jc.Sample.intervals([-np.inf, -1], [-2, 3])
    assert jc.turnbull(signed).to_frame().start.tolist() == [-np.inf, -1]
    no_failures = jc.turnbull(jc.Sample.intervals([2, 3], np.inf))
    np.testing.assert_array_equal(no_failures.survival([3, 4]), [1, np.nan])


@pytest.mark.parametrize("estimator", [jc.kaplan_meier, jc.turnbull])
def test_thin_risk_sets_warn(estimator):
    with pytest.warns(jc.FitWarning, match="falls to 0 at 1"):
        assert estimator(jc.Sample([1, 5, 6], entry=[0, 2, 2])).survival(3) == 0
    with pytest.warns(jc.FitWarning, match="no failures from 1 to 2"):
        curves = estimator(jc.Sample([1, 5, 6], [0, 1, 1], [1, 0, 0], entry=[0, 2, 2]))
    assert curves.survival(5) == pytest.approx(0.5)


def test_turnbull_reports_a_failure_to_converge(monkeypatch):
    monkeypatch.setattr(interval_censored, "_MOST_STEPS", 1)
    sample = jc.Sample.intervals(*inspected(np.random.default_rng(0), 80)[:2])
    with pytest.warns(jc.FitWarning, match="did not converge"):
        assert np.isnan(jc.turnbull(sample).survival(1))


def test_refusals():
    intervals, curves = jc.Sample.intervals([0, 1], [1, 2]), jc.kaplan_meier(jc.Sample([1, 2]))
    for call, message in [
        (lambda: jc.kaplan_meier(intervals), "jc.turnbull"),
        (lambda: jc.turnbull(intervals).interval(1), "jc.kaplan_meier"),
        (lambda: jc.turnbull([1, 2]), "expected a Sample"),
        (lambda: curves.survival(np.nan), "NaN"),
        (lambda: curves.interval(1, method="bands"), "did you mean 'band'"),
        (lambda: curves.interval(1, level=95), "level"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            call()
