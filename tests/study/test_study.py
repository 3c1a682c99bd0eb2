import copy
import dataclasses
import errno
import json
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcensor as jc
from jaxcensor.study import methods, running, store
from jaxcensor.study.measures import Figure, figures
from jaxcensor.study.record import folder_name
from jaxcensor.study.results import _with_error

SPEC = {
    "family": "exponential",
    "seed": 3,
    "replicates": 300,
    "level": 0.9,
    "quantities": {"b10": {"quantile": 0.1}},
    "truths": {"base": {"mean": 2}},
    "plans": {"stopped": {"kind": "type-2", "n": 20, "grid": {"failures": [5, 10]}}},
    "methods": {"mle": {"estimator": "newton", "intervals": ["wald", "exact"]}},
}
TOML = """
family = "exponential"
replicates = 1500000
truths.base.mean = 2
plans.short = { kind = "type-2", n = 20, failures = 5 }
methods.mle.estimator = "newton"
"""


def _changed(path, value):
    spec = place = copy.deepcopy(SPEC)
    *parents, last = path.split(".")
    for key in parents:
        place = place[key]
    place[last] = value
    return spec


def _figures(results, **where):
    frame = results.to_frame()
    for column, value in where.items():
        frame = frame[frame[column] == value]
    return frame.set_index("measure")


@pytest.fixture
def computed(monkeypatch):
    """The tasks that are computed, in chunks of 100."""
    tasks, compute = [], running.compute
    monkeypatch.setattr(methods.Likelihood, "chunk_size", 100)
    monkeypatch.setattr(running, "compute", lambda task: tasks.append(task) or compute(task))
    return tasks


def test_figures_and_their_errors_have_the_gamma_laws_values():
    count, law = 70_000, stats.gamma(5, scale=2 / 5)
    results = jc.Study(SPEC, replicates=count).run()
    cell = {"plan": "stopped failures=5", "quantity": "mean"}
    point, exact = (
        _figures(results, **cell, interval=""),
        _figures(results, **cell, interval="exact"),
    )
    length = 5 / stats.gamma(5).ppf(0.05) - 5 / stats.gamma(5).ppf(0.95)
    expected = [
        (point.loc["mean"], 2, law.std()),
        (point.loc["bias"], 0, law.std()),
        (point.loc["median"], law.median(), 0.5 / law.pdf(law.median())),
        (point.loc["mse"], law.var(), law.var() * np.sqrt(2 + 6 / 5)),
        (exact.loc["coverage"], 0.9, 0.3),
        (exact.loc["length"], 2 * length, law.std() * length),
    ]
    for row, value, sd in expected:
        assert abs(row.value - value) < 4 * sd / np.sqrt(count)
        assert_allclose(row.mc_se, sd / np.sqrt(count), rtol=0.15)
        assert (row.used, row.failed) == (count, 0)


def test_failures_and_infinite_limits_are_counted_and_replicates_regenerate():
    plan = jc.plans.HybridII((3, 3), 2, 0.5)
    study = jc.Study(SPEC, truths={"t": {"mean": [1, 4]}}, plans={"p": plan})
    batch = jc.simulate("exponential", {"mean": [1, 4]}, plan, seed=3, replicates=300)
    fits = jc.fit("exponential", batch)
    finite = np.isfinite(fits.interval("mean", "exact", 0.9).upper[:, 1])
    found = _figures(study.run(), quantity="mean[B]", interval="exact")
    assert 0 < finite.sum() < fits.converged.sum() < 300
    assert (found.used["coverage"], found.used["length"]) == (fits.converged.sum(), finite.sum())
    assert_allclose(found.value["unbounded"], 1 - finite.sum() / fits.converged.sum())
    assert_allclose(study.sample("t", "p", 217).time, batch[217].time)


def test_an_interval_that_was_not_found_counts_as_failed():
    cell = SimpleNamespace(true_values=np.ones(1), quantities=["mean"])
    method = SimpleNamespace(losses=[""], intervals=["profile"])
    limits = np.reshape([[0, 2, 0, np.nan, np.inf], [2, 3, np.inf, 2, np.inf]], (1, 2, 1, 5))
    outcome = methods.Outcome(np.ones((1, 1, 5)), np.zeros((1, 1, 5), bool), limits)
    found = {x.measure: (x.value, x.used, x.failed) for x in figures(cell, method, [outcome], 5)}
    assert found["coverage"] == found["unbounded"] == (0.5, 4, 1)
    assert found["length"] == (1.5, 2, 3)


