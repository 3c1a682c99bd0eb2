"""The registry of methods: its rules, a user's own estimator, and the advice in its messages."""

import ast
import dataclasses
import json
import multiprocessing
import pickle
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor.cli.main import run
from jaxcensor.methods import ESTIMATORS, INTERVALS, LOSSES, intervals_of
from jaxcensor.methods.checking import refusal
from jaxcensor.methods.records import loaded
from jaxcensor.mle.case import Case
from jaxcensor.mle.estimators import likelihood, spacings

FLUID = jc.datasets.load("fluid_progressive")
EXPOSURE = FLUID.time @ (1 + FLUID.removed)
TWO_CAUSES = dict.fromkeys("ab", "exponential")


@pytest.fixture(autouse=True)
def _forget_users_estimators():
    yield
    for name in [name for name, entry in ESTIMATORS.items() if not entry.is_built_in]:
        del ESTIMATORS[name]


def shrunk(model, sample, extra=1):
    exposure = (sample.time * (sample.failed + sample.removed)).sum()
    return {"mean": exposure / (sample.failed.sum() + extra)}


def _study(method, family="exponential", truth=None, plan=None, replicates=40):
    return jc.Study(
        family=family,
        replicates=replicates,
        truths={"t": truth or {"mean": 2}},
        plans={"p": plan or jc.plans.TypeII(9, 5)},
        methods={"m": method},
    )


def test_every_entry_names_code_and_properties_that_exist():
    for entry in (*ESTIMATORS.values(), *INTERVALS.values(), *LOSSES.values()):
        for field in "code", "settle", "check_quantity":
            code = getattr(entry, field, None)
            assert not code or callable(loaded(code))
        assert all(hasattr(Case, rule.excludes) for rule in getattr(entry, "rules", ()))


def test_no_code_compares_an_estimators_name():
    names = {*ESTIMATORS, "optax"}
    found = [
        f"{path.name}:{node.lineno}"
        for path in Path(jc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(x, ast.Constant) and x.value in names for x in ast.walk(node))
    ]
    assert not found


def test_a_refusal_needs_no_data():
    assert refusal("spacings", Case.described(TWO_CAUSES, ["delayed_entry", "intervals"])) is None
    assert "causes apart" in refusal("least-squares", Case.described(TWO_CAUSES))
    assert "no prior is conj" in refusal("conjugate", Case.described("exponential", ["intervals"]))
    assert refusal("exact", Case.described("exponential", plan=jc.plans.TypeII(9, 5))) is None
    assert "no exact law" in refusal("exact", Case.described("weibull", plan=jc.plans.Complete(9)))


INSPECTED = jc.plans.ProgressiveInterval(20, [1, 2], [0, 1])
FLAT = {"prior": {"mean": "reciprocal"}}


@pytest.mark.parametrize(
    ("method", "more", "message"),
    [
        ({"estimator": "least-squares"}, (TWO_CAUSES, {"a.mean": 1, "b.mean": 2}), "causes apart"),
        ({"estimator": "conjugate", **FLAT}, ("exponential", None, INSPECTED), "exact failure"),
        ({"estimator": "sem", "intervals": ["profile"]}, (), "reaches the maximum"),
        ({"estimator": "least-squares", "intervals": ["bootstrap-t"]}, (), "standard errors"),
        ({"estimator": "lindley", "intervals": ["hpd"], **FLAT}, (), "no intervals"),
        ({"estimator": "lindley", "losses": [{"linux": 1}], **FLAT}, (), "did you mean 'linex'"),
    ],
)
def test_a_spec_that_cannot_work_is_refused_when_it_is_loaded(method, more, message):
    with pytest.raises(jc.DataError, match=f"methods.m.*{message}"):
        _study(method, *more)


def test_a_spec_with_one_unit_at_each_stress_cannot_rank_them():
    def study(n):
        return jc.Study(
            family="exponential",
            covariates={"load": "log"},
            replicates=2,
            truths={"t": {"mean": 2, "load": -1}},
            plans={"p": {"kind": "complete", "n": n, "covariates": {"load": [1, 2, 3]}}},
            methods={"m": {"estimator": "spacings"}},
        )

    study([1, 2, 1])
    with pytest.raises(jc.DataError, match="no two failures"):
        study([1, 1, 1])


