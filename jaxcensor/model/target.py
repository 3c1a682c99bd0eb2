"""A quantity made ready for one model, as a function of its free vector."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.covariates import Covariate, as_covariate, shape_of
from jaxcensor.errors import DataError, choice, unknown
from jaxcensor.families.atoms import AT_ONCE, RecordedTimes
from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, Domain
from jaxcensor.families.life.base import Life
from jaxcensor.families.life.causes import Competing
from jaxcensor.families.life.remaining import Remaining
from jaxcensor.model.effects import Effects, with_life
from jaxcensor.model.layout import STATIC, Layout
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import (
    Quantity,
    UsersFunction,
    free_quantile,
    log_odds_of_incidence,
    log_odds_of_outliving,
    quantity,
)
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array, as_floats, has_tracers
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
    stresses: tuple[Covariate, ...] = ()
    function: Traced | None = None
    age: Array | None = None
    cause: int | None = dataclasses.field(default=None, metadata=STATIC)

    def value(self, layout: Layout, free: Array) -> Array:
        if isinstance(self.formula, str) and self.formula not in layout.shapes:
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
            return self.domain.unconstrain(self.value(layout, free))

        values = layout.values(free)
        groups = (layout.groups,) if layout.groups > 1 else ()
        params = [values[name] for name in layout.family.arguments]
        params = jax.tree.map(lambda x: jnp.broadcast_to(x, groups), params)
        effects = Effects.of(layout, self.stresses)
        sums = effects.sums({name: both.value for name, both in values.items()})
        if self.formula is log_odds_of_outliving:
            lives = (effects.life(take(params, i), sums) for i in (0, 1))
            first, second = map(layout.family.recorded, lives)
            return self.formula(first, second, layout.family.has_atoms)
        argument = jnp.zeros(()) if self.argument is None else self.argument
        argument = argument[..., None] if groups else argument
        of_life = functools.partial(self._of_life, layout.family)
        return with_life(of_life, layout, params, sums, self.stresses, argument, self.age)

    def _of_life(self, family: Family, life: Life, argument: Array, age: Array | None) -> Array:
        age = None if age is None else family.age(age)
        if self.formula is log_odds_of_incidence:
            assert isinstance(life, Competing)
            assert self.cause is not None
            return log_odds_of_incidence(life, family.age(argument), self.cause, age)
        life = life if self.cause is None else life.risks[self.cause]
        life = life if age is None else Remaining(life, age)
        if isinstance(self.domain, RecordedTimes):  # which records the continuous time itself
            found = self.formula(life, argument)
            return jnp.where(jnp.abs(life.axis.constrain(found)) <= AT_ONCE, -jnp.inf, found)
        return self.formula(family.recorded(life), argument)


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
    if callable(wanted) and getattr(wanted, "__module__", None) == Quantity.__module__:
        raise DataError(f"call it to make the quantity, as in jc.{wanted.__name__}(...)")
    if callable(wanted):
        wanted = quantity(wanted)
    if not isinstance(wanted, Quantity):
        raise DataError(
            "a quantity is a parameter's name, a function of params, or one such as "
            f"jc.quantile(0.1), not {wanted!r}"
        )
    domain = wanted.domain or _range_of_times(model, wanted)
    if isinstance(wanted.formula, UsersFunction):
        return Target(None, domain, None, function=_traced(wanted.formula.function, layout))
    if wanted.formula is log_odds_of_outliving:
        if len(groups) < 2:
            raise DataError("stress_strength compares two groups, but there is only one")
        if wanted.at is None and layout.only_accelerates:  # which stretches both lives alike
            return Target(wanted.formula, domain, None)
    is_of_all = wanted.cause is None and wanted.formula is not log_odds_of_incidence
    stresses, cause = (
        use_condition(model, wanted.at),
        None if is_of_all else model.place_of(wanted.cause),
    )
    return Target(
        wanted.formula, domain, None, wanted.argument, stresses, None, _age(model, wanted), cause
    )


def _range_of_times(model: Model, wanted: Quantity) -> Domain:
    axis = model.family.formulas.axis if wanted.given is None else POSITIVE
    atoms = model.family.definition.atoms
    return (
        RecordedTimes(axis.low, axis.high, atoms)
        if atoms and wanted.formula is free_quantile
        else axis
    )


def _age(model: Model, wanted: Quantity) -> Array | None:
    if wanted.given is None:
        return None
    age = as_floats("given", wanted.given)
    least = 0.0 if model.family.support == "positive" else -np.inf
    if age.ndim or not (has_tracers(age) or (np.isfinite(age) and age >= least)):
        raise DataError(f"given must be one age that a unit can have, not {wanted.given!r}")
    for atoms in () if has_tracers(age) else model.family.definition.atoms:
        if atoms.age(age) > AT_ONCE and atoms.age(age) != age:
            raise DataError(f"given must be an age that can be recorded, not {wanted.given!r}")
    return age


def use_condition(model: Model, at: Mapping[str, Any] | None) -> tuple[Covariate, ...]:
    """Return the transformed covariate levels in `at`, which must give exactly the model's."""
    at = {} if at is None else at
    if not isinstance(at, Mapping):
        raise DataError(f'at must map covariates to levels, as in {{"celsius": 10}}, not {at!r}')
    for name in at.keys() - set(model.columns):
        raise unknown("covariate in `at`", name, model.columns)
    if missing := [name for name in model.columns if name not in at]:
        example = ", ".join(f'"{name}": ...' for name in model.columns)
        raise DataError(f"this depends on {', '.join(missing)}: give a level with at={{{example}}}")
    levels = {name: as_covariate(name, level) for name, level in at.items()}
    if many := [name for name, level in levels.items() if shape_of(level)]:
        raise DataError(f"`at` takes one level of {many[0]} at a time")
    return model.stresses(levels, "`at`")
