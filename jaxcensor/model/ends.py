"""Parameters whose estimate can lie at an end of their range.

One kind is an end of the support, which cannot pass the failure nearest to it. The other is a
share that may be 0.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxcensor.families.domains import SHARE
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Row, Rows
from jaxcensor.numerics.precision import Array, namespace


class Bound(NamedTuple):
    """The value that a parameter cannot pass, by group if it has groups."""

    side: int  # 1 if the parameter lies below it, and -1 if above
    value: Array


def moving_ends(layout: Layout) -> dict[str, int]:
    """Return the estimated parameters that are ends of the support, each with its bound's side."""
    pairs = zip(layout.family.definition.ends, (1, -1), strict=True)
    return {end: side for end, side in pairs if isinstance(end, str) and end in layout.shapes}


def shares(layout: Layout) -> list[str]:
    return [name for name in layout.shapes if layout.domains[name] == SHARE]


def may_end_on_boundary(layout: Layout) -> bool:
    return bool(shares(layout) or (moving_ends(layout) and not layout.coefficients))


def end_bounds(layout: Layout, rows: Rows) -> dict[str, Bound]:
    """Return the bounds that the rows set, where covariates do not stretch them unit by unit."""
    xp, found = namespace(rows), {}
    for name, side in moving_ends(layout).items():
        if side > 0:
            time = rows.time if rows.upper is None else rows.upper
            times = xp.where(rows.failed > 0, time, jnp.inf)
        else:
            times = xp.where(rows.failed + rows.removed > 0, -rows.time, jnp.inf)
        if layout.shapes[name]:
            own = [xp.where(rows.group == g, times, jnp.inf).min(-1) for g in range(layout.groups)]
            found[name] = Bound(side, side * xp.stack(own, -1))
        else:
            found[name] = Bound(side, side * times.min(-1))
    return found


def plain(row: Row) -> Rows:
    """Return prepared rows with each time as just its value."""
    upper = row.upper and row.upper.value
    return Rows(*row._replace(time=row.time.value, upper=upper, entry=None, criterion=None))
