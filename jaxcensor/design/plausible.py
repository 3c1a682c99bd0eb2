"""Draws of the parameters that stand for their uncertainty, all of equal weight.

A fit's draws follow its likelihood, normalized over a measure that counts laws and not parameter
values (`_log_volume`). For a location-scale family of time or log time it is the invariant
measure, under which prediction limits from complete, Type-II and progressive samples are exact at
any size. It needs no refits and no plan, so it serves field data too.

Under heavy censoring the likelihood is a long, bent funnel, because the scale is extrapolated
from early failures. The sampler therefore moves a *point*, in which each group's scale is replaced
by what the data do determine: the log cumulative hazard at the middle of the group's times.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.steps import most_steps
from jaxcensor.families.base import Part
from jaxcensor.families.domains import REAL, Value
from jaxcensor.families.life.base import Bare
from jaxcensor.families.life.stress import Accelerated
from jaxcensor.model.effects import at_rows
from jaxcensor.model.ends import may_be_zero
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import total
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics.batching import bucket, per_replicate
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.quadrature import gauss_legendre
from jaxcensor.numerics.resampling import resampled_at_random

_DEGREES = 8  # of freedom of the first proposal, whose tails must outlast the likelihood's
_EFFICIENT = 0.85  # with this share of the proposals effective, resampling them is enough
_SWEEPS_PER_PARAMETER = 20
_REACH = 2.5


def _anchors(layout: Layout) -> list[str]:
    """Return the parameter that shifts each cause's law along its free time axis, if one does."""
    dimensions, found = layout.family.dimensions or {}, []
    for family, names in layout.family.risks:
        own = (name for name in layout.rescalable if name in names.values())
        found += [n for n in own if dimensions[n].proportional == (family.support == "real")][:1]
    return found


def _anchor(layout: Layout) -> str | None:
    """Return the parameter that shifts the whole law, if one does."""
    return None if layout.family.causes else next(iter(_anchors(layout)), None)


def _log_volume(layout: Layout, free: Array) -> Array:
    """Return the log of how fast the parameters move the quantiles, relative to their spread.

    A shift of all quantiles is left out, as are the coefficients, which only make such shifts.
    Along a ridge that leads to a limiting law the quantiles cease to move, so the ridge weighs
    little, however long it is.
    """
    family, anchors = layout.family, _anchors(layout)
    chances = gauss_legendre(max(len(risk.names) for risk in family.risks) + 3)[0][:, None]

    def of_one(part: Part, values: Mapping[str, Value]) -> Array:
        life = Bare(part.family, tuple(values[name] for name in part.names.values()))
        # The quantiles of the units that fail, and do so after time 0.
        at_once = (
            -jnp.expm1(life.log_survival_at(part.family.age(jnp.zeros(())))) * part.family.has_atoms
        )
        failing = -jnp.expm1(life.log_never_fails()) - at_once
        found = life.invert(jnp.log(-jnp.log1p(-at_once - chances * failing)))
        return jnp.broadcast_to(
            found, (len(chances), layout.groups if layout.per_group else found.shape[1])
        )

    def quantiles(free: Array) -> Array:
        return jnp.hstack([of_one(risk, layout.values(free)) for risk in family.risks])

    slopes = jax.jacfwd(quantiles)(free) / quantiles(free).std(0)[:, None]
    slopes, volume = slopes.reshape(-1, layout.size), jnp.zeros(())
    columns = layout.split(np.arange(layout.size))
    for name in may_be_zero(layout):  # which move no such quantile, and are taken as flat
        volume += layout.log_slopes(free)[columns.pop(name)].sum()
    for name in sorted(columns.keys() & family.parameters, key=lambda n: (n not in anchors, n)):
        for column in np.ravel(columns[name]):  # Gram-Schmidt, with the shifts first
            length = jnp.linalg.norm(slopes[:, column])
            unit = slopes[:, column] / length
            slopes -= unit[:, None] * (unit[:, None] * slopes).sum(0)
            volume += 0.0 if name in anchors else jnp.log(length)
    return volume


def _middle(layout: Layout, rows: Rows) -> Rows:
    """Return one row for each group, at its units' mean stresses and mean free form of time."""
    time = rows.time if rows.upper is None else np.where(rows.failed > 0, rows.upper, rows.time)
    time = layout.family.formulas.axis.unconstrain(time)
    units = np.where(np.isfinite(time), rows.failed + rows.removed, 0)
    group = np.zeros(len(time), int) if rows.group is None else rows.group

    def mean(x: Array) -> Array:
        return np.bincount(group, units * np.where(units, x, 0)) / np.bincount(group, units)

    stresses, none = tuple(map(mean, rows.stresses)), np.zeros(layout.groups)
    return Rows(mean(time), none, none, np.arange(layout.groups), None, None, stresses)


