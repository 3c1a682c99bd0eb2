"""The information in one failure: in its time, and in its cause."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxcensor.families.life.causes import log_sum
from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array


def outer(scores: Array) -> Array:
    return scores[..., None] * scores[..., None, :]


def in_cause(log_weights: Callable[[Array], list[Array]], free: Array) -> Array:
    """Return the information in a draw of one cause, with chances in proportion to some weights."""

    def log_shares(free: Array) -> tuple[Array, Array]:
        weights = log_weights(free)
        return (jnp.stack(jnp.broadcast_arrays(*weights)) - log_sum(weights),) * 2

    scores, log_share = jax.jacfwd(log_shares, has_aux=True)(free)
    shares = jnp.exp(log_share)[..., None, None]
    return jnp.where(shares > 0, shares * outer(scores), 0.0).sum(0)


def at_times(
    layout: Layout, free: Array, free_time: Array, rows: Rows, masking: Array | float
) -> Array:
    """Return g gᵀ, for the log hazard's gradient g (Efron and Johnstone, 1990), and a cause's."""
    time = layout.family.formulas.axis.from_free(free_time)

    def log_hazard(free: Array) -> Array:
        life = at_rows(layout, free, rows)
        return life.log_density(time) - life.log_survival(time)

    def log_hazards(free: Array) -> list[Array]:
        return [
            x.log_density(time) - x.log_survival(time) for x in at_rows(layout, free, rows).risks
        ]

    found = outer(jax.jacfwd(log_hazard)(free))
    return found + (1 - masking) * in_cause(log_hazards, free) if layout.family.causes else found
