"""Priors whose integral is infinite."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from jaxcensor.errors import DataError, choice
from jaxcensor.methods import IMPROPER_PRIORS
from jaxcensor.model.layout import Layout
from jaxcensor.numerics.precision import Array

if TYPE_CHECKING:
    from jaxcensor.bayes.joint import Joint


class Flat(Distribution):
    """A constant, over the parameter's whole range."""

    support = constraints.real
    concentration, rate = -1.0, 0.0  # as a limit of inverse gamma laws

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return jnp.zeros_like(value)


class Reciprocal(Distribution):
    """1/θ, which is flat in log θ."""

    support = constraints.positive
    concentration, rate = 0.0, 0.0

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return -jnp.log(value)


def with_names_resolved(layout: Layout, prior: Any) -> Any:
    """Return a user's prior with a distribution in place of each name of an improper one."""

    def resolved(name: str, given: Any) -> Any:
        if isinstance(given, list | tuple):
            return [resolved(name, entry) for entry in given]
        if not isinstance(given, str) or name not in layout.domains:
            return given
        if choice(f"prior of {name}, if not a numpyro law,", given, IMPROPER_PRIORS) == "flat":
            return Flat()
        if layout.domains[name].low < 0:
            raise DataError(f'{name} can be negative, so its prior cannot be 1/θ; use "flat"')
        return Reciprocal()

    if not isinstance(prior, Mapping):
        return prior
    return {name: resolved(name, given) for name, given in prior.items()}


def infinite_ends(prior: "Joint") -> Array:
    """Return whether each prior's integral is infinite at its lower, and at its upper, end."""
    kinds = []
    for name, shape in prior.layout.shapes.items():
        parts = prior.parts[name]
        kinds += [type(part) for part in parts] * (int(np.prod(shape)) // len(parts))
    flat, reciprocal = (np.array([k is kind for k in kinds]) for kind in (Flat, Reciprocal))
    low, high = np.asarray(prior.low), np.asarray(prior.high)
    below = (flat & np.isinf(low)) | (reciprocal & (low == 0))
    return np.stack([below, (flat | reciprocal) & np.isinf(high)])
