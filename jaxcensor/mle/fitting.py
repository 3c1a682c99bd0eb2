"""`jc.fit`."""

from collections.abc import Mapping
from typing import Any

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, warn
from jaxcensor.methods.catalogue import OPTAX
from jaxcensor.methods.checking import estimator_for, require_meaning, settings
from jaxcensor.methods.records import Offer, loaded
from jaxcensor.mle.case import Case
from jaxcensor.mle.result import Fit
from jaxcensor.mle.task import Task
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
            "spacings", "least-squares", "weighted-least-squares", "rank-regression", or one from
            `jc.register_estimator`.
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
    estimator = estimator_for(method, Offer.FIT)
    options = settings(estimator, options | ({} if starts is None else {"starts": starts}))
    model = as_model(model, sample)
    rows = model.rows(sample)
    model = model.centred(sample, rows)
    layout = model.layout(len(sample.groups))
    model.check_identified(layout, rows)
    free = None if start is None else layout.flatten(start, "start")
    if free is not None and free.ndim == 2 and len(free) != sample.replicates:
        raise DataError(f"start has {len(free)} replicates, but the sample has {sample.replicates}")
    require_meaning(estimator, Case.of(model, sample, rows))

    task = Task(model, layout, sample, rows, free, seed, first)
    optimizer = [method] if estimator is OPTAX else []
    solution, trace = loaded(estimator.code)(task, *optimizer, **options)
    result = Fit(model, estimator.name, sample, solution, trace, estimator, tuple(options.items()))
    is_single = not result.replicates and not has_tracers(result.solution)
    if is_single and (result.flagged or not result.converged):
        warn(result.message)
    return result
