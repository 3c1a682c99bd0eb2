"""The one likelihood. Every method, and every derivative, comes from here."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.families.domains import POSITIVE, Value
from jaxcensor.families.life.base import Life
from jaxcensor.families.life.causes import Competing, log_sum
from jaxcensor.model.effects import own_values, with_life
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import ModelLike, as_model
from jaxcensor.model.rows import Row, Rows, is_valid, padded, possible_causes, prepare
from jaxcensor.numerics.batching import bucket, per_replicate
from jaxcensor.numerics.precision import Array, float64, namespace
from jaxcensor.numerics.quadrature import gauss_legendre
from jaxcensor.numerics.special import LOG_2, log1mexp


def row_loglik(life: Life, row: Row) -> Array:
    """Return each row's log-likelihood, or its `criterion`. Differentiate in forward mode only."""
    if row.criterion is not None:
        return row.criterion.term(life, row._replace(criterion=None))
    survived = (row.removed > 0) & (row.time.value > life.axis.low)
    total = jnp.where(row.failed > 0, row.failed * _log_failure(life, row), 0.0)
    total += jnp.where(survived, row.removed * life.log_survival(row.time), 0.0)
    if row.entry is not None:
        units = row.failed + row.removed
        reached = life.log_survival(row.entry)
        total -= jnp.where((row.entry.value != 0) & (units > 0), units * reached, 0.0)
    return total


def _log_failure(life: Life, row: Row) -> Array:
    """Return the log of the density, or the chance, of one of each row's failures."""
    log_share = None
    if not isinstance(life, Competing) or row.cause is None:
        exact = life.log_density(row.time)
    else:
        causes = possible_causes(row)
        if row.suspects is None:
            exact = life.log_density_from(causes, row.time)
        else:
            exact = log_sum(life.log_densities(row.time), causes)
        if row.upper is not None:
            each = life.log_incidences(row.time.value, row.upper.value)
            log_share = log_sum(each, causes) - log_sum(each)
    if row.upper is None:
        return exact
    within = _log_interval(life, row.time, row.upper)
    within = within if log_share is None else within + log_share
    return jnp.where(row.upper.value > row.time.value, within, exact)


def _log_interval(life: Life, lower: Value, upper: Value) -> Array:
    """Return the log of the chance of failing between two times."""
    is_open = lower.value == -jnp.inf
    above = [life.log_survival(end) for end in (lower, upper)]
    below = [life.log_cdf(end) for end in (lower, upper)]
    # Subtract within the tail that the interval is in.
    late = ~is_open & (above[0] < -LOG_2)
    larger, smaller = jnp.where(late, above[0], below[1]), jnp.where(late, above[1], below[0])
    bounded = ~is_open & (smaller > -jnp.inf)
    difference = larger + jnp.where(bounded, log1mexp(smaller - larger), 0.0)

    # Across a narrow interval the subtraction would cancel, but the density barely changes.
    width = upper.value - lower.value
    narrow = bounded & (larger - smaller < 1e-3)
    if life.axis == POSITIVE:
        narrow &= width < 1e-2 * lower.value
    for step in life.steps:
        narrow &= (step <= lower.value) | (step >= upper.value)
    first, second = (
        life.log_density(life.axis.from_value(lower.value + node * width))
        for node in gauss_legendre(2)[0]
    )
    integral = first + jnp.log((1 + jnp.exp(second - first)) / 2) + jnp.log(width)
    return jnp.where(narrow, integral, difference)


def row_terms(layout: Layout, free: Array, rows: Rows) -> Array:
    """Return each row's log-likelihood at a free vector, differentiable in any mode."""

    def term(life: Life, rows: Rows) -> Array:
        return row_loglik(life, prepare(layout.family, rows))

    bare = rows._replace(group=None, stresses=())
    return with_life(term, layout, *own_values(layout, free, rows), rows.stresses, bare)


def total(layout: Layout, free: Array, rows: Rows) -> Array:
    """Return the log-likelihood of one sample at a free vector."""
    return row_terms(layout, free, rows).sum()


def over_replicates(function: Any, layout: Layout, free: Array, rows: Rows) -> Any:
    """Return `function(layout, free, rows)`, where either, both or neither may be a batch."""
    counts = {len(x) for x in (free, rows.time) if x.ndim == 2}
    if len(counts) > 1:
        raise DataError(f"params has {len(free)} replicates but the sample has {len(rows.time)}")
    replicates = counts.pop() if counts else None
    size = min(256, bucket(2**20 // rows.time.shape[-1], 1))
    if replicates is None:
        return per_replicate(function, (layout,), (free, padded(rows, 64, 4)), None)

    def repeated(x: Array) -> Array:
        return namespace(x).broadcast_to(x, (replicates, x.shape[-1]))

    return per_replicate(
        function, (layout,), jax.tree.map(repeated, (free, rows)), replicates, size
    )


def _checked_total(layout: Layout, free: Array, rows: Rows) -> Array:
    valid = is_valid(layout.family, prepare(layout.family, rows)).all() & ~jnp.isnan(free).any()
    return jnp.where(valid, total(layout, free, rows), jnp.nan)


@float64
def loglik(model: ModelLike, params: Mapping[str, Any], sample: Sample) -> Array:
    """Return the log-likelihood, in the data's own time unit and without the plan's constant.

    Either `params` or `sample` may be a batch.

    Examples:
        >>> print(jc.loglik("exponential", {"mean": 1.0}, jc.Sample([1.0, 2.0])))
        -3.0
    """
    model = as_model(model, sample)
    rows, layout = model.rows(sample), model.layout(len(sample.groups))
    return over_replicates(_checked_total, layout, layout.flatten(params), rows)