def test_bayes_bootstrap_and_users_estimators_see_the_same_samples():
    def traceable(sample):
        return {"mean": sample.time @ (sample.failed + sample.removed) / sample.failed.sum()}

    prior = {"mean": {"distribution": "InverseGamma", "concentration": 1, "rate": 1e-12}}
    entries = {
        "boot": {"estimator": "newton", "intervals": ["bootstrap-t"], "resamples": 99},
        "bayes": {"estimator": "conjugate", "prior": prior, "losses": ["squared", {"linex": 2}]},
        "traceable": traceable,
        "plain": lambda sample: {"mean": float(traceable(sample)["mean"])},
    }
    results = jc.Study(SPEC, methods=entries, replicates=40).run()
    means = _figures(results, plan="stopped failures=5", quantity="b10").loc["mean"]
    plain = means[means.loss != "linex(2)"]
    assert plain.method.tolist() == list(entries)
    assert_allclose(plain.value, plain.value.iloc[0], rtol=0.02)
    assert_allclose(plain.value[plain.method != "bayes"], plain.value.iloc[0], rtol=1e-9)


def test_a_value_that_a_method_fixes_serves_every_group():
    truth, plan = {"shape": [2, 3], "scale": [1, 2]}, jc.plans.Complete((6, 6))
    study = jc.Study(
        SPEC | {"family": "weibull", "replicates": 10},
        truths={"t": truth},
        plans={"p": plan},
        methods={"m": {"estimator": "newton", "fixed": {"shape": 1}}},
        quantities={"second": lambda params: params["shape"][1] * params["scale"][1]},
    )
    batch = jc.simulate("weibull", truth, plan, seed=3, replicates=10)
    scales = batch.by_group(batch.time * batch.failed).mean(0) / 6
    assert_allclose(_figures(study.run()).value["mean"], [1, 1, *scales, scales[1]])


def test_only_what_is_new_is_computed(tmp_path, computed):
    jc.Study(SPEC, replicates=150).run(tmp_path)
    computed.clear()
    larger = _changed("plans.stopped.grid.failures", [5, 10, 15])
    extended = jc.Study(larger).run(tmp_path).to_frame()
    assert sum(len(task.replicates) for task in computed) == 2 * 150 + 300
    pd.testing.assert_frame_equal(extended, jc.Study(larger).run().to_frame(), rtol=1e-10)
    computed.clear()
    assert (jc.Study(SPEC, replicates=120).run(tmp_path).to_frame().used == 120).all()
    assert not computed


