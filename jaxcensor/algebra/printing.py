"""A formula as text or as LaTeX, with no more brackets than it needs."""

import re
from typing import Any, NamedTuple

from jaxcensor.algebra.formula import Formula

_LONGEST = 2000
_COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)  # how tightly each binds

_INFIX = {
    "+": (_SUM, " + ", " + "),
    "-": (_SUM, " - ", " - "),
    "*": (_PRODUCT, " * ", r"\,"),
    "/": (_PRODUCT, " / ", ""),
    "less": (_COMPARISON, " < ", " < "),
    "less_equal": (_COMPARISON, " <= ", r" \le "),
    "greater": (_COMPARISON, " > ", " > "),
    "greater_equal": (_COMPARISON, " >= ", r" \ge "),
}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi"
    "|psi|omega"
)
_SYMBOLS = {"normal_cdf": r"\Phi", "gamma": r"\Gamma", "lgamma": r"\log\Gamma"}


class _Part(NamedTuple):
    text: str
    binding: int = _ATOM


def as_text(formula: Formula) -> str:
    def held(part: _Part, binding: int) -> str:
        return part.text if part.binding >= binding else f"({part.text})"

    def apply(operation: Any, *x: _Part) -> _Part:
        if operation in _INFIX:
            binding, sign, _ = _INFIX[operation]
            return _short(held(x[0], binding) + sign + held(x[1], binding + 1), binding)
        if operation == "^":
            return _short(f"{held(x[0], _ATOM)}^{held(x[1], _POWER)}", _POWER)
        if operation == "negative":
            return _short("-" + held(x[0], _SIGN), _SIGN)
        return _short(f"{operation}({', '.join(part.text for part in x)})")

    return formula.fold(lambda x: _Part(x) if isinstance(x, str) else _number(x), apply).text


def as_latex(formula: Formula) -> str:
    def held(part: _Part, binding: int) -> str:
        return part.text if part.binding >= binding else rf"\left({part.text}\right)"

    def leaf(x: str | float) -> _Part:
        if isinstance(x, str):
            return _Part(latex_name(x))
        text, binding = _number(x)
        size, _, exponent = text.replace("inf", r"\infty").partition("e")
        return (
            _Part(rf"{size}\cdot10^{{{int(exponent)}}}", _SUM) if exponent else _Part(size, binding)
        )

    def apply(operation: Any, *x: _Part) -> _Part:
        if operation == "/":
            return _short(rf"\frac{{{x[0].text}}}{{{x[1].text}}}", _POWER)
        if operation in _INFIX:
            binding, _, sign = _INFIX[operation]
            right = held(x[1], _POWER if x[1].binding == _SIGN else binding + 1)
            sign = r" \cdot " if operation == "*" and right[0].isdigit() else sign
            return _short(held(x[0], binding) + sign + right, binding)
        if operation == "^":
            return _short(f"{held(x[0], _ATOM)}^{{{x[1].text}}}", _POWER)
        if operation == "negative":
            return _short("-" + held(x[0], _PRODUCT), _SIGN)
        if operation == "sqrt":
            return _short(rf"\sqrt{{{x[0].text}}}", _POWER)
        name = _SYMBOLS.get(operation) or rf"\operatorname{{{_escaped(str(operation))}}}"
        return _short(rf"{name}\left({', '.join(part.text for part in x)}\right)", _POWER)

    return formula.fold(leaf, apply).text


def latex_name(name: str) -> str:
    stem, index = re.fullmatch(r"(.*?)_?([0-9]*)", name, re.DOTALL).groups()  # type: ignore[union-attr]
    if _GREEK.fullmatch(stem):
        shown = f"\\{stem} "
    else:
        shown = stem if stem.isalpha() and len(stem) == 1 else rf"\mathrm{{{_escaped(stem)}}}"
    return f"{{{shown}}}_{{{index}}}" if index else shown


def _escaped(text: str) -> str:
    return re.sub(r"[^\w.-]", r"\\ ", text).replace("_", r"\_")


def _number(x: float) -> _Part:
    return _Part(f"{x:.15g}", _SIGN if x < 0 else _ATOM)


def _short(text: str, binding: int = _ATOM) -> _Part:
    """Return the part, unless repeating a function's shared steps has made it endless."""
    return _Part(text, binding) if len(text) <= 4 * _LONGEST else _Part("...")
