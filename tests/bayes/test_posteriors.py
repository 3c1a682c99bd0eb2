"""Posteriors against closed forms and quadrature."""

import jax
import mpmath
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.bayes import chains, importance, inference
from jaxcensor.numerics import batching

# Two exponential groups: 5 and 4 failures in 27 and 21 hours on test.
SAMPLE = jc.Sample(
    [1, 2, 3, 4, 5, 6, 1, 2, 2, 4, 6.0],
    failed=[1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 0],
    removed=[0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 2],
    group=list("AAAAAABBBBB"),
)
PRIOR = {"mean": dist.InverseGamma(np.array([4.0, 6.0]), np.array([8.0, 9.0]))}
A, B = np.array([9.0, 10.0]), np.array([35.0, 30.0])
EXACT = stats.invgamma(A, scale=B)


def exponential(method, sample=SAMPLE, prior=PRIOR, **options):
    return jc.posterior("exponential", sample, prior, method, **options)


def inverse_gamma(concentration, rate):
    return {"mean": dist.InverseGamma(np.full(2, concentration), np.full(2, rate))}


def scaled(factor):
    return jc.Sample(SAMPLE.time * factor, SAMPLE.failed, SAMPLE.removed, group=SAMPLE.group)


def exact_hpd(level):
    def limits(law):
        def width(p):
            return law.ppf(p + level) - law.ppf(p)

        bounds, options = (0, 1 - level), {"xatol": 1e-12}
        p = optimize.minimize_scalar(width, bounds=bounds, options=options).x
        return law.ppf([p, p + level])

    return np.transpose([limits(stats.invgamma(a, scale=b)) for a, b in zip(A, B, strict=True)])


def test_conjugate_closed_forms():
    post = exponential("conjugate")
    np.testing.assert_allclose(post.estimate("mean"), EXACT.mean())
    np.testing.assert_allclose(post.sd("mean[B]"), EXACT.std()[1])
    np.testing.assert_allclose(post.estimate("mean", jc.Entropy(1)), B / A)
    np.testing.assert_allclose(post.interval("mean", level=0.9), EXACT.interval(0.9))
    np.testing.assert_allclose(post.interval("mean", "hpd", 0.9), exact_hpd(0.9), rtol=1e-6)
    bound = post.interval("mean", "hpd", 0.9, side="lower")
    np.testing.assert_allclose(bound, [EXACT.ppf(0.1), [np.inf] * 2])
    assert post.interval("mean[A]", "hpd", 0.9).upper == pytest.approx(exact_hpd(0.9)[1, 0])


@pytest.mark.parametrize(("concentration", "h"), [(4, 0.5), (4, 1e-11), (4, 300), (900, 2)])
def test_conjugate_linex(concentration, h):
    post = exponential("conjugate", prior=inverse_gamma(1.0 * concentration, 8.0))
    with mpmath.workdps(50):
        a, s = concentration + 5, mpmath.mpf(35) * h
        mean = 2 * s ** (a / 2) * mpmath.besselk(a, 2 * mpmath.sqrt(s)) / mpmath.gamma(a)
        expected = float(-mpmath.log(mean) / h)
    assert post.estimate("mean[A]", jc.Linex(h)) == pytest.approx(expected, rel=1e-9)


def test_conjugate_linex_does_not_exist_for_negative_h():
    with pytest.warns(jc.FitWarning, match="does not exist for negative h"):
        assert np.isposinf(exponential("conjugate").estimate("mean", jc.Linex(-0.1))).all()


def test_conjugate_shares_a_mean_and_counts_time_from_entry():
    sample = jc.Sample([3.0, 5.0, 4.0], entry=[1, 0, 2], group=["A", "A", "B"])
    model = jc.Model("exponential", shared=["mean"])
    post = jc.posterior(model, sample, {"mean": dist.InverseGamma(2, 3)}, "conjugate")
    assert post.estimate("mean") == pytest.approx((3 + 9) / (2 + 3 - 1))