@pytest.mark.parametrize("mishap", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
def test_an_interrupted_study_resumes_to_the_same_bytes(tmp_path, computed, monkeypatch, mishap):
    save, calls = np.savez, []

    def failing(file, **arrays):
        calls.append(file.write(b"half a file") if len(calls) == 2 else save(file, **arrays))
        if len(calls) == 3:
            raise mishap

    with monkeypatch.context() as patch:
        patch.setattr(store.np, "savez", failing)
        with pytest.raises(type(mishap)):
            jc.Study(SPEC).run(tmp_path)
    computed.clear()
    resumed = jc.Study(SPEC).run(tmp_path)
    assert len(computed) == 4
    assert resumed.to_csv() == jc.Study(SPEC).run().to_csv()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_resumes_and_its_folder_is_locked_meanwhile(tmp_path, stop):
    (tmp_path / "spec.toml").write_text(TOML)
    study, out = jc.Study.load(tmp_path / "spec.toml"), tmp_path / "out"
    # A process started in the background inherits a Ctrl-C that is ignored.
    program = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "runpy.run_module('jaxcensor', run_name='__main__')"
    )
    words = [sys.executable, "-c", program, "study", tmp_path / "spec.toml", "--out", out]
    with subprocess.Popen(words, env=os.environ | {"JAXCENSOR_NO_CACHE": "1"}) as process:
        while not list(out.glob("chunks/*/*.npz")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(jc.DataError, match="in use"):
            study.run(out)
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert not (out / "results.csv").exists()
    assert study.run(out).to_csv() == study.run().to_csv()


@pytest.mark.parametrize(
    ("path", "value"),
    [("seed", 4), ("truths.base.mean", 3), ("plans.stopped.n", 21), ("methods.mle.intervals", [])],
)
def test_a_conflicting_study_is_refused_and_nothing_changes(tmp_path, path, value):
    jc.Study(SPEC, replicates=20).run(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*") if file.name != ".lock"}
    with pytest.raises(jc.DataError, match=f"{path.split('.')[0]}.* is different"):
        jc.Study(_changed(path, value)).run(tmp_path)
    assert all(file.read_bytes() == content for file, content in before.items())


def test_format_1_keeps_opening(tmp_path, computed):
    """A folder written here by hand, as the manual describes the format."""
    plan = {"kind": "complete", "n": 5}
    whole = {"seed": 0, "level": 0.95, "family": "exponential", "shared": [], "fixed": {}}
    record = {
        "format": 1,
        "study": whole | {"covariates": {}, "quantities": []},
        "truths": {"t": {"mean": 2}},
        "plans": {"p": plan | {"covariates": None}},
        "methods": {"m": {"estimator": "newton"}},
        "chunk_size": {"m": 3},
        "versions": [],
    }
    (tmp_path / "study.json").write_text(json.dumps(record))
    (place := tmp_path / "chunks" / "049d512b6de2a625bbae").mkdir(parents=True)
    estimates = np.array([[[1.0, np.nan, 4.0]]])
    np.savez(
        place / "0-3.npz", estimates=estimates, flagged=estimates < 0, limits=np.zeros((0, 2, 1, 3))
    )
    keys = {"family": "exponential", "replicates": 3, "plans": {"p": plan}}
    study = jc.Study(keys, truths=record["truths"], methods=record["methods"])
    assert _figures(study.run(tmp_path)).loc["mean", ["value", "failed"]].tolist() == [2.5, 1]
    assert not computed
    (tmp_path / "study.json").write_text(json.dumps(record | {"format": 4}))
    with pytest.raises(jc.DataError, match="newer jaxcensor"):
        study.run(tmp_path)


def test_names_stay_text_in_every_output(tmp_path):
    name = "=cmd|50%_<b>\\input{x}"
    results = jc.Study(
        SPEC, truths={name: {"mean": 2}}, plans={"../" + name: jc.plans.Complete(5)}
    ).run(tmp_path)
    assert set(pd.read_csv(tmp_path / "results.csv").truth) == {"'" + name}
    assert (
        r"=cmd\textbar{}50\%\_\textless{}b\textgreater{}\textbackslash{}input\{x\}"
        in results.to_latex()
    )
    assert r"=cmd\|50%\_&lt;b&gt;\\input{x}" in results.to_markdown()
    assert "<b>\\" not in results._repr_html_()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.5537, 0.0213, "3.55 (0.02)"),
        (-0.0004, 0.03, "0.00 (0.03)"),
        (153507.0, 80038.0, "150000 (80000)"),
        (2.28e34, 2.1e34, "2.28e+34 (2e+34)"),
        (1.0, 0.0, "1"),
    ],
)
def test_figures_show_the_digits_that_their_errors_support(value, error, text):
    figure = Figure("mean", "", "", "mean", value, error, 9, 0)
    assert _with_error(figure) == text


@pytest.mark.parametrize(("plan", "tables"), [("short", 2), ("long" * 20, 4)])
def test_parameters_stand_side_by_side_only_where_they_fit_the_page(plan, tables):
    results = jc.Study(SPEC, plans={plan: jc.plans.Complete(5)}).run()
    assert results.to_latex().count(r"\toprule") == tables


def test_a_terminal_gets_a_bar_with_the_time_remaining(capsys, monkeypatch, computed):
    jc.Study(SPEC).run()
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    jc.Study(SPEC).run()
    assert re.search(r"6/6 \[\d\d:\d\d<00:00", capsys.readouterr().err)


def test_an_executor_gives_the_local_results(computed):
    with ThreadPoolExecutor(3) as pool:
        assert jc.Study(SPEC).run(executor=pool).to_csv() == jc.Study(SPEC).run().to_csv()


