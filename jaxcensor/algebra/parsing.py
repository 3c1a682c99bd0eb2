"""Reading a formula from text. It is parsed, and never executed."""

import re
from collections.abc import Collection, Mapping

from jaxcensor.algebra.formula import ARITY, CONSTANTS, NAMED, Formula, Step
from jaxcensor.algebra.functions import Function
from jaxcensor.errors import DataError, unknown

LONGEST, DEEPEST = 2000, 50

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d²³][^\W²³]*|\*\*|\S")
# What a formula may bring along when it is copied from a paper.
_PRINTED = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "**": "^", "π": "pi"}
_SUPERSCRIPTS = {"²": 2.0, "³": 3.0}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_OF_BASE = {"G", "g"}  # which papers print as G(t)
_HINTS = {
    **dict.fromkeys(_OF_BASE, "G and g need a base"),
    **dict.fromkeys(("Phi", "Φ", "pnorm"), "write normal_cdf for Φ"),
    **dict.fromkeys(("Gamma", "Γ"), "write gamma for Γ"),
}


def parse(
    text: str, names: Collection[str], functions: Mapping[str, Function] | None = None
) -> Formula:
    """Return the formula in `text`, which may use further `names` and `functions` of one number."""
    if len(text) > LONGEST:
        raise DataError(f"a formula may have {LONGEST:,} characters, not {len(text):,}")
    parser = _Parser(text, names, functions or {})
    if "=" in text:
        raise DataError("give only what stands to the right of the =")
    parser.sum()
    parser.expect("")
    return Formula(tuple(parser.steps))


class _Parser:
    """Recursive descent. Each method reads one construct, and returns the number of its step."""

    def __init__(
        self, text: str, names: Collection[str], functions: Mapping[str, Function]
    ) -> None:
        self.text, self.names, self.functions = text, names, functions
        found = [(match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.tokens = [(x if x in names else _PRINTED.get(x, x), at) for x, at in found]
        self.tokens = [("", len(text)), *reversed(self.tokens)]
        self.steps: list[Step] = []
        self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[-1][0]

    def take(self) -> str:
        return self.tokens.pop()[0]

    def step(self, operation: str | float | Function, *operands: int) -> int:
        self.steps.append(Step(operation, operands))
        return len(self.steps) - 1

    def error(self, problem: str) -> DataError:
        at = self.tokens[-1][1]
        place = f"character {at + 1}, {self.text[at : at + 12]!r}" if self.next else "the end"
        return DataError(f"{problem} at {place}")

    def expect(self, token: str) -> None:
        if self.next == token:
            self.take()
        elif self.next in _BRACKETS or self.next[:1].isalnum():
            raise self.error("an operator such as * is missing")
        else:
            raise self.error(f"expected {token!r}" if token else "something is left over")

    def sum(self) -> int:
        left = self.product()
        while self.next in ("+", "-"):
            left = self.step(self.take(), left, self.product())
        return left

    def product(self) -> int:
        left = self.signed()
        while self.next in ("*", "/"):
            left = self.step(self.take(), left, self.signed())
        return left

    def signed(self) -> int:
        self.depth += 1
        if self.depth > DEEPEST:
            raise self.error(f"a formula may nest {DEEPEST} deep, and this goes deeper")
        if self.next in ("+", "-"):
            result = self.signed() if self.take() == "+" else self.step("negative", self.signed())
        else:
            result = self.power()
        self.depth -= 1
        return result

    def power(self) -> int:
        base = self.operand()
        if self.next in _SUPERSCRIPTS:
            return self.step("^", base, self.step(_SUPERSCRIPTS[self.take()]))
        return self.step(self.take(), base, self.signed()) if self.next == "^" else base

    def operand(self) -> int:
        token = self.next
        if token in _BRACKETS:
            return self.bracketed(1)[0]
        if re.match(r"\.?[0-9]", token):
            return self.step(float(self.take()))
        if not token.isidentifier():
            raise self.error("expected a number, a name or a bracket")
        is_called = self.tokens[-2][0] in _BRACKETS
        if (token in NAMED or token in self.functions) and is_called:
            return self.step(
                self.functions.get(self.take(), token), *self.bracketed(ARITY.get(token, 1))
            )
        if token in self.names or token in CONSTANTS:
            self.take()
            if token in _OF_BASE <= set(self.names) and self._is_of_time():
                del self.tokens[-3:]
            return self.step(token)
        if token in _HINTS:
            raise self.error(_HINTS[token])
        if token in NAMED:
            raise self.error(f"{token} needs its argument in brackets")
        if is_called:
            raise unknown("function", token, NAMED)
        raise unknown("name", token, [*self.names, *CONSTANTS])

    def _is_of_time(self) -> bool:
        return "".join(token for token, _ in self.tokens[:-4:-1]) in ("(t)", "(x)")

    def bracketed(self, count: int) -> list[int]:
        closing, operands = _BRACKETS[self.take()], [self.sum()]
        while len(operands) < count:
            self.expect(",")
            operands.append(self.sum())
        self.expect(closing)
        return operands
