"""The families' laws written independently: in mpmath, and as SciPy's."""

import jax.numpy as jnp
import mpmath as mp
import numpy as np
from scipy import stats

import jaxcensor as jc


def _from_log_cdf(log_cdf):
    return mp.log1p(-mp.exp(log_cdf)) if log_cdf < -1 else mp.log(-mp.expm1(log_cdf))


def _exponentiated(t, power, rate, shape):
    return _from_log_cdf(power * _from_log_cdf(-rate * t**shape))


def _normal(z):
    return mp.log(mp.ncdf(-z)) if z > 0 else mp.log1p(-mp.ncdf(z))


def _gamma(t, shape, scale):
    if t / scale > shape:
        return mp.log(mp.gammainc(shape, t / scale, regularized=True))
    return mp.log1p(-mp.gammainc(shape, 0, t / scale, regularized=True))


LOG_SURVIVAL = {
    "exponential": lambda t, mean: -t / mean,
    "weibull": lambda t, shape, scale: -((t / scale) ** shape),
    "lognormal": lambda t, mu, sigma: _normal((mp.log(t) - mu) / sigma),
    "loglogistic": lambda t, shape, scale: -mp.log1p((t / scale) ** shape),
    "inverted-exponentiated-rayleigh": lambda t, shape, scale: shape * _from_log_cdf(-scale / t**2),
    "exponentiated-weibull": _exponentiated,
    "exponentiated-exponential": lambda t, power, rate: _exponentiated(t, power, rate, 1),
    "exponentiated-rayleigh": lambda t, power, rate: _exponentiated(t, power, rate, 2),
    "generalized-pareto": lambda t, shape, scale: -mp.log1p(shape * t / scale) / shape,
    "frechet": lambda t, shape, scale: _from_log_cdf(-((scale / t) ** shape)),
    "gumbel": lambda t, loc, scale: _from_log_cdf(-mp.exp(-(t - loc) / scale)),
    "gamma": _gamma,
    "normal": lambda t, loc, scale: _normal((t - loc) / scale),
}


class _InvertedExponentiatedRayleigh(stats.rv_continuous):
    def _logsf(self, t, shape):
        return shape * np.where(t < 1, np.log1p(-np.exp(-(t**-2.0))), np.log(-np.expm1(-(t**-2.0))))

    def _sf(self, t, shape):
        return np.exp(self._logsf(t, shape))

    def _cdf(self, t, shape):
        return 1 - self._sf(t, shape)

    def _pdf(self, t, shape):
        return 2 * shape * t**-3.0 * np.exp(-(t**-2.0)) * self._sf(t, shape - 1)


_IER = _InvertedExponentiatedRayleigh(a=0)

SCIPY = {
    "exponential": lambda mean: (stats.expon, (0, mean)),
    "weibull": lambda shape, scale: (stats.weibull_min, (shape, 0, scale)),
    "lognormal": lambda mu, sigma: (stats.lognorm, (sigma, 0, np.exp(mu))),
    "loglogistic": lambda shape, scale: (stats.fisk, (shape, 0, scale)),
    "inverted-exponentiated-rayleigh": lambda shape, scale: (_IER, (shape, 0, scale**0.5)),
    "exponentiated-weibull": lambda power, rate, shape: (
        stats.exponweib,
        (power, shape, 0, rate ** (-1 / shape)),
    ),
    "exponentiated-exponential": lambda power, rate: (stats.exponweib, (power, 1, 0, 1 / rate)),
    "exponentiated-rayleigh": lambda power, rate: (stats.exponweib, (power, 2, 0, rate**-0.5)),
    "generalized-pareto": lambda shape, scale: (stats.genpareto, (shape, 0, scale)),
    "frechet": lambda shape, scale: (stats.invweibull, (shape, 0, scale)),
    "gumbel": lambda loc, scale: (stats.gumbel_r, (loc, scale)),
    "gamma": lambda shape, scale: (stats.gamma, (shape, 0, scale)),
    "normal": lambda loc, scale: (stats.norm, (loc, scale)),
}

TYPICAL = {
    "exponential": {"mean": 2.5},
    "weibull": {"shape": 1.7, "scale": 2.5},
    "lognormal": {"mu": 0.4, "sigma": 0.8},
    "loglogistic": {"shape": 2.6, "scale": 1.5},
    "inverted-exponentiated-rayleigh": {"shape": 3.0, "scale": 2.0},
    "exponentiated-weibull": {"power": 1.7, "rate": 1.5, "shape": 0.9},
    "exponentiated-exponential": {"power": 0.6, "rate": 1.3},
    "exponentiated-rayleigh": {"power": 2.2, "rate": 0.4},
    "generalized-pareto": {"shape": 0.4, "scale": 1.5},
    "frechet": {"shape": 2.4, "scale": 1.5},
    "gumbel": {"loc": 4.0, "scale": 0.7},
    "gamma": {"shape": 3.3, "scale": 0.6},
    "normal": {"loc": 5.0, "scale": 0.9},
}


def frozen(family, params):
    law, arguments = SCIPY[family](**params)
    return law(*arguments)


def scipy_loglik(family, params, time, failed, removed):
    law, arguments = SCIPY[family](**params)
    with np.errstate(all="ignore"):
        seen = failed[failed > 0] @ law.logpdf(time[failed > 0], *arguments)
        return seen + removed[removed > 0] @ law.logsf(time[removed > 0], *arguments)


