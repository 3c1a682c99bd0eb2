"""Whether one model lies within another, and which of the larger one's parameters it puts at 0.

A model that only holds or shares further parameters is nested on its face. Any other is tried: the
larger model is fitted to an ideal sample, in which each outcome has the weight that a law of the
smaller gives it. By Gibbs's inequality it reaches the same likelihood only if it reproduces that
law. It must do so at a maximum, since a law that is only a limit, or that leaves a parameter
undetermined, gives no test.
"""

import contextlib

import jax
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.mle.hypotheses.ideal_samples import Law, ideal_samples
from jaxcensor.mle.maximum.solver import solve
from jaxcensor.mle.result import Fit
from jaxcensor.model.ends import may_be_zero
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.identity import identify
from jaxcensor.numerics.precision import Array, to_numpy

_MOST_CONDITIONS = 64  # combinations of group and covariates to try, beside the extreme ones
_SAME_LAW = 1e-7  # a Kullback-Leibler divergence that is only rounding and the fit's tolerance


def edges_within(small: Fit, large: Fit) -> Array | None:
    """Return which entries of the large model's vector the small one puts at an edge.

    None says that it is not nested.
    """
    one, other = small.layout, large.layout
    has_same_groups = small.groups == large.groups or len(small.groups) == 1
    if has_same_groups and _restricts(small.model, large.model):
        held = {name: one.fixed.get(name, np.nan) for name in other.shapes}
        at_edge = _entries(other, {n: np.equal(x, other.domains[n].low) for n, x in held.items()})
        # An effect on a share of 0 would be undetermined, which only a fit shows.
        if not (at_edge.any() and large.model.effects):
            return at_edge
    if one.family.support != other.family.support:
        return None
    if not np.any(small.converged):
        return np.zeros(other.size, bool)  # there is nothing to test, and nothing is reported
    if small.replicates:
        index = np.argmax(small.converged.astype(int) + (small.converged & large.converged))
        small, large = small[index], large[index]
    return _reproduced(small, large)


def _entries(layout: Layout, by_name: dict[str, Array]) -> Array:
    return layout.join({n: np.broadcast_to(by_name[n], s) for n, s in layout.shapes.items()})


def may_be_at_edge(layout: Layout) -> Array:
    return layout.among(may_be_zero(layout))


def _restricts(small: Model, large: Model) -> bool:
    """Return whether `small` has the family and all the constraints of `large`, and no new term."""
    own, other = (
        {term.name: identify((term, source)) for term, source in model.terms.items()}
        for model in (small, large)
    )
    held = dict.fromkeys(other.keys() - own.keys(), 0.0) | dict(small.fixed)
    return (
        small.family.identity == large.family.identity
        and own.items() <= other.items()
        and all(name in held and np.all(np.equal(held[name], v)) for name, v in large.fixed.items())
        and all(np.ptp(held[n]) == 0 if n in held else n in small.shared for n in large.shared)
    )


def _reproduced(small: Fit, large: Fit) -> Array | None:
    rows, others = _side_by_side(small, large)
    if not np.array_equal(_are_exact(rows), _are_exact(others)):
        raise DataError(
            "one model gives a failure a density and the other a probability, so their likelihoods "
            "cannot be compared; write such failures as intervals, with jc.Sample.intervals"
        )
    times = np.unique([rows.time, rows.time if rows.upper is None else rows.upper])
    times = times[np.isfinite(times)]
    chosen = _conditions(rows, others)
    law = Law(small.layout, _typical_point(small, times), take(rows, chosen))
    can_be_zero = may_be_at_edge(large.layout)
    for ideal in ideal_samples(law, times, bool(can_be_zero.any())):
        weighted = ideal.rows_like(take(others, chosen))
        gains = []
        for start in [None, *([large.solution.free] if large.converged else [])]:
            found = solve(large.layout, weighted, start)
            gains.append((found.loglik - ideal.loglik) / len(chosen))
            if np.abs(gains[-1]) < _SAME_LAW:
                return found.on_boundary & can_be_zero
        if np.fmax.reduce(gains) < 0:
            break  # a model that held the law would reach its likelihood, whatever the weights
    return None


def _side_by_side(small: Fit, large: Fit) -> tuple[Rows, Rows]:
    """Return each model's rows for the same units. One's groups may be the other's levels."""

    def rows_of(fit: Fit, sample: Sample) -> Rows:
        if len(fit.groups) > 1 and fit.groups != sample.groups:
            raise DataError("the groups differ")
        rows = fit.model.rows(sample, check=False)
        return rows if len(fit.groups) > 1 else rows._replace(group=None)

    for sample in large.sample, small.sample:
        with contextlib.suppress(DataError):
            return rows_of(small, sample), rows_of(large, sample)
    one, other = (np.stack(fit.sample.columns[:3]) for fit in (small, large))
    if not np.array_equal(one, other):
        raise DataError(
            "the two samples have different groups or covariates, and their rows are in different "
            "orders; make both from one table, with its rows in one order"
        )
    return rows_of(small, small.sample), rows_of(large, large.sample)


def _are_exact(rows: Rows) -> Array:
    return (rows.failed > 0) & (True if rows.upper is None else rows.upper == rows.time)


def _typical_point(fit: Fit, times: Array) -> Array:
    """Return a vector near the estimate but off it, where groups might agree by chance."""
    layout, solution = fit.layout, to_numpy(fit.solution)
    move = np.linalg.cholesky(solution.cov) @ np.linspace(0.1, 0.3, layout.size)
    # A large sample's errors are too short a move to tell two laws apart.
    on_log_scale = _entries(layout, {n: np.isfinite(x.low) for n, x in layout.domains.items()})
    room = 0.3 / np.abs(move[on_log_scale & ~solution.on_boundary]).max(initial=1e-9)
    free = solution.free + move * max(1, min(np.sqrt(fit.sample.failures / 20), room))
    # An estimate at an edge is no part of the hypothesis. It is a share, or else a rate.
    rate = 1 / np.abs(times).mean()
    inside = {
        n: x.unconstrain(np.array(0.1 if x.high < np.inf else rate))
        for n, x in layout.domains.items()
    }
    return np.where(solution.on_boundary & may_be_at_edge(layout), _entries(layout, inside), free)


def _conditions(rows: Rows, others: Rows) -> Array:
    """Return rows that differ in group or covariates, and that have every group and every label."""
    groups = [x.group for x in (rows, others) if x.group is not None]
    columns = [0 * rows.failed, *groups, *jax.tree.leaves((rows.stresses, others.stresses))]
    occupied = np.flatnonzero(rows.failed + rows.removed)
    table, first = np.unique(np.column_stack(columns)[occupied], axis=0, return_index=True)
    chosen = [np.linspace(0, len(table) - 1, _MOST_CONDITIONS, dtype=int)]
    chosen += [table.argmin(0), table.argmax(0)]
    for group in table.T[1 : 1 + len(groups)]:
        for order in slice(None), slice(None, None, -1):
            chosen.append(np.arange(len(table))[order][np.unique(group[order], True)[1]])
    return occupied[first[np.unique(np.concatenate(chosen))]]
