import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxcensor as jc
from jaxcensor.plans import Complete, Progressive, TypeII


def test_groups_sort_by_value_and_then_by_name():
    sample = jc.Sample([1, 2, 3, 4, 5], group=[10, "b", 9.0, "a", 10])
    assert sample.groups == ("9", "10", "a", "b")
    assert sample.group.tolist() == ["10", "b", "9", "a", "10"]
    assert sample.plan == Complete((1, 2, 1, 1))


def test_joint_notation():
    sample = jc.Sample.joint(w=[1, 2], z=[1, 0], s=[1, 2], removals=[3, 2])
    rows = sample.to_frame().to_numpy().tolist()
    assert rows == [[1, 1, 1, "A"], [1, 0, 2, "B"], [2, 0, 2, "A"], [2, 1, 0, "B"]]
    assert sample.plan == Progressive((4, 3), [3, 2])


def test_sample_is_an_immutable_pytree_that_owns_its_data():
    time = np.array([1.0, 2.0])
    sample = jc.Sample(time)
    time[0] = 99
    with pytest.raises(ValueError, match="read-only"):
        sample.time[0] = 5
    with pytest.raises(dataclasses.FrozenInstanceError):
        sample.plan = None
    assert_array_equal(jax.tree.map(np.copy, sample).time, [1, 2])


def test_stack_pads_and_gives_back_each_sample():
    samples = [
        jc.Sample([3, 1], [1, 0], [0, 4], group=["x", "y"]),
        jc.Sample([2, 5, 7], group="y", entry=[0, 1, 0]),
    ]
    batch = jc.Sample.stack(samples)
    assert batch.groups == ("x", "y")
    assert_array_equal(batch.units, [5, 3])
    assert batch[0].time.tolist() == [1, 3]
    assert batch[1].to_frame().equals(samples[1].to_frame())
    assert batch.to_frame().replicate.tolist() == [0, 0, 1, 1, 1]


def test_a_status_passed_as_failed_is_not_dropped_silently():
    with pytest.warns(jc.FitWarning, match="removed=1 - failed"):
        jc.Sample([1, 2, 3], [1, 0, 1])


@pytest.mark.parametrize("name", jc.datasets.names())
def test_data_sets_load_and_have_sources(name):
    assert jc.datasets.load(name).failures >= 8
    assert jc.datasets.source(name).endswith(".")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.Sample([1, np.nan]), "time in row 2 .* is missing"),
        (lambda: jc.Sample([1, np.inf]), "time in row 2 .* finite"),
        (lambda: jc.Sample([1, 2], [1, 0.5]), "failed in row 2 .* whole number"),
        (lambda: jc.Sample([1, 2], 1, [-1, 0]), "removed in row 1"),
        (lambda: jc.Sample([1, 2, 3], [1, 1]), "failed has 2 values but time has 3"),
        (lambda: jc.Sample([]), "empty"),
        (lambda: jc.Sample([1], 0, 0), "no units"),
        (lambda: jc.Sample(["a"]), "time must be a number"),
        (lambda: jc.Sample([1, 2], group=["a", None]), "group in row 2"),
        (lambda: jc.Sample([1, 2], entry=[0, 3]), "entry in row 2 .* cannot enter after"),
        (lambda: jc.Sample.intervals([1, 3], [2, 2]), "upper in row 2 .* below"),
        (lambda: jc.Sample.intervals([0], [2], entry=[2]), "entry in row 1"),
        (lambda: jc.Sample.progressive([2, 1], [0, 1]), "increasing order"),
        (lambda: jc.Sample.progressive([1, 2], [0, 1, 1]), "lengths must match"),
        (lambda: jc.Sample.joint([1, 2], [1, 2], [0, 0], [0, 0]), "z in row 2"),
        (lambda: jc.Sample.joint([1, 2], [1, 0], [2, 0], [1, 0]), "s in row 1"),
        (lambda: jc.Sample([1, 2], plan=TypeII(3, 2)), "does not match"),
        (lambda: jc.Sample([1, 2], 1, [1, 0], plan=TypeII(3, 2)), "withdraws 0 at time 1"),
        (lambda: jc.datasets.load("coatings"), "did you mean 'coating'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()


def _masked(*values):
    return np.ma.array(values, mask=[False, True])


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda name=name: jc.Sample(**{"time": [3, 5], name: _masked(1, 1)})
            for name in ("time", "failed", "removed", "entry", "group")
        ),
        *(
            lambda name=name: jc.Sample.intervals(
                **{"lower": [1, 1], "upper": [3, 5], name: _masked(2, 2)}
            )
            for name in ("lower", "upper", "count")
        ),
        lambda: jc.Sample([3, 5], group=_masked("a", "b")),
        lambda: jc.Sample([[1, 2], _masked(3, 5)]),
        lambda: jc.Sample([3, np.ma.masked]),
        lambda: jc.Sample.progressive(_masked(3, 5), [0, 1]),
        lambda: jc.Sample.progressive([3, 5], _masked(0, 1)),
        lambda: jc.Sample.joint([3, 5], _masked(1, 0), [0, 0], [0, 0]),
        lambda: jc.Steps(_masked(1, 2), [5]),
        lambda: jc.plans.ProgressiveInterval(5, _masked(1, 2), [0, 1]),
    ],
)
def test_a_masked_value_is_missing(call):
    with pytest.raises(jc.DataError, match=r"missing|nan|finite"):
        call()


def test_masked_covariates_and_causes_are_missing_and_the_rest_is_data():
    covariates = {"volts": _masked(3, 999), "maker": _masked("p", "q")}
    sample = jc.Sample(np.ma.array([3, 5]), covariates=covariates, cause=_masked(1, 2))
    assert_array_equal(sample.covariates["volts"], [3, np.nan])
    assert (sample.covariates["maker"].tolist(), sample.cause.tolist()) == (["p", ""], ["1", ""])
    assert np.isnan(sample.with_covariates({"x": _masked(1.0, 2.0)}).covariates["x"][1])


def test_two_covariates_cannot_share_a_name():
    with pytest.raises(jc.DataError, match="two covariates are named 'x'"):
        jc.Sample([3, 5], covariates=pd.DataFrame([[1, 2], [3, 4]], columns=["x", "x"]))
