"""The likelihood-ratio test."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, warn
from jaxcensor.families.domains import PROBABILITY
from jaxcensor.methods import Offer
from jaxcensor.mle.hypotheses import chi_bar_square
from jaxcensor.mle.hypotheses.nesting import edges_within, may_be_at_edge
from jaxcensor.mle.result import Fit
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, row_terms
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array, float64, to_numpy

_NO_GAIN = 1e-6  # a statistic within this of 0 is the fits' rounding
_NEAR_EDGE = -20.0  # a free form at which a share is as good as 0, and still has a derivative
_BY_SIMULATION = (
    "Simulate the statistic under the restricted fit with jc.simulate, or rank the models with "
    "jc.compare"
)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatioTest(Tabular):
    """Twice the gain in log-likelihood, the number of restrictions, and the p-value.

    Attributes:
        edges: The parameters that the null hypothesis puts at an edge, such as `cured` at 0.
        weights: Those of the chi-square laws with `df` - len(`edges`), ... `df` degrees of freedom.
    """

    statistic: Array
    df: int
    p_value: Array
    title: str
    edges: tuple[str, ...]
    weights: Array

    def table(self) -> Table:
        if np.ndim(self.statistic):
            return Table(self.title, (), (), [counted(len(self.statistic), "test")])
        row = self.statistic, self.df, self.p_value
        laws = (f"{w:.3g} χ²({df})" for df, w in enumerate(self.weights, self.df - len(self.edges)))
        note = f"With {', '.join(self.edges)} at 0, the statistic's law is {' + '.join(laws)}."
        notes = [note] if self.edges else []
        return Table(self.title, ("statistic", "df", "p-value"), [row], notes, labels=0)


@float64
def lr_test(restricted_fit: Fit, full_fit: Fit) -> LikelihoodRatioTest:
    """Return the likelihood-ratio test of a model against a larger one that contains it.

    The p-value is from a chi-square law. If the smaller model puts a parameter at an edge, as
    with no cure, it is from a mixture of such laws. A test about an end of the support, or of fewer
    components, has neither, and is refused.

    Examples:
        >>> sample, family = jc.datasets.load("coating"), "inverted-exponentiated-rayleigh"
        >>> shared = jc.fit(jc.Model(family, shared=["scale"]), sample)
        >>> print(jc.lr_test(shared, jc.fit(family, sample)).p_value.round(3))
        0.316
    """
    small, large = restricted_fit, full_fit
    if not isinstance(small, Fit) or not isinstance(large, Fit):
        raise DataError("lr_test compares two results of jc.fit")
    for fit in small, large:
        fit.require(Offer.MAXIMUM, "lr_test")
    if not _same_data(small, large):
        raise DataError("the two fits are not on the same data")
    if (df := large.layout.size - small.layout.size) <= 0:
        raise DataError(
            f"the models are not nested: the restricted one, which comes first, has "
            f"{small.layout.size} parameters and the full one {large.layout.size}; see jc.compare"
        )
    if irregular := _irregular(small.layout, large.layout):
        raise DataError(
            f"a test about {irregular} is not a chi-square test: the null hypothesis moves an end "
            f"of the support, or leaves parameters undetermined. {_BY_SIMULATION}"
        )
    if small.model.causes != large.model.causes:
        raise DataError("the two models must have the same causes, in the same order")
    if (at_edge := edges_within(small, large)) is None:
        raise DataError(
            f"{small.model} is not nested within {large.model}, or only as a limit or with "
            f"parameters left undetermined. {_BY_SIMULATION}"
        )

    statistic = 2 * (large.loglik - small.loglik)
    statistic = np.where(statistic > -_NO_GAIN, np.maximum(statistic, 0), np.nan)[()]
    if not small.replicates and np.isnan(statistic):
        warn("no test: a fit has no estimate, or the full one is at a lower local maximum")
    edges = tuple(name for name, is_edge in zip(large.names, at_edge, strict=True) if is_edge)
    if edges:  # where the law has an atom at 0, rounding must not decide the p-value
        statistic = np.where(statistic < _NO_GAIN, 0.0, statistic)[()]
    weights = _weights(large, at_edge)
    p_value = chi_bar_square.tail(statistic, df - len(edges), weights)
    title = f"Likelihood-ratio test of {small.model} within {large.model}"
    return LikelihoodRatioTest(statistic, df, p_value, title, edges, weights)


def _irregular(small: Layout, large: Layout) -> str:
    """Return the names of the parameters whose restriction has no chi-square law."""
    ends = {end.parameter for end in large.family.support_ends}

    def is_irregular(name: str) -> bool:
        # A share that both models have may be held or shared like any other parameter.
        is_share = large.domains[name] == PROBABILITY and name not in ends
        return name in large.family.nonregular and not (is_share and name in small.domains)

    restricted = (name for name, shape in large.shapes.items() if small.shapes.get(name) != shape)
    return ", ".join(filter(is_irregular, restricted))


def _same_data(one: Fit, other: Fit) -> bool:
    """Return whether two samples agree in all that they both record."""
    if one.sample is other.sample:
        return True
    frames = [fit.sample.to_frame() for fit in (one, other)]
    unshared = {*frames[0].attrs["covariates"]} ^ {*frames[1].attrs["covariates"]}
    unshared |= set() if one.groups == other.groups else {"group"}
    frames = [frame.drop(columns=list(unshared), errors="ignore") for frame in frames]
    if set(frames[0]) != set(frames[1]):
        return False
    keys = [name for name in frames[0] if name not in ("failed", "removed", "count")]
    first, second = (frame.groupby(keys, dropna=False).sum() for frame in frames)
    return first[first.any(axis=1)].equals(second[second.any(axis=1)])


def _weights(fit: Fit, at_edge: Array) -> Array:
    """Return the weights of the chi-square laws; with several edges, those of each replicate."""
    if (count := int(at_edge.sum())) < 2:
        return np.full(count + 1, 1 / (count + 1))
    layout, free = fit.layout, to_numpy(fit.solution.free)
    free = np.where(may_be_at_edge(layout), np.maximum(free, _NEAR_EDGE), free)
    information = over_replicates(_information, layout, free, fit.model.rows(fit.sample, False))

    def of_replicate(matrix: Array) -> Array:
        if not np.isfinite(matrix).all():
            return np.full(count + 1, np.nan)
        scale = np.sqrt(np.diag(matrix)) + 1e-300
        # The small ridge serves a nuisance parameter about which no unit's score says anything.
        covariance = np.linalg.inv(matrix / scale / scale[:, None] + 1e-10 * np.eye(len(scale)))
        return chi_bar_square.weights_of(covariance[np.ix_(at_edge, at_edge)])

    return np.vectorize(of_replicate, signature="(n,n)->(k)")(information)


def _information(layout: Layout, free: Array, rows: Rows) -> Array:
    """Return the sum of the outer products of the units' scores.

    Unlike the observed information it is positive at a boundary, where the score is not zero.
    """

    def of_units(count: Array, one_each: Rows) -> Array:
        scores = jax.jacfwd(row_terms, 1)(layout, free, one_each)
        scores = jnp.where(count[:, None] > 0, scores, 0.0)
        return scores.T @ (count[:, None] * scores)

    none = jnp.zeros_like(rows.failed, float)
    failures = rows._replace(failed=1.0 * (rows.failed > 0), removed=none)
    survivors = rows._replace(failed=none, removed=1.0 * (rows.removed > 0))
    return of_units(rows.failed, failures) + of_units(rows.removed, survivors)
