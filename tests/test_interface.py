"""The public interface, which every later release keeps. Add to these lists; never take away."""

import io
import sys
from pathlib import Path

import pytest
from numpyro.distributions import InverseGamma

import jaxcensor as jc
from jaxcensor.cli.main import run

NAMES = {
    jc: """Bootstrap DataError DataWarning Entropy Fit FitWarning Interval Linex Model Posterior
        Sample Status
        Study bootstrap check_derivatives compare datasets define design exact
        expected_information factor
        families family fit goodness_of_fit hazard information kaplan_meier loglik lr_test mean_life
        plans plots posterior predict quantile quantity read reliability simulate stress_strength
        turnbull lifetime_entropy cache_compilations Steps aalen_johansen incidence
        register_estimator""",
    jc.datasets: "load names path source",
    jc.design: "Demonstration Evaluation Optimum demonstrate evaluate optimize smallest",
    jc.exact: "Distribution",
    jc.families: """Exponential ExponentiatedExponential ExponentiatedRayleigh ExponentiatedWeibull
        Family Frechet Gamma GeneralizedPareto Gumbel InvertedExponentiatedRayleigh Loglogistic
        Lognormal Normal Weibull get load names cure mixture threshold
        Logistic SmallestExtremeValue Structure by_group dead_on_arrival discrete piecewise register
        BirnbaumSaunders BurrXII Chen GeneralizedGamma Gompertz InverseGaussian Kumaraswamy
        Lindley Lomax NadarajahHaghighi ParetoI Rayleigh ThresholdExponential
        ThresholdLognormal ThresholdWeibull""",
    jc.plans: """EVERYONE KINDS NEVER AdaptiveProgressive BinomialRemovals Complete Failure HybridI
        HybridII Plan Progressive ProgressiveFirstFailure ProgressiveHybridI TypeI TypeII make
        where BalancedJointProgressive GeneralizedHybridI GeneralizedHybridII UnifiedHybrid
        GeneralizedProgressiveHybridI GeneralizedProgressiveHybridII ImprovedAdaptiveProgressive
        ProgressiveHybridII ProgressiveInterval Separate""",
    jc.plots: """autocorrelation cdf contour density hazard histogram intervals path pp probability
        profile study surface survival timeline trace incidence""",
}
MEMBERS = {
    jc.Sample: """by_group covariates entry failed failures from_frame group groups has_intervals
        intervals is_complete joint plan plan_is_implied progressive removed replicates stack table
        time to_frame units upper with_plan cause causes with_covariates""",
    jc.Model: "covariates family fixed shared causes common effects",
    jc.Fit: """aic aicc bic converged cov estimate groups information interval iterations loglik
        message method model names params replicates sample se standard_error status table to_frame
        trace""",
    jc.Bootstrap: "failed fit flagged interval kind params replicates standard_error table values",
    jc.Posterior: """chains diagnostics draws estimate failed flagged groups interval message method
        model names replicates sample sd table to_arviz to_frame unreliable values weights""",
    jc.Study: "load papers run sample table",
    jc.families.Family: """cdf density dimensions hazard log_density log_survival name parameters
        quantile support survival""",
    jc.plans.Plan: """apply deadline interim_withdrawals kind may_leave_survivors most_failures n
        set_size sizes total withdrawals""",
}


@pytest.mark.parametrize("module", NAMES, ids=lambda module: module.__name__)
def test_modules_export_just_these_names(module):
    assert sorted(module.__all__) == sorted(NAMES[module].split())
    assert all(getattr(module, name).__doc__ for name in module.__all__)


@pytest.mark.parametrize("kind", MEMBERS, ids=lambda kind: kind.__name__)
def test_classes_keep_their_members(kind):
    fields = {name for base in kind.__mro__ for name in getattr(base, "__annotations__", ())}
    assert not set(MEMBERS[kind].split()) - fields - set(dir(kind))


def test_no_module_shadows_a_function():
    modules = {path.stem for path in Path(jc.__file__).parent.iterdir()}
    assert not [name for name in jc.__all__ if callable(getattr(jc, name)) and name in modules]


def _export():
    prior = {"mean": InverseGamma(2, 1)}
    jc.posterior("exponential", jc.Sample([1, 2]), prior, "conjugate").to_arviz()


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("arviz", "arviz", _export),
        ("openpyxl", "excel", lambda: jc.read(io.BytesIO(b"PK\x03\x04"))),
        ("matplotlib.pyplot", "plot", lambda: jc.plots.timeline(jc.Sample([1, 2]))),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, module, extra, use):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"jaxcensor\[{extra}\]"):
        use()


def test_the_command_line_names_a_missing_extra(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run(["study", "shafay", "--out", str(tmp_path), "--scheduler", "127.0.0.1:1"]) == 2
    assert "jaxcensor[dask]" in capsys.readouterr().err
