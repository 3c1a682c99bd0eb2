"""Newton's ascent of a function that has kinks across some of its coordinates.

An ascent stalls where it meets a kink at which the slope changes sign. Such coordinates are then
held while the others climb, and let go if the slope no longer changes sign there: an active-set
method (Nocedal and Wright, 2006, section 16.5).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcensor.numerics.newton import Ascent, Ending, Expansion, maximize
from jaxcensor.numerics.precision import Array

_NEAR = 1e-6  # a stalled ascent is well within this distance of its kink
_MOST_ROUNDS = 8


class _Round(NamedTuple):
    ascent: Ascent
    held: Array
    going_on: Array
    number: Array


def maximize_with_kinks(
    expansion: Callable[[Array], Expansion],
    start: Array,
    may_kink: Array,
    *,
    wanted: Array | bool = True,
    **options: Any,
) -> Ascent:
    """Return what `maximize` does. At a kink, the curvature is that just below it."""

    def advance(old: _Round) -> _Round:
        def holding(point: Array) -> Expansion:
            value, gradient, curvature = expansion(point)
            curvature = jnp.where(old.held | old.held[:, None], jnp.eye(len(point)), curvature)
            return Expansion(value, jnp.where(old.held, 0.0, gradient), curvature)

        ascent = maximize(holding, old.ascent.point, wanted=old.going_on, **options)
        sides = ascent.point + _NEAR * jnp.array([[-1], [1]]) * may_kink
        _, (below, above), (curvature, _) = jax.lax.map(expansion, sides)
        at_kink = may_kink & (below > 0) & (above < 0)
        stalled = (ascent.ending == Ending.STALLED) | (ascent.ending == Ending.EXHAUSTED)
        let_go = (old.held & ~at_kink).any() & (ascent.ending != Ending.RUNNING)
        again = let_go | (stalled & (at_kink & ~old.held).any())
        ascent = ascent._replace(
            curvature=jnp.where(old.held.any(), curvature, ascent.curvature),
            ending=jnp.where(again, jnp.int32(Ending.STALLED), ascent.ending),
            steps=old.ascent.steps + ascent.steps,
        )
        return _Round(ascent, at_kink, again, old.number + 1)

    size, undefined = len(start), jnp.int32(Ending.UNDEFINED)
    unbegun = Ascent(start, jnp.array(-jnp.inf), jnp.eye(size), undefined, jnp.int32(0))
    first = _Round(unbegun, jnp.zeros(size, bool), jnp.asarray(wanted), jnp.int32(0))
    return jax.lax.while_loop(
        lambda x: x.going_on & (x.number < _MOST_ROUNDS), advance, first
    ).ascent
