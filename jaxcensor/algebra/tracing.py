"""Reading a formula from a function, by tracing it once.

An operation on single numbers that has a rule becomes a step. Whatever else the function does,
on arrays, in loops or with derivatives of its own, becomes a step that runs as it was traced.
"""

import dataclasses
import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, primitives

from jaxcensor.algebra.formula import Formula, Step
from jaxcensor.algebra.functions import Function
from jaxcensor.algebra.recognizing import recognized
from jaxcensor.errors import DataError
from jaxcensor.numerics.jaxprs import called, only_retypes, run, walk
from jaxcensor.user_code.shipping import by_value

# A longer function runs as a whole, and so does one too deep for Python's stack while rewriting.
_MOST_STEPS, _DEEPEST = 500, 120
_EXACT_AS_FLOATS = np.float64, np.bool_, np.int32, np.int64


@dataclasses.dataclass(eq=False)
class _Read:
    """A single number, as the step that gives it."""

    index: int
    dtype: Any


@dataclasses.dataclass(eq=False)
class _Unread:
    """One result of an operation that has no rule."""

    equation: JaxprEqn
    inputs: Sequence[Any]
    position: int
    depth: int  # the longest chain of such operations that ends here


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
    depth = Formula(tuple(reader.steps[: last + 1])).fold(lambda _: 0, lambda _, *x: 1 + max(x))
    if len(reader.steps) > _MOST_STEPS or max(depth, reader.deepest_unread) > _DEEPEST:
        whole = jax.jit(jnp.vectorize(lambda *x: walk(traced, x)[0]))
        last = reader.add(Function("f", whole, may_jump=True), *range(len(names)))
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
        self.deepest_unread = 0

    def add(self, operation: Any, *operands: int) -> int:
        self.steps.append(Step(operation, operands))
        return len(self.steps) - 1

    def index(self, value: Any) -> int:
        """Return the step that gives a single number of any kind."""
        if isinstance(value, _Read):
            return value.index
        if not isinstance(value, _Unread):
            return self.add(float(value))
        if value.depth > _DEEPEST:
            return self.add(np.nan)  # the whole function will take its place
        leaves = list(dict.fromkeys(_leaves(value)))
        if not leaves:
            return self.add(float(_run(value, {})))

        def scalar(*numbers: Any) -> Any:
            known = {x: jnp.asarray(n, x.dtype) for x, n in zip(leaves, numbers, strict=True)}
            return jnp.asarray(_run(value, known), float)

        compiled = jax.jit(jnp.vectorize(scalar))
        function = Function(value.equation.primitive.name, compiled, may_jump=True)
        return self.add(function, *(leaf.index for leaf in leaves))

    def read(self, program: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
        # Constants are copied, since the user may go on to change an array in place.
        return walk(program, arguments, self._outputs, lambda x, kind: np.array(x, kind.dtype))

    def _outputs(self, equation: JaxprEqn, inputs: list[Any]) -> list[Any]:
        if only_retypes(equation):
            return inputs
        kinds: list[Any] = [x.aval for x in (*equation.invars, *equation.outvars)]
        is_scalar = all(not kind.shape and kind.dtype in _EXACT_AS_FLOATS for kind in kinds)
        if is_scalar and len(equation.outvars) == 1:
            index = self._by_rule(equation, inputs, [kind.dtype for kind in kinds])
            if index is not None:
                return [_Read(index, kinds[-1].dtype)]
        if (inner := called(equation)) is not None:
            return self.read(inner, inputs)
        depth = 1 + max((x.depth for x in inputs if isinstance(x, _Unread)), default=0)
        self.deepest_unread = max(self.deepest_unread, depth)
        return [_Unread(equation, inputs, i, depth) for i in range(len(equation.outvars))]

    def _by_rule(self, equation: JaxprEqn, inputs: list[Any], dtypes: list[Any]) -> int | None:
        primitive, options = equation.primitive, equation.params
        if primitive is primitives.convert_element_type_p:
            if dtypes[0] == np.bool_:
                return self.add("where", self.index(inputs[0]), self.add(1.0), self.add(0.0))
            return self.index(inputs[0]) if dtypes[1] == np.float64 else None
        if primitive is primitives.integer_pow_p:
            return self.add("^", self.index(inputs[0]), self.add(float(options["y"])))
        if primitive is primitives.select_n_p:
            return self._chosen(inputs[0], inputs[1:])
        if primitive is primitives.cond_p:
            cases = [self.read(branch, inputs[1:])[0] for branch in options["branches"]]
            return self._chosen(inputs[0], cases)
        if (known := recognized(equation)) is None:
            return None
        formula, names = known
        operands = dict(zip(names, map(self.index, inputs), strict=True))
        return formula.fold(lambda x: operands[x] if isinstance(x, str) else self.add(x), self.add)

    def _chosen(self, which: Any, cases: Sequence[Any]) -> int:
        """Return the step that picks one of the cases, by a truth value or by its number."""
        is_truth = isinstance(which, _Read) and which.dtype == np.bool_
        number, result = self.index(which), self.index(cases[0])
        for k, case in enumerate(cases[1:], 1):
            reached = number if is_truth else self.add("greater_equal", number, self.add(float(k)))
            result = self.add("where", reached, self.index(case), result)
        return result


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
    if (key := id(value.inputs)) not in known:
        known[key] = run(value.equation, [_run(x, known) for x in value.inputs])
    return known[key][value.position]
