"""Moving between a unit's own time and the baseline's. A factor of None means no covariates."""

import jax.numpy as jnp

from jaxcensor.families.domains import POSITIVE, Value
from jaxcensor.families.formulas import Formulas
from jaxcensor.numerics.precision import Array


def accelerated(formulas: Formulas, t: Value, log_factor: Array | None) -> Value:
    """Return the baseline time for a unit whose life is exp(`log_factor`) times as long."""
    if log_factor is None:
        return t
    value = t.value * jnp.exp(-log_factor)
    return Value(value, t.free - log_factor if formulas.axis == POSITIVE else value)


def stretched(formulas: Formulas, free_time: Array, log_factor: Array | None) -> Array:
    """Return the free form of that unit's own time, from the baseline's."""
    if log_factor is None:
        return free_time
    return free_time + log_factor if formulas.axis == POSITIVE else free_time * jnp.exp(log_factor)
