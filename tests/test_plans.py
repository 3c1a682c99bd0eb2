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
]
every_plan = pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.kind)


def _unit_by_unit(plan, rng):
    """Run one test from the plans' definitions, with nothing taken from the library."""
    group, size = np.repeat(range(3), N), getattr(plan, "size", 1)
    lives = np.take(TRUTH["scale"], group) * rng.weibull(np.take(TRUTH["shape"], group), (size, 16))
    life, left, failed = lives.min(0), np.full(16, np.inf), np.zeros(16, bool)
    target = getattr(plan, "failures", len(getattr(plan, "removals", range(16))))
    spare, kind = 16 - target, plan.kind
    for i in itertools.count():
        alive = np.flatnonzero(np.isinf(left))
        if not len(alive):
            return group, left, failed
        unit = alive[life[alive].argmin()]
        timed = kind in ("type-1", "hybrid-1", "progressive-hybrid-1") or (
            kind == "hybrid-2" and i >= target
        )
        if timed and life[unit] > plan.time:
            left[alive] = plan.time
            continue
        left[unit], failed[unit], alive = life[unit], True, alive[alive != unit]
        count = plan.removals[i] if hasattr(plan, "removals") else 0
        if kind == "binomial-removals":
            count = rng.binomial(spare, plan.p)
            spare -= count
        if kind == "adaptive-progressive" and life[unit] > plan.time:
            count = 0
        if i + 1 == target and not (kind == "hybrid-2" and life[unit] <= plan.time):
            count = len(alive)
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
        (lambda: plans.Progressive(10, "0*999999999999"), "from 1 to 10,000,000"),
        (lambda: plans.Progressive(10, [4.5, 3.5]), "whole numbers"),
        (lambda: plans.TypeII(5, 6), "only 5 on test"),
        (lambda: plans.TypeII((5, 0), 2), "n must be a whole number of at least 1"),
        (lambda: plans.TypeI(5, np.nan), "time must be finite"),
        (lambda: plans.BinomialRemovals(5, 2, 1.5), "from 0 to 1"),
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
