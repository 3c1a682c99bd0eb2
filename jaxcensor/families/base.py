"""A lifetime distribution as users meet it: checked arguments, and the ends of its support."""

import functools
import math
import pickle
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.columns import label
from jaxcensor.errors import DataError, choice, first, unknown
from jaxcensor.families.atoms import RecordedTimes
from jaxcensor.families.definition import GROUP, Definition
from jaxcensor.families.domains import POSITIVE, Dimension, Domain, Value
from jaxcensor.families.formulas import Formulas, Hints
from jaxcensor.families.life.base import Bare, Life
from jaxcensor.families.probes import Probes
from jaxcensor.families.units import dimensions_of, hazard_factor_of
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.derivatives import forward_call
from jaxcensor.numerics.identity import Identity, fields_of, identify
from jaxcensor.numerics.precision import Array, as_floats, float64, has_tracers, to_numpy
from jaxcensor.numerics.special import log1mexp
from jaxcensor.user_code.shipping import by_value

if TYPE_CHECKING:
    from jaxcensor.families.structure import Structure


class SupportEnd(NamedTuple):
    """A parameter that is an end of the support: of the whole law, or of one cause or group."""

    parameter: str
    side: int  # 1 if it lies below the lifetimes, and -1 if above
    cause: int | None = None
    group: int | None = None


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A lifetime distribution. Times and parameters broadcast against each other.

    Examples:
        >>> print(jc.families.Weibull.survival([0, 2], shape=1.5, scale=2).round(4))
        [1.     0.3679]
    """

    formulas: Formulas
    strict: bool = True  # whether an estimate must make a whole law, or only one with S <= 1
    fingerprint: Any = None  # a decorated function's source, as study format 1 records it
    is_built_in: bool = False
    structure: "Structure | None" = None  # if it is made from other families

    @functools.cached_property
    def identity(self) -> Identity:
        """Equal for families that are defined alike, which then share their compiled code."""
        if self.is_built_in:
            return identify(self.name)
        found = identify(self._contents)
        # A user's function may read a global, so each definition that holds one is a new family.
        return found if found.is_lasting or self.parts else Identity.unique()

    @property
    def _contents(self) -> tuple[Definition, Hints, dict[str, Any]]:
        return self.definition, self.formulas.hints, fields_of(self, but=("formulas",))

    @property
    def definition(self) -> Definition:
        return self.formulas.law.definition

    @property
    def name(self) -> str:
        """The name that tables show; for a built-in family, the one that `jc.Model` accepts."""
        return self.definition.name

    @functools.cached_property
    def parameters(self) -> Mapping[str, Domain]:
        """Each parameter's range, in order."""
        return {name: domain for name, domain in self.arguments.items() if name != GROUP}

    @property
    def arguments(self) -> Mapping[str, Domain]:
        """What its formulas take after the time: the parameters, and the group if they need it."""
        return self.definition.parameters

    @functools.cached_property
    def dimensions(self) -> Mapping[str, Dimension] | None:
        """The parameters that carry the time unit; None if the family cannot follow its change."""
        return (self.structure.dimensions if self.structure else dimensions_of)(self.formulas)

    @functools.cached_property
    def hazard_factor(self) -> tuple[str, Dimension] | None:
        """The parameter that only multiplies the hazard, if there is one, and by what power."""
        return None if self.definition.groups else hazard_factor_of(self.formulas)

    @property
    def causes(self) -> tuple[str, ...]:
        """The labels of the competing causes that it is made of, if it is."""
        return self.structure.causes if self.structure else ()

    @property
    def parts(self) -> tuple["Part", ...]:
        """The families that it is made of."""
        return self.structure.parts if self.structure else ()

    def structures(self) -> Iterator[tuple["Structure", Mapping[str, str]]]:
        """Yield every structure within it, the inner first, with its parameters' names here."""
        for family, names in self.parts:
            for structure, inner in family.structures():
                yield structure, {own: names[name] for own, name in inner.items()}
        if self.structure:
            yield self.structure, {name: name for name in self.arguments}

    @property
    def is_multimodal(self) -> bool:
        return any(structure.multimodal for structure, _ in self.structures())

    @functools.cached_property
    def support_ends(self) -> tuple[SupportEnd, ...]:
        if self.structure:
            return tuple(self.structure.support_ends())
        pairs = zip(self.definition.ends, (1, -1), strict=True)
        return tuple(SupportEnd(end, side) for end, side in pairs if isinstance(end, str))

    @property
    def nonregular(self) -> frozenset[str]:
        """The parameters about which a likelihood ratio has no chi-square law."""
        own = self.structure.nonregular() if self.structure else set()
        inner = (names[name] for family, names in self.parts for name in family.nonregular)
        return frozenset({*own, *inner, *(end.parameter for end in self.support_ends)})

    @property
    def never_failing(self) -> list[str]:
        """The parameters that are a share of units which never fail."""
        return [
            names[n] for structure, names in self.structures() for n in structure.never_failing()
        ]

    @property
    def group_of(self) -> Mapping[str, int]:
        """The group of each parameter that describes just one, and so has no group axis."""
        return self.structure.group_of() if self.structure else {}

    @property
    def has_atoms(self) -> bool:
        """Whether single times have a chance of their own; see `families.atoms`."""
        return bool(self.definition.atoms)

    @property
    def times(self) -> Domain:
        """The range of its recorded times."""
        axis, atoms = self.formulas.axis, self.definition.atoms
        return RecordedTimes(axis.low, axis.high, atoms) if atoms else axis

    def age(self, time: Array) -> Array:
        """Return the continuous age that a survivor at a recorded time has reached."""
        return functools.reduce(lambda x, atoms: atoms.age(x), self.definition.atoms, time)

    def recorded(self, life: Life) -> Life:
        """Return the law of the recorded lifetime, from that of the continuous one."""
        return functools.reduce(lambda x, atoms: atoms.recorded(x), self.definition.atoms, life)

    @property
    def risks(self) -> tuple["Part", ...]:
        """The family of each cause; without causes, just itself."""
        return self.parts if self.causes else (Part(self, {n: n for n in self.arguments}),)

    @property
    def is_sure_law(self) -> bool:
        """Whether it is a law at all parameters, so that no estimate need be checked."""
        if self.structure and self.structure.is_sure_law:
            return all(part.family.is_sure_law for part in self.parts)
        return self.is_built_in or self.formulas.law.is_proved

    @functools.cached_property
    def loses_its_tail(self) -> bool:
        if self.structure:
            return any(part.family.loses_its_tail for part in self.parts)
        return not self.is_built_in and Probes(self.formulas).loses_its_tail()

    @functools.cached_property
    def _ends_of_itself(self) -> bool:
        return not self.is_sure_law and Probes(self.formulas).ends_of_itself()

    def __reduce__(self) -> tuple[Any, ...]:
        contents = b"" if self.is_built_in else by_value(self._contents)
        return _revive, (living(self).identity, contents)

    def __repr__(self) -> str:
        return f"<family {self.name}({', '.join(self.parameters)})>"

    def __str__(self) -> str:
        return self.definition.as_text()

    def _repr_latex_(self) -> str:
        return f"$${self.definition.as_latex()}$$"

    @property
    def support(self) -> str:
        """The axis that times lie on: "positive" or "real". `print` shows any narrower range."""
        return "positive" if self.formulas.axis == POSITIVE else "real"

    def log_density(self, t: Any, /, **params: Any) -> Array:
        """Return the log of the density at `t`."""
        return self._evaluate("log_density", t, params)

    def log_survival(self, t: Any, /, **params: Any) -> Array:
        """Return the log of the chance of outliving `t`."""
        return self._evaluate("log_survival", t, params)

    def density(self, t: Any, /, **params: Any) -> Array:
        """Return the density at `t`."""
        return self._evaluate("density", t, params)

    def survival(self, t: Any, /, **params: Any) -> Array:
        """Return the chance of outliving `t`."""
        return self._evaluate("survival", t, params)

    def cdf(self, t: Any, /, **params: Any) -> Array:
        """Return the chance of failing by `t`."""
        return self._evaluate("cdf", t, params)

    def hazard(self, t: Any, /, **params: Any) -> Array:
        """Return the failure rate at `t`."""
        return self._evaluate("hazard", t, params)

    def quantile(self, p: Any, /, **params: Any) -> Array:
        """Return the time by which the fraction `p` has failed."""
        p = as_floats("p", p)
        if not has_tracers(p) and (outside := (p < 0) | (p > 1)).any():
            raise DataError(f"p must be from 0 to 1, not {p[first(outside)]}")
        return self._evaluate("quantile", p, params)

    @float64
    def _evaluate(self, function: str, argument: Any, params: Mapping[str, Any]) -> Array:
        params = dict(params)
        if groups := self.definition.groups:
            if "group" not in params:
                raise DataError(f'the law differs by group: give one, as in group="{groups[0]}"')
            params[GROUP] = groups.index(choice("group", label(params.pop("group")), groups))
        for name in params.keys() - self.arguments.keys():
            raise unknown(f"{self.name} parameter", name, self.parameters)
        if missing := [name for name in self.parameters if name not in params]:
            raise DataError(f"the {self.name} family needs a value for {', '.join(missing)}")
        arrays = [as_floats("t", argument)]
        arrays += [checked(name, params[name], domain) for name, domain in self.arguments.items()]
        try:
            np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in arrays)
            raise DataError(f"the argument and parameters do not broadcast: {shapes}") from None
        return to_numpy(_evaluate(self, function, *arrays))

    def at(self, function: str, t: Array, params: Sequence[Value]) -> Array:
        """Return one of the functions of time, with its limits at and beyond the axis's ends."""
        name = "precise_log_survival" if function == "log_survival" else function
        formula, axis = getattr(self.formulas, name), self.formulas.axis
        inside = formula(axis.from_value(jnp.where(axis.contains(t), t, 1.0)), *params)
        before: Array | float
        after: Array | float
        before, after = {
            "log_survival": (0.0, -jnp.inf),
            "log_cdf": (-jnp.inf, 0.0),
            "log_density": (-jnp.inf, -jnp.inf),
            "hazard": (0.0, jnp.nan),
        }[function]
        if axis == POSITIVE and function in ("log_density", "hazard"):
            at_zero = self._log_density_at_zero(params)
            before = jnp.where(t < 0, before, jnp.exp(at_zero) if function == "hazard" else at_zero)
        if self.definition.defective and function in ("log_survival", "log_cdf"):
            never = self.formulas.log_never_fails(*params)
            after = never if function == "log_survival" else log1mexp(never)
        if self._ends_of_itself:
            median = axis.constrain(self.formulas.invert(math.log(math.log(2)), *params))
            beyond = jnp.where(t < median, before, jnp.where(t > median, after, jnp.nan))
            inside = jnp.where(jnp.isnan(inside), beyond, inside)
        outside = jnp.where(t <= axis.low, before, jnp.where(t == jnp.inf, after, jnp.nan))
        return jnp.where(axis.contains(t), inside, outside)

    def _log_density_at_zero(self, params: Sequence[Value]) -> Array:
        near, nearer = (
            self.formulas.log_density(POSITIVE.from_free(jnp.asarray(x)), *params)
            for x in (-300.0, -400.0)
        )
        diverging = jnp.where(nearer > near, jnp.inf, -jnp.inf)
        return jnp.where(jnp.abs(nearer - near) < 1e-9, near, diverging)

    def time_at(self, p: Array, params: Sequence[Value]) -> Array:
        """Return the free form of the quantile, with the support's ends at 0 and 1."""
        inner = jnp.where((p == 0) | (p == 1), 0.5, p)
        x = self.formulas.invert(jnp.log(-jnp.log1p(-inner)), *params)
        first, last = map(self.formulas.axis.unconstrain, self.formulas.ends(*params))
        if not self.formulas.has_high_end and not self.formulas.law.is_proved:
            # A formula may reach S = 0 of itself.
            far, farther = self.formulas.invert(6.0, *params), self.formulas.invert(6.5, *params)
            last = jnp.where(jnp.abs(farther - far) <= 1e-14 * (1 + jnp.abs(far)), farther, last)
        return jnp.where(p == 0, first, jnp.where(p == 1, last, x))

    def rescale(self, params: Sequence[Value], log_factor: Array) -> list[Value]:
        """Return the parameters of the law whose lifetimes are exp(`log_factor`) times longer."""
        named = dict(zip(self.arguments, params, strict=True))
        for name, dimension in (self.dimensions or {}).items():
            by = named[dimension.by].value if dimension.by else 1.0
            free = dimension.rescale(named[name].free, log_factor, by)
            named[name] = self.parameters[name].from_free(free)
        return list(named.values())


