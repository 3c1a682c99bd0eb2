"""The log posterior density that the samplers explore.

A *point* is in the prior's coordinates (see `joint`), but for a shear: a parameter whose unit
depends on another, as a rate's does on a shape, is taken at the sample's typical time. The
posterior of a point then bends no more in one time unit than in another. Last, a family whose
ridges curve straightens them. The search for the peak does without that, and uses *bent* points,
each of whose entries still belongs to one parameter.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.joint import Adder, Joint, over_groups
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.effects import Effects
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import row_loglik, total
from jaxcensor.model.rows import Row, Rows, prepare
from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.simplify import without_repeats
from jaxcensor.numerics.special import log, log1p

T = TypeVar("T")

_MOST_PARTS = 8  # each is compiled for itself


class Problem(NamedTuple):
    """One sample and its prior, as kernels take them."""

    prior: Joint
    rows: Rows  # padded
    count: Array  # the rows before the padding
    log_unit: Array


class Density:
    """A problem's log posterior. `block` is that of `RowSums`: 1 suits many points at once."""

    def __init__(self, problem: Problem, block: int | None = None, straight: bool = True) -> None:
        self.straight = straight
        prior, self.rows, count, self.log_unit = problem
        self.prior = prior.within_bounds(self.rows)
        self.layout = layout = self.prior.layout
        self.sums = RowSums(prepare(layout.family, self.rows), layout.groups, block, count)

    def sheared(self, vector: Array, direction: int = 1) -> Array:
        """Return the prior's coordinates of a bent point, or with `direction` -1 the reverse."""
        layout, parts = self.layout, self.layout.split(vector)
        for name, dimension in (layout.family.dimensions or {}).items():
            if dimension.by and name in layout.rescalable and name not in self.prior.restricted:
                by = layout.values(self.prior.place(vector)[1])[dimension.by].value
                parts[name] = dimension.rescale(parts[name], direction * self.log_unit, by)
        return layout.join(parts)

    def _log_prior(self, point: Array, add: Adder = over_groups) -> tuple[Array, Array]:
        """Return the prior's log density for a point, and the point's free vector."""
        bent, log_bending = changed("bend", self.prior, point, add) if self.straight else (point, 0)
        natural, free, log_slope = self.prior.place(self.sheared(bent), add)
        return self.prior.log_prob(natural, add) + log_slope + log_bending, free

    def free(self, point: Array) -> Array:
        bent = changed("bend", self.prior, point)[0] if self.straight else point
        return self.prior.place(self.sheared(bent))[1]

    def __call__(self, point: Array) -> Array:
        """Return the log density, with a fast first derivative but no second."""
        log_prior, free = self._log_prior(point)
        return _or_nothing(log_prior + self.loglik(free))

    def factors(self, point: Array) -> list[Array]:
        """Return the log density of each of the `independent_parts`, in one pass."""
        if independent_parts(self.layout) == 1:
            return [self(point)]
        log_priors, free = self._log_prior(point, lambda terms: terms)
        logliks = _sums(self.layout, free, self.sums, [], by_group=True)[0]
        return [_or_nothing(a + b) for a, b in zip(log_priors, logliks, strict=True)]

    def smooth(self, point: Array) -> Array:
        """Return the log density, differentiable to any order."""
        log_prior, free = self._log_prior(point)
        return log_prior + total(self.layout, free, self.rows)

    def loglik(self, free: Array) -> Array:
        return _loglik(self.sums.block, self.layout, free, self.sums.rows, self.sums.count)


def _or_nothing(log_density: Array) -> Array:
    return jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf)


def independent_parts(layout: Layout) -> int:
    """Return the number of groups if a few share no estimated parameter, and otherwise 1.

    Entry i of a point then belongs to part i modulo that number.
    """
    return layout.groups if all(layout.shapes.values()) and layout.groups <= _MOST_PARTS else 1


def quickly(function: Callable[[Array], T], point: Array) -> T:
    """Return a function of one of many points. It has no derivative."""
    return without_repeats(lambda: function(point), _with_own_logarithms)


def _with_own_logarithms(name: str, operation: Callable[..., Any], inputs: list[Any]) -> Any:
    # A prior is written with XLA's logarithm, which does not vectorize.
    own: dict[str, Callable[..., Any]] = {"log": log, "log1p": log1p}
    return own.get(name, operation)(*inputs)


def changed(
    change: str, prior: Joint, point: Array, add: Adder = over_groups
) -> tuple[Array, Array]:
    """Return the family's "straighten" or "bend" of a point, and its log Jacobian."""
    layout, formulas = prior.layout, prior.layout.family.formulas
    names = list(layout.family.parameters)
    if not layout.can_straighten or {*prior.restricted} & {*names}:
        return point, 0.0
    parts = layout.split(point)
    after, push = jax.linearize(getattr(formulas, change), *(parts[name] for name in names))
    columns = [push(*(jnp.full_like(after[0], x) for x in axis)) for axis in np.eye(len(names))]
    log_slope = add(jnp.log(jnp.abs(_determinant(columns))))
    return layout.join(parts | dict(zip(names, after, strict=True))), log_slope


def _determinant(columns: Sequence[Sequence[Array]]) -> Array:
    """Return the determinant of a few entries, elementwise."""
    if not columns:
        return 1.0
    return sum(
        (-1) ** i * column[0] * _determinant([c[1:] for c in columns if c is not column])
        for i, column in enumerate(columns)
    )


def _sums(
    layout: Layout, free: Array, sums: RowSums, names: list[str], by_group: bool = False
) -> tuple[Array, dict[str, Array]]:
    """Return the log-likelihood and its derivatives in the named parameters."""
    family = layout.family
    frees = {name: both.free for name, both in layout.values(free).items()}
    grouped = [name for name in names if name in layout.per_group]
    common = [name for name in names if name not in grouped]

    def terms(row: Row, *own: Array) -> Any:
        effects = Effects.of(layout, row.stresses)
        local, slopes = [*own, *effects.sums(frees)], effects.slopes()

        def term(*local: Array) -> Array:
            domains = family.arguments.values()
            params = [domain.from_free(x) for domain, x in zip(domains, local, strict=False)]
            return row_loglik(effects.life(params, local[len(own) :]), row)

        def slope(name: str) -> Array:
            if name in slopes:
                return partial(term, len(own) + slopes[name][0])(*local) * slopes[name][1]
            return partial(term, list(family.arguments).index(name))(*local)

        if by_group:
            return [], [term(*local), *map(slope, grouped)]
        return [term(*local), *map(slope, common)], list(map(slope, grouped))

    overall, within = sums.total(terms, *(frees[n] for n in family.arguments))
    value, *slopes = overall + within
    return value, dict(zip(common + grouped, slopes, strict=True))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _loglik(block: int | None, layout: Layout, free: Array, rows: Row, count: Array) -> Array:
    return _sums(layout, free, RowSums(rows, layout.groups, block, count), [])[0]


@_loglik.defjvp
def _with_gradient(block: int | None, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Sum the gradient in the same pass through the rows. Only `free` may vary."""
    layout, free, rows, count = primals
    sums = RowSums(rows, layout.groups, block, count)
    value, slopes = _sums(layout, free, sums, list(layout.shapes))
    return value, sum(layout.join(slopes) * tangents[1])
