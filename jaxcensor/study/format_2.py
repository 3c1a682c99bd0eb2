"""How format 2 recognized a family, so that its folders can be checked and resumed.

It took a family that is made from others by its values alone, which miss an option of its fit.
"""

import hashlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

from jaxcensor.errors import warn
from jaxcensor.families import Family
from jaxcensor.model.model import Model
from jaxcensor.numerics.identity import fields_of
from jaxcensor.study.probes import formulas


def of_family(model: Model) -> Any:
    def of_one(family: Family) -> Any:
        return family.name if family.is_built_in else formulas.of_family(family)

    if not model.causes:
        return of_one(model.family)
    each = zip(model.causes, model.family.risks, strict=True)
    return {
        "causes": [[x, of_one(risk.family)] for x, risk in each],
        "common": sorted(model.common),
    }


def laws_around(model: Model, values: Mapping[str, Any]) -> Any:
    laws = {
        cause: formulas.of_law(family, {own: values[names[own]] for own in family.parameters})
        for cause, (family, names) in zip(model.causes or [""], model.family.risks, strict=True)
        if not family.is_built_in
    }
    return laws if model.causes else laws[""]


def changed_options(model: Model, described: Any) -> list[str] | None:
    """Return the names of a family's options, if they differ from those that a record describes.

    The description holds a hash that covers them. That can be made again only for built-in parts.
    """
    family = model.family
    if not (names := sorted({name for x, _ in family.structures() for name in _options(x)})):
        return None
    if not _is_of_built_in_parts(family):
        warn(
            f"this folder's format did not record {', '.join(names)}, so its results are taken to "
            "have the value that is given now",
            UserWarning,
        )
        return None
    is_same = any(described == {family.name: _hash(family, model.common, x)} for x in (0, 0.0))
    return None if is_same else names


def _options(structure: Any) -> dict[str, float]:
    """Return the fields that are numbers. No structure of format 2 had more than one."""
    return {name: float(x) for name, x in fields_of(structure).items() if isinstance(x, Real)}


def _is_of_built_in_parts(family: Family) -> bool:
    parts = [_is_of_built_in_parts(part.family) for part in family.parts]
    return family.is_built_in or (bool(parts) and all(parts))


def _hash(family: Family, common: tuple[str, ...], zero: float) -> str:
    """Return the hash of format 2, in which an option of 0 was written as it was given."""
    if family.is_built_in:
        return family.name
    parts = [part.family for part in family.parts]
    option = next((x or zero for x in _options(family.structure).values()), 0.0)
    shared = (tuple(name for name in part.parameters if name in common) for part in parts)
    text = repr((family.name, option, [_hash(x, (), zero) for x in parts], *filter(None, shared)))
    return hashlib.sha256(text.encode()).hexdigest()[:32]
