"""Expectations at each order statistic of a test's pooled lifetimes, by quadrature.

The information is a sum over failures of the squared gradient of the log hazard (Efron and
Johnstone, 1990).

A failure at time t has rank k when k - 1 of the other units have failed by then, and that count is
a sum of binomials, one for each arm. Each arm is integrated over its own log cumulative hazard, in
which its law is the same for every family and time unit. Panels end wherever the integrand jumps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.mle.information import failures
from jaxcensor.mle.information.kinks import kinks, may_have_kinks
from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.batching import bucket
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.quadrature import gauss_legendre
from jaxcensor.numerics.special import log1mexp
from jaxcensor.simulation.experiment import Experiment

_ORDER = 8
# Panel edges in each tail, as log odds beyond those of the most extreme order statistic.
_TAIL = np.array([-2, -1, 0, 1, 2.5, 4.5, 7, 10, 13, 16, 20, 24, 28, 33, 38])
_SHORT_OF_LIMIT = np.geomspace(0.3, 1e-12, 16)  # the gaps of further edges from a hazard's limit
_ROUND_TRIP = 1e-6  # a tail is followed as far as the family's formulas are this accurate
_LEVEL = 1e-4  # an integrand that falls no faster than this in its tail has no integral
_NEGLIGIBLE = 1e-9
_MOST_CELLS, _MOST_PRODUCTS = 2**25, 2**33


class Grid(NamedTuple):
    """What the quadrature needs of an experiment. It is all data, so similar sizes compile once."""

    arms: Rows
    sizes: Array
    log_set_size: Array
    edges: Array  # arm, edge: log cumulative hazards
    span: Array  # the times between which failures count
    masking: Array | float
    ranks: Array | None  # an array as long as the ranks; None merges them all into one
    log_choose: Array | None  # the failing unit's arm, another arm, that arm's failures


class Moments(NamedTuple):
    """For each rank, expectations over the event that it falls within the span."""

    chance: Array
    time: Array
    information: Array  # in free coordinates


def _edge_count(size: int) -> int:
    return bucket(math.isqrt(size) + 2, 8)


def _shape(sizes: tuple[int, ...], ranks: int) -> tuple[int, int]:
    """Return the padded number of ranks, and of the counts of failures that one arm can have."""
    length = bucket(ranks, 32)
    return length, length if len(sizes) == 1 else min(length, bucket(max(sizes) + 1, 16))


def cells(sizes: tuple[int, ...], ranks: int | None) -> int:
    """Return the size of the quadrature's largest array."""
    if ranks is None:
        return len(sizes) * (2 * len(_TAIL) + _edge_count(1)) * _ORDER * 16
    nodes = len(sizes) ** 2 * (2 * len(_TAIL) + _edge_count(max(sizes))) * _ORDER
    return nodes * _shape(sizes, ranks)[0]


def is_affordable(sizes: tuple[int, ...], ranks: int) -> bool:
    products = cells(sizes, ranks) * (len(sizes) - 1) * _shape(sizes, ranks)[1]
    return cells(sizes, ranks) <= _MOST_CELLS and products <= _MOST_PRODUCTS


def grid_of(
    experiment: Experiment, ranks: int | None, start: float = -math.inf, end: float = math.inf
) -> Grid:
    """Return the grid for at least the first `ranks` order statistics, or for all together."""
    plan, sizes = experiment.plan, np.array(experiment.plan.sizes, float)
    resolved = np.full_like(sizes, 20) if ranks is None else np.maximum(sizes, 20)
    # On the arcsine scale all order statistics are equally wide, so even steps resolve them all.
    count = _edge_count(1 if ranks is None else max(plan.sizes))
    middle = 2 * np.log(np.tan(np.linspace(0, np.pi / 2, count + 2)[1:-1])) + 0 * sizes[:, None]
    tail = np.log(resolved)[:, None] + _TAIL
    edges = np.log(np.logaddexp(0, np.sort(np.hstack([-tail, middle, tail]))))

    arms = experiment.arms
    grid = Grid(
        arms,
        sizes,
        np.log(plan.set_size),
        edges,
        np.array([start, end]),
        experiment.masking,
        None,
        None,
    )
    if ranks is None:
        return grid
    length, counts = _shape(plan.sizes, ranks)
    others, failed = (sizes - np.eye(len(sizes)))[..., None], np.arange(1, counts)
    with np.errstate(divide="ignore"):
        steps = np.log(np.maximum(others - failed + 1, 0) / failed)
    log_choose = np.cumsum(np.concatenate([0 * others, steps], -1), -1)
    return grid._replace(ranks=np.zeros(length), log_choose=log_choose)


