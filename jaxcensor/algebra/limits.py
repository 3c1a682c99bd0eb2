"""An expression near an end of its variable's range: its limit, and its gap from that limit.

The gap is x - limit exactly, but is built from the gaps of the parts, so that nothing cancels:
exp(L + d) - exp(L) becomes exp(L) · expm1(d). That is how 1 - F keeps its digits as F nears 1.
"""

import math
from typing import NamedTuple

from jaxcensor.algebra import functions as f
from jaxcensor.algebra.expressions import (
    ONE,
    ZERO,
    Call,
    Constant,
    Expression,
    Product,
    Sum,
    Symbol,
    add,
    as_expression,
    call,
    exp,
    is_call,
    log,
    multiply,
    remembered,
    terms_of,
)
from jaxcensor.algebra.simplifying import complement, simplified

LOWER, UPPER = ENDS = 0, 1
_ROUNDING_OF_PI = 1e-15  # a few times the error of π as a float

# A log whose argument nears 1, as the gap z and that argument. Rewriting gives it its meaning.
LOG_OF_GAP = f.Function("log_of_gap", lambda _, x: f.LOG.jax(x), lambda _, x: f.LOG.numpy(x))  # type: ignore[misc]
WHOLE = f.Function("whole", lambda x: x, lambda x: x, increasing=True)


class Approach(NamedTuple):
    limit: Expression  # NaN where the rules do not tell
    gap: Expression | None = None  # None where the limit is not finite

    @property
    def infinite(self) -> int:
        """The sign of an infinite limit, or else 0."""
        return self.limit.sign if isinstance(self.limit, Constant) and self.gap is None else 0


_UNKNOWN = Approach(as_expression(math.nan))


def _toward(limit: Expression | float, x: Expression, gap: Expression | None = None) -> Approach:
    limit = simplified(as_expression(limit))
    if isinstance(limit, Constant) and not math.isfinite(limit.value):
        return Approach(limit)
    return Approach(limit, gap or x - limit)


@remembered
def approach(x: Expression, end: int) -> Approach:
    """Return how an expression behaves as the variable nears its `LOWER` or `UPPER` end."""
    if not x.varies:
        return Approach(x, ZERO)
    if isinstance(x, Symbol):
        return _toward(x.ends[end], x)
    if isinstance(x, Sum):
        parts = [(c, approach(term, end)) for term, c in x.terms.items()]
        limit = add(x.constant, *(c * part.limit for c, part in parts))
        if (
            limit is _UNKNOWN.limit
            and (factored := x.rebuilt(lambda y: _with_leading_term(y, end))) is not x
        ):
            return approach(factored, end)
        return _toward(limit, x, add(*(c * (part.gap or ZERO) for c, part in parts)))
    return _of_product(x, end) if isinstance(x, Product) else _of_call(x, end)  # type: ignore[arg-type]


def _growth_class(atom: Expression, end: int) -> int:
    """Return 0 for a logarithm, 1 for a power and 2 for an exponential, roughly."""
    if is_call(atom, f.EXP, f.NORMAL_CDF):
        return 1 + (_growth_class(atom.parts[0], end) > 0)
    if is_call(atom, f.LOG):
        return 0
    extreme = [p for p in atom.parts if approach(p, end).gap is None] or atom.parts
    return max((_growth_class(part, end) for part in extreme if part.varies), default=1)


def _of_product(x: Product, end: int) -> Approach:
    parts = {atom: approach(atom, end) for atom in x.factors}
    if _UNKNOWN in parts.values():
        return _UNKNOWN
    directions = {  # 1 toward infinity, -1 toward 0
        atom: math.copysign(1, -n if parts[atom].limit is ZERO else n)
        for atom, n in x.factors.items()
        if parts[atom].infinite or parts[atom].limit is ZERO
    }
    if directions:
        fastest = max(_growth_class(atom, end) for atom in directions)
        winners = {way for atom, way in directions.items() if _growth_class(atom, end) == fastest}
        if len(winners) > 1:
            factored = multiply(
                *(_with_leading_term(atom, end) ** n for atom, n in x.factors.items())
            )
            return _UNKNOWN if factored is x else approach(factored, end)
        signs = {a: a.sign or simplified(a).sign for a in parts}
        signs |= {a: near.limit.sign for a, near in parts.items() if near.limit is not ZERO}
        sign = math.prod(signs[atom] for atom, n in x.factors.items() if n % 2)
        return _toward(0 if winners == {-1} else sign * math.inf, x)

    limit, gap = ONE, ZERO
    # A gap is multiplied by the factors before it, which should stay bounded at the other end.
    for atom, n in sorted(x.factors.items(), key=lambda pair: _is_unbounded(pair[0] ** pair[1])):
        own, gap_of_atom = parts[atom].limit ** n, parts[atom].gap or ZERO
        # A gap that is a sum is kept whole, so that equal ones are seen to cancel.
        whole = call(WHOLE, gap_of_atom) if len(terms_of(gap_of_atom)) > 1 else gap_of_atom
        gap = gap * own + (limit + gap) * _gap_of_power(atom, n, parts[atom], whole)
        limit *= own
    return _toward(limit, x, gap)


def _is_unbounded(x: Expression) -> bool:
    return x.varies and math.isinf(x.high - x.low)