def test_a_damaged_chunk_is_computed_again_whichever_byte_it_is(tmp_path, computed):
    study = jc.Study(SPEC, replicates=3, plans={"p": jc.plans.TypeII(20, 5)})
    expected = study.run(tmp_path).to_csv()
    (chunk,) = tmp_path.glob("chunks/*/*.npz")
    whole, (cell,) = chunk.read_bytes(), study._spec.cells
    with store.Store(tmp_path, study._spec, []) as folder:
        (sound,), noticed = folder.outcomes(cell, "mle"), 0
        for i in range(len(whole)):
            chunk.write_bytes(whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :])
            try:
                np.testing.assert_equal(tuple(*folder.outcomes(cell, "mle")), tuple(sound))
            except jc.DataError:
                noticed += 1
    assert noticed > len(whole) / 2
    for damaged in b"", whole[:-30], whole[:200] + whole[300:]:
        chunk.write_bytes(damaged)
        with pytest.warns(UserWarning, match="was damaged"):
            assert study.run(tmp_path).to_csv() == expected


@pytest.mark.parametrize("source", ["cell", "method", "replicates", "study"])
def test_a_sound_chunk_from_elsewhere_is_computed_again(tmp_path, computed, source):
    methods = {"mle": {"estimator": "newton"}, "other": {"estimator": "newton", "starts": 1}}
    study, place = jc.Study(SPEC, methods=methods), ("base", "stopped failures=5", "mle")
    expected = study.run(tmp_path / "out").to_csv()
    jc.Study(SPEC, methods=methods, seed=4).run(tmp_path / "another")

    def chunk(names=place, folder="out", replicates="0-100"):
        return tmp_path / folder / "chunks" / folder_name(*names) / f"{replicates}.npz"

    stranger = {
        "cell": chunk(("base", "stopped failures=10", "mle")),
        "method": chunk(("base", "stopped failures=5", "other")),
        "replicates": chunk(replicates="100-200"),
        "study": chunk(folder="another"),
    }[source]
    shutil.copy(stranger, chunk())
    computed.clear()
    with pytest.warns(UserWarning, match="0-100.npz belongs to another"):
        assert study.run(tmp_path / "out").to_csv() == expected
    assert [task.replicates for task in computed] == [range(100)]


def test_chunks_of_the_same_study_can_be_gathered_from_another_folder(tmp_path, computed):
    jc.Study(SPEC, replicates=100).run(tmp_path / "here")
    expected = jc.Study(SPEC).run(tmp_path / "there").to_csv()
    shutil.copytree(tmp_path / "there/chunks", tmp_path / "here/chunks", dirs_exist_ok=True)
    computed.clear()
    assert jc.Study(SPEC).run(tmp_path / "here").to_csv() == expected
    assert not computed


class _Dying(Executor):
    """Finishes two tasks, and cancels the others as Dask does when its scheduler dies."""

    left = 2

    def submit(self, function, *arguments):
        future, self.left = Future(), self.left - 1
        if self.left < 0:
            future.cancel()
        else:
            future.set_result(function(*arguments))
        return future


def test_an_executor_that_dies_leaves_word_of_what_was_saved(tmp_path, computed):
    with pytest.raises(ConnectionError, match=r"200 of 600 replicates.* To resume"):
        jc.Study(SPEC).run(tmp_path, executor=_Dying())
    jc.Study(SPEC).run(tmp_path)
    assert len(computed) == 6
    with pytest.raises(ConnectionError, match="Nothing was saved"):
        jc.Study(SPEC).run(executor=_Dying())


OWN = """
import dataclasses
import jaxcensor as jc
import helper

def exponent(t, mean):
    return helper.ratio(t, mean)

def start(time, failed, removed):
    return {"mean": helper.ratio(time.max(), 2)}

@jc.family(mean="positive", start=start)
def law(t, mean):
    return -exponent(t, mean)

@dataclasses.dataclass(frozen=True, repr=False)
class Stop(jc.plans.Plan):
    failures: int
    spare: int = 0

    def withdrawals(self, failure):
        done = helper.ratio(failure.number, self.failures)
        return jc.plans.where(done >= 1, jc.plans.EVERYONE, 0)

five = Stop(20, 5)

def by_hand(sample):
    total = sample.time @ (sample.failed + sample.removed)
    return {"mean": helper.ratio(total, sample.failed.sum())}

def rate(params):
    return helper.ratio(1, params["mean"])
"""
OWN_TOML = """
family = "exponential"
replicates = 40
truths.base.mean = 2
quantities.rate = "own:rate"
plans.ours = { kind = "type-2", n = 20, failures = 5 }
plans.object = "own:five"
plans.class = { kind = "own:Stop", n = 20, grid.failures = [5] }
plans.within = { kind = "separate", plans = [{ kind = "own:Stop", n = 20, failures = 5 }] }
methods.mle.estimator = "newton"
methods.by_hand.estimator = "own:by_hand"
"""


