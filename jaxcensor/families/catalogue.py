"""Finding a family by its name, and making one from others."""

import re
from collections.abc import Callable, Mapping

from jaxcensor.errors import DataError, unknown
from jaxcensor.families import generators
from jaxcensor.families.base import Family
from jaxcensor.families.built_in import BUILT_IN


def names() -> list[str]:
    """Return the names of the built-in families."""
    return sorted(BUILT_IN)


def get(family: Family | str) -> Family:
    """Return the family with the given name, in any case; a family is returned as it is.

    A name may apply the generators, as in "cure(weibull)" or "mixture(early=gamma, late=weibull)".
    """
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise DataError(
            f"expected a family or its name, not {type(family).__name__}; "
            "jc.define makes one from a formula"
        )
    if (generated := generated_from(family, get)) is not None:
        return generated
    name = family.strip().lower().replace("_", "-").replace(" ", "-")
    if name not in BUILT_IN:
        kind, _, base = name.partition("-")
        if kind in ("cure", "threshold") and base in BUILT_IN:
            raise DataError(f"unknown family {family!r}: did you mean '{kind}({base})'?")
        raise unknown("family", family, names())
    return BUILT_IN[name]


def threshold(base: Family | str) -> Family:
    """Return the base's law of t - `threshold`, which is a further parameter and any real number.

    Examples:
        >>> fit = jc.fit(jc.families.threshold("exponential"), jc.Sample([3.0, 4.0, 8.0]))
        >>> print(fit.status.name, fit.params["threshold"].round(9), fit.params["mean"].round(9))
        BOUNDARY 3.0 2.0
    """
    base = get(base)
    named = BUILT_IN.get(f"threshold-{base.name}") if base.is_built_in else None
    return named or generators.with_threshold(base)


def cure(base: Family | str) -> Family:
    """Return the law in which the share `cured` never fails, and the rest follow the base."""
    return generators.with_cure(get(base))


def mixture(
    components: Mapping[str, Family | str], least_spread: float = generators.LEAST_SPREAD
) -> Family:
    """Return a mixture, with parameters such as `early.shape`, and `early.share` for all but one.

    A fit orders components of one family by their medians.

    Args:
        components: Each component's name and family, as in {"early": "weibull", "late": "weibull"}.
        least_spread: A peak at which one component's spread of log time is under this part of
            another's is spurious: it rests on a few neighbouring times, and never wins.
    """
    if not isinstance(components, Mapping) or len(components) < 2:
        raise DataError(
            'a mixture needs two or more named components, as in {"early": "weibull", "late": '
            f'"weibull"}}, not {components!r}'
        )
    return generators.mixed({label: get(x) for label, x in components.items()}, least_spread)


def generated_from(text: str, find: Callable[[str], Family]) -> Family | None:
    """Return the family that text such as "cure(weibull)" names, or None for any other text."""
    match = re.fullmatch(r"\s*(threshold|cure|mixture)\s*\((.{0,999})\)\s*", text, re.I | re.S)
    if match is None:
        return None
    if (kind := match[1].lower()) != "mixture":
        return (threshold if kind == "threshold" else cure)(find(match[2].strip()))
    arguments, depth = [""], 0
    for character in match[2]:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            arguments.append("")
        else:
            arguments[-1] += character
    pairs = [[word.strip() for word in argument.split("=", 1)] for argument in arguments]
    if any(len(pair) < 2 for pair in pairs) or len(dict(pairs)) < len(pairs):  # type: ignore[arg-type]
        raise DataError(
            f"name each component once, as in mixture(early=gamma, late=weibull): {text}"
        )
    return mixture({label: find(name) for label, name in pairs})
