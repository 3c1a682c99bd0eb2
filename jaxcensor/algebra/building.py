"""Writing a formula with Python's operators, for one whose length depends on its inputs."""

import dataclasses

from jaxcensor.algebra.formula import Formula, Step
from jaxcensor.algebra.functions import Function


@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    """A name or a number, or an operation on other terms."""

    operation: str | float | Function
    operands: tuple["Term", ...] = ()

    def __add__(self, other: "Operand") -> "Term":
        return apply("+", self, other)

    def __sub__(self, other: "Operand") -> "Term":
        return apply("-", self, other)

    def __rsub__(self, other: float) -> "Term":
        return apply("-", other, self)

    def __mul__(self, other: "Operand") -> "Term":
        return apply("*", self, other)

    def __truediv__(self, other: "Operand") -> "Term":
        return apply("/", self, other)

    def __le__(self, other: "Operand") -> "Term":
        return apply("less_equal", self, other)

    def formula(self) -> Formula:
        numbers: dict[Term, int] = {}
        pending = [self]
        while pending:
            if waiting := [x for x in pending[-1].operands if x not in numbers]:
                pending += reversed(waiting)
            else:
                numbers.setdefault(pending.pop(), len(numbers))
        return Formula(
            tuple(Step(x.operation, tuple(map(numbers.__getitem__, x.operands))) for x in numbers)
        )


Operand = Term | float


def apply(operation: str | Function, *operands: Operand) -> Term:
    """Return one of a formula's operations, such as "log" or "min", on terms or numbers."""
    return Term(operation, tuple(x if isinstance(x, Term) else Term(float(x)) for x in operands))


def in_pieces(variable: Term, ends: list[float], pieces: list[Term]) -> Term:
    """Return the first piece whose end `variable` has not passed. The last piece has no end."""
    found = pieces[-1]
    for end, piece in zip(reversed(ends), reversed(pieces[:-1]), strict=True):
        found = apply("where", variable <= end, piece, found)
    return found
