"""The layout that an accelerator gets, run on the CPU and lowered for CUDA."""

import collections
import contextlib
import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma

import jaxcensor as jc
from jaxcensor.numerics import batching, compiling

PRIOR = {"mean": Gamma(2, 1)}


@contextlib.contextmanager
def _accelerator(memory=2**34):
    """Yield the kernels called meanwhile, by name, each with its last arguments."""
    device = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})
    calls, call = {}, compiling.Kernel.__call__

    def spy(kernel, *arguments):
        calls[kernel.__name__] = kernel, arguments
        return call(kernel, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batching, "_devices", lambda: [device])
        patch.setattr(compiling, "_programs", collections.OrderedDict())
        patch.setattr(compiling.Kernel, "__call__", spy)
        yield calls


def _loops(kernel, arguments):
    """Return how many loops a kernel has, when it is lowered for CUDA."""
    static = kernel._static
    function = jax.jit(lambda *data: kernel._function(*arguments[:static], *data))
    with jax.enable_x64(True):
        lowered = function.trace(*arguments[static:]).lower(lowering_platforms=("cuda",))
    return lowered.as_text().count("stablehlo.while")


def _exponential(replicates, units=5):
    return jc.Sample(np.random.default_rng(0).exponential(size=(replicates, units)))


def test_a_batch_of_fits_is_the_same_and_loops_only_over_newtons_steps():
    plan = jc.plans.TypeI((9, 8), 1.5)
    batch = jc.simulate("weibull", {"shape": [2, 1], "scale": [1, 1]}, plan, replicates=20)
    expected = jc.fit("weibull", batch)
    with _accelerator() as calls:
        found = jc.fit("weibull", batch)
        assert _loops(*calls["_solve_lanes"]) == 1
    assert _loops(*calls["_solve_lanes"]) > 1
    assert expected.converged.all()
    assert_allclose(found.cov, expected.cov, rtol=1e-9)
    assert_allclose(found.loglik, expected.loglik, rtol=1e-12)


def test_a_long_sample_is_one_column():
    sample = _exponential(1, 5000)[0]
    with _accelerator() as calls:
        assert_allclose(jc.fit("exponential", sample).params["mean"], sample.time.mean())
        assert _loops(*calls["_solve_one"]) == 1


def test_a_batch_of_profiles_is_the_same():
    fits = jc.fit("exponential", _exponential(3))
    expected = fits.interval("mean", "profile")
    with _accelerator():
        assert_allclose(fits.interval("mean", "profile"), expected, rtol=1e-8)


def test_importance_sampling_is_the_same_and_has_no_loop():
    def mean():
        return jc.posterior("exponential", _exponential(2), PRIOR, "importance").estimate("mean")

    expected = mean()
    with _accelerator() as calls:
        assert_allclose(mean(), expected, rtol=1e-9)
        assert _loops(*calls["_densities"]) == 0


def test_two_replicates_run_only_their_own_chains():
    def mean():
        return jc.posterior("exponential", _exponential(2), PRIOR, "gibbs", 400).estimate("mean")

    expected = mean()
    with _accelerator() as calls:
        assert_allclose(mean(), expected, rtol=1e-9)
    assert calls["run_chains"][1][-1].chain.shape == (2 * 4,)


@pytest.mark.parametrize(("memory", "lanes"), [(2**34, 16), (2**23, 1)])
def test_a_chunk_is_no_larger_than_the_batch_or_the_memory(monkeypatch, memory, lanes):
    monkeypatch.setattr(batching, "cores", lambda: 2)
    batch = _exponential(16, 2100)
    with _accelerator(memory) as calls:
        assert_allclose(jc.fit("exponential", batch).params["mean"], batch.time.mean(1))
    assert calls["_solve_lanes"][1][1].time.shape == (4096, lanes)


def test_a_large_batch_gets_large_chunks():
    with _accelerator():
        assert batching.chunk_size(512, 10**6, 100) > 4096
