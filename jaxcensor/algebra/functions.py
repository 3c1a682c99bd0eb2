"""The functions that an expression can call: elementary ones, and those that rewriting puts in.

Each has a NumPy twin, so that a formula can be probed without waiting for a compilation.
"""

import dataclasses
import functools
import importlib
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special as jsp
import numpy as np

from jaxcensor.numerics import special
from jaxcensor.numerics.compiling import Effort, options_of
from jaxcensor.numerics.incomplete import log_beta_tails, log_gamma_tails
from jaxcensor.numerics.precision import Array

Elementwise = Callable[..., Array]

_BLOCK = 128
# Times this near a break, relative to their size, count as at it. That is some hundreds of rounding
# errors, so that t / 10 reaches 0.3 at t = 3, and far below the precision of any measured time.
_BREAK_TOLERANCE = 1e-13


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Function:
    """An elementwise function."""

    name: str
    jax: Elementwise
    numpy: Callable[..., Any] | None = None
    range: tuple[float, float] = (-math.inf, math.inf)
    increasing: bool = False
    log: "Function | None" = None  # its logarithm, accurate where it is near 0 or 1
    slope: Callable[..., Any] | None = None  # its derivative in the first argument, if not usual
    complement: Callable[[], "Function"] | None = None  # 1 minus it
    may_jump: bool = False  # or its derivative may, as a user's own code might

    def __repr__(self) -> str:
        return self.name

    @functools.cached_property
    def on_host(self) -> Elementwise:
        """The NumPy twin; or else JAX on blocks of one size, so that it compiles once."""
        if self.numpy is not None:
            return self.numpy
        with jax.core.eval_context():
            compiled = jax.jit(lambda *x: self.jax(*x), compiler_options=options_of(Effort.LEAST))

        def in_blocks(*arguments: Array) -> Array:
            arguments = np.broadcast_arrays(*arguments)
            shape, size = arguments[0].shape, arguments[0].size
            blocks = (np.resize(x, (-(-size // _BLOCK), _BLOCK)).astype(float) for x in arguments)
            with jax.core.eval_context(), jax.enable_x64(True):
                found = [np.asarray(compiled(*block)) for block in zip(*blocks, strict=True)]
            return np.ravel(found)[:size].reshape(shape)

        return in_blocks

    def bounds(self, low: float, high: float) -> tuple[float, float]:
        """Return bounds on the value, from those on the first argument."""
        if not self.increasing or self.numpy is None:
            return self.range
        least, most = self.numpy(np.array([low, high]))
        return float(np.fmax(least, self.range[0])), float(np.fmin(most, self.range[1]))


def _scipy(name: str) -> Elementwise:
    """Return a function of `scipy.special`, which is slow to import, without importing it yet."""
    return lambda *x: getattr(importlib.import_module("scipy.special"), name)(*x)


def _both(name: str, **options: Any) -> Function:
    return Function(name, getattr(jnp, name), getattr(np, name), **options)


_POSITIVE, _PROBABILITY = (0.0, math.inf), (0.0, 1.0)

EXP = _both("exp", increasing=True)
LOG = Function("log", special.log, np.log, increasing=True)
SIN, COS = (_both(name, range=(-1.0, 1.0)) for name in ("sin", "cos"))
ATAN, TANH, ASINH = (_both(name, increasing=True) for name in ("atan", "tanh", "asinh"))
ERF = Function("erf", jsp.erf, np.vectorize(math.erf), increasing=True)
GAMMA = Function("gamma", jsp.gamma, _scipy("gamma"))
LGAMMA = Function("lgamma", jsp.gammaln, _scipy("gammaln"))

# A number that is known not to be negative, though bounds cannot tell; NaN where it is.
NONNEGATIVE = Function(
    "nonnegative",
    lambda x: jnp.where(x < 0, jnp.nan, x),
    lambda x: np.where(x < 0, np.nan, x),
    _POSITIVE,
)

WHERE = _both("where")
CONDITIONS = {
    name: _both(name, range=_PROBABILITY, may_jump=True)
    for name in (
        "less", "less_equal", "greater", "greater_equal", "equal", "not_equal",
        "logical_and", "logical_or", "logical_not",
    )
}  # fmt: skip
# Each with whether it holds where its first argument is the greater.
COMPARISONS = {CONDITIONS[name]: "greater" in name for name in list(CONDITIONS)[:4]}


def _just_before(xp: Any, x: Array, origin: Any = 0.0, unit_at_zero: Any = 0.0) -> Array:
    size = xp.where(x == 0, unit_at_zero, xp.abs(x) + xp.abs(origin))
    step = xp.where(xp.isinf(x), 0.0, _BREAK_TOLERANCE * size)
    return x - xp.where(x > 0, xp.minimum(step, x / 2), step)


# A number slightly below x, where x is measured from an origin. A positive x stays positive.
JUST_BEFORE = Function(
    "just_before",
    functools.partial(_just_before, jnp),
    functools.partial(_just_before, np),
    increasing=True,
)


def probability(name: str, log_jax: Elementwise, log_numpy: Any = None, **options: Any) -> Function:
    """Return a function with values between 0 and 1, from its logarithm."""
    return from_logarithm(name, log_jax, log_numpy, range=_PROBABILITY, **options)


def from_logarithm(
    name: str, log_jax: Elementwise, log_numpy: Any = None, **options: Any
) -> Function:
    """Return a positive function, from its logarithm."""
    numpy = log_numpy and (lambda *x: np.exp(log_numpy(*x)))
    options.setdefault("range", _POSITIVE)
    options["log"] = Function(f"log {name}", log_jax, log_numpy)
    return Function(name, lambda *x: jnp.exp(log_jax(*x)), numpy, **options)


NORMAL_CDF = probability("normal_cdf", lambda z: special.log_normal_tail(-z), _scipy("log_ndtr"))


def _log_share(share: Array, rest: Array) -> Array:
    return np.where(rest < 0.5, np.log1p(-rest), np.log(share))


def _gamma_shares(log_x: Array, a: Array) -> list[Array]:
    return [_scipy(name)(a, np.exp(log_x)) for name in ("gammainc", "gammaincc")]


def _beta_shares(logit: Array, a: Array, b: Array) -> list[Array]:
    near = np.where(logit < 0, a, b), np.where(logit < 0, b, a), _scipy("expit")(-np.abs(logit))
    shares = np.array([_scipy(name)(*near) for name in ("betainc", "betaincc")])
    return list(np.where(logit < 0, shares, shares[::-1]))


# The incomplete functions take their limit x first, as log x or as log(x / (1 - x)).
GAMMA_LOWER: Function = probability(
    "gamma_lower",
    lambda log_x, a: log_gamma_tails(a, log_x)[0],
    lambda *x: _log_share(*_gamma_shares(*x)),
    complement=lambda: GAMMA_UPPER,
)
GAMMA_UPPER: Function = probability(
    "gamma_upper",
    lambda log_x, a: log_gamma_tails(a, log_x)[1],
    lambda *x: _log_share(*reversed(_gamma_shares(*x))),
    complement=lambda: GAMMA_LOWER,
)
BETA_LOWER = probability(
    "beta_lower",
    lambda logit, a, b: log_beta_tails(a, b, logit)[0],
    lambda *x: _log_share(*_beta_shares(*x)),
)


def _normal_quantile(xp: Any, ndtri: Elementwise, log_p: Array, log_q: Array) -> Array:
    z = ndtri(xp.exp(xp.where(log_p < log_q, log_p, log_q)))
    return xp.where(log_p < log_q, z, -z)


# From the logs of both tails.
NORMAL_QUANTILE = Function(
    "normal_quantile",
    functools.partial(_normal_quantile, jnp, jsp.ndtri),
    functools.partial(_normal_quantile, np, _scipy("ndtri")),
)


def _log1mexp_exp(s: Array) -> Array:
    u = np.exp(s)
    return np.where(s < -36, s, np.where(u < 1, np.log(-np.expm1(-u)), np.log1p(-np.exp(-u))))


def _log_exprel(x: Array) -> Array:
    return np.where(x == 0, 0.0, np.maximum(x, 0) + np.log(-np.expm1(-np.abs(x)) / np.abs(x)))


# -log(1 - p) from log(-log p): one tail's cumulative hazard, from the log of the other's.
OTHER_HAZARD = Function(
    "other_hazard",
    lambda s: -special.log1mexp_exp(s),
    lambda s: -_log1mexp_exp(s),
    _POSITIVE,
    log=Function(
        "swap_tails",
        special.swap_tails,
        lambda s: np.where(s > 3.6, -np.exp(s), np.log(-_log1mexp_exp(s))),
    ),
)
SOFTPLUS = Function(
    "softplus",
    special.softplus,
    lambda s: np.logaddexp(0, s),
    _POSITIVE,
    log=Function(
        "log_softplus",
        special.log_softplus,
        lambda s: np.where(s < -36, s, np.log(np.logaddexp(0, s))),
    ),
)
EXPREL = from_logarithm("exprel", special.log_exprel, _log_exprel)  # (exp(x) - 1) / x
EXPM1 = Function("expm1", special.expm1, np.expm1, increasing=True)
LOG1P = Function("log1p", special.log1p, np.log1p, increasing=True)
LOG_WITH_GAP = Function(
    "log_with_gap",
    special.log_with_gap,
    lambda x, z: np.where(abs(z) < 0.5, np.log1p(z), np.log(x)),
)
# A sum that is taken before anything else is added to it.
PLUS = Function("plus", jnp.add, np.add)
# log(1 + z) where z is small, and elsewhere the second argument, which is the same number.
LOG_NEAR_ONE = Function(
    "log_near_one",
    lambda z, far: jnp.where(jnp.abs(z) < 0.5, special.log1p(z), far),
    lambda z, far: np.where(np.abs(z) < 0.5, np.log1p(z), far),
)


def _log_sum(xp: Any, log: Elementwise, held: Elementwise, *pairs: Array) -> Array:
    peak = held(functools.reduce(xp.maximum, pairs[1::2]))
    peak = xp.where(xp.isfinite(peak), peak, 0.0)
    terms = zip(pairs[::2], pairs[1::2], strict=True)
    return peak + log(sum(xp.where(y == -np.inf, 0.0, c * xp.exp(y - peak)) for c, y in terms))


# log Σ c · exp(y), from c and y in turn.
LOG_SUM = Function(
    "log_sum",
    functools.partial(_log_sum, jnp, special.log, jax.lax.stop_gradient),
    functools.partial(_log_sum, np, np.log, np.asarray),
)
