"""Exponential lifetimes with inverse gamma priors on their means (Shafay, 2022).

The posterior is inverse gamma too: failures add to its concentration, time on test to its rate.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import InverseGamma
from scipy import special

from jaxcensor.bayes.climbing import FAR
from jaxcensor.bayes.draws import Draws, Moment, log_mean_exp
from jaxcensor.bayes.improper import Flat, Reciprocal, infinite_ends
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.losses import Entropy, Loss
from jaxcensor.bayes.randomness import key_of
from jaxcensor.errors import DataError
from jaxcensor.model.layout import STATIC, Layout
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import in_chunks
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, float64

_FEW_FAILURES = "is infinite: there are too few failures for this prior"


def hyperparameters(prior: Joint) -> tuple[Array, Array]:
    """Return the prior's concentration and rate, if it is conjugate to the model."""
    kinds = InverseGamma, Reciprocal, Flat
    for found in filter(None, (prior.hyperparameters("mean", kind) for kind in kinds)):
        return found
    raise DataError('method "conjugate" needs an InverseGamma prior, or an improper one, for mean')


@kernel(static=1)
def _log_draws(count: int, concentration: Array, rate: Array, stream: Array) -> Array:
    shape = (count, len(rate))
    return jnp.log(rate) - jax.random.loggamma(key_of(stream, 0), concentration, shape)


def _log_laplace(a: Array, s: Array) -> Array:
    """Return log E[exp(-s / G)], where G is gamma with shape `a`."""
    z = 2 * np.sqrt(s)
    result = np.log(2 * special.kve(a, z)) - z + a / 2 * np.log(s) - special.gammaln(a)
    # Where Bessel's function overflows or the terms cancel, the trapezoid rule in log G is exact.
    for i in map(tuple, np.argwhere(np.isinf(result) | ((result > -1e-4) & (a > 2)))):
        tilted = np.log((1 + np.sqrt(1 + 4 * s[i] / a[i] ** 2)) / 2)
        x = np.linspace(-40 / np.sqrt(a[i]), tilted + 10 / np.sqrt(a[i]), 2001)
        log_weights, exponents = a[i] * (x - np.expm1(x)), -s[i] / a[i] * np.exp(-x)
        log_weights -= special.logsumexp(log_weights)
        result[i] = special.logsumexp(log_weights + exponents)
        if result[i] > -0.1:
            result[i] = log_mean_exp(exponents, np.exp(log_weights))
    return result


def _hpd_tail(a: Array, outside: float) -> Array:
    """Return the chance below the HPD interval, at whose two ends the density is the same."""
    distinct, which = np.unique(a, return_inverse=True)
    low, high = np.full(distinct.shape, -700.0), np.full(distinct.shape, np.log(outside))
    for _ in range(60):
        middle = (low + high) / 2
        near = special.gammainccinv(distinct, np.exp(middle))
        far = special.gammaincinv(distinct, outside - np.exp(middle))
        too_high = (distinct + 1) * np.log(near / far) > near - far
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return np.exp(low)[which].reshape(a.shape)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Conjugate:
    """Closed forms for the means; any other quantity comes from draws, made when needed."""

    concentration: Array
    rate: Array
    streams: Array
    count: int = dataclasses.field(metadata=STATIC)

    @functools.cached_property
    @float64
    def draws(self) -> Draws:
        def one(i: Array) -> Array:
            own = self.concentration[i[0]], self.rate[i[0]], self.streams[i[0]]
            return np.asarray(_log_draws(self.count, np.nan_to_num(own[0], nan=1), *own[1:]))[None]

        uniform = np.where(np.isnan(self.rate[:, :1]), np.nan, 1 / self.count)
        free = in_chunks(one, len(self.rate), 1)
        return Draws(free, np.broadcast_to(uniform, free.shape[:2]))

    def _of(self, layout: Layout, target: Target) -> tuple[Array, Array]:
        return target.free(layout, self.concentration), target.free(layout, self.rate)

    @np.errstate(all="ignore")
    def estimate(self, layout: Layout, target: Target, loss: Loss) -> Moment:
        if target.formula != "mean":
            return self.draws.estimate(layout, target, loss)
        a, b = self._of(layout, target)
        reason = f"the estimate {_FEW_FAILURES}"
        if loss is None:
            value = np.where(a <= 1, np.inf, b / (a - 1))
        elif isinstance(loss, Entropy):
            log_ratio = special.gammaln(a) - special.gammaln(a + loss.c)
            value = np.where(a + loss.c <= 0, np.inf, b * np.exp(log_ratio / loss.c))
        elif loss.h > 0:
            value = np.asarray(loss.estimate(_log_laplace(a, loss.h * b)))
        else:
            value = np.asarray(np.inf * b)
            reason = (
                "the LINEX estimate does not exist for negative h: under an inverse gamma "
                "posterior, E[exp(-h·mean)] is infinite"
            )
        return Moment(value, ~np.isfinite(value), reason)

    @np.errstate(all="ignore")
    def sd(self, layout: Layout, target: Target) -> Moment:
        if target.formula != "mean":
            return self.draws.sd(layout, target)
        a, b = self._of(layout, target)
        value = np.where(a <= 2, np.inf, b / (a - 1) / np.sqrt(a - 2))
        return Moment(value, ~np.isfinite(value), f"the standard deviation {_FEW_FAILURES}")

    @np.errstate(all="ignore")
    def limits(self, layout: Layout, target: Target, tail: float, shortest: bool) -> Any:
        if target.formula != "mean":
            return self.draws.limits(layout, target, tail, shortest)
        a, b = self._of(layout, target)
        below = _hpd_tail(a, 2 * tail) if shortest else tail
        return b / special.gammainccinv(a, below), b / special.gammaincinv(a, 2 * tail - below)


def update(
    prior: Joint, rows: Rows, streams: Array, draws: int
) -> tuple[Conjugate, dict[str, Array]]:
    """Return each replicate's posterior."""
    units = rows.failed + rows.removed
    lived = np.maximum(rows.time, 0) - (0 if rows.entry is None else rows.entry)
    group = rows.group if prior.layout.per_group else 0

    def by_mean(column: Array) -> Array:
        return np.stack([np.sum(column, 1, where=group == g) for g in range(prior.layout.size)], 1)

    a, b = hyperparameters(prior)
    a, b = a + by_mean(rows.failed), b + by_mean(units * np.where(units > 0, lived, 0.0))
    sound = np.isfinite(a + b).all(1, keepdims=True) & (units.sum(1, keepdims=True) > 0)
    proper = ~((a <= 0) | (b <= 0))
    sound &= proper.all(1, keepdims=True)
    a, b = np.where(sound, a, np.nan), np.where(sound, b, np.nan)
    diagnostics = {"spike": special.gammainc(a, a * np.exp(-FAR))}
    diagnostics |= {"proper": proper} if infinite_ends(prior).any() else {}
    return Conjugate(a, b, streams, draws), diagnostics
