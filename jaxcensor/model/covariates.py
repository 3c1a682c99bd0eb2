"""Covariates of an accelerated life model: their transforms, and the checks on them."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from jaxcensor.data.columns import refuse
from jaxcensor.errors import DataError, choice
from jaxcensor.numerics.precision import Array, has_tracers, namespace

Transform = str | Callable[[Array], Array]

_KELVIN_PER_ELECTRONVOLT = 11604.518


def _arrhenius(celsius: Array) -> Array:
    kelvin = namespace(celsius).where(celsius > -273.15, celsius + 273.15, np.nan)
    return _KELVIN_PER_ELECTRONVOLT / kelvin


_TRANSFORMS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "identity": (lambda x: x, "must be a finite number"),
    "log": (lambda x: namespace(x).log(x), "the log transform needs a positive number"),
    "arrhenius": (_arrhenius, "the Arrhenius transform needs a temperature above -273.15 °C"),
}


def checked_transform(transform: Any) -> Transform:
    return transform if callable(transform) else choice("transform", transform, _TRANSFORMS)


def column_for(name: str, columns: Collection[str], source: str = "the sample") -> str:
    """Return the column that a covariate means: "celsius" finds "Celsius (°C)"."""

    def bare(header: str) -> str:
        return re.split(r"[(\[]", header)[0].strip().casefold()

    matches = [name] if name in columns else [c for c in columns if bare(c) == name.casefold()]
    if len(matches) != 1:
        others = f"; it has {', '.join(columns)}" if columns else ""
        raise DataError(f"{source} has no numeric covariate column {name!r}{others}")
    return matches[0]


def transformed(name: str, transform: Transform, values: Array) -> Array:
    """Return a column's transform, which must be finite in every row."""
    function, rule = (
        _TRANSFORMS[transform]
        if isinstance(transform, str)
        else (transform, "its transform must give a finite number")
    )
    with np.errstate(all="ignore"):
        result = function(values)
    if np.shape(result) != values.shape:
        raise DataError(f"the transform of {name} must return one number for each that it is given")
    if has_tracers(result):
        return result
    result = np.asarray(result, float)
    if values.ndim == 0 and not np.isfinite(result):
        raise DataError(f"{name} is {values:g}, but {rule}")
    refuse(~np.isfinite(result), name, values, rule)
    return result


def check_independent(columns: Mapping[str, Array], level: Array | None) -> None:
    """Refuse a column whose coefficient the data cannot determine.

    `level` gives, for each row, which of the model's intercepts applies, if it has any.
    """
    basis: dict[str, Array] = {}
    for name, column in columns.items():
        rest = column
        if level is not None:
            rest = column - column[0]
            rest -= (np.bincount(level, rest) / np.maximum(np.bincount(level), 1))[level]
        size = np.linalg.norm(rest)
        if size <= 1e-13 * np.linalg.norm(column):
            if np.ptp(column) == 0:
                raise DataError(f"the covariate {name} is constant, so its effect cannot be found")
            raise DataError(
                f"the covariate {name} is constant within each group, so its effect cannot be "
                "told from the groups' own parameters: share those, or drop the groups"
            )
        overlaps = {other: unit @ rest for other, unit in basis.items()}
        rest = rest - sum(overlap * basis[other] for other, overlap in overlaps.items())
        if np.linalg.norm(rest) <= 1e-6 * size:
            others = ", ".join(k for k, overlap in overlaps.items() if abs(overlap) > 1e-6 * size)
            raise DataError(f"the covariate {name} is collinear with {others}: drop one of them")
        basis[name] = rest / np.linalg.norm(rest)
