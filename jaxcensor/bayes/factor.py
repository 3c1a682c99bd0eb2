"""The likelihood as a term in a numpyro model of the user's own."""

from collections.abc import Mapping
from typing import Any

import numpyro

from jaxcensor.data.sample import Sample
from jaxcensor.model.likelihood import loglik
from jaxcensor.model.model import ModelLike
from jaxcensor.numerics.precision import Array


def factor(
    model: ModelLike, params: Mapping[str, Any], sample: Sample, name: str = "loglik"
) -> Array:
    """Return `jc.loglik(model, params, sample)`, having added it to the running numpyro model.

    A batch adds the sum over its samples. Run numpyro in 64-bit mode.

    Args:
        model: A model, a family or a family's name.
        params: The parameters, usually drawn by `numpyro.sample`.
        sample: The data.
        name: The site's name, which must differ between the factors of one model.

    Examples:
        >>> from numpyro.handlers import trace
        >>> def life_test():
        ...     jc.factor("exponential", {"mean": 1.0}, jc.Sample([1.0, 2.0]))
        >>> print(trace(life_test).get_trace()["loglik"]["fn"].log_factor)
        -3.0
    """
    value = loglik(model, params, sample)
    numpyro.factor(name, value.sum())
    return value
