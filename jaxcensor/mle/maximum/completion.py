"""Completing a sample: putting censored units back as failures, by their conditional law.

EM, stochastic EM and Louis's information all rest on this. The completed sample is ordinary
`Rows` with fractional counts, so the one likelihood and the one solver serve for it too.

Completion may be partial, and EM still climbs (Dempster, Laird and Rubin, 1977): a unit that may
never fail is followed only to a late time, and one whose imputed time would hold an end of the
support in place stays as it was seen.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.life.base import Life
from jaxcensor.families.life.causes import shares_of
from jaxcensor.model.effects import at_rows
from jaxcensor.model.ends import moving_ends
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, possible_causes, prepare
from jaxcensor.numerics.batching import bucket
from jaxcensor.numerics.precision import Array, has_tracers, namespace

_UNFOLLOWED = 1e-8  # of the failures to come under a defective law, the last, which stay censored
_EARLY = 1e-2  # a survivor with less cumulative hazard than this may lie before the support's start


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
    as_seen = layout.family.has_atoms or moving_ends(layout)  # whether intervals stay so
    counts, length = rows.removed if as_seen else _hidden_counts(rows), len(rows.time)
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
    hidden = picked._replace(failed=weight, removed=0 * weight, upper=upper)
    if as_seen:
        return Split(rows._replace(failed=1.0 * rows.failed, removed=0.0 * rows.removed), hidden)
    exact = rows.failed * (1.0 if rows.upper is None else rows.upper == rows.time)
    return Split(rows._replace(failed=exact, removed=0 * exact, upper=None), hidden)


def leaves_survivors(layout: Layout) -> bool:
    """Return whether a sample that `imputed` completes for a climb still has censored units."""
    return layout.family.definition.defective or bool(moving_ends(layout))


def _horizon(layout: Layout, life: Life, hidden: Rows, to_climb: bool) -> Array:
    """Return the time up to which each hidden row's failures are imputed."""
    sides = set(moving_ends(layout).values()) if to_climb else set()
    horizon = hidden.upper
    assert horizon is not None
    if life.is_defective or -1 in sides:
        # An upper end cannot move below an imputed time, so it is left half of the way to go.
        unfollowed, never = 0.5 if -1 in sides else _UNFOLLOWED, life.log_never_fails()
        level = jnp.logaddexp(
            never + np.log1p(-unfollowed), life.log_survival_at(hidden.time) + np.log(unfollowed)
        )
        late = life.axis.constrain(life.invert(jnp.log(-level)))
        late = jnp.where((late > hidden.time) & (late < jnp.inf), late, hidden.time)
        horizon = jnp.where(horizon < jnp.inf, horizon, late)
    for risk in life.risks if 1 in sides else ():
        horizon = jnp.where(-risk.log_survival_at(hidden.time) < _EARLY, hidden.time, horizon)
    return horizon


def imputed(
    layout: Layout, free: Array, hidden: Rows, log_u: Array, weights: Array, to_climb: bool = False
) -> Rows:
    """Return failures at points of each hidden row's conditional law, the points leading.

    `log_u` gives the log of each point's conditional survival: quadrature nodes, or random draws.
    Each point stands once between any two steps and once for each cause, weighted by their chances.
    """
    life = at_rows(layout, free, hidden)
    horizon = _horizon(layout, life, hidden, to_climb)
    time, log_chances = life.between(hidden.time, horizon, log_u[None])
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

    def as_rows(failures: Array) -> Rows:
        rows = points._replace(failed=failures * weights)
        return jax.tree.map(lambda x: jnp.broadcast_to(x, weights.shape).ravel(), rows)

    if horizon is hidden.upper:
        return as_rows(hidden.failed)
    fall = life.log_survival_at(horizon) - life.log_survival_at(hidden.time)
    assert hidden.upper is not None
    alive = hidden.failed * jnp.where(horizon < hidden.upper, jnp.exp(fall), 0.0)
    time = jnp.where(alive > 0, horizon, 1.0)
    survivors = hidden._replace(time=time, failed=0 * alive, removed=alive, upper=None)
    return joined(as_rows(hidden.failed - alive), survivors)


def joined(first: Rows, second: Rows) -> Rows:
    """Return two sets of rows as one. The second has no intervals."""
    second = second if first.upper is None else second._replace(upper=second.time)
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b]), first, second)
