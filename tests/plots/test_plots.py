import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import InverseGamma
from scipy import stats

import jaxcensor as jc

FLUID = jc.datasets.load("fluid_progressive")
KAPLAN_MEIER = np.cumprod(1 - 1 / np.array([19, 18, 17, 13, 12, 8, 7, 6]))


@pytest.fixture
def ax():
    yield plt.figure().add_subplot()
    plt.gcf().savefig(io.BytesIO(), dpi=30)
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return jc.fit("weibull", FLUID)


def _law(fit):
    return stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])


@pytest.mark.parametrize("kind", ["survival", "cdf", "density", "hazard"])
def test_fitted_curves(kind, fit, ax):
    assert getattr(jc.plots, kind)(fit, ax=ax) is ax
    (t, found), law = ax.lines[0].get_data(), _law(fit)
    curves = {"survival": law.sf(t), "cdf": law.cdf(t), "density": law.pdf(t)}
    assert_allclose(found, curves.get(kind, law.pdf(t) / law.sf(t)), rtol=1e-9)


def test_a_discrete_hazard_is_drawn_at_whole_numbers(ax):
    counts = np.array([1, 1, 2, 3, 5, 8.0])
    jc.plots.hazard(jc.fit("discrete(exponential)", jc.Sample(counts)), ax=ax)
    time, hazard = ax.lines[0].get_data()
    assert time.tolist() == list(range(1, 10))
    assert_allclose(hazard, 1 / counts.mean(), rtol=1e-6)  # the geometric law's estimate


def test_histogram_allows_for_censoring(fit, ax):
    heights, edges, _ = jc.plots.density(fit, ax=ax).patches[0].get_data()
    assert_allclose(heights @ np.diff(edges), 1 - KAPLAN_MEIER[-1])


def test_probability_and_pp_plots_put_failures_mid_step(fit, ax):
    middle = (KAPLAN_MEIER + np.append(1, KAPLAN_MEIER[:-1])) / 2
    line, dots = jc.plots.probability(fit, ax=ax).lines
    assert_allclose(dots.get_data(), [FLUID.time, np.log(-np.log(middle))])
    assert_allclose(
        np.diff(line.get_ydata()) / np.diff(np.log(line.get_xdata())), fit.params["shape"]
    )
    assert_allclose(jc.plots.pp(fit).lines[0].get_data(), [1 - middle, _law(fit).cdf(FLUID.time)])


def test_data_is_rescaled_to_the_use_condition(ax):
    sample = jc.Sample([8, 12, 1, 4], covariates={"volts": [1, 1, 2, 2]})
    fit = jc.fit(jc.Model("exponential", covariates={"volts": "log"}), sample)
    dots = jc.plots.probability(fit, at={"volts": 1}, ax=ax).lines[1]
    assert_allclose(dots.get_xdata(), [4, 8, 12, 16])


def test_likelihood_plots(fit, ax):
    x, y = jc.plots.profile(fit, "shape", ax=ax).lines[0].get_data()
    held = jc.fit(jc.Model("weibull", fixed={"shape": x[3]}), FLUID)
    assert_allclose(y[3], held.loglik - fit.loglik, rtol=1e-6)
    outer = jc.plots.contour(fit).collections[1].allsegs[0][0]
    fall = jc.loglik("weibull", {"shape": outer[:, 0], "scale": outer[:, 1]}, FLUID) - fit.loglik
    assert_allclose(-2 * np.median(fall), stats.chi2.ppf(0.99, 2), rtol=0.01)
    assert jc.plots.surface(fit).get_zlim()[1] > fit.loglik - 0.1
    em = jc.fit("exponential", FLUID, "em", {"mean": 1})
    assert_allclose(jc.plots.path(em).lines[0].get_ydata(), em.trace.params["mean"])


def test_posteriors_and_bootstraps(ax):
    post = jc.posterior("exponential", FLUID, {"mean": InverseGamma(3, 20)}, "gibbs")
    boot = jc.bootstrap(jc.fit("exponential", FLUID))
    jc.plots.histogram([post, boot], "mean", ax=ax)
    assert ax.get_legend_handles_labels()[1] == ["gibbs", "bootstrap"]
    heights, edges, _ = ax.patches[0].get_data()
    assert_allclose(heights @ np.diff(edges), 0.99, atol=0.002)
    assert len(jc.plots.trace(post, "mean").lines) == post.chains
    assert jc.plots.autocorrelation(post, "mean").lines[0].get_ydata()[0] == 1
    assert_allclose(
        jc.plots.intervals([post, boot], "mean").lines[2].get_xdata(), boot.interval("mean")
    )


def test_family_timeline_and_study(ax):
    t, found = jc.plots.density("weibull", [{"shape": 2, "scale": 1}], ax=ax).lines[0].get_data()
    assert_allclose(found, stats.weibull_min(2).pdf(t))
    left = jc.plots.timeline(FLUID.plan).lines[0].get_ydata()
    assert left.tolist() == [19, 18, 17, 13, 12, 8, 7, 6, 0]
    results = jc.Study(
        family="exponential",
        replicates=50,
        truths={"t": {"mean": 1}},
        plans={"$\\frac{$": FLUID.plan},
        methods={"m": {"estimator": "newton"}},
    ).run()
    expected = results.to_frame().query("measure == 'bias'").value
    assert_allclose(jc.plots.study(results, "bias").lines[0].get_xdata().astype(float), expected)
