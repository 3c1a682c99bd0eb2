"""The papers' models and harder ones, against quadrature and by simulation-based calibration."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxcensor as jc

pytestmark = pytest.mark.slow

IER = jc.Model("inverted-exponentiated-rayleigh", shared=["scale"])
PRIOR = {"shape": dist.Gamma(np.array([2.0, 1.0]), np.array([1.0, 2.0])), "scale": dist.Gamma(3, 2)}
VAGUE = dist.Gamma(1e-4, 1e-4)


def assert_means(post, grids, log_density):
    weights = special.softmax(log_density)
    for name, grid in grids.items():
        error = post.sd(name) / np.sqrt(np.min(post.diagnostics["ess"]))
        assert post.estimate(name) == pytest.approx((weights * grid).sum(), abs=4 * error)


@pytest.mark.parametrize("method", ["importance", "gibbs", "nuts"])
def test_intervals_are_calibrated(method):
    count, rng = 400, np.random.default_rng(5)
    truth = {"shape": rng.gamma([2, 1], [1, 0.5], (count, 2)), "scale": rng.gamma(3, 0.5, count)}
    plan = jc.plans.Progressive((25, 20), "0*9, 25, 0*10")
    batch = jc.simulate(IER, truth, plan, seed=5, replicates=count)
    post = jc.posterior(IER, batch, PRIOR, method, draws=1200, seed=5)
    # A shape near 0 gives lifetimes beyond float64. Choosing by the data keeps the calibration.
    usable = np.isfinite(batch.time).all(1)
    np.testing.assert_array_equal(post.failed, ~usable)
    assert post.flagged.mean() < 0.05
    for kind in "equal-tailed", "hpd":
        for name, value in truth.items():
            lower, upper = post.interval(name, kind, level=0.9)
            coverage = ((lower < value) & (value < upper))[usable].mean(0)
            np.testing.assert_allclose(coverage, 0.9, atol=3.3 * np.sqrt(0.09 / count))


def test_fan_and_guis_proposal_is_flagged():
    sample = jc.datasets.load("ier_joint")
    with pytest.warns(jc.FitWarning, match="effective sample size is only"):
        post = jc.posterior(IER, sample, PRIOR, "importance", 10_000, proposal="fan-gui")
    assert post.diagnostics["ess"] < 100
    # The proposal's scale is gamma, whatever its weights.
    law = stats.gamma(3 + sample.failures, scale=1 / (2 + (sample.failed / sample.time**2).sum()))
    assert stats.kstest(post.draws["scale"], law.cdf).pvalue > 0.001


def test_the_share_in_the_pareto_shapes_far_tail():
    both = jc.datasets.load("pareto_joint")
    own = both.group == "A"
    time, failed, removed = both.time[own], both.failed[own], both.removed[own]
    prior = {"shape": VAGUE, "scale": VAGUE}
    with pytest.warns(jc.FitWarning, match="shape lies far out"):
        post = jc.posterior(
            "generalized-pareto", jc.Sample(time, failed, removed), prior, "importance"
        )

    log_shape, log_scale = np.meshgrid(np.arange(-20, 4, 0.05), np.arange(-4, 8, 0.05))
    shape, scale = np.exp(log_shape), np.exp(log_scale)
    law = stats.genpareto(shape[..., None], scale=scale[..., None])
    log_density = law.logpdf(time) @ failed + law.logsf(time) @ removed
    marginal = special.softmax(log_density + 1e-4 * (log_shape + log_scale - shape - scale)).sum(0)
    odds = marginal[0] / 0.05 / 1e-4
    assert post.diagnostics["spike"][0] == pytest.approx(odds / (1 + odds), abs=0.02)
    assert (post.draws["shape"] > 0).all()


def test_a_users_family_with_covariates_and_a_fixed_parameter():
    @jc.family(shape="positive", scale="positive")
    def lomax(t, shape, scale):
        return -shape * jnp.log1p(t / scale)

    stress = np.repeat([0.0, 1.0, 2.0], 10)
    time = stats.lomax(3, scale=5 * np.exp(-0.6 * stress)).rvs(random_state=2)
    model = jc.Model(lomax, fixed={"shape": 3}, covariates={"load": "identity"})
    prior = {"scale": dist.Gamma(2, 0.3), "load": dist.Normal(0, 1)}
    post = jc.posterior(model, jc.Sample(time, covariates={"load": stress}), prior, "nuts")

    scale, load = np.meshgrid(np.linspace(0.1, 40, 300), np.linspace(-3, 2, 200))
    law = stats.lomax(3, scale=scale[..., None] * np.exp(load[..., None] * stress))
    log_prior = stats.gamma(2, scale=1 / 0.3).logpdf(scale) - load**2 / 2
    assert_means(post, {"scale": scale, "load": load}, law.logpdf(time).sum(-1) + log_prior)
    assert (post.estimate("shape"), post.sd("shape")) == (3, 0)


def test_inspection_data_on_the_real_line_in_a_large_unit():
    lower, upper = np.array([-np.inf, 1, 2, 3]) * 1e9, np.array([1, 2, 3, np.inf]) * 1e9
    count = np.array([2, 7, 8, 3])
    prior = {"loc": dist.Normal(0, 5e9), "scale": dist.Normal(0, 2e9)}  # cut to positive values
    post = jc.posterior("normal", jc.Sample.intervals(lower, upper, count), prior, "importance")

    loc, scale = np.meshgrid(np.linspace(0.5e9, 3.5e9, 150), np.linspace(0.35e9, 4e9, 150))
    law = stats.norm(loc[..., None], scale[..., None])
    log_density = np.log(law.sf(lower) - law.sf(upper)) @ count
    log_density -= (loc / 5e9) ** 2 / 2 + (scale / 2e9) ** 2 / 2
    assert_means(post, {"loc": loc, "scale": scale}, log_density)


def test_the_exponentiated_weibull_in_any_time_unit():
    time, prior = (
        jc.datasets.load("carbon").time,
        dict.fromkeys(("power", "shape"), dist.Gamma(2, 1)),
    )
    # A prior that is flat in log(rate) means the same in every unit.
    prior["rate"] = dist.Gamma(1e-4, 1e-4)
    one, other = (
        jc.posterior("exponentiated-weibull", jc.Sample(time * unit), prior, "gibbs", 8000)
        for unit in (1, 1e6)
    )
    error = one.sd("shape") * np.sqrt(2 / one.diagnostics["ess"].min())
    assert other.estimate("shape") == pytest.approx(one.estimate("shape"), abs=4 * error)