@pytest.mark.slow
def test_a_users_estimator_sees_the_model_as_it_was_given():
    jc.register_estimator("same", lambda model, sample: jc.fit(model, sample))
    model = jc.Model("exponential", covariates={"year": "identity"})
    sample = jc.Sample([3.0, 5, 4, 2, 7, 6], covariates={"year": [2001, 2002] * 3})
    ours, usual = (jc.fit(model, sample, method) for method in ("same", "newton"))
    assert ours.layout.centres
    assert_allclose(*([x.estimate(jc.mean_life({"year": 2003})), x.loglik] for x in (ours, usual)))


def test_a_users_estimator_fits_samples_and_batches():
    jc.register_estimator("shrunk", shrunk, refuses={"intervals": "it adds up exact times"})
    fit = jc.fit("exponential", FLUID, "shrunk", extra=2)
    assert_allclose(fit.estimate(jc.quantile(0.5)), np.log(2) * EXPOSURE / 10)
    assert_allclose(fit.loglik, -8 * np.log(EXPOSURE / 10) - 10)
    assert "Estimated by shrunk" in str(pickle.loads(pickle.dumps(fit)))
    batch = jc.simulate("exponential", {"mean": 2}, jc.plans.TypeI(3, 0.5), replicates=20)
    with np.errstate(divide="ignore"):
        fits = jc.fit("exponential", batch, "shrunk", extra=0)
    assert_allclose(fits.params["mean"], jc.fit("exponential", batch).params["mean"])
    assert 0 < fits.converged.sum() < 20
    assert "NaN, or a value out of range" in fits[np.argmin(fits.converged)].message
    with pytest.raises(jc.DataError, match="cannot use intervals: it adds up exact times"):
        jc.fit("exponential", jc.Sample.intervals([1], [2]), "shrunk")


def test_a_users_estimator_is_refitted_with_its_options():
    jc.register_estimator("shrunk", shrunk)
    ours, usual = jc.fit("exponential", FLUID, "shrunk", extra=2), jc.fit("exponential", FLUID)
    refits = [jc.bootstrap(fit, 50).params["mean"] for fit in (ours, usual)]
    assert_allclose(refits[0], refits[1] * (8 / 10) ** 2)


def test_a_users_estimator_that_cannot_be_traced_gets_whole_units():
    def median(model, sample):
        return {"mean": np.median(np.repeat(sample.time, sample.failed)) / np.log(2)}

    jc.register_estimator("median", median)
    sample = jc.Sample([1.0, 2, 4], entry=[0.5, 0, 0])
    refits = jc.bootstrap(jc.fit("exponential", sample, "median"), 40).params["mean"]
    assert set(np.round(refits * np.log(2), 9)) == {1, 2, 4}


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("newton", shrunk, "built-in"),
        ("a:b", shrunk, "letters"),
        ("own", lambda sample: {}, "a model and a sample"),
        ("own", lambda model, sample, seed=0: {}, "cannot be named seed"),
    ],
)
def test_a_bad_registration_is_refused(name, function, message):
    with pytest.raises(jc.DataError, match=message):
        jc.register_estimator(name, function)


@pytest.mark.slow
def test_the_manuals_estimator_runs_in_workers_and_on_the_command_line(
    tmp_path, monkeypatch, capsys
):
    page = (Path(__file__).parents[2] / "docs/estimators.md").read_text(encoding="utf-8")
    section = page[page.index("## An estimator of your own") :]
    for name, language in ("unbiased.py", "python"), ("spec.toml", "toml"):
        (tmp_path / name).write_text(re.search(f"```{language}\n(.*?)```", section, re.S)[1])
    study = jc.Study.load(tmp_path / "spec.toml")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        frame = study.run(executor=pool).to_frame()
    bias = frame.query("quantity == 'shape' and measure == 'bias'").set_index("method")
    assert abs(bias.value["ross"]) < 3 * bias.mc_se["ross"] < bias.value["mle"] / 3

    monkeypatch.chdir(tmp_path)
    words = "--family weibull --method unbiased:ross --option offset=1 --resamples 20 --json"
    assert run(["fit", str(jc.datasets.path("carbon")), *words.split()]) == 0
    usual = jc.fit("weibull", jc.datasets.load("carbon")).params["shape"]
    assert_allclose(json.loads(capsys.readouterr().out)["params"]["shape"], usual * 98 / 99)


@pytest.mark.parametrize(("method", "module"), [("newton", likelihood), ("spacings", spacings)])
def test_refits_keep_the_number_of_starts(monkeypatch, method, module):
    fit, solve, seen = jc.fit("exponential", FLUID, method, starts=3), module.solve, []
    monkeypatch.setattr(module, "solve", lambda *x: seen.append(x[3]) or solve(*x))
    jc.bootstrap(fit, 5)
    jc.goodness_of_fit(fit, replicates=5)
    assert seen == [3, 3]


