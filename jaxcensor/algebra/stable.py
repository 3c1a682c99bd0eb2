"""Rewriting an expression into one of equal value that survives rounding in both tails.

Products, powers and exponentials are harmless in logs, and the canonical form takes them apart.
Only sums lose digits, and each meets the first of these rules that fits:

1. A - B, where B/A is an exponential, is A · (1 - exp(y)), which one function gives in both tails.
2. Elementary algebra cancels what it can (`simplifying`).
3. A sum that still cancels at an end of the range is replaced by its gap there (`limits`).
"""

from jaxcensor.algebra import functions as f
from jaxcensor.algebra.expressions import (
    ZERO,
    Call,
    Constant,
    Expression,
    Sum,
    Symbol,
    add,
    call,
    exp,
    factors_of,
    is_call,
    log,
    multiply,
    nodes,
    product,
    remembered,
    terms_of,
    within_reason,
)
from jaxcensor.algebra.limits import LOG_OF_GAP, WHOLE, gap_from_one, uncancelled
from jaxcensor.algebra.pieces import piecewise
from jaxcensor.algebra.simplifying import expanded, has_one_sign, simplified

_EXACT_NEAR_ZERO = f.OTHER_HAZARD, f.SOFTPLUS, f.LOG1P, f.LOG_WITH_GAP


def stable_value(x: Expression) -> Expression:
    """Return an expression for x that keeps its relative accuracy."""
    with within_reason():
        return piecewise(_value, x)
    return x


def stable_log(x: Expression) -> Expression:
    """Return an expression for log x that holds far beyond where x itself underflows."""
    with within_reason():
        return piecewise(_log, x)
    return log(x)


def is_exact_near_zero(logarithm: Expression) -> bool:
    """Return whether a result of `stable_log` also keeps its relative accuracy as it nears 0."""

    def is_exact(atom: Expression) -> bool:
        if is_call(atom, f.LOG) and not isinstance(inner := atom.parts[0], Symbol):
            return isinstance(inner, Call) and inner.function.log is not None
        return not atom.varies or atom.sign != 0 or is_call(atom, *_EXACT_NEAR_ZERO)

    atoms = (atom for term in terms_of(logarithm) for atom in factors_of(term)[1])
    return (len(terms_of(logarithm)) == 1 or has_one_sign(logarithm)) and all(map(is_exact, atoms))


def _has_logs(x: Expression) -> bool:
    return any(is_call(term, f.LOG) and term.varies for term in x.parts)


def _difference(x: Expression) -> tuple[Expression, Expression] | None:
    """Return a positive A and y, if x is A · (1 - exp(y)) and elementary algebra does no better."""
    terms = sorted(terms_of(x), key=lambda term: -term.sign)
    if [term.sign for term in terms] != [1, -1] or _has_logs(x):
        return None
    y, atoms = log(-terms[1] / terms[0]), factors_of(terms[1] / terms[0])[1]
    is_exponential = any(is_call(a, f.EXP) and a.varies == x.varies for a in atoms)
    return (terms[0], y) if is_exponential and (y.sign or simplified(x) is x) else None


def _rewritten_sum(x: Expression) -> Expression:
    """Return a sum after the second rule, or failing that the third."""
    # Logs of factors, as of G and 2 - G, may cancel to a higher order than their own gaps show.
    for sign in (1, -1) if _has_logs(x) else ():
        whole = exp(sign * x)
        atoms = [(atom, n) for atom, n in factors_of(whole)[1].items() if atom.varies]
        if len(atoms) > 1 and all(n > 0 for _, n in atoms) and (gap := gap_from_one(whole)):
            gap = simplified(gap)
            if not any(isinstance(atom, Sum) and atom.varies for atom in factors_of(gap)[1]):
                return sign * call(LOG_OF_GAP, gap, whole)
    left = [atom for atom in factors_of(simplified(x))[1] if isinstance(atom, Sum) and atom.varies]
    is_resolved = all(len(terms_of(atom)) == 2 or uncancelled(atom) is atom for atom in left)
    if simplified(x) is not x and (is_resolved or uncancelled(x) is x):
        return simplified(x)
    return uncancelled(x)


