"""Ranking models by information criteria."""

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor.data.sample import Sample, as_sample
from jaxcensor.display.progress import counting
from jaxcensor.errors import DataError
from jaxcensor.mle.maximum.origin import without_spikes
from jaxcensor.mle.maximum.solver import solve
from jaxcensor.mle.maximum.status import STATUS_NAMES
from jaxcensor.mle.result import Fit
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.numerics.batching import in_parallel
from jaxcensor.numerics.precision import float64

if TYPE_CHECKING:
    import pandas as pd


@float64
def compare(
    models: Iterable[ModelLike] | Mapping[str, ModelLike], sample: Sample
) -> "pd.DataFrame":
    """Return a table of models ranked by AIC. One that fails comes last, with its reason.

    Args:
        models: Models, families or their names; a dict gives them labels of your own. Unlike
            models that print alike are numbered, as in "weibull (2)".
        sample: The data. A batch is ranked within each replicate.

    Examples:
        >>> table = jc.compare(["lognormal", "weibull"], jc.datasets.load("carbon"))
        >>> table[["model", "aic"]].round(1)
               model    aic
        0    weibull  287.1
        1  lognormal  300.8
    """
    import pandas as pd

    if isinstance(models, str) or not isinstance(models, Iterable):
        raise DataError('models must be a list, such as ["weibull", "lognormal"]')
    if not isinstance(models, Mapping):
        models = _labelled(map(as_model, models))
    if not models:
        raise DataError("there are no models to compare")
    replicate = np.arange(as_sample(sample).replicates or 1)
    ready, parts = [as_model(model) for model in models.values()], []
    if len({bool(model.causes) for model in ready}) > 1:
        raise DataError(
            "a model of causes explains each failure's cause as well as its time, and one family "
            "does not, so their likelihoods cannot be compared"
        )
    # A batch uses every core by itself. For one sample the work is to compile each family.
    each = map if sample.replicates else in_parallel
    with counting(len(models)) as advance:
        for label, figures in zip(models, each(lambda m: _figures(m, sample), ready), strict=True):
            parts.append(pd.DataFrame({"replicate": replicate, "model": label} | figures))
            advance(1)
    table = pd.concat(parts)
    table = table.sort_values(["replicate", "aic"], ignore_index=True)
    table.insert(6, "delta_aic", table.aic - table.groupby("replicate").aic.transform("min"))
    return table if sample.replicates else table.drop(columns="replicate")


def _labelled(models: Iterable[Model]) -> dict[str, Model]:
    """Return each distinct model under its description, numbered if another has the same."""
    found: dict[str, Model] = {}
    for model in dict.fromkeys(models):
        numbered = (f"{model} ({i})" if i > 1 else str(model) for i in itertools.count(1))
        found[next(label for label in numbered if label not in found)] = model
    return found


def _figures(model: Model, sample: Sample) -> dict[str, Any]:
    layout = model.layout(len(sample.groups))
    try:
        model = as_model(model, sample)
        layout, rows = model.layout(len(sample.groups)), model.rows(sample)
        model.check_identified(layout, rows)
    except DataError as error:
        absent = {"parameters": layout.size} | dict.fromkeys(("loglik", "aic", "bic"), np.nan)
        return absent | {"status": "invalid", "reason": str(error), "aicc": np.nan}
    model = model.centred(sample, rows)
    layout = model.layout(len(sample.groups))
    fit = Fit(model, "newton", sample, without_spikes(solve(layout, rows), layout, rows, sample))
    fits = [fit[i] for i in np.flatnonzero(~fit.converged)] if fit.replicates else [fit]
    reason = np.full(fit.replicates or 1, "", object)
    reason[~np.atleast_1d(fit.converged)] = [one.message for one in fits if not one.converged]
    status = STATUS_NAMES[np.atleast_1d(fit.status)]
    figures = {"parameters": layout.size, "loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}
    return figures | {"status": status, "reason": reason, "aicc": fit.aicc}
