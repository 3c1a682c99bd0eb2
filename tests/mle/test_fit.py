import contextlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TYPICAL, frozen, hessian, lomax, rate_weibull, scipy_loglik

import jaxcensor as jc
from jaxcensor.mle.maximum import solver

FLUID = jc.datasets.load("fluid_progressive")


def _censored(name, unit=1.0):
    rng = np.random.default_rng(4)
    life, stop = frozen(name, TYPICAL[name]).rvs((2, 60), random_state=rng)
    stop += np.median(life) / 4
    return jc.Sample(unit * np.minimum(life, stop), life <= stop, life > stop)


@pytest.mark.parametrize("name", TYPICAL)
def test_fit_is_scipys_maximum_in_any_time_unit(name):
    sample = _censored(name)
    fit = jc.fit(name, sample)
    estimate = np.array(list(fit.params.values()))

    def loglik(x):
        params = dict(zip(fit.names, x, strict=True))
        return scipy_loglik(name, params, sample.time, sample.failed, sample.removed)

    assert_allclose(fit.loglik, loglik(estimate), rtol=1e-11)
    errors = np.array(list(fit.se.values()))
    for move in 1e-4 * np.diag(errors):
        assert abs(loglik(estimate + move) - loglik(estimate - move)) / 2e-4 < 1e-5
    assert_allclose(fit.information, -hessian(loglik, estimate), rtol=1e-4)
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(fit.information))), rtol=1e-8)
    assert_allclose(fit.bic - fit.aic, len(estimate) * (np.log(60) - 2))

    for unit in 1e-9, 3e11:
        scaled = jc.fit(name, _censored(name, unit))
        assert scaled.iterations == fit.iterations
        assert_allclose(scaled.loglik + sample.failures * np.log(unit), fit.loglik, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 3e11])
def test_users_family_needs_no_start_in_any_time_unit(unit):
    sample = _censored("weibull", unit)
    ours, theirs = jc.fit(rate_weibull, sample), jc.fit("weibull", sample)
    assert_allclose(ours.params["shape"], theirs.params["shape"], rtol=1e-8)
    assert_allclose(ours.se["shape"], theirs.se["shape"], rtol=1e-5)


@pytest.mark.parametrize("groups", [2, 9])
def test_shared_and_fixed_parameters_have_their_closed_forms(groups):
    rng = np.random.default_rng(0)
    logs, label = rng.normal(3 * np.arange(groups), 0.5, (6, groups)), np.tile(range(groups), 6)
    sample = jc.Sample(np.exp(logs).ravel(), group=label)
    shared = jc.fit(jc.Model("lognormal", shared=["sigma"]), sample)
    sigma = np.sqrt(logs.var(0).mean())
    assert shared.names == (*(f"mu[{g}]" for g in range(groups)), "sigma")
    assert_allclose(shared.params["mu"], logs.mean(0), atol=1e-10)
    assert_allclose(shared.params["sigma"], sigma)
    assert_allclose(shared.se["mu"], sigma / np.sqrt(6), rtol=1e-6)
    fixed = jc.fit(jc.Model("weibull", fixed={"shape": 40}), sample)
    assert_allclose(
        fixed.params["scale"],
        np.exp(logs.mean(0)) * np.mean(np.exp(40 * (logs - logs.mean(0))), 0) ** (1 / 40),
    )
    assert (fixed.params["shape"], fixed.se["shape"], len(fixed.names)) == (40, 0, groups)