def divided(grid: Grid) -> Grid:
    """Return the grid with each panel in three."""
    low, width = grid.edges[:, :-1, None], np.diff(grid.edges)[..., None]
    inner = (low + width * np.arange(3) / 3).reshape(len(low), -1)
    return grid._replace(edges=np.hstack([inner, grid.edges[:, -1:]]))


class _Arms:
    """Each arm's law, of its sets if units are tested in sets. Arms are the last axis."""

    def __init__(self, layout: Layout, free: Array, grid: Grid) -> None:
        self.life, self.log_set_size = at_rows(layout, free, grid.arms), grid.log_set_size
        self.axis, self.may_have_kinks = self.life.axis, may_have_kinks(layout.family)

    def time_at(self, log_cumulative_hazard: Array) -> Array:
        return self.life.invert(log_cumulative_hazard - self.log_set_size)

    def log_cumulative_hazard(self, free_time: Array) -> Array:
        hazard = -self.life.precise_log_survival(self.axis.from_free(free_time))
        # A user's formula is NaN, or positive, outside its support.
        outside = jnp.where(free_time > self.time_at(jnp.zeros(1)), jnp.inf, -jnp.inf)
        inside = (hazard > 0) & (hazard < jnp.inf) & jnp.isfinite(free_time)
        return jnp.where(inside, jnp.log(hazard) + self.log_set_size, outside)


