"""Fixed quadrature rules, which JAX can differentiate to any order."""

import functools
import math

import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.precision import Array


@functools.cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss-Legendre rule on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panels(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Return a Gauss-Legendre rule between each `low` and `high`, on a new last axis."""
    nodes, weights = gauss_legendre(order)
    width = (high - low)[..., None]
    return low[..., None] + width * nodes, width * weights


def broken(edges: Array, breaks: Array | None) -> Array:
    """Return the edges of panels, with one more at each break. Both lie along the last axis."""
    if breaks is None:
        return edges
    breaks = jnp.clip(
        jnp.where(jnp.isnan(breaks), jnp.inf, breaks), edges[..., :1], edges[..., -1:]
    )
    leading = breaks.shape[:-1]
    return jnp.sort(
        jnp.concatenate([jnp.broadcast_to(edges, (*leading, edges.shape[-1])), breaks], -1)
    )


def exponential_rule(end: float, breaks: Array | None = None) -> tuple[Array, Array]:
    """Return log h and log weights to integrate g(h) exp(-h) over 0 < h < `end`.

    The rule is dense enough for a g with a power or a logarithm at 0, or with a bump or a step.
    `breaks` are the values of log h at which g has a kink.
    """
    edges = np.concatenate([np.linspace(-40, -4, 9, endpoint=False), np.linspace(-4, 0, 9)[:-1]])
    ends = broken(np.append(edges, np.linspace(0, math.log(end), 22)), breaks)
    log_h, widths = (x.reshape(*x.shape[:-2], -1) for x in panels(ends[..., :-1], ends[..., 1:], 8))
    xp = np if breaks is None else jnp
    return log_h, xp.log(xp.maximum(widths, 1e-300)) + log_h - xp.exp(log_h)


@functools.cache
def tanh_sinh(count: int) -> tuple[Array, Array]:
    """Return log u and weights to integrate over 0 < u < 1 with logarithms at the ends.

    This is the double exponential rule (Takahasi and Mori, 1974).
    """
    x = np.linspace(-3.1, 3.1, count)
    logit = math.pi * np.sinh(x)
    log_u = -np.logaddexp(0, -logit)
    weights = np.cosh(x) * np.exp(2 * log_u - logit)
    return log_u, weights / weights.sum()
