"""The joint prior of a model's parameters, and coordinates that cover just its support.

A coordinate is the parameter's free form, unless the prior is narrower than the parameter's
range. Then it is the free form for the narrower range.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, ExpandedDistribution

from jaxcensor.bayes.packing import packed, unpacked
from jaxcensor.bayes.support import ends
from jaxcensor.errors import DataError, unknown
from jaxcensor.families.domains import Domain
from jaxcensor.model.ends import end_bounds
from jaxcensor.model.layout import STATIC, Layout
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array

Adder = Callable[[Array], Array]


def over_groups(terms: Array) -> Array:
    return sum(jnp.ravel(terms))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Joint:
    """Independent distributions of the estimated parameters. Their numbers are data."""

    layout: Layout
    packed_parts: Any
    low: Array
    high: Array
    typical: Array  # coordinates at which the density is positive
    restricted: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    @property
    def parts(self) -> dict[str, tuple[Distribution, ...]]:
        """For each parameter, one distribution for all its groups, or one each."""
        return unpacked(self.packed_parts)

    def log_prob(self, natural: Array, add: Adder = over_groups) -> Array:
        """Return the log density of the parameters themselves, which must be in the support."""
        total = jnp.zeros(())
        for name, value in self.layout.split(natural).items():
            if len(parts := self.parts[name]) == 1:
                total += add(parts[0].log_prob(value))
            else:
                total += add(jnp.stack([p.log_prob(x) for p, x in zip(parts, value, strict=True)]))
        return total

    def contains(self, natural: Array) -> Array:
        return (natural > self.low) & (natural < self.high)

    def sample(self, key: Array, sample_shape: tuple[int, ...]) -> Array:
        """Return vectors of the parameters themselves."""
        columns = []
        for name, shape in self.layout.shapes.items():
            width = math.prod(shape) // len(self.parts[name])
            for part in self.parts[name]:
                key, own = jax.random.split(key)
                columns.append(part.expand((width,)).sample(own, sample_shape))
        return jnp.concatenate(columns, -1)

    def place(self, coordinates: Array, add: Adder = over_groups) -> tuple[Array, Array, Array]:
        """Return the parameters, their free forms, and the log of the Jacobian's determinant."""
        layout, natural, free, log_slope = self.layout, {}, {}, jnp.zeros(())
        low, high = layout.split(self.low), layout.split(self.high)
        for name, x in layout.split(coordinates).items():
            domain = layout.domains[name]
            if name in self.restricted:
                natural[name], slope = _constrain(x, low[name], high[name])
                free[name] = domain.unconstrain(natural[name])
            else:
                natural[name], slope, free[name] = domain.constrain(x), domain.log_slope(x), x
            log_slope += add(slope)
        return layout.join(natural), layout.join(free), log_slope

    def coordinates(self, free: Array) -> Array:
        """Return the coordinates of a free vector; not finite where it is outside the support."""
        layout = self.layout
        narrowed = layout.split(_unconstrain(layout.natural(free), self.low, self.high))
        return layout.join(layout.split(free) | {name: narrowed[name] for name in self.restricted})

    def log_density(self, coordinates: Array) -> Array:
        """Return the log density of the coordinates."""
        natural, _, log_slope = self.place(coordinates)
        return self.log_prob(natural) + log_slope

    def within_bounds(self, rows: Rows) -> "Joint":
        """Return the same prior, in coordinates in which no end of the support passes a failure."""
        layout = self.layout
        if layout.coefficients or not (found := end_bounds(layout, rows)):
            return self
        low, high = layout.split(self.low), layout.split(self.high)
        for name, (side, value) in found.items():
            if side > 0:
                high[name] = jnp.minimum(high[name], value)
            else:
                low[name] = jnp.maximum(low[name], value)
        restricted = tuple(dict.fromkeys((*self.restricted, *found)))
        return dataclasses.replace(
            self, low=layout.join(low), high=layout.join(high), restricted=restricted
        )

    def hyperparameters(self, name: str, kind: type) -> tuple[Array, Array] | None:
        """Return a parameter's concentration and rate, if its distributions are all of `kind`."""
        parts = [p.base_dist if type(p) is ExpandedDistribution else p for p in self.parts[name]]
        if any(type(part) is not kind for part in parts):
            return None
        width = math.prod(self.layout.shapes[name]) // len(parts)
        concentration, rate = (
            np.concatenate([np.broadcast_to(getattr(part, key), width) for part in parts])
            for key in ("concentration", "rate")
        )
        return concentration, rate


