"""The information in a sample: observed, or as complete minus missing (Louis, 1982)."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, choice, warn
from jaxcensor.mle.maximum import completion
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, row_terms, total
from jaxcensor.model.model import ModelLike, as_model
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.newton import Expansion, expand
from jaxcensor.numerics.precision import Array, float64, has_tracers
from jaxcensor.numerics.quadrature import tanh_sinh


def natural_expansion(layout: Layout, free: Array, rows: Rows) -> Expansion:
    """Return the log-likelihood, score and observed information in the parameters themselves."""
    return expand(lambda x: total(layout, layout.unconstrain(x), rows), layout.natural(free))


@functools.cache
def _louis(hidden_rows: int) -> Any:
    def parts(layout: Layout, free: Array, rows: Rows) -> tuple[Array, Array]:
        seen, hidden = completion.split(layout, rows, hidden_rows, by_unit=False)
        log_u, weights = (x[:, None] for x in tanh_sinh(101))
        filled = completion.imputed(layout, free, hidden, log_u, weights)
        complete = natural_expansion(layout, free, completion.joined(seen, filled)).curvature

        def log_densities(natural: Array) -> Array:
            units = filled._replace(
                failed=1.0 * (filled.failed > 0), removed=1.0 * (filled.removed > 0)
            )
            return row_terms(layout, layout.unconstrain(natural), units).reshape(-1, hidden_rows)

        scores = jax.jacfwd(log_densities)(layout.natural(free))
        counts = (filled.failed + filled.removed).reshape(-1, hidden_rows)
        scores -= (counts[..., None] * scores).sum(0) / jnp.maximum(counts.sum(0), 1e-300)[:, None]
        return complete, jnp.einsum("nr,nri,nrj->ij", counts, scores, scores)

    return parts


@float64
def information(
    model: ModelLike, params: Mapping[str, Any], sample: Sample, method: str = "observed"
) -> Array:
    """Return the information in a sample about the parameters, in the order of `fit.names`.

    Args:
        model: A model, a family or a family's name.
        params: Where to take it. Either this or `sample` may be a batch.
        sample: The data.
        method: "observed" is minus the Hessian of the log-likelihood. "complete" is the mean,
            given the data, of what the uncensored sample would hold; "missing" is the variance of
            its score, given the data; "louis" is their difference, which equals "observed".

    Examples:
        >>> sample = jc.Sample([1.0, 3.0], failed=[1, 0], removed=[0, 1])
        >>> for method in "complete", "missing", "observed":
        ...     print(jc.information("exponential", {"mean": 4}, sample, method).round(4))
        [[0.125]]
        [[0.0625]]
        [[0.0625]]
    """
    if method == "expected":
        raise DataError("expected information belongs to a plan: use jc.expected_information")
    choice("method", method, ("observed", "louis", "complete", "missing"))
    model = as_model(model, sample)
    rows, layout = model.rows(sample), model.layout(len(sample.groups))
    free = layout.flatten(params)
    observed = over_replicates(natural_expansion, layout, free, rows).curvature
    if method == "observed":
        return observed
    kernel = _louis(completion.capacity(rows, by_unit=False))
    complete, missing = over_replicates(kernel, layout, free, rows)
    if not has_tracers(complete):
        size = np.sqrt(np.abs(np.diagonal(complete, 0, -2, -1)))
        gap = np.abs(complete - missing - observed) / size[..., None] / size[..., None, :]
        if (np.isfinite(observed) & ~(gap < 1e-4)).any():
            warn(
                "complete minus missing information is not the observed information here: Louis's "
                'principle fails when the support depends strongly on a parameter; use "observed"'
            )
    return {"louis": complete - missing, "complete": complete, "missing": missing}[method]
