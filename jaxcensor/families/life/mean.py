"""The mean of a lifetime, by its formula or by quadrature over its cumulative hazard."""

import math

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import REAL
from jaxcensor.families.life.base import Life
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.quadrature import exponential_rule

_WEIGHTLESS = -30.0  # a log cumulative hazard


def mean(life: Life) -> Array:
    if (closed := life.closed_mean()) is not None:
        return closed
    life_at_nodes = life.with_axis()
    breaks = life_at_nodes.breaks()
    # The far tail is used where the formulas hold up there.
    (far, far_holds), (near, _) = (_up_to(life_at_nodes, breaks, end) for end in (200.0, 22.0))
    found = jnp.where(far_holds, far, near)
    if not life.is_defective:
        return found
    return jnp.where(life.log_never_fails() > -jnp.inf, jnp.inf, found)


def _up_to(life: Life, breaks: Array | None, end: float) -> tuple[Array, Array]:
    """Return the mean with a power-law tail beyond `end`, and whether the formulas hold there."""
    log_h, log_weights = exponential_rule(end, None if breaks is None else breaks.clip(-20))
    tail = np.broadcast_to(np.log([end - 1, end]), (*log_h.shape[:-1], 2))
    x = life.invert(jnp.concatenate([log_h, tail], -1))
    reached = life.log_survival(life.axis.from_free(x[..., -1:]))[..., 0]
    growth, x, last = x[..., -1] - x[..., -2], x[..., :-2], x[..., -1]
    # A formula that rounds to S = 1 has no root at the first nodes, which weigh nothing.
    first_that_counts = np.argmax(exponential_rule(end)[0] >= _WEIGHTLESS)
    x = jnp.where(~jnp.isfinite(x) & (log_h < _WEIGHTLESS), x[..., first_that_counts, None], x)
    if life.axis == REAL:
        found, infinite = (x * jnp.exp(log_weights)).sum(-1), last / (last - growth) > math.e - 1e-4
    else:
        found = jnp.exp(x + log_weights).sum(-1) + jnp.exp(last - end) / (1 - growth)
        infinite = (growth > 1 - 1e-4) | (last == jnp.inf)
    return jnp.where(infinite, jnp.inf, found), jnp.abs(reached + end) < 1e-3
