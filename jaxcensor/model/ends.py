"""Parameters whose estimate can lie at an end of their range.

One kind is an end of the support, which cannot pass the failure nearest to it. The other is a
share or a rate that may be 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp

from jaxcensor.families.atoms import AT_ONCE
from jaxcensor.families.base import SupportEnd
from jaxcensor.model.layout import TIME, Layout
from jaxcensor.model.rows import Row, Rows, possible_causes
from jaxcensor.numerics.precision import Array, namespace


class Bound(NamedTuple):
    """The value that a parameter cannot pass, by group if it has groups."""

    side: int  # 1 if the parameter lies below it, and -1 if above
    value: Array


def moving_ends(layout: Layout) -> dict[str, int]:
    """Return the estimated parameters that are ends of the support, each with its bound's side."""
    ends = layout.family.support_ends
    return {end.parameter: end.side for end in ends if end.parameter in layout.shapes}


def may_be_zero(layout: Layout) -> list[str]:
    return [name for name in layout.shapes if layout.domains[name].includes_zero]


def may_end_on_boundary(layout: Layout) -> bool:
    return bool(may_be_zero(layout) or moving_ends(layout))


def ends_named(layout: Layout, name: str) -> list[SupportEnd]:
    """Return the ends that a parameter is: several, if causes have it in common."""
    return [end for end in layout.family.support_ends if end.parameter == name]


def coefficients_moving(layout: Layout, name: str) -> list[str]:
    """Return the coefficients that move an end of the support unit by unit."""
    risks = {end.cause or 0 for end in ends_named(layout, name)}
    return [
        term.name
        for term in layout.terms
        for k in risks & set(term.risks)
        if term.target == TIME or layout.family.risks[k].names.get(term.target) == name
    ]


def limiting_times(layout: Layout, name: str, rows: Rows) -> Iterator[tuple[int, Array, Array]]:
    """Yield each cause that has this end, each row's time, and whether the end cannot pass it."""
    ends = ends_named(layout, name)
    for end in ends:
        if end.side > 0:
            time, limits = rows.time if rows.upper is None else rows.upper, rows.failed > 0
            if layout.family.has_atoms:
                limits &= time > AT_ONCE
            if end.cause is not None and rows.cause is not None:
                # A masked failure may be another cause's, unless that has this end too.
                others = ~sum({1 << (x.cause or 0) for x in ends})
                causes = possible_causes(rows)
                limits &= (causes & others == 0) & (causes >> end.cause & 1 == 1)
        else:
            time, limits = rows.time, rows.failed + rows.removed > 0
        yield (
            end.cause or 0,
            time,
            limits if end.group is None else limits & (rows.group == end.group),
        )


def nearest_times(layout: Layout, rows: Rows) -> dict[str, Bound]:
    """Return the time that bounds each end, which is its bound if no covariate has an effect."""
    xp, found = namespace(rows), {}
    for name, side in moving_ends(layout).items():
        each = (xp.where(on, side * t, jnp.inf) for _, t, on in limiting_times(layout, name, rows))
        times = xp.stack(list(each)).min(0)
        if layout.shapes[name]:
            own = [xp.where(rows.group == g, times, jnp.inf).min(-1) for g in range(layout.groups)]
            found[name] = Bound(side, side * xp.stack(own, -1))
        else:
            found[name] = Bound(side, side * times.min(-1))
    return found


def end_bounds(layout: Layout, rows: Rows) -> dict[str, Bound]:
    """Return the bounds that are the same whatever the coefficients."""
    nearest = nearest_times(layout, rows)
    return {name: x for name, x in nearest.items() if not coefficients_moving(layout, name)}


def plain(row: Row) -> Rows:
    """Return prepared rows with each time as just its value."""
    upper = None if row.upper is None else row.upper.value
    counts, causes = (row.failed, row.removed), (row.cause, row.suspects)
    return Rows(row.time.value, *counts, row.group, upper, None, row.stresses, None, *causes)
