"""The one likelihood. Every method, and every derivative, comes from here."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, Value
from jaxcensor.families.formulas import Formulas
from jaxcensor.model.acceleration import accelerated
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import ModelLike, as_model
from jaxcensor.model.rows import Row, Rows, is_valid, padded, prepare
from jaxcensor.numerics.batching import bucket, per_replicate
from jaxcensor.numerics.derivatives import forward_call
from jaxcensor.numerics.precision import Array, float64, namespace
from jaxcensor.numerics.quadrature import gauss_legendre
from jaxcensor.numerics.special import LOG_2, log1mexp


def row_loglik(
    family: Family, row: Row, params: Sequence[Value], log_factor: Array | None
) -> Array:
    """Return each row's log-likelihood, or its `criterion`. Differentiate in forward mode only."""
    if row.criterion is not None:
        return row.criterion.term(family, row._replace(criterion=None), params, log_factor)
    formulas = family.formulas
    time = accelerated(formulas, row.time, log_factor)
    failure = formulas.log_density(time, *params) - (0 if log_factor is None else log_factor)
    if row.upper is not None:
        within = _log_interval(formulas, row.time, row.upper, params, log_factor)
        failure = jnp.where(row.upper.value > row.time.value, within, failure)
    survived = (row.removed > 0) & (row.time.value > formulas.axis.low)
    total = jnp.where(row.failed > 0, row.failed * failure, 0.0)
    total += jnp.where(survived, row.removed * formulas.log_survival(time, *params), 0.0)
    if row.entry is not None:
        units = row.failed + row.removed
        reached = formulas.log_survival(accelerated(formulas, row.entry, log_factor), *params)
        total -= jnp.where((row.entry.value != 0) & (units > 0), units * reached, 0.0)
    return total


def _log_interval(
    formulas: Formulas, lower: Value, upper: Value, params: Sequence[Value], factor: Array | None
) -> Array:
    """Return the log of the chance of failing between two times."""
    ends = [accelerated(formulas, end, factor) for end in (lower, upper)]
    is_open = lower.value == -jnp.inf
    above = [formulas.log_survival(end, *params) for end in ends]
    below = [formulas.log_cdf(end, *params) for end in ends]
    # Subtract within the tail that the interval is in.
    late = ~is_open & (above[0] < -LOG_2)
    larger, smaller = jnp.where(late, above[0], below[1]), jnp.where(late, above[1], below[0])
    bounded = ~is_open & (smaller > -jnp.inf)
    difference = larger + jnp.where(bounded, log1mexp(smaller - larger), 0.0)

    # Across a narrow interval the subtraction would cancel, but the density barely changes.
    width = upper.value - lower.value
    narrow = bounded & (larger - smaller < 1e-3)
    if formulas.axis == POSITIVE:
        narrow &= width < 1e-2 * lower.value
    first, second = (
        formulas.log_density(
            accelerated(formulas, formulas.axis.from_value(lower.value + node * width), factor),
            *params,
        )
        for node in gauss_legendre(2)[0]
    )
    integral = first + jnp.log((1 + jnp.exp(second - first)) / 2) + jnp.log(width)
    return jnp.where(narrow, integral - (0 if factor is None else factor), difference)


def at_rows(layout: Layout, free: Array, rows: Rows | Row) -> tuple[list[Value], Array | None]:
    """Return the family's parameters at each row, and the log of its acceleration factor."""
    values = layout.values(free)

    def pick(x: Array) -> Array:
        if not jnp.ndim(x):
            return x
        return jnp.where(rows.group == 1, x[1], x[0]) if len(x) == 2 else jnp.asarray(x)[rows.group]

    params = [jax.tree.map(pick, values[name]) for name in layout.family.parameters]
    return params, layout.log_factor(values, rows.stresses) if rows.stresses else None


def row_terms(layout: Layout, free: Array, rows: Rows) -> Array:
    """Return each row's log-likelihood at a free vector, differentiable in any mode."""
    params, log_factor = at_rows(layout, free, rows)
    domains = layout.family.parameters.values()

    def term(rows: Rows, frees: list[Array], log_factor: Array | None) -> Array:
        values = [domain.from_free(x) for domain, x in zip(domains, frees, strict=True)]
        return row_loglik(layout.family, prepare(layout.family, rows), values, log_factor)

    bare = rows._replace(group=None, stresses=())
    return forward_call(term, bare, [param.free for param in params], log_factor)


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
    model = as_model(model)
    rows, layout = model.rows(sample), model.layout(len(sample.groups))
    return over_replicates(_checked_total, layout, layout.flatten(params), rows)
