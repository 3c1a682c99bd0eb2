"""Solving with a symmetric matrix that may be indefinite.

Library calls cost more than a whole likelihood at three parameters, so small systems are
unrolled. Large ones use the library, or compile time would explode.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.precision import Array, Numbers, namespace

_UNROLL_UP_TO = 6
_ROUNDING = 1e-12  # a pivot this small a part of its diagonal entry is indistinguishable from 0
_SINGULAR = 1e-11  # the least eigenvalue of a correlation matrix that is more than rounding


class Direction(NamedTuple):
    step: Array
    gain: Array  # gradient · step
    weakest: Array  # the least curvature met; negative if the matrix is indefinite


def _usable(pivot: Array, slope: Array, reach: Numbers) -> Array:
    return jnp.maximum(jnp.maximum(jnp.abs(pivot), jnp.abs(slope) / reach), 1e-150)


def ascent_direction(curvature: Array, gradient: Array, reach: Numbers) -> Direction:
    """Return Newton's step, made to point uphill.

    Negative curvature is reflected, and curvature so weak that the step along it would exceed
    `reach` is raised. One flat direction then does not crowd out progress in the others.
    """
    size = len(gradient)
    if size > _UNROLL_UP_TO:
        scale = 1 / jnp.sqrt(jnp.maximum(jnp.abs(jnp.diag(curvature)), 1e-150))
        values, vectors = jnp.linalg.eigh(curvature * scale * scale[:, None])
        axes = vectors * scale[:, None]
        lengths = jnp.linalg.norm(axes, axis=0)
        axes, values = axes / lengths, jnp.where(abs(values) < _ROUNDING, 0, values) / lengths**2
        along = gradient @ axes
        moves = along / _usable(values, along, reach)
        return Direction(axes @ moves, along @ moves, values.min())

    rest = [[curvature[i, j] for j in range(i + 1)] for i in range(size)]
    slopes, step = list(gradient), []
    factors: dict[tuple[int, int], Array] = {}
    weakest: Array = np.array(np.inf)
    for j in range(size):
        pivot = jnp.where(abs(rest[j][j]) < _ROUNDING * abs(curvature[j, j]), 0.0, rest[j][j])
        weakest, pivot = jnp.minimum(weakest, pivot), jnp.asarray(_usable(pivot, slopes[j], reach))
        step.append(slopes[j] / pivot)
        for i in range(j + 1, size):
            factors[i, j] = rest[i][j] / pivot
            slopes[i] -= factors[i, j] * slopes[j]
            for k in range(j + 1, i + 1):
                rest[i][k] -= factors[i, j] * rest[k][j]
    gain = sum(slope * move for slope, move in zip(slopes, step, strict=True))
    for j in reversed(range(size)):
        step[j] -= sum(factors[i, j] * step[i] for i in range(j + 1, size))
    return Direction(jnp.stack(step), jnp.asarray(gain), weakest)


def inverse(matrix: Array) -> Array:
    """Return the inverse of a positive definite matrix, however its rows are scaled."""
    size = len(matrix)
    if size > _UNROLL_UP_TO:
        scale = 1 / jnp.sqrt(jnp.diag(matrix))
        return jnp.linalg.inv(matrix * scale * scale[:, None]) * scale * scale[:, None]

    entry = {(i, j): matrix[i, j] for i in range(size) for j in range(i + 1)}
    for k in range(size):  # the sweep operator, on the lower triangle
        column = [entry[max(i, k), min(i, k)] for i in range(size)]
        ratio = [(-1.0 if i == k else column[i]) / column[k] for i in range(size)]
        for i, j in entry:
            swept = ratio[i + j - k] if k in (i, j) else entry[i, j] - ratio[i] * column[j]
            entry[i, j] = swept
    rows = [[-entry[max(i, j), min(i, j)] for j in range(size)] for i in range(size)]
    return jnp.stack([jnp.stack(row) for row in rows])


def covariance(information: Array) -> Array:
    """Return the inverse of each matrix; NaN where it is singular or not finite."""
    xp, identity = namespace(information), np.eye(information.shape[-1])
    diagonal = xp.diagonal(information, 0, -2, -1)
    usable = (xp.isfinite(information).all((-2, -1)) & (diagonal > 0).all(-1))[..., None, None]
    information = xp.where(usable, information, identity)
    scale = xp.diagonal(information, 0, -2, -1) ** -0.5
    scale = scale[..., None] * scale[..., None, :]
    usable &= xp.linalg.eigvalsh(information * scale)[..., :1, None] > _SINGULAR
    return xp.where(
        usable, xp.linalg.inv(xp.where(usable, information * scale, identity)) * scale, np.nan
    )
