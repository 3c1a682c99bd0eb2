"""What a mixture's peak must also be: not a spike on a few times, and with its labels in order."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping

import jax.numpy as jnp
import numpy as np

from jaxcensor.families import Family
from jaxcensor.families.domains import PROBABILITY, REAL, Value
from jaxcensor.families.formulas import Composition
from jaxcensor.model.layout import HAZARD, TIME, Layout
from jaxcensor.numerics.precision import Array

_QUARTILES = np.log(-np.log([0.75, 0.5, 0.25]))  # as log cumulative hazards


def _mixtures(family: Family, prefix: str = "") -> Iterator[tuple[Composition, list[str]]]:
    """Yield each mixture within a family, the inner ones first, with its components' prefixes."""
    if (composition := family.formulas.hints.composition) is not None:
        prefixes = [f"{prefix}{label}." for label in composition.labels] or [prefix]
        for part, own in zip(composition.parts, prefixes, strict=True):
            yield from _mixtures(part, own)
        if composition.kind == "mixture":
            yield composition, prefixes


def _quartiles(part: Family, prefix: str, values: Mapping[str, Value], groups: int) -> Array:
    """Return a component's three quartile times, for each group."""
    params = [values[prefix + name] for name in part.parameters]
    levels = _QUARTILES[:, None] + np.zeros(groups)
    return part.formulas.axis.constrain(part.formulas.invert(levels, *params))


def is_spurious(layout: Layout, free: Array) -> Array:
    """Return whether a component is far narrower than another, in log time where that exists."""
    values, found = layout.values(free), jnp.bool_(False)
    for mixture, prefixes in _mixtures(layout.family):
        pairs = zip(mixture.parts, prefixes, strict=True)
        times = jnp.stack([_quartiles(part, own, values, layout.groups) for part, own in pairs])
        on_line = any(
            part.formulas.axis == REAL and not part.formulas.has_low_end for part in mixture.parts
        )
        times = times if on_line else jnp.where((times > 0).all((0, 1)), jnp.log(times), times)
        spreads = times[:, 2] - times[:, 0]
        widest = jnp.where(jnp.isfinite(spreads), spreads, 0.0).max(0)
        found |= (spreads < mixture.least_spread * widest).any()
    return found


def relabelling(layout: Layout, free: Array) -> Callable[[Array], Array]:
    """Return the map of free vectors that puts this one's like components in order of median."""
    swaps: list[Callable[[Array], Array]] = []
    if any(term.target not in (TIME, HAZARD) for term in layout.terms):
        return lambda x: x  # an effect on a component's parameter tells it from the others
    for mixture, prefixes in _mixtures(layout.family):
        for i, j in itertools.combinations(range(len(prefixes)), 2):
            if (part := mixture.parts[i]) is mixture.parts[j]:
                swaps.append(_swap(layout, free, part, prefixes, i, j))
                free = swaps[-1](free)
    return lambda x: functools.reduce(lambda x, swap: swap(x), swaps, x)


def _swap(
    layout: Layout, free: Array, part: Family, prefixes: list[str], i: int, j: int
) -> Callable[[Array], Array]:
    """Return the map that exchanges two components where they are out of order, if it may."""
    pairs = [(prefixes[i] + name, prefixes[j] + name) for name in part.parameters]
    shares = [f"{prefix}share" for prefix in prefixes[:-1]]
    alike = all(layout.shapes.get(a) == layout.shapes.get(b) for a, b in pairs)
    if not alike or len({layout.shapes.get(name) for name in shares} - {None}) != 1:
        return lambda x: x
    if layout.fixed.keys() & shares:
        return lambda x: x
    values = layout.values(free)
    first, second = (_quartiles(part, prefixes[k], values, layout.groups)[1] for k in (i, j))
    moving = [name for name in (*shares, *itertools.chain(*pairs)) if name in layout.shapes]
    by_group = all(layout.shapes[name] for name in moving)
    wanted = first > second if by_group else jnp.sum(first > second) > layout.groups / 2
    for a, b in pairs:
        wanted &= jnp.all(layout.fixed[a] == layout.fixed[b]) if a in layout.fixed else True

    def swap(x: Array) -> Array:
        parts = layout.split(x)
        weights = [PROBABILITY.constrain(parts[name]) for name in shares]
        weights.append(1 - sum(weights))
        weights[i], weights[j] = weights[j], weights[i]
        other = dict(zip(shares, map(PROBABILITY.unconstrain, weights), strict=False))
        other |= {a: parts[b] for pair in pairs for a, b in (pair, pair[::-1]) if a in parts}
        return layout.join(parts | {n: jnp.where(wanted, v, parts[n]) for n, v in other.items()})

    return swap