class Part(NamedTuple):
    """A family within another, with what that one calls each of its parameters."""

    family: Family
    names: Mapping[str, str]

    @property
    def support_ends(self) -> list[SupportEnd]:
        return [x._replace(parameter=self.names[x.parameter]) for x in self.family.support_ends]


_LIVING: weakref.WeakValueDictionary[Identity, Family] = weakref.WeakValueDictionary()


def living(family: Family) -> Family:
    """Return the one family in this process that has this one's identity."""
    return _LIVING.setdefault(family.identity, family)


def _revive(identity: Identity, contents: bytes) -> Family:
    if (family := _LIVING.get(identity)) is not None:
        return family
    definition, hints, fields = pickle.loads(contents)
    family = Family(Formulas(definition, hints), **fields)
    vars(family)["identity"] = identity  # the sender's, so that a worker compiles for it only once
    return living(family)


def checked(name: str, value: Any, domain: Domain) -> Array:
    """Return a parameter's values as floats, refusing concrete ones outside `domain`."""
    value = as_floats(name, value)
    if not has_tracers(value) and not (inside := domain.contains(value)).all():
        raise DataError(f"{name} must be {domain}, not {value[first(~inside)]:g}")
    return value


@kernel(static=2)
def _evaluate(family: Family, function: str, argument: Array, *values: Array) -> Array:
    def elementwise(argument: Array, *values: Array) -> Array:
        domains = family.arguments.values()
        params = [domain.from_value(v) for domain, v in zip(domains, values, strict=True)]
        if function == "quantile":
            return family.times.constrain(family.time_at(argument, params))
        life = family.recorded(Bare(family, tuple(params)).guarded())
        of_time = {"survival": life.log_survival, "cdf": life.log_cdf, "density": life.log_density}
        t = life.axis.from_value(argument)
        return jnp.exp(of_time[function](t)) if function in of_time else getattr(life, function)(t)

    return forward_call(elementwise, *jnp.broadcast_arrays(argument, *values))
