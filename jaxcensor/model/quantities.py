"""Quantities derived from the parameters: reliability, hazard, quantiles and the like."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, first
from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, PROBABILITY, REAL, SURVIVAL, Domain, Value
from jaxcensor.model.acceleration import stretched
from jaxcensor.model.entropy import entropy
from jaxcensor.numerics.derivatives import forward_call
from jaxcensor.numerics.precision import Array, as_floats, as_numbers, has_tracers
from jaxcensor.numerics.quadrature import exponential_rule


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Quantity:
    """Something to estimate. Made by `jc.reliability`, `jc.quantile`, `jc.quantity` and others."""

    name: str
    # A user's function, or one that takes the family, the argument, the parameters and the log
    # acceleration factor, and gives a free form.
    formula: Any
    domain: Domain | None  # None for a time, whose range is the family's
    argument: Array | None = None
    at: Mapping[str, Any] | None = None

    def __repr__(self) -> str:
        return self.label(self.argument)

    def label(self, argument: Array | None) -> str:
        shown = "" if argument is None else ", ".join(f"{x:g}" for x in np.ravel(argument))
        at = ", ".join(
            f"{name}={level}".removesuffix(".0") for name, level in (self.at or {}).items()
        )
        return self.name + (f"({shown})" if shown else "") + (f" at {at}" if at else "")


def _reliability(family: Family, t: Array, params: Sequence[Value], log_factor: Array) -> Array:
    return -jnp.log(-family.at("log_survival", t * jnp.exp(-log_factor), params))


def _hazard(family: Family, t: Array, params: Sequence[Value], log_factor: Array) -> Array:
    return jnp.log(family.at("hazard", t * jnp.exp(-log_factor), params)) - log_factor


def _density(family: Family, t: Array, params: Sequence[Value], log_factor: Array) -> Array:
    return family.at("log_density", t * jnp.exp(-log_factor), params) - log_factor


def _quantile(family: Family, p: Array, params: Sequence[Value], log_factor: Array) -> Array:
    return stretched(family.formulas, family.time_at(p, params), log_factor)


def _mean_life(family: Family, _: Array, params: Sequence[Value], log_factor: Array) -> Array:
    mean = family.formulas.axis.release(family.formulas.mean(*params))
    return stretched(family.formulas, mean, log_factor)


def log_odds_of_outliving(family: Family, _: Array, params: Sequence[Value], __: Array) -> Array:
    formulas, (log_h, log_weights) = family.formulas, exponential_rule(50.0)

    def outlives(one: Sequence[Value], other: Sequence[Value]) -> tuple[Array, Array]:
        """Return the log odds that `one` outlives `other`, and the width of `other`'s law."""

        def tails(one: Sequence[Value], other: Sequence[Value]) -> Array:
            t = formulas.axis.from_free(formulas.invert(log_h, *other))
            both = jnp.stack([formulas.log_survival(t, *one), formulas.log_cdf(t, *one)])
            return jnp.where(jnp.isnan(both) & (abs(log_weights) > 25), -jnp.inf, both)

        survives, fails = jax.nn.logsumexp(forward_call(tails, one, other) + log_weights, axis=1)
        return survives - fails, formulas.invert(0.3, *other) - formulas.invert(-1.2, *other)

    a, b = (jax.tree.map(lambda x, i=i: x[i], list(params)) for i in (0, 1))
    (over_b, width_b), (over_a, width_a) = outlives(a, b), outlives(b, a)
    # The integrand is smoothest when it is averaged over the narrower law.
    return jnp.where(width_b <= width_a, over_b, -over_a)


def reliability(t: Any, at: Mapping[str, float] | None = None) -> Quantity:
    """Return the chance of outliving `t`, for each group, at the covariate levels in `at`."""
    return Quantity("reliability", _reliability, SURVIVAL, as_numbers("t", t), at)


def hazard(t: Any, at: Mapping[str, float] | None = None) -> Quantity:
    """Return the failure rate at `t`, for each group, at the covariate levels in `at`."""
    return Quantity("hazard", _hazard, POSITIVE, as_numbers("t", t), at)


def density(t: Any, at: Mapping[str, float] | None = None) -> Quantity:
    """Return the density at `t`, for each group, at the covariate levels in `at`."""
    return Quantity("density", _density, POSITIVE, as_numbers("t", t), at)


def quantile(p: Any, at: Mapping[str, float] | None = None) -> Quantity:
    """Return the time by which the fraction `p` has failed, for each group.

    Examples:
        >>> fit = jc.fit("weibull", jc.datasets.load("carbon"))
        >>> print(fit.estimate(jc.quantile([0.1, 0.5])).round(3))
        [1.315 2.582]
    """
    p = as_floats("p", p)
    if not has_tracers(p) and not (inside := PROBABILITY.contains(p)).all():
        raise DataError(f"p must be between 0 and 1 (0.1 for B10), not {p[first(~inside)]:g}")
    return Quantity("quantile", _quantile, None, p, at)


def mean_life(at: Mapping[str, float] | None = None) -> Quantity:
    """Return the mean lifetime of each group, which is infinite for a heavy enough tail."""
    return Quantity("mean life", _mean_life, None, at=at)


def lifetime_entropy(order: Any = 1, at: Mapping[str, float] | None = None) -> Quantity:
    """Return Shannon's entropy of each group's lifetime, or Rényi's of another `order`, in nats.

    It is infinite where the integral of the density to that power is.

    Examples:
        >>> fit = jc.fit("exponential", jc.Sample([0.5, 1.5]))
        >>> print(fit.estimate(jc.lifetime_entropy([1, 2])).round(4))
        [1.     0.6931]
    """
    order = as_floats("order", order)
    if not has_tracers(order) and not (inside := POSITIVE.contains(order)).all():
        raise DataError(f"order must be positive and finite, not {order[first(~inside)]:g}")
    return Quantity("entropy", entropy, REAL, order, at)


def stress_strength() -> Quantity:
    """Return the chance that a unit of the first group outlives one of the second."""
    return Quantity("stress-strength", log_odds_of_outliving, PROBABILITY)


def quantity(function: Callable[[Mapping[str, Array]], Array], range: Any = "real") -> Quantity:
    """Return a function of the parameters with its range, which its intervals then respect.

    Args:
        function: Takes one replicate's `params`, and is written with `jax.numpy`.
        range: "real", "positive" or a pair (low, high).
    """
    name = getattr(function, "__name__", "quantity").replace("<lambda>", "quantity")
    return Quantity(name, UsersFunction(function), Domain.parse(name, range))


@dataclasses.dataclass(frozen=True, eq=False)
class UsersFunction:
    """A function of the parameters. Each use traces it anew, so no global is ever stale."""

    function: Callable[[Mapping[str, Array]], Array]
