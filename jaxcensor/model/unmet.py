"""Replicates of a batch that lack some of a factor's labels.

Such a replicate says nothing of a missing label's coefficient. That coefficient is held at 0 by a
penalty, which changes nothing that the replicate does determine.
"""

from collections.abc import Sequence

import numpy as np

from jaxcensor.data.steps import most_steps, when_reached
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, namespace


def has_factors(layout: Layout) -> bool:
    return any(term.factor for term in layout.terms)


def unmet(layout: Layout, exposed: Sequence[Array], units: Array) -> Array:
    """Return whether each entry is a coefficient to hold, given how many units met each label.

    Without the first label, whose coefficient is 0 already, the next that is met takes its place.
    """
    xp, found = namespace(exposed, units), {}
    met = {term: x for term, x in zip(layout.terms, exposed, strict=True) if term.factor}
    for term, own in met.items():
        alike = [other for other in met if other[1:] == term[1:]]
        is_first = sum(met[other] for other in alike[: alike.index(term)]) == 0
        lacks_reference = sum(met[other] for other in alike) > units * (1 - 1e-12)
        stands_in = is_first & lacks_reference & bool(layout.intercepts(term))
        found[term.name] = (own == 0) | stands_in
    none = xp.zeros(xp.shape(units), bool)
    parts = {
        n: none[..., None] & np.zeros(s, bool) if s else none for n, s in layout.shapes.items()
    }
    return layout.join(parts | found)


def unmet_in(layout: Layout, rows: Rows) -> Array:
    """Return the same for a sample's rows, or a batch's."""
    units = rows.failed + rows.removed
    levels = (when_reached(x, rows.time, most_steps([x])) for x in rows.stresses)
    return unmet(layout, [(units * sum(x) / len(x)).sum(-1) for x in levels], units.sum(-1))


def undetermined_part(cov: Array, held: Array) -> Array:
    """Return the part of a covariance that is the penalty's, and not the data's."""
    xp = namespace(cov, held)
    columns = xp.where(
        held[..., None, :], cov / xp.sqrt(xp.diagonal(cov, 0, -2, -1))[..., None, :], 0.0
    )
    return columns @ xp.swapaxes(columns, -1, -2)
