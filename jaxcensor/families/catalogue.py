"""Finding a family by its name, or by text such as "cure(weibull)" that applies a structure."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from jaxcensor.errors import DataError, unknown
from jaxcensor.families.base import Family

Maker = TypeVar("Maker", bound=Callable[..., Family])
Find = Callable[[Any], Family]

BUILT_IN: dict[str, Family] = {}
STRUCTURES: dict[str, Callable[..., Family]] = {}

_LONGEST_TEXT = 999


def register(maker: Maker) -> Maker:
    """Let text, specs and the command line call a function that makes a family, by its name.

    If its first argument is named `base` it is given a family there, and if `components` a dict of
    families. Its other arguments are options.
    """
    known = STRUCTURES.setdefault(maker.__name__, maker)
    if known is not maker and known.__module__.startswith("jaxcensor."):
        raise DataError(f"{maker.__name__} is one of the package's own: use another name")
    STRUCTURES[maker.__name__] = maker
    return maker


def names() -> list[str]:
    """Return the names of the built-in families."""
    return sorted(BUILT_IN)


def get(family: Family | str) -> Family:
    """Return the family with the given name, in any case; a family is returned as it is.

    A name may apply structures, as in "cure(weibull)", "piecewise(2, 5)" or
    "mixture(early=gamma, late=weibull)".
    """
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise DataError(
            f"expected a family or its name, not {type(family).__name__}; "
            "jc.define makes one from a formula"
        )
    if (made := from_text(family, get)) is not None:
        return made
    name = family.strip().lower().replace("_", "-").replace(" ", "-")
    if name not in BUILT_IN:
        for kind in STRUCTURES:
            if (base := name.removeprefix(kind.replace("_", "-") + "-")) in BUILT_IN:
                raise DataError(f"unknown family {family!r}: did you mean '{kind}({base})'?")
        if called := re.fullmatch(r"([\w-]+)-?\(.*\)", name):
            raise unknown("structure", called[1], STRUCTURES)
        raise unknown("family", family, names())
    return BUILT_IN[name]


def components_of(what: str, components: Any, *examples: str) -> dict[str, Family]:
    """Return two or more families by their labels."""
    if not isinstance(components, Mapping) or len(components) < 2:
        example = ", ".join(f'"{label}": "weibull"' for label in examples)
        raise DataError(
            f"{what} needs two or more named components, as in {{{example}}}, not {components!r}"
        )
    return {label: get(family) for label, family in components.items()}


def structure_named(name: str) -> str | None:
    """Return a structure's own spelling of a name, if it is one's."""
    plain = name.strip().lower().replace("-", "_")
    return next((known for known in STRUCTURES if known.lower() == plain), None)


def applied(kind: str, first: Any, options: Mapping[str, Any], find: Find) -> Family:
    """Return the family that a structure makes. `find` turns what names a part into a family."""
    role, *known = inspect.signature(STRUCTURES[kind]).parameters
    for option in options.keys() - set(known):
        raise unknown(f"option of {kind}", option, known)
    if role == "base":
        first = find(first)
    elif role == "components" and isinstance(first, Mapping):
        first = {label: find(part) for label, part in first.items()}
    return STRUCTURES[kind](first, **options)


def from_text(text: str, find: Find) -> Family | None:
    """Return the family that text such as "cure(weibull)" names, or None for any other text."""
    match = re.fullmatch(rf"\s*([\w-]+)\s*\((.{{0,{_LONGEST_TEXT}}})\)\s*", text, re.S)
    if match is None or (kind := structure_named(match[1])) is None:
        return None
    role, *known = inspect.signature(STRUCTURES[kind]).parameters
    plain, named, options = [], {}, {}
    for argument in _arguments(match[2]):
        if not (pair := re.fullmatch(r"([^=()]+)=(.*)", argument, re.S)):
            plain.append(argument)
        elif (key := pair[1].strip()) in named or key in options:
            raise DataError(f"{key} is given twice in {text}")
        elif key in known and not isinstance(value := _number(pair[2]), str):
            options[key] = value
        else:
            named[key] = pair[2].strip()
    if role == "components":
        if plain:
            raise DataError(f"name each component once, as in {kind}(a=gamma, b=weibull): {text}")
        return applied(kind, named, options, find)
    if role != "base":
        return applied(kind, [_number(x.strip("[]")) for x in plain], options | named, find)
    if len(plain) != 1:
        raise DataError(f"{kind} takes one family, as in {kind}(weibull): {text}")
    return applied(kind, plain[0], options | named, find)


def _arguments(text: str) -> list[str]:
    arguments, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            arguments.append("")
        else:
            arguments[-1] += character
    return [argument.strip() for argument in arguments]


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