def _other_hazard(log_hazard: Expression) -> Expression:
    if is_call(log_hazard, f.LOG) and is_call(log_hazard.parts[0], f.OTHER_HAZARD):
        return exp(log_hazard.parts[0].parts[0])
    return call(f.OTHER_HAZARD, log_hazard)


def _expm1(y: Expression) -> Expression:
    y = _value(y)
    # The second form lets y cancel against a divisor, as in (exp(b t) - 1) / b.
    return call(f.EXPM1, y) if y.sign else y * call(f.EXPREL, y)


def _paired(x: Expression) -> Expression:
    """Return a sum of logs in which s and a function that nears s cancel before all else."""
    for term, c in x.terms.items() if isinstance(x, Sum) else ():
        if is_call(term, f.SOFTPLUS, f.OTHER_HAZARD):
            s = term.parts[0]
            if is_call(term, f.SOFTPLUS):
                rest, pair = x - c * (term - s), call(f.SOFTPLUS, -s)
            else:
                rest, pair = x - c * (term + s), call(f.PLUS, term, s)
            # Beside a power of t, a logarithm is too small to matter.
            parts = [part for part in terms_of(s) if part.varies]
            large = [x for x in parts if not any(isinstance(a, Call) for a in factors_of(x)[1])]
            moving = [factors_of(part)[1] for part in large or parts]
            if moving and not any(factors_of(left)[1] in moving for left in terms_of(rest)):
                return _paired(rest) + c * pair
    return x


@remembered
def _value(x: Expression) -> Expression:
    if len(terms_of(x)) > 1:
        if difference := _difference(x):
            first, y = difference
            if first.varies and not (x - first).varies:
                return _value(first - x) * _expm1(-y)
            return -_value(first) * _expm1(y)
        rewritten = _rewritten_sum(x)
        return _paired(x.rebuilt(_value)) if rewritten is x else _value(rewritten)
    if is_call(x, f.EXPM1):
        return _expm1(x.parts[0])
    if is_call(x, f.SIN, f.COS) and (gap := uncancelled(x)) is not x:
        return _value(gap)
    if is_call(x, f.LOG, LOG_OF_GAP):
        far = _log(x.parts[-1])
        if is_exact_near_zero(far):
            return far
        near = x.parts[0] if is_call(x, LOG_OF_GAP) else gap_from_one(x.parts[0])
        return call(f.LOG_NEAR_ONE, _value(near), far) if near else far
    if is_call(x, WHOLE):
        return _value(x.parts[0])
    return x.rebuilt(_value)


@remembered
def _log(x: Expression) -> Expression:
    """Return log x. Asking for it tells that x is positive, where bounds could not."""
    if isinstance(x, Constant):
        return log(x)
    if len(terms_of(x)) > 1:
        return _log_of_sum(x)
    coefficient, factors = factors_of(x)
    # What the formula itself takes the log of must be positive too.
    logged = {node.parts[0] for node in nodes(x) if is_call(node, f.LOG)}
    signs = {a: a.sign or (a in logged) - (-a in logged) for a in factors}
    known = {signs[a] * a: n for a, n in factors.items() if signs[a]}
    rest = x / abs(coefficient) / multiply(*(a**n for a, n in known.items()))
    logs = add(log(abs(coefficient)), *(n * _log_of_atom(a) for a, n in known.items()))
    return _paired(logs + _log_of_unsigned(rest))


def _log_of_atom(x: Expression) -> Expression:
    """Return the log of an atom, or of its negative, whichever is positive."""
    if len(terms_of(x)) > 1:
        return _log_of_sum(x)
    sign, (atom,) = factors_of(x)
    if is_call(atom, f.EXP):
        return _value(atom.parts[0])
    if is_call(atom, WHOLE):
        return _log(sign * atom.parts[0])
    if is_call(atom, f.EXPM1):
        y = atom.parts[0]
        return (sign > 0) * _value(y) - _other_hazard(_log(sign * y))
    return log(_value(x))


