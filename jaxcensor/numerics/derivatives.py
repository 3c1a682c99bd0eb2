"""Forward-mode derivatives of elementwise functions.

Forward mode follows the branch that a `where` takes, so an infinity or NaN in the other branch
does no harm. In reverse mode it would poison the whole gradient.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.simplify import without_repeats

T = TypeVar("T")
Elementwise = Callable[..., Array]
Several = Callable[..., list[Array]]


def partial(function: Callable[..., T], position: int) -> Callable[..., T]:
    """Return the elementwise derivative of `function` in the argument at `position`."""

    def derivative(*args: Array) -> T:
        def varied(x: Array) -> T:
            return function(*args[:position], x, *args[position + 1 :])

        return jax.jvp(varied, (args[position],), (jnp.ones_like(args[position]),))[1]

    return derivative


def _with_slopes(function: Several, positions: Sequence[int], stacked: bool) -> Several:
    """Return a function that gives the outputs of `function`, and then their derivatives."""

    def extended(*args: Array) -> list[Array]:
        def varied(*moving: Array) -> list[Array]:
            replaced = dict(zip(positions, moving, strict=True))
            return function(*(replaced.get(i, arg) for i, arg in enumerate(args)))

        def along(axis: Array) -> tuple[list[Array], list[Array]]:
            tangents = [jnp.full_like(args[i], axis[k]) for k, i in enumerate(positions)]
            return jax.jvp(varied, [args[i] for i in positions], tangents)

        if not stacked:
            slopes: Any = [partial(function, position)(*args) for position in positions]
            return function(*args) + [slope for each in slopes for slope in each]
        values, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(positions)))
        return values + [slope[k] for k in range(len(positions)) for slope in slopes]

    return extended


def _forward_only(function: Several, order: int) -> Several:
    function = jax.jit(function)  # traced once, however often it is differentiated
    wrapped = jax.custom_jvp(lambda *args: without_repeats(lambda: function(*args)))

    def jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        moving = [
            position
            for position, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
        ]
        # Separate derivatives run faster, but beyond the first they would take long to compile.
        found = _forward_only(_with_slopes(function, moving, order > 0), order + 1)(*primals)
        count = len(found) // (1 + len(moving))
        return found[:count], [
            sum(
                (found[k * count + i] * tangents[p] for k, p in enumerate(moving, 1)),
                jnp.zeros_like(found[i]),
            )
            for i in range(count)
        ]

    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped


def forward_call(function: Elementwise, *trees: Any) -> Array:
    """Return `function(*trees)`, differentiated forward to every order whatever the caller's mode.

    The function must be elementwise in every leaf.
    """
    leaves, structure = jax.tree.flatten(trees)
    return _forward_only(lambda *flat: [function(*jax.tree.unflatten(structure, flat))], 0)(
        *leaves
    )[0]
