"""Finding which parameters take up a change of time unit, or a factor on the hazard."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcensor.families.domains import POSITIVE, REAL, Dimension, Domain
from jaxcensor.families.formulas import Formulas
from jaxcensor.families.probes import Probes
from jaxcensor.numerics.precision import Array

_STEP = 1e-4


@np.errstate(all="ignore")
def dimensions_of(formulas: Formulas) -> dict[str, Dimension] | None:
    """Return the parameters that carry the unit; None if the family cannot follow a change of it.

    A small stretch of time is matched by a small move of the parameters, by least squares. The
    moves are then recognized (a power of the unit, perhaps times a parameter) and verified.
    """
    probes, law = Probes(formulas), formulas.law
    domains = probes.domains
    which = np.isfinite(probes.bulk).sum(1).argmax()
    free, bulk = probes.frees[which], probes.bulk[which][np.isfinite(probes.bulk[which])]
    if len(bulk) < 2 or any(
        x and math.isfinite(x) for x in law.definition.ends if not isinstance(x, str)
    ):
        return None
    points = np.linspace(bulk[0], bulk[-1], 20 + 4 * len(domains))
    times = probes.at(law.origin + law.age, points)[which]

    def log_survival(log_factor: Array, frees: Array) -> Array:
        return Probes(formulas, np.asarray(frees)).at_time(times * np.exp(log_factor))

    steps = _STEP * np.concatenate([np.eye(1 + len(free)), -np.eye(1 + len(free))])
    slopes = np.subtract(*np.split(log_survival(steps[:, :1], free + steps[:, 1:]), 2)).T
    usable = np.isfinite(slopes).all(1)
    if usable.sum() <= len(free):
        return None
    moves = np.linalg.lstsq(slopes[usable, 1:], -slopes[usable, 0])[0]
    frees = dict(zip(domains, free, strict=True))
    found = {
        own: _recognized(own, move, frees, domains)
        for own, move in zip(domains, moves, strict=True)
        if abs(move) > 1e-5
    }
    dimensions = {own: d for own, d in found.items() if d is not None and d.by not in found}
    if len(dimensions) < len(found):
        return None

    before = {name: 0.9 * x for name, x in frees.items()}
    after = before | {
        name: d.rescale(
            before[name], np.float64(1), domains[d.by].constrain(before[d.by]) if d.by else 1.0
        )
        for name, d in dimensions.items()
    }
    old, new = log_survival(
        np.arange(2.0)[:, None], np.array([[*before.values()], [*after.values()]])
    )
    return dimensions if np.allclose(old, new, 1e-6, 1e-9, equal_nan=True) else None


@np.errstate(all="ignore")
def hazard_factor_of(formulas: Formulas) -> tuple[str, Dimension] | None:
    """Return a parameter that only multiplies the hazard, and how the hazard follows its free form.

    That is a Weibull's scale, say: a factor f on it is one of f^(-shape) on the hazard.
    """
    probes = Probes(formulas)
    domains, usable = probes.domains, np.isfinite(probes.bulk).all(1)
    if usable.sum() < 2:
        return None
    frees, times = probes.frees[usable], probes.at(probes.law.origin + probes.law.age, probes.bulk)
    before = Probes(formulas, frees).at_time(times[usable])
    columns = dict(zip(domains, frees.T, strict=True))
    for name, step in zip(domains, np.eye(len(domains)), strict=True):
        rises = np.log(Probes(formulas, frees + step).at_time(times[usable]) / before)
        if not np.isfinite(rises).all():
            continue
        found = _recognized(name, rises[0, 0], {n: x[0] for n, x in columns.items()}, domains)
        if found and found.power and not found.proportional:
            by = domains[found.by].constrain(columns[found.by][:, None]) if found.by else 1.0
            if np.allclose(rises, found.rescale(0.0, 1.0, by), 1e-7, 0):
                return name, found
    return None


def in_concert(
    parts: Sequence[tuple[Mapping[str, Dimension] | None, Mapping[str, str]]],
) -> dict[str, Dimension] | None:
    """Return the dimensions of several families under new names, unless a common one's differ."""
    found: dict[str, Dimension | None] = {}
    for dimensions, names in parts:
        if dimensions is None:
            return None
        for own, name in names.items():
            dimension = dimensions.get(own)
            if dimension and dimension.by:
                dimension = dataclasses.replace(dimension, by=names[dimension.by])
            if found.setdefault(name, dimension) != dimension:
                return None
    return {name: dimension for name, dimension in found.items() if dimension}


def _recognized(
    own: str, move: float, frees: Mapping[str, float], domains: Mapping[str, Domain]
) -> Dimension | None:
    if domains[own] not in (POSITIVE, REAL):
        return None
    sizes = {Dimension(): 1.0, Dimension(proportional=True): frees[own]}
    for plus in 0.0, 1.0, -1.0, 2.0:
        others = (name for name in domains if name != own)
        sizes |= {
            Dimension(1, n, plus=plus): float(domains[n].constrain(np.array(frees[n]))) + plus
            for n in others
        }
    for kind, size in sizes.items():
        power = round(12 * move / size) / 12
        if abs(move - power * size) < 1e-5:
            return Dimension(power, kind.by, kind.proportional, kind.plus)
    return None
