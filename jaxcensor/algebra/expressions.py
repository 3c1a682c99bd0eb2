"""Expressions in a canonical form, in which 1 - (1 - x) and x / x cancel as they are built.

A sum holds products, and a product holds atoms with numeric exponents: symbols, calls and sums.
Any other power is exp(a · log x). Equal expressions are one object, and each knows bounds on its
value, and so often its sign.
"""

import contextlib
import contextvars
import functools
import math
import threading
import weakref
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, Self, TypeVar

import numpy as np

from jaxcensor.algebra.functions import COMPARISONS, CONDITIONS, EXP, LOG, WHERE, Function

T = TypeVar("T")

_ROUNDING = 2e-15  # numbers that cancel to this part of their size are meant to cancel
_MOST_NODES = 20_000

_LIVING: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()
_registering = threading.RLock()
_allowance = contextvars.ContextVar("allowance", default=math.inf)


class TooIntricateError(Exception):
    """Work on an expression has outgrown its allowance."""


@contextlib.contextmanager
def within_reason() -> Iterator[None]:
    """Abandon the block if it builds too many expressions, or too deep ones."""
    token = _allowance.set(_MOST_NODES)
    try:
        with contextlib.suppress(TooIntricateError, RecursionError):
            yield
    finally:
        _allowance.reset(token)


