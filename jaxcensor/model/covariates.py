"""A model's covariates: their transforms, and the checks on them."""

import functools
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxcensor.data.columns import RowError, label, label_order, refuse
from jaxcensor.data.covariates import Covariate
from jaxcensor.data.labels import Labels
from jaxcensor.data.steps import Steps, each_level, levels_of
from jaxcensor.errors import DataError, DataWarning, choice, first, warn
from jaxcensor.numerics.precision import Array, has_tracers, namespace

Transform = str | Callable[[Array], Array]

FACTOR = "factor"
_MOST_LABELS = 100
_KELVIN_PER_ELECTRONVOLT = 11604.518


def _arrhenius(kelvin: Array) -> Array:
    return _KELVIN_PER_ELECTRONVOLT / namespace(kelvin).where(kelvin > 0, kelvin, np.nan)


_TOO_COLD = "the Arrhenius transform needs a temperature above"
_TRANSFORMS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "identity": (lambda x: x, "must be a finite number"),
    "log": (lambda x: namespace(x).log(x), "the log transform needs a positive number"),
    "arrhenius": (lambda x: _arrhenius(x + 273.15), f"{_TOO_COLD} -273.15 °C"),
    "arrhenius-kelvin": (_arrhenius, f"{_TOO_COLD} 0 K"),
}
_TRANSFORMS["arrhenius-celsius"] = _TRANSFORMS["arrhenius"]  # which is never doubted
_SCALES = {
    "degrees Celsius": r"celsius|centigrade|℃|\b(?:deg)?c\b",
    "kelvins": r"kelvin|\b(?:deg)?k\b",
    "degrees Fahrenheit": r"fahrenheit|℉|\b(?:deg)?f\b",
}


def checked_transform(transform: Any) -> Transform:
    return (
        transform if callable(transform) else choice("transform", transform, [*_TRANSFORMS, FACTOR])
    )


def column_for(name: str, columns: Collection[str], source: str = "the sample") -> str:
    """Return the column that a covariate means: "celsius" finds "Celsius (°C)"."""

    def bare(header: str) -> str:
        return re.split(r"[(\[]", header)[0].strip().casefold()

    matches = [name] if name in columns else [c for c in columns if bare(c) == name.casefold()]
    if len(matches) != 1:
        others = f"; it has {', '.join(columns)}" if columns else ""
        raise DataError(f"{source} has no covariate column {name!r}{others}")
    return matches[0]


def labels_of(name: str, values: Covariate) -> tuple[str, ...]:
    """Return a factor's labels, in order."""
    if isinstance(values, Labels):
        found = set(values.names)
    elif has_tracers(values):
        raise DataError(f"the factor {name} must be concrete, or else hold text")
    else:
        found = {label(x) for level in levels_of(values) for x in np.unique(level)}
    if len(found := found - {"", "nan"}) > _MOST_LABELS:
        raise DataError(f"the factor {name} has {len(found):,} labels, of at most {_MOST_LABELS}")
    spelled: dict[str, str] = {}
    for text in (labels := tuple(sorted(found, key=label_order))):
        if (twin := spelled.setdefault(text.strip().casefold(), text)) != text:
            warn(f"the factor {name} has {twin!r} and {text!r} as two labels", DataWarning)
    return labels


def indicator(name: str, values: Covariate, labels: Sequence[str], wanted: str) -> Covariate:
    """Return 1 where a factor has the `wanted` label, and 0 where it has another of `labels`."""

    def of_level(level: Array) -> Array:
        column = level if isinstance(level, Labels) else Labels.of(name, level)
        flags = column.lookup([x == wanted if x in labels else np.nan for x in column.names], float)
        if has_tracers(flags) or not np.isnan(flags).any():
            return flags
        index = first(np.atleast_1d(np.isnan(flags)))
        found = np.atleast_1d(column.texts())[index]
        problem = (
            f"is {repr(found) if found else 'missing'}, but its labels are {', '.join(labels)}"
        )
        raise RowError(name, index, problem) if flags.ndim else DataError(f"{name} {problem}")

    return each_level(of_level, values)


def transformed(name: str, transform: Transform, values: Covariate) -> Covariate:
    """Return a column's transform, which must be finite in every row."""
    if isinstance(values, Labels):
        word = next((x for x in values.names if x and label_order(x)[0] == math.inf), "")
        if re.match(r"[-\d.]+ *[,;].*[a-z]", word):
            Steps.parse(word)  # which says how steps are written
        raise DataError(
            f"the covariate {name} holds text, such as {word!r}, where its transform needs "
            f'numbers; if those are labels, give it the transform "{FACTOR}"'
        )
    return each_level(functools.partial(_transformed, name, transform), values)


def _transformed(name: str, transform: Transform, values: Array) -> Array:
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


def check_temperatures(header: str, transform: Transform, values: Covariate) -> None:
    """Warn of a column that is plainly on another scale than its Arrhenius transform takes."""
    if transform not in ("arrhenius", "arrhenius-kelvin"):
        return
    words = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    scale = next((scale for scale, form in _SCALES.items() if re.search(form, words)), None)
    values = np.stack(levels_of(values))
    low, high = values.min(), values.max()
    if scale is None and transform == "arrhenius":
        # Few tests lie wholly above 273 °C, except those of creep, which are hotter still.
        is_converted = np.allclose(values % 1, 0.15, atol=1e-6)
        scale = "kelvins" if is_converted or 273 <= low < 480 else None
    elif scale is None and high < 230:
        scale = "degrees Celsius"
    taken = "degrees Celsius" if transform == "arrhenius" else "kelvins"
    if scale not in (None, taken):
        settle = {
            "kelvins": 'If so, use "arrhenius-kelvin"; if not, "arrhenius-celsius"',
            "degrees Celsius": 'If so, use "arrhenius"; if not, put (K) in the column\'s name',
        }.get(scale, "Convert it to degrees Celsius")
        warn(
            f'{header} ({low:g} to {high:g}) looks like {scale}, but "{transform}" read it as '
            f"{taken}. {settle}",
            DataWarning,
        )


def _mean_and_spread(values: Array, units: Array) -> tuple[float, float]:
    mean = np.average(values, weights=units)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=units)))


def is_far_from_zero(stress: Array, units: Array) -> bool:
    """Return whether an ordinary effect, carried back to 0, could leave the range of a float."""
    mean, spread = _mean_and_spread(stress, units)
    return abs(mean) > 50 * spread


def centre_of(values: Array, units: Array) -> float:
    """Return the units' mean level, without digits that make no difference."""
    mean, spread = _mean_and_spread(np.asarray(values), units)
    return round(mean, 5 - math.floor(math.log10(max(spread, 1e-6 * abs(mean), 1e-300))))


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
                raise DataError(
                    f"the covariate {name} is constant, so its effect cannot be found: no unit "
                    "met a second level"
                )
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
