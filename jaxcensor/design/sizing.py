"""The smallest test that reaches a wanted precision."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxcensor.design.evaluation import UNDETERMINED, Evaluation, planning_values, value_and_error
from jaxcensor.errors import DataError, real_number
from jaxcensor.mle.information.expected import NO_INFORMATION, free_information
from jaxcensor.model.model import ModelLike
from jaxcensor.model.target import QuantityLike
from jaxcensor.numerics.linalg import covariance
from jaxcensor.numerics.precision import float64
from jaxcensor.numerics.streams import Seed
from jaxcensor.plans import Plan
from jaxcensor.plans.scaling import resized, size_of

_MOST_FAILURES = 100_000
_MOST_UNITS = 10_000_000
_ROUNDING = 1e-7  # of the quadrature: a precision that is met exactly is met


def _least(shortfall: Callable[[int], float], size: int, most: int) -> int | None:
    """Return the least size whose `shortfall`, which falls about as 1/√size, is at most 1."""
    low, high = 0, math.inf
    while high - low > 1:
        ratio = shortfall(size)
        low, high = (low, size) if ratio <= 1 + _ROUNDING else (size, high)
        guess = size * ratio**2 if ratio < math.inf else 2 * size
        if high == math.inf and (guess > 4 * most or size == most):
            return None
        if high == math.inf:
            size = min(math.ceil(1.05 * guess), most)
        else:
            margin = max(1, int(high - low) // 8)
            size = min(max(round(guess), low + margin), int(high) - margin)
    return int(high)


@float64
def smallest(
    model: ModelLike,
    params: Mapping[str, Any],
    plan: Plan,
    quantity: QuantityLike,
    *,
    se: float | None = None,
    relative_se: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    seed: Seed = 0,
) -> Evaluation:
    """Return the evaluation of the smallest test like `plan` that estimates a quantity well enough.

    Args:
        model: A model, a family or a family's name.
        params: The planning values: a guess at the true parameters.
        plan: A test of any size. Its groups, failures and removals grow or shrink in proportion,
            with the units rounded up; its times stay.
        quantity: What is to be estimated. Each of its entries must reach the precision.
        se: The largest standard error that will do.
        relative_se: Or that standard error as a fraction of the quantity's planning value.
        covariates: The stress levels or steps, as in `jc.simulate`.
        seed: For the figures that are simulated.

    Examples:
        >>> half = jc.plans.TypeII(n=10, failures=5)
        >>> jc.design.smallest("exponential", {"mean": 9}, half, "mean", relative_se=0.2).plan
        TypeII(n=50, failures=25)
    """
    if (se is None) == (relative_se is None):
        raise DataError("give the wanted precision as either se or relative_se")
    name, wanted = ("se", se) if relative_se is None else ("relative_se", relative_se)
    if (limit := real_number(name, wanted)) <= 0:
        raise DataError(f"{name} must be positive, not {wanted}")
    template, free = planning_values(model, params, plan, covariates)

    @functools.cache
    def shortfall(size: int) -> float:
        experiment = dataclasses.replace(template, plan=resized(plan, size))
        information = free_information(experiment, free, seed)[0]
        cov = covariance(information)
        if np.isnan(cov).any():
            if size < max(size_of(plan), 100):
                return math.inf
            raise DataError(NO_INFORMATION if np.isinf(information).any() else UNDETERMINED)
        value, error = value_and_error(experiment, free, cov, quantity)
        if not np.isfinite(error).all() or (se is None and not np.all(value)):
            raise DataError(f"the quantity is {value} at these planning values, so has no {name}")
        return float(np.max(error / (np.abs(value) if se is None else 1))) / limit

    counts_units = size_of(plan) == plan.total and not hasattr(plan, "removals")
    most = _MOST_UNITS if counts_units else _MOST_FAILURES
    size = _least(shortfall, min(size_of(plan), most), most)
    if size is None:
        raise DataError(
            f"{name} = {limit:g} needs a test like this with more than {most:,} "
            + ("units" if counts_units else "failures")
        )
    return Evaluation(dataclasses.replace(template, plan=resized(plan, size)), free, seed, None)
