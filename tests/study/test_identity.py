"""A folder holds one study: a changed definition is refused, and a rewritten one is not."""

import dataclasses
import functools
import importlib.util
import json
import os
import runpy
import shutil
import sys
import types
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro.distributions.transforms import AffineTransform

import jaxcensor as jc
from jaxcensor.study import entries, methods, running

FORMAT_1, FORMAT_2 = (Path(__file__).parents[1] / f"format_{i}" for i in (1, 2))
SPEC = {
    "family": "exponential",
    "replicates": 12,
    "truths": {"t": {"mean": 2}},
    "plans": {"p": jc.plans.TypeII(20, 5)},
    "methods": {"m": {"estimator": "newton"}},
}


@pytest.fixture
def computed(monkeypatch):
    tasks, compute = [], running.compute
    monkeypatch.setattr(running, "compute", lambda task: tasks.append(task) or compute(task))
    return tasks


@pytest.fixture
def ones(monkeypatch):
    """Spare the compiler where the results do not matter: every estimate is 1."""

    def compute(task):
        axes = len(task.cell.quantities), len(task.replicates)
        estimates = np.ones((len(task.method.losses), *axes))
        return methods.Outcome(estimates, estimates < 0, np.ones((0, 2, *axes)))

    monkeypatch.setattr(running, "compute", compute)


def _files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.name != ".lock"}


def _assert_refused(study, folder, entry):
    before = _files(folder)
    with pytest.raises(jc.DataError, match=f"{entry} is different"):
        study.run(folder)
    assert _files(folder) == before


def _assert_alike(one, other):
    keys = ["truth", "plan", "method", "quantity", "loss", "interval", "measure"]
    one, other = (
        x.set_index([x[key].astype(object).fillna("") for key in keys]).sort_index().value
        for x in (one, other)
    )
    assert one.index.equals(other.index)
    assert_allclose(one, other, rtol=1e-6, atol=1e-9)


# Each takes a number that its source text does not show, and returns keys of a spec.
def _family(k):
    def helper(x, power=k):
        return x**power

    return {"family": jc.family(mean="positive")(lambda t, mean: -helper(t / mean))}


def _family_in_its_own_units(k):
    knee = np.array(k * 1e6)
    family = jc.family(mean="positive")(lambda t, mean: -(t + jnp.maximum(t - knee, 0)) / mean)
    return {"family": family, "truths": {"t": {"mean": 1e6}}}


def _formula_with_an_end(k):
    law = {"name": "power", "cdf": f"(t / end)^{k!r}", "parameters": {"end": "positive"}}
    return {"family": law | {"support": [0, "end"]}, "truths": {"t": {"end": 2}}}


def _start(k):
    def start(time, failed, removed, factor=k):
        return {"mean": factor * time.max()}

    return {"family": jc.family(mean="positive", start=start)(lambda t, mean: -t / mean)}


def _quantity(k):
    settings = {"k": k}
    return {"quantities": {"q": lambda params: params["mean"] * settings["k"] * 1e-20}}


def _total_time(sample):
    return sample.time @ (sample.failed + sample.removed) / sample.failed.sum()


def _estimator(k):
    return {"methods": {"m": lambda sample, k=k: {"mean": k * _total_time(sample)}}}


def _rare_cap(k):
    return {"methods": {"m": lambda sample, k=k: {"mean": jnp.minimum(_total_time(sample), 8 * k)}}}


class _Shrunk:
    def __init__(self, k):
        self.k = k

    def __call__(self, sample):
        return {"mean": self.k * _total_time(sample)}


def _callable_object(k):
    return {"methods": {"m": _Shrunk(k)}}


def _plan(withdrawals=None, **rules):
    rules["withdrawals"] = withdrawals or jc.plans.Plan.withdrawals
    return {"plans": {"p": type("Own", (jc.plans.Plan,), rules)(20)}}


def _withdrawals(k):  # a limit that no simulated test reaches
    return _plan(lambda _, failure: jc.plans.where(failure.time > 500 * k, 3, 0))


def _deadline(k):
    return _plan(deadline=lambda _, failures: k)


def _random_rule(k):
    return _plan(lambda _, failure: failure.binomial(2, 0.1 * k))


def _transform(k):
    plan = {"kind": "complete", "n": [5, 5], "covariates": {"x": [1, 2]}}
    covariates = {"x": lambda x, k=k: x**k}
    return {"covariates": covariates, "truths": {"t": {"mean": 2, "x": 1}}, "plans": {"p": plan}}


