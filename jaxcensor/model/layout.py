"""Where each parameter lives in the flat vector that estimators work on.

The vector holds free forms (see `Value`): the family's order, groups within, then coefficients.
"""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.covariates import Covariate
from jaxcensor.data.steps import less
from jaxcensor.errors import DataError, dotted, unknown
from jaxcensor.families.base import Family, checked
from jaxcensor.families.definition import GROUP
from jaxcensor.families.domains import REAL, Dimension, Domain, Value
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, float64, has_tracers, namespace, to_numpy

STATIC = {"static": True}  # marks a dataclass field as part of a pytree's structure

TIME, HAZARD = "", "hazard"


class Term(NamedTuple):
    """A coefficient, what it acts on (`TIME`, `HAZARD` or a parameter), and in which causes."""

    name: str
    target: str = TIME
    risks: tuple[int, ...] = (0,)
    factor: str = ""  # the column, if the coefficient is that of one of a factor's labels


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Layout:
    """A model for a given number of groups. Its structure keys compilation; `fixed` is data."""

    family: Family = dataclasses.field(metadata=STATIC)
    groups: int = dataclasses.field(metadata=STATIC)
    per_group: tuple[str, ...] = dataclasses.field(metadata=STATIC)  # estimated, with a group axis
    terms: tuple[Term, ...] = dataclasses.field(metadata=STATIC)
    fixed: dict[str, Array]
    # The transformed covariates at which the vector describes life, if they are not 0.
    centres: tuple[Array, ...] = ()

    @property
    def coefficients(self) -> tuple[str, ...]:
        return tuple(term.name for term in self.terms)

    @property
    def only_accelerates(self) -> bool:
        """Whether covariates, if there are any, only stretch the time of a single family."""
        return all(term.target == TIME and not self.family.causes for term in self.terms)

    @property
    def domains(self) -> dict[str, Domain]:
        """The range of every parameter, fixed ones too."""
        return {**self.family.parameters, **dict.fromkeys(self.coefficients, REAL)}

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each estimated parameter."""
        estimated = (name for name in self.domains if name not in self.fixed)
        return {name: (self.groups,) if name in self.per_group else () for name in estimated}

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def _varies(self, name: str | None) -> bool:
        """Return whether a parameter differs between groups."""
        return name in self.per_group or (name in self.fixed and self.fixed[name].ndim > 0)

    @property
    def rescalable(self) -> tuple[str, ...]:
        """The parameters that can follow a change of time unit, given what is shared or fixed."""
        return tuple(
            name
            for name, dimension in (self.family.dimensions or {}).items()
            if name not in self.fixed and (self._varies(name) or not self._varies(dimension.by))
        )

    @property
    def is_scale_free(self) -> bool:
        """Whether the model can absorb any change of time unit."""
        return bool(self.rescalable) and len(self.rescalable) == len(self.family.dimensions or ())

    @property
    def groups_have_own_scale(self) -> bool:
        return self.is_scale_free and all(name in self.per_group for name in self.rescalable)

    @property
    def can_straighten(self) -> bool:
        """Whether the family straightens its ridges, and its parameters can all move together."""
        names = self.family.parameters
        alike = len(self.per_group) in (0, len(names)) and not self.fixed.keys() & names
        return alike and self.family.formulas.straighten is not None

    def among(self, names: Collection[str]) -> Array:
        """Return whether each entry of the vector belongs to one of the named parameters."""
        return self.join({n: np.full(shape, n in names) for n, shape in self.shapes.items()})

    def names(self, groups: Sequence[str]) -> tuple[str, ...]:
        return tuple(
            f"{name}[{group}]" if shape else name
            for name, shape in self.shapes.items()
            for group in (groups if shape else groups[:1])
        )

    def split(self, flat: Array) -> dict[str, Array]:
        """Return the estimated parameters in a vector, which may have leading axes."""
        parts, start = {}, 0
        for name, shape in self.shapes.items():
            parts[name] = flat[..., start : start + shape[0]] if shape else flat[..., start][()]
            start += math.prod(shape)
        return parts

    def join(self, parts: Mapping[str, Array]) -> Array:
        """Return the vector that `split` takes apart."""
        xp = namespace(list(parts.values()))
        if not self.shapes:
            return np.zeros(0)
        blocks = [
            parts[n] if s else xp.asarray(parts[n])[..., None] for n, s in self.shapes.items()
        ]
        leading = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))
        return xp.concatenate([xp.broadcast_to(b, (*leading, b.shape[-1])) for b in blocks], -1)

    def values(self, free: Array) -> dict[str, Value]:
        """Return every parameter in both its forms, and the groups' numbers if they are needed."""
        parts, numbers = self.split(free), np.arange(float(self.groups))
        return ({GROUP: Value(numbers, numbers)} if self.family.definition.groups else {}) | {
            name: domain.from_free(parts[name])
            if name in parts
            else domain.from_value(self.fixed[name])
            for name, domain in self.domains.items()
        }

    def intercepts(self, term: Term) -> dict[str, Dimension]:
        """Return the parameters that can take up a shift of a term's covariate, if any can.

        With each comes how the term's target follows it. (A stretch of time is left to the
        family's dimensions.)
        """
        inside = [self._intercepts(term.target, k) for k in term.risks]
        found = {name: how for own in inside for name, how in own.items()}
        others = (risk for k, risk in enumerate(self.family.risks) if k not in term.risks)
        is_apart = not any(found.keys() & risk.names.values() for risk in others)
        is_alike = all(own and own.items() <= found.items() for own in inside)
        return found if is_apart and is_alike else {}

    def _intercepts(self, target: str, risk: int) -> dict[str, Dimension]:
        (family, names), dimensions = self.family.risks[risk], self.family.dimensions or {}
        risks = self.family.risks
        with_effects = {risks[k].names.get(x.target) for x in self.terms for k in x.risks}
        if target == TIME:
            # Under a stretch, an effect on such a parameter would have to change too.
            tied = {d.by for d in dimensions.values() if d.by}
            tied |= {name for name, d in dimensions.items() if d.proportional}
            can_stretch = self.is_scale_free and not with_effects & tied
            return {n: dimensions[n] for n in names.values() if can_stretch and n in dimensions}
        if target != HAZARD:
            return {names[target]: Dimension()} if names[target] in self.shapes else {}
        if family.hazard_factor is None:
            return {}
        own, how = family.hazard_factor
        name, by = names[own], how.by and names[how.by]
        is_steady = by is None or not (by in with_effects or by in dimensions)
        follows = name in self.shapes and is_steady and (self._varies(name) or not self._varies(by))
        return {name: dataclasses.replace(how, by=by)} if follows else {}

    def from_centres(self, stresses: Sequence[Covariate]) -> Sequence[Covariate]:
        return less(stresses, self.centres) if self.centres and stresses else stresses

    def baseline(self, free: Array) -> Array:
        """Return the vector for life where every transform is 0, with NaN if no float holds it."""
        return to_numpy(shift_origin(self, free, 1)) if self.centres else free

    def params(self, free: Array) -> dict[str, Array]:
        """Return every parameter as users see it. Fixed ones gain the leading axes of `free`."""
        values = self.values(self.baseline(free))
        params = {name: values[name].value for name in self.domains}
        for name, value in self.fixed.items():
            params[name] = value + np.zeros(free.shape[:-1] + value.shape)
        return params

    def natural(self, free: Array) -> Array:
        """Return the vector of the estimated parameters themselves."""
        return self.join({n: self.domains[n].constrain(x) for n, x in self.split(free).items()})

    def unconstrain(self, natural: Array) -> Array:
        """Return the vector of free forms: the inverse of `natural`."""
        return self.join(
            {n: self.domains[n].unconstrain(x) for n, x in self.split(natural).items()}
        )

    def log_slopes(self, free: Array) -> Array:
        """Return the log of the derivative of each parameter in its free form."""
        return self.join({n: self.domains[n].log_slope(x) for n, x in self.split(free).items()})

    def flatten(self, params: Any, what: str = "params") -> Array:
        """Return a user's parameters, checked, as a free vector or a matrix of replicates."""
        if not isinstance(params, Mapping):
            raise DataError(f"{what} must be a dict with the keys {', '.join(self.shapes)}")
        params = dotted(params)
        for name in params.keys() - self.domains.keys():
            raise unknown("parameter", name, self.domains)
        if missing := [name for name in self.shapes if name not in params]:
            raise DataError(f"{what} needs a value for {', '.join(missing)}")
        given = {name: checked(name, value, self.domains[name]) for name, value in params.items()}
        for name in given.keys() & self.fixed.keys():
            value, held = given[name], self.fixed[name]
            if not has_tracers(value, held) and not _repeats(value, held):
                raise DataError(f"the model fixes {name} at {held}, but {what} gives {value}")
        for name, shape in self.shapes.items():
            if shape not in (given[name].shape, given[name].shape[1:]):
                raise DataError(self._wrong_shape(name, given[name].shape))
        counts = {n: len(given[n]) for n, shape in self.shapes.items() if given[n].shape != shape}
        if len(set(counts.values())) > 1:
            raise DataError(f"the parameters differ in their numbers of replicates: {counts}")
        free = self.join(
            {name: self.domains[name].unconstrain(given[name]) for name in self.shapes}
        )
        return to_numpy(shift_origin(self, free, -1)) if self.centres else free

    def _wrong_shape(self, name: str, found: tuple[int, ...]) -> str:
        if name not in self.per_group:
            return f"{name} must be one number (or one a replicate), not an array of shape {found}"
        return f"{name} needs one value for each of the {self.groups} groups, not " + (
            f"an array of shape {found}" if found else f"one number; or use shared=[{name!r}]"
        )


@float64
@kernel()
def shift_origin(layout: Layout, free: Array, direction: Array) -> Array:
    """Return vectors moved from the layout's centres to 0, or with a direction of -1 back."""

    def one(free: Array) -> Array:
        family, values = layout.family, layout.values(free)
        pairs = zip(layout.coefficients, layout.centres, strict=True)
        log_factor = -direction * sum(values[name].value * centre for name, centre in pairs)
        moved = family.rescale([values[name] for name in family.arguments], log_factor)
        parts, dimensions = layout.split(free), family.dimensions or {}
        for name, both in zip(family.arguments, moved, strict=True):
            if name in dimensions:
                # A parameter that is its own free form needs room for its variance too.
                size = jnp.abs(both.value) ** (2 if dimensions[name].proportional else 1)
                parts[name] = jnp.where((size > 0) & (size < jnp.inf), both.free, jnp.nan)
        return layout.join(parts)

    return jnp.vectorize(one, signature="(n)->(n)")(free)


def _repeats(value: Array, held: Array) -> bool:
    return held.shape in ((), value.shape[-1:]) and np.allclose(value, held, rtol=1e-12, atol=0)