def _constrain(x: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return `Domain.constrain` and `Domain.log_slope` for ends that are data."""
    below, above = jnp.isfinite(low), jnp.isfinite(high)
    low, high = jnp.where(below, low, 0.0), jnp.where(above, high, 0.0)
    width = jnp.where(below & above, high - low, 1.0)
    log_gap = jnp.where(below == above, 0.0, jnp.where(below, x, -x))
    one_end = jnp.where(below, low + jnp.exp(log_gap), high - jnp.exp(log_gap))
    value = jnp.where(below != above, one_end, jnp.where(below, low + width * jax.nn.sigmoid(x), x))
    between = jnp.log(width) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)
    return value, jnp.where(below & above, between, log_gap)


def _unconstrain(value: Array, low: Array, high: Array) -> Array:
    below, above = jnp.isfinite(low), jnp.isfinite(high)
    x = jnp.where(below, jnp.log(value - low), 0.0) - jnp.where(above, jnp.log(high - value), 0.0)
    return jnp.where(below | above, x, value)


def in_64_bits(distribution: Distribution) -> Distribution:
    """Return a copy whose numbers are float64, as they are not if built with 64-bit mode off."""

    def widen(leaf: Any) -> Array:
        return leaf if np.asarray(leaf).dtype == bool else np.asarray(leaf, float)

    return jax.tree.map(widen, distribution)


def _parts(what: str, given: Any, shape: tuple[int, ...]) -> tuple[Distribution, ...]:
    """Return one parameter's distributions, checked against its shape."""
    listed, count = isinstance(given, list | tuple), math.prod(shape)
    parts = tuple(given) if listed else (given,)
    for part in parts:
        if not isinstance(part, Distribution):
            raise DataError(
                f"{what} must be a numpyro distribution, such as "
                f"numpyro.distributions.Gamma(2, 1), not {part!r}"
            )
        if part.event_shape or part.is_discrete:
            raise DataError(f"{what} must be a continuous distribution of one number")
    shapes = [tuple(part.batch_shape) for part in parts]
    if not (shapes == [()] * count if listed else shapes[0] in ((), (count,))):
        wanted = f"one distribution, or one for each of {count} groups"
        found = f"a list with batch shapes {shapes}" if listed else f"batch shape {shapes[0]}"
        raise DataError(f"{what} must be {wanted if shape else 'one distribution'}, not {found}")
    return tuple(map(in_64_bits, parts))


def _overlap(what: str, part: Distribution, domain: Domain, width: int) -> Array:
    """Return the rows low, high and mean, within the parameter's range."""
    low, high = ends(part)
    try:
        with np.errstate(all="ignore"):
            mean = np.asarray(part.mean)
    except NotImplementedError:
        mean = np.asarray(np.nan)
    if any(x.shape not in ((), (1,), (width,)) for x in (low, high)):
        raise DataError(f"{what} must have one interval as its support")
    low, high = np.maximum(low, domain.low), np.minimum(high, domain.high)
    if not (low < high).all():
        raise DataError(f"{what} has no mass where the parameter lies, which is {domain}")
    return np.stack([np.broadcast_to(x, width) for x in (low, high, mean)])


def joint(layout: Layout, given: Any, kind: str = "prior") -> Joint:
    """Return a user's distribution for each parameter, checked, as one."""
    if not isinstance(given, Mapping):
        raise DataError(
            f"{kind} must be a dict of numpyro distributions with the keys "
            f"{', '.join(layout.shapes)}, not {given!r}"
        )
    for name in given:
        if name in layout.fixed:
            raise DataError(f"the model fixes {name}, so it takes no {kind}")
        if name not in layout.shapes:
            raise unknown(f"parameter in the {kind}", name, layout.shapes)
    if missing := [name for name in layout.shapes if name not in given]:
        raise DataError(f"the {kind} needs a distribution for {', '.join(missing)}")

    parts, columns, restricted = {}, [], []
    for name, shape in layout.shapes.items():
        what, domain = f"the {kind} of {name}", layout.domains[name]
        parts[name] = _parts(what, given[name], shape)
        width = math.prod(shape) // len(parts[name])
        columns.append(np.hstack([_overlap(what, part, domain, width) for part in parts[name]]))
        low, high, _ = columns[-1]
        if (low > domain.low).any() or (high < domain.high).any():
            restricted.append(name)
    low, high, mean = np.hstack(columns)
    typical = np.array(
        [Domain(a, b).unconstrain(x) for a, b, x in zip(low, high, mean, strict=True)]
    )
    typical = np.where(np.isfinite(typical), typical, 0.0)
    _check_numbers(kind, parts)
    return Joint(layout, packed(parts), low, high, typical, tuple(restricted))


def _check_numbers(kind: str, parts: Mapping[str, Sequence[Distribution]]) -> None:
    """Refuse hyperparameters out of range, which numpyro lets by when validation is off."""
    for name, own in parts.items():
        for part in own:
            try:
                part.validate_args()
            except ValueError as error:
                raise DataError(f"the {kind} of {name} is not valid: {error}") from None
