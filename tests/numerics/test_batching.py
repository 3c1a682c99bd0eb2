"""How batches run: on threads and devices, and until they are interrupted."""

import itertools
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor.mle.maximum import solver
from jaxcensor.numerics import batching
from jaxcensor.numerics import cores as counting


def _exponential(replicates, seed=0):
    return jc.simulate("exponential", {"mean": 1}, jc.plans.Complete(4), seed, replicates)


@pytest.fixture(params=[1, 3], ids="{} cores".format)
def cores(request, monkeypatch):
    monkeypatch.setattr(batching, "cores", lambda: request.param)


@pytest.mark.usefixtures("cores")
def test_batches_from_several_threads_get_their_own_answers():
    def both_ways(seed):
        batch = _exponential(3000, seed)
        return jc.fit("exponential", batch).params["mean"], batch.time.mean(1)

    with ThreadPoolExecutor(4) as pool:
        for fitted, expected in pool.map(both_ways, range(8)):
            assert_allclose(fitted, expected, rtol=1e-10)


@pytest.mark.usefixtures("cores")
@pytest.mark.parametrize("mishap", [KeyboardInterrupt, MemoryError])
def test_ctrl_c_or_an_error_stops_a_batch_and_its_threads(monkeypatch, mishap):
    batch, calls, kernel = _exponential(1000 * 512), itertools.count(), solver._solve_lanes
    threads = threading.active_count()

    def spy(*arguments):
        if next(calls) == 20:
            if mishap is MemoryError:
                raise mishap
            os.kill(os.getpid(), signal.SIGINT)
        return kernel(*arguments)

    monkeypatch.setattr(solver, "_solve_lanes", spy)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(mishap):
            jc.fit("exponential", batch)
    finally:
        signal.signal(signal.SIGINT, before)
    assert next(calls) < 500  # of 1,000 chunks
    assert threading.active_count() <= threads


def test_a_rows_replicates_stay_adjacent_in_the_compiled_kernel():
    model = jc.Model("generalized-pareto")  # it has further starts, and so a further loop
    rows = model.rows(jc.Sample(np.ones((48, 32))))
    across = jax.tree.map(lambda x: 1.0 * x.T, rows)
    with jax.enable_x64(True):
        text = solver._solve_lanes.lower(model.layout(1), across, 5, None, 0).compile().as_text()
    loops = "".join(re.findall(r".* while\(.*", text))
    assert "f64[32,48]{1,0}" in loops
    assert "f64[48,32]" not in loops


def test_kernels_lower_for_cuda():
    def sweep(scale):
        batch = jc.simulate("weibull", {"shape": 2, "scale": scale}, jc.plans.TypeII(9, 5), 0, 4)
        rows = jax.tree.map(lambda x: 1.0 * x.T, jc.Model("weibull").rows(batch))
        lanes = solver._solve_lanes(jc.Model("weibull").layout(1), rows, 5, None, 0)
        return lanes.solution.free, jc.fit("weibull", batch).interval(jc.quantile(0.1), "profile")

    with jax.enable_x64(True):
        module = jax.export.export(jax.jit(sweep), platforms=["cuda"])(1.0).mlir_module()
    assert "stablehlo.while" in module
    assert "callback" not in module


@pytest.mark.slow
def test_a_batch_is_spread_over_devices_unless_the_caller_chooses_one():
    program = """
import jax, numpy as np, jaxcensor as jc
from jaxcensor.mle.maximum import solver
used, kernel = set(), solver._solve_lanes
def spy(*arguments):
    lanes = kernel(*arguments)
    used.update(lanes.solution.free.devices())
    return lanes
solver._solve_lanes = spy
batch = jc.simulate("exponential", {"mean": 1}, jc.plans.Complete(4), replicates=5000)
np.testing.assert_allclose(jc.fit("exponential", batch).params["mean"], batch.time.mean(1))
assert len(used) == 3, used
used.clear()
with jax.default_device(chosen := jax.devices()[1]):
    jc.fit("exponential", batch)
assert used == {chosen}, used
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", program], env=os.environ | flags, check=True)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "50000 100000", "pod/box/cpu.max": "max 100000"}, 1),
        ("4:cpu,cpuacct:/host/box", {"cpu/cpu.cfs_quota_us": 400, "cpu/cpu.cfs_period_us": 100}, 4),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 64),
        ("", {}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, expected):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n" if text else "")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(counting, "_GROUPS", tmp_path)
    monkeypatch.setattr(counting, "_MEMBERSHIP", tmp_path / "membership")
    assert batching.cores() == expected
