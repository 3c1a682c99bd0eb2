import dataclasses
import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import lomax
from scipy import stats

import jaxcensor as jc
from jaxcensor import plans
from jaxcensor.plans.scaling import resized, size_of
from jaxcensor.simulation.experiment import Experiment

N, TRUTH = (7, 5, 4), {"shape": [0.8, 1.5, 3.0], "scale": [1.0, 2.0, 1.5]}
PLANS = [
    plans.Complete(N),
    plans.TypeI(N, 1.2),
    plans.TypeII(N, 9),
    plans.HybridI(N, 8, 1.2),
    plans.HybridII(N, 8, 1.2),
    plans.Progressive(N, "4, 0, 0, 3, 0, 3"),
    plans.BinomialRemovals(N, 7, 0.3),
    plans.AdaptiveProgressive(N, "1*8", 0.7),
    plans.ProgressiveHybridI(N, "2, 1*6, 0", 1.2),
    plans.ProgressiveFirstFailure(N, "4, 0, 0, 3, 0, 3", 2),
    plans.UnifiedHybrid(N, 6, 9, 1.0, 1.2),
    plans.GeneralizedProgressiveHybridI(N, "2, 1*6, 0", 5, 0.9),
    plans.GeneralizedProgressiveHybridII(N, "2, 1*3, 0, 5", 0.9, 1.3),
    plans.ImprovedAdaptiveProgressive(N, "1*8", 0.6, 1.3),
]
every_plan = pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.kind)


def _unit_by_unit(plan, rng):
    """Run one test from the plans' definitions, with nothing taken from the library."""
    group, size = np.repeat(range(3), N), getattr(plan, "size", 1)
    lives = np.take(TRUTH["scale"], group) * rng.weibull(np.take(TRUTH["shape"], group), (size, 16))
    life, left, failed = lives.min(0), np.full(16, np.inf), np.zeros(16, bool)
    target = getattr(plan, "failures", len(getattr(plan, "removals", range(16))))
    spare, kind = 16 - target, plan.kind
    least, time = getattr(plan, "least", 0), getattr(plan, "time", np.inf)
    waits = kind.endswith("hybrid-2") or kind == "unified-hybrid"
    limit = getattr(plan, "limit", np.inf if waits or "adaptive" in kind else time)
    for i in itertools.count():
        alive = np.flatnonzero(np.isinf(left))
        if not len(alive):
            return group, left, failed
        unit = alive[life[alive].argmin()]
        # The stopping time, with the failures yet to come at infinity.
        x = np.concatenate([[0], np.sort(left[failed]), np.full(16, np.inf)])
        stop = max(x[least], min(max(x[target], time if waits else 0), limit))
        if life[unit] > stop:
            left[alive] = stop
            continue
        left[unit], failed[unit], alive = life[unit], True, alive[alive != unit]
        count = plan.removals[i] if hasattr(plan, "removals") and i + 1 < target else 0
        if kind == "binomial-removals":
            count = rng.binomial(spare, plan.p)
            spare -= count
        if "adaptive" in kind and life[unit] > plan.time:
            count = 0
        left[rng.choice(alive, count, replace=False)] = life[unit]


def _summaries(group, time, failed, units):
    logs = np.log(time) * units
    return [
        np.max(np.where(units > 0, time, 0), -1).round(9),
        *(np.sum(x * (group == g), -1) for g in (0, 2) for x in (failed, logs)),
    ]


@every_plan
def test_simulation_and_apply_have_the_law_of_the_real_test(plan):
    rng, size = np.random.default_rng(1), plan.set_size
    direct = np.array([_summaries(*_unit_by_unit(plan, rng), size) for _ in range(1500)]).T
    batch = jc.simulate("weibull", TRUTH, plan, seed=2, replicates=8000)
    whole = jc.simulate("weibull", TRUTH, plans.Complete([size * n for n in N]), 3, 400)
    for sample in batch, plan.apply(whole, 4):
        units = sample.failed + sample.removed
        assert (sample.by_group(units) == size * np.array(N)).all()
        found = _summaries(sample.columns.group, sample.time, sample.failed, units)
        for ours, theirs in zip(found, direct, strict=True):
            error = np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
            assert abs(ours.mean() - theirs.mean()) <= 4 * error + 1e-9
            assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-4


