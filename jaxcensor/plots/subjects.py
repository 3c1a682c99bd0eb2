"""What plots are of: checking one result, and naming several."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

from jaxcensor.bayes.result import Posterior
from jaxcensor.errors import DataError
from jaxcensor.mle.intervals.bootstrap import Bootstrap
from jaxcensor.mle.result import Fit

Estimate = Fit | Posterior
Result = Estimate | Bootstrap
R = TypeVar("R", bound=Result)
Several: TypeAlias = Sequence[R] | Mapping[str, R] | R


def estimate_of(result: Result) -> Estimate:
    return result.fit if isinstance(result, Bootstrap) else result


def single(result: R) -> R:
    """Return `result`, which must be one fit, posterior or bootstrap that has an estimate."""
    if not isinstance(base := estimate_of(result), Estimate):
        raise DataError(f"expected a fit or a posterior, not {type(result).__name__}")
    if base.replicates:
        raise DataError("a plot shows one replicate: choose it with result[i]")
    if isinstance(base, Fit) and not base.converged:
        raise DataError(f"there is nothing to plot: {base.message}")
    return result


def named(results: Several[R]) -> dict[str, R]:
    """Return one result, a list or a dict of them as a dict, labelled by what tells them apart."""
    if not isinstance(results, Mapping):
        several = list(results) if isinstance(results, Sequence) else [results]
        traits = [_traits(single(result)) for result in several]
        telling = [i for i in range(3) if len({own[i] for own in traits}) > 1]
        names = [", ".join(own[i] for i in telling) for own in traits]
        if len(set(names)) < len(names):
            names = [f"{name} #{i}".strip() for i, name in enumerate(names, 1)]
        results = dict(zip(names, several, strict=True))
    if not results:
        raise DataError("there is nothing to plot")
    return {str(name): single(result) for name, result in results.items()}


def _traits(result: Result) -> tuple[str, str, str]:
    base = estimate_of(result)
    method = base.method if base is result else "bootstrap"
    return str(base.model), method, base.sample.describe_plan().split(", implied")[0]
