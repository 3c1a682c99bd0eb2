"""Quantities derived from the parameters: reliability, hazard, quantiles and the like."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.columns import label
from jaxcensor.errors import DataError, first
from jaxcensor.families.domains import POSITIVE, PROBABILITY, REAL, SURVIVAL, Domain
from jaxcensor.families.life.base import Life
from jaxcensor.families.life.causes import Competing, log_sum
from jaxcensor.families.life.mean import mean
from jaxcensor.model.entropy import entropy
from jaxcensor.numerics.derivatives import forward_call
from jaxcensor.numerics.precision import Array, as_floats, as_numbers, has_tracers
from jaxcensor.numerics.quadrature import exponential_rule

At = Mapping[str, Any] | None


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Quantity:
    """Something to estimate. Made by `jc.reliability`, `jc.quantile`, `jc.quantity` and others."""

    name: str
    formula: Any  # a user's function, or one that gives a free form from a `Life` and the argument
    domain: Domain | None  # None for a time, whose range is the family's
    argument: Array | None = None
    at: At = None
    cause: Any = None
    given: Any = None

    def __repr__(self) -> str:
        return self.label(self.argument)

    def label(self, argument: Array | None) -> str:
        shown = "" if argument is None else ", ".join(f"{x:g}" for x in np.ravel(argument))
        at = ", ".join(
            f"{name}={level}".removesuffix(".0") for name, level in (self.at or {}).items()
        )
        parts = [self.name + (f"({shown})" if shown else "")]
        parts += [] if self.cause is None else [f"of {label(self.cause)}"]
        parts += [] if self.given is None else [f"given {label(self.given)}"]
        return " ".join(parts + ([f"at {at}"] if at else []))


def _reliability(life: Life, t: Array) -> Array:
    return -jnp.log(-life.guarded().log_survival(life.axis.from_value(t)))


def _hazard(life: Life, t: Array) -> Array:
    return jnp.log(life.guarded().hazard(life.axis.from_value(t)))


def _density(life: Life, t: Array) -> Array:
    return life.guarded().log_density(life.axis.from_value(t))


def free_quantile(life: Life, p: Array) -> Array:
    return life.invert(jnp.log(-jnp.log1p(-p)))


def _mean_life(life: Life, _: Array) -> Array:
    return life.axis.unconstrain(mean(life))


def log_odds_of_incidence(life: Competing, t: Array, cause: int, age: Array | None) -> Array:
    lower, upper = (-jnp.inf, t) if age is None else (age, age + t)
    upper = jnp.maximum(upper, lower)
    each = life.log_incidences(jnp.asarray(lower), upper)
    own = each.pop(cause)
    return own - log_sum([*each, life.log_survival_at(upper)])


def log_odds_of_outliving(first: Life, second: Life, may_tie: bool) -> Array:
    def outlives(one: Life, other: Life) -> tuple[Array, Array]:
        """Return the log odds that `one` outlives `other`, and the width of `other`'s law."""
        # The integrand changes quickly where either law does.
        times = [*one.steps, *one.landmarks()]
        levels = [-other.log_survival_at(jnp.hstack(times))] if times else []
        breaks = [jnp.log(x) for x in jax.lax.stop_gradient(levels)]
        breaks += [] if (own := other.breaks()) is None else [jnp.asarray(own)]
        log_h, log_weights = exponential_rule(50.0, jnp.concatenate(breaks) if breaks else None)

        def tails(one: Life, other: Life, log_h: Array, log_weights: Array) -> Array:
            t = other.axis.from_free(other.invert(log_h))
            both = jnp.stack([one.log_survival(t), one.log_cdf(t)])
            return jnp.where(jnp.isnan(both) & (jnp.abs(log_weights) > 25), -jnp.inf, both)

        terms = forward_call(tails, one, other, log_h, log_weights) + log_weights
        survives, fails = jax.nn.logsumexp(terms, axis=1)
        return survives - fails, other.invert(np.array(0.3)) - other.invert(np.array(-1.2))

    if may_tie:  # so that the two chances of outliving do not add up to 1
        return outlives(first, second)[0]
    (over_b, width_b), (over_a, width_a) = outlives(first, second), outlives(second, first)
    # The integrand is smoothest when it is averaged over the narrower law.
    return jnp.where(width_b <= width_a, over_b, -over_a)


def reliability(t: Any, at: At = None, *, cause: Any = None, given: Any = None) -> Quantity:
    """Return the chance of outliving `t`, for each group.

    Args:
        t: A time, or an array of them.
        at: The level of each of the model's covariates: a number, a label or `jc.Steps`.
        cause: Describe this cause of failure alone, as if the others had been removed.
        given: Describe the remaining life of a unit of this age. Times then count from that age.
    """
    return Quantity("reliability", _reliability, SURVIVAL, as_numbers("t", t), at, cause, given)


def hazard(t: Any, at: At = None, *, cause: Any = None) -> Quantity:
    """Return the failure rate at `t`, for each group. The options are those of `reliability`."""
    return Quantity("hazard", _hazard, POSITIVE, as_numbers("t", t), at, cause)


def density(t: Any, at: At = None, *, cause: Any = None) -> Quantity:
    """Return the density at `t`, for each group. The options are those of `reliability`."""
    return Quantity("density", _density, POSITIVE, as_numbers("t", t), at, cause)


def quantile(p: Any, at: At = None, *, cause: Any = None, given: Any = None) -> Quantity:
    """Return the time by which the fraction `p` has failed. The options are `reliability`'s.

    Examples:
        >>> fit = jc.fit("weibull", jc.datasets.load("carbon"))
        >>> print(fit.estimate(jc.quantile([0.1, 0.5])).round(3))
        [1.315 2.582]
    """
    p = as_floats("p", p)
    if not has_tracers(p) and not (inside := PROBABILITY.contains(p)).all():
        raise DataError(f"p must be between 0 and 1 (0.1 for B10), not {p[first(~inside)]:g}")
    return Quantity("quantile", free_quantile, None, p, at, cause, given)


def mean_life(at: At = None, *, cause: Any = None, given: Any = None) -> Quantity:
    """Return the mean lifetime, infinite for a heavy tail. The options are `reliability`'s."""
    return Quantity("mean life", _mean_life, None, None, at, cause, given)


def incidence(t: Any, cause: Any, at: At = None, *, given: Any = None) -> Quantity:
    """Return the chance of failing from `cause` by `t`, which may be infinite, while all act.

    Examples:
        >>> sample = jc.Sample([1, 2, 3, 4], cause=["seal", "wear", "wear", "wear"])
        >>> fit = jc.fit({"seal": "exponential", "wear": "exponential"}, sample)
        >>> print(fit.estimate(jc.incidence(np.inf, "seal")).round(4))
        0.25
    """
    t = as_numbers("t", t)
    return Quantity("incidence", log_odds_of_incidence, PROBABILITY, t, at, cause, given)


def lifetime_entropy(order: Any = 1, at: At = None, *, cause: Any = None) -> Quantity:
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
    return Quantity("entropy", entropy, REAL, order, at, cause)


def stress_strength(at: At = None) -> Quantity:
    """Return the chance that a unit of the first group outlives one of the second."""
    return Quantity("stress-strength", log_odds_of_outliving, PROBABILITY, at=at)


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
