"""Tierney and Kadane's approximation, and improper priors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, InverseGamma
from scipy import stats

import jaxcensor as jc

METHOD = "tierney-kadane"
PRIOR = {"shape": Gamma(2, 1), "scale": Gamma(3, 1)}


def _weibull_lives(count):
    return stats.weibull_min(1.5, scale=2).ppf((np.arange(count) + 0.5) / count)


def _by_quadrature(time):
    """Return a grid of shapes and scales, and the posterior's weights on it."""
    steps = np.linspace(-12, 12, 121) / np.sqrt(len(time))
    shape, scale = np.meshgrid(1.5 * np.exp(steps), 2 * np.exp(steps))
    log_density = sum(stats.weibull_min.logpdf(t, shape, scale=scale) for t in time)
    log_density += 2 * np.log(shape) - shape + 3 * np.log(scale) - scale
    weights = np.nan_to_num(np.exp(log_density - np.nanmax(log_density)))
    return shape, scale, weights / weights.sum()


@pytest.mark.slow
@np.errstate(all="ignore")
def test_the_error_falls_as_the_square_of_the_sample_size():
    errors = []
    for count in 40, 160:
        time = _weibull_lives(count)
        shape, scale, weights = _by_quadrature(time)
        post = jc.posterior("weibull", jc.Sample(time), PRIOR, METHOD)
        mean = np.sum(weights * shape)
        pairs = [
            (post.estimate("shape"), mean),
            (post.sd("shape"), np.sqrt(np.sum(weights * (shape - mean) ** 2))),
            (
                post.estimate("shape", jc.Linex(2)),
                -np.log(np.sum(weights * np.exp(-2 * shape))) / 2,
            ),
            (post.estimate("shape", jc.Entropy(1)), 1 / np.sum(weights / shape)),
            (post.estimate(jc.reliability(2)), np.sum(weights * np.exp(-((2 / scale) ** shape)))),
            (post.estimate(lambda p: p["shape"] - p["scale"]), np.sum(weights * (shape - scale))),
        ]
        errors.append([abs(ours - theirs) for ours, theirs in pairs])
    # Four times the data cut an error of second order to about 1/16, and one of first to 1/4.
    assert (np.divide(*errors) > 10).all(), errors
    assert max(errors[-1]) < 5 / 160**2


def test_a_batch_of_groups_has_stirlings_ratio():
    # Laplace's method turns each gamma function of the exact mean into Stirling's formula.
    def stirling(a):
        return (a - 0.5) * np.log(a) - a

    plan = jc.plans.HybridI((6, 9), 10, 2e-8)
    batch = jc.simulate("exponential", {"mean": [1e-8, 2e-8]}, plan, replicates=5)
    post = jc.posterior("exponential", batch, {"mean": InverseGamma(3, 1e-8)}, METHOD)
    a = 3 + batch.by_group(batch.failed)
    b = 1e-8 + batch.by_group(batch.time * (batch.failed + batch.removed))
    expected = b * np.exp(stirling(a - 1) - stirling(a))
    assert_allclose(post.estimate("mean"), expected, rtol=1e-6)
    assert_allclose(post[2].estimate("mean"), expected[2], rtol=1e-6)
    assert_allclose(post.estimate("mean", jc.Linex(1e-3)), b / (a - 1), rtol=0.03)
    assert not post.unreliable("mean").any()
    assert post.unreliable("mean", jc.Linex(-1e7)).all()  # E[exp(c·mean)] is infinite
    with pytest.raises(jc.DataError, match="no intervals"):
        post.interval("mean")


@pytest.mark.parametrize(
    ("prior", "lost", "method", "tolerance"),
    [
        ("reciprocal", 1, "conjugate", 1e-12),
        ("flat", 2, "conjugate", 1e-12),
        ("flat", 2, "importance", 0.02),
    ],
)
def test_improper_priors_give_the_closed_form(prior, lost, method, tolerance):
    sample = jc.Sample(np.arange(1.0, 13), 1, [0] * 11 + [3])
    post = jc.posterior("exponential", sample, {"mean": prior}, method)
    assert post.diagnostics["proper"].all()
    assert_allclose(post.estimate("mean"), 114 / (12 - lost), rtol=tolerance)


def _few(failures):
    return jc.Sample(_weibull_lives(failures), 1, [0] * (failures - 1) + [4])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["conjugate", METHOD, "importance", "lindley"])
def test_an_improper_posterior_warns(method):
    with pytest.warns(jc.FitWarning, match="improper prior of mean"):
        jc.posterior("exponential", _few(1), {"mean": "flat"}, method)
    jc.posterior("exponential", _few(4), {"mean": "flat"}, method)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "prior", "failures", "proper"),
    [
        ("weibull", {"shape": "reciprocal", "scale": "reciprocal"}, [2, 3, 30], [1, 1, 1]),
        # At shapes below 1 / failures, the likelihood has no integral over the scale.
        ("weibull", {"shape": "reciprocal", "scale": "flat"}, [3, 30, 60], [0, 0, 0]),
        # The location has Student's law, with failures - 2 degrees of freedom.
        ("normal", {"loc": "flat", "scale": "flat"}, [2, 3, 30], [0, 1, 1]),
    ],
)
def test_which_posteriors_are_proper(family, prior, failures, proper):
    post = jc.posterior(family, jc.Sample.stack([_few(r) for r in failures]), prior, METHOD)
    assert post.diagnostics["proper"].all(1).tolist() == proper


def test_bad_names_of_priors():
    with pytest.raises(jc.DataError, match="loc can be negative"):
        jc.posterior("normal", _few(3), {"loc": "reciprocal", "scale": "flat"})
    with pytest.raises(jc.DataError, match="did you mean 'flat'"):
        jc.posterior("exponential", _few(3), {"mean": "flatt"})


def test_a_spec_takes_an_improper_prior():
    study = jc.Study(
        family="exponential",
        replicates=4,
        truths={"one": {"mean": 1}},
        plans={"half": jc.plans.TypeII(10, 5)},
        methods={"bayes": {"estimator": "conjugate", "prior": {"mean": "reciprocal"}}},
    )
    batch = jc.Sample.stack([study.sample("one", "half", i) for i in range(4)])
    exposure = np.sum(batch.time * (batch.failed + batch.removed), 1)
    found = study.run().to_frame().query("measure == 'mean'").value
    assert_allclose(found, np.mean(exposure / 4))