def _prior(law):
    return {"methods": {"m": {"estimator": "importance", "prior": {"mean": law}}}}


def _transformed_prior(k):
    return _prior(dist.TransformedDistribution(dist.Gamma(2.0, 1.0), AffineTransform(0.0, k)))


def _mixed_prior(k):
    shares, parts = dist.Categorical(np.array([0.5, 0.5])), np.array([1.0, k])
    return _prior(dist.MixtureSameFamily(shares, dist.LogNormal(parts, np.array([1, 0.01]))))


def _optimizer(k):
    rate = optax.piecewise_constant_schedule(0.05, {200: 0.5 * k})
    return {"methods": {"m": {"estimator": optax.sgd(rate)}}}


@pytest.mark.usefixtures("ones")
@pytest.mark.parametrize(
    ("keys", "entry"),
    [
        (_family, "family"),
        pytest.param(_family_in_its_own_units, "family", marks=pytest.mark.slow),
        pytest.param(_start, "family", marks=pytest.mark.slow),
        pytest.param(_formula_with_an_end, "family", marks=pytest.mark.slow),
        (_quantity, "quantities"),
        (_estimator, "methods.m"),
        (_rare_cap, "methods.m"),
        (_callable_object, "methods.m"),
        (_withdrawals, "plans.p"),
        pytest.param(_deadline, "plans.p", marks=pytest.mark.slow),
        pytest.param(_random_rule, "plans.p", marks=pytest.mark.slow),
        (_transform, "covariates"),
        (_transformed_prior, "methods.m"),
        (_mixed_prior, "methods.m"),
        (_optimizer, "methods.m"),
    ],
)
def test_a_change_that_no_source_text_shows_is_refused(tmp_path, keys, entry):
    jc.Study(SPEC | keys(1.5)).run(tmp_path)
    _assert_refused(jc.Study(SPEC | keys(1.501)), tmp_path, entry)
    jc.Study(SPEC | keys(1.5 + 1e-13)).run(tmp_path)


def _structured(family, truth, sizes=20):
    return SPEC | {
        "family": family,
        "truths": {"t": truth},
        "plans": {"p": jc.plans.TypeI(sizes, 9)},
    }


def _least_spread(k):
    family = {"mixture": {"x": "exponential", "y": "exponential"}, "least_spread": k / 10}
    return _structured({"cure": family}, {"x.mean": 1, "y.mean": 5, "x.share": 0.4, "cured": 0.1})


def _breaks(k):
    return _structured({"piecewise": [k]}, {"rate1": 1, "rate2": 2})


def _part_for_a_group(k):
    own = _family(k)["family"]
    family = jc.families.by_group({"A": "exponential", "B": own})
    return _structured({"discrete": family}, {"A.mean": 1, "B.mean": 2}, (10, 10))


def _start_of_a_part(k):
    return _structured(jc.families.dead_on_arrival(_start(k)["family"]), {"mean": 2, "dead": 0.1})


def _users_structure(k):
    @dataclasses.dataclass(frozen=True)
    class Series(jc.families.Structure):
        base: jc.families.Family
        name, survival = "series", f"(1 - G)^{k!r}"

    return {"family": Series(jc.families.Exponential).family()}


@pytest.mark.usefixtures("ones")
@pytest.mark.parametrize(
    "keys", [_least_spread, _breaks, _part_for_a_group, _start_of_a_part, _users_structure]
)
def test_every_option_and_part_of_a_structure_belongs_to_the_study(tmp_path, keys):
    jc.Study(SPEC | keys(1.5)).run(tmp_path)
    _assert_refused(jc.Study(SPEC | keys(1.501)), tmp_path, "family")
    jc.Study(SPEC | keys(1.5), replicates=13).run(tmp_path)


@pytest.mark.usefixtures("ones")
def test_an_option_that_a_later_release_adds_counts_once_it_is_used(tmp_path):
    @dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
    class Later(jc.Model):
        interactions: tuple = ()

    def later(interactions):
        study = jc.Study(SPEC)
        model = Later("exponential")
        vars(model)["interactions"] = interactions
        study._spec = dataclasses.replace(study._spec, model=model)
        return study

    jc.Study(SPEC).run(tmp_path)
    later(()).run(tmp_path)
    _assert_refused(later([("volts", "celsius")]), tmp_path, "options")