class Expression:
    """A real number that depends on symbols. Operators and this module's functions build it."""

    parts: tuple["Expression", ...] = ()
    low: float
    high: float
    varies: bool  # with the variable
    order: int  # the same in every process, and so is the order of every sum
    memo: dict[Hashable, Any]

    @classmethod
    def _make(cls, key: tuple[Any, ...], **fields: Any) -> Self:
        if (left := _allowance.get()) < 0:
            raise TooIntricateError
        _allowance.set(left - 1)
        if (node := _LIVING.get((cls, key))) is None:
            node = object.__new__(cls)
            vars(node).update(fields, memo={})
            vars(node).setdefault("varies", any(part.varies for part in node.parts))
            node.order = zlib.crc32(repr((cls.__name__, key)).encode())
            with np.errstate(all="ignore"):
                low, high = node._bounds()
            node.low, node.high = (low, high) if low <= high else (-math.inf, math.inf)
            with _registering:  # families are derived on several threads at once
                node = _LIVING.setdefault((cls, key), node)
        return node

    def _bounds(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def sign(self) -> int:
        """1 or -1, or 0 if the bounds do not tell."""
        return 1 if self.low >= 0 else -1 if self.high <= 0 else 0

    def rebuilt(self, change: Callable[["Expression"], "Expression"]) -> "Expression":
        """Return the same operation on the changed parts."""
        return self

    def __repr__(self) -> str:
        return f"#{self.order}"

    def __add__(self, other: "Operand") -> "Expression":
        return add(self, other)

    def __sub__(self, other: "Operand") -> "Expression":
        return add(self, multiply(-1, other))

    def __rsub__(self, other: "Operand") -> "Expression":
        return add(other, -self)

    def __neg__(self) -> "Expression":
        return multiply(-1, self)

    def __mul__(self, other: "Operand") -> "Expression":
        return multiply(self, other)

    def __truediv__(self, other: "Operand") -> "Expression":
        return multiply(self, power(other, -1))

    def __rtruediv__(self, other: "Operand") -> "Expression":
        return multiply(other, power(self, -1))

    def __pow__(self, other: "Operand") -> "Expression":
        return power(self, other)

    __radd__, __rmul__ = __add__, __mul__


Operand = Expression | float


class Constant(Expression):
    value: float


class Symbol(Expression):
    """A parameter; or the variable, which has the two `ends` that it runs between."""

    name: str
    ends: tuple[Expression, ...]


class Sum(Expression):
    constant: float
    terms: Mapping[Expression, float]  # with their coefficients

    def _bounds(self) -> tuple[float, float]:
        ranges = [sorted((c * x.low, c * x.high)) for x, c in self.terms.items()]
        low, high = (_total([self.constant, *ends]) for ends in zip(*ranges, strict=True))
        return low, high

    def rebuilt(self, change: Callable[[Expression], Expression]) -> Expression:
        return add(self.constant, *(c * change(x) for x, c in self.terms.items()))


class Product(Expression):
    factors: Mapping[Expression, float]  # with their exponents, which are whole unless it is > 0

    def _bounds(self) -> tuple[float, float]:
        bounds = [1.0]
        for x, n in self.factors.items():
            zeros = [] if x.sign else [-0.0, 0.0]
            ends = np.array([x.low or 0.0, x.high or -0.0, *zeros]) ** n
            bounds = [a * b if a and b else 0.0 for a in bounds for b in (ends.min(), ends.max())]
            bounds = [min(bounds), max(bounds)]
        return bounds[0], bounds[1]

    def rebuilt(self, change: Callable[[Expression], Expression]) -> Expression:
        return multiply(*(change(x) ** n for x, n in self.factors.items()))


class Call(Expression):
    function: Function

    def _bounds(self) -> tuple[float, float]:
        if self.function is WHERE:
            return min(x.low for x in self.parts[1:]), max(x.high for x in self.parts[1:])
        return self.function.bounds(self.parts[0].low, self.parts[0].high)

    def rebuilt(self, change: Callable[[Expression], Expression]) -> Expression:
        return call(self.function, *map(change, self.parts))


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Keep each result with its expression, so that it lives no longer than that does."""

    @functools.wraps(function)
    def wrapper(x: Expression, *options: Hashable) -> T:
        if (key := (function, *options)) not in x.memo:
            x.memo[key] = function(x, *options)
        return x.memo[key]

    return wrapper


def as_expression(x: Operand) -> Expression:
    if isinstance(x, Expression):
        return x
    x = float(x) + 0.0
    return Constant._make((repr(x),), value=x, low=x, high=x)


ZERO, ONE, INFINITY = map(as_expression, (0, 1, math.inf))


def symbol(name: str, low: float, high: float, ends: Iterable[Operand] = ()) -> Symbol:
    ends = tuple(map(as_expression, ends))
    fields = {"name": name, "low": low, "high": high, "ends": ends}
    return Symbol._make(tuple(fields.values()), varies=bool(ends), **fields)


def is_call(x: Expression, *functions: Function) -> bool:
    return isinstance(x, Call) and x.function in functions


def _total(numbers: list[float]) -> float:
    total = sum(map(float, numbers))
    return 0.0 if abs(total) < _ROUNDING * max(map(abs, numbers)) else total


def _collected(pairs: Iterable[tuple[Expression, float]]) -> dict[Expression, float]:
    """Return each expression's total, in canonical order and without those that come to 0."""
    numbers: dict[Expression, list[float]] = {}
    for x, number in pairs:
        numbers.setdefault(x, []).append(number)
    totals = {x: _total(numbers[x]) for x in sorted(numbers, key=lambda x: x.order)}
    return {x: total for x, total in totals.items() if total}


def _sum(constant: float, pairs: Iterable[tuple[Expression, float]]) -> Expression:
    terms = _collected(pairs)
    if not terms or not math.isfinite(constant):
        return as_expression(constant)
    if not constant and list(terms.values()) == [1]:
        return next(iter(terms))
    key = constant + 0.0, *terms.items()
    return Sum._make(key, constant=constant, terms=terms, parts=tuple(terms))


def linear_form(x: Expression) -> tuple[float, Mapping[Expression, float]]:
    """Return a constant and the terms' coefficients."""
    if isinstance(x, Constant):
        return x.value, {}
    return (x.constant, x.terms) if isinstance(x, Sum) else (0.0, {x: 1.0})


def terms_of(x: Expression) -> list[Expression]:
    constant, terms = linear_form(x)
    return [as_expression(constant)] * bool(constant) + [c * term for term, c in terms.items()]


def add(*operands: Operand) -> Expression:
    forms = [linear_form(as_expression(x)) for x in operands]
    constant = _total([0.0, *(constant for constant, _ in forms)])
    return _sum(constant, [pair for _, terms in forms for pair in terms.items()])


def _scaled(x: Expression, scale: Callable[[float], float]) -> Expression:
    constant, terms = linear_form(x)
    return _sum(scale(constant), [(term, scale(c)) for term, c in terms.items()])


def factors_of(x: Expression) -> tuple[float, Mapping[Expression, float]]:
    """Return a coefficient and the atoms' exponents. A sum is made positive where it can be."""
    if isinstance(x, Constant):
        return x.value, {}
    if isinstance(x, Sum):
        first, lead = next(iter(x.terms.items()))
        if len(x.terms) == 1 and not x.constant:
            return lead, factors_of(first)[1]
        lead = math.copysign(lead, x.sign or lead)
        return lead, {_scaled(x, lambda c: c / lead): 1.0}
    return 1.0, x.factors if isinstance(x, Product) else {x: 1.0}


def product(coefficient: float, pairs: Iterable[tuple[Expression, float]]) -> Expression:
    """Return the expression that `factors_of` takes apart."""
    factors, coefficient = _collected(pairs), float(coefficient)
    if not factors or not coefficient:
        return as_expression(coefficient)
    if list(factors.values()) == [1]:
        (whole,) = factors
    else:
        whole = Product._make(tuple(factors.items()), factors=factors, parts=tuple(factors))
    if not math.isfinite(coefficient):
        is_negative = whole.sign < 0 if whole.sign else _call(CONDITIONS["less"], whole, ZERO)
        return call(WHERE, is_negative, -coefficient, coefficient)
    return _scaled(whole, lambda c: c * coefficient)


def multiply(*operands: Operand) -> Expression:
    expressions = list(map(as_expression, operands))
    others = [x for x in expressions if not isinstance(x, Constant)]
    number = math.prod(x.value for x in expressions if isinstance(x, Constant))
    if len(others) == 1 and math.isfinite(number):
        return _scaled(others[0], lambda c: c * number)
    forms = [factors_of(x) for x in expressions]
    pairs = [pair for _, factors in forms for pair in factors.items()]
    return product(math.prod(c for c, _ in forms), pairs)


def signed_apart(x: Expression) -> tuple[float, dict[Expression, float], Expression]:
    """Return a positive number and the positive atoms of a product, and what is left of it."""
    coefficient, factors = factors_of(x)
    positive = {atom: n for atom, n in factors.items() if atom.sign > 0}
    others = [(atom, n) for atom, n in factors.items() if atom not in positive]
    return abs(coefficient), positive, product(math.copysign(1, coefficient), others)


@np.errstate(all="ignore")
def power(base: Operand, exponent: Operand) -> Expression:
    base, exponent = as_expression(base), as_expression(exponent)
    if not isinstance(exponent, Constant) or not abs(exponent.value) < 1e6:
        whole = exponent.constant if isinstance(exponent, Sum) else 0.0
        whole = whole if whole in range(-4, 5) else 0.0  # x^(a - 1) should meet x^a
        return exp((exponent - whole) * log(base)) * base**whole
    n, (size, positive, rest) = exponent.value, signed_apart(base)
    if not n % 1:
        (size, positive), rest = factors_of(base), ONE  # type: ignore[assignment]
    raised = product(np.float64(size) ** n, [(atom, m * n) for atom, m in positive.items()])
    if rest is ONE:
        return raised
    sign, unsigned = factors_of(rest)
    if sign > 0 and not any(m % 2 for m in unsigned.values()):  # the root of a square has a kink
        return multiply(raised, *(absolute(atom) ** (m * n) for atom, m in unsigned.items()))
    return raised * exp(n * log(rest))


def absolute(x: Expression) -> Expression:
    return x.sign * x if x.sign else call(WHERE, call(CONDITIONS["less"], x, 0), -x, x)


def _call(function: Function, *parts: Expression) -> Expression:
    # A user's own step is worked out too, since it may choose a piece, as in `jnp.select`.
    if all(isinstance(x, Constant) for x in parts) and (function.numpy or function.may_jump):
        with np.errstate(all="ignore"):
            return as_expression(float(function.on_host(*(np.float64(x.value) for x in parts))))  # type: ignore[attr-defined]
    return Call._make((function, *parts), function=function, parts=parts)


def exp(exponent: Operand) -> Expression:
    constant, terms = linear_form(as_expression(exponent))
    logs = {
        x: c
        for x, c in terms.items()
        if is_call(x, LOG) and (not c % 1 or signed_apart(x.parts[0])[2] is ONE)
    }
    rest = _sum(constant, [pair for pair in terms.items() if pair[0] not in logs])
    if isinstance(rest, Constant):
        atom = _call(EXP, rest)
    else:
        # The atom is below 1 where that is known, so the least power of it dominates a sum.
        lead = factors_of(rest)[0]
        lead = math.copysign(lead, -rest.sign or lead)
        atom = product(1, [(_call(EXP, _scaled(rest, lambda c: c / lead)), lead)])
    return multiply(atom, *(x.parts[0] ** c for x, c in logs.items()))


def log(x: Operand) -> Expression:
    size, positive, rest = signed_apart(as_expression(x))
    logs = [n * (a.parts[0] if is_call(a, EXP) else _call(LOG, a)) for a, n in positive.items()]
    return add(_call(LOG, as_expression(size)), _call(LOG, rest), *logs)


def call(function: Function, *operands: Operand) -> Expression:
    parts = tuple(map(as_expression, operands))
    if function is WHERE and (isinstance(parts[0], Constant) or parts[1] is parts[2]):
        return parts[2] if parts[0] is ZERO else parts[1]
    if function in COMPARISONS and {INFINITY, -INFINITY} & set(parts):
        parts = tuple(x if isinstance(x, Constant) else ZERO for x in parts)  # any number will do
    return {EXP: exp, LOG: log}.get(function, functools.partial(_call, function))(*parts)


def nodes(x: Expression) -> list[Expression]:
    """Return every distinct part of an expression, each after its own parts."""
    seen: dict[Expression, None] = {}

    def visit(node: Expression) -> None:
        if node not in seen:
            for part in node.parts:
                visit(part)
            seen[node] = None

    visit(x)
    return list(seen)


def operations_in(x: Expression) -> int:
    """Return how many times the variable, or something computed from it, enters an operation."""
    return sum(part.varies for node in nodes(x) for part in node.parts)


def substitute(x: Expression, replacements: Mapping[Expression, Expression]) -> Expression:
    done = dict(replacements)
    for node in nodes(x):
        if node not in done:
            is_changed = any(done[part] is not part for part in node.parts)
            done[node] = node.rebuilt(done.__getitem__) if is_changed else node
    return done[x]