def _log_of_unsigned(x: Expression) -> Expression:
    """Return the log of a positive product whose factors may each have either sign."""
    sign, factors = factors_of(x)
    if len(factors) == 1:
        ((atom, n),) = factors.items()
        if n % 2:
            return n * _log_of_atom(sign * atom)
    elif (simple := simplified(x)) is not x:
        return _log(simple)
    return log(multiply(sign, *(_factor(atom) ** n for atom, n in factors.items())))


def _factor(x: Expression) -> Expression:
    """Return a factor of unknown sign. As log a · exprel(log a), a - 1 can cancel a log a.

    Likewise log(1 + b·y) is written as a multiple of b, which can cancel a divisor b at b = 0.
    """
    if isinstance(x, Sum) and not x.varies and (x + 1).sign > 0 and len(terms_of(x + 1)) == 1:
        return _expm1(log(x + 1))
    c, factors = factors_of(value := _value(x))
    if is_call(logarithm := product(1, factors.items()), f.LOG_NEAR_ONE):
        gap, far = logarithm.parts
        if any(not atom.varies and not atom.sign for atom in factors_of(gap)[1]):
            is_near, near = call(f.CONDITIONS["less"], gap**2, 0.25), call(f.LOG1P, gap)
            return c * gap * call(f.WHERE, is_near, 1 / call(f.EXPREL, near), far / gap)
    return value


def _log_of_sum(x: Expression) -> Expression:
    if difference := _difference(x):
        return _log(difference[0]) - _other_hazard(_log(-difference[1]))
    base = add(*(t for t in terms_of(x) if (not t.varies if x.varies else isinstance(t, Constant))))
    rest, is_positive = x - base, base.sign > 0 and base is not ZERO
    # A square may pass through 0, where its log has no slope.
    if is_positive and rest.sign > 0 and all(atom.sign for atom in factors_of(rest)[1]):
        # A share may be 0, and then cannot be factored out.
        if any(isinstance(a, Symbol) and (a.low, a.high) == (0, 1) for a in factors_of(base)[1]):
            return call(f.LOG_SUM, 1, _log(base), 1, _log(rest))
        return _log(base) + call(f.SOFTPLUS, _paired(_log(rest) - _log(base)))
    if (rewritten := _rewritten_sum(x)) is not x:
        return _log(rewritten)
    if is_positive and isinstance(base, Constant):
        gap, regrouped = _value(rest / base), _regrouped(x / base)
        return _log(base) + (
            call(f.LOG_WITH_GAP, regrouped, gap) if regrouped else call(f.LOG1P, gap)
        )
    pairs = [_scaled_apart(term) for term in terms_of(x)]
    if is_positive or _has_logs(x) or not any(y.varies for _, y in pairs):
        return log(_value(x))
    return call(f.LOG_SUM, *(part for pair in pairs for part in pair))


def _regrouped(x: Expression) -> Expression | None:
    """Return 1 - (1 - a) S as (1 - S) + a S, in which nothing cancels however small a is."""
    terms = terms_of(expanded(x))
    head = add(*(term for term in terms if term.sign < 0 or isinstance(term, Constant)))
    if head.sign <= 0 or head is x or not all(term.sign for term in terms):
        return None
    return _value(head) + _value(expanded(x) - head)


def _scaled_apart(term: Expression) -> tuple[Expression, Expression]:
    """Return c and y, where a term is c · exp(y) and c is safe from underflow."""
    extreme = product(
        1,
        [
            (a, n)
            for a, n in factors_of(term)[1].items()
            if isinstance(a, Call) and (a.function is f.EXP or a.function.log is not None)
        ],
    )
    return _value(term / extreme), _log(extreme)