@every_plan
def test_a_plan_accepts_its_own_samples_and_refuses_altered_ones(plan):
    for sample in jc.simulate("weibull", TRUTH, plan, seed=2, replicates=30):
        assert sample.with_plan(plan).plan == plan
        early = sample.time * np.where(sample.failed > 0, 1, 0.999)
        if (sample.failed == 0).any():
            with pytest.raises(jc.DataError, match="could not have produced"):
                jc.Sample(early, sample.failed, sample.removed, group=sample.group, plan=plan)


def test_apply_with_ties_and_a_failure_at_the_deadline():
    lives = jc.Sample([1, 2, 2, 2, 3, 9])
    rows = {
        plans.TypeII(6, 3): [[1, 1, 0], [2, 2, 3]],
        plans.TypeI(6, 3): [[1, 1, 0], [2, 3, 0], [3, 1, 1]],
        plans.HybridII(6, 2, 4): [[1, 1, 0], [2, 3, 0], [3, 1, 0], [4, 0, 1]],
        plans.TypeI(6, 0.5): [[0.5, 0, 6]],
    }
    for plan, expected in rows.items():
        assert plan.apply(lives).to_frame().iloc[:, :3].to_numpy().tolist() == expected


def test_replicate_depends_on_the_seed_and_its_number_alone():
    plan = PLANS[6]
    large = jc.simulate("weibull", TRUTH, plan, seed=7, replicates=5000)
    small = jc.simulate("weibull", TRUTH, plan, seed=jax.random.key(7), replicates=3)
    assert large[:3].to_frame().equals(small.to_frame())
    assert_allclose(jc.simulate("weibull", TRUTH, plan, seed=7).time, large[0].time, rtol=1e-13)
    assert len(np.unique(large.time.min(1))) == 5000


def test_users_family_with_parameters_for_each_replicate():
    scale = np.geomspace(1e-6, 1e9, 2000)
    batch = jc.simulate(lomax, {"shape": 3.0, "scale": scale}, plans.Complete(5))
    assert stats.kstest((batch.time / scale[:, None]).ravel(), stats.lomax(3).cdf).pvalue > 1e-3


def test_simulate_is_traceable_and_differentiable():
    def total_time(scale):
        sample = jc.simulate("weibull", {"shape": 2, "scale": scale}, plans.TypeII(9, 5), seed=3)
        return sample.time @ (sample.failed + sample.removed)

    with jax.enable_x64(True):
        value, slope = jax.jit(jax.value_and_grad(total_time))(4.0)
    assert_allclose(value, total_time(4.0), rtol=1e-12)
    assert_allclose(slope, total_time(4.0) / 4, rtol=1e-12)


def test_a_new_plan_is_a_few_lines():
    @dataclasses.dataclass(frozen=True, repr=False)
    class EveryOther(plans.Plan):
        batch: int

        def withdrawals(self, failure):
            return plans.where(failure.number % 2 == 0, self.batch, 0)

    plan = EveryOther((6, 6), batch=2)
    batch = jc.simulate("exponential", {"mean": [1, 2]}, plan, replicates=50)
    assert_array_equal(batch.failures, 6)
    assert_array_equal(batch.by_group(batch.failed + batch.removed), 6)
    assert batch[0].with_plan(plan).plan == plan


