"""The likelihood-ratio test, and whether one model is nested in another."""

import dataclasses

import jax
import numpy as np

from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, warn
from jaxcensor.families.domains import SHARE
from jaxcensor.methods import Offer
from jaxcensor.mle.maximum import completion
from jaxcensor.mle.maximum.solver import solve
from jaxcensor.mle.result import Fit
from jaxcensor.model.likelihood import over_replicates, total
from jaxcensor.model.model import Model
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.precision import Array, float64, to_numpy
from jaxcensor.numerics.quadrature import tanh_sinh


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatioTest(Tabular):
    """Twice the gain in log-likelihood, its degrees of freedom, and its chi-square p-value."""

    statistic: Array
    df: int
    p_value: Array
    title: str

    def table(self) -> Table:
        if np.ndim(self.statistic):
            return Table(self.title, (), (), [counted(len(self.statistic), "test")])
        row = self.statistic, self.df, self.p_value
        return Table(self.title, ("statistic", "df", "p-value"), [row], labels=0)


@float64
def lr_test(restricted_fit: Fit, full_fit: Fit) -> LikelihoodRatioTest:
    """Return the likelihood-ratio test of a model against a larger one that contains it.

    A test of no cure, no threshold or fewer components has no chi-square law, and is refused.

    Examples:
        >>> sample, family = jc.datasets.load("coating"), "inverted-exponentiated-rayleigh"
        >>> shared = jc.fit(jc.Model(family, shared=["scale"]), sample)
        >>> print(jc.lr_test(shared, jc.fit(family, sample)).p_value.round(3))
        0.316
    """
    from scipy.special import chdtrc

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
    if irregular := _irregular(small, large):
        raise DataError(
            f"a test about {irregular} is not a chi-square test: the null hypothesis lies on a "
            "boundary, or leaves parameters undetermined. Simulate the statistic under the "
            "restricted fit with jc.simulate, or rank the models with jc.compare"
        )
    if small.model.causes != large.model.causes:
        raise DataError("the two models must have the same causes, in the same order")
    # A common coefficient, like another family, shows its nesting only in the laws.
    alike = small.model.family is large.model.family and small.model.common == large.model.common
    if not (_restricts(small.model, large.model) if alike else _reproduces(small, large)):
        raise DataError(f"{small.model} is not nested within {large.model}; use jc.compare")

    statistic = 2 * (large.loglik - small.loglik)
    statistic = np.where(statistic > -1e-6, np.maximum(statistic, 0), np.nan)[()]
    if not small.replicates and np.isnan(statistic):
        warn("no test: a fit has no estimate, or the full one is at a lower local maximum")
    title = f"Likelihood-ratio test of {small.model} within {large.model}"
    return LikelihoodRatioTest(statistic, df, chdtrc(df, statistic), title)


def _irregular(small: Fit, large: Fit) -> str:
    """Return the names of the parameters whose restriction has no chi-square law."""
    one, other = small.layout, large.layout
    restricted = [name for name, shape in other.shapes.items() if one.shapes.get(name) != shape]

    def is_irregular(name: str) -> bool:
        if name in other.family.definition.ends or name.endswith(".threshold"):
            return True
        if other.domains[name] == SHARE:  # unless it is only shared, or held above 0
            return name not in one.domains or not np.all(one.fixed.get(name, 1))
        return name.endswith(".share") and name not in one.domains

    return ", ".join(filter(is_irregular, restricted))


def _same_data(one: Fit, other: Fit) -> bool:
    if one.sample is other.sample:
        return True
    frames = [fit.sample.to_frame() for fit in (one, other)]
    unused = {*one.sample.covariates} ^ {*other.sample.covariates}
    frames = [frame.drop(columns=list(unused), errors="ignore") for frame in frames]
    if set(frames[0]) != set(frames[1]):
        return False
    keys = [name for name in frames[0] if name not in ("failed", "removed", "count")]
    first, second = (frame.groupby(keys, dropna=False).sum() for frame in frames)
    return first[first.any(axis=1)].equals(second[second.any(axis=1)])


def _restricts(small: Model, large: Model) -> bool:
    """Return whether `small` keeps every constraint of `large`, a model of the same family."""
    own, other = ({term.name: (term, x) for term, x in m.terms.items()} for m in (small, large))
    held = dict.fromkeys(other.keys() - own.keys(), 0.0) | dict(small.fixed)
    return (
        all(name in held and np.all(np.equal(held[name], v)) for name, v in large.fixed.items())
        and all(np.ptp(held[n]) == 0 if n in held else n in small.shared for n in large.shared)
        and all(other.get(name) == term for name, term in own.items())
    )


def _reproduces(small: Fit, large: Fit) -> bool:
    """Return whether the large model, fitted to a law of the small one, matches it exactly.

    This settles nesting between families, users' own too, and excludes a law that is only a
    limit, for which the chi-square distribution would be wrong.
    """
    if small.model.family.support != large.model.family.support:
        return False
    if not np.any(small.converged):
        return True  # nothing to test, and nothing is reported
    if small.replicates:
        index = np.argmax(small.converged)
        small, large = small[index], large[index]
    # A little off the estimate, where groups might agree by chance.
    free, cov = to_numpy(small.solution[:2])
    free = free + np.linalg.cholesky(cov) @ np.linspace(0.1, 0.3, len(free))
    rows, others = (fit.model.rows(fit.sample, check=False) for fit in (small, large))
    kinds = np.column_stack([small.sample.columns.group, *jax.tree.leaves(others.stresses)])
    distinct = np.unique(kinds, axis=0, return_index=True)[1]
    chosen = distinct[
        np.unique(np.linspace(0, len(distinct) - 1, 64 * len(small.groups), dtype=int))
    ]
    ones = np.ones(len(chosen))
    units = take(rows, chosen)._replace(
        time=-np.inf * ones, failed=ones, removed=0 * ones, upper=np.inf * ones, entry=None
    )
    units = units if units.cause is None else units._replace(cause=units.cause | -1, suspects=None)
    log_u, weights = (x[:, None] for x in tanh_sinh(61))
    law = per_replicate(completion.imputed, (small.layout,), (free, units, log_u, weights), None)
    stresses = jax.tree.map(lambda x: np.resize(x[chosen], len(law.time)), others.stresses)
    best = solve(large.layout, law._replace(stresses=stresses)).loglik
    return abs(best - over_replicates(total, small.layout, free, law)) < 1e-7 * len(chosen)
