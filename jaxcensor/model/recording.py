"""From recorded times to continuous ones, under a law with atoms (see `families.atoms`)."""

import jax
import numpy as np

from jaxcensor.families.base import Family
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import has_tracers, namespace


def as_continuous(family: Family, rows: Rows) -> Rows:
    """Return rows in which each failure at an atom is an interval of the continuous lifetime.

    An interval's row cannot hold survivors too, so rows without intervals come twice: first all
    with their failures, and then all with their survivors.
    """
    atoms = family.definition.atoms
    if not atoms:
        return rows
    xp, entry = namespace(rows), None if rows.entry is None else family.age(rows.entry)
    rows = rows if entry is None else rows._replace(entry=xp.where(rows.entry == 0, 0.0, entry))
    if rows.upper is None:
        if not has_tracers(rows) and not any(
            (x.covers(rows.time) & (rows.failed > 0)).any() for x in atoms
        ):
            return rows._replace(time=family.age(rows.time))
        failures = rows._replace(removed=0 * rows.removed, upper=rows.time)
        survivors = rows._replace(failed=0 * rows.failed, upper=xp.full_like(rows.time, np.inf))
        rows = jax.tree.map(lambda *x: xp.concatenate(x, -1), failures, survivors)
    assert rows.upper is not None
    # A lower end of 0 is an open one.
    lower, upper = xp.where((rows.time == 0) & (rows.upper > 0), -np.inf, rows.time), rows.upper
    for each in atoms:
        lower, upper = each.intervals(lower, upper)
    time = xp.where(rows.failed > 0, lower, family.age(rows.time))
    return rows._replace(time=time, upper=xp.where(rows.failed > 0, upper, np.inf))