def test_the_methods_that_a_refusal_names_do_apply():
    sample = jc.Sample.intervals([0, 1, 2, 1], [2, 3, 4, 1])
    with pytest.raises(jc.DataError, match="These methods apply") as caught:
        jc.fit("exponential", sample, "spacings")
    names = str(caught.value).split("apply: ")[1].split(", ")
    assert names == ["newton", "em", "sem"]
    assert all(jc.fit("exponential", sample, name).converged for name in names)


@pytest.mark.parametrize("method", ["spacings", "least-squares"])
def test_a_fit_has_just_the_intervals_that_the_registry_lists(method):
    fit = jc.fit("exponential", FLUID, method)
    sources = {"fit": fit, "bootstrap": jc.bootstrap(fit, 15)}
    for kind in (kind for kind in INTERVALS.values() if kind.source in sources):
        if kind.name in intervals_of(fit.estimator):
            assert np.isfinite(sources[kind.source].interval("mean", **kind.arguments)).all()
        else:
            with pytest.raises(jc.DataError, match=kind.needs.value):
                sources[kind.source].interval("mean", **kind.arguments)
    assert ("too short" in str(fit)) == fit.has_intervals


def test_spacings_are_advised_only_where_they_apply():
    time = 5 + np.linspace(0.05, 2, 12) ** 3
    with pytest.warns(jc.FitWarning, match='try method="spacings"'):
        failed = jc.fit("threshold-weibull", jc.Sample(time))
    assert jc.fit("threshold-weibull", jc.Sample(time), "spacings").converged
    overlapping = jc.Sample.intervals([*time, 6], [*time, 9])
    assert "spacings" not in dataclasses.replace(failed, sample=overlapping).message
    own = dataclasses.replace(failed, estimator=ESTIMATORS["spacings"]).message
    assert own.startswith("no spacings estimate exists: the product of spacings")
    assert "method=" not in own


def test_a_bound_without_failures_is_advised_from_a_fit_that_gives_it():
    sample = jc.Sample([3.0, 5], 0, 1)
    with pytest.warns(jc.FitWarning, match='"calibrated".*of a fit by "newton"'):
        jc.fit("exponential", sample, "least-squares")
    with pytest.warns(jc.FitWarning, match=r"--interval calibrated\)$"):
        fit = jc.fit("exponential", sample, "newton")
    assert_allclose(fit.interval("mean", "calibrated").lower, 8 / np.log(40))


@pytest.mark.slow
def test_the_bootstrap_of_a_boundary_advises_an_interval_that_exists():
    time = np.array([3, 4, 5.5, 8, 9])
    replayed = jc.bootstrap(jc.fit("threshold-exponential", jc.Sample(time)), 50)
    with pytest.raises(jc.DataError, match='use method="t"'):
        replayed.interval("threshold", "percentile")
    assert replayed.interval("threshold", "t").upper < 3
    fit = jc.fit("threshold-exponential", jc.Sample(time, 1, [0, 1, 0, 0, 0]))
    with pytest.raises(jc.DataError, match='ask the fit for method="profile"'):
        jc.bootstrap(fit, 50).interval("threshold", "t")
    assert fit.interval("threshold", "profile").lower < 3


def test_a_plan_is_advised_only_where_one_can_be_attached():
    def note(sample):
        return jc.goodness_of_fit(jc.fit("exponential", sample), replicates=9).note

    sample = jc.Sample([1.0, 2, 3], [1, 1, 0], [0, 0, 2])
    with pytest.warns(jc.FitWarning, match="with_plan"):
        note(sample)
    assert "p-value from 9" in note(sample.with_plan(jc.plans.TypeI(4, 3)))
    with pytest.warns(jc.FitWarning, match="no plan describes delayed entry"):
        note(jc.Sample([1.0, 2, 3], entry=[0, 1, 0]))


def test_a_study_notices_that_a_users_estimator_has_changed(tmp_path):
    jc.register_estimator("own", shrunk)
    frame = _study({"estimator": "own", "extra": 3}).run(tmp_path).to_frame()
    usual = _study({"estimator": "newton"}).run().to_frame()
    assert_allclose(frame.value[0], usual.value[0] * 5 / 8)
    jc.register_estimator("own", lambda model, sample, extra=1: shrunk(model, sample, extra + 1))
    with pytest.raises(jc.DataError, match=r"methods\.m.* is different"):
        _study({"estimator": "own", "extra": 3}).run(tmp_path)
