"""Solving for the parameter of a model that has only one free, with no start and in any unit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.model.layout import Layout
from jaxcensor.numerics.precision import Array

_GRID = np.sinh(np.linspace(-50, 50, 201))
_HALVINGS = 100


def only_crossing(layout: Layout, function: Callable[[Array], Array]) -> Array:
    """Return the free vector at which `function` of it changes sign; NaN unless it does so once."""

    def at(x: Array) -> Array:
        free = x[None]
        representable = jnp.isfinite(layout.unconstrain(layout.natural(free)))[0]
        return jnp.where(representable, function(free), jnp.nan)

    def span(where: Array) -> tuple[Array, Array]:
        return jnp.where(where, _GRID, jnp.inf).min(), jnp.where(where, _GRID, -jnp.inf).max()

    values = jax.lax.map(at, _GRID)
    (first_below, last_below), (first_above, last_above) = span(values < 0), span(values >= 0)
    rises, falls = last_below < first_above, last_above < first_below
    ends = jnp.where(rises, last_below, first_below), jnp.where(rises, first_above, last_above)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        below = at(middle) < 0
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    root = sum(jax.lax.fori_loop(0, _HALVINGS, halve, ends)) / 2
    return jnp.where((rises | falls) & jnp.isfinite(root), root, jnp.nan)[None]