def _with_leading_term(x: Expression, end: int) -> Expression:
    """Return an infinite sum, or its log, with its leading term taken out: t · (1/t + 1)."""
    if is_call(x, f.LOG):
        return log(_with_leading_term(x.parts[0], end))
    if isinstance(x, Sum) and approach(x, end).infinite:
        for leading in terms_of(x):
            rest = add(*(term / leading for term in terms_of(x)))
            if approach(leading, end).infinite and approach(rest, end).gap is not None:
                return leading * rest
    return x


def _gap_of_power(base: Expression, n: float, near: Approach, gap: Expression) -> Expression:
    limit = near.limit
    if gap is ZERO:
        return ZERO
    if n in range(-4, 5):
        m = int(abs(n))
        gap *= add(*(base**k * limit ** (m - 1 - k) for k in range(m)))
        return gap if n > 0 else -gap * (base * limit) ** n
    return limit**n * call(f.EXPM1, n * _gap_of_log(base, near))


def _gap_of_log(x: Expression, near: Approach) -> Expression:
    ratio = (near.gap or ZERO) / near.limit
    if is_call(x, f.EXP):
        return log(x) - log(near.limit)
    return call(LOG_OF_GAP, ratio, x / near.limit)


def _of_call(x: Call, end: int) -> Approach:
    function, argument = x.function, x.parts[0]
    if function is f.WHERE:
        return _of_choice(x, end)
    near = approach(argument, end)
    if near == _UNKNOWN or any(part.varies for part in x.parts[1:]):
        return _UNKNOWN
    if function is f.JUST_BEFORE:
        return _toward(near.limit, x)
    if near.gap is None:
        return _at_infinity(x, near.infinite)
    at, d = near.limit, near.gap
    if function is WHOLE:
        return _toward(at, x, d)
    if function is f.EXP:
        return _toward(exp(at), x, exp(at) * call(f.EXPM1, d))
    if function is f.LOG:
        return _toward(log(at), x, None if at is ZERO else _gap_of_log(argument, near))
    if function in (f.SIN, f.COS):
        sine, cosine = (_snapped(call(g, at)) for g in (f.SIN, f.COS))
        value, slope = (sine, cosine) if function is f.SIN else (cosine, -sine)
        return _toward(value, x, slope * call(f.SIN, d) - 2 * value * call(f.SIN, d / 2) ** 2)
    if function is f.ATAN and at.sign * argument.sign > 0:
        return _toward(call(f.ATAN, at), x, call(f.ATAN, d / (1 + at * argument)))
    if function is f.NORMAL_CDF and at is ZERO:
        return _toward(0.5, x, call(f.ERF, argument / math.sqrt(2)) / 2)
    if function in (f.ATAN, f.TANH, f.ASINH, f.ERF, f.NORMAL_CDF):
        return _toward(call(function, at), x)
    return _UNKNOWN


def _of_choice(x: Call, end: int) -> Approach:
    condition, then, otherwise = x.parts
    if not isinstance(condition, Call) or condition.function not in f.COMPARISONS:
        return _UNKNOWN
    difference = condition.parts[0] - condition.parts[1]
    excess = difference if difference.sign else approach(difference, end).limit
    if not excess.sign or excess is ZERO:
        return _UNKNOWN
    holds = (excess.sign > 0) == f.COMPARISONS[condition.function]
    return _toward(approach(then if holds else otherwise, end).limit, x)


def _snapped(x: Expression) -> Expression:
    """Return 0 for the cosine of π/2, which the rounding of π hides."""
    return ZERO if isinstance(x, Constant) and abs(x.value) < _ROUNDING_OF_PI else x


def _at_infinity(x: Call, sign: int) -> Approach:
    function, argument = x.function, x.parts[0]
    if function in (f.EXP, f.LOG, f.ASINH):
        return _toward(call(function, sign * math.inf), x)
    if function is f.ATAN and argument.sign:
        return _toward(sign * math.pi / 2, x, -call(f.ATAN, 1 / argument))
    if function is f.ATAN:  # by its half angle, which holds on the whole line
        turn = call(f.ATAN, exp(-sign * call(f.ASINH, argument)))
        return _toward(sign * math.pi / 2, x, -2 * sign * turn)
    if function is f.TANH:
        return _toward(sign, x, -2 * sign / (1 + exp(2 * sign * argument)))
    if function is f.ERF:
        return _toward(sign, x, -2 * sign * call(f.NORMAL_CDF, -sign * math.sqrt(2) * argument))
    if function in (f.NORMAL_CDF, f.GAMMA_LOWER, f.GAMMA_UPPER, f.BETA_LOWER):
        vanishes = (sign > 0) == (function is f.GAMMA_UPPER)
        return _toward(0, x) if vanishes else _toward(1, x, -(complement(x) or ZERO))
    return _UNKNOWN


def gap_from_one(x: Expression) -> Expression | None:
    """Return x - 1 as a gap, if x nears 1 at an end."""
    ends = (approach(x, end) for end in reversed(ENDS))
    return next((near.gap for near in ends if near.limit is ONE and x.varies), None)


def uncancelled(x: Expression) -> Expression:
    """Return a sum or a call as its gap, if it nears 0 at an end where its parts do not."""
    for end in reversed(ENDS):
        near, parts = approach(x, end), x.parts if isinstance(x, Call) else terms_of(x)
        if near.limit is ZERO and any(approach(part, end).limit is not ZERO for part in parts):
            return near.gap or x
    return x
