"""Spacings, least squares and rank regression, against their definitions written unit by unit."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import lomax
from scipy import optimize, stats

import jaxcensor as jc

ESTIMATORS = "spacings", "least-squares", "weighted-least-squares", "rank-regression"
every_estimator = pytest.mark.parametrize("method", ESTIMATORS)

# Out of order, with failures tied within a row and across rows, and survivors tied with failures.
TIME = np.array([3.1, 0.4, 1.2, 1.2, 2.0, 0.7, 4.4, 1.9, 0.9, 2.6, 1.2, 5.0, 0.2, 3.3])
FAILED = np.array([1, 1, 1, 2, 0, 1, 1, 3, 1, 1, 1, 0, 0, 1])
REMOVED = np.array([0, 2, 3, 0, 2, 0, 1, 1, 0, 0, 0, 4, 1, 0])
GROUP = np.array([0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1])
ONE, TWO = (jc.Sample(TIME, FAILED, REMOVED, group=group) for group in (None, GROUP))


def _loss(method, law, rows, paper=np.log):
    failures, survivors = (np.sort(np.repeat(TIME[rows], x[rows])) for x in (FAILED, REMOVED))
    if method == "spacings":
        distinct, counts = np.unique(failures, return_counts=True)
        gaps = np.log(np.diff([0, *law.cdf(distinct), 1])).sum()
        return -gaps - law.logsf(survivors).sum() - (counts - 1) @ law.logpdf(distinct)
    risk = np.array([len(failures) - i + np.sum(survivors >= t) for i, t in enumerate(failures)])
    if method == "rank-regression":
        n, ranks = len(failures) + len(survivors), [0]
        for g in risk:
            ranks.append(ranks[-1] + (n + 1 - ranks[-1]) / (1 + g))
        fitted = law.ppf((np.array(ranks[1:]) - 0.3) / (n + 0.4))
        return np.sum((paper(failures) - paper(fitted)) ** 2)
    a, b = np.cumprod(risk / (risk + 1)), np.cumprod(risk / (risk + 2))
    return np.sum((law.sf(failures) - a) ** 2 / (1 if method == "least-squares" else b - a * a))


def _least(loss, start):
    options = {"xatol": 1e-9, "fatol": 1e-14}
    with np.errstate(all="ignore"):
        return optimize.minimize(loss, start, method="Nelder-Mead", options=options).x


def _weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


@every_estimator
def test_one_group_in_any_unit(method):
    expected = _least(lambda x: _loss(method, _weibull(*x), GROUP >= 0), [1.5, 3])
    for unit in 1, 1e-20, 1e20:
        sample = jc.Sample(unit * TIME, FAILED, REMOVED)
        fit = jc.fit("weibull", sample, method)
        assert_allclose([fit.params["shape"], fit.params["scale"] / unit], expected, rtol=1e-6)
        assert_allclose(fit.loglik, jc.loglik("weibull", fit.params, sample), rtol=1e-12)
    assert method in str(fit)


@pytest.mark.slow
@every_estimator
def test_groups_that_share_a_shape_and_stress_levels_alike(method):
    def loss(x):
        return sum(_loss(method, _weibull(x[0], x[1 + g]), g == GROUP) for g in (0, 1))

    shape, *scales = _least(loss, [1.5, 3, 3])
    fit = jc.fit(jc.Model("weibull", shared=["shape"]), TWO, method)
    assert_allclose([fit.params["shape"], *fit.params["scale"]], [shape, *scales], rtol=1e-6)
    if method in ("spacings", "rank-regression"):
        stressed = jc.Sample(TIME, FAILED, REMOVED, covariates={"load": GROUP})
        fit = jc.fit(jc.Model("weibull", covariates={"load": "identity"}), stressed, method)
        assert_allclose(fit.params["load"], np.log(scales[1] / scales[0]), rtol=1e-5)


def test_rank_regression_is_on_time_itself_for_the_normal_law():
    expected = _least(
        lambda x: _loss("rank-regression", stats.norm(*x), GROUP >= 0, np.array), [3, 2]
    )
    fit = jc.fit("normal", ONE, "rank-regression")
    assert_allclose([fit.params["loc"], fit.params["scale"]], expected, rtol=1e-6)


@pytest.mark.slow
def test_a_users_family_is_location_scale_once_its_shape_is_fixed():
    with pytest.raises(jc.DataError, match="location-scale"):
        jc.fit(lomax, ONE, "rank-regression")
    expected = _least(lambda x: _loss("rank-regression", stats.lomax(3, 0, *x), GROUP >= 0), [9])
    fit = jc.fit(jc.Model(lomax, fixed={"shape": 3}), ONE, "rank-regression")
    assert_allclose(fit.params["scale"], expected, rtol=1e-6)


def test_the_errors_of_spacings_come_from_their_curvature():
    fit = jc.fit("weibull", ONE, "spacings")
    x, steps = np.array([*fit.params.values()]), 1e-4 * np.eye(2)

    def bend(u, v):
        corners = [(1, u + v), (1, -u - v), (-1, u - v), (-1, v - u)]
        return sum(s * _loss("spacings", _weibull(*(x + d)), GROUP >= 0) for s, d in corners) / 4e-8

    assert_allclose(fit.information, [[bend(u, v) for u in steps] for v in steps], rtol=1e-5)


@pytest.mark.slow
def test_spacings_serve_where_the_likelihood_is_unbounded():
    sample = jc.Sample(stats.genpareto(-1.6).ppf((np.arange(20) + 1) / 21))
    with pytest.warns(jc.FitWarning, match="no maximum likelihood estimate"):
        jc.fit("generalized-pareto", sample)
    # These times make all the spacings equal, which no law can better.
    fit = jc.fit("generalized-pareto", sample, "spacings")
    assert_allclose([fit.params["shape"], fit.params["scale"]], [-1.6, 1], rtol=1e-6)


@pytest.mark.slow
def test_spacings_find_a_threshold_under_an_infinite_density():
    family = jc.define(
        "threshold-weibull",
        cdf="1 - exp(-((t - threshold) / scale)^shape)",
        parameters={"shape": "positive", "scale": "positive", "threshold": "real"},
        support=("threshold", np.inf),
    )
    truth = {"shape": 0.6, "scale": 1, "threshold": 5}
    batch = jc.simulate(family, truth, jc.plans.Complete(30), replicates=200)
    fits = jc.fit(family, batch, "spacings")
    assert fits.converged.all()
    assert (fits.params["threshold"] < batch.time.min(1)).all()


def _weibull_of(fit, prefix=""):
    return [fit.params[f"{prefix}shape"], fit.params[f"{prefix}scale"]]


def test_tied_failures_share_their_spacing_where_a_density_is_unbounded():
    time = np.ceil(10 * stats.weibull_min(0.7, 5).ppf((np.arange(40) + 1) / 41)) / 10
    distinct, counts = np.unique(time, return_counts=True)

    def loss(x):
        gaps = np.diff([0, *stats.weibull_min(x[0], x[2], x[1]).cdf(distinct), 1])
        return -np.log(gaps) @ [*counts, 1]

    assert counts[0] > 5
    expected = _least(loss, [0.7, 1, 5])
    fit = jc.fit("threshold-weibull", jc.Sample(time), "spacings")
    assert_allclose([*_weibull_of(fit), fit.params["threshold"]], expected, rtol=1e-5)
    untied = 5 + np.linspace(0.1, 4, 40) ** 1.5
    both = jc.fit("threshold-weibull", jc.Sample(np.stack([untied, time])), "spacings")
    alone = jc.fit("threshold-weibull", jc.Sample(untied), "spacings")
    assert_allclose(both.params["shape"], [alone.params["shape"], expected[0]], rtol=1e-5)


# Nobody is under observation from 2.4 to 3, and one unit enters at the very time of a failure.
LATE = np.array(
    [  # entry, exit, failed, removed
        [0.0, 0.6, 1, 0],
        [0.2, 1.1, 1, 1],
        [0.0, 1.5, 1, 0],
        [1.1, 1.9, 1, 0],
        [1.7, 2.1, 1, 0],
        [0.4, 2.4, 0, 2],
        [3.0, 3.5, 1, 0],
        [3.2, 4.1, 1, 0],
        [3.6, 4.6, 0, 1],
    ]
)


def _loss_with_entry(method, law):
    total = 0
    for entry, time, failed, removed in LATE[:6].T, LATE[6:].T:
        origin, x, units = entry.min(), time[failed > 0], failed + removed
        risk = np.array([units @ ((entry < t) & (t <= time)) for t in x])
        a, b = np.cumprod(risk / (risk + 1)), np.cumprod(risk / (risk + 2))
        if method == "spacings":
            gaps = law.sf(np.maximum([0, *x[:-1]], entry[failed > 0])) - law.sf(x)
            total -= np.log(gaps).sum() + removed @ law.logsf(time) - units @ law.logsf(entry)
            total -= law.logsf(x[-1]) - law.logsf(origin)
        elif method == "rank-regression":
            n = np.maximum(units.sum(), risk / a - 1)
            position = ((n + 1) * (1 - a) - 0.3) / (n + 0.4)
            total += np.sum(np.log(x / law.isf((1 - position) * law.sf(origin))) ** 2)
        else:
            variance = 1 if method == "least-squares" else b - a * a
            total += np.sum((law.sf(x) / law.sf(origin) - a) ** 2 / variance)
    return total


@every_estimator
def test_delayed_entry(method):
    entry, *columns = LATE[::-1].T
    fit = jc.fit("weibull", jc.Sample(*columns, entry=entry), method)
    expected = _least(lambda x: _loss_with_entry(method, _weibull(*x)), [1.5, 2])
    assert_allclose(_weibull_of(fit), expected, rtol=1e-5)


ENDS, FOUND, TAKEN_OFF = np.array([0, 1, 2, 3.5, 5]), np.array([3, 4, 6, 2]), np.array([1, 0, 2, 5])


def _loss_on_inspections(method, law):
    if method == "spacings":  # the grouped likelihood
        return -FOUND @ np.log(np.diff(law.cdf(ENDS))) - TAKEN_OFF @ law.logsf(ENDS[1:])
    n = FOUND.sum() + TAKEN_OFF.sum()
    entering = n - np.cumsum([0, *(FOUND + TAKEN_OFF)[:-1]])
    risk = np.concatenate([g - np.arange(k) for g, k in zip(entering, FOUND, strict=True)])
    a, b = np.cumprod(risk / (risk + 1)), np.cumprod(risk / (risk + 2))
    if method == "rank-regression":
        rank = (n + 1) * (1 - a[FOUND.cumsum() - 1])
        return np.sum(np.log(ENDS[1:] / law.ppf((rank - 0.3) / (n + 0.4))) ** 2)
    s = law.sf(ENDS)
    spread = np.concatenate([np.linspace(*s[i : i + 2], k + 2)[1:-1] for i, k in enumerate(FOUND)])
    return np.sum((spread - a) ** 2 / (1 if method == "least-squares" else b - a * a))


@every_estimator
def test_common_inspections(method):
    lower, upper = np.r_[ENDS[:-1], ENDS[1:]], np.r_[ENDS[1:], [np.inf] * 4]
    fit = jc.fit("weibull", jc.Sample.intervals(lower, upper, np.r_[FOUND, TAKEN_OFF]), method)
    expected = _least(lambda x: _loss_on_inspections(method, _weibull(*x)), [1.5, 3])
    assert_allclose(_weibull_of(fit), expected, rtol=1e-5)


def test_the_first_spacing_starts_where_an_interval_ends():
    time = np.array([1.3, 2.2, 2.9, 4.0])
    fit = jc.fit(
        "weibull", jc.Sample.intervals([0, *time], [1, *time], [3, 1, 1, 1, 1]), "spacings"
    )

    def loss(x):
        return -np.log(np.diff([0, *_weibull(*x).cdf([1, *time]), 1])) @ [3, 1, 1, 1, 1, 1]

    assert_allclose(_weibull_of(fit), _least(loss, [1, 2]), rtol=1e-5)


@pytest.mark.slow
@every_estimator
def test_large_samples_with_entry_and_inspections_give_the_truth(method):
    rng = np.random.default_rng(0)
    life, entry = 3 * rng.weibull(1.6, 40_000), rng.choice([0, 0.5, 1, 2], 40_000)
    life, entry = life[life > entry], entry[life > entry]
    lower, upper = np.floor(2 * life) / 2, np.ceil(2 * life) / 2
    lower, upper = (np.where(life < 2, x, life) for x in (lower, upper))
    end = entry + 3
    sample = jc.Sample.intervals(
        np.minimum(lower, end), np.where(life < end, upper, np.inf), entry=entry
    )
    assert_allclose(_weibull_of(jc.fit("weibull", sample, method)), [1.6, 3], rtol=0.03)


@pytest.mark.parametrize("dead", [0, 2])
def test_no_spacing_takes_in_the_atom_at_0(dead):
    time = np.array([0.01, 2, 2.5, 3, 3.3, 4, 5])
    sample = jc.Sample([*[0] * dead, *time])
    fit = jc.fit(jc.families.dead_on_arrival("exponential"), sample, "spacings")
    mean = _least(lambda x: -np.log(np.diff([0, *stats.expon.cdf(time / x), 1])).sum(), [3])
    assert_allclose([fit.params["mean"], fit.params["dead"]], [*mean, dead / (dead + 8)], 1e-6)


def test_spacings_of_each_cause_count_the_others_as_survivors():
    cause = np.array(list("abababbaabbaba"))
    sample = jc.Sample(TIME, FAILED, REMOVED, cause=np.where(FAILED > 0, cause, ""))
    fit = jc.fit({"a": "weibull", "b": "weibull"}, sample, "spacings")
    for name in "ab":
        own = FAILED * (cause == name)
        alone = jc.fit("weibull", jc.Sample(TIME, own, REMOVED + FAILED - own), "spacings")
        assert_allclose(_weibull_of(fit, f"{name}."), _weibull_of(alone), rtol=1e-6)


def test_masked_failures_are_spaced_in_the_law_of_the_whole_unit():
    time, cause = np.arange(1.0, 9) ** 1.2, np.array(list("ab?aa?b?"))

    def loss(means):
        rates, total = {"a": 1 / means[0], "b": 1 / means[1], "?": sum(1 / means)}, 0
        for name, rate in rates.items():
            x = time[cause == name]
            total += np.log(np.diff([0, *stats.expon.cdf(rate * x), 1])).sum()
            total -= (rates["?"] - rate) * x.sum()
        return -total

    fit = jc.fit(dict.fromkeys("ab", "exponential"), jc.Sample(time, cause=cause), "spacings")
    assert_allclose([*fit.params.values()], _least(loss, [9, 9]), rtol=1e-6)


@pytest.mark.slow
def test_stochastic_em_with_known_causes_in_intervals():
    ends = [0, 1, 2] * 2 + [3], [1, 2, 3] * 2 + [np.inf]
    sample = jc.Sample.intervals(*ends, [9, 6, 4, 3, 2, 3, 8], cause=[*"aaabbb", ""])

    def loss(means):
        rate = sum(1 / means)
        within = np.log(-np.diff(np.exp(-rate * np.arange(4)))) @ [12, 8, 7]
        return -within + 8 * 3 * rate + np.log(rate * means) @ [19, 8]

    fit = jc.fit(dict.fromkeys("ab", "exponential"), sample, "sem", imputations=5)
    assert_allclose([*fit.params.values()], _least(loss, [3, 8]), rtol=0.01)


def test_times_that_differ_by_rounding_are_tied():
    nudged = jc.Sample(TIME * (1 + 2e-16 * np.arange(len(TIME))), FAILED, REMOVED)
    one, other = (jc.fit("weibull", sample, "spacings").params["shape"] for sample in (ONE, nudged))
    assert_allclose(one, other, rtol=1e-9)


@every_estimator
def test_heavy_censoring(method):
    # Failures at the expected values of F, among ten million units.
    time = _weibull(2, 1000).ppf(np.arange(1, 21) / (10**7 + 1))
    fit = jc.fit("weibull", jc.Sample(time, 1, [0] * 19 + [10**7 - 20]), method)
    tolerance = 0.1 if method == "rank-regression" else 1e-6  # Benard's positions are medians
    assert_allclose(fit.params["shape"], 2, rtol=tolerance)


@pytest.mark.parametrize("method", ["spacings", "weighted-least-squares"])
@pytest.mark.slow
def test_a_batch_is_its_replicates_and_has_statuses(method):
    plan = jc.plans.ProgressiveHybridI(9, "2, 0*4, 1", 1.0)
    batch = jc.simulate("weibull", {"shape": 1.5, "scale": 2}, plan, replicates=200)
    fits = jc.fit("weibull", batch, method)
    assert fits.converged[batch.failures > 1].all()
    assert (fits.status[batch.failures == 0] == jc.Status.NO_MLE).all()
    for i in np.flatnonzero(fits.converged)[:5]:
        alone = jc.fit("weibull", batch[i], method)
        assert_allclose(fits.params["shape"][i], alone.params["shape"], rtol=1e-7)
        assert_allclose([fits.loglik[i], fits[i].loglik], alone.loglik, rtol=1e-7)
    with pytest.warns(jc.FitWarning, match=f"no {method} estimate exists"):
        jc.fit("weibull", batch[np.argmin(batch.failures)], method)


def test_the_bootstrap_refits_by_the_same_estimator():
    # For one exponential group, rank regression is a mean of logs, whose bias is known.
    n = 6
    fit = jc.fit("exponential", jc.Sample(np.arange(1.0, n + 1)), "rank-regression")
    boot = jc.bootstrap(fit, 4000)
    bias = -np.euler_gamma - np.log(-np.log1p(-(np.arange(n) + 0.7) / (n + 0.4))).mean()
    errors, spread = np.log(boot.params["mean"] / fit.params["mean"]), np.pi / np.sqrt(6 * n)
    assert abs(errors.mean() - bias) < 4 * spread / np.sqrt(4000)
    assert_allclose(errors.std(), spread, rtol=4 / np.sqrt(4000))
    lower, upper = boot.interval("mean", "bca")
    assert lower < fit.params["mean"] < upper
    with pytest.raises(jc.DataError, match="needs standard errors"):
        boot.interval("mean", "t")


@pytest.mark.slow
def test_without_a_plan_the_bootstrap_draws_whole_units():
    fit = jc.fit("weibull", ONE, "weighted-least-squares")
    boot, rng = jc.bootstrap(fit, 1000), np.random.default_rng(0)
    counts = np.column_stack([FAILED, REMOVED]).ravel()
    drawn = rng.multinomial(counts.sum(), counts / counts.sum(), 1000).reshape(1000, -1, 2)
    batch = jc.Sample(np.tile(TIME, (1000, 1)), drawn[..., 0], drawn[..., 1])
    theirs = jc.fit("weibull", batch, "weighted-least-squares").params["shape"]
    assert boot.kind == "resampled-units"
    assert stats.ks_2samp(boot.params["shape"], theirs, nan_policy="omit").pvalue > 1e-3


@pytest.mark.slow
@every_estimator
def test_traced(method):
    time = np.array([2.0, 0.5, 1.1, 3.0, 0.8])

    def mean(time):
        return jc.fit("exponential", jc.Sample(time, 1, [0, 2, 0, 1, 0]), method).params["mean"]

    with jax.enable_x64(True):
        value, slope = jax.jit(jax.value_and_grad(mean))(time)
    assert_allclose(value, mean(time), rtol=1e-9)
    assert_allclose(
        slope, [(mean(time + d) - mean(time - d)) / 2e-5 for d in 1e-5 * np.eye(5)], 1e-5
    )


def test_what_has_no_meaning_is_refused():
    squares, spacings = (jc.fit("weibull", ONE, m) for m in ("least-squares", "spacings"))
    assert np.isnan(squares.se["shape"])
    assert np.isnan(squares.to_frame().lower).all()
    loaded = jc.Sample([1, 2, 4, 3], covariates={"load": [1, 2, 3, 4]})
    for call, message in [
        (lambda: squares.interval("shape"), "jc.bootstrap"),
        (lambda: spacings.interval("shape", "profile"), "needs a maximum likelihood fit"),
        (lambda: jc.lr_test(spacings, spacings), "needs a maximum likelihood fit"),
        (lambda: jc.predict(spacings), "needs a maximum likelihood fit"),
        (lambda: jc.fit("weibull", jc.Sample.intervals([1, 2], [3, 4]), "spacings"), "overlap"),
        (lambda: jc.fit("weibull", jc.Sample.intervals([1, 2], [3, 2]), "spacings"), "overlap"),
        (lambda: jc.fit("weibull", jc.Sample([1, 2, 3], entry=[0, 1, 2]), "spacings"), "no two"),
        (
            lambda: jc.fit(jc.Model("weibull", covariates={"load": "log"}), loaded, "spacings"),
            "two",
        ),
        (lambda: jc.fit("weibull", ONE, "spacings", steps=3), "unknown option"),
        (lambda: jc.fit("weibull", ONE, "spacing"), "did you mean 'spacings'"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            call()
