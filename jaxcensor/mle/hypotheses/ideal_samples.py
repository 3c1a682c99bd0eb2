"""A law as a sample without noise: every outcome, weighted by its chance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, row_terms
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.quadrature import tanh_sinh

_NODES = 61  # so few that they can use the code that was compiled for a small sample
_LOGITS = np.linspace(-7, 7, 29)  # of the quantiles at which time is cut into intervals
_FAR_LOGIT = 28.0  # beyond which lies so little that a share of 0 shows as a boundary estimate
_OBSERVED_CUTS = 33  # further cuts, so that whatever the data determine is determined here too


class Law(NamedTuple):
    """A model at a free vector, under the group and covariates of each of some rows."""

    layout: Layout
    free: Array
    conditions: Rows

    def quantiles(self, shares: Array) -> Array:
        """Return, for each condition, the times by which these shares of all failures have come."""
        return per_replicate(_quantiles, (self.layout,), (*self[1:], shares), None).T

    def log_terms(self, condition: Array, columns: dict[str, Any]) -> Array:
        rows = take(self.conditions, condition)._replace(**columns)
        return over_replicates(row_terms, self.layout, self.free, rows)[: len(condition)]


class IdealSample(NamedTuple):
    condition: Array  # of each row
    columns: dict[str, Any]
    loglik: float  # of the law itself

    def rows_like(self, conditions: Rows) -> Rows:
        """Return its rows, with the groups and covariates by which another model knows them."""
        return take(conditions, self.condition)._replace(**self.columns)


def ideal_samples(law: Law, observed: Array, with_edges: bool) -> Iterator[IdealSample]:
    """Yield a sample of exact times, where that may serve, and then one of intervals.

    The first is much quicker to compile, but is a quadrature and so fails at a kink. The second is
    exact for any law, and shows which shares of a larger model are 0.
    """
    if not with_edges and not law.layout.family.definition.defective:
        yield _at_nodes(law)
    far = [-_FAR_LOGIT, _FAR_LOGIT] if with_edges else []
    quantiles = law.quantiles(1 / (1 + np.exp(-np.append(_LOGITS, far))))
    yield _in_intervals(law, quantiles, np.quantile(observed, np.linspace(0, 1, _OBSERVED_CUTS)))


def _quantiles(layout: Layout, free: Array, rows: Rows, shares: Array) -> Array:
    life = at_rows(layout, free, rows)
    failing = -jnp.expm1(life.log_never_fails()) * jnp.ones_like(rows.failed, float)
    return life.axis.constrain(life.invert(jnp.log(-jnp.log1p(-shares[:, None] * failing))))


def _cause_bits(law: Law) -> Array:
    return 1 << np.arange(len(law.layout.family.risks))


@np.errstate(invalid="ignore")
def _at_nodes(law: Law) -> IdealSample:
    log_u, weights = tanh_sinh(_NODES)
    times = law.quantiles(np.exp(log_u))
    each = np.broadcast_arrays(
        np.arange(len(times))[:, None], times, _cause_bits(law)[:, None, None]
    )
    condition, time, bits = map(np.ravel, each)
    columns = _columns(law, time, None, np.ones(len(time)), bits)
    log_densities = law.log_terms(condition, columns).reshape(each[0].shape)
    by_cause = np.exp(log_densities - np.logaddexp.reduce(log_densities))
    return _weighted(condition, columns, (weights * by_cause).ravel(), log_densities.ravel())


def _in_intervals(law: Law, quantiles: Array, observed: Array) -> IdealSample:
    parts = []
    for i, own in enumerate(quantiles):
        cuts = np.unique(np.append(own[np.isfinite(own)], observed))
        lower = np.append(-np.inf, cuts[:-1])
        parts += [np.broadcast_arrays(i, lower, cuts, 1.0, bit) for bit in _cause_bits(law)]
        parts.append(np.broadcast_arrays(i, cuts[-1:], cuts[-1:], 0.0, 0))  # the survivors
    condition, *rest = map(np.concatenate, zip(*parts, strict=True))
    columns = _columns(law, *rest)
    log_chances = law.log_terms(condition, columns)
    return _weighted(condition, columns, np.exp(log_chances), log_chances)


def _columns(law: Law, time: Array, upper: Any, failed: Array, bits: Array) -> dict[str, Any]:
    """Return the columns of rows that have one unit each."""
    cause = bits.astype(np.int32) if law.layout.family.causes else None
    counts = {"failed": failed, "removed": 1 - failed}
    return {"time": time, "upper": upper, "entry": None, "cause": cause, "suspects": None} | counts


def _weighted(
    condition: Array, columns: dict[str, Any], weights: Array, log_terms: Array
) -> IdealSample:
    possible = (weights > 0) & np.isfinite(log_terms)
    counts = {name: columns[name] * weights for name in ("failed", "removed")}
    loglik = weights[possible] @ log_terms[possible]
    return IdealSample(condition[possible], take(columns | counts, possible), float(loglik))
