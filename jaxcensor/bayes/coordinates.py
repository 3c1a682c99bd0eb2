"""A fit's coordinates, adapted to a prior's support and with the Jacobian that a density needs.

As in a fit, times are of order 1 and covariates have mean 0 and variance 1, so the posterior of a
*point* is as near normal in one time unit, or from one origin of a covariate, as in another. The
prior stays on the parameters as users see them. From a point to those, the steps are:

1. Undo the family's straightening of its ridges, if `straightened`.
2. Place each end of the support that covariates move, at its gap from the nearest failure.
3. Return to the data's time unit, and to covariates of 0. This gives the prior's coordinates.
4. Map those onto the prior's support (see `joint`).
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.joint import Adder, Joint, over_groups
from jaxcensor.mle.maximum.coordinates import Coordinates
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.ends import coefficients_moving, moving_ends
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, prepare
from jaxcensor.numerics.precision import Array, added


def ends_with_effects(layout: Layout) -> list[str]:
    """Return the estimated ends of the support that covariates move."""
    return [name for name in moving_ends(layout) if coefficients_moving(layout, name)]


class PosteriorCoordinates(Coordinates):
    """One sample's coordinates under a prior.

    Attributes:
        prior: The prior, whose own coordinates keep to the bounds that no covariate moves.
        bounds: The other bounds.
        centred_layout: The layout of the vectors that `centred` returns.
    """

    def __init__(self, prior: Joint, rows: Rows, straightened: bool) -> None:
        layout = prior.layout
        super().__init__(layout, RowSums(prepare(layout.family, rows), layout.groups))
        self.straightened = straightened
        self.bounds = {name: self.bounds[name] for name in ends_with_effects(layout)}
        prior = prior.within_bounds(rows)
        restricted = tuple(name for name in prior.restricted if name not in self.bounds)
        self.prior = dataclasses.replace(prior, restricted=restricted)
        self.centred_layout: Layout = dataclasses.replace(layout, centres=tuple(self.centres))

    def to_prior(self, point: Array, add: Adder = over_groups) -> tuple[Array, Array]:
        """Return a point in the prior's coordinates, and the log Jacobian up to a constant."""
        layout = self.layout
        log_jacobian: Array = jnp.zeros(())
        if self.straightened:
            point, log_jacobian = changed_by_family("bend", self.prior, point, add)
        vector = self._rescaled_coefficients(point, -1)
        if self.bounds:
            vector, slopes = jax.jvp(self._from_gaps, (vector,), (1.0 * layout.among(self.bounds),))
            for name in self.bounds:
                log_jacobian += add(jnp.log(jnp.abs(layout.split(slopes)[name])))
        log_units, shifts = self._offsets(self._frees(vector))
        for name, dimension in self._dimensions.items():
            if dimension.proportional and self._follows(name):
                log_factor = dimension.power * log_units[name]
                log_jacobian += add(jnp.broadcast_to(log_factor, layout.shapes[name]))
        return self._shifted(self._rescaled(vector, log_units), shifts), log_jacobian

    def to_free(self, point: Array) -> Array:
        return self.prior.free(self.to_prior(point)[0])

    def from_free(self, free: Array) -> Array:
        vector = self.prior.coordinates(free)
        log_units, shifts = map(_negated, self._offsets(self._frees(vector)))
        vector = self._to_gaps(self._rescaled(self._shifted(vector, shifts), log_units))
        point = self._rescaled_coefficients(vector, 1)
        return changed_by_family("straighten", self.prior, point)[0] if self.straightened else point

    def centred(self, free: Array) -> Array:
        """Return the free vector for life at the covariates' centres, where nothing overflows."""
        if not self.layout.coefficients:
            return free
        frees = self.all_frees(free)
        log_units, shifts = self._offsets(frees)
        frees |= {name: frees[name] - x for name, x in shifts.items()}
        back = {name: self.log_unit - x for name, x in log_units.items()}
        return self.layout.join(self.in_time_unit(frees, back))

    def _follows(self, name: str) -> bool:
        """Return whether a parameter's coordinate is moved as its free form would be.

        A coordinate for a narrower range is worth centring if it too is like a logarithm.
        """
        is_logarithmic = self.layout.domains[name].low == 0 and bool(self.layout.coefficients)
        return name not in self.prior.restricted or is_logarithmic

    def _frees(self, vector: Array) -> dict[str, Array]:
        return self.all_frees(self.prior.free(vector))

    def _with(self, vector: Array, parts: Mapping[str, Array]) -> Array:
        return self.layout.join(self.layout.split(vector) | dict(parts)) if parts else vector

    def _rescaled_coefficients(self, vector: Array, power: int) -> Array:
        scaled = self._scaled_coefficients(self.layout.split(vector), power)
        names = (n for n in self.layout.coefficients if n in scaled and self._follows(n))
        return self._with(vector, {name: scaled[name] for name in names})

    def _rescaled(self, vector: Array, log_units: dict[str, Array]) -> Array:
        parts = self.layout.split(vector)
        own = {name: parts[name] for name in self._dimensions if self._follows(name)}
        rescaled = self.in_time_unit(self._frees(vector) | own, log_units)
        return self._with(vector, {name: rescaled[name] for name in own})

    def _shifted(self, vector: Array, shifts: Mapping[str, Array]) -> Array:
        parts = self.layout.split(vector)
        return self._with(vector, {n: parts[n] + x for n, x in shifts.items() if self._follows(n)})

    # An end of the support that covariates move. The prior's nearer limit is one more bound on it.
    # If the prior has a farther limit too, gaps are measured in the log of the distance from that.

    def _limits_of_prior(self, name: str, vector: Array) -> Iterator[tuple[Array, Array]]:
        """Yield whether the farther and nearer limits exist, and them in the form of bounds."""
        side = self.bounds[name].side
        log_units, shifts = self._offsets(self._frees(vector))
        for limits in (self.prior.low, self.prior.high)[::side]:
            free = self.layout.domains[name].unconstrain(self.layout.split(limits)[name])
            limit = jnp.where(jnp.isfinite(free), free, 0.0) - shifts.get(name, 0.0)
            if name in self._dimensions:
                limit = jnp.asarray(self._dimensions[name].rescale(limit, -log_units[name]))
            yield jnp.isfinite(free), side * limit

    def _bounds_by_row(self, name: str, vector: Array) -> Array:
        standard = self.layout.join(self._scaled_coefficients(self._frees(vector), 1))
        (has_far, far), (has_near, near) = self._limits_of_prior(name, vector)
        own = jnp.where(has_near, near, jnp.inf)[..., None]
        each = jnp.concatenate([super()._bounds_by_row(name, standard), own], -1)
        in_logs = has_far[..., None] & (each < jnp.inf)
        return jnp.where(in_logs, jnp.log(jnp.where(in_logs, each - far[..., None], 1.0)), each)

    def _from_gaps(self, vector: Array) -> Array:
        parts, found = self.layout.split(self._by_gaps(vector, False)), {}
        for name, (side, _) in self.bounds.items():
            has_far, far = next(self._limits_of_prior(name, vector))
            from_far = far + jnp.exp(jnp.where(has_far, side * parts[name], 0.0))
            found[name] = jnp.where(has_far, side * from_far, parts[name])
        return self._with(vector, found)

    def _to_gaps(self, vector: Array) -> Array:
        parts, found = self.layout.split(vector), {}
        for name, (side, _) in self.bounds.items():
            has_far, far = next(self._limits_of_prior(name, vector))
            found[name] = jnp.where(has_far, side * jnp.log(side * parts[name] - far), parts[name])
        return self._by_gaps(self._with(vector, found), True)


def _negated(parts: Mapping[str, Array]) -> dict[str, Array]:
    return {name: -x for name, x in parts.items()}


def changed_by_family(
    change: str, prior: Joint, point: Array, add: Adder = over_groups
) -> tuple[Array, Array]:
    """Return the family's "straighten" of a point or its inverse "bend", and the log Jacobian."""
    layout, formulas = prior.layout, prior.layout.family.formulas
    names = list(layout.family.parameters)
    if not layout.can_straighten or {*prior.restricted} & {*names}:
        return point, jnp.zeros(())
    parts = layout.split(point)
    after, push = jax.linearize(getattr(formulas, change), *(parts[name] for name in names))
    columns = [push(*(jnp.full_like(after[0], x) for x in axis)) for axis in np.eye(len(names))]
    log_jacobian = add(jnp.log(jnp.abs(_determinant(columns))))
    return layout.join(parts | dict(zip(names, after, strict=True))), log_jacobian


def _determinant(columns: Sequence[Sequence[Array]]) -> Array:
    """Return the determinant of a few entries, elementwise."""
    if not columns:
        return np.ones(())
    return added(
        (-1) ** i * column[0] * _determinant([c[1:] for c in columns if c is not column])
        for i, column in enumerate(columns)
    )
