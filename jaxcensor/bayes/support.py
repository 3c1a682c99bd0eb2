"""Where a numpyro distribution has its mass."""

import numpy as np
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    Independent,
    MixtureGeneral,
    MixtureSameFamily,
    TransformedDistribution,
    constraints,
)
from numpyro.distributions.transforms import ComposeTransform, Transform

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array

Ends = tuple[Array, Array]


def ends(distribution: Distribution) -> Ends:
    """Return the lower and upper ends of a distribution's support.

    For one that is built from others, numpyro's own answer may be too wide: a transformed
    distribution declares its last transform's range, whatever that transform is given.
    """
    if isinstance(distribution, ExpandedDistribution | Independent):
        return ends(distribution.base_dist)
    if isinstance(distribution, MixtureSameFamily):
        low, high = map(np.atleast_1d, ends(distribution.component_distribution))
        if (low != low[..., :1]).any() or (high != high[..., :1]).any():
            raise DataError("the components of a MixtureSameFamily must have the same support")
        return low[..., 0], high[..., 0]
    declared = _bounds(distribution.support)
    if isinstance(distribution, MixtureGeneral):
        lows, highs = zip(*map(ends, distribution.component_distributions), strict=True)
        hull = np.min(np.broadcast_arrays(*lows), 0), np.max(np.broadcast_arrays(*highs), 0)
        return _common(declared, hull)
    if type(distribution).support is TransformedDistribution.support:
        return _image(ends(distribution.base_dist), ComposeTransform(distribution.transforms))
    return declared


def _bounds(support: constraints.Constraint) -> Ends:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    low, high = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    return np.asarray(low, float), np.asarray(high, float)


def _common(one: Ends, other: Ends) -> Ends:
    return np.fmax(one[0], other[0]), np.fmin(one[1], other[1])


def _image(interval: Ends, transform: Transform) -> Ends:
    if isinstance(transform, ComposeTransform):
        for part in transform.parts:
            interval = _image(interval, part)
        return interval
    declared = _bounds(transform.codomain)
    if transform.domain.event_dim or transform.codomain.event_dim:
        return declared
    # A transform that gives a density is one-to-one, so the ends go to the ends.
    with np.errstate(all="ignore"):
        a, b = (
            np.asarray(transform(end), float)
            for end in _common(interval, _bounds(transform.domain))
        )
    distinct = a != b
    low, high = (np.where(distinct, f(a, b), np.nan) for f in (np.minimum, np.maximum))
    return _common(declared, (low, high))