def test_a_changed_global_is_what_runs_next_even_in_the_same_study(tmp_path):
    now = types.SimpleNamespace(failures=4, factor=2.0)

    @dataclasses.dataclass(frozen=True, repr=False)
    class Own(jc.plans.Plan):
        def withdrawals(self, failure):
            return jc.plans.where(failure.number >= now.failures, jc.plans.EVERYONE, 0)

    counts = {"m": lambda sample: {"mean": 1.0 * sample.failed.sum()}}
    scaled = {"q": lambda params: now.factor * params["mean"]}
    study = jc.Study(SPEC, plans={"p": Own(20)}, methods=counts, quantities=scaled)

    def means(results):
        return results.to_frame().query("measure == 'mean'").value.tolist()

    assert_allclose(means(study.run(tmp_path)), [4, 8])
    now.failures, now.factor = 6, 3.0
    _assert_refused(study, tmp_path, "plans.p")
    assert_allclose(means(study.run()), [6, 18])


@pytest.mark.slow
def test_an_optimizers_schedule_is_read_as_it_is_now():
    rate = [0.0]
    method = {"estimator": optax.sgd(lambda _: rate[0]), "start": {"mean": 50}}
    study = jc.Study(SPEC, methods={"m": method} | {"exact": {"estimator": "newton"}})

    def means():
        return study.run().to_frame().query("measure == 'mean'").value.tolist()

    assert not np.isclose(*means())
    rate[0] = 0.5
    assert_allclose(*means(), rtol=1e-4)


def test_an_estimator_that_failed_at_once_can_be_mended(tmp_path):
    def keys(name):
        return {"methods": SPEC["methods"] | {"own": lambda s: {name: _total_time(s)}}}

    with pytest.raises(jc.DataError, match="must return a dict"):
        jc.Study(SPEC | keys("average")).run(tmp_path)
    study = jc.Study(SPEC | keys("mean"))
    assert study.run(tmp_path).to_csv() == study.run().to_csv()


@pytest.mark.usefixtures("ones")
def test_random_estimators_resume_if_they_can_be_seeded_and_warn_if_not(tmp_path):
    def noisy(draw, sample):
        return {"mean": _total_time(sample) + draw()}

    state = np.random.get_state()[1:3]
    for _ in range(2):
        jc.Study(SPEC, methods={"m": functools.partial(noisy, np.random.rand)}).run(tmp_path)
    np.testing.assert_equal(np.random.get_state()[1:3], state)
    study = jc.Study(SPEC, methods={"m": functools.partial(noisy, np.random.default_rng().random)})
    with pytest.warns(UserWarning, match="methods.m gives different estimates"):
        study.run(tmp_path / "other")


FAM = """
import jaxcensor as jc
import helper

@jc.family(mean="positive")
def law(t, mean):
    return -helper.speed() * t / mean
"""
TOML = """
family = "fam:law"
replicates = 12
truths.t.mean = 2
plans.p = { kind = "type-2", n = 20, failures = 5 }
methods.m.estimator = "newton"
"""


def test_each_spec_runs_the_modules_beside_it_as_they_are_now(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)

    def times(folder, written):
        folder.mkdir(exist_ok=True)
        (folder / "fam.py").write_text(FAM)
        (folder / "helper.py").write_text(f"def speed(): return {written}")
        os.utime(folder / "helper.py", (1e9, 1e9))  # as if edited within the second
        (folder / "spec.toml").write_text(TOML)
        return jc.Study.load(folder / "spec.toml").sample("t", "p", 0).time

    one, other = tmp_path / "one", tmp_path / "other"
    plain = jc.Study(SPEC).sample("t", "p", 0).time
    for folder, speed in (one, 2), (other, 3), (one, 4):
        assert_allclose(speed * times(folder, speed), plain)
    assert not {"fam", "helper"} & sys.modules.keys()


