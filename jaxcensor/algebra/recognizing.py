"""Which of JAX's operations have a rule in the algebra.

Public functions are traced to learn what they look like in the installed version of JAX. One that
this version breaks into several operations needs no entry, since each of those is read instead.
"""

import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special as jsp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, primitives

from jaxcensor.algebra.formula import Formula, Step
from jaxcensor.algebra.functions import CONDITIONS
from jaxcensor.algebra.parsing import parse
from jaxcensor.numerics.jaxprs import Outliner, called, only_retypes, walk

OPERANDS = "abc"

# Each function as a formula in its arguments.
_ELEMENTARY: dict[Callable[..., Any], str] = {
    lax.add: "a + b", primitives.add_jaxvals_p.bind: "a + b", lax.sub: "a - b", lax.mul: "a * b",
    lax.div: "a / b", lax.pow: "a^b", lax.neg: "-a", jnp.square: "a^2", jnp.copy: "a",
    lax.sqrt: "sqrt(a)", lax.rsqrt: "1 / sqrt(a)", lax.exp: "exp(a)", lax.exp2: "2^a",
    lax.expm1: "expm1(a)", lax.log: "log(a)", lax.log1p: "log1p(a)", jnp.log2: "log(a) / log(2)",
    jnp.log10: "log(a) / log(10)", lax.logistic: "1 / (1 + exp(-a))", lax.sin: "sin(a)",
    lax.cos: "cos(a)", lax.tan: "tan(a)", lax.atan: "atan(a)", lax.sinh: "sinh(a)",
    lax.cosh: "cosh(a)", lax.tanh: "tanh(a)", lax.asinh: "asinh(a)", lax.erf: "erf(a)",
    lax.erfc: "erfc(a)", lax.lgamma: "lgamma(a)", lax.igamma: "gammainc(a, b)",
    lax.igammac: "1 - gammainc(a, b)", lax.betainc: "betainc(a, b, c)", lax.abs: "abs(a)",
    lax.max: "max(a, b)", lax.min: "min(a, b)", lax.clamp: "min(max(b, a), c)",
    lax.sign: "sign(a)",
}  # fmt: skip
# These are whole programs, which take longer to trace.
_COMPOSITE: dict[Callable[..., Any], str] = {
    jnp.logaddexp: "log(exp(a) + exp(b))",
    jnp.heaviside: "max(sign(a), 0) + b * (1 - abs(sign(a)))",
    jax.nn.relu: "max(a, 0)",
    jsp.gamma: "gamma(a)",
    jsp.logit: "log(a) - log(1 - a)",
    jsp.ndtr: "normal_cdf(a)",
    jsp.log_ndtr: "log(normal_cdf(a))",
    jsp.xlogy: "a * log(b)",
    jsp.xlog1py: "a * log1p(b)",
}

Recognized = tuple[Formula, list[str]]  # with the name that it has for each input


def recognized(equation: JaxprEqn) -> Recognized | None:
    """Return the formula of an operation on single numbers, if it is known."""
    is_composite = called(equation, with_own_derivative=True) is not None
    return _known(is_composite).get(Outliner().operation(equation))


@functools.cache
def _known(composite: bool) -> dict[Hashable, Recognized]:
    texts = _COMPOSITE if composite else _ELEMENTARY
    entries: list[tuple[Callable[..., Any], Formula, type]]
    entries = [(function, parse(text, OPERANDS), float) for function, text in texts.items()]
    entries += [] if composite else list(_conditions())
    known = {}
    for function, formula, dtype in entries:
        names = sorted(formula.names)
        with jax.enable_x64(True):
            program = jax.make_jaxpr(function)(*np.ones(len(names), dtype))
        for equation, inputs in _sole_equations(program, names):
            known[Outliner().operation(equation)] = formula, inputs
    return known


def _conditions() -> Iterator[tuple[Callable[..., Any], Formula, type]]:
    for name, condition in CONDITIONS.items():
        names = OPERANDS[: 1 if name == "logical_not" else 2]
        steps = *map(Step, names), Step(name, tuple(range(len(names))))
        yield condition.jax, Formula(steps), bool if name.startswith("logical") else float


def _sole_equations(program: ClosedJaxpr, names: list[str]) -> Iterator[tuple[JaxprEqn, list[str]]]:
    """Yield the equation that is the whole of a program, and likewise within what that calls."""
    found = []

    def note(equation: JaxprEqn, inputs: list[Any]) -> list[Any]:
        if only_retypes(equation):
            return inputs
        found.append((equation, inputs))
        return [None] * len(equation.outvars)

    walk(program, names, note, lambda *_: None)
    if len(found) == 1 and None not in found[0][1]:
        yield found[0]
        if (inner := called(found[0][0])) is not None:
            yield from _sole_equations(inner, found[0][1])
