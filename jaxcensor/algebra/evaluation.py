"""Computing an expression, with JAX or, to probe it, with NumPy."""

import functools
import operator
from collections.abc import Mapping
from typing import Any, cast

import jax.numpy as jnp
import numpy as np

from jaxcensor.algebra.expressions import (
    Call,
    Constant,
    Expression,
    Product,
    Sum,
    Symbol,
    is_call,
    log,
    product,
)
from jaxcensor.algebra.functions import EXP, LOG, Function
from jaxcensor.numerics.precision import Array

# Each symbol's value and, if it is known to be just that, its logarithm.
Inputs = Mapping[str, tuple[Array, Array | None]]


def evaluate(x: Expression, inputs: Inputs, *, with_numpy: bool = False) -> Array:
    """Return the value of an expression, computing each distinct part once."""

    def apply(function: Function, *arguments: Array) -> Array:
        if with_numpy:
            return function.on_host(*arguments)
        return function.jax(*(jnp.asarray(x, float) for x in arguments))

    def logarithm(x: Expression) -> Array:
        if isinstance(x, Symbol) and (known := inputs[x.name][1]) is not None:
            return known
        if isinstance(x, Call) and x.function.log is not None:
            return apply(x.function.log, *map(value, x.parts))
        return apply(LOG, value(x))

    def of_product(x: Product) -> Array:
        exponential = {a: n for a, n in x.factors.items() if is_call(a, EXP) or n % 1}
        if any(a.high > 1 or n < 0 for a, n in exponential.items()):
            # A huge power and a tiny rate offset each other before they can overflow.
            exponential |= {
                a: n
                for a, n in x.factors.items()
                if isinstance(a, Symbol) and inputs[a.name][1] is not None
            }
        plain = [(a, int(n)) for a, n in x.factors.items() if a not in exponential]
        # What does not vary comes first, so that it can leave a loop over rows.
        plain.sort(key=lambda pair: pair[0].varies)
        factors = [value(a) if n == 1 else value(a) ** n for a, n in plain]
        if exponential:
            factors.append(apply(EXP, value(log(product(1, exponential.items())))))
        return functools.reduce(operator.mul, factors)

    def of_sum(x: Sum) -> Array:
        total: Any = x.constant or None
        for term, c in sorted(x.terms.items(), key=lambda pair: pair[0].varies):
            size = value(term) if abs(c) == 1 else abs(c) * value(term)
            if total is None:
                total = size if c > 0 else -size
            else:
                total = total + size if c > 0 else total - size
        return total

    @functools.cache
    def value(x: Expression) -> Array:
        if isinstance(x, Constant):
            return cast(Array, np.float64(x.value))
        if isinstance(x, Symbol):
            return inputs[x.name][0]
        if isinstance(x, Call):
            if x.function is LOG:
                return logarithm(x.parts[0])
            return apply(x.function, *map(value, x.parts))
        return of_sum(x) if isinstance(x, Sum) else of_product(x)  # type: ignore[arg-type]

    with np.errstate(all="ignore"):
        return value(x)
