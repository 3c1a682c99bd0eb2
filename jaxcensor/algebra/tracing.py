"""Reading a formula from a function, by tracing it once.

An operation on single numbers that has a rule becomes a step. Whatever else the function does,
on arrays, in loops or with derivatives of its own, becomes a step that runs as it was traced.
"""

import dataclasses
import functools
import os
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxcensor.algebra.formula import ARITY, NAMED, Formula, Step
from jaxcensor.algebra.functions import Function
from jaxcensor.algebra.parsing import parse
from jaxcensor.errors import DataError
from jaxcensor.user_code.shipping import by_value

_MOST_STEPS = 500  # a longer function runs as a whole

# Each operation of JAX as a formula in its operands, a to c.
_PRIMITIVES = {
    "add": "a + b", "add_any": "a + b", "sub": "a - b", "mul": "a * b", "div": "a / b",
    "pow": "a^b", "neg": "-a", "square": "a^2", "rsqrt": "1 / sqrt(a)", "exp2": "2^a",
    "logistic": "1 / (1 + exp(-a))", "igamma": "gammainc(a, b)", "igammac": "1 - gammainc(a, b)",
    "regularized_incomplete_beta": "betainc(a, b, c)", "copy": "a",
    **{name: f"{name}(a)" for name in NAMED if name not in (*ARITY, "abs")},
}  # fmt: skip
_LIBRARY = {
    "logaddexp": "log(exp(a) + exp(b))",
    "log_ndtr": "log(normal_cdf(a))",
    "xlogy": "a * log(b)",
    "xlog1py": "a * log1p(b)",
}
_RENAMED = {
    "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal",
    "ne": "not_equal", "and": "logical_and", "or": "logical_or", "not": "logical_not",
    "abs": "abs", "max": "max", "min": "min",
}  # fmt: skip
_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep


@dataclasses.dataclass(eq=False)
class _Read:
    """A single number, as the step that gives it."""

    index: int
    dtype: Any


@dataclasses.dataclass(eq=False)
class _Unread:
    """One result of an operation that has no rule."""

    equation: Any
    inputs: Sequence[Any]
    position: int


def trace(function: Callable[..., Any], names: Sequence[str]) -> Formula:
    """Return the formula of a function that takes one number for each of `names`, in order."""

    def scalar(*values: Any) -> Any:
        result = jnp.asarray(function(*values), float)
        return result.reshape(()) if result.shape else result

    with jax.core.eval_context(), jax.enable_x64(True):
        traced = jax.make_jaxpr(scalar)(*np.ones(len(names)))
        reader = _Reader(names)
        (result,) = reader.read(traced, [_Read(i, float) for i in range(len(names))])
        last = reader.index(result)
    if len(reader.steps) > _MOST_STEPS:
        whole = jax.jit(jnp.vectorize(lambda *x: core.jaxpr_as_fun(traced)(*x)[0]))
        last = reader.add(Function("f", whole), *range(len(names)))
    if (formula := _pruned(reader.steps, last)).is_plain:
        return formula
    try:
        return _Opaque(formula.steps, by_value((function, names)))
    except DataError:
        return formula  # which serves in this process


@dataclasses.dataclass(frozen=True)
class _Opaque(Formula):
    """JAX's programs do not pickle, so the function as it was at first is traced again."""

    snapshot: bytes = dataclasses.field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _traced_again, (self.snapshot,)


def _traced_again(snapshot: bytes) -> Formula:
    return trace(*pickle.loads(snapshot))


def _pruned(steps: Sequence[Step], last: int) -> Formula:
    needed = {last}
    for i in range(last, -1, -1):
        needed |= set(steps[i].operands) if i in needed else set()
    place = {old: new for new, old in enumerate(sorted(needed))}
    kept = (steps[i] for i in place)
    return Formula(tuple(Step(x, tuple(place[i] for i in operands)) for x, operands in kept))


