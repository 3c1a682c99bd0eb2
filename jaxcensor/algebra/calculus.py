"""Derivatives, antiderivatives and inverses of an expression, in its variable."""

import math
from collections.abc import Callable

import jax.numpy as jnp

from jaxcensor.algebra import functions as f
from jaxcensor.algebra.expressions import (
    ONE,
    ZERO,
    Call,
    Expression,
    Product,
    Sum,
    add,
    call,
    exp,
    factors_of,
    is_call,
    log,
    nodes,
    remembered,
    substitute,
    terms_of,
)
from jaxcensor.algebra.pieces import conditions_of, split
from jaxcensor.algebra.simplifying import expanded, simplified
from jaxcensor.numerics.derivatives import partial

_MOST_PARTS = 8  # integrations by parts


def _gamma_slope(log_x: Expression, a: Expression) -> Expression:
    return exp(a * log_x) * exp(-exp(log_x)) * exp(-call(f.LGAMMA, a))


def _beta_slope(logit: Expression, a: Expression, b: Expression) -> Expression:
    log_beta = call(f.LGAMMA, a) + call(f.LGAMMA, b) - call(f.LGAMMA, a + b)
    odds = exp(logit)
    x, rest = simplified(odds / (1 + odds)), simplified(1 / (1 + odds))
    return x**a * rest**b * exp(-log_beta)


_SLOPES: dict[f.Function, Callable[..., Expression]] = {
    f.EXP: exp,
    f.LOG: lambda x: 1 / x,
    f.NONNEGATIVE: lambda _: ONE,
    f.JUST_BEFORE: lambda *_: ONE,
    f.SIN: lambda x: call(f.COS, x),
    f.COS: lambda x: -call(f.SIN, x),
    f.ATAN: lambda x: 1 / (1 + x**2),
    f.TANH: lambda x: 4 / (exp(x) + exp(-x)) ** 2,
    f.ASINH: lambda x: (1 + x**2) ** -0.5,
    f.ERF: lambda x: exp(-(x**2)) * (2 / math.sqrt(math.pi)),
    f.NORMAL_CDF: lambda z: exp(-(z**2) / 2) / math.sqrt(2 * math.pi),
    f.GAMMA_LOWER: _gamma_slope,
    f.GAMMA_UPPER: lambda *x: -_gamma_slope(*x),
    f.BETA_LOWER: _beta_slope,
}


def _slope(x: Call, position: int) -> Expression:
    if position == 0 and (rule := x.function.slope or _SLOPES.get(x.function)):
        return rule(*x.parts)
    by_autodiff = partial(x.function.jax, position)
    function = f.Function(
        f"slope {position} of {x.function}", lambda *x: by_autodiff(*jnp.broadcast_arrays(*x))
    )
    return call(function, *x.parts)


@remembered
def derivative(x: Expression) -> Expression:
    if not x.varies or is_call(x, *f.CONDITIONS.values()):
        return ZERO
    if isinstance(x, Sum):
        return add(*(c * derivative(term) for term, c in x.terms.items()))
    if isinstance(x, Product):
        return x * add(*(n * derivative(atom) / atom for atom, n in x.factors.items()))
    if is_call(x, f.WHERE):
        return call(f.WHERE, x.parts[0], *map(derivative, x.parts[1:]))
    if isinstance(x, Call):
        rates = enumerate(map(derivative, x.parts))
        return add(*(_slope(x, i) * rate for i, rate in rates if rate is not ZERO))
    return ONE


def antiderivative(
    x: Expression, variable: Expression, parts_left: int = _MOST_PARTS
) -> Expression | None:
    """Return an antiderivative that substitution or integration by parts finds, or None."""
    if not x.varies:
        return x * variable
    if conditions := [condition for condition in conditions_of(x) if condition.varies]:
        return _by_pieces(variable, *split(x, conditions))
    moving = {atom: n for atom, n in factors_of(x)[1].items() if atom.varies}
    if list(moving) == [variable] and moving[variable] != -1:
        return x * variable / (moving[variable] + 1)
    if len(terms_of(x)) == 1 and (found := _by_substitution(x)) is not None:
        return found
    if (whole := expanded(x)) is not x or len(terms_of(x)) != 1:
        integrals = [antiderivative(term, variable, parts_left) for term in terms_of(whole)]
        return None if None in integrals else add(*filter(None, integrals))
    for atom, n in factors_of(x)[1].items():
        if parts_left and is_call(atom, f.EXP) and atom.varies:
            rate = n * derivative(atom.parts[0])
            if not rate.varies:
                rest = atom**n * derivative(x / atom**n) / rate
                integral = antiderivative(rest, variable, parts_left - 1)
                return integral and x / rate - integral
    return None


def _by_pieces(
    variable: Expression, condition: Expression, pieces: list[Expression]
) -> Expression | None:
    """Return the antiderivatives on both sides of a break, made to meet there."""
    if not is_call(condition, *f.COMPARISONS):
        return None
    if (at := inverse(condition.parts[0] - condition.parts[1], ZERO)) is None:
        return None
    integrals = []
    for piece in pieces:
        if (whole := antiderivative(piece, variable)) is None:
            return None
        integrals.append(whole - substitute(whole, {variable: at}))
    return call(f.WHERE, condition, *integrals)


def _by_substitution(x: Expression) -> Expression | None:
    """Return the integral of u' · g(u), where g is a power, an exponential or a reciprocal."""
    for u in nodes(x):
        if u.varies and (slope := simplified(derivative(u))) is not ZERO:
            for guess in x * u / slope, x / slope, x * u * log(u) / slope:
                if (found := simplified(derivative(simplified(guess)))) is not ZERO:
                    factor = simplified(simplified(x) / found)
                    if not factor.varies:
                        return factor * simplified(guess)
    return None


def inverse(x: Expression, value: Expression) -> Expression | None:
    """Return the variable at which a monotone x has `value`, if it occurs in x only once."""
    moving = [part for part in x.parts if part.varies]
    if len(moving) != 1:
        return value if x.varies and not x.parts else None
    (inner,) = moving
    if isinstance(x, Sum):
        return inverse(inner, (value - (x - x.terms[inner] * inner)) / x.terms[inner])
    if isinstance(x, Product):
        n = x.factors[inner]
        if not inner.sign and abs(n) != 1:
            return None
        sign = inner.sign or 1
        return inverse(inner, sign * (value * (sign * inner) ** n / x) ** (1 / n))
    rule = _INVERSES.get(x.function) if isinstance(x, Call) else None
    return rule and inverse(inner, rule(value))


_INVERSES = {
    f.EXP: log,
    f.LOG: exp,
    f.NORMAL_CDF: lambda p: call(f.NORMAL_QUANTILE, log(p), log(1 - p)),
    f.ASINH: lambda y: (exp(y) - exp(-y)) / 2,
    f.TANH: lambda y: log((1 + y) / (1 - y)) / 2,
}