@pytest.fixture(scope="module")
def old():
    spec = importlib.util.spec_from_file_location("definitions", FORMAT_1 / "definitions.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def _rewritten(old):
    """Return the same study as `old.KEYS` in other words, with its covariates in another order."""

    @jc.family(scale="positive")
    def renamed(t, scale):
        return -jnp.exp(2 * jnp.log(t / scale))

    bayes = old.KEYS["methods"]["bayes"]
    prior = bayes["prior"] | {"scale": dist.Gamma(2, 1).expand(())}
    return old.KEYS | {
        "family": renamed,
        "covariates": {"load": "log", "volts": "identity"},
        "quantities": {
            "doubled": jc.quantity(lambda p: p["scale"] + p["scale"], "positive"),
            "b10": {"quantile": 0.1, "at": {"load": 1.0, "volts": 0.0}},
        },
        "methods": old.KEYS["methods"]
        | {"rough": lambda sample: old.rough(sample), "bayes": bayes | {"prior": prior}},
    }


def test_a_released_folder_opens_whole_gains_identities_and_extends(tmp_path, old, computed):
    folder = shutil.copytree(FORMAT_1 / "results", tmp_path / "results")
    released, rewritten = pd.read_csv(folder / "results.csv"), _rewritten(old)
    _assert_refused(jc.Study(rewritten), folder, "family")

    opened = jc.Study(old.KEYS, covariates=rewritten["covariates"]).run(folder)
    _assert_alike(opened.to_frame(), released)
    _assert_alike(jc.Study(rewritten).run(folder).to_frame(), released)
    assert not computed
    assert "another version" not in repr(opened)

    keys = {"replicates": 16, "methods": {"mle": old.KEYS["methods"]["mle"]}}
    extended = jc.Study(rewritten | keys).run(folder)
    assert [task.replicates for task in computed] == [range(12, 16)]
    _assert_alike(extended.to_frame(), jc.Study(rewritten | keys).run().to_frame())
    _assert_alike(jc.Study(old.KEYS | keys).run(folder).to_frame(), extended.to_frame())
    for text in repr(extended), *((folder / f"tables.{x}").read_text() for x in ("md", "tex")):
        assert "begun by jaxcensor 0.1.0 and extended by another version" in text


@pytest.mark.parametrize(("name", "keys"), [("results", "KEYS"), ("plain", "PLAIN")])
@pytest.mark.parametrize("record", ["study.json", "format_2.json"])
def test_stored_records_still_match(tmp_path, old, computed, name, keys, record):
    """format_2.json is study.json as format 2 first rewrote it. It pins every probe."""
    folder = shutil.copytree(FORMAT_1 / name, tmp_path / name)
    (folder / record).replace(folder / "study.json")
    stored = json.loads((folder / "study.json").read_text())
    results = jc.Study(getattr(old, keys)).run(folder)
    _assert_alike(results.to_frame(), pd.read_csv(FORMAT_1 / name / "results.csv"))
    assert not computed
    identities = json.loads((folder / "study.json").read_text())["identities"]
    if "identities" in stored:  # each was compared, since none has been added or dropped
        places = [(x["entry"], x["at"]) for x in identities if x["entry"] != "options"]
        assert places == [(x["entry"], x["at"]) for x in stored["identities"]]


@pytest.mark.parametrize(
    "name", ["mixture", "causes", pytest.param("defective", marks=pytest.mark.slow)]
)
def test_a_folder_of_format_2_opens_whole_and_knows_its_family(tmp_path, computed, name):
    keys = runpy.run_path(FORMAT_2 / "studies.py")["STUDIES"][name]
    folder = shutil.copytree(FORMAT_2 / name, tmp_path / name)
    changed = {
        "mixture": {"least_spread": 0.05},
        "causes": {"c": keys["family"].get("c", {}) | {"survival": "exp(-1.001 * t / mean)"}},
        "defective": {"hazard": "a * exp(1.001 * b * t)"},
    }[name]
    for _ in "as it was written", "as format 3":
        _assert_refused(jc.Study(keys, family=keys["family"] | changed), folder, "family")
        results = jc.Study(keys).run(folder)
        _assert_alike(results.to_frame(), pd.read_csv(FORMAT_2 / name / "results.csv"))
    assert not computed


def test_a_chunk_of_an_earlier_format_is_known_by_its_checksum_once_opened(tmp_path, old):
    folder = shutil.copytree(FORMAT_1 / "plain", tmp_path / "plain")
    study = jc.Study(old.PLAIN)
    expected = study.run(folder).to_frame()
    shutil.copy(*sorted(folder.glob("chunks/*/*.npz")))
    with pytest.warns(UserWarning, match="belongs to another"):
        _assert_alike(study.run(folder).to_frame(), expected)


def test_format_3_keeps_its_record_of_a_structure():
    (family,) = (x for x in entries.entries(jc.Study(_least_spread(1))._spec) if x.name == "family")
    parts = [["x", "exponential"], ["y", "exponential"]]
    mixture = {"structure": "mixture", "components": parts, "least_spread": 0.1}
    assert family.value == {"structure": "cure", "base": mixture}


def test_a_later_version_that_extends_a_folder_says_so(tmp_path, monkeypatch):
    assert not jc.Study(SPEC).run(tmp_path).notes
    monkeypatch.setattr(jc, "__version__", "9.9")
    assert not jc.Study(SPEC).run(tmp_path).notes
    assert "extended by another version: 9.9" in repr(jc.Study(SPEC, replicates=14).run(tmp_path))
