"""A quantity made ready for one model, as a function of its free vector."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxcensor.errors import DataError, choice, unknown
from jaxcensor.families.domains import Domain, Value
from jaxcensor.model.layout import STATIC, Layout
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import (
    Quantity,
    UsersFunction,
    hazard,
    lifetime_entropy,
    log_odds_of_outliving,
    mean_life,
    quantile,
    quantity,
    reliability,
    stress_strength,
)
from jaxcensor.numerics.derivatives import forward_call
from jaxcensor.numerics.precision import Array, as_floats
from jaxcensor.user_code.tracing import Traced, trace


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """A quantity made ready for a model's kernels, as a function of the free vector."""

    # A quantity's formula or a parameter's name; None for a user's function.
    formula: Any = dataclasses.field(metadata=STATIC)
    domain: Domain = dataclasses.field(metadata=STATIC)
    member: int | None = dataclasses.field(metadata=STATIC)  # for one group's entry of a parameter
    argument: Array | None = None
    stresses: tuple[Array, ...] = ()
    function: Traced | None = None

    def value(self, layout: Layout, free: Array) -> Array:
        if isinstance(self.formula, str):
            value = layout.params(free)[self.formula]
            return value if self.member is None else value[..., self.member][()]
        if self.function is not None:
            return self.function(layout.params(free))
        return self.domain.constrain(self.free(layout, free))

    def free(self, layout: Layout, free: Array) -> Array:
        """Return the quantity on the scale on which it ranges over the whole line."""
        if isinstance(self.formula, str) and self.formula in layout.shapes:
            part = layout.split(layout.baseline(free))[self.formula]
            return part if self.member is None else part[..., self.member][()]
        if isinstance(self.formula, str) or self.function is not None:
            return self.domain.release(self.value(layout, free))

        values = layout.values(free)
        groups = (layout.groups,) if layout.groups > 1 else ()
        params = [values[name] for name in layout.family.parameters]
        params = jax.tree.map(lambda x: jnp.broadcast_to(x, groups), params)
        if self.formula is log_odds_of_outliving:
            return log_odds_of_outliving(layout.family, None, params, None)
        log_factor = jnp.zeros(()) + layout.log_factor(values, self.stresses)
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


def _traced(function: Callable[[Mapping[str, Array]], Array], layout: Layout) -> Traced:
    shapes = layout.shapes | {name: value.shape for name, value in layout.fixed.items()}
    return trace(functools.partial(_call, function), {n: shapes[n] for n in layout.domains})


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
        wanted is maker
        for maker in (reliability, hazard, quantile, mean_life, stress_strength, lifetime_entropy)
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
    if wanted.formula is log_odds_of_outliving and len(groups) < 2:
        raise DataError("stress_strength compares two groups, but there is only one")
    if isinstance(wanted.formula, UsersFunction):
        return Target(None, domain, None, function=_traced(wanted.formula.function, layout))
    if wanted.formula is log_odds_of_outliving:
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
