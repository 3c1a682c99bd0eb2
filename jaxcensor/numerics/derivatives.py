"""Forward-mode derivatives of elementwise functions.

Forward mode follows the branch that a `where` takes, so an infinity or NaN in the other branch
does no harm. In reverse mode it would poison the whole gradient.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxcensor.numerics.precision import Array

Elementwise = Callable[..., Array]


def partial(function: Elementwise, position: int) -> Elementwise:
    """Return the elementwise derivative of `function` in the argument at `position`."""

    def derivative(*args: Array) -> Array:
        def varied(x: Array) -> Array:
            return function(*args[:position], x, *args[position + 1 :])

        return jax.jvp(varied, (args[position],), (jnp.ones_like(args[position]),))[1]

    return derivative


def forward_only(function: Elementwise) -> Elementwise:
    """Return `function`, differentiated forward to every order whichever mode is asked for."""
    wrapped = jax.custom_jvp(function)

    def jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
        value = wrapped(*primals)
        terms = [
            forward_only(partial(function, position))(*primals) * tangent
            for position, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
        ]
        return value, sum(terms, jnp.zeros_like(value))

    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped


def forward_call(function: Callable[..., Array], *trees: Any) -> Array:
    """Return `function(*trees)`, elementwise in every leaf, with `forward_only` derivatives."""
    leaves, structure = jax.tree.flatten(trees)
    return forward_only(lambda *flat: function(*structure.unflatten(flat)))(*leaves)