def hessian(function, x, step=1e-4):
    """Central differences, with a step relative to each coordinate."""
    moves = np.diag(step * np.maximum(np.abs(x), 1e-2))
    return np.array([
        [
            (function(x + a + b) - function(x + a - b) - function(x - a + b) + function(x - a - b))
            / (4 * a.sum() * b.sum())
            for a in moves
        ]
        for b in moves
    ])  # fmt: skip


@jc.family(shape="positive", scale="positive")
def lomax(t, shape, scale):
    return -shape * jnp.log1p(t / scale)


@jc.family(shape="positive", rate="positive")
def rate_weibull(t, shape, rate):
    return -rate * t**shape


class _Chen(stats.rv_continuous):
    def _logsf(self, t, rate, shape):
        return -rate * np.expm1(t**shape)

    def _logpdf(self, t, rate, shape):
        return (
            np.log(rate * shape) + (shape - 1) * np.log(t) + t**shape + self._logsf(t, rate, shape)
        )


class _Lindley(stats.rv_continuous):
    def _logsf(self, t, rate):
        return np.log1p(rate * t / (1 + rate)) - rate * t

    def _logpdf(self, t, rate):
        return np.log(rate**2 / (1 + rate) * (1 + t)) - rate * t


class _NadarajahHaghighi(stats.rv_continuous):
    def _logsf(self, t, shape):
        return -np.expm1(shape * np.log1p(t))

    def _logpdf(self, t, shape):
        return np.log(shape) + (shape - 1) * np.log1p(t) + self._logsf(t, shape)


class _Kumaraswamy(stats.rv_continuous):
    def _logsf(self, t, a, b):
        return b * np.log1p(-(t**a))

    def _logpdf(self, t, a, b):
        return np.log(a * b) + (a - 1) * np.log(t) + self._logsf(t, a, b - 1)


class _Prentice(stats.rv_continuous):
    """By the gamma law of exp(q w) / q², where w is the standardized log time."""

    def _argcheck(self, mu, sigma, q):
        return (sigma > 0) & (q != 0)

    def _logsf(self, t, mu, sigma, q):
        law, u = stats.gamma(q**-2.0), np.exp(q * (np.log(t) - mu) / sigma) / q**2
        return np.where(q > 0, law.logsf(u), law.logcdf(u))

    def _logpdf(self, t, mu, sigma, q):
        log_u = q * (np.log(t) - mu) / sigma - 2 * np.log(np.abs(q))
        return stats.loggamma.logpdf(log_u, q**-2.0) + np.log(np.abs(q) / sigma / t)


_CHEN, _LINDLEY = _Chen(a=0, shapes="rate, shape"), _Lindley(a=0, shapes="rate")
_NH, _PRENTICE = _NadarajahHaghighi(a=0, shapes="shape"), _Prentice(a=0, shapes="mu, sigma, q")
_KUMARASWAMY = _Kumaraswamy(a=0, b=1, shapes="a, b")

# The families that are nothing but a formula: typical parameters, and the law in SciPy.
FURTHER = {
    "smallest-extreme-value": ({"location": 3.0, "scale": 0.7}, lambda *x: (stats.gumbel_l, x)),
    "logistic": ({"location": 3.0, "scale": 0.7}, lambda *x: (stats.logistic, x)),
    "generalized-gamma": ({"mu": 0.4, "sigma": 0.7, "q": 0.6}, lambda *x: (_PRENTICE, x)),
    "gompertz": ({"shape": 0.3, "scale": 2.0}, lambda a, s: (stats.gompertz, (a, 0, s))),
    "lomax": ({"shape": 2.5, "scale": 2.0}, lambda a, s: (stats.lomax, (a, 0, s))),
    "burr-xii": ({"c": 2.5, "k": 1.4, "scale": 2.0}, lambda c, k, s: (stats.burr12, (c, k, 0, s))),
    "chen": ({"rate": 0.5, "shape": 0.8}, lambda *x: (_CHEN, x)),
    "lindley": ({"rate": 0.9}, lambda *x: (_LINDLEY, x)),
    "nadarajah-haghighi": ({"shape": 0.5, "rate": 2.0}, lambda a, r: (_NH, (a, 0, 1 / r))),
    "kumaraswamy": ({"a": 2.0, "b": 3.0}, lambda *x: (_KUMARASWAMY, x)),
    "birnbaum-saunders": (
        {"shape": 0.6, "scale": 2.0},
        lambda a, s: (stats.fatiguelife, (a, 0, s)),
    ),
    "inverse-gaussian": ({"mean": 1.5, "shape": 3.0}, lambda m, k: (stats.invgauss, (m / k, 0, k))),
    "rayleigh": ({"scale": 2.0}, lambda s: (stats.rayleigh, (0, s))),
    "pareto-1": ({"shape": 2.5, "scale": 2.0}, lambda a, s: (stats.pareto, (a, 0, s))),
    "threshold-exponential": ({"mean": 2.5, "threshold": 4.0}, lambda m, x: (stats.expon, (x, m))),
    "threshold-lognormal": (
        {"mu": 0.4, "sigma": 0.8, "threshold": 4.0},
        lambda mu, sigma, x: (stats.lognorm, (sigma, x, np.exp(mu))),
    ),
    "threshold-weibull": (
        {"shape": 2.2, "scale": 2.5, "threshold": 4.0},
        lambda a, s, x: (stats.weibull_min, (a, x, s)),
    ),
}
