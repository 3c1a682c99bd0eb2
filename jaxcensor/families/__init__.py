"""Lifetime distributions. Wherever a family is expected, its name will do."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxcensor.errors import DataError
from jaxcensor.families.base import Family
from jaxcensor.families.built_in import (
    BirnbaumSaunders,
    BurrXII,
    Chen,
    Exponential,
    ExponentiatedExponential,
    ExponentiatedRayleigh,
    ExponentiatedWeibull,
    Frechet,
    Gamma,
    GeneralizedGamma,
    GeneralizedPareto,
    Gompertz,
    Gumbel,
    InverseGaussian,
    InvertedExponentiatedRayleigh,
    Kumaraswamy,
    Lindley,
    Loglogistic,
    Lognormal,
    Lomax,
    NadarajahHaghighi,
    Normal,
    ParetoI,
    Rayleigh,
    ThresholdExponential,
    ThresholdLognormal,
    ThresholdWeibull,
    Weibull,
)
from jaxcensor.families.catalogue import cure, generated_from, get, mixture, names, threshold
from jaxcensor.families.defining import DEFINING_KEYS, from_table
from jaxcensor.user_code.importing import imported

__all__ = [
    "BirnbaumSaunders",
    "BurrXII",
    "Chen",
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedRayleigh",
    "ExponentiatedWeibull",
    "Family",
    "Frechet",
    "Gamma",
    "GeneralizedGamma",
    "GeneralizedPareto",
    "Gompertz",
    "Gumbel",
    "InverseGaussian",
    "InvertedExponentiatedRayleigh",
    "Kumaraswamy",
    "Lindley",
    "Loglogistic",
    "Lognormal",
    "Lomax",
    "NadarajahHaghighi",
    "Normal",
    "ParetoI",
    "Rayleigh",
    "ThresholdExponential",
    "ThresholdLognormal",
    "ThresholdWeibull",
    "Weibull",
    "cure",
    "get",
    "load",
    "mixture",
    "names",
    "threshold",
]


TABLE_KEYS = {*DEFINING_KEYS, "threshold", "cure", "mixture"}  # any of these makes a table a family


def load(family: Family | str | Path | Mapping[str, Any], folder: Path | None = None) -> Family:
    """Return a family as `get` does, or a user's own.

    That is a table of `jc.define`'s arguments or of one generator's, a TOML file with such a
    `[family]` table, or "module:name".
    A file or a module is looked for in `folder` and in the working directory, and a
    module also on Python's path.
    """
    if isinstance(family, Mapping):
        return _from_table(family, lambda part: load(part, folder))
    if isinstance(family, str) and (made := generated_from(family, lambda x: load(x, folder))):
        return made
    if isinstance(family, Path) or (isinstance(family, str) and family.lower().endswith(".toml")):
        beside = (folder or Path()) / family
        return _from_file(beside if beside.exists() else Path(family))
    if not isinstance(family, str) or ":" not in family:
        return get(family)
    if not isinstance(found := imported(family, folder), Family):
        module, _, name = family.partition(":")
        raise DataError(f"{module} has no family named {name!r}; make one with jc.define")
    return found


def _from_table(table: Mapping[str, Any], find: Callable[[Any], Family]) -> Family:
    if set(table) in ({"threshold"}, {"cure"}):
        ((kind, base),) = table.items()
        return (threshold if kind == "threshold" else cure)(find(base))
    if set(table) - {"least_spread"} != {"mixture"}:
        return from_table(table, find)
    options = dict(table)
    if isinstance(components := options.pop("mixture"), Mapping):
        components = {label: find(part) for label, part in components.items()}
    return mixture(components, **options)


def _from_file(path: Path) -> Family:
    try:
        data = path.read_bytes()
        tables = tomllib.loads(data.decode("utf-16" if b"\0" in data[:4] else "utf-8-sig"))
        return load(tables.get("family", tables), path.parent)
    except RecursionError:
        raise DataError(f"{path}: the family is its own base") from None
    except (OSError, ValueError) as error:
        raise DataError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
