"""A formula as it was written: a list of steps, which is plain data, and what each step means."""

import dataclasses
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from jaxcensor.algebra import functions as f
from jaxcensor.algebra.expressions import Expression, absolute, as_expression, call, exp, log

T = TypeVar("T")


class Step(NamedTuple):
    """An operation on the results of earlier steps; or a number or a name, with no operands."""

    operation: str | float | f.Function
    operands: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True)
class Formula:
    """The last step gives the result. A step that is a `Function` runs as the user wrote it."""

    steps: tuple[Step, ...]

    @property
    def names(self) -> set[str]:
        return {x for x, operands in self.steps if isinstance(x, str) and not operands}

    @property
    def is_plain(self) -> bool:
        return not any(isinstance(step.operation, f.Function) for step in self.steps)

    def fold(self, leaf: Callable[[Any], T], apply: Callable[..., T]) -> T:
        """Return `apply(operation, *operands)` of the last step, from `leaf(name or number)` up."""
        results: list[T] = []
        for operation, operands in self.steps:
            inputs = [results[i] for i in operands]
            results.append(apply(operation, *inputs) if operands else leaf(operation))
        return results[-1]

    def expression(self, meanings: Mapping[str, Expression]) -> Expression:
        def leaf(x: str | float) -> Expression:
            if isinstance(x, str):
                return meanings[x] if x in meanings else as_expression(CONSTANTS[x])
            return as_expression(x)

        def apply(operation: Any, *operands: Expression) -> Expression:
            meaning = OPERATIONS.get(operation, operation)
            return (
                call(meaning, *operands) if isinstance(meaning, f.Function) else meaning(*operands)
            )

        return self.fold(leaf, apply)


def _where(comparison: str, a: Expression, b: Any, then: Any, otherwise: Any) -> Expression:
    return call(f.WHERE, call(f.CONDITIONS[comparison], a, b), then, otherwise)


CONSTANTS = {"pi": math.pi, "e": math.e}

# The functions that text may call.
NAMED: dict[str, Any] = {
    "exp": exp,
    "log": log,
    "ln": log,
    "log1p": lambda x: log(1 + x),
    "expm1": lambda x: exp(x) - 1,
    "sqrt": lambda x: x**0.5,
    "sin": f.SIN,
    "cos": f.COS,
    "tan": lambda x: call(f.SIN, x) / call(f.COS, x),
    "atan": f.ATAN,
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": f.TANH,
    "asinh": f.ASINH,
    "erf": f.ERF,
    "erfc": lambda x: 2 * call(f.NORMAL_CDF, -math.sqrt(2) * x),
    "normal_cdf": f.NORMAL_CDF,
    "gamma": lambda x: exp(call(f.LGAMMA, x)) if x.sign > 0 else call(f.GAMMA, x),
    "lgamma": f.LGAMMA,
    "gammainc": lambda a, x: call(f.GAMMA_LOWER, log(x), a),
    "betainc": lambda a, b, x: call(f.BETA_LOWER, log(x) - log(1 - x), a, b),
    "abs": absolute,
    "sign": lambda x: _where("less", x, 0, -1, _where("greater", x, 0, 1, 0)),
    "max": lambda a, b: _where("less", a, b, b, a),
    "min": lambda a, b: _where("less", b, a, b, a),
}
PIECEWISE = "abs", "sign", "max", "min", "where", *f.CONDITIONS
ARITY = {"gammainc": 2, "betainc": 3, "max": 2, "min": 2}

OPERATIONS: dict[str, Any] = {
    **NAMED,
    **f.CONDITIONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
    "where": f.WHERE,
}