def _to_free(layout: Layout, middle: Rows | None, peak: Array, point: Array) -> Array:
    """Return a point's free vector. The point 0 is the peak."""
    if middle is None or (name := _anchor(layout)) is None:
        return peak + point
    dimension = (layout.family.dimensions or {})[name]
    time = layout.family.formulas.axis.from_free(middle.time)
    level = jnp.log(-at_rows(layout, peak, middle).log_survival(time)) + layout.split(point)[name]
    parts = layout.split(peak + point) | {name: layout.split(peak)[name]}
    life = at_rows(layout, layout.join(parts), middle)
    shift = time.free - life.invert(level)
    if isinstance(life, Accelerated) and life.axis == REAL:
        shift *= jnp.exp(-life.log_factors[0])
    if not dimension.proportional:
        by = layout.values(peak + point)[dimension.by].value if dimension.by else 1.0
        shift = dimension.rescale(0.0, shift, by)
    return layout.join(parts | {name: parts[name] + shift.reshape(layout.shapes[name])})


def _slopes(layout: Layout, middle: Rows | None, peak: Array) -> Array:
    return jax.jacfwd(_to_free, 3)(layout, middle, peak, 0 * peak)


def _placed(
    layout: Layout, rows: Rows, middle: Rows | None, peak: Array, point: Array
) -> tuple[Array, Array]:
    """Return a point's free vector and its log density."""
    # Each anchor depends on no other anchor, so one derivative gives the Jacobian's diagonal.
    anchor = _anchor(layout)
    along = layout.join({n: np.full(s, 1.0 * (n == anchor)) for n, s in layout.shapes.items()})
    free, slopes = jax.jvp(lambda x: _to_free(layout, middle, peak, x), (point,), (along,))
    height = total(layout, free, rows) + _log_volume(layout, free)
    height += jnp.log(jnp.abs(jnp.where(along, slopes, 1.0))).sum()
    # Where a parameter is beyond the range of float64, a family's formulas are mere rounding.
    representable = jnp.isfinite(layout.unconstrain(layout.natural(free))).all()
    return free, jnp.where(jnp.isfinite(height) & representable, height, -jnp.inf)


def _stretch(
    density: Callable[[Array], Array], points: Array, height: Array, rng: np.random.Generator
) -> None:
    """Move each half of the points along lines through the other (Goodman and Weare, 2010)."""
    halves = np.array_split(np.arange(len(points)), 2)
    for moving, resting in halves, halves[::-1]:
        pivot = points[rng.choice(resting, len(moving))]
        factor = (1 + (_REACH - 1) * rng.random(len(moving))) ** 2 / _REACH
        proposed = pivot + factor[:, None] * (points[moving] - pivot)
        reached = density(proposed)
        gain = reached - height[moving] + (points.shape[1] - 1) * np.log(factor)
        taken = gain > -rng.exponential(size=len(moving))
        points[moving[taken]], height[moving[taken]] = proposed[taken], reached[taken]


def from_likelihood(
    layout: Layout, rows: Rows, peak: Array, cov: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return draws from the likelihood, given its peak and the inverse of its curvature there."""
    anchor, size = _anchor(layout), len(peak)
    each_has_one = anchor in layout.per_group or (anchor and layout.groups == 1)
    is_simple = layout.only_accelerates and not most_steps(rows.stresses)
    is_anchored = (
        each_has_one
        and is_simple
        and not (layout.family.definition.defective or layout.family.has_atoms)
    )
    middle = _middle(layout, rows) if is_anchored else None
    slopes = per_replicate(_slopes, (layout, middle, peak), (), None)
    if not (np.isfinite(slopes).all() and np.diag(slopes).all()):  # the middle is past the support
        middle, slopes = None, np.eye(size)
    rows = padded(rows, 16)
    lanes = min(1024, bucket(2**17 // len(rows.time), 1))

    def placed(points: Array) -> tuple[Array, Array]:
        return per_replicate(_placed, (layout, rows, middle, peak), (points,), len(points), lanes)

    steps = rng.normal(size=(count, size)) / np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
    points = steps @ np.linalg.solve(slopes, np.linalg.cholesky(cov)).T
    draws, height = placed(points)
    log_weights = height + (_DEGREES + size) / 2 * np.log1p((steps**2).sum(1) / _DEGREES)
    weights = np.exp(log_weights - log_weights.max())
    if weights.sum() ** 2 >= _EFFICIENT * count * (weights @ weights):
        return draws[resampled_at_random(weights, count, rng)]

    # Capped weights leave a varied start, and the moves make up for the cap.
    chosen = resampled_at_random(np.minimum(weights, 10 * weights.mean()), count, rng)
    points, height = points[chosen], height[chosen]
    for _ in range(_SWEEPS_PER_PARAMETER * size):
        _stretch(lambda proposed: placed(proposed)[1], points, height, rng)
    return placed(points)[0]