def _nodes(
    arms: _Arms, grid: Grid, information: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Return each arm's log cumulative hazards and weights, and which of its tails count.

    The first two nodes and the last two weigh nothing: they measure how fast the tails fall.
    """
    edges, count = grid.edges.T, len(grid.sizes)
    if arms.life.is_defective:  # whose cumulative hazard has a limit, at which time is infinite
        most = jnp.log(-jax.lax.stop_gradient(arms.life).log_never_fails()) + arms.log_set_size
        nearing = most + np.log1p(-_SHORT_OF_LIMIT)[:, None] + jnp.zeros(count)
        edges = jnp.sort(jnp.vstack([edges, jnp.fmin(nearing, edges[-1])]), 0)
    times = jax.lax.stop_gradient(arms.time_at(edges))
    error = jax.lax.stop_gradient(arms.log_cumulative_hazard(times)) - edges
    unsound = ~(jnp.abs(error) * jnp.maximum(1, jnp.exp(edges)) < _ROUND_TRIP)
    early = edges < math.log(math.log(2))
    below = jnp.where(unsound & early, edges, -jnp.inf).max(0)
    above = jnp.where(unsound & ~early, edges, jnp.inf).min(0)
    sound = (edges > below) & (edges < above)
    low, high = jnp.where(sound, edges, jnp.inf).min(0), jnp.where(sound, edges, -jnp.inf).max(0)

    axis = arms.axis
    span = jnp.where(grid.span > axis.low, axis.unconstrain(grid.span), -jnp.inf)
    start, end = arms.log_cumulative_hazard(span[:, None] + jnp.zeros(count))
    if count > 1 and grid.ranks is not None:
        # The rank of a failure changes quickly wherever any arm's failures are dense.
        shared = jax.lax.stop_gradient(arms.log_cumulative_hazard(times.reshape(-1, 1)))
        own = np.repeat(np.eye(count, dtype=bool)[None], len(edges), 0).reshape(-1, count)
        edges = jnp.sort(jnp.where(own, edges.reshape(-1, 1), shared), 0)
    jumps = [axis.unconstrain(jnp.ravel(step)) for step in arms.life.steps]
    if arms.may_have_kinks:
        found = kinks(lambda x: information(arms.time_at(x)), jnp.clip(grid.edges.T, low, high))
        jumps.append(jax.lax.stop_gradient(arms.time_at(found)).ravel())
    if jumps:  # each arm's matter to all, through the ranks
        levels = arms.log_cumulative_hazard(jnp.concatenate(jumps)[:, None] + jnp.zeros(count))
        edges = jnp.sort(jnp.concatenate([edges, levels]), 0)
    edges = jnp.clip(jnp.clip(edges, start, end), low, high)

    points, weights = (x[:, None] for x in gauss_legendre(_ORDER))
    widths = jnp.diff(edges, axis=0)[:, None]
    inner = (edges[:-1, None] + widths * points).reshape(-1, count)
    before_high = jnp.log(jnp.maximum(jnp.exp(high) - 1, jnp.exp(high) / 2))
    nodes = jnp.vstack([low, low + 1, inner, before_high, high])
    weights = jnp.pad((widths * weights).reshape(-1, count), ((2, 2), (0, 0)))
    if arms.life.is_defective:  # a test that ends in time has seen all but a negligible tail
        end = jnp.where(
            (grid.span[1] < jnp.inf) & (high > most - 1e-6), jnp.minimum(end, high), end
        )
    counted = jnp.stack([(start < low) & (end >= low), (start <= high) & (end > high)])
    return nodes, weights, counted


def _rank_chances(arms: _Arms, grid: Grid, nodes: Array, times: Array) -> Array:
    """Return the chance that a failure at each node, in each arm, has each rank."""
    if grid.ranks is None or grid.log_choose is None:
        return jnp.ones((*nodes.shape, 1))
    count, length = len(grid.sizes), len(grid.ranks)
    reached = nodes[..., None]
    if count > 1:
        others = arms.log_cumulative_hazard(times[..., None] + jnp.zeros(count))
        reached = jnp.where(np.eye(count, dtype=bool), reached, others)
    log_survival = -jnp.exp(jnp.where(jnp.abs(reached) < 300, reached, 300 * jnp.sign(reached)))
    failed, units = np.arange(grid.log_choose.shape[-1]), grid.sizes - np.eye(count)

    def binomial(arm: Array) -> Array:
        alive, log_s = jnp.maximum(units[:, arm, None] - failed, 0), log_survival[..., arm, None]
        return jnp.exp(grid.log_choose[:, arm] + failed * log1mexp(log_s) + alive * log_s)  # type: ignore[index]

    def add_arm(arm: Array, so_far: Array) -> Array:
        own, padded = binomial(arm), jnp.pad(so_far, ((0, 0), (0, 0), (len(failed), 0)))

        def add_count(j: Array, total: Array) -> Array:
            shifted = jax.lax.dynamic_slice_in_dim(padded, len(failed) - j, length, -1)
            return total + own[..., j, None] * shifted

        return jax.lax.fori_loop(0, len(failed), add_count, jnp.zeros_like(so_far))

    first = jnp.pad(binomial(np.array(0)), ((0, 0), (0, 0), (0, length - len(failed))))
    return jax.lax.fori_loop(1, count, add_arm, first) if count > 1 else first


def _tail(outer: Array, inner: Array, step: Array | float, size: Array) -> Array:
    """Return the integral beyond the `outer` value of an integrand that goes on as it has begun."""
    matters = jnp.abs(outer) > _NEGLIGIBLE * size
    rate = jnp.log(jnp.abs(jnp.where(matters, inner / outer, 1.0))) / step
    return jnp.where(matters, jnp.where(rate > _LEVEL, outer / rate, jnp.sign(outer) * jnp.inf), 0)


def moments(layout: Layout, grid: Grid, free: Array) -> Moments:
    """Return the moments of each rank. Differentiate it in forward mode only."""
    arms = _Arms(layout, free, grid)

    def information(times: Array) -> Array:
        found = failures.at_times(layout, free, times, grid.arms, grid.masking)
        return found.reshape(*times.shape, -1)

    nodes, weights, counted = _nodes(arms, grid, information)
    times, hazard = arms.time_at(nodes), jnp.exp(nodes)
    products, time = information(times), arms.axis.constrain(times)
    values = jnp.concatenate([jnp.stack([jnp.ones_like(time), time], -1), products], -1)
    density = (grid.sizes * jnp.exp(-hazard))[..., None] * _rank_chances(arms, grid, nodes, times)

    mass = density * (weights * hazard)[..., None]
    total = jnp.einsum("nak,nav->kv", mass, values)
    size = jnp.einsum("na,nav->v", mass.sum(-1), jnp.abs(values))

    def height(node: int, slope: Array | float = 1.0) -> Array:
        return (density[node].T * slope).T[..., None] * values[node][:, None]

    # A tail falls exponentially: the early one in the log hazard, the late one in the hazard.
    early = _tail(height(0, hazard[0]), height(1, hazard[1]), 1.0, size)
    late = _tail(height(-1), height(-2), (hazard[-1] - hazard[-2])[:, None, None], size)
    total += jnp.where(counted[..., None, None], jnp.stack([early, late]), 0.0).sum((0, 1))
    return Moments(total[:, 0], total[:, 1], total[:, 2:].reshape(-1, layout.size, layout.size))
