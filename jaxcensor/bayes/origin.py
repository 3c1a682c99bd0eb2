"""Covariates so far from 0 that life at 0, where the prior is, is too short or long for a float.

The methods work with the logarithms of the parameters there. Quantities are then found from the
covariates' centre, as a fit's are, if the model has such a form (`Model.centred`).
"""

import numpy as np

from jaxcensor.model.layout import Layout, shift_origin
from jaxcensor.numerics.precision import Array, to_numpy

_LARGEST_LOG = 600.0  # floats end at e^709, and a quantity multiplies this by a time


def at_centres(layout: Layout, free: Array) -> Array:
    """Return the layout's own free vectors, from those for life at covariates of 0."""
    return to_numpy(shift_origin(layout, free, -1)) if layout.centres else free


def overflow(layout: Layout, free: Array) -> dict[str, Array]:
    """Return the diagnostic of whether each parameter at 0 overflows, where that would matter."""
    names = {name for term in layout.terms for name in layout.intercepts(term)}
    in_logs = {name for name in names if layout.domains[name].low == 0}
    if layout.centres or not in_logs:
        return {}
    is_extreme = (np.abs(free) > _LARGEST_LOG).reshape(len(free), -1, layout.size).any(1)
    return {"overflow": is_extreme & layout.among(in_logs)}
