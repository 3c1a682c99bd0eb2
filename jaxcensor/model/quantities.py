"""Quantities derived from the parameters: reliability, hazard, quantiles and the like."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, choice, first, unknown
from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, PROBABILITY, SURVIVAL, Domain, Value
from jaxcensor.model.layout import STATIC, Layout
from jaxcensor.model.model import Model
from jaxcensor.numerics.derivatives import forward_call
from jaxcensor.numerics.precision import Array, as_floats, has_tracers
from jaxcensor.numerics.quadrature import exponential_rule

# From the family, the argument, the parameters and the log acceleration factor: a free form.
Formula = Callable[[Family, Array, Sequence[Value], Array], Array]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Quantity:
    """Something to estimate. Made by `jc.reliability`, `jc.quantile`, `jc.quantity` and others."""

    name: str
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


def stretched(family: Family, free_time: Array, log_factor: Array) -> Array:
    """Return the free form of a time that is made exp(`log_factor`) times as long."""
    on_log_scale = family.support == "positive"
    return free_time + log_factor if on_log_scale else free_time * jnp.exp(log_factor)


def _quantile(family: Family, p: Array, params: Sequence[Value], log_factor: Array) -> Array:
    return stretched(family, family.time_at(p, params), log_factor)


def _mean_life(family: Family, _: Array, params: Sequence[Value], log_factor: Array) -> Array:
    mean = family.formulas.axis.release(family.formulas.mean(*params))
    return stretched(family, mean, log_factor)


def _stress_strength(family: Family, _: Array, params: Sequence[Value], __: Array) -> Array:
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


def _times(t: Any) -> Array:
    t = as_floats("t", t)
    if not has_tracers(t) and np.isnan(t).any():
        raise DataError("t must be a time, not NaN")
    return t


def reliability(t: Any, at: Mapping[str, float] | None = None) -> Quantity:
    """Return the chance of outliving `t`, for each group, at the covariate levels in `at`."""
    return Quantity("reliability", _reliability, SURVIVAL, _times(t), at)


def hazard(t: Any, at: Mapping[str, float] | None = None) -> Quantity:
    """Return the failure rate at `t`, for each group, at the covariate levels in `at`."""
    return Quantity("hazard", _hazard, POSITIVE, _times(t), at)


def density(t: Any, at: Mapping[str, float] | None = None) -> Quantity:
    """Return the density at `t`, for each group, at the covariate levels in `at`."""
    return Quantity("density", _density, POSITIVE, _times(t), at)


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


def stress_strength() -> Quantity:
    """Return the chance that a unit of the first group outlives one of the second."""
    return Quantity("stress-strength", _stress_strength, PROBABILITY)


def quantity(function: Callable[[Mapping[str, Array]], Array], range: Any = "real") -> Quantity:
    """Return a function of the parameters with its range, which its intervals then respect.

    Args:
        function: Takes one replicate's `params`, and is written with `jax.numpy`.
        range: "real", "positive" or a pair (low, high).
    """
    name = getattr(function, "__name__", "quantity").replace("<lambda>", "quantity")
    return Quantity(name, _UsersFunction(function), Domain.parse(name, range))


@dataclasses.dataclass(frozen=True, eq=False)
class _UsersFunction:
    """Hashed by identity: a plain function is traced anew, so a changed global is never stale."""

    function: Callable[[Mapping[str, Array]], Array]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """A quantity made ready for a model's kernels, as a function of the free vector."""

    # A Formula, a user's function or a parameter's name.
    formula: Any = dataclasses.field(metadata=STATIC)
    domain: Domain = dataclasses.field(metadata=STATIC)
    member: int | None = dataclasses.field(metadata=STATIC)  # for one group's entry of a parameter
    argument: Array | None = None
    stresses: tuple[Array, ...] = ()

    def value(self, layout: Layout, free: Array) -> Array:
        if isinstance(self.formula, str):
            value = layout.params(free)[self.formula]
            return value if self.member is None else value[..., self.member][()]
        if isinstance(self.formula, _UsersFunction):
            return _call(self.formula.function, layout.params(free))
        return self.domain.constrain(self.free(layout, free))

    def free(self, layout: Layout, free: Array) -> Array:
        """Return the quantity on the scale on which it ranges over the whole line."""
        if isinstance(self.formula, str) and self.formula in layout.shapes:
            part = layout.split(free)[self.formula]
            return part if self.member is None else part[..., self.member][()]
        if isinstance(self.formula, str | _UsersFunction):
            return self.domain.release(self.value(layout, free))

        values = layout.values(free)
        groups = (layout.groups,) if layout.groups > 1 else ()
        params = [values[name] for name in layout.family.parameters]
        params = jax.tree.map(lambda x: jnp.broadcast_to(x, groups), params)
        if self.formula is _stress_strength:
            return _stress_strength(layout.family, None, params, None)
        terms = zip(layout.coefficients, self.stresses, strict=True)
        log_factor = sum((values[name].value * x for name, x in terms), jnp.zeros(()))
        argument = jnp.zeros(()) if self.argument is None else self.argument
        argument = argument[..., None] if groups else argument

        def formula(argument: Array, params: Sequence[Value], log_factor: Array) -> Array:
            return self.formula(layout.family, argument, params, log_factor)

        return forward_call(formula, argument, params, log_factor)


