"""The elementary algebra by which the terms of a sum cancel: common factors and multiplying out."""

import itertools
import math

from jaxcensor.algebra.expressions import (
    ONE,
    Call,
    Expression,
    Sum,
    add,
    as_expression,
    call,
    factors_of,
    multiply,
    product,
    remembered,
    terms_of,
)
from jaxcensor.algebra.functions import BETA_LOWER, NORMAL_CDF

_HIGHEST_POWER, _MOST_TERMS = 4, 64


def complement(x: Expression) -> Expression | None:
    """Return 1 - x, if x is a tail probability whose other tail has a function of its own."""
    if not isinstance(x, Call):
        return None
    if x.function is NORMAL_CDF:
        return call(NORMAL_CDF, -x.parts[0])
    if x.function is BETA_LOWER:
        logit, a, b = x.parts
        return call(BETA_LOWER, -logit, b, a)
    return x.function.complement and call(x.function.complement(), *x.parts)


def _with_other_tails(x: Expression) -> Expression:
    for term in terms_of(x):
        c = factors_of(term)[0]
        if as_expression(-c) in terms_of(x) and (other := complement(term / c)) is not None:
            return x + c - term - c * other
    return x


def _factored(x: Expression) -> Expression:
    """Return a sum with its common factors taken out, over any denominator that may cancel."""
    terms = terms_of(x)
    exponents = [factors_of(term)[1] for term in terms]
    atoms = {
        atom
        for each in exponents
        for atom in each
        if all(atom in other for other in exponents)
        or isinstance(atom, Sum)
        or (isinstance(atom, Call) and atom.varies and atom.high <= 1)
    }
    common = product(1, [(a, min(each.get(a, 0) for each in exponents)) for a in atoms])
    return x if common is ONE else common * add(*(term / common for term in terms))


def has_one_sign(x: Expression) -> bool:
    return abs(sum(term.sign for term in terms_of(x))) == len(terms_of(x))


def _multiplied_out(x: Expression) -> Expression:
    whole = expanded(x)
    is_shorter = len(terms_of(whole)) <= len(terms_of(x))
    return whole if is_shorter or (has_one_sign(whole) and not has_one_sign(x)) else x


@remembered
def expanded(x: Expression) -> Expression:
    """Return an expression with low powers of sums multiplied out, if that leaves few terms."""

    def multiplied_out(term: Expression) -> Expression:
        coefficient, factors = factors_of(term)
        sums = {
            a: int(n)
            for a, n in factors.items()
            if isinstance(a, Sum) and n in range(1, _HIGHEST_POWER + 1)
        }
        choices = [terms_of(expanded(a)) for a, n in sums.items() for _ in range(n)]
        if not sums or math.prod(map(len, choices)) > _MOST_TERMS:
            return term
        rest = product(coefficient, [pair for pair in factors.items() if pair[0] not in sums])
        return add(*(multiply(rest, *chosen) for chosen in itertools.product(*choices)))

    return add(*map(multiplied_out, terms_of(x)))


@remembered
def multiplied_through(x: Expression) -> Expression:
    """Return an expression with all its sums of one sign multiplied out, so that nothing cancels.

    Like terms are collected after each factor, so n linear factors give n + 1 terms and not 2^n.
    """
    if isinstance(x, Sum):
        return x.rebuilt(multiplied_through)
    coefficient, factors = factors_of(x)
    whole = as_expression(coefficient)
    for atom, n in factors.items():
        is_open = isinstance(atom, Sum) and atom.varies and has_one_sign(atom) and n > 0
        factor, count = (multiplied_through(atom), int(n)) if is_open and not n % 1 else (None, 1)
        for _ in range(count):
            terms = terms_of(factor) if factor else [atom**n]
            whole = add(*(a * b for a in terms_of(whole) for b in terms))
    return whole


@remembered
def simplified(x: Expression) -> Expression:
    """Return a product or a sum in which no further terms cancel, looking no deeper than sums."""
    if len(terms_of(x)) < 2:
        coefficient, factors = factors_of(x)
        parts = (simplified(a) ** n if isinstance(a, Sum) else a**n for a, n in factors.items())
        return multiply(coefficient, *parts)
    for rule in _with_other_tails, _factored, _multiplied_out, lambda x: x.rebuilt(simplified):
        if (result := rule(x)) is not x:
            return simplified(result)
    return x
