"""Fixed quadrature rules, which JAX can differentiate to any order."""

import functools
import math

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


@functools.cache
def exponential_rule(end: float) -> tuple[Array, Array]:
    """Return log h and log weights to integrate g(h) exp(-h) over 0 < h < `end`.

    The rule is dense enough for a g with a power or a logarithm at 0, or with a bump or a step.
    """
    edges = np.concatenate([np.linspace(-40, -4, 9, endpoint=False), np.linspace(-4, 0, 9)[:-1]])
    edges = np.append(edges, np.linspace(0, math.log(end), 22))
    log_h, weights = map(np.ravel, panels(edges[:-1], edges[1:], 8))
    return log_h, np.log(weights) + log_h - np.exp(log_h)


@functools.cache
def tanh_sinh(count: int) -> tuple[Array, Array]:
    """Return log u and weights to integrate over 0 < u < 1 with logarithms at the ends."""
    x = np.linspace(-3.1, 3.1, count)
    logit = math.pi * np.sinh(x)
    log_u = -np.logaddexp(0, -logit)
    weights = np.cosh(x) * np.exp(2 * log_u - logit)
    return log_u, weights / weights.sum()
