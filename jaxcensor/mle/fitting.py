"""`jc.fit`."""

from collections.abc import Mapping
from typing import Any

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, unknown, warn, whole_number
from jaxcensor.methods import ESTIMATORS
from jaxcensor.mle.estimators.result import EstimatorFit
from jaxcensor.mle.maximum import iterative
from jaxcensor.mle.maximum.origin import has_failures_at_0, without_spikes
from jaxcensor.mle.maximum.solver import solve
from jaxcensor.mle.result import Fit
from jaxcensor.model.model import ModelLike, as_model
from jaxcensor.numerics.precision import float64, has_tracers
from jaxcensor.numerics.streams import Seed


@float64
def fit(
    model: ModelLike,
    sample: Sample,
    method: Any = "newton",
    start: Mapping[str, Any] | None = None,
    seed: Seed = 0,
    *,
    first: int = 0,
    starts: int | None = None,
    **options: Any,
) -> Fit:
    """Return the maximum likelihood fit of a sample, or of each sample in a batch.

    A fit that fails does not raise: it has a status and NaN estimates, and a single one warns.

    Args:
        model: A model, a family or a family's name.
        sample: The data.
        method: "newton", "em", "sem" (stochastic EM) or an optax optimizer; or another estimator:
            "spacings", "least-squares", "weighted-least-squares" or "rank-regression".
        start: Parameters to start from. None finds them from the data.
        seed: For "sem".
        first: For "sem", the number of the batch's first replicate, if it is part of a larger one.
        starts: How many starts Newton's method climbs from; the highest interior peak wins. None
            tries further ones only where the first finds no peak, or a vague one.
        **options: `steps` limits "em" and an optimizer, and is the length of the "sem" chain.
            "em" also takes `accelerate`; "sem" takes `burn_in` and `imputations`.

    Examples:
        >>> fit = jc.fit("weibull", jc.datasets.load("carbon"))
        >>> print(fit.params["shape"].round(3), fit.se["shape"].round(3))
        2.793 0.214
    """
    model = as_model(model, sample)
    rows = model.rows(sample)
    model = model.centred(sample, rows)
    layout = model.layout(len(sample.groups))
    model.check_identified(layout, rows)
    free = None if start is None else layout.flatten(start, "start")
    if free is not None and free.ndim == 2 and len(free) != sample.replicates:
        raise DataError(f"start has {len(free)} replicates, but the sample has {sample.replicates}")
    if starts is not None:
        starts = whole_number("starts", starts, 1, 10_000)
        if method not in ("newton", *ESTIMATORS):
            raise DataError('starts is for method="newton"; pass its estimate as start')
    if isinstance(method, str) and method in ESTIMATORS:
        for option in options:
            raise unknown(f'option of method "{method}",', option, ())
        if has_failures_at_0(rows, sample):
            raise DataError(f'"{method}" cannot use a failure at time 0; fit by maximum likelihood')
        result: Fit = EstimatorFit.of(model, method, sample, rows, free, starts)
    elif (name := iterative.name_of(method)) == "newton":
        iterative.settings(name, options)
        solution = solve(layout, rows, free, starts)
        result = Fit(model, name, sample, without_spikes(solution, layout, rows, sample))
    else:
        solution, trace = iterative.iterate(layout, rows, method, free, seed, first, options)
        result = Fit(model, name, sample, without_spikes(solution, layout, rows, sample), trace)
    if not result.replicates and not has_tracers(result.solution) and not result.converged:
        warn(result.message)
    return result
