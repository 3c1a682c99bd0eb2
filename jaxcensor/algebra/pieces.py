"""Expressions that are defined piece by piece: finding their breaks, and splitting them there."""

from collections.abc import Callable
from typing import NamedTuple

from jaxcensor.algebra import functions as f
from jaxcensor.algebra.expressions import (
    ONE,
    ZERO,
    Call,
    Expression,
    Symbol,
    as_expression,
    call,
    is_call,
    linear_form,
    nodes,
    remembered,
    substitute,
)

# Each condition that is not a `_Break` doubles the pieces. Any further ones stay within them.
_MOST_CONDITIONS = 4
_CONNECTIVES = [f.CONDITIONS[f"logical_{name}"] for name in ("and", "or", "not")]


class _Break(NamedTuple):
    """A comparison of the variable with a number."""

    variable: Expression
    place: tuple[float, bool]  # the number, and whether it belongs to the piece below it
    holds_above: bool


def conditions_of(x: Expression) -> list[Expression]:
    """Return the conditions that choose between an expression's pieces, innermost first."""
    parts = nodes(x)
    choosing = {node.parts[0] for node in parts if is_call(node, f.WHERE)}
    found = (node for node in parts if node in choosing or is_call(node, *f.CONDITIONS.values()))
    return [node for node in found if not is_call(node, *_CONNECTIVES)]


def may_have_kinks(x: Expression) -> bool:
    """Return whether an expression or its derivative may jump as the variable changes."""
    return any(isinstance(y, Call) and y.varies and y.function.may_jump for y in nodes(x))


@remembered
def _as_break(condition: Expression) -> _Break | None:
    if not isinstance(condition, Call) or condition.function not in f.COMPARISONS:
        return None
    constant, terms = linear_form(condition.parts[0] - condition.parts[1])
    if len(terms) != 1:
        return None
    ((variable, slope),) = terms.items()
    if not variable.varies or not (
        isinstance(variable, Symbol) or is_call(variable, f.JUST_BEFORE)
    ):
        return None
    holds_above = f.COMPARISONS[condition.function] == (slope > 0)
    holds_there = condition.function.name.endswith("equal")
    return _Break(variable, (-constant / slope, holds_there != holds_above), holds_above)


def split(x: Expression, conditions: list[Expression]) -> tuple[Expression, list[Expression]]:
    """Return one of the conditions, and what x is where that holds and where it does not.

    Breaks at given numbers are split at the middle one, which settles half of the others on each
    side. So n such breaks give n + 1 pieces, and not 2^n.
    """
    breaks = {c: found for c in conditions if (found := _as_break(c))}
    if not breaks:
        return conditions[0], [substitute(x, {conditions[0]: outcome}) for outcome in (ONE, ZERO)]
    chosen = sorted(breaks, key=lambda c: breaks[c].place)[len(breaks) // 2]
    middle = breaks[chosen]

    def piece(is_above: bool) -> Expression:
        settled = {
            condition: as_expression(other.holds_above == is_above)
            for condition, other in breaks.items()
            if other.variable is middle.variable
            and (other.place <= middle.place if is_above else other.place >= middle.place)
        }
        return substitute(x, settled)

    return chosen, [piece(middle.holds_above), piece(not middle.holds_above)]


def piecewise(
    change: Callable[[Expression], Expression], x: Expression, depth: int = _MOST_CONDITIONS
) -> Expression:
    """Return `change(x)`, worked out apart for each outcome of the conditions within `x`."""
    if not depth or not (conditions := conditions_of(x)):
        return change(x)
    condition, pieces = split(x, conditions)
    depth -= _as_break(condition) is None
    return call(f.WHERE, condition, *(piecewise(change, piece, depth) for piece in pieces))
