"""Completing a sample: putting censored units back as failures, by their conditional law.

EM, stochastic EM and Louis's information all rest on this. The completed sample is ordinary
`Rows` with fractional counts, so the one likelihood and the one solver serve for it too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.families.life.causes import shares_of
from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, possible_causes, prepare
from jaxcensor.numerics.batching import bucket
from jaxcensor.numerics.precision import Array, has_tracers, namespace


class Split(NamedTuple):
    """The failures whose times were seen, and the others, each failing in (time, upper]."""

    seen: Rows
    hidden: Rows


def _hidden_counts(rows: Rows) -> Array:
    if rows.upper is None:
        return rows.removed
    xp = namespace(rows)
    return xp.concatenate([rows.removed, rows.failed * (rows.upper > rows.time)], -1)


def capacity(rows: Rows, by_unit: bool) -> int:
    """Return how many hidden rows `split` needs: one for each censored row, or for each unit."""
    counts = _hidden_counts(rows)
    if has_tracers(counts):
        return counts.shape[-1]
    return bucket(int(np.max((counts if by_unit else counts > 0).sum(-1))), 2)


def split(layout: Layout, rows: Rows, size: int, by_unit: bool) -> Split:
    """Return one sample's seen and hidden failures, the latter padded to `size` rows."""
    counts, length = _hidden_counts(rows), len(rows.time)
    copies = (counts if by_unit else counts > 0).astype(int)
    source = jnp.repeat(jnp.arange(len(counts)), copies, total_repeat_length=size)
    weight = (jnp.arange(size) < copies.sum()) * (1.0 if by_unit else counts[source])
    picked = rows._replace(time=prepare(layout.family, rows).time.value)
    picked = jax.tree.map(lambda x: x[source % length], picked)
    upper = jnp.where(source < length, jnp.inf, jnp.inf if rows.upper is None else picked.upper)
    if rows.cause is not None:  # a survivor may yet fail from any cause
        causes = jnp.where(source < length, -1, possible_causes(picked))
        picked = picked._replace(
            cause=causes, suspects=jax.tree.map(jnp.zeros_like, picked.suspects)
        )
    exact = rows.failed * (1.0 if rows.upper is None else rows.upper == rows.time)
    return Split(
        rows._replace(failed=exact, removed=0 * exact, upper=None),
        picked._replace(failed=weight, removed=0 * weight, upper=upper),
    )


def imputed(layout: Layout, free: Array, hidden: Rows, log_u: Array, weights: Array) -> Rows:
    """Return failures at points of each hidden row's conditional law, the points leading.

    `log_u` gives the log of each point's conditional survival: quadrature nodes, or random draws.
    Each point stands once between any two steps and once for each cause, weighted by their chances.
    """
    if layout.family.definition.defective:
        raise DataError(
            f"some units of {layout.family.name} never fail, so a sample cannot be completed with "
            "their failure times; use Newton's method and the observed information"
        )
    life = at_rows(layout, free, hidden)
    time, log_chances = life.between(hidden.time, hidden.upper, log_u[None])
    # Where a formula has run out of digits, a point that weighs nothing is left out.
    weights = jnp.where(jnp.isfinite(time) | (weights > 1e-10), weights, 0.0)
    if life.steps:
        weights *= jnp.stack(shares_of(list(log_chances)))
    points = hidden._replace(time=life.axis.constrain(time), upper=None)
    if hidden.cause is not None:
        bits = (1 << np.arange(len(life.risks), dtype=np.int32)).reshape(-1, 1, 1, 1)
        shares = jnp.stack(shares_of(life.log_densities(life.axis.from_free(time))))
        weights = jnp.where((hidden.cause & bits > 0) & (weights > 0), weights * shares, 0.0)
        weights /= jnp.maximum(weights.sum((0, 1, 2)), 1e-300)
        points = points._replace(cause=bits)
    points = points._replace(failed=hidden.failed * weights)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, weights.shape).ravel(), points)


def joined(first: Rows, second: Rows) -> Rows:
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b]), first, second)