@pytest.mark.parametrize("method", ["nuts", "gibbs", "importance", "conjugate"])
def test_draws_follow_the_exact_posterior(method):
    post = exponential(method, draws=20_000, seed=3)
    assert post.draws["mean"].shape == (20_000, 2)
    assert post.weights.sum() == pytest.approx(1)
    assert post.chains == (4 if method in ("nuts", "gibbs") else None)
    assert not post.flagged
    # Every method has at least 8,000 effective draws here.
    error, rates = 4 / np.sqrt(8000), stats.gamma(A, scale=1 / B)
    hazard = jc.hazard(1.0)
    for loss, expected in [
        (None, rates.mean()),
        (jc.Linex(3), A * np.log1p(3 / B) / 3),
        (jc.Entropy(1), (A - 1) / B),
    ]:
        assert (abs(post.estimate(hazard, loss) - expected) < error * rates.std()).all()
    np.testing.assert_allclose(post.sd(hazard), rates.std(), rtol=error)
    limits = post.interval(jc.mean_life(), level=0.9)
    np.testing.assert_allclose(EXACT.cdf(limits), [[0.05] * 2, [0.95] * 2], atol=error * 0.22)
    lower, upper = post.interval(jc.mean_life(), "hpd", 0.9)
    np.testing.assert_allclose(EXACT.cdf(upper) - EXACT.cdf(lower), 0.9, atol=error * 0.3)
    np.testing.assert_allclose(upper - lower, np.diff(exact_hpd(0.9), axis=0)[0], rtol=error)
    assert "mean life[B]" in repr(post.table(jc.mean_life()))

    pytest.importorskip("arviz")
    exported = post.to_arviz().posterior["mean"]
    assert exported.shape == (post.chains or 1, 20_000 // (post.chains or 1), 2)
    assert float(exported.sel(group="B").mean()) == pytest.approx(EXACT.mean()[1], rel=error / 2)


def test_gibbs_updates_unrelated_groups_side_by_side():
    plan, shapes, scales = jc.plans.TypeI((9, 20), 20), np.array([4.0, 6.0]), np.array([2.0, 300.0])
    batch = jc.simulate("exponential", {"mean": [1, 50]}, plan, replicates=3)
    post = exponential("gibbs", batch, {"mean": dist.InverseGamma(shapes, scales)}, draws=8000)
    failures = batch.by_group(batch.failed)
    exposures = batch.by_group(batch.time * (batch.failed + batch.removed))
    for i, draws in enumerate(post.draws["mean"]):
        for group in range(2):
            law = stats.invgamma(
                (shapes + failures)[i, group], scale=(scales + exposures)[i, group]
            )
            assert stats.kstest(draws[:, group], law.cdf).statistic < 0.03
        assert abs(np.corrcoef(np.log(draws).T)[0, 1]) < 0.06
    assert post.diagnostics["acceptance"] == pytest.approx(0.4, abs=0.07)


def test_lindley_matches_its_expansion_by_hand():
    post, failures, mle = exponential("lindley"), np.array([5, 4]), np.array([27 / 5, 21 / 4])
    variance, third = mle**2 / failures, 4 * failures / mle**3
    shift = variance * (-np.array([5, 7]) / mle + np.array([8, 9]) / mle**2 + third * variance / 2)
    np.testing.assert_allclose(post.estimate("mean"), mle + shift)
    linex = mle - np.log(1 - 0.3 * shift + 0.09 * variance / 2) / 0.3
    np.testing.assert_allclose(post.estimate("mean", jc.Linex(0.3)), linex)
    rate = 1 / mle - shift / mle**2 + variance / mle**3
    np.testing.assert_allclose(post.estimate(lambda p: 1 / p["mean"]), rate)
    np.testing.assert_allclose(post.estimate("mean", jc.Entropy(1)), 1 / rate)
    with pytest.raises(jc.DataError, match="no intervals"):
        post.interval("mean")
    with pytest.warns(jc.FitWarning, match="variance is negative"):
        assert post.to_frame().lower.isna().all()


def test_lindley_flags_an_estimate_out_of_range():
    with pytest.warns(jc.FitWarning, match="outside the parameter's range"):
        post = exponential("lindley", prior=inverse_gamma(30.0, 1.0))
    assert post.flagged
    assert post.unreliable("mean").all()


NO_FAILURES = jc.Sample([1, 2, 3, 4.0], [1, 1, 1, 0], [0, 0, 0, 3], group=list("AAAB"))


def test_a_group_without_failures_needs_an_informative_prior():
    post = exponential("importance", NO_FAILURES)
    assert post.estimate("mean[B]") == pytest.approx(21 / 5, abs=4 * 2.1 / np.sqrt(2000))
    with pytest.warns(jc.FitWarning, match="needs a maximum likelihood estimate"):
        assert exponential("lindley", NO_FAILURES).failed
    for method in "importance", "conjugate":
        with pytest.warns(jc.FitWarning, match=r"mean\[B\] lies far out"):
            exponential(method, NO_FAILURES, inverse_gamma(1e-4, 1e-4))


def test_a_vague_prior_is_harmless_where_the_likelihood_vanishes():
    post = exponential("importance", prior=inverse_gamma(1e-4, 1e-4))
    assert post.diagnostics["spike"].max() < 1e-20


def test_a_mean_that_does_not_exist_warns():
    post = exponential("importance")
    with pytest.warns(jc.FitWarning, match="may not exist"):
        post.estimate("mean", jc.Linex(-2))
    with pytest.warns(jc.FitWarning, match="may not exist"):
        post.estimate(lambda p: p["mean"] ** 12)
    with pytest.warns(jc.FitWarning, match="always positive"):
        post.estimate(lambda p: p["mean"][0] - p["mean"][1], jc.Entropy(1))
    assert not post.unreliable(lambda p: p["mean"] > 8).any()


def test_too_few_draws_warn():
    with pytest.warns(jc.FitWarning, match="effective sample size is only"):
        assert exponential("importance", draws=100).flagged


@pytest.mark.parametrize("factor", [1e-40, 1e40])
def test_the_time_unit_changes_nothing(factor):
    prior = {"mean": dist.InverseGamma(np.array([4.0, 6.0]), np.array([8.0, 9.0]) * factor)}
    found = exponential("importance", scaled(factor), prior).to_frame()
    np.testing.assert_allclose(found / factor, exponential("importance").to_frame(), rtol=1e-6)


def test_a_narrow_prior_restricts_each_group():
    prior = {"mean": [dist.Uniform(3, 5), dist.Pareto(6, 2)]}
    post = exponential("importance", prior=prior, draws=20_000)
    # The posteriors are inverse gamma laws, cut to the priors' supports.
    laws = (stats.invgamma(4, scale=27), 3, 5), (stats.invgamma(6, scale=21), 6, np.inf)
    for group, (law, low, high) in enumerate(laws):
        expected = law.expect(lb=low, ub=high, conditional=True)
        error = post.sd("mean")[group] / np.sqrt(post.diagnostics["ess"])
        assert post.estimate("mean")[group] == pytest.approx(expected, abs=4 * error)
        # Draws are held as logarithms, so one on a bound comes back rounded in the last digit.
        assert low * (1 - 4e-16) <= post.draws["mean"][:, group].min()


@pytest.mark.parametrize(
    "proposal",
    [{"mean": dist.LogNormal(1.3, 0.8)}, dist.LogNormal(1.3, 0.8).expand([2]).to_event(1)],
)
def test_a_users_proposal(proposal):
    post = exponential("importance", proposal=proposal, draws=20_000)
    error = EXACT.std() / np.sqrt(post.diagnostics["ess"])
    assert (abs(post.estimate("mean") - EXACT.mean()) < 4 * error).all()


@pytest.mark.parametrize("method", ["gibbs", "importance", "conjugate"])
def test_a_replicate_depends_on_the_seed_and_its_number_alone(method):
    batch = jc.Sample.stack([scaled(1 + i / 10) for i in range(19)])
    whole = exponential(method, batch, draws=8000)
    part = exponential(method, batch[15:18], draws=8000, first=15)
    np.testing.assert_array_equal(whole.draws["mean"][15:18], part.draws["mean"])
    np.testing.assert_array_equal(whole[16].estimate("mean"), part.estimate("mean")[1])
    assert (exponential(method, batch[15:18], draws=8000).draws["mean"] != part.draws["mean"]).any()
    assert whole.interval(jc.quantile([0.1, 0.5, 0.9]), "hpd").lower.shape == (19, 3, 2)
    assert whole.to_frame().shape == (38, 6)


@pytest.mark.parametrize("method", ["gibbs", "importance", "conjugate"])
def test_a_batch_marks_bad_replicates_and_keeps_the_rest(method):
    batch = jc.Sample.stack([SAMPLE, NO_FAILURES, SAMPLE])
    time = batch.time * np.array([[1], [1], [np.nan]])
    batch = jc.Sample.unchecked(batch.columns._replace(time=time), batch.groups)
    post = exponential(method, batch, inverse_gamma(1e-4, 1e-4), draws=8000)
    assert post.flagged.tolist() == [False, True, False]
    assert post.failed.tolist() == [False, False, True]
    assert post.unreliable("mean[B]")[1:].tolist() == [True, False]
    for figure in post.estimate("mean"), post.sd("mean"), *post.interval("mean", "hpd"):
        assert np.isfinite(figure[0]).all()
        assert np.isnan(figure[2]).all()
    assert "1 flagged, 1 failed" in repr(post)


def test_summaries_see_a_few_replicates_at_a_time(monkeypatch):
    monkeypatch.setattr(inference, "_NUMBERS_IN_MEMORY", 1)
    batch, sizes = jc.Sample.stack([scaled(1 + i / 10) for i in range(70)]), []

    def summary(post):
        sizes.append(post.replicates)
        return {"limits": post.interval("mean"), "flagged": post.flagged}

    found = exponential("importance", batch, draws=1000, summary=summary)
    assert sizes == [64, 6]
    expected = exponential("importance", batch, draws=1000).interval("mean")
    np.testing.assert_array_equal(found["limits"].upper, expected.upper)


def test_other_numbers_share_a_compilation():
    kernels = *batching._KERNELS.values(), importance._densities, chains.run_chains
    exponential("gibbs", draws=20_000)
    before = [kernel._cache_size() for kernel in kernels]
    exponential("gibbs", NO_FAILURES, inverse_gamma(3.0, 5.0), draws=20_000, seed=9)
    assert [kernel._cache_size() for kernel in kernels] == before
    assert not jax.config.jax_enable_x64


def test_the_factor_adds_the_likelihood_to_a_numpyro_model():
    def life_test():
        jc.factor("exponential", {"mean": numpyro.sample("mean", PRIOR["mean"])}, SAMPLE)

    def log_joint(mean):
        return numpyro.infer.util.log_density(life_test, (), {}, {"mean": mean})[0]

    mean = np.array([2.0, 5.0])
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(log_joint))(mean)
    np.testing.assert_allclose(slope, -(A + 1) / mean + B / mean**2)