def _own_study(folder, text=OWN_TOML):
    (folder / "own.py").write_text(OWN)
    (folder / "helper.py").write_text("def ratio(a, b): return a / b")
    (folder / "spec.toml").write_text(text)
    return jc.Study.load(folder / "spec.toml")


def test_a_spec_names_a_users_plan_estimator_and_quantity(tmp_path):
    results = _own_study(tmp_path).run(tmp_path / "out")
    batch = jc.simulate("exponential", {"mean": 2}, jc.plans.TypeII(20, 5), replicates=40)
    rates = 5 / (batch.time * (batch.failed + batch.removed)).sum(1)
    assert_allclose(_figures(results, quantity="rate").value["mean"], [rates.mean()] * 8)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("own:five", "own:six", "plans.object: own has nothing named 'six'"),
        ("own:five", "own:rate", "plans.object: kind must name a plan"),
        ("grid.failures", "grid.failure", "plans.class: grid: .*did you mean 'failures'"),
        ("n = 20, grid", "grid", "plans.class: the key n is missing"),
        ('"own:five"', '{ kind = "own:five", n = 9 }', "plans.object: .*name its class"),
        ("own:by_hand", "onw:by_hand", "methods.by_hand: cannot import 'onw'"),
    ],
)
def test_a_mistake_in_naming_a_users_code_names_its_key(tmp_path, right, wrong, message):
    with pytest.raises(jc.DataError, match=message):
        _own_study(tmp_path, OWN_TOML.replace(right, wrong))


@pytest.mark.slow
def test_workers_need_none_of_the_users_files(tmp_path):
    law = 'name = "law"\nsurvival = "exp(-t / mean)"\nparameters.mean = "positive"'
    (tmp_path / "law.toml").write_text(f"[family]\n{law}")
    # The user's plans and estimator travel alike with either family, so they go only once.
    studies = [
        _own_study(tmp_path, OWN_TOML.replace("exponential", "own:law")),
        _own_study(tmp_path, TOML.replace("exponential", "law.toml").replace("1500000", "4")),
    ]
    shutil.rmtree(tmp_path)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for study in studies:
            assert study.run(executor=pool).to_csv() == study.run().to_csv()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_the_command_says_how_to_resume_when_its_scheduler_dies(tmp_path, stop):
    (tmp_path / "spec.toml").write_text(TOML.replace("1500000", "15000000"))
    program = (
        "import distributed, signal, sys, time\n"
        "signal.signal(signal.SIGTERM, lambda *_: sys.exit())\n"
        "with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False,"
        " protocol='tcp', host='127.0.0.1', dashboard_address=None) as cluster:\n"
        "    print(cluster.scheduler_address, flush=True); time.sleep(300)"
    )
    words = [sys.executable, "-m", "jaxcensor", "study", tmp_path / "spec.toml"]
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as cluster:
        try:
            words += ["--out", tmp_path, "--scheduler", cluster.stdout.readline().decode().strip()]
            with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as command:
                while command.poll() is None and not list(tmp_path.glob("chunks/*/*.npz")):
                    time.sleep(0.01)
                cluster.send_signal(stop)
                said = command.stderr.read()
        finally:
            cluster.kill()
    saved = sum(len(range(*map(int, x.stem.split("-")))) for x in tmp_path.glob("chunks/*/*.npz"))
    assert re.search(rf"{saved:,} of 15,000,000 replicates.*To resume", said)
    assert "Traceback" not in said
    assert command.returncode == 2


@pytest.fixture(scope="module")
def long_latex():
    names = ["θ=1", "σ² ≤ ½, 40 °C, x̄ ≠ µ₀", "Gödel’s Łódź – ą", "寿命 🙂", *map(str, range(36))]
    plans = {"p": {"kind": "type-2", "n": 20, "grid": {"failures": list(range(5, 20))}}}
    results = jc.Study(SPEC, replicates=3, plans=plans).run()
    rows = [(name, *row[1:]) for name in names for row in results._figures]
    return dataclasses.replace(results, _figures=rows).to_latex()


