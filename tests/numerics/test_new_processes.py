"""What must hold in a process of its own: stored programs, JAX's global settings, and pools."""

import contextlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcensor as jc
from jaxcensor.numerics.streams import as_key, open_streams


def run(folder, program, *arguments, **settings):
    """Return what a script prints, as JSON. If it hangs, its workers are ended with it."""
    (script := folder / "script.py").write_text(program)
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "JAXCENSOR_"))}
    with subprocess.Popen(
        [sys.executable, script, *arguments],
        env=inherited | {"XDG_CACHE_HOME": str(folder)} | settings,
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            printed = process.communicate(timeout=300)[0]
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0
    return json.loads(printed)


TRACING = """
import json, sys, jax, numpy as np, jaxcensor as jc
jc.cache_compilations()
traced = []
def listen(event, seconds, fun_name=None):
    if event.endswith("trace_duration"):
        traced.append(fun_name)
jax.monitoring.register_event_duration_secs_listener(listen)
"""
ONE_KERNEL = f"""{TRACING}
from jax.numpy import linalg
from jaxcensor.numerics.compiling import Kernel
found = []
for name in sys.argv[1:]:
    scope = {{"__name__": "jaxcensor.example", "jax": jax, "linalg": linalg}}
    exec(f"def own(x): return {{name}}", scope)
    found.append(np.sum(Kernel(scope["own"])(np.array([[4.0, 1], [1, 3]]))).item())
print(json.dumps([found, sum(name.startswith("own") for name in traced)]))
"""


def test_a_stored_program_that_calls_a_library_runs_in_a_new_process(tmp_path):
    calls = {
        "linalg.eigvalsh(x)": 7,
        "linalg.inv(x)": 5 / 11,
        "jax.lax.linalg.lu(x)[0]": 8,
        "linalg.cholesky(x)": 2.5 + np.sqrt(2.75),
        "linalg.svdvals(x)": 7,
    }
    first, second = (run(tmp_path, ONE_KERNEL, *calls) for _ in range(2))
    assert_allclose([first[0], second[0]], [list(calls.values())] * 2, rtol=1e-5)
    assert (first[1], second[1]) == (len(calls), 0)


def test_a_program_that_calls_anything_else_is_left_to_jax(tmp_path):
    callback = "jax.pure_callback(abs, jax.ShapeDtypeStruct(x.shape, x.dtype), -x)"
    assert run(tmp_path, ONE_KERNEL, callback)[0] == [9]
    assert not list(tmp_path.glob("jaxcensor/*-program"))


MODELS = f"""{TRACING}
from numpyro.distributions import Gamma
times = np.random.default_rng(1).weibull(1.5, 60)
if sys.argv[1] == "groups":  # eigenvalues and an inverse, beyond the size that is written out
    found = jc.fit("weibull", jc.Sample(times, group=list("ABCD") * 15)).se["shape"]
else:  # a determinant, likewise
    prior = dict(shape=Gamma(2, 1), scale=Gamma(2, 1))
    sample = jc.Sample(times, group=list("AB") * 30)
    found = jc.posterior("weibull", sample, prior, "tierney-kadane").estimate("shape")
print(json.dumps([np.ravel(found).tolist(), len(traced)]))
"""


@pytest.mark.slow
@pytest.mark.every_version
@pytest.mark.parametrize("model", ["groups", "tierney-kadane"])
def test_a_second_run_repeats_the_first(tmp_path, model):
    (first, traces), (second, fewer) = (run(tmp_path, MODELS, model) for _ in range(2))
    assert np.isfinite(first).all()
    assert first == second
    assert fewer < traces


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 3])
def test_streams_are_those_of_jaxs_default_generator(seed):
    with jax.enable_x64(True):
        key = jax.random.key(seed)
        expected = [jax.random.bits(jax.random.fold_in(key, i), dtype=np.uint64) for i in range(3)]
        forms = seed, key, jax.random.key_data(key), jax.random.key(seed, impl="rbg")
        for form in forms:
            assert_array_equal(open_streams(as_key(form), np.arange(3)), expected)
        with jax.threefry_partitionable(False), jax.default_prng_impl("rbg"):
            traced = jax.jit(lambda x: open_streams(as_key(x), np.arange(3)))(seed)
        assert_array_equal(traced, expected)


RANDOM = """
import json, numpy as np, jaxcensor as jc
from numpyro.distributions import Gamma

def draws():
    plan = jc.plans.TypeII(9, 5)
    sample = jc.simulate("exponential", {"mean": 2}, plan, seed=3)
    found = [sample.time, jc.bootstrap(jc.fit("exponential", sample), 20).interval("mean")]
    found.append(plan.apply(jc.Sample(np.arange(1.0, 10)), seed=3).time)
    for method in "nuts", "gibbs", "importance":
        posterior = jc.posterior("exponential", sample, {"mean": Gamma(4, 2)}, method, seed=3)
        found.append(posterior.estimate("mean"))
    study = jc.Study(
        family="exponential", replicates=8, truths={"t": {"mean": 2}}, plans={"p": plan},
        methods={"mle": {"estimator": "newton"}},
    )
    return [[np.ravel(x).tolist() for x in found], study.run().to_csv()]
"""


@pytest.mark.slow
@pytest.mark.every_version
def test_a_seed_means_the_same_under_any_settings_of_jax(tmp_path):
    settings = {
        "JAX_DEFAULT_PRNG_IMPL": "rbg",
        "JAX_THREEFRY_PARTITIONABLE": "0",
        "JAX_RANDOM_SEED_OFFSET": "5",
        "JAX_LEGACY_PRNG_KEY": "error",
        "JAX_ENABLE_CUSTOM_PRNG": "1",
        "JAX_HIGH_DYNAMIC_RANGE_GUMBEL": "1",
        "JAX_LEGACY_RANDOM_UNIFORM": "0",
        "JAX_RANDOM_NORMAL_MODE": "highest",
    }
    exec(RANDOM, scope := {})
    assert run(tmp_path, RANDOM + "print(json.dumps(draws()))", **settings) == scope["draws"]()


POOL = """
import json, multiprocessing, sys, jaxcensor as jc
from concurrent.futures import ProcessPoolExecutor

# A fork server runs these lines too, and so has JAX's threads when it forks.
truth = jc.fit("exponential", jc.Sample([1.0, 3.0])).params
study = jc.Study(
    family="exponential", replicates=8, truths={"t": truth}, plans={"p": jc.plans.TypeII(9, 5)},
    methods={"mle": {"estimator": "newton"}},
)
if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        print(json.dumps([study.run(executor=pool).to_csv(), study.run().to_csv()]))
"""


@pytest.mark.slow
@pytest.mark.every_version
def test_a_pool_with_a_fork_server_runs_a_study(tmp_path):
    remote, local = run(tmp_path, POOL)
    assert remote == local


def test_a_pool_that_forks_is_refused():
    exec(POOL, scope := {"__name__": "example"})
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(jc.DataError, match='"spawn"'),
    ):
        scope["study"].run(executor=pool)