QuantityLike = Quantity | Target | str | Callable[[Mapping[str, Array]], Array]


def _call(function: Callable[[Mapping[str, Array]], Array], params: dict[str, Array]) -> Array:
    try:
        return jnp.asarray(function(params), float)
    except KeyError as error:
        raise unknown("parameter", error.args[0], params) from error
    except jax.errors.JAXTypeError as error:
        raise DataError(
            "a quantity must use jax.numpy (not numpy or math), and jnp.where in place of `if`: "
            + str(error).splitlines()[0]
        ) from error


def resolve(wanted: QuantityLike, model: Model, groups: Sequence[str]) -> Target:
    """Return the target for a parameter's name, a function of the parameters or a `Quantity`."""
    layout = model.layout(len(groups))
    if isinstance(wanted, Target):
        return wanted
    if isinstance(wanted, str):
        entries = {f"{n}[{g}]": (n, i) for n in layout.per_group for i, g in enumerate(groups)}
        name, member = entries.get(wanted) or (choice("parameter", wanted, layout.domains), None)
        return Target(name, layout.domains[name], member)
    if any(
        wanted is maker for maker in (reliability, hazard, quantile, mean_life, stress_strength)
    ):
        raise DataError(f"call it to make the quantity, as in jc.{wanted.__name__}(...)")  # type: ignore[union-attr]
    if callable(wanted):
        wanted = quantity(wanted)
    if not isinstance(wanted, Quantity):
        raise DataError(
            "a quantity is a parameter's name, a function of params, or one such as "
            f"jc.quantile(0.1), not {wanted!r}"
        )
    domain = wanted.domain or model.family.formulas.axis
    if wanted.formula is _stress_strength and len(groups) < 2:
        raise DataError("stress_strength compares two groups, but there is only one")
    if wanted.formula is _stress_strength or isinstance(wanted.formula, _UsersFunction):
        return Target(wanted.formula, domain, None)
    return Target(wanted.formula, domain, None, wanted.argument, use_condition(model, wanted.at))


def use_condition(model: Model, at: Mapping[str, Any] | None) -> tuple[Array, ...]:
    """Return the transformed covariate levels in `at`, which must give exactly the model's."""
    at = {} if at is None else at
    if not isinstance(at, Mapping):
        raise DataError(f'at must map covariates to levels, as in {{"celsius": 10}}, not {at!r}')
    for name in at.keys() - model.covariates.keys():
        raise unknown("covariate in `at`", name, model.covariates)
    if missing := [name for name in model.covariates if name not in at]:
        example = ", ".join(f'"{name}": ...' for name in model.covariates)
        raise DataError(f"this depends on {', '.join(missing)}: give a level with at={{{example}}}")
    levels = {name: as_floats(name, level) for name, level in at.items()}
    if many := [name for name, level in levels.items() if level.ndim]:
        raise DataError(f"`at` takes one level of {many[0]} at a time")
    return model.stresses(levels, "`at`")


def labels(wanted: QuantityLike, shape: tuple[int, ...], groups: Sequence[str]) -> list[str]:
    """Return a name for each entry of one replicate's value of a quantity, in flat order."""
    if isinstance(wanted, Quantity) and wanted.argument is not None:
        heads = [wanted.label(x) for x in np.ravel(wanted.argument)]
        shape = shape[np.ndim(wanted.argument) :]
    else:
        heads = [str(quantity(wanted) if callable(wanted) else wanted)]
    tails = groups if shape == (len(groups),) else [str(i) for i in range(int(np.prod(shape)))]
    return [f"{head}[{tail}]" for head in heads for tail in tails] if shape else heads
