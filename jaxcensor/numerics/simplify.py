"""Computing each repeated subexpression once.

A value and its derivatives, traced one by one, repeat the same exponentials and logarithms. XLA
would merge them, but it first moves invariant parts out of the loop, after which the copies no
longer look alike. Merging them beforehand makes a fit faster both to run and to compile.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import Literal

T = TypeVar("T")

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}


def without_repeats(function: Callable[[], T]) -> T:
    """Return `function()`. Custom derivative rules are dropped: differentiate inside it."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), _evaluate(traced, (), {}))


def _identity(value: Any) -> Hashable:
    if isinstance(value, jax.core.Tracer) or np.ndim(value):
        return id(value)
    return str(jax.typeof(value)), np.asarray(value).tobytes()


def _evaluate(closed: Any, arguments: Sequence[Any], known: dict[Hashable, Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*closed.consts, *arguments), strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, [read(x) for x in equation.invars]
        if primitive.name in _CALLS:
            outputs = _evaluate(equation.params[_CALLS[primitive.name]], inputs, known)
        else:
            key = primitive, tuple(map(_identity, inputs)), tuple(equation.params.items())
            if key not in known:
                # The inputs are kept too, so that their ids stay theirs.
                known[key] = primitive.bind(*inputs, **equation.params), inputs
            outputs = known[key][0] if primitive.multiple_results else [known[key][0]]
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(x) for x in jaxpr.outvars]
