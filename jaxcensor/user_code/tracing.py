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
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, jaxpr_as_fun

from jaxcensor.numerics.precision import Array

Function = Callable[[dict[str, Array]], Array]
Shapes = Mapping[str, tuple[int, ...]]

_RULES = ("jvp_jaxpr_fun",)  # opaque, and made anew by every trace


@dataclasses.dataclass(frozen=True)
class _Program:
    outline: Hashable
    jaxpr: Jaxpr = dataclasses.field(compare=False)  # of the numbers, then the arguments in `reads`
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
        program = self.program
        read = (jnp.broadcast_to(arguments[name], program.shapes[name]) for name in program.reads)
        return jaxpr_as_fun(ClosedJaxpr(program.jaxpr, ()))(*self.numbers, *read)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return trace, (self.program.function, self.program.shapes)


def trace(function: Function, shapes: Shapes) -> Traced:
    """Return a function of a dict of arrays with these shapes, as it behaves now."""

    def positional(*values: Array) -> Array:
        return function(dict(zip(shapes, values, strict=True)))

    with jax.enable_x64(True):
        examples = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes.values()]
        closed = jax.make_jaxpr(positional)(*examples)
        jaxpr, numbers, reads = _opened(closed, list(shapes))
        rules: list[Any] = []
        outline = reads, _outline(jaxpr, rules)
        if rules:  # a rule for a derivative shows itself only in the derivative
            slope = jax.make_jaxpr(lambda *x: jax.jvp(positional, x, x))(*examples)
            outline += (_outline(slope, []),)  # type: ignore[assignment]
    return Traced(_Program(outline, jaxpr, reads, function, shapes), numbers)


def _opened(
    closed: ClosedJaxpr, names: list[str]
) -> tuple[Jaxpr, tuple[Array, ...], tuple[str, ...]]:
    """Return a program that takes its constants as arguments, those, and the names it reads."""
    jaxpr, used = closed.jaxpr, set()
    numbers = dict(zip(jaxpr.constvars, closed.consts, strict=True))

    def variable(atom: Any) -> Var:
        if isinstance(atom, Literal):
            numbers[fresh := Var(atom.aval)] = np.asarray(atom.val, atom.aval.dtype)  # type: ignore[attr-defined]
            return fresh
        used.add(atom)
        return atom

    equations = [eqn.replace(invars=list(map(variable, eqn.invars))) for eqn in jaxpr.eqns]
    outputs = list(map(variable, jaxpr.outvars))
    reads = {name: x for name, x in zip(names, jaxpr.invars, strict=True) if x in used}
    inputs, about = [*numbers, *reads.values()], jaxpr.debug_info.with_unknown_names()
    opened = Jaxpr([], inputs, outputs, equations, jaxpr.effects, about)
    # A copy, since the user may go on to change an array in place.
    values = (np.array(x) if isinstance(x, np.ndarray) else x for x in numbers.values())
    return opened, tuple(values), tuple(reads)


def _outline(part: Any, rules: list[Any]) -> Hashable:
    """Return what is equal only for equal parts of programs, and collect the rules left out."""
    if hasattr(part, "eqns"):
        places = {x: i for i, x in enumerate((*part.constvars, *part.invars))}

        def atoms(given: Any) -> Hashable:
            return tuple(
                (
                    x.aval,
                    _outline(np.asarray(x.val), rules) if isinstance(x, Literal) else places[x],
                )
                for x in given
            )

        lines: list[Hashable] = [_outline(getattr(part, "consts", ()), rules), atoms(places)]
        for eqn in part.eqns:
            rules += [name for name in eqn.params if name in _RULES]
            options = [item for item in eqn.params.items() if item[0] not in _RULES]
            lines.append((eqn.primitive, atoms(eqn.invars), _outline(options, rules)))
            places |= {x: (len(lines), i) for i, x in enumerate(eqn.outvars)}  # type: ignore[misc]
        return *lines, atoms(part.outvars)
    if isinstance(part, list | tuple):
        return tuple(_outline(item, rules) for item in part)
    if isinstance(part, jax.core.Tracer):
        return object()
    if hasattr(part, "__array__") and not isinstance(part, type):
        is_key = jnp.issubdtype(part.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(part) if is_key else part)
        return part.dtype, array.shape, array.tobytes()
    return part if isinstance(part, Hashable) else object()
