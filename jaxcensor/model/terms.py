"""Naming a model's coefficients, and finding the parameters that a user's name means."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxcensor.errors import DataError, unknown
from jaxcensor.families.base import Family
from jaxcensor.model.covariates import FACTOR, Transform, checked_transform
from jaxcensor.model.layout import HAZARD, TIME, Term

Transforms = Mapping[str, Transform]


class Source(NamedTuple):
    """Where a term's covariate comes from. A factor has one for each label but the first."""

    column: str
    transform: Transform
    label: str | None = None


def checked_effects(family: Family, effects: Mapping[str, Any]) -> dict[str, dict[str, Transform]]:
    checked = {}
    for target, columns in _dotted_targets(effects):
        _acts_on(family, target)
        checked[target] = {str(name): checked_transform(t) for name, t in columns.items()}
    return checked


def _dotted_targets(effects: Mapping[str, Any]) -> Iterator[tuple[str, Transforms]]:
    for target, columns in effects.items():
        if not isinstance(columns, Mapping):
            raise DataError(
                'effects must map "hazard" or a parameter to its covariates, as in '
                f'{{"shape": {{"volts": "log"}}}}, not {target!r} to {columns!r}'
            )
        if columns and all(isinstance(x, Mapping) for x in columns.values()):  # TOML's seal.shape
            yield from ((f"{target}.{inner}", x) for inner, x in _dotted_targets(columns))
        else:
            yield target, columns


def _acts_on(family: Family, target: str) -> tuple[str, list[int]]:
    """Return what an effect's key names within a cause, and the causes that it applies to."""
    everywhere = [[HAZARD, *risk.family.parameters] for risk in family.risks]
    if risks := [k for k, own in enumerate(everywhere) if target in own]:
        return target, risks
    alone = {
        f"{cause}.{name}": (name, [k])
        for k, cause in enumerate(family.causes)
        for name in everywhere[k]
    }
    if target not in alone:
        known = dict.fromkeys(itertools.chain(*everywhere, alone))
        raise unknown("target of an effect", target, known)
    return alone[target]


def terms_of(
    family: Family,
    covariates: Transforms,
    effects: Mapping[str, Transforms],
    common: Collection[str],
    labels: Mapping[str, Sequence[str]],
) -> dict[Term, Source]:
    """Return the model's terms in order. Those of a factor are missing until it has `labels`."""
    found: dict[Term, Source] = {}
    for key, columns in (TIME, covariates), *effects.items():
        target, risks = _acts_on(family, key) if key else (TIME, [*range(len(family.risks))])
        for column, transform in columns.items():
            plain = f"{target}:{column}" if key else column
            for label in labels.get(column, ())[1:] if transform == FACTOR else [None]:
                name = plain if label is None else f"{plain}={label}"
                source, factor = Source(column, transform, label), column * (label is not None)
                if not family.causes or plain in common or name in common:
                    found[Term(name, target, tuple(risks), factor)] = source
                else:
                    found |= {
                        Term(f"{family.causes[k]}.{name}", target, (k,), factor): source
                        for k in risks
                    }
    names = [*family.parameters, *(term.name for term in found)]
    for name in (name for name in names if names.count(name) > 1):
        raise DataError(f"the covariate {name} has the name of a parameter; rename the column")
    return found


def meant_by(name: str, family: Family, known: Collection[str]) -> list[str]:
    """Return the parameter of this name, or else that of each cause that has one."""
    if name in known:
        return [name]
    return [own for cause in family.causes if (own := f"{cause}.{name}") in known]
