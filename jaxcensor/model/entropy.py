"""The entropy of a lifetime, by quadrature over its log cumulative hazard."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Life
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.quadrature import broken, panels

# A low order weighs the far tails heavily, so the panels reach far into both.
_EDGES = np.concatenate(
    [-np.geomspace(600, 4, 17)[:-1], np.linspace(-4, 4, 25), np.linspace(4, 7.5, 8)[1:]]
)
_ROUND_TRIP = 1e-6  # a tail is followed as far as the family's formulas are this accurate
_LEVEL = 1e-6  # an integrand that falls no faster than this in its tail has no integral


def entropy(life: Life, order: Array) -> Array:
    """Return -E[log f] for order 1, and otherwise log E[f^(order - 1)] / (1 - order)."""
    life = life.with_axis()

    def time_at(log_hazard: Array) -> Value:
        return life.axis.from_free(life.invert(log_hazard))

    at_edges = jax.lax.stop_gradient(time_at(_EDGES))
    error = jnp.abs(life.log_cumulative_hazard(at_edges) - _EDGES)
    sound = error * np.maximum(1, np.exp(_EDGES)) < _ROUND_TRIP
    sound &= jnp.isfinite(life.log_density(at_edges))
    below = jnp.where(~sound & (_EDGES < 0), _EDGES, -jnp.inf).max(-1, keepdims=True)
    above = jnp.where(~sound & (_EDGES >= 0), _EDGES, jnp.inf).min(-1, keepdims=True)
    low = jnp.where(below < _EDGES, _EDGES, jnp.inf).min(-1, keepdims=True)
    high = jnp.where(above > _EDGES, _EDGES, -jnp.inf).max(-1, keepdims=True)

    edges = jnp.clip(broken(_EDGES, life.breaks()), low, high)
    log_h, widths = (
        x.reshape(*x.shape[:-2], -1) for x in panels(edges[..., :-1], edges[..., 1:], 8)
    )
    # Beyond the ends log f goes on in a straight line: early in log h, and late in h.
    inner = [low + 1, jnp.log(jnp.exp(high) - 1)]
    nodes = jnp.concatenate([log_h, low, high, *inner], -1)
    log_f = life.log_density(time_at(nodes))
    log_f, outward = log_f[..., :-2], log_f[..., -4:-2] - log_f[..., -2:]
    weights = jnp.concatenate(
        [
            jnp.where(widths > 0, jnp.log(widths), -jnp.inf) + log_h - jnp.exp(log_h),
            low,
            -jnp.exp(high),
        ],
        -1,
    )
    weights -= jax.nn.logsumexp(weights, -1, keepdims=True)
    outward = jnp.concatenate([jnp.zeros_like(log_h), outward], -1)

    shannon = -(jnp.exp(weights) * (log_f + outward)).sum(-1)
    power = jnp.asarray(order)[..., None] - 1
    decay = 1 - power * outward
    terms = weights + power * (log_f + shannon[..., None]) - jnp.log(decay)
    renyi = shannon - jax.nn.logsumexp(terms, -1) / power[..., 0]
    renyi = jnp.where((decay < _LEVEL).any(-1), (1 - order) * jnp.inf, renyi)
    value = jnp.where(jnp.abs(order - 1) < 1e-8, shannon, renyi)
    # A law under which some units never fail has no entropy.
    immortal = life.log_survival(life.axis.from_free(jnp.array([1e300]))) > -30
    covered = (low < -4) & (high > math.log(4)) & ~immortal
    return jnp.where(covered[..., 0], value, jnp.nan)
