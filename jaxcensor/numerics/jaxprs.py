"""Reading the programs that JAX traces (jaxprs). Only this module knows how they are laid out."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, primitives

# An interpreter of one equation, from the values of its inputs to a list of those of its outputs.
Rule = Callable[[JaxprEqn, list[Any]], Sequence[Any]]


def run(equation: JaxprEqn, inputs: Sequence[Any]) -> list[Any]:
    """Return an equation's outputs as JAX computes them, whatever its primitive."""
    primitive = equation.primitive
    with equation.ctx.manager:
        found = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return list(found) if primitive.multiple_results else [found]


def walk(
    program: ClosedJaxpr | Jaxpr,
    arguments: Sequence[Any],
    rule: Rule = run,
    constant: Callable[[Any, Any], Any] = lambda value, _: value,
) -> list[Any]:
    """Return a program's outputs, when `rule` interprets each equation in turn.

    Each number that the program holds becomes `constant(number, its shape and dtype)`.
    """
    jaxpr = program.jaxpr if isinstance(program, ClosedJaxpr) else program
    held = zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True)
    values = {variable: constant(value, variable.aval) for variable, value in held}
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Any) -> Any:
        return constant(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        outputs = rule(equation, list(map(read, equation.invars)))
        values.update(zip(equation.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))


def called(equation: JaxprEqn, *, with_own_derivative: bool = False) -> ClosedJaxpr | None:
    """Return the program that an equation merely calls, if it is such a call."""
    calls = [primitives.jit_p, primitives.closed_call_p]
    if equation.primitive not in calls + [primitives.custom_jvp_call_p] * with_own_derivative:
        return None
    return next((x for x in equation.params.values() if isinstance(x, ClosedJaxpr)), None)


def only_retypes(equation: JaxprEqn) -> bool:
    """Return whether an equation changes nothing but JAX's mark of a weak type."""
    is_conversion = equation.primitive is primitives.convert_element_type_p
    return is_conversion and _kind(equation.invars[0].aval) == _kind(equation.outvars[0].aval)


def _kind(aval: Any) -> Hashable:
    return getattr(aval, "shape", None), getattr(aval, "dtype", None)


class Outliner:
    """Describes programs by values that are equal only if the programs compute the same.

    A custom derivative is a Python function that each trace makes anew. It is left out, and
    `skipped_derivatives` tells of that.
    """

    def __init__(self) -> None:
        self.skipped_derivatives = False

    def program(self, program: ClosedJaxpr | Jaxpr, *, with_numbers: bool = True) -> Hashable:
        """Return a program's outline. Its own numbers may be left out, but not its callees'."""
        lines: list[Hashable] = []

        def rule(equation: JaxprEqn, inputs: list[Any]) -> Sequence[Hashable]:
            if only_retypes(equation):
                return inputs
            lines.append((self.operation(equation), *inputs))
            return [(len(lines), i) for i in range(len(equation.outvars))]

        def constant(value: Any, aval: Any) -> Hashable:
            is_scalar = isinstance(value, int | float | complex)
            number = self._part(np.asarray(value) if is_scalar else value) if with_numbers else None
            lines.append((_kind(aval), number))
            return len(lines)

        jaxpr = program.jaxpr if isinstance(program, ClosedJaxpr) else program
        arguments = [(0, i, _kind(x.aval)) for i, x in enumerate(jaxpr.invars)]
        outputs = walk(program, arguments, rule, constant)
        return tuple(arguments), tuple(lines), tuple(outputs)

    def operation(self, equation: JaxprEqn) -> Hashable:
        """Return the outline of what an equation does to its inputs."""
        options = list(equation.params.items())
        if equation.primitive is primitives.custom_jvp_call_p:
            self.skipped_derivatives = True
            options = [("body", called(equation, with_own_derivative=True) or object())]
        kinds = tuple(_kind(x.aval) for x in equation.invars)
        return equation.primitive, kinds, self._part(options)

    def _part(self, part: Any) -> Hashable:
        if isinstance(part, ClosedJaxpr | Jaxpr):
            return self.program(part)
        if isinstance(part, list | tuple):
            return tuple(map(self._part, part))
        if isinstance(part, jax.core.Tracer):
            return object()
        if hasattr(part, "__array__") and not isinstance(part, type):
            is_key = jnp.issubdtype(part.dtype, jax.dtypes.prng_key)
            array = np.asarray(jax.random.key_data(part) if is_key else part)
            return part.dtype, array.shape, array.tobytes()
        return part if isinstance(part, Hashable) else object()
