import functools
import itertools
import json

import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor.cli import main
from jaxcensor.design import evaluate, optimize, smallest
from jaxcensor.design.sizing import resized
from jaxcensor.plans import (
    AdaptiveProgressive,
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
JOINT = jc.Model("inverted-exponentiated-rayleigh", shared=["scale"]), {"shape": [3, 2], "scale": 2}
B10 = jc.quantile(0.1)


def assert_course_matches_simulation(model, params, plan, count=20_000):
    found, batch = evaluate(model, params, plan), jc.simulate(model, params, plan, 3, count)
    ends = np.where(batch.failed + batch.removed > 0, batch.time, -np.inf).max(1)
    for figure, values in (found.duration, ends), (found.failures, batch.failures):
        assert abs(figure - values.mean()) <= 4 * np.sqrt(2 * values.var() / count) + 1e-9


def test_exponential_duration_is_a_sum_of_spacings():
    found = evaluate("exponential", {"mean": 7}, Progressive(20, "5, 0, 8, 3"))
    assert found.duration == pytest.approx(7 * (1 / 20 + 1 / 14 + 1 / 13 + 1 / 4), rel=1e-9)
    assert found.standard_error("mean") == pytest.approx(3.5, rel=1e-8)
    assert (found.failures, found.no_mle) == (4, 0)


def test_chance_of_no_mle():
    found = evaluate("exponential", {"mean": 10}, TypeI(5, 2.0))
    assert abs(found.no_mle - np.exp(-1)) < 4 * found.errors["no_mle"] < 0.05
    assert found.failures == pytest.approx(-5 * np.expm1(-0.2), rel=1e-8)


@pytest.mark.parametrize(
    "plan",
    [
        TypeI(4, 3.0),
        HybridI(12, 5, 1.3),
        HybridII(6, 4, 2.5),
        ProgressiveHybridI(12, "4, 0*3, 3", 1.5),
        ProgressiveFirstFailure(12, "4, 0*3, 3", 3),
        AdaptiveProgressive(12, "1*6", 0.8),
    ],
    ids=lambda plan: plan.kind,
)
def test_duration_and_failures_match_simulation(plan):
    assert_course_matches_simulation("weibull", WEIBULL, plan)


def test_a_deadline_that_is_never_reached_changes_nothing():
    late, never = (evaluate("weibull", WEIBULL, p) for p in (HybridI(9, 4, 1e15), TypeII(9, 4)))
    assert late.duration == pytest.approx(never.duration, rel=1e-9)


def test_a_heavy_tail_can_make_the_duration_infinite():
    heavy = "generalized-pareto", {"shape": 1.5, "scale": 1}
    assert evaluate(*heavy, Progressive(8, "4, 0*3")).duration == np.inf
    # The last of four failures is the first of two, whose tail has half the shape.
    assert np.isfinite(evaluate(*heavy, Progressive(8, "3, 0, 0, 1")).duration)
    assert optimize(*heavy, 8, 4, max_duration=1e6).plan.removals[-1] > 0


def test_standard_errors_that_do_not_exist_warn():
    found = evaluate("generalized-pareto", {"shape": -0.6, "scale": 1}, Complete(20))
    with pytest.warns(jc.FitWarning, match="does not exist"):
        assert np.isnan(found.standard_error("shape"))


@pytest.mark.parametrize("criterion", ["d-optimal", "a-optimal", "scale", B10], ids=str)
@pytest.mark.parametrize("cap", [None, 1.9])
def test_the_optimum_is_the_best_of_all_evaluations(criterion, cap):
    def value(found):
        if criterion == "d-optimal":
            return np.linalg.det(found.information)
        if criterion == "a-optimal":
            return np.trace(np.linalg.inv(found.information))
        return found.standard_error(criterion) ** 2

    removals = [r for r in itertools.product(range(5), repeat=3) if sum(r) == 4]
    every = [evaluate("weibull", WEIBULL, Progressive(7, r)) for r in removals]
    allowed = [found for found in every if cap is None or found.duration <= cap]
    expected = (max if criterion == "d-optimal" else min)(allowed, key=value)
    best = optimize("weibull", WEIBULL, 7, 3, criterion, max_duration=cap)
    assert (best.plan, best.method, best.evaluated) == (expected.plan, "enumeration", 15)
    assert best.value == pytest.approx(value(expected), rel=1e-7)
    ratio = value(every[0]) / value(expected)
    assert best.gain == pytest.approx(ratio**-0.5 if criterion == "d-optimal" else ratio, rel=1e-7)


@pytest.mark.parametrize("criterion", ["d-optimal", "a-optimal", jc.quantile(0.9)], ids=str)
@pytest.mark.parametrize("slack", [None, 1.1, 1.6])
def test_the_search_finds_the_enumerated_optimum(criterion, slack):
    cap = slack and slack * evaluate("weibull", WEIBULL, TypeII(20, 7)).duration
    searched, enumerated = (
        optimize("weibull", WEIBULL, 20, 7, criterion, max_duration=cap, method=method)
        for method in ("search", "enumeration")
    )
    assert searched.plan == enumerated.plan
    assert searched.evaluated < enumerated.evaluated == 27_132


def test_a_large_problem_is_searched_and_keeps_its_cap():
    best = optimize("weibull", WEIBULL, 50, 20, max_duration=2)
    assert best.method == "search"
    assert best.type_ii.duration < best.duration <= 2
    assert best.gain > 1


@pytest.mark.parametrize("method", ["search", "enumeration"])
@pytest.mark.parametrize(("failures", "removals"), [(1, "5"), (6, "0*6"), (3, "0, 0, 3")])
def test_with_nothing_to_gain_the_shortest_plan_wins(failures, removals, method):
    best = optimize("exponential", {"mean": 1}, 6, failures, method=method)
    assert (best.plan, best.gain) == (Progressive(6, removals), 1)


def test_the_time_unit_changes_no_plan():
    plans = {
        optimize("weibull", {"shape": 1.5, "scale": 2 * u}, 20, 7, B10, max_duration=1.5 * u).plan
        for u in (1e-200, 1, 1e200)
    }
    assert len(plans) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"failures": 11}, "only 10 on test"),
        ({"max_duration": 0.5}, "expected to last 1.19"),
        ({"criterion": "d-optimum"}, "did you mean 'd-optimal'"),
        ({"criterion": lambda params: 1.0}, "no plan changes"),
        ({"n": 50, "failures": 20, "method": "enumeration"}, "too many plans"),
        ({"n": 10**6}, "too large"),
        ({"params": {"shape": [1, 2], "scale": 1}}, "one set of planning values"),
    ],
)
def test_impossible_requests(arguments, message):
    with pytest.raises(jc.DataError, match=message):
        optimize("weibull", **{"params": WEIBULL, "n": 10, "failures": 4} | arguments)


