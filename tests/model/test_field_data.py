import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import LOG_SURVIVAL, TYPICAL, hessian
from scipy import stats

import jaxcensor as jc


@pytest.mark.parametrize("name", ["weibull", "lognormal", "frechet", "gamma", "normal"])
def test_interval_probabilities_when_narrow_or_far_out(name):
    starts = np.array([1e-2, 0.4, 1.5, 5.0, 40.0, 300.0])
    lower = np.repeat(starts, 7)
    upper = lower * (1 + np.tile([1e-14, 1e-9, 1e-5, 4e-4, 3e-3, 0.05, 4], len(starts)))
    lower, upper = np.append(lower, -np.inf + 0 * starts), np.append(upper, starts)
    batch = jc.Sample.intervals(lower[:, None], upper[:, None])

    def log_survival(t):
        return LOG_SURVIVAL[name](mp.mpf(t), **TYPICAL[name]) if t > -np.inf else 0

    with mp.workdps(60):
        ends = [(log_survival(a), log_survival(b)) for a, b in zip(lower, upper, strict=True)]
        expected = [float(a + mp.log(-mp.expm1(b - a))) for a, b in ends]
    assert_allclose(jc.loglik(name, TYPICAL[name], batch), expected, rtol=1e-10, atol=1e-10)


def test_every_kind_of_row_at_once_against_scipy():
    rng = np.random.default_rng(2)
    celsius, group = rng.choice([40.0, 80.0, 120.0], 150), rng.integers(2, size=150)
    stress = 11604.518 / (celsius + 273.15)
    life = np.array([1e-6, 3e-6])[group] * np.exp(0.6 * stress) * rng.weibull(1.5, 150)
    kind = rng.integers(4, size=150)
    lower = life * np.choose(kind, [1, 0.7, 0, 0.8])
    upper = life * np.choose(kind, [1, 1.5, 1.3, np.inf])
    entry, count = 0.3 * life * (rng.random(150) < 0.3), rng.integers(1, 4, 150)
    sample = jc.Sample.intervals(
        lower, upper, count, group=group, entry=entry, covariates={"Celsius (°C)": celsius}
    )
    fit = jc.fit(jc.Model("weibull", ["shape"], covariates={"celsius": "arrhenius"}), sample)
    assert fit.names == ("shape", "scale[0]", "scale[1]", "celsius")

    def loglik(x):
        law = stats.weibull_min(x[0], scale=np.exp(x[1:3][group] + x[3] * stress))
        chance = np.where(
            kind == 0, law.pdf(life), law.sf(np.maximum(lower, entry)) - law.sf(upper)
        )
        return count @ (np.log(chance) - law.logsf(entry))

    params = fit.params
    x = np.array([params["shape"], *np.log(params["scale"]), params["celsius"]])
    assert_allclose(fit.loglik, loglik(x), rtol=1e-11)
    assert all(abs(loglik(x + move) - loglik(x - move)) < 1e-10 for move in 1e-7 * np.eye(4))
    cov = np.linalg.inv(-hessian(loglik, x, 2e-5))
    assert_allclose(fit.se["celsius"], np.sqrt(cov[3, 3]), rtol=1e-3)

    use = 11604.518 / 283.15
    median = params["scale"] * np.exp(x[3] * use) * np.log(2) ** (1 / x[0])
    assert_allclose(fit.estimate(jc.quantile(0.5, at={"celsius": 10})), median)
    assert_allclose(fit.estimate(jc.reliability(median[0], at={"celsius": 10}))[0], 0.5)
    with pytest.raises(jc.DataError, match="depends on celsius"):
        fit.estimate(jc.quantile(0.5))


def test_many_rows_with_covariates_are_least_squares():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(9000), rng.normal(300, 2, 9000), rng.uniform(1, 9, 9000)])
    log_time = x[:, :2] @ [1, 0.05] - 2 * np.log(x[:, 2]) + rng.normal(0, 0.3, 9000)
    sample = jc.Sample(np.exp(log_time), covariates={"a": x[:, 1], "b": x[:, 2]})
    fit = jc.fit(jc.Model("lognormal", covariates={"a": "identity", "b": "log"}), sample)
    x[:, 2] = np.log(x[:, 2])
    expected, (residual,), *_ = np.linalg.lstsq(x, log_time)
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * residual / 9000)
    assert_allclose([fit.params[name] for name in ("mu", "a", "b")], expected, rtol=1e-9)
    assert_allclose([fit.se[name] for name in ("mu", "a", "b")], errors, rtol=1e-6)


def test_a_count_of_a_billion_is_one_row():
    fit = jc.fit("exponential", jc.Sample([1, 2, 10], [1, 1, 0], [0, 0, 10**9]))
    assert_allclose(fit.params["mean"], (3 + 1e10) / 2)


@pytest.mark.parametrize(
    ("columns", "transforms", "message"),
    [
        ({"a": [1, 2, 3, 4]}, {"b": "log"}, "no covariate column 'b'; it has a"),
        ({"a": [1, np.nan, 3, 4]}, {"a": "identity"}, "a in row 2 .* missing"),
        ({"a": [1, 2, 0, 4]}, {"a": "log"}, "a in row 3 .* positive"),
        ({"a": [1, -300, 3, 4]}, {"a": "arrhenius"}, "a in row 2 .* -273.15"),
        ({"a": [0.1] * 4}, {"a": "arrhenius"}, "a is constant, so"),
        ({"a": [1, 1, 2, 2]}, {"a": "log"}, "a is constant within each group"),
        (
            {"a": [1, 2, 3, 5], "b": [3, 5, 7, 11]},
            dict.fromkeys("ab", "identity"),
            "b is collinear with a",
        ),
        ({"shape": [1, 2, 3, 4]}, {"shape": "log"}, "name of a parameter"),
        ({"a": [1, 2, 3, 4]}, {"a": "arhenius"}, "did you mean 'arrhenius'"),
    ],
)
def test_bad_covariates(columns, transforms, message):
    sample = jc.Sample([1, 2, 3, 4], group=list("xxyy"), covariates=columns)
    with pytest.raises(jc.DataError, match=message):
        jc.fit(jc.Model("weibull", covariates=transforms), sample)
