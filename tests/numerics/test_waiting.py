"""The wait for a first answer: the cache of compiled code, and the line that shows progress."""

import json
import os
import re
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
from numpyro.distributions import Gamma

import jaxcensor as jc
from jaxcensor.bayes.packing import packed
from jaxcensor.display import progress
from jaxcensor.mle.intervals import resampler
from jaxcensor.numerics import cache, compiling, identity
from jaxcensor.numerics.identity import lasting_name

SESSION = """
import json, sys, jax, jaxcensor as jc
traced = []
def listen(event, seconds, fun_name=None):
    if event.endswith("trace_duration"):
        traced.append(fun_name)
jax.monitoring.register_event_duration_secs_listener(listen)
sample = jc.Sample([1.0, 2.0, 6.0])
jc.loglik("exponential", {"mean": 1.0}, sample)
untouched = jax.config.jax_compilation_cache_dir is None
folder = jc.cache_compilations()
fit = jc.fit("exponential", sample)
factor = float(sys.argv[1])
own = fit.estimate(lambda p: factor * p["mean"])
print(json.dumps([untouched, str(folder), "_solve_one" in str(traced), fit.params["mean"], own]))
"""


def test_a_new_process_loads_programs_without_tracing_and_mends_damaged_ones(tmp_path):
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "JAXCENSOR_"))}
    folder = tmp_path / "jaxcensor"

    def traces(factor):
        done = subprocess.run(
            [sys.executable, "-c", SESSION, str(factor)],
            env=settings | {"XDG_CACHE_HOME": str(tmp_path)},
            check=True,
            capture_output=True,
        )
        untouched, used, traced, *estimates = json.loads(done.stdout)
        assert (untouched, used, done.stderr) == (True, str(folder), b"")
        assert estimates == pytest.approx([3, 3 * factor])
        return traced

    def truncate(pattern):
        entries = list(folder.glob(pattern))
        assert entries
        for entry in entries:
            entry.write_bytes(entry.read_bytes()[:20])
        return entries

    assert traces(2)
    truncate("*-program")
    assert traces(5)
    damaged = truncate("jit__applied*-cache")
    assert not traces(7)
    assert all(not entry.exists() or entry.stat().st_size > 20 for entry in damaged)


def test_a_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAXCENSOR_NO_CACHE", raising=False)
    monkeypatch.setattr(type(jax.config), "values", {"jax_compilation_cache_dir": None})
    assert cache._folder() == tmp_path / "jaxcensor"
    (tmp_path / "jaxcensor").chmod(0o777)
    assert jc.cache_compilations() is None


def test_the_cache_drops_its_oldest_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    uses = {"a-cache": (9, 1), "b-program": (2, 2), "c-cache": (3, 3), "d-program": (1, 8)}
    for name, times in uses.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, times)
    cache._trim(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "d-program"]


def _name(model, groups=1):
    return lasting_name(jax.tree.structure(jc.Model(*model).layout(groups)))


def test_a_programs_name_follows_all_that_it_is_traced_from(monkeypatch):
    def defined(power):
        return jc.define("mine", survival=f"exp(-a * t^{power})", parameters={"a": "positive"})

    names = [
        _name(["weibull"]),
        _name(["frechet"]),
        _name(["weibull"], 2),
        _name(["weibull", ["shape"]], 2),
        _name([jc.families.cure("weibull")]),
        _name([defined(2)]),
        _name([defined(3)]),
    ]
    assert None not in names
    assert len(set(names)) == len(names)
    assert _name([defined(2)]) == names[-2]
    monkeypatch.setattr(identity, "_surroundings", lambda: ("another version",))
    assert _name(["weibull"]) != names[0]


def test_a_closure_is_named_by_what_it_holds():
    from jaxcensor.families.starts import exponentiated_weibull as start

    assert lasting_name(start(1.0)) == lasting_name(start(1.0)) != lasting_name(start(2.0))