def test_latex_gives_pdflatex_only_ascii_and_few_floats_at_a_time(long_latex):
    assert r"Truth \ensuremath{\theta}=1" in long_latex
    assert re.sub(r"\\ifdefined\\Umathchar .\\else", "", long_latex).isascii()
    assert long_latex.count(r"\begin{table}") >= 80
    assert max(part.count(r"\begin{table}") for part in long_latex.split(r"\clearpage")) <= 18


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
def test_pdflatex_sets_the_tables(tmp_path, long_latex):
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}\listoftables"
    (tmp_path / "paper.tex").write_text(head + long_latex + r"\end{document}", encoding="utf-8")
    for _ in range(2):  # the second run reads the captions back
        words = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "paper.tex"]
        subprocess.run(words, cwd=tmp_path, check=True)


@pytest.mark.slow
def test_dask_cluster_that_loses_a_worker(tmp_path):
    import distributed

    from jaxcensor.cli.main import run

    (tmp_path / "spec.toml").write_text(TOML)
    out, killed = tmp_path / "out", []
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill_after_the_first_chunk():
            for _ in range(30_000):
                if chunks := list(out.glob("chunks/*/*.npz")):
                    os.kill(victim, signal.SIGKILL)
                    return killed.append(len(chunks))
                time.sleep(0.01)

        threading.Thread(target=kill_after_the_first_chunk, daemon=True).start()
        words = (
            "study",
            tmp_path / "spec.toml",
            "--out",
            out,
            "--scheduler",
            cluster.scheduler_address,
        )
        assert run(list(map(str, words))) == 0
    assert killed[0] < len(list(out.glob("chunks/*/*.npz")))
    jc.Study.load(tmp_path / "spec.toml").run(tmp_path / "local")
    there, here = (pd.read_csv(folder / "results.csv") for folder in (out, tmp_path / "local"))
    pd.testing.assert_frame_equal(there, here, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "cells"),
    [("fan-gui", 18), ("shafay", 50), ("exponentiated-weibull", 18), ("haj-ahmad-almetwally", 36)],
)
def test_the_papers_specs_are_valid_and_whole(name, cells):
    assert len(jc.Study.load(name).table().rows) == cells


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("replicate", 5, "unknown key 'replicate': did you mean 'replicates'"),
        ("replicates", 0.5, "replicates must be a whole number"),
        ("family", "expnential", "family: .*did you mean 'exponential'"),
        ("truths", {}, "truths: give at least one"),
        ("truths.base", {"men": 1}, "truths.base.*did you mean 'mean'"),
        ("truths.base.mean", [1, 2], "truths.base.*one value"),
        ("plans.stopped.kind", "type2", "plans.stopped: .*did you mean 'type-2'"),
        ("plans.stopped.grid", {"failure": [5]}, "plans.stopped: grid: .*'failures'"),
        ("plans.stopped.grid.failures", [5, 50], "plans.stopped: failures is 50"),
        ("plans.stopped.grid.failures", [5, 5], "two cells"),
        ("plans.stopped", {"kind": "type-1", "n": 5, "time": 1}, "methods.mle under plans.stopped"),
        ("methods.mle", {"estimater": "em"}, "methods.mle: .*did you mean 'estimator'"),
        ("methods.mle.estimator", "newtn", "did you mean 'newton'"),
        ("methods.mle.intervals", ["bootstrap"], "methods.mle: intervals: .*'bootstrap-t'"),
        ("methods.mle.resample", 5, "did you mean 'resamples'"),
        ("methods.mle", {"estimator": "nuts"}, "methods.mle: the key prior is missing"),
        (
            "methods.mle",
            {"estimator": "nuts", "prior": {"mean": {"distribution": "Gama"}}},
            "prior.mean: .*Gamma",
        ),
        ("quantities.b10", {"quantile": 10}, "quantities.b10: p must be"),
    ],
)
def test_an_error_in_the_spec_names_its_key(path, value, message):
    with pytest.raises(jc.DataError, match=message):
        jc.Study(_changed(path, value))
