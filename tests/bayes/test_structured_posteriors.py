"""Posteriors of laws that are made from others, against closed forms and quadrature."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcensor as jc
from jaxcensor.families import by_group, cure, dead_on_arrival, discrete, mixture, threshold

METHODS = ["importance", "gibbs", "nuts", "tierney-kadane", "lindley"]
LIVES = stats.expon(scale=3).ppf((np.arange(24) + 0.5) / 24)


def assert_mean(post, name, mean, sd):
    """Hold a sampler to its Monte Carlo error, and an approximation to a fifth of an sd."""
    assert not np.any(post.flagged)
    error = 4 / np.sqrt(np.min(post.diagnostics["ess"])) if post.has_intervals else 0.2
    assert_allclose((post.estimate(name) - mean) / sd, 0, atol=error)


def assert_on_grid(post, grids, log_density):
    weights = special.softmax(log_density)
    for name, grid in grids.items():
        mean = (weights * grid).sum()
        assert_mean(post, name, mean, np.sqrt((weights * (grid - mean) ** 2).sum()))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_piecewise_rates_have_gamma_posteriors(method):
    time = np.stack([LIVES, LIVES + 1])  # the second has no failure in its first piece
    batch = jc.Sample.stack([jc.Sample(x) for x in time])
    prior = {"rate1": dist.Gamma(1.5, 2.0), "rate2": "reciprocal"}
    post = jc.posterior(jc.families.piecewise([1]), batch, prior, method)
    first = stats.gamma(1.5 + (time <= 1).sum(1), scale=1 / (2 + np.minimum(time, 1).sum(1)))
    second = stats.gamma((time > 1).sum(1), scale=1 / np.maximum(time - 1, 0).sum(1))
    assert_mean(post, "rate1", first.mean(), first.std())
    assert_mean(post, "rate2", second.mean(), second.std())


def _with_dead(count):
    return jc.Sample(np.where(np.arange(24) < count, 0, LIVES))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_share_of_dead_units_has_a_beta_posterior(method):
    prior = {"dead": dist.Beta(1.0, 3.0), "mean": "reciprocal"}
    for count in 0, 1, 8:
        post = jc.posterior(dead_on_arrival("exponential"), _with_dead(count), prior, method)
        dead = stats.beta(1 + count, 27 - count)
        mean = stats.invgamma(24 - count, scale=LIVES[count:].sum())
        assert_mean(post, "dead", dead.mean(), dead.std())
        assert_mean(post, "mean", mean.mean(), mean.std())


@pytest.mark.slow
def test_a_reciprocal_prior_on_a_share_needs_one_such_unit():
    batch = jc.Sample.stack([_with_dead(0), _with_dead(1), _with_dead(5)])
    prior = {"dead": "reciprocal", "mean": "flat"}
    post = jc.posterior(dead_on_arrival("exponential"), batch, prior, "importance")
    assert post.diagnostics["proper"].all(1).tolist() == [False, True, True]
    assert_mean(post[2], "dead", stats.beta(5, 20).mean(), stats.beta(5, 20).std())


@pytest.mark.parametrize("method", ["lindley", "tierney-kadane"])
def test_the_approximations_find_a_threshold_whose_estimate_is_on_its_bound(method):
    prior = {"mean": "reciprocal", "threshold": "flat"}
    post = jc.posterior(threshold("exponential"), jc.Sample(5 + LIVES), prior, method)
    exposure = (LIVES - LIVES[0]).sum()
    gap, mean = stats.lomax(23, scale=exposure / 24), stats.invgamma(23, scale=exposure)
    # Both errors are of relative order 1/n², and those of standard deviations 1/n.
    assert 5 + LIVES[0] - post.estimate("threshold") == pytest.approx(gap.mean(), rel=5 / 24**2)
    assert post.estimate("mean") == pytest.approx(mean.mean(), rel=5 / 24**2)
    assert post.sd("threshold") == pytest.approx(gap.std(), rel=4 / 24)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_cure_of_a_discrete_law(method):
    cycles = np.ceil(LIVES[LIVES < 6])
    sample = jc.Sample([*cycles, 6], [1] * len(cycles) + [0], [0] * len(cycles) + [9])
    prior = {"cured": "flat", "mean": dist.Gamma(6.0, 2.0)}
    post = jc.posterior(cure(discrete("exponential")), sample, prior, method)
    cured, mean = np.meshgrid((np.arange(400) + 0.5) / 400, np.linspace(0.3, 15, 400))
    log_density = stats.geom.logpmf(cycles, -np.expm1(-1 / mean[..., None])).sum(-1)
    log_density += len(cycles) * np.log1p(-cured) + 5 * np.log(mean) - 2 * mean
    log_density += 9 * np.log(cured + (1 - cured) * np.exp(-6 / mean))
    assert_on_grid(post, {"cured": cured, "mean": mean}, log_density)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_threshold_in_one_group_is_bounded_by_that_group_alone(method):
    family = by_group({"A": threshold("exponential"), "B": "exponential"})
    sample = jc.Sample([*(5 + LIVES), *LIVES], group=["A"] * 24 + ["B"] * 24)
    prior = {"A.mean": "reciprocal", "A.threshold": "flat", "B.mean": "reciprocal"}
    post = jc.posterior(family, sample, prior, method)
    gap = stats.lomax(23, scale=(LIVES - LIVES[0]).sum() / 24)
    mean = stats.invgamma(24, scale=LIVES.sum())
    assert_mean(post, "A.threshold", 5 + LIVES[0] - gap.mean(), gap.std())
    assert_mean(post, "B.mean", mean.mean(), mean.std())


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_threshold_among_causes(method):
    time, is_wear = np.append(LIVES, 2 + LIVES), np.arange(48) >= 24
    model = jc.Model({"shock": "exponential", "wear": threshold("exponential")})
    sample = jc.Sample(time, cause=np.where(is_wear, "wear", "shock"))
    prior = {"mean": dist.InverseGamma(2.0, 3.0), "wear.threshold": dist.Uniform(0, 10)}
    post = jc.posterior(model, sample, prior, method, seed=1)
    start = (np.arange(2000) + 0.5) / 2000 * time[24]
    rate = 3 + np.maximum(time - start[:, None], 0).sum(1)
    assert_on_grid(post, {"wear.threshold": start}, -26 * np.log(rate))


TWO_NORMALS = mixture({"a": "normal", "b": "normal"})


def _clusters(*clusters):
    parts = (stats.norm(*law).ppf((np.arange(n) + 0.5) / n) for n, *law in clusters)
    return jc.Sample(np.concatenate(list(parts)))


def _mixture_posterior(sample):
    prior = {"a.share": "flat"} | dict.fromkeys(["a.loc", "b.loc"], dist.Normal(0, 20))
    prior |= dict.fromkeys(["a.scale", "b.scale"], dist.LogNormal(0, 3))
    return jc.posterior(TWO_NORMALS, sample, prior, "gibbs")


@pytest.mark.slow
def test_a_mixture_is_sampled_about_its_highest_mode():
    # A first cut in the middle leads to a lower mode, with the last two clusters together.
    post = _mixture_posterior(_clusters((28, 0, 1), (22, 6, 1), (14, 11, 0.2)))
    share = stats.beta(51, 15)
    assert post.estimate("a.share") == pytest.approx(share.mean(), abs=share.std() / 2)
    assert post.estimate("b.loc") == pytest.approx(11, abs=0.05)


@pytest.mark.slow
def test_a_spurious_mode_of_a_mixture_is_passed_over():
    post = _mixture_posterior(_clusters((30, 0, 1), (30, 7, 1), (3, 11, 1e-9)))
    assert post.estimate("a.share") == pytest.approx(31 / 65, abs=0.03)
