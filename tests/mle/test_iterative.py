import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from oracles import lomax

import jaxcensor as jc

IER = jc.Model("inverted-exponentiated-rayleigh", shared=["scale"])
FLUID = jc.datasets.load("fluid_progressive")
INSPECTED = jc.Sample.intervals(
    [0, 1, 2, 2.5, 3, 0], [1, 2, 3, 2.5, np.inf, 4], [2, 5, 6, 1, 20, 2], entry=[0, 0.5, 0, 0, 1, 1]
)


def _assert_near(fit, newton, errors):
    for name, value in newton.params.items():
        assert np.nanmax(np.abs(fit.params[name] - value) / newton.se[name]) < errors


@pytest.mark.parametrize(
    ("model", "sample", "start"),
    [
        (IER, jc.datasets.load("ier_joint"), {"shape": [7, 7], "scale": 7}),
        ("weibull", jc.Sample([1, 2, 3, 4, 5, 6], [1] * 5 + [0], [0] * 5 + [1000]), None),
        ("weibull", INSPECTED, None),
        (lomax, jc.Sample.progressive([0.1, 0.3, 0.4, 1, 3, 9, 50], "0*3, 2, 0*3"), None),
    ],
)
def test_em_climbs_to_newtons_answer(model, sample, start):
    fit = jc.fit(model, sample, "em", start)
    _assert_near(fit, jc.fit(model, sample), 1e-3)
    assert (np.diff(fit.trace.loglik) >= 0).all()
    assert len(fit.trace.loglik) == fit.iterations + 1 > 2
    first = {name: path[0] for name, path in fit.trace.params.items()}
    assert_allclose(fit.trace.loglik[0], jc.loglik(model, start or first, sample))


def test_em_step_is_the_textbook_one_and_slowness_is_not_convergence():
    sample = jc.Sample([1, 2], [1, 0], [0, 9999])
    with pytest.warns(jc.FitWarning, match="newton"):
        fit = jc.fit("exponential", sample, "em", {"mean": 1}, steps=50, accelerate=False)
    path = fit.trace.params["mean"]
    assert_allclose(path[1:], (1 + 9999 * (2 + path[:-1])) / 10_000, rtol=1e-9)
    assert fit.status is jc.Status.NOT_CONVERGED


def test_em_says_when_a_moving_support_stalls_it():
    time = [0.1, 0.25, 0.4, 0.5, 0.7, 0.85, 1.1, 1.3, 1.6, 1.9, 2.4, 3.3]
    sample = jc.Sample.progressive(time, "2, 0*11")
    assert jc.fit("generalized-pareto", sample).params["shape"] < 0
    start = {"shape": -0.1, "scale": 5}
    with pytest.warns(jc.FitWarning, match="stalled .*newton"):
        fit = jc.fit("generalized-pareto", sample, "em", start, steps=200, accelerate=False)
    assert np.isnan(fit.params["shape"])


def test_batched_em_matches_newton_and_its_statuses():
    batch = jc.simulate("weibull", {"shape": 2, "scale": 1}, jc.plans.TypeI(6, 0.6), 1, 100)
    fits, newton = jc.fit("weibull", batch, "em"), jc.fit("weibull", batch)
    assert (fits.status == newton.status).all()
    _assert_near(fits, newton, 1e-3)
    assert fits.trace.params["shape"].shape == fits.trace.step.shape


def test_sem_nears_the_maximum_as_imputations_grow():
    newton, one = jc.fit("weibull", FLUID), jc.fit("weibull", FLUID, "sem", seed=1)
    _assert_near(one, newton, 0.75)
    _assert_near(jc.fit("weibull", FLUID, "sem", seed=1, imputations=50), newton, 0.06)
    assert_allclose(np.log(one.trace.params["shape"][201:]).mean(), np.log(one.params["shape"]))
    assert jc.fit("weibull", FLUID, "sem", seed=1).loglik == one.loglik
    assert jc.fit("weibull", FLUID, "sem", seed=2).loglik != one.loglik


@pytest.mark.slow
def test_sem_replicate_depends_on_its_number_alone():
    batch = jc.simulate("exponential", {"mean": 1}, jc.plans.TypeI(12, 1.0), replicates=12)
    whole = jc.fit("exponential", batch, "sem", steps=60).params["mean"]
    assert_allclose(
        jc.fit("exponential", batch[9:], "sem", steps=60, first=9).params["mean"], whole[9:]
    )


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()])
def test_optax_optimizers(optimizer):
    fit = jc.fit("weibull", FLUID, optimizer)
    _assert_near(fit, jc.fit("weibull", FLUID), 1e-3)
    assert fit.trace.loglik[-1] > fit.trace.loglik[0]
