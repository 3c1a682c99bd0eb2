"""Discrete lives, failures on arrival, a family for each group, piecewise hazards; a user's own."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxcensor as jc
from jaxcensor.families import by_group, dead_on_arrival, discrete, piecewise
from jaxcensor.families.catalogue import STRUCTURES

WEIBULL = {"shape": 1.4, "scale": 4.0}
LAW = stats.weibull_min(1.4, scale=4)
COUNTS, DEAD = discrete("weibull"), dead_on_arrival("weibull")
GEOMETRIC = discrete("exponential")


def _maximum(loglik, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000, "maxfev": 5000}
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda x: -loglik(*x), start, method="Nelder-Mead", options=options
        )
    return found.x, -found.fun


def test_a_discrete_law_and_its_quantities_are_sums_over_counts():
    k, t = np.arange(1.0, 400), np.array([-1, 0, 0.5, 1, 2.7, 3, np.inf])
    assert_allclose(COUNTS.survival(t, **WEIBULL), LAW.sf(np.floor(t)), rtol=1e-12)
    assert_allclose(
        COUNTS.hazard([1, 3, 3.5], **WEIBULL), [LAW.cdf(1), 1 - LAW.sf(3) / LAW.sf(2), 0]
    )
    assert COUNTS.quantile([0, 0.01, 0.5], **WEIBULL).tolist() == [1, 1, 4]

    counts = np.ceil(LAW.ppf(np.linspace(0.02, 0.98, 40)))
    fit = jc.fit(COUNTS, jc.Sample(counts))
    law = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    assert_allclose(fit.loglik, np.log(law.sf(counts - 1) - law.sf(counts)).sum(), rtol=1e-12)
    assert_allclose(fit.estimate(jc.mean_life()), law.sf(k - 1).sum(), rtol=1e-10)
    assert_allclose(fit.estimate(jc.reliability(2, given=3)), law.sf(5) / law.sf(3), rtol=1e-10)
    lower, upper = fit.interval(jc.quantile(0.9))
    assert lower % 1 == upper % 1 == 0
    assert lower < fit.estimate(jc.quantile(0.9)) == np.ceil(law.ppf(0.9)) < upper
    with pytest.raises(jc.DataError, match=r"time.*whole number"):
        jc.fit(COUNTS, jc.Sample([1, 2.5, 3]))


def test_geometric_lives_have_their_closed_forms_on_any_scale():
    counts = np.array([1, 2, 2, 5, 9.0, 3000, 40_000, 7000, 12, 90_000])
    fit = jc.fit(GEOMETRIC, jc.Sample(counts, group=list("aaaaabbbbb")))
    means = counts.reshape(2, 5).mean(1)
    assert_allclose(fit.estimate(jc.mean_life()), means, rtol=1e-7)
    assert_allclose(fit.standard_error(jc.mean_life()), np.sqrt(means * (means - 1) / 5), rtol=1e-4)
    a, b = 1 - 1 / means
    assert_allclose(fit.estimate(jc.stress_strength()), (1 - b) * a / (1 - a * b), rtol=1e-6)


def _cycle_by_cycle(rng, chances, sizes, removals):
    """Return the failures, their total time and the withdrawals in each group of a joint test."""
    alive, figures, seen = np.array(sizes), np.zeros((3, 2)), 0
    for cycle in range(1000):
        failed = rng.binomial(alive, chances(cycle))
        alive -= failed
        wanted = min(sum(removals[seen : seen + failed.sum()]), alive.sum())
        leaving = rng.multivariate_hypergeometric(alive, wanted)
        alive, seen = alive - leaving, seen + failed.sum()
        figures += failed, cycle * failed, cycle * leaving
        if not alive.any():
            return figures


def test_all_who_tie_are_seen_to_fail_before_any_are_withdrawn():
    family, removals = dead_on_arrival(GEOMETRIC), [3, 0, 0, 2, 0, 5]
    truth = {"mean": np.array([3.0, 8.0]), "dead": np.array([0.1, 0.2])}
    batch = jc.simulate(family, truth, jc.plans.Progressive((9, 7), removals), replicates=4000)
    assert (batch.time % 1 == 0).all()
    columns = batch.failed, batch.time * batch.failed, batch.time * batch.removed
    found = np.stack([batch.by_group(x) for x in columns], 1)

    def chances(cycle):
        return -np.expm1(-1 / truth["mean"]) if cycle else truth["dead"]

    rng = np.random.default_rng(0)
    direct = np.array([_cycle_by_cycle(rng, chances, (9, 7), removals) for _ in range(4000)])
    error = np.sqrt((found.var(0) + direct.var(0)) / 4000)
    assert (abs(found.mean(0) - direct.mean(0)) < 4 * error).all()


@pytest.mark.parametrize(
    "plan",
    [
        jc.plans.TypeII(12, 5),
        jc.plans.HybridII(12, 6, 1.5),
        jc.plans.ProgressiveFirstFailure(6, "1, 0, 2", 3),
        jc.plans.ProgressiveInterval(12, [1.5, 3, 6], [0, 0.5, 1]),
    ],
    ids=repr,
)
def test_the_score_of_tied_lives_has_mean_zero(plan):
    batch = jc.simulate(GEOMETRIC, {"mean": 4.0}, plan, replicates=4000)
    score = (
        np.subtract(*(jc.loglik(GEOMETRIC, {"mean": x}, batch) for x in (4.0001, 3.9999))) / 2e-4
    )
    assert abs(score.mean()) < 4 * score.std() / np.sqrt(4000)
    information = jc.expected_information(GEOMETRIC, {"mean": 4.0}, plan, replicates=4000)
    assert abs(information.item() - score.var()) < 5 * (score**2).std() / np.sqrt(4000)


@pytest.mark.slow
def test_the_dead_on_arrival_are_a_binomial_count_beside_the_base():
    lives = LAW.ppf(np.linspace(0.03, 0.97, 17))
    fit, base = jc.fit(DEAD, jc.Sample(np.r_[0, 0, 0, lives])), jc.fit("weibull", jc.Sample(lives))
    assert_allclose(fit.loglik, base.loglik + 3 * np.log(0.15) + 17 * np.log(0.85), rtol=1e-10)
    assert_allclose([*fit.se.values()], [*base.se.values(), np.sqrt(0.15 * 0.85 / 20)], rtol=1e-5)
    expected = np.array([1, 0.85, 0.85 * base.estimate(jc.reliability(2))])
    assert_allclose(fit.estimate(jc.reliability([-1, 0, 2])), expected, rtol=1e-7)
    assert_allclose(fit.estimate(jc.mean_life()), 0.85 * base.estimate(jc.mean_life()), rtol=1e-7)
    median = base.estimate(jc.quantile(0.35 / 0.85))
    assert_allclose(fit.estimate(jc.quantile([0.1, 0.5])), [0, median], rtol=1e-7)

    alive = jc.fit(DEAD, jc.Sample(lives))
    assert (alive.status, alive.params["dead"]) == (jc.Status.BOUNDARY, 0)
    with pytest.raises(jc.DataError, match=r"dead_on_arrival\(weibull\)"):
        jc.fit("weibull", fit.sample)


@pytest.mark.slow
def test_structures_nest():
    family = jc.families.get("cure(dead_on_arrival(discrete(frechet)))")
    time = np.array([0, 1, 2, 3, 5, 8, 30.0])
    failed, removed = np.array([4, 6, 7, 5, 3, 1, 0]), np.array([1, 0, 2, 0, 0, 0, 11])

    def loglik(shape, scale, dead, cured):
        def survival(t):
            return cured + (1 - cured) * np.where(
                t < 0, 1, (1 - dead) * stats.invweibull.sf(t, shape, scale=scale)
            )

        chance = survival(time - 1) - survival(time)
        return (failed * np.log(chance) + removed * np.log(survival(time))).sum()

    expected, height = _maximum(loglik, [1.5, 2, 0.1, 0.3])
    fit = jc.fit(family, jc.Sample(time, failed, removed))
    assert_allclose([*fit.params.values(), fit.loglik], [*expected, height], rtol=1e-5)


@pytest.mark.slow
def test_each_group_has_its_own_family_in_a_joint_test():
    family = by_group({"new": "threshold-exponential", "control": "normal"})
    truth = {"control.loc": 6, "control.scale": 2, "new.mean": 3, "new.threshold": 4}
    assert list(family.parameters) == list(truth)
    assert_allclose(family.survival(5, group="new", **truth), np.exp(-1 / 3))
    sample = jc.simulate(family, truth, jc.plans.TypeII((400, 300), 600))
    assert sample.groups == ("control", "new")
    fit = jc.fit(family, sample)
    assert list(fit.params) == list(fit.se) == list(fit.names) == list(truth)
    new = sample.group == "new"
    first = sample.time[new].min()
    exposure = ((sample.time - first) * (sample.failed + sample.removed))[new].sum()
    assert fit.status is jc.Status.BOUNDARY
    assert_allclose(fit.params["new.threshold"], first, rtol=1e-12)
    assert_allclose(fit.params["new.mean"], exposure / sample.failed[new].sum(), rtol=1e-7)
    for name in "control.loc", "control.scale", "new.mean":
        assert abs(fit.params[name] - truth[name]) < 4 * fit.se[name]
    means = fit.params["control.loc"], first + fit.params["new.mean"]
    assert_allclose(fit.estimate(jc.mean_life()), means, rtol=1e-7)
    with pytest.raises(jc.DataError, match="groups control, new, but the sample's groups are A, B"):
        jc.fit(family, jc.Sample([1, 2, 3, 4], group=list("AABB")))


@pytest.mark.parametrize("unit", [1.0, 1e7])
@pytest.mark.slow
def test_piecewise_rates_are_failures_over_exposure_and_may_be_zero(unit):
    family = piecewise(unit * np.array([2, 3, 4]))
    fit = jc.fit(family, jc.Sample(unit * np.array([1, 2, 2, 2, 3.5, 5, 7])))
    rates = np.array([4 / 13, 0, 1 / 2.5, 2 / 4])
    assert fit.status is jc.Status.BOUNDARY
    assert_allclose(unit * np.array([*fit.params.values()]), rates, rtol=1e-7)
    if unit > 1:
        return
    assert_allclose(fit.interval("rate2", "profile"), [0, stats.chi2(1).ppf(0.95) / 6], rtol=1e-4)

    def survival(t):
        return np.exp(-rates @ np.clip(t - np.array([0, 2, 3, 4]), 0, [2, 1, 1, np.inf]))

    mean = integrate.quad(survival, 0, 90, points=[2, 3, 4])[0]
    assert_allclose(fit.estimate(jc.mean_life()), mean, rtol=1e-7)
    assert_allclose([*map(survival, fit.estimate(jc.quantile([0.2, 0.6, 0.9])))], [0.8, 0.4, 0.1])


def test_text_tables_and_files_name_every_structure(tmp_path):
    family = by_group({"A": piecewise([2, 5.5]), "B": dead_on_arrival("weibull")})
    assert jc.families.get(family.name) is family is pickle.loads(pickle.dumps(family))
    table = {"by_group": {"B": {"dead_on_arrival": "weibull"}, "A": {"piecewise": [2, 5.5]}}}
    assert jc.families.load(table) is family
    (path := tmp_path / "own.toml").write_text('[family]\ndiscrete = "exponential"\n')
    assert jc.Model(str(path)).family is jc.Model(path).family is GEOMETRIC
    assert (
        jc.families.get("mixture(a=gamma, b=gamma, least_spread=0.2)").structure.least_spread == 0.2
    )


@pytest.mark.parametrize(
    "table",
    [
        'name = "f"\nbase = "other:x"\ncdf = "G"',
        'cure = "other:x"',
        'cure = "threshold(other:x)"',
        'mixture = { a = "weibull", b = "other:x" }',
    ],
)
def test_a_familys_file_runs_no_code(table, tmp_path):
    (tmp_path / "other.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (path := tmp_path / "own.toml").write_text(f"[family]\n{table}\n")
    with pytest.raises(jc.DataError, match="would run a module's code"):
        jc.families.load(path)
    assert not (tmp_path / "ran").exists()


def test_text_names_a_structure_by_its_module(tmp_path, monkeypatch):
    monkeypatch.setitem(STRUCTURES, "twice", None)
    del STRUCTURES["twice"]  # so that it is forgotten after this test
    (tmp_path / "own.py").write_text(
        "import jaxcensor as jc\n"
        "@jc.families.register\n"
        "def twice(base):\n"
        "    return jc.families.mixture({'a': base, 'b': base})\n"
    )
    expected = jc.families.get("mixture(a=gamma, b=gamma)")
    assert jc.families.load("own:twice(gamma)", tmp_path) is expected
    with pytest.raises(jc.DataError, match="apply a structure that it registers"):
        jc.families.load("own:twice", tmp_path)


def test_a_file_that_is_its_own_base_is_refused(tmp_path):
    (path := tmp_path / "own.toml").write_text('mixture = { a = "own.toml", b = "own.toml" }')
    with pytest.raises(jc.DataError, match="its own base"):
        jc.families.load(path)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("threshold(discrete(weibull))", "put the threshold inside"),
        ("mixture(a=discrete(weibull), b=weibull)", "all discrete or all continuous"),
        ("discrete(normal)", "whole real line"),
        ("dead_on_arrival(gumbel)", "whole real line"),
        ("piecewise(3, 2)", "increasing"),
        ("piecewise()", "must be a number"),
        ("cure(weibull, share=1)", "unknown option"),
        ("descrete(weibull)", "did you mean 'discrete'"),
    ],
)
def test_what_has_no_meaning_is_refused(text, reason):
    with pytest.raises(jc.DataError, match=reason):
        jc.families.get(text)


def test_a_formula_on_a_discrete_base_is_discrete():
    family = jc.define("powered", base=GEOMETRIC, cdf="G^a", parameters={"a": "positive"})
    cdf = stats.geom(1 - np.exp(-0.5)).cdf
    assert_allclose(family.density(3, mean=2, a=1.7), cdf(3) ** 1.7 - cdf(2) ** 1.7)


@dataclasses.dataclass(frozen=True)
class Frailty(jc.families.Structure):
    base: jc.families.Family
    name = "frailty"
    parameters = {"variance": "positive"}  # noqa: RUF012
    survival = "(1 - variance * log(1 - G))^(-1 / variance)"


def test_a_users_structure_needs_only_its_survival():
    lives = stats.lomax(3, scale=600).ppf(np.linspace(0.005, 0.995, 60))
    fit = jc.fit(Frailty(jc.families.Exponential).family(), jc.Sample(lives))
    (mean, variance), _ = _maximum(
        lambda m, v: stats.lomax.logpdf(lives, 1 / v, 0, m / v).sum(), [200, 0.3]
    )
    assert_allclose([*fit.params.values()], [mean, variance], rtol=1e-5)