def test_stress_levels():
    model = jc.Model("exponential", covariates={"volts": "log"})
    levels = {"volts": [1.0, 10.0]}
    batch = jc.simulate(model, {"mean": 5, "volts": -2}, plans.Complete((3, 4)), 0, 1000, levels)
    assert batch.groups == ("A",)
    assert_array_equal((batch.covariates["volts"] == 10).sum(1), 4)
    baseline = batch.time * batch.covariates["volts"] ** 2
    assert stats.kstest(baseline.ravel(), stats.expon(scale=5).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plans.Progressive(11, "0*4, 5"), "make 10, but must add up to n = 11"),
        (lambda: plans.Progressive(10, "0*4, x"), "cannot read 'x'"),
        (lambda: plans.Progressive(10, "0*999999999999"), "from 1 to 100,000 failures"),
        (lambda: plans.Progressive(10**7, "0*10000000"), "from 1 to 100,000 failures"),
        (lambda: plans.Progressive(10, [4.5, 3.5]), "whole numbers"),
        (lambda: plans.TypeII(5, 6), "only 5 on test"),
        (lambda: plans.TypeII((5, 0), 2), "n must be a whole number of at least 1"),
        (lambda: plans.TypeI(5, np.nan), "time must be finite"),
        (lambda: plans.BinomialRemovals(5, 2, 1.5), "from 0 to 1"),
        (lambda: plans.GeneralizedHybridI(9, 5, 4, 1), "least is 5, more than the plan's 4"),
        (lambda: plans.GeneralizedProgressiveHybridI(4, "1*2", 3, 1), "least is 3"),
        (lambda: plans.UnifiedHybrid(9, 2, 4, 2, 1), "limit is 1, but must not come before"),
        (lambda: plans.BalancedJointProgressive(9, 2, [1]), "two groups"),
        (lambda: plans.BalancedJointProgressive((9, 9), 2, [1, 1]), "each failure but the last"),
        (lambda: plans.BalancedJointProgressive((9, 9), 2, [8]), "need 10 units in each"),
        (lambda: plans.ProgressiveInterval(9, [2, 1], [0, 1]), "must increase"),
        (lambda: plans.ProgressiveInterval(9, [1, 2], [0, 0.5]), "the last"),
        (lambda: plans.ProgressiveInterval(9, [1, 2], [1]), "2 times, but 1 shares"),
        (lambda: plans.Separate([]), "a list of plans"),
        (lambda: plans.make("separate", plans=[{"n": 3}]), "its own kind"),
        (lambda: plans.make("type2", n=5), "did you mean 'type-2'"),
        (lambda: plans.TypeII(3, 2).apply(jc.Sample([1, 2], 1, [0, 1])), "already censored"),
        (lambda: jc.simulate("weibull", TRUTH, plans.Complete((2, 2))), "each of the 2 groups"),
        (lambda: jc.simulate("exponential", {"mean": 0}, plans.Complete(2)), "positive"),
        (lambda: jc.simulate("exponential", {"mean": 1}, plans.TypeI(2, -1)), "positive"),
        (lambda: jc.simulate("exponential", {"mean": 1}, plans.Complete(2), 0.5), "seed"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()


# From release e04f204: each plan's fields, and digests of what it simulated and censored.
RELEASED = {
    "Complete": ("n", 20588.569819085875, 9069.306121302101),
    "TypeI": ("n time", 32667.415407405882, 14459.118570547009),
    "TypeII": ("n failures", 30778.453539555434, 14242.087188874013),
    "HybridI": ("n failures time", 30803.549702417462, 13791.69766513504),
    "HybridII": ("n failures time", 32259.989452593996, 14653.667229192524),
    "Progressive": ("n removals", 22990.18831575151, 9133.667936116148),
    "BinomialRemovals": ("n failures p", 20330.127450849315, 7837.077311999459),
    "AdaptiveProgressive": ("n removals time", 25354.142520053396, 11882.743201522386),
    "ProgressiveHybridI": ("n removals time", 24719.226328206365, 9850.070235191064),
    "ProgressiveFirstFailure": ("n removals size", 35738.89488108382, 14448.38489837696),
}


def _digest(batch):
    weights = (1 + batch.columns.group) * (batch.failed + np.pi * batch.removed)
    return np.arange(1, len(batch) + 1) @ (weights * batch.time).sum(1)


@pytest.mark.parametrize("name", RELEASED)
def test_released_plans_keep_their_fields_and_their_samples(name):
    (plan,) = (plan for plan in PLANS if type(plan).__name__ == name)
    fields, simulated, censored = RELEASED[name]
    assert [field.name for field in dataclasses.fields(plan)] == fields.split()
    whole = jc.simulate("weibull", TRUTH, plans.Complete([plan.set_size * n for n in N]), 3, 20)
    assert_allclose(_digest(jc.simulate("weibull", TRUTH, plan, 2, 30)), simulated, rtol=1e-12)
    assert_allclose(_digest(plan.apply(whole, 4)), censored, rtol=1e-12)


R, SOON, LATE = "2, 1*3, 0, 5", 1e-9, 1e9
REDUCTIONS = [
    (plans.GeneralizedHybridI(N, 0, 8, 1.2), plans.HybridI(N, 8, 1.2)),
    (plans.GeneralizedHybridI(N, 8, 8, 1.2), plans.TypeII(N, 8)),
    (plans.GeneralizedHybridI(N, 8, 16, 1.2), plans.HybridII(N, 8, 1.2)),
    (plans.GeneralizedHybridII(N, 8, 1.2, np.inf), plans.HybridII(N, 8, 1.2)),
    (plans.GeneralizedHybridII(N, 8, SOON, 1.2), plans.HybridI(N, 8, 1.2)),
    (plans.GeneralizedHybridII(N, 8, 1.2, 1.2), plans.TypeI(N, 1.2)),
    (plans.UnifiedHybrid(N, 0, 8, 1.0, 1.2), plans.GeneralizedHybridII(N, 8, 1.0, 1.2)),
    (plans.UnifiedHybrid(N, 6, 9, SOON, 1.2), plans.GeneralizedHybridI(N, 6, 9, 1.2)),
    (plans.ProgressiveHybridII(N, R, SOON), plans.Progressive(N, R)),
    (plans.ProgressiveHybridII(N, "0*7, 8", 1.2), plans.HybridII(N, 8, 1.2)),
    (plans.GeneralizedProgressiveHybridI(N, R, 0, 0.9), plans.ProgressiveHybridI(N, R, 0.9)),
    (plans.GeneralizedProgressiveHybridI(N, R, 6, 0.9), plans.Progressive(N, R)),
    (plans.GeneralizedProgressiveHybridII(N, R, 0.9, LATE), plans.ProgressiveHybridII(N, R, 0.9)),
    (plans.GeneralizedProgressiveHybridII(N, R, SOON, 0.9), plans.ProgressiveHybridI(N, R, 0.9)),
    (plans.ImprovedAdaptiveProgressive(N, R, 0.5, LATE), plans.AdaptiveProgressive(N, R, 0.5)),
    (plans.ImprovedAdaptiveProgressive(N, R, 0.9, 0.9), plans.ProgressiveHybridI(N, R, 0.9)),
    (plans.ImprovedAdaptiveProgressive(N, R, SOON, 0.9), plans.HybridI(N, 6, 0.9)),
    (plans.Separate([plans.Progressive(N, R)]), plans.Progressive(N, R)),
]


def _assert_same(one, other):
    one, other = (
        batch.to_frame().groupby(["replicate", "time", "group"]).sum().reset_index()
        for batch in (one, other)
    )
    assert_allclose(one.pop("time"), other.pop("time"), rtol=1e-12)
    assert one.equals(other)


@pytest.mark.parametrize(("plan", "simpler"), REDUCTIONS, ids=lambda plan: plan.kind)
def test_a_plan_reduces_to_a_simpler_one_replicate_for_replicate(plan, simpler):
    _assert_same(*(jc.simulate("weibull", TRUTH, p, 5, 200) for p in (plan, simpler)))
    whole = jc.simulate("weibull", TRUTH, plans.Complete(N), 3, 10)
    _assert_same(plan.apply(whole), simpler.apply(whole))


PAIR = {"shape": [0.9, 2.0], "scale": [2.0, 1.5]}
BALANCED = plans.BalancedJointProgressive((9, 11), 4, [2, 0, 1])
INSPECTED = plans.ProgressiveInterval((9, 11), [0.5, 1, 2], [0.3, 0.5, 1])


def test_a_balanced_test_with_one_failure_is_type_ii():
    pair = plans.BalancedJointProgressive((9, 11), 1, []), plans.TypeII((9, 11), 1)
    _assert_same(*(jc.simulate("weibull", PAIR, plan, 5, 200) for plan in pair))


def test_balanced_withdrawals_have_their_closed_form_law():
    # With exponential lives, each failure is from A with a chance set by the numbers on test.
    model, means = "exponential", np.array([1.0, 3.0])
    rates = (np.array([9, 11]) - np.array([0, 3, 4, 6])[:, None]) / means
    chances, waits = rates[:, 0] / rates.sum(1), 1 / rates.sum(1)
    whole = jc.simulate(model, {"mean": means}, plans.Complete((9, 11)), 1, 400)
    for batch in jc.simulate(model, {"mean": means}, BALANCED, 0, 20_000), BALANCED.apply(whole):
        assert (batch.by_group(batch.failed + batch.removed) == [9, 11]).all()
        error = np.sqrt([chances @ (1 - chances), waits @ waits]) / np.sqrt(len(batch))
        found = batch.by_group(batch.failed)[:, 0].mean(), batch.time.max(1).mean()
        assert (np.abs(np.subtract(found, [chances.sum(), waits.sum()])) < 4 * error).all()
        batch[:20].with_plan(BALANCED)


def test_a_balanced_plan_refuses_withdrawals_from_the_wrong_group():
    rows = {"time": [1, 1, 2, 2], "failed": [1, 0, 1, 0], "group": list("ABAB")}
    plan = plans.BalancedJointProgressive((4, 4), 2, [1])
    jc.Sample(**rows, removed=[1, 2, 1, 2], plan=plan)
    with pytest.raises(jc.DataError, match="1 from group number 1 at time 1, the sample 2"):
        jc.Sample(**rows, removed=[2, 1, 0, 3], plan=plan)


def test_inspections_have_the_law_of_the_real_test():
    rng, group = np.random.default_rng(0), np.repeat([0, 1], INSPECTED.n)

    def direct():
        lives = np.take(PAIR["scale"], group) * rng.weibull(np.take(PAIR["shape"], group))
        alive, found = np.ones(20, bool), []
        for time, share in zip(INSPECTED.times, INSPECTED.shares, strict=True):
            found += [np.sum(alive & (lives <= time) & (group == g)) for g in (0, 1)]
            alive &= lives > time
            alive[rng.choice(np.flatnonzero(alive), int(share * alive.sum()), False)] = False
        return found

    theirs = np.array([direct() for _ in range(4000)])
    whole = jc.simulate("weibull", PAIR, plans.Complete(INSPECTED.n), 1, 300)
    for batch in jc.simulate("weibull", PAIR, INSPECTED, 0, 20_000), INSPECTED.apply(whole):
        ours = np.hstack([batch.by_group(batch.failed * (batch.upper == t)) for t in (0.5, 1, 2)])
        error = np.sqrt(ours.var(0) / len(ours) + theirs.var(0) / len(theirs))
        assert (np.abs(ours.mean(0) - theirs.mean(0)) < 4 * error).all()
        assert (batch.units == 20).all()
        batch[:20].with_plan(INSPECTED)


def test_an_inspection_plan_rounds_down_and_checks_a_sample():
    plan = plans.ProgressiveInterval(101, [1, 2], [0.29, 1])
    ends = [0, 1, 1, 2], [1, np.inf, 2, np.inf]
    jc.Sample.intervals(*ends, [1, 29, 1, 70]).with_plan(plan)
    for sample, message in [
        (jc.Sample.intervals(*ends, [1, 28, 2, 70]), "withdraws 29 at time 1, the sample 28"),
        (jc.Sample.intervals([0, 2], [2, np.inf], [1, 100]), "failed between 0 and 2"),
        (jc.Sample([1.5], 1, 100), "no inspection at time 1.5"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            sample.with_plan(plan)
    with pytest.raises(jc.DataError, match="no inspection intervals"):
        jc.Sample.intervals(*ends, [1, 29, 1, 70]).with_plan(plans.TypeI(101, 2))


SEPARATE = plans.Separate(
    [plans.ProgressiveFirstFailure(7, "2, 0*4", 2), plans.ProgressiveInterval(9, [1, 2], [0.3, 1])]
)


def test_separate_tests_are_independent_and_each_follows_its_plan():
    plan = plans.Separate([plans.TypeII(8, 3), plans.TypeII(8, 3)])
    batch = jc.simulate("exponential", {"mean": [1, 1]}, plan, replicates=4000)
    exposure = batch.by_group(batch.time * (batch.failed + batch.removed))
    assert all(stats.kstest(x, stats.gamma(3).cdf).pvalue > 1e-3 for x in exposure.T)
    assert abs(np.corrcoef(exposure.T)[0, 1]) < 4 / np.sqrt(4000)
    with pytest.raises(jc.DataError, match=r"TypeII\(n=8, failures=4\) could not"):
        batch[0].with_plan(plans.Separate([plans.TypeII(8, 3), plans.TypeII(8, 4)]))


@pytest.mark.parametrize("plan", [BALANCED, INSPECTED, SEPARATE], ids=lambda plan: plan.kind)
def test_a_plan_of_its_own_kind_is_written_checked_applied_and_replayed(plan):
    table = plan.as_table()
    assert plans.make(table.pop("kind"), **table) == plan
    model = jc.Model("exponential", shared=["mean"])
    sample = jc.simulate(model, {"mean": 2}, plan, seed=1).with_plan(plan)
    assert Experiment.replaying(model, sample).plan == plan
    whole = plans.Complete((14, 9) if plan is SEPARATE else plan.n)
    assert plan.apply(jc.simulate(model, {"mean": 2}, whole)).plan == plan


def test_separate_stress_levels_keep_their_own_plans():
    model = jc.Model("exponential", covariates={"volts": "log"})
    plan = plans.Separate([plans.TypeII(8, 6), plans.TypeII(8, 3)])
    sample = jc.simulate(model, {"mean": 5, "volts": -1}, plan, covariates={"volts": [9, 1]})
    replay = Experiment.replaying(model, sample.with_plan(sample.plan))
    assert_array_equal(replay.covariates["volts"], [1, 9])
    assert [test.failures for test in replay.plan.plans] == [3, 6]


@pytest.mark.parametrize("plan", [*PLANS, BALANCED, INSPECTED, SEPARATE], ids=lambda p: p.kind)
def test_a_plan_scales_to_any_size(plan):
    assert resized(plan, size_of(plan)) == plan
    assert resized(plan, 3 * size_of(plan)).sizes == tuple(3 * n for n in plan.sizes)
    assert all(size_of(resized(plan, size)) >= size for size in (1, 2, 50))


def test_first_failure_rows_that_count_sets_are_told_to_count_units():
    plan, time = jc.plans.ProgressiveFirstFailure(6, [2, 0, 1], size=4), [1.2, 2.0, 3.1]
    with pytest.raises(jc.DataError, match=r"count units.* removed = 4 \* \(R \+ 1\) - 1"):
        jc.Sample(time, removed=[2, 0, 1], plan=plan)
    assert jc.Sample(time, removed=[11, 3, 7], plan=plan).units == 24


def test_removals_too_long_for_the_shorthand_can_be_given_as_an_array():
    assert len(plans.Progressive(100_000, "0*100000").removals) == 100_000
    assert plans.Progressive(100_001, np.zeros(100_001)).most_failures == 100_001