@pytest.mark.parametrize(
    "plan", [TypeI(10, 1.0), TypeII(90, 60), Progressive(8, "4, 0*3")], ids=repr
)
def test_the_smallest_test_is_enough_and_the_next_smaller_is_not(plan):
    found = smallest("weibull", WEIBULL, plan, "shape", se=0.35)
    smaller = resized(plan, found.plan.most_failures - 1)
    assert found.standard_error("shape") <= 0.35
    assert evaluate("weibull", WEIBULL, smaller).standard_error("shape") > 0.35


def test_resizing_keeps_proportions():
    assert resized(Progressive((6, 4), "4, 0*2, 2"), 8) == Progressive((12, 8), "8, 0*6, 4")
    assert resized(Progressive(5, [4]), 2) == Progressive(10, "0, 8")
    assert resized(HybridI(10, 4, 2.0), 3) == HybridI(8, 3, 2.0)


@pytest.mark.parametrize(
    ("wanted", "message"),
    [({}, "either"), ({"se": 0}, "positive"), ({"relative_se": 1e-5}, "more than 100,000")],
)
def test_impossible_precisions(wanted, message):
    with pytest.raises(jc.DataError, match=message):
        smallest("weibull", WEIBULL, TypeII(10, 5), "shape", **wanted)


def command(words):
    return main.run(f"design --family exponential --params mean=10 {words}".split())


def test_command_line(capsys):
    assert command("--n 6 --failures 2") == 0
    assert "Best of all 5 plans" in capsys.readouterr().out
    assert command("--n 4 --plan type-2 --failures 2 --mean-life --relative-se 0.25 --json") == 0
    record = json.loads(capsys.readouterr().out)
    assert record["plan"] == {"kind": "type-2", "n": 32, "failures": 16}
    assert record["estimates"][1]["se"] == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--failures 2", "--n"),
        ("--n 6", "--failures"),
        ("--n 6 --failures 7", "only 6"),
        ("--n 6 --failures 2 --se 1", "--plan"),
        ("--n 6 --failures 2 --criterion quantile", "--quantile"),
        ("--n 6 --plan complete --max-duration 3", "leave out --plan"),
        ("--n 6 --plan complete --se 3", "--of"),
    ],
)
def test_command_line_errors(capsys, words, message):
    assert command(words) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_a_joint_optimum_keeps_its_promises():
    best = optimize(*JOINT, (150, 150), 200, B10, max_duration=1.6)
    assert_course_matches_simulation(*JOINT, best.plan)
    estimates = jc.fit(JOINT[0], jc.simulate(*JOINT, best.plan, replicates=4000)).estimate(B10)
    # Monte Carlo error, and the 1/failures term that a large-sample error leaves out.
    allowed = 4 / np.sqrt(2 * 4000) + 4 / 200
    np.testing.assert_allclose(estimates.std(0), best.standard_error(B10), rtol=allowed)


@pytest.mark.slow
def test_an_accelerated_test():
    model = jc.Model("weibull", covariates={"volts": "log"})
    given = model, WEIBULL | {"volts": -1.0}, (5, 4), 4, jc.quantile(0.1, at={"volts": 0.5})
    searched, enumerated = (
        optimize(*given, covariates={"volts": [1, 3]}, method=m) for m in ("search", "enumeration")
    )
    assert searched.plan == enumerated.plan
    with pytest.raises(jc.DataError, match="singular"):
        optimize(*given, covariates={"volts": [3, 3]})


def test_the_best_of_a_list_of_plans():
    # An exponential mean has the variance mean² / (expected failures), whatever the plan.
    plans = jc.plans
    listed = [plans.TypeII(10, 4), plans.TypeI(10, 70), plans.Progressive(10, "4, 0*5")]
    failures = [4, 10 * -np.expm1(-0.7), 6]
    choose = functools.partial(jc.design.optimize, "exponential", {"mean": 100}, criterion="mean")
    best = choose(plans=listed)
    assert [one.plan for one in best.ranking] == listed[::-1]
    assert [one.value for one in best.ranking] == pytest.approx(1e4 / np.array(failures[::-1]))
    assert (best.plan, best.evaluated, best.gain) == (listed[2], 3, pytest.approx(1))
    assert choose(plans=listed, max_duration=100).plan == listed[1]
    with pytest.raises(jc.DataError, match=r"the shortest is expected to last 47\.89"):
        choose(plans=listed, max_duration=10)
    with pytest.raises(jc.DataError, match="leave out n"):
        choose(n=10, plans=listed)
