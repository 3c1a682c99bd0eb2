"""Lifetime distributions. Wherever a family is expected, its name will do."""

from pathlib import Path

from jaxcensor.errors import DataError, unknown
from jaxcensor.families.base import Family
from jaxcensor.families.exponentiated import (
    ExponentiatedExponential,
    ExponentiatedRayleigh,
    ExponentiatedWeibull,
    InvertedExponentiatedRayleigh,
)
from jaxcensor.families.gamma import Gamma
from jaxcensor.families.location_scale import (
    Exponential,
    Frechet,
    Gumbel,
    Loglogistic,
    Lognormal,
    Normal,
    Weibull,
)
from jaxcensor.families.pareto import GeneralizedPareto
from jaxcensor.user_code.importing import imported

__all__ = [
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedRayleigh",
    "ExponentiatedWeibull",
    "Family",
    "Frechet",
    "Gamma",
    "GeneralizedPareto",
    "Gumbel",
    "InvertedExponentiatedRayleigh",
    "Loglogistic",
    "Lognormal",
    "Normal",
    "Weibull",
    "get",
    "load",
    "names",
]

_BUILT_IN = {item.name: item for item in list(globals().values()) if isinstance(item, Family)}


def names() -> list[str]:
    """Return the names of the built-in families."""
    return sorted(_BUILT_IN)


def get(family: Family | str) -> Family:
    """Return the family with the given name, in any case; a family is returned as it is."""
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise DataError(
            f"expected a family or its name, not {type(family).__name__}; "
            "@jc.family makes one from a log survival function"
        )
    name = family.strip().lower().replace("_", "-").replace(" ", "-")
    if name not in _BUILT_IN:
        raise unknown("family", family, names())
    return _BUILT_IN[name]


def load(family: Family | str, folder: Path | None = None) -> Family:
    """Return a family as `get` does, or a user's own by importing "module:name".

    The module is looked for in `folder`, in the working directory, and on Python's path.
    """
    if not isinstance(family, str) or ":" not in family:
        return get(family)
    module, _, name = family.partition(":")
    found = imported(family, folder)
    if not isinstance(found, Family):
        raise DataError(f"{module} has no family named {name!r}; make one with @jc.family")
    return found
