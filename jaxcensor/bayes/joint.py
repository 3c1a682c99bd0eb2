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
from numpyro.distributions import Distribution, ExpandedDistribution, Gamma, InverseGamma, LogNormal

from jaxcensor.bayes.improper import Reciprocal
from jaxcensor.bayes.packing import packed, unpacked
from jaxcensor.bayes.support import ends
from jaxcensor.errors import DataError, unknown
from jaxcensor.families.domains import Domain, Value
from jaxcensor.model.ends import end_bounds
from jaxcensor.model.layout import STATIC, Layout
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, added

Adder = Callable[[Array], Array]


def over_groups(terms: Array) -> Array:
    return added(jnp.ravel(terms))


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

    def log_prob(self, natural: Array) -> Array:
        """Return the log density of the parameters themselves, which must be in the support."""
        parts, domains = self.layout.split(natural), self.layout.domains
        return self.log_prob_at({name: domains[name].from_value(x) for name, x in parts.items()})

    def log_prob_at(self, values: Mapping[str, Value], add: Adder = over_groups) -> Array:
        """Return `log_prob`, up to a constant, for parameters that are given in both forms."""
        total = jnp.zeros(())
        for name, parts in self.parts.items():
            domain, both = self.layout.domains[name], values[name]
            # At covariates of 0, which may be far from the data, only its log may fit in a float.
            in_logs = self.layout.coefficients and (domain.low, domain.high) == (0, math.inf)
            term = _log_prob_from_log if in_logs else lambda part, x: part.log_prob(x.value)
            if len(parts) == 1:
                total += add(term(parts[0], both))
            else:
                total += add(jnp.stack(list(map(term, parts, map(Value, *both)))))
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

    def _placed(self, coordinates: Array, add: Adder) -> tuple[dict[str, Value], Array]:
        """Return the parameters at these coordinates, and the log of the Jacobian's determinant."""
        layout, values, log_jacobian = self.layout, {}, jnp.zeros(())
        low, high = layout.split(self.low), layout.split(self.high)
        for name, x in layout.split(coordinates).items():
            domain = layout.domains[name]
            if name in self.restricted:
                value, log_slope = _constrain(x, low[name], high[name])
                values[name] = domain.from_value(value)
            else:
                values[name], log_slope = domain.from_free(x), domain.log_slope(x)
            log_jacobian += add(log_slope)
        return values, log_jacobian

    def free(self, coordinates: Array) -> Array:
        """Return the free vector at these coordinates."""
        if not self.restricted:
            return coordinates
        values = self._placed(coordinates, over_groups)[0]
        return self.layout.join({name: both.free for name, both in values.items()})

    def coordinates(self, free: Array) -> Array:
        """Return the coordinates of a free vector; not finite where it is outside the support."""
        layout = self.layout
        narrowed = layout.split(_unconstrain(layout.natural(free), self.low, self.high))
        return layout.join(layout.split(free) | {name: narrowed[name] for name in self.restricted})

    def log_density(self, coordinates: Array, add: Adder = over_groups) -> Array:
        """Return the log density of the coordinates."""
        values, log_jacobian = self._placed(coordinates, add)
        return self.log_prob_at(values, add) + log_jacobian

    def within_bounds(self, rows: Rows) -> "Joint":
        """Return the same prior, in coordinates that keep to the bounds that no covariate moves."""
        layout = self.layout
        if not (found := end_bounds(layout, rows)):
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
        parts = list(map(_unexpanded, self.parts[name]))
        if any(type(part) is not kind for part in parts):
            return None
        width = math.prod(self.layout.shapes[name]) // len(parts)
        concentration, rate = (
            np.concatenate([np.broadcast_to(getattr(part, key), width) for part in parts])
            for key in ("concentration", "rate")
        )
        return concentration, rate


def _unexpanded(part: Distribution) -> Distribution:
    return part.base_dist if type(part) is ExpandedDistribution else part


def _log_prob_from_log(part: Distribution, x: Value) -> Array:
    """Return a log density up to a constant. The usual vague priors need only the logarithm."""
    law = _unexpanded(part)
    if type(law) is Reciprocal:
        return -x.log
    if type(law) is LogNormal:
        return -x.log - ((x.log - law.loc) / law.scale) ** 2 / 2
    if type(law) is Gamma:
        return (law.concentration - 1) * x.log - law.rate * x.value
    if type(law) is InverseGamma:
        return -(law.concentration + 1) * x.log - law.rate * jnp.exp(-x.log)
    return part.log_prob(x.value)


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