@pytest.mark.parametrize(
    ("model", "sample", "reason"),
    [
        ("weibull", jc.Sample([5, 8], 0, 4), "the sample has no failures"),
        ("weibull", jc.Sample([1, 2, 3], [0, 0, 1], [1, 1, 0]), "without bound as shape grows"),
        ("weibull", jc.Sample([10], 3), "without bound"),
        ("exponential", jc.Sample([1, 2], [1, 0], [0, 1], group=["a", "b"]), "group b has no"),
        (lomax, jc.Sample([1, 1.1, 1.3, 1.4]), "levels off as shape grows and scale grows"),
        ("generalized-pareto", jc.Sample([1, 1.1, 1.3, 1.4]), "without bound"),
        ("weibull", jc.Sample.intervals([0, 5], [5, np.inf], [3, 7]), "levels off"),
        ("weibull", jc.Sample.intervals([0, 5], [5, np.inf], [3e8, 7e8]), "levels off"),
        ("weibull", jc.Sample.intervals([2, 1], [3, np.inf], [3, 7]), "levels off"),
    ],
)
def test_no_maximum_is_a_status_with_a_reason(model, sample, reason):
    with pytest.warns(jc.FitWarning, match=reason) as caught:
        fit = jc.fit(model, sample)
    assert caught[0].filename == __file__
    assert fit.status is jc.Status.NO_MLE
    assert all(np.isnan(x).all() for x in (*fit.params.values(), *fit.se.values(), fit.loglik))
    says_why = pytest.warns(jc.FitWarning, match="limits are NaN")
    with contextlib.nullcontext() if sample.failures else says_why:
        assert np.isnan(fit.interval(jc.quantile(0.1), side="lower")).all()
    assert "NO_MLE" in str(fit)


def test_batch_equals_single_fits_and_failures_stay_alone():
    batch = jc.simulate("weibull", {"shape": 2, "scale": 1}, jc.plans.TypeI(6, 0.6), 1, 1500)
    fits = jc.fit("weibull", batch)
    assert_array_equal(fits.converged, batch.failures > 0)
    assert 0.05 < np.mean(fits.status == jc.Status.NO_MLE) < 0.2
    slowest = np.argsort(fits.iterations)[-10:]
    for i in (*np.flatnonzero(fits.converged)[:20], *slowest):
        single = jc.fit("weibull", batch[i])
        assert_allclose(fits[i].to_frame(), single.to_frame(), rtol=1e-6)
    reordered = jc.fit("weibull", batch[::-1])
    assert_allclose(reordered.params["shape"][::-1], fits.params["shape"], rtol=1e-12)
    assert fits.to_frame().shape == (3000, 5)
    assert "NO_MLE" in str(fits)


def test_similar_lengths_and_fixed_values_share_a_compilation():
    def fit(length):
        return jc.fit(jc.Model("weibull", fixed={"shape": length}), jc.Sample(np.arange(1, length)))

    fit(4)
    before = solver._solve_one._cache_size()
    assert all(fit(length).converged for length in range(5, 60))
    assert solver._solve_one._cache_size() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth", "plan", "start"),
    [
        ("generalized-pareto", {"shape": 0.4, "scale": 1.5}, jc.plans.Complete(4), [-0.4, 2.5]),
        (
            "exponentiated-weibull",
            {"power": 1.7, "rate": 1.5, "shape": 0.9},
            jc.plans.Progressive(50, "4*10"),
            [2.5, 2, 0.7],
        ),
    ],
)
def test_shallow_peaks_are_seldom_missed(family, truth, plan, start):
    batch = jc.simulate(family, truth, plan, seed=11, replicates=8000)
    aimed = jc.fit(family, batch, start=dict(zip(truth, start, strict=True)))
    clear = np.diagonal(aimed.solution.cov, 0, 1, 2).max(1) < 10**2
    assert clear.sum() > 1000
    assert (clear & ~jc.fit(family, batch).converged).sum() <= 2


def test_threads_get_their_own_answers():
    samples = [jc.Sample(FLUID.time * k, FLUID.failed, FLUID.removed) for k in range(1, 17)]
    with ThreadPoolExecutor(4) as pool:
        scales = [fit.params["scale"] for fit in pool.map(lambda s: jc.fit("weibull", s), samples)]
    assert_allclose(scales, scales[0] * np.arange(1, 17), rtol=1e-10)
    assert not jax.config.jax_enable_x64


def _figures(time):
    fit = jc.fit("weibull", jc.Sample(time, FLUID.failed, FLUID.removed))
    return jnp.stack([fit.params["shape"], fit.se["scale"], fit.loglik])


