"""Priors, options and the arithmetic of summaries: everything that needs no sampler."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions import transforms
from scipy import integrate, signal, stats

import jaxcensor as jc
from jaxcensor.bayes import priors
from jaxcensor.bayes.diagnostics import mixing
from jaxcensor.bayes.support import ends
from jaxcensor.bayes.tails import pareto_k, smoothed

GAMMA = dist.Gamma(2.0, 1.0)
BOTH = {"shape": GAMMA, "scale": GAMMA}
MODEL = jc.Model("weibull", shared=["scale"])


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (None, "keys shape, scale"),
        ({"shape": GAMMA}, "needs a distribution for scale"),
        (BOTH | {"shap": GAMMA}, "did you mean 'shape'"),
        (BOTH | {"shape": stats.gamma(2)}, "must be a numpyro distribution"),
        (BOTH | {"shape": GAMMA.expand([3])}, "each of 2 groups"),
        (BOTH | {"shape": [GAMMA] * 3}, "each of 2 groups"),
        (BOTH | {"scale": GAMMA.expand([2])}, "scale must be one distribution"),
        (BOTH | {"scale": dist.Poisson(2.0)}, "continuous"),
        (BOTH | {"scale": dist.Uniform(-2.0, -1.0)}, "no mass"),
        (BOTH | {"scale": dist.Gamma(-1.0, 1.0, validate_args=False)}, "not valid"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(jc.DataError, match=message):
        priors.check(MODEL, ("A", "B"), prior, "nuts")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("gibs", {}, "did you mean 'gibbs'"),
        ("nuts", {"chain": 2}, "did you mean 'chains'"),
        ("nuts", {"chains": 0}, "chains"),
        ("nuts", {"target_accept": 1}, "target_accept"),
        ("gibbs", {"draws": 3}, "draws"),
        ("lindley", {"warmup": 100}, "warmup"),
        ("conjugate", {}, "exponential family"),
        ("importance", {"proposal": "fan-gui"}, "inverted-exponentiated-rayleigh"),
        ("importance", {"proposal": BOTH | {"scale": dist.Uniform(0.0, 9.0)}}, "must reach"),
        ("importance", {"proposal": GAMMA}, "vector of 3"),
    ],
)
def test_a_bad_option_is_refused(method, options, message):
    with pytest.raises(jc.DataError, match=message):
        priors.check(MODEL, 2, BOTH, method, **options)


def test_a_fixed_parameter_takes_no_prior():
    with pytest.raises(jc.DataError, match="fixes shape"):
        priors.check(jc.Model("weibull", fixed={"shape": 2}), 1, BOTH, "nuts")


def test_text_and_spec_give_the_same_distribution():
    spec = {"distribution": "Gamma", "concentration": [2, 1], "rate": 0.1}
    for found in priors.from_spec(spec), priors.from_text(" Gamma([2, 1], rate=1e-1)"):
        assert type(found) is dist.Gamma
        np.testing.assert_allclose(found.mean, [20, 10])
    truncated = priors.from_text("TruncatedNormal(-1, 2, low=0)")
    assert truncated.support.lower_bound == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gamma(2, 1)", "did you mean 'Gamma'"),
        ("Gamma(2, rat=1)", "did you mean 'rate'"),
        ("Gamma(2)", "needs a value for rate"),
        ("Gamma(2, 1, 3)", "takes only"),
        ("Gamma(2, 1, rate=3)", "twice"),
        ("Gamma(-2, 1)", "concentration of Gamma must be positive"),
        ("Gamma('2', 1)", "concentration of Gamma must be a number"),
        ("Gamma([1, 2], [1, 2, 3])", "differ in length"),
        ("Uniform(3, 1)", "below high"),
        ("Gamma(abs(2), 1)", "is written like"),
        ("Gamma(2, 1", "is written like"),
    ],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(jc.DataError, match=message):
        priors.from_text(text)


@pytest.mark.parametrize("loss", [jc.Linex, jc.Entropy])
@pytest.mark.parametrize("value", [0, np.nan, "1"])
def test_a_loss_needs_a_number_other_than_zero(loss, value):
    with pytest.raises(jc.DataError):
        loss(value)


@pytest.mark.parametrize("shape", [-0.3, 0.3, 1.2])
def test_pareto_k_finds_the_tail(shape):
    terms = stats.genpareto(shape).rvs((50, 10_000), random_state=1)
    # 300 terms in the tail, shrunk toward 1/2 as if by 10 more.
    error = (1 + shape) / np.sqrt(300 * 50)
    assert pareto_k(terms).mean() == pytest.approx((300 * shape + 5) / 310, abs=4 * error)


def test_an_indicator_has_no_tail():
    assert pareto_k(1.0 * (np.arange(4000) < 30)) == -np.inf


def test_effective_size_of_an_autoregression():
    noise = np.random.default_rng(0).normal(size=(4, 50_000))
    r_hat, size, _ = mixing(signal.lfilter([1], [1, -0.6], noise))
    assert r_hat < 1.001
    assert size == pytest.approx(noise.size * 0.4 / 1.6, rel=0.06)


def test_r_hat_sees_chains_that_differ_or_stand_still():
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    odd = np.array([[0], [0], [0], [1]])
    for chains in noise + odd, noise * (1 + 2 * odd), 0 * noise:
        assert mixing(chains)[0] > 1.05


def test_diagnostics_agree_with_arviz():
    arviz = pytest.importorskip("arviz", minversion="0.20")
    chains = signal.lfilter([1], [1, -0.5], np.random.default_rng(2).gamma(2, size=(4, 1000)))
    expected = (
        arviz.rhat(chains),
        arviz.ess(chains),
        arviz.ess(chains, method="tail", prob=(0.05, 0.95)),
    )
    np.testing.assert_allclose(mixing(chains), expected, rtol=0.02)


def test_smoothing_keeps_the_order_and_tames_the_largest_weight():
    log_weights = 3 * np.random.default_rng(3).normal(size=4000)
    log_weights[0] = 20
    weights, k, _ = smoothed(log_weights)
    assert weights.sum() == pytest.approx(1)
    assert (np.diff(weights[np.argsort(log_weights)]) >= 0).all()
    assert weights[0] < 0.9 < np.exp(20) / np.exp(log_weights).sum()
    assert k > 0.7


def _moved(base, *steps):
    return dist.TransformedDistribution(base, list(steps))


SHIFTED = _moved(dist.Beta(1, 1), transforms.AffineTransform(2, 3))
HALVES = dist.Categorical(np.array([0.5, 0.5]))


@pytest.mark.parametrize(
    ("law", "low", "high"),
    [
        (SHIFTED, 2, 5),
        (SHIFTED.expand([2]), 2, 5),
        (_moved(GAMMA, transforms.AffineTransform(np.array([1, 2]), -2)), -np.inf, [1, 2]),
        (_moved(dist.Uniform(0, 1), transforms.ExpTransform()), 1, np.e),
        (_moved(SHIFTED, transforms.PowerTransform(-1.0)), 0.2, 0.5),
        (_moved(GAMMA, transforms.AffineTransform(1, 1), transforms.ExpTransform().inv), 0, np.inf),
        (dist.MixtureSameFamily(HALVES, SHIFTED.expand([2])), 2, 5),
        (dist.InverseGamma(2.0, 1.0), 0, np.inf),
        (dist.FoldedDistribution(dist.Normal(1, 1)), 0, np.inf),
        (dist.Pareto(3.0, 1.0), 3, np.inf),
    ],
)
def test_a_prior_built_from_others_has_its_true_support(law, low, high):
    for found, expected in zip(ends(law), (low, high), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_shifted_beta_prior_gives_the_posterior_that_quadrature_does():
    found = jc.posterior("exponential", jc.Sample([0.5, 1.0, 2.5]), {"mean": SHIFTED}, "importance")
    mass, first, second = (
        integrate.quad(lambda m, k=k: m ** (k - 3) * np.exp(-4 / m), 2, 5)[0] for k in range(3)
    )
    error = np.sqrt((second / mass - (first / mass) ** 2) / 1000)  # a quarter of the draws count
    assert abs(found.estimate("mean") - first / mass) < 4 * error
