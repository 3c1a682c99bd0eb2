"""A spec that is wrong, or too large, is refused by name when it is loaded."""

import copy
import datetime
import functools
import re

import pytest

import jaxcensor as jc

SPEC = {
    "title": "every kind of key",
    "family": "exponential",
    "seed": 3,
    "replicates": 10,
    "level": 0.9,
    "masking": 0,
    "shared": [],
    "common": [],
    "covariates": {"volts": "log"},
    "fixed": {"volts": 1.0},
    "quantities": {
        "b10": {"quantile": 0.1, "given": 1, "at": {"volts": 2}},
        "life": {"mean_life": True, "at": {"volts": 2}},
        "better": {"stress_strength": True, "at": {"volts": 2}},
    },
    "truths": {"base": {"mean": [1, 2]}},
    "plans": {
        "p": {
            "kind": "progressive",
            "n": [2, 2],
            "grid": {"removals": [[0, 2]]},
            "covariates": {"volts": [1, 2]},
            "truths": ["base"],
        }
    },
    "methods": {
        "mle": {
            "estimator": "newton",
            "intervals": ["wald"],
            "resamples": 10,
            "starts": 2,
            "start": {"mean": [1, 1]},
            "fixed": {"volts": 1.0},
        }
    },
}
SMALL = {
    "family": "exponential",
    "replicates": 10,
    "truths": {"t": {"mean": 2}},
    "plans": {"p": {"kind": "complete", "n": 5}},
    "methods": {"m": {"estimator": "newton"}},
}
SMALL_TOML = """
family = "exponential"
replicates = 10
truths.t.mean = 2
plans.p = { kind = "complete", n = 5 }
methods.m.estimator = "newton"
"""


def _places(value, at=()):
    """Yield the path to every value within tables and lists."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*at, key), inner
            yield from _places(inner, (*at, key))


def _changed(spec, path, value):
    spec = place = copy.deepcopy(spec)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return spec


def test_a_value_of_the_wrong_type_is_refused_under_its_key():
    jc.Study(SPEC)
    for path, right in _places(SPEC):
        wrong = [False, [True], [[], "x"], datetime.date(2020, 1, 1)]
        wrong += [] if isinstance(right, bool) else [True]
        wrong += [2.5] if isinstance(right, bool | str | dict) else []
        wrong += [[2, 4], {"x": 1}] if isinstance(right, bool | float) else []
        # Text may be the steps of a covariate.
        wrong += ["2"] if isinstance(right, int | float) and "volts" not in path[2:] else []
        key = [key for key in path if isinstance(key, str)][-1]
        for value in wrong:
            with pytest.raises(jc.DataError, match=re.escape(key)):
                jc.Study(_changed(SPEC, path, value))


def _deep(wrap):
    return functools.reduce(lambda inner, _: wrap(inner), range(3000), 1)


def test_tables_and_lists_that_cannot_be_walked_are_refused():
    loop, doubling = {}, functools.reduce(lambda inner, _: [inner] * 9, range(25), 1)
    loop["a"] = loop
    for value in _deep(lambda x: {"a": x}), _deep(lambda x: [x]), loop, doubling:
        for key in "fixed", "family", "truths", "title":
            with pytest.raises(jc.DataError, match=f"{key} (is nested more than 32|holds more)"):
                jc.Study(SMALL | {key: value})
    with pytest.raises(jc.DataError, match="nested more than 32"):
        jc.Model("weibull", fixed=loop)


@pytest.mark.parametrize(
    "line",
    [
        "fixed" + ".a" * 400_000 + " = 1",
        "[fixed" + " . 'a b'" * 3000 + "]",
        "[[fixed" + '."a"' * 3000 + "]]",
        "fixed = " + "[" * 3000 + "]" * 3000,
        "fixed = " + "{a = " * 3000 + "1" + "}" * 3000,
        "fixed = " + "{a.a.a.a = " * 10 + "1" + "}" * 10,
    ],
    ids=["key", "header", "array of tables", "arrays", "tables", "keys within tables"],
)
def test_a_file_that_is_nested_too_deep_is_refused(tmp_path, line):
    (tmp_path / "spec.toml").write_text(SMALL_TOML + line)
    with pytest.raises(jc.DataError, match=r"spec\.toml.* nested more than 32 deep"):
        jc.Study.load(tmp_path / "spec.toml")


_LONG = {"kind": "progressive-hybrid-1", "n": 100_000, "removals": "0*100000"}
_BOOTSTRAP = {"estimator": "newton", "intervals": ["bootstrap-t"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replicates": 10**9}, "replicates must be at most 100,000,000"),
        (
            {"replicates": 10**8, "quantities": {"a": {"hazard": 1}, "b": {"hazard": 2}}},
            "replicates: .* 250,000,000 estimates by one method in one cell",
        ),
        (
            {"replicates": 10**7, "methods": {"m": _BOOTSTRAP | {"resamples": 10**5}}},
            "replicates: .* 2,000,000 chunks",
        ),
        (
            {"plans": {"p": _LONG | {"grid": {"time": list(range(1, 9001))}}}},
            "plans.p: .* 2,000,000 removals",
        ),
        (
            {"plans": {"p": {"kind": "type-1", "grid": {"n": [5] * 999, "time": [1] * 999}}}},
            "plans.p: grid: .* 10,000 cells",
        ),
        ({"truths": {str(i): {"mean": 2} for i in range(10_001)}}, "10,000 cells"),
        (
            {
                "truths": {str(i): {"mean": 2} for i in range(1000)},
                "quantities": {str(i): {"hazard": 1} for i in range(1000)},
            },
            "1,000,000 estimates to tabulate",
        ),
    ],
)
def test_a_study_that_is_too_large_is_refused(keys, message):
    with pytest.raises(jc.DataError, match=message):
        jc.Study(SMALL | keys)