def test_a_priors_name_and_numbers_do_not_follow_the_hash_seed():
    program = (
        "import jax, numpyro.distributions as d\n"
        "from jaxcensor.bayes.packing import packed\n"
        "from jaxcensor.numerics.identity import lasting_name\n"
        "leaves, tree = jax.tree.flatten(packed([d.Gamma(2, 3).expand([2]), d.Normal(4, 5)]))\n"
        "print(*leaves, lasting_name(tree))"
    )
    command = [sys.executable, "-c", program]
    (printed,) = {
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "123"
    }
    assert b"None" not in printed
    assert lasting_name(jax.tree.structure(Gamma(1, 1))) is None


def test_what_holds_a_users_code_has_no_name():
    class Own(Gamma):
        pass

    started = jc.define(
        "mine", survival="exp(-a * t)", parameters={"a": "positive"}, start=lambda *_: {"a": 1.0}
    )
    assert lasting_name(jax.tree.structure(packed(Gamma(1, 1))))
    for value in jax.tree.structure(packed(Own(1, 1))), _name, (1, [lambda: 0]), started:
        assert lasting_name(value) is None


@pytest.mark.parametrize("effort", compiling.Effort)
def test_xla_knows_each_efforts_options(effort):
    # Newer versions have only one code generator.
    wanted = dict(effort.value).keys() - {"xla_cpu_use_fusion_emitters"}
    assert wanted <= compiling.options_of(effort).keys()


@pytest.mark.parametrize("effort", [compiling.Effort.LESS, compiling.Effort.LEAST])
def test_only_a_small_job_gets_less_effort(effort):
    double = compiling.Kernel(lambda x: 2 * x, 0, effort)
    assert double._program((np.ones(9),))[0].effort is effort
    assert double._program((np.ones(9999),))[0].effort is compiling.Effort.FULL
    assert double(np.float32(1.5)) == jax.jit(double)(1.5) == double(np.int32(1)) + 1


@pytest.fixture
def terminal(capsys, monkeypatch):
    """Makes stderr a terminal, and gives a function that returns once a line is drawn anew."""
    monkeypatch.delenv("JAXCENSOR_NO_PROGRESS", raising=False)
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0.01)
    drawn, line = threading.Condition(), progress._Wait.line

    def announced(wait):
        with drawn:
            drawn.notify_all()
            return line(wait)

    def linger():
        with drawn:
            assert drawn.wait(60)

    monkeypatch.setattr(progress._Wait, "line", announced)
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True)
    return linger


def test_a_long_call_says_that_it_compiles_and_then_erases_that(terminal, capsys):
    def slow_to_trace(x):
        terminal()
        return x

    with progress.waiting("jaxcensor fit"):
        compiling.Kernel(slow_to_trace)(1.0)
        terminal()
    shown = capsys.readouterr().err
    assert re.search(r"jaxcensor fit: compiling \[.*jaxcensor fit: computing \[", shown)
    assert re.search(r"\r +\r$", shown)


def test_a_bootstrap_counts_its_resamples_and_not_its_inner_chunks(terminal, capsys, monkeypatch):
    fit, draw = jc.fit("exponential", jc.Sample([1.0, 2.0, 6.0])), resampler.Resampler._draw
    monkeypatch.setattr(resampler, "_ROWS_IN_A_BLOCK", 32 * 1024)
    monkeypatch.setattr(resampler.Resampler, "_draw", lambda *a: terminal() or draw(*a))
    capsys.readouterr()
    jc.bootstrap(fit, 2000)
    shown = capsys.readouterr().err
    assert re.search(r"jaxcensor bootstrap: computing: +51%.* 1,024/2,000 \[", shown)
    assert set(re.findall(r"/([\d,]+) ", shown)) == {"2,000"}


@pytest.mark.parametrize("reason", ["quick", "log", "asked", "study"])
def test_nothing_is_shown(terminal, capsys, monkeypatch, reason):
    if reason == "quick":
        monkeypatch.setattr(progress, "_PATIENCE", 600)
    elif reason == "log":
        monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: False)
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    elif reason == "asked":
        monkeypatch.setenv("JAXCENSOR_NO_PROGRESS", "1")
    with progress.waiting("jaxcensor"):
        if reason == "study":
            progress.progress_bar(3, "chunk", wanted=False)
            capsys.readouterr()
        jc.fit("exponential", jc.Sample(np.ones((600, 3))))
    assert not capsys.readouterr().err
