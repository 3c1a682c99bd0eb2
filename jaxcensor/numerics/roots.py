"""Roots of increasing functions, elementwise and differentiable.

Newton's steps are kept within a bracket by bisection (Press and others, 2007, section 9.4).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcensor.numerics.precision import Array

_MOST_STEPS = 200


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    last_step: Array
    done: Array
    steps: Array


def _safeguarded_newton(function: Callable[[Array], Array], start: Array) -> Array:
    def advance(state: _Search) -> _Search:
        x = state.x
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        below = value < 0  # NaN counts as above: it is what a formula gives beyond its support
        low, high = jnp.where(below, x, state.low), jnp.where(below, state.high, x)
        bracketed = jnp.isfinite(high - low)
        reach = jnp.where(bracketed, state.last_step / 2, 4 * jnp.maximum(state.last_step, 0.5))
        newton = x - value / slope
        trusted = (newton >= low) & (newton <= high) & (jnp.abs(newton - x) <= reach)
        trusted &= jnp.isfinite(slope)
        fallback = jnp.where(bracketed, (low + high) / 2, x + jnp.where(below, reach, -reach))
        following = jnp.where(state.done | (value == 0), x, jnp.where(trusted, newton, fallback))
        step = jnp.abs(following - x)
        done = state.done | (trusted & (jnp.abs(value) < 1e-7)) | (step <= 4e-16 * jnp.abs(x))
        return _Search(following, low, high, step, done, state.steps + 1)

    infinite = jnp.full_like(start, jnp.inf)
    initial = _Search(
        start, -infinite, infinite, jnp.ones_like(start), jnp.isnan(start), jnp.array(0)
    )
    end = jax.lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MOST_STEPS), advance, initial)
    return jnp.where(end.done, end.x, jnp.nan)


def increasing_root(function: Callable[[Array], Array], start: Array) -> Array:
    """Return where an increasing elementwise function is zero, or NaN if it nowhere is.

    The function should be scaled so that 1e-7 is a small value, whose square the last step leaves.
    Derivatives come from the
    implicit function theorem.
    """

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        return y / linear(jnp.ones_like(y))

    return jax.lax.custom_root(function, start, _safeguarded_newton, divide)
