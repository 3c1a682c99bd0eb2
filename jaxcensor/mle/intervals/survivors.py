"""The one bound that a sample without failures puts on a model with one free parameter."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.model.crossing import only_crossing
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import total
from jaxcensor.model.rows import Rows, padded
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import per_replicate
from jaxcensor.numerics.precision import Array

_STRIDES = np.array([0, 0.1, 0.3, 1, 2, 4, 8])  # each divides the expected failures by about e


def _limits(layout: Layout, target: Target, log_tail: Array, rows: Rows) -> Array:
    def log_chance(free: Array) -> Array:
        return total(layout, free, rows)

    bound = only_crossing(layout, lambda free: log_chance(free) - log_tail)
    stride = -log_tail / jax.jacfwd(log_chance)(bound)
    values = jax.lax.map(lambda k: target.free(layout, bound + k * stride), _STRIDES)
    # Every longer life is plausible too, so the other limit is the end of the range.
    rises, falls = (values > values[0]).any(0), (values < values[0]).any(0)
    ends = jnp.stack(
        [jnp.where(falls, -jnp.inf, values[0]), jnp.where(rises, jnp.inf, values[0])], -1
    )
    return jnp.where((rises & falls)[..., None], jnp.nan, ends)


def survivors_limits(layout: Layout, rows: Rows, target: Target, tail: float) -> Array:
    """Return the free forms of the two limits, on a last axis.

    One is where the chance that every unit survives is `tail`. Both are NaN if that chance, or
    the quantity, does not move one way with the parameter.
    """
    replicates = len(rows.time) if rows.time.ndim == 2 else None
    each = (rows if replicates else padded(rows, 64, 4),)
    return per_replicate(_limits, (layout, target, math.log(tail)), each, replicates, 128)
