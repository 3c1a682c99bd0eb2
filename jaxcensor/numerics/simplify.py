"""Computing each repeated subexpression once.

A value and its derivatives, traced one by one, repeat the same exponentials and logarithms. XLA
would merge them, but it first moves invariant parts out of the loop, after which the copies no
longer look alike. Merging them beforehand makes a fit faster both to run and to compile.
"""

import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from jaxcensor.numerics.jaxprs import called, run, walk

T = TypeVar("T")
Apply = Callable[[str, Callable[..., Any], list[Any]], Any]  # a primitive's name, itself, inputs

_COSTLY = frozenset(
    ("exp", "log", "log1p", "expm1", "pow", "div", "lgamma", "digamma", "polygamma")
)


def _as_it_is(name: str, operation: Callable[..., Any], inputs: list[Any]) -> Any:
    return operation(*inputs)


def without_repeats(function: Callable[[], T], apply: Apply = _as_it_is) -> T:
    """Return `function()`. Custom derivative rules are dropped: differentiate inside it."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    outputs = walk(traced, (), functools.partial(_once, {}, apply))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


class PickingLate:
    """An `Apply` for a loop whose turns each pick among a few fixed options.

    What is costly and depends only on the pick is computed for every option, and picked afterwards.
    XLA can then move it out of the loop.
    """

    def __init__(
        self,
        pick: Callable[[list[Any]], Any],
        picked: Iterable[tuple[Any, list[Any]]],
        varying: Iterable[Any],
    ) -> None:
        self._pick, self._varying = pick, set(map(id, varying))
        self._options = {id(value): options for value, options in picked}

    def __call__(self, name: str, operation: Callable[..., Any], inputs: list[Any]) -> Any:
        found, listed = operation(*inputs), [self._options.get(id(x)) for x in inputs]
        if isinstance(found, list | tuple) or not self._varying.isdisjoint(map(id, inputs)):
            self._varying.update(map(id, jax.tree.leaves(found)))
        elif count := max((len(options) for options in listed if options), default=0):
            columns = [options or [x] * count for options, x in zip(listed, inputs, strict=True)]
            each = list(map(operation, *columns))
            found = self._pick(each) if name in _COSTLY else found
            self._options[id(found)] = each
        return found


def _identity(value: Any) -> Hashable:
    if isinstance(value, jax.core.Tracer) or np.ndim(value):
        return id(value)
    return str(jax.typeof(value)), np.asarray(value).tobytes()


def _once(
    known: dict[Hashable, Any], apply: Apply, equation: JaxprEqn, inputs: list[Any]
) -> list[Any]:
    """Return an equation's outputs, which are an earlier one's if that did the same."""
    if (inner := called(equation, with_own_derivative=True)) is not None:
        return walk(inner, inputs, functools.partial(_once, known, apply))
    primitive = equation.primitive

    def operation(*operands: Any) -> Any:
        outputs = run(equation, operands)
        return outputs if primitive.multiple_results else outputs[0]

    key: Hashable = primitive, tuple(map(_identity, inputs)), tuple(equation.params.items())
    if equation.effects or not all(isinstance(x, Hashable) for x in equation.params.values()):
        key = object()
    if key not in known:
        # The inputs are kept too, so that their ids stay theirs.
        known[key] = apply(primitive.name, operation, inputs), inputs
    return known[key][0] if primitive.multiple_results else [known[key][0]]