class _Reader:
    def __init__(self, names: Sequence[str]) -> None:
        self.steps = [Step(name) for name in names]

    def add(self, operation: Any, *operands: int) -> int:
        self.steps.append(Step(operation, operands))
        return len(self.steps) - 1

    def index(self, value: Any) -> int:
        """Return the step that gives a single number of any kind."""
        if isinstance(value, _Read):
            return value.index
        if not isinstance(value, _Unread):
            return self.add(float(value))
        leaves = list(dict.fromkeys(_leaves(value)))
        if not leaves:
            return self.add(float(_run(value, {})))

        def scalar(*numbers: Any) -> Any:
            known = {x: jnp.asarray(n, x.dtype) for x, n in zip(leaves, numbers, strict=True)}
            return jnp.asarray(_run(value, known), float)

        function = Function(value.equation.primitive.name, jax.jit(jnp.vectorize(scalar)))
        return self.add(function, *(leaf.index for leaf in leaves))

    def read(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        jaxpr, constants = closed.jaxpr, map(np.array, closed.consts)  # copies, which freeze them
        values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *arguments), strict=True))

        def value(x: Any) -> Any:
            return np.array(x.val, x.aval.dtype) if hasattr(x, "val") else values[x]

        for equation in jaxpr.eqns:
            inputs = [value(x) for x in equation.invars]
            if equation.primitive.name == "jit":
                outputs = self.read(equation.params["jaxpr"], inputs)
            elif (index := self._by_rule(equation, inputs)) is not None:
                outputs = [_Read(index, equation.outvars[0].aval.dtype)]
            else:
                outputs = [_Unread(equation, inputs, i) for i in range(len(equation.outvars))]
            values.update(zip(equation.outvars, outputs, strict=True))
        return [value(x) for x in jaxpr.outvars]

    def _by_rule(self, equation: Any, inputs: Sequence[Any]) -> int | None:
        name, params = equation.primitive.name, equation.params
        kinds = [x.aval for x in (*equation.invars, *equation.outvars)]
        if any(kind.shape or kind.dtype not in (float, bool) for kind in kinds):
            return None
        if name == "convert_element_type" and kinds[-1].dtype == float:
            return self.index(inputs[0]) if kinds[0].dtype == float else None
        if name == "select_n":
            condition, otherwise, then = map(self.index, inputs)
            return self.add("where", condition, then, otherwise)
        if name == "integer_pow":
            return self.add("^", self.index(inputs[0]), self.add(float(params["y"])))
        if name in _RENAMED:
            return self.add(_RENAMED[name], *map(self.index, inputs))
        text = _PRIMITIVES.get(name)
        if name == "custom_jvp_call":
            source = params["call_jaxpr"].jaxpr.debug_info.func_src_info
            text = _LIBRARY.get(source.split()[0]) if _JAX_FOLDER in source else None
        if text is None:
            return None
        operands = dict(zip("abc", map(self.index, inputs), strict=False))
        return parse(text, "abc").fold(
            lambda x: operands[x] if isinstance(x, str) else self.add(x), self.add
        )


def _leaves(value: _Unread) -> list[_Read]:
    @functools.cache
    def below(x: _Unread) -> dict[_Read, None]:
        found = dict.fromkeys(part for part in x.inputs if isinstance(part, _Read))
        for part in x.inputs:
            found |= below(part) if isinstance(part, _Unread) else {}
        return found

    return list(below(value))


def _run(value: Any, known: dict[Any, Any]) -> Any:
    if not isinstance(value, _Unread):
        return known[value] if isinstance(value, _Read) else value
    equation = value.equation
    if (key := id(value.inputs)) not in known:
        alone = core.Jaxpr(
            (),
            variables := [core.Var(x.aval) for x in equation.invars],
            equation.outvars,
            [equation.replace(invars=variables)],
            equation.effects,
            jax.make_jaxpr(lambda: ())().jaxpr.debug_info.with_unknown_names(),
        )
        known[key] = jax.core.eval_jaxpr(alone, (), *(_run(x, known) for x in value.inputs))
    return known[key][value.position]
