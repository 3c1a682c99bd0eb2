"""Computing each repeated subexpression once.

A value and its derivatives, traced one by one, repeat the same exponentials and logarithms. XLA
would merge them, but it first moves invariant parts out of the loop, after which the copies no
longer look alike. Merging them beforehand makes a fit faster both to run and to compile.
"""

import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import Literal

T = TypeVar("T")
Apply = Callable[[str, Callable[..., Any], list[Any]], Any]  # a primitive's name, itself, inputs

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_COSTLY = frozenset(
    ("exp", "log", "log1p", "expm1", "pow", "div", "lgamma", "digamma", "polygamma")
)


def _as_it_is(name: str, operation: Callable[..., Any], inputs: list[Any]) -> Any:
    return operation(*inputs)


def without_repeats(function: Callable[[], T], apply: Apply = _as_it_is) -> T:
    """Return `function()`. Custom derivative rules are dropped: differentiate inside it."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), _evaluate(traced, (), {}, apply))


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


def _evaluate(
    closed: Any, arguments: Sequence[Any], known: dict[Hashable, Any], apply: Apply
) -> list[Any]:
    jaxpr = closed.jaxpr
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*closed.consts, *arguments), strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, [read(x) for x in equation.invars]
        if primitive.name in _CALLS:
            outputs = _evaluate(equation.params[_CALLS[primitive.name]], inputs, known, apply)
        else:
            key = primitive, tuple(map(_identity, inputs)), tuple(equation.params.items())
            if key not in known:
                # The inputs are kept too, so that their ids stay theirs.
                usual = functools.partial(primitive.bind, **equation.params)
                known[key] = apply(primitive.name, usual, inputs), inputs
            outputs = known[key][0] if primitive.multiple_results else [known[key][0]]
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(x) for x in jaxpr.outvars]
