"""A user's function as what it computes: a program, and the numbers that the program reads.

Tracing takes a millisecond and compiling hundreds. So a function is traced at each use, which sees
every global and closure as it then is, and programs that are alike share their compiled code.
"""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxcensor.numerics.jaxprs import Outliner, run, walk
from jaxcensor.numerics.precision import Array

Function = Callable[[dict[str, Array]], Array]
Shapes = Mapping[str, tuple[int, ...]]


@dataclasses.dataclass(frozen=True)
class _Program:
    outline: Hashable
    jaxpr: ClosedJaxpr = dataclasses.field(compare=False)
    reads: tuple[str, ...] = dataclasses.field(compare=False)
    function: Function = dataclasses.field(compare=False)
    shapes: Shapes = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Traced:
    """A function of named arrays. Its program keys compilation; its numbers are data."""

    program: _Program = dataclasses.field(metadata={"static": True})
    numbers: tuple[Array, ...]

    def __call__(self, arguments: Mapping[str, Array]) -> Array:
        program, numbers = self.program, iter(self.numbers)
        inputs = [
            jnp.broadcast_to(arguments[name], shape) if name in program.reads else None
            for name, shape in program.shapes.items()
        ]
        return jnp.asarray(walk(program.jaxpr, inputs, run, lambda *_: next(numbers))[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return trace, (self.program.function, self.program.shapes)


def trace(function: Function, shapes: Shapes) -> Traced:
    """Return a function of a dict of arrays with these shapes, as it behaves now."""

    def positional(*values: Array) -> Array:
        return function(dict(zip(shapes, values, strict=True)))

    with jax.enable_x64(True):
        examples = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes.values()]
        jaxpr, outliner = jax.make_jaxpr(positional)(*examples), Outliner()
        numbers, reads = _inputs(jaxpr, list(shapes))
        outline: list[Hashable] = [tuple(shapes), outliner.program(jaxpr, with_numbers=False)]
        if outliner.skipped_derivatives:  # such a rule shows itself only in the derivative
            slope = jax.make_jaxpr(lambda *x: jax.jvp(positional, x, x))(*examples)
            outline.append(outliner.program(slope))
    return Traced(_Program(tuple(outline), jaxpr, reads, function, shapes), numbers)


def _inputs(jaxpr: ClosedJaxpr, names: list[str]) -> tuple[tuple[Array, ...], tuple[str, ...]]:
    """Return the numbers that a program holds, in order, and the arguments that it reads."""
    numbers, used = [], set()

    def note_number(value: Any, kind: Any) -> None:
        # A copy, since the user may go on to change an array in place.
        numbers.append(value if isinstance(value, jax.Array) else np.array(value, kind.dtype))

    def note_inputs(equation: JaxprEqn, inputs: list[str | None]) -> list[None]:
        used.update(inputs)
        return [None] * len(equation.outvars)

    used.update(walk(jaxpr, names, note_inputs, note_number))
    return tuple(numbers), tuple(name for name in names if name in used)
