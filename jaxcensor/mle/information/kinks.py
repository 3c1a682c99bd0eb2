"""Finding where a user's formula has a kink, across which a quadrature would be wrong."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.algebra.formula import PIECEWISE
from jaxcensor.families.base import Family
from jaxcensor.families.definition import Definition
from jaxcensor.numerics.precision import Array

_HALVINGS = 32
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])


def may_have_kinks(family: Family) -> bool:
    """Return whether a family may be smooth only in pieces."""

    def in_pieces(definition: Definition) -> bool:
        steps = (step for formula in definition.formulas.values() for step in formula.steps)
        if any(operands and operation in PIECEWISE for operation, operands in steps):
            return True
        # A part of a mixture or a cause may begin or end amid the others' lives.
        bases = [base.definition for base in definition.bases]
        return any(in_pieces(x) or (len(bases) > 1 and x.ends != definition.ends) for x in bases)

    is_opaque = not family.definition.is_plain
    return not family.is_built_in and (is_opaque or in_pieces(family.definition))


def kinks(function: Callable[[Array], Array], edges: Array) -> Array:
    """Return the point in each panel at which a function is least smooth.

    Edges lie on the first axis, and the function's components on a new last one. Each halving keeps
    the half with the larger fourth difference: it shrinks 16-fold, except at a kink.
    """

    def halve(_: int, panel: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = panel
        values = function(low + width * np.linspace(0, 1, 9).reshape(-1, *[1] * low.ndim))
        values = jax.lax.stop_gradient(values)
        values = jnp.nan_to_num(values / jnp.abs(values).max(0))
        left, right = (
            jnp.abs(jnp.tensordot(_FOURTH_DIFFERENCE, x, 1)).sum(-1)
            for x in (values[:5], values[4:])
        )
        return jnp.where(right > left, low + width / 2, low), width / 2

    edges = jax.lax.stop_gradient(edges)
    low, width = jax.lax.fori_loop(0, _HALVINGS, halve, (edges[:-1], jnp.diff(edges, axis=0)))
    return low + width / 2
