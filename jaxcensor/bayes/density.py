"""The log posterior density of a point, in the coordinates that `coordinates` describes."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxcensor.bayes.coordinates import PosteriorCoordinates
from jaxcensor.bayes.joint import Adder, over_groups
from jaxcensor.bayes.problems import Problem
from jaxcensor.mle.maximum.sums import RowSums
from jaxcensor.model.effects import Effects
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import row_loglik, total
from jaxcensor.model.rows import Row, prepare
from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.precision import Array, added
from jaxcensor.numerics.simplify import without_repeats
from jaxcensor.numerics.special import log, log1p

T = TypeVar("T")

_MOST_PARTS = 8  # each is compiled for itself


class Density:
    """A problem's log posterior. `block` is that of `RowSums`: 1 suits many points at once."""

    def __init__(
        self, problem: Problem, block: int | None = None, straightened: bool = True
    ) -> None:
        prior, self.rows, count = problem
        self.coordinates = PosteriorCoordinates(prior, self.rows, straightened)
        self.layout = layout = prior.layout
        self.sums = RowSums(prepare(layout.family, self.rows), layout.groups, block, count)

    def _log_prior(self, point: Array, add: Adder = over_groups) -> tuple[Array, Array]:
        """Return the prior's log density for a point, and the point's free vector."""
        prior = self.coordinates.prior
        vector, log_jacobian = self.coordinates.to_prior(point, add)
        return prior.log_density(vector, add) + log_jacobian, prior.free(vector)

    def _centred(self, free: Array) -> tuple[Layout, Array]:
        return self.coordinates.centred_layout, self.coordinates.centred(free)

    def free(self, point: Array) -> Array:
        return self.coordinates.to_free(point)

    def __call__(self, point: Array) -> Array:
        """Return the log density, with a fast first derivative but no second."""
        log_prior, free = self._log_prior(point)
        return _finite_or_impossible(log_prior + self.loglik(free))

    def factors(self, point: Array) -> list[Array]:
        """Return the log density of each of the `independent_parts`, in one pass."""
        if independent_parts(self.layout) == 1:
            return [self(point)]
        log_priors, free = self._log_prior(point, lambda terms: terms)
        logliks = _sums(*self._centred(free), self.sums, [], by_group=True)[0]
        return [_finite_or_impossible(a + b) for a, b in zip(log_priors, logliks, strict=True)]

    def smooth(self, point: Array) -> Array:
        """Return the log density, differentiable to any order."""
        log_prior, free = self._log_prior(point)
        return log_prior + total(*self._centred(free), self.rows)

    def loglik(self, free: Array) -> Array:
        return _loglik(self.sums.block, *self._centred(free), self.sums.rows, self.sums.count)


def _finite_or_impossible(log_density: Array) -> Array:
    return jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf)


def independent_parts(layout: Layout) -> int:
    """Return the number of groups if a few share no estimated parameter, and otherwise 1.

    Entry i of a point then belongs to part i modulo that number.
    """
    return layout.groups if all(layout.shapes.values()) and layout.groups <= _MOST_PARTS else 1


def vectorizable(function: Callable[[Array], T], point: Array) -> T:
    """Return `function(point)` in a form that is fast under `vmap`. It has no derivative."""
    return without_repeats(lambda: function(point), _with_own_logarithms)


def _with_own_logarithms(name: str, operation: Callable[..., Any], inputs: list[Any]) -> Any:
    # A prior is written with XLA's logarithm, which does not vectorize.
    own: dict[str, Callable[..., Any]] = {"log": log, "log1p": log1p}
    return own.get(name, operation)(*inputs)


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
    return value, added(layout.join(slopes) * tangents[1])