@pytest.mark.slow
def test_derivatives_of_a_fit_agree_with_refitting():
    direction, step = np.linspace(-0.1, 1, 8), 1e-3
    with jax.enable_x64(True):
        below, at, above = (
            np.asarray(_figures(FLUID.time + k * step * direction)) for k in (-1, 0, 1)
        )
        slopes = np.asarray(jax.jit(jax.jacrev(_figures))(FLUID.time))
        bend = jax.jit(jax.grad(jax.grad(lambda h: _figures(FLUID.time + h * direction)[0])))(0.0)
    assert_allclose(slopes @ direction, (above - below) / (2 * step), rtol=1e-3)
    assert_allclose(bend, (above - 2 * at + below)[0] / step**2, rtol=1e-3)


def test_under_vmap_bad_and_hopeless_replicates_poison_nothing():
    times = np.stack([FLUID.time, -FLUID.time, np.ones(8), FLUID.time * np.nan])

    def shape(time):
        fit = jc.fit("weibull", jc.Sample(time, FLUID.failed, FLUID.removed))
        return fit.params["shape"], fit

    with jax.enable_x64(True):
        slopes, fits = jax.jit(jax.vmap(jax.grad(shape, has_aux=True)))(times)
    statuses = [jc.Status.CONVERGED, jc.Status.INVALID, jc.Status.NO_MLE, jc.Status.INVALID]
    assert fits.status.tolist() == statuses
    assert_allclose(fits.params["shape"][0], jc.fit("weibull", FLUID).params["shape"], rtol=1e-12)
    assert np.asarray(slopes)[0].all()
    assert_array_equal(np.asarray(slopes)[1:], 0)


def test_tracing_without_64_bits_says_how_to_turn_them_on():
    with pytest.raises(RuntimeError, match="enable_x64"):
        jax.jit(lambda: jc.fit("weibull", FLUID).loglik)()
    with pytest.raises(RuntimeError, match="enable_x64"):
        jax.grad(lambda mean: jc.loglik("exponential", {"mean": mean}, FLUID))(1.0)


def test_gradient_ignores_the_unused_side_of_a_row():
    sample = jc.Sample([0, 1e-3, 1.0, 1.001], [0, 0, 1, 1], [1, 1, 0, 0])
    params = {"shape": 500.0, "scale": 1.0}
    with jax.enable_x64(True):
        found, expected = (
            jax.jit(jax.grad(lambda p, s=s: jc.loglik("frechet", p, s)))(params)
            for s in (sample, jc.Sample([1.0, 1.001]))
        )
    assert_allclose(list(found.values()), list(expected.values()))


def test_a_fit_loads_no_heavy_extras_and_changes_no_setting():
    program = (
        "import sys, jaxcensor as jc; assert 'jax' not in sys.modules;"
        "print(jc.fit('exponential', jc.Sample([1.0, 3.0])));"
        "import jax; assert not jax.config.jax_enable_x64;"
        "assert not {'numpyro', 'optax', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.fit("weibull", jc.Sample([1, 0])), "time in row 2 .* positive times"),
        (lambda: jc.fit("weibull", jc.Sample([1, -1], [1, 0], [0, 1])), "time in row 2"),
        (lambda: jc.fit("weibull", [1, 2]), "jc.Sample"),
        (lambda: jc.fit("weibull", FLUID, "nuts"), "unknown method"),
        (lambda: jc.fit("weibull", FLUID, start={"shape": 1}), "start needs a value for scale"),
        (lambda: jc.Model("weibull", shared=["scal"]), "did you mean 'scale'"),
        (lambda: jc.Model("weibull", fixed={"shape": -1}), "shape must be positive"),
        (lambda: jc.fit(jc.Model("exponential", fixed={"mean": 1}), FLUID), "fixes every"),
        (lambda: jc.loglik("weibull", {"shape": [1, 2], "scale": [1, 2, 3]}, FLUID), "replicates"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()


@pytest.mark.slow
def test_failures_tied_at_the_last_exit_have_no_maximum():
    times = np.array([0.97, 0.98, 1.02]) + np.random.default_rng(0).uniform(0, 0.005, (64, 3))
    batch = jc.Sample.stack([jc.Sample(x, [0, 0, 2], [1, 1, 0]) for x in times])
    assert (jc.fit("exponentiated-weibull", batch).status == jc.Status.NO_MLE).all()
