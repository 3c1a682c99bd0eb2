"""The best plan: of all the removals of a progressive test, or of a list of plans.

The criteria are those of Ng, Chan and Balakrishnan (2004).
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.design.evaluation import (
    UNDETERMINED,
    Evaluation,
    evaluate,
    planning_values,
    rank_moments,
)
from jaxcensor.design.search import count_plans, enumerate_plans, search_plans
from jaxcensor.display.tables import counted, number
from jaxcensor.errors import DataError, choice, real_number
from jaxcensor.mle.information.expected import NO_INFORMATION
from jaxcensor.mle.information.order_statistics import Moments, is_affordable
from jaxcensor.mle.information.ranks import rank_chances, weighted_sum
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import ModelLike
from jaxcensor.model.quantities import quantity
from jaxcensor.model.target import QuantityLike, Target, resolve
from jaxcensor.numerics.batching import per_replicate
from jaxcensor.numerics.linalg import covariance
from jaxcensor.numerics.precision import Array, float64
from jaxcensor.numerics.streams import Seed
from jaxcensor.plans import Plan, Progressive, TypeII
from jaxcensor.plans.observing import unit_counts
from jaxcensor.simulation.experiment import Experiment

# A plan costs about (units × failures) steps. These bound the steps of an enumeration.
_CHEAP, _POSSIBLE = 2 * 10**8, 10**11
_CAP_ROUNDING = 1e-9
_SHOWN = 10


class Candidate(NamedTuple):
    plan: Plan
    value: float
    duration: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Optimum(Evaluation):
    """The best plan found, and all that `evaluate` says of it.

    Attributes:
        criterion: What was optimized.
        value: The determinant of the information for "d-optimal", the trace of its inverse for
            "a-optimal", and otherwise the quantity's variance (summed, if it has many entries).
        gain: The plan's efficiency relative to Type-II censoring with as many units and failures:
            the ratio of variances, or the p-th root of the ratio of determinants. Where the
            number of failures is random, it is the expected number, rounded.
        method: "enumeration", which proves the plan best, or "search", which does not.
        evaluated: How many plans were compared.
        type_ii: The evaluation of that Type-II test.
        ranking: If `plans` were given, each one's `plan`, `value` and `duration`, best first.
            Those that last too long come last.
    """

    criterion: str
    value: float
    gain: float
    method: str
    evaluated: int
    type_ii: Evaluation
    ranking: tuple[Candidate, ...] = ()

    def _notes(self) -> list[str]:
        how = "all" if self.method == "enumeration" else "a search of"
        return [
            f"Best of {how} {counted(self.evaluated, 'plan')} ({self.method}); "
            f"{self.criterion}: {number(self.value)}",
            f"{number(self.gain, 4)} times as efficient as Type-II censoring, "
            f"whose expected duration is {number(self.type_ii.duration)}",
            *super()._notes(),
            *(
                f"{place}. {plan!r}: {number(value)}, expected duration {number(duration)}"
                for place, (plan, value, duration) in enumerate(self.ranking[:_SHOWN], 1)
            ),
        ]


def _gradient(layout: Layout, target: Target, free: Array) -> Array:
    return jax.jacfwd(target.value, 1)(layout, free).reshape(-1, layout.size)


def _criterion(
    criterion: QuantityLike, experiment: Experiment, free: Array
) -> tuple[str, Callable[[Array], Array]]:
    """Return a criterion's name, and its log loss as a function of covariances in free form.

    Each loss is on the scale of a variance, so that ratios of it mean the same for all.
    """
    layout = experiment.layout
    log_slopes = layout.log_slopes(free)
    if isinstance(criterion, str):
        names = dict.fromkeys(["d-optimal", "a-optimal", *layout.shapes])
        choice("criterion", criterion, names | dict.fromkeys(layout.names(experiment.groups)))
    if criterion == "d-optimal":
        return (
            "determinant of the information",
            lambda cov: np.linalg.slogdet(cov)[1] / layout.size + 2 * log_slopes.mean(),
        )
    if criterion == "a-optimal":
        name, slopes = "sum of the variances", np.diag(np.exp(log_slopes))
    else:
        target = resolve(criterion, experiment.model, experiment.groups)
        name = f"variance of {quantity(criterion) if callable(criterion) else criterion}"
        slopes = np.asarray(per_replicate(_gradient, (layout, target), (free,), None))
    size = np.abs(slopes).max(initial=0)
    if not 0 < size < np.inf:
        raise DataError(f"no plan changes the {name}: at these planning values it is 0 or infinite")
    weights = (slopes / size).T @ (slopes / size)
    return name, lambda cov: np.log((cov * weights).sum((-2, -1))) + 2 * np.log(size)


@dataclasses.dataclass(frozen=True)
class _Scorer:
    """The moments of each rank are integrated once; a plan then only weighs them."""

    ranks: Moments
    loss: Callable[[Array], Array]
    cap: float = math.inf
    time_scale: float = 1.0

    def __call__(self, removals: Array) -> tuple[Array, Array]:
        seen, last = rank_chances(len(self.ranks.time), removals)
        with np.errstate(invalid="ignore"):
            loss = self.loss(covariance(weighted_sum(seen, self.ranks.information)))
        overrun = np.zeros(len(removals))
        if self.cap < math.inf:
            excess = (weighted_sum(last, self.ranks.time) - self.cap) / self.time_scale
            overrun = np.maximum(excess - _CAP_ROUNDING, 0)
        return np.where(np.isnan(loss), np.inf, loss), overrun


def _capped(score: _Scorer, max_duration: float, failures: int) -> _Scorer:
    cap, shortest = real_number("max_duration", max_duration), score.ranks.time[failures - 1]
    scale = max(abs(cap), np.finfo(float).tiny)
    if not shortest <= cap + _CAP_ROUNDING * scale:
        raise DataError(
            f"no plan meets max_duration = {cap:g}: the shortest, Type-II censoring, is expected "
            f"to last {shortest:.6g}. Raise the cap, test more units or wait for fewer failures"
        )
    return dataclasses.replace(score, cap=cap, time_scale=scale)


def _method(method: str, total: int, failures: int) -> str:
    steps = count_plans(total - failures, failures) * total * failures
    if choice("method", method, ("auto", "enumeration", "search")) == "auto":
        return "enumeration" if steps <= _CHEAP else "search"
    if method == "enumeration" and steps > _POSSIBLE:
        raise DataError('there are too many plans to enumerate; use method="search"')
    return method


@np.errstate(over="ignore")
def _value(criterion: QuantityLike, size: int, loss: float) -> float:
    return float(np.exp(-size * loss if criterion == "d-optimal" else loss))


def _best_listed(
    found: Sequence[Evaluation], criterion: QuantityLike, max_duration: float | None
) -> Optimum:
    experiment, free = found[0].experiment, found[0].free
    name, loss = _criterion(criterion, experiment, free)

    @np.errstate(invalid="ignore")
    def loss_of(one: Evaluation) -> float:
        return float(np.fmin(loss(covariance(one._information[0])), np.inf))

    cap = math.inf if max_duration is None else real_number("max_duration", max_duration)
    losses, durations = np.array([(loss_of(one), one.duration) for one in found]).T
    overruns = ~(durations <= cap + _CAP_ROUNDING * abs(cap))
    order = np.lexsort((durations, losses.round(9), overruns))  # of equally good, the shortest
    best, least = found[order[0]], losses[order[0]]
    if overruns.all():
        raise DataError(
            f"no plan meets max_duration = {cap:g}: the shortest is expected to last "
            f"{durations.min():.6g}"
        )
    if least == np.inf:
        raise DataError(NO_INFORMATION if np.isinf(best._information[0]).any() else UNDETERMINED)
    stopped = TypeII(unit_counts(best.plan), max(1, round(best.failures)))
    usual = dataclasses.replace(best, experiment=dataclasses.replace(best.experiment, plan=stopped))
    values = [_value(criterion, experiment.layout.size, x) for x in losses]
    return Optimum(
        best.experiment,
        best.free,
        best.seed,
        replicates=None,
        criterion=name,
        value=values[order[0]],
        gain=float(np.exp(loss_of(usual) - least)),
        method="enumeration",
        evaluated=len(found),
        type_ii=usual,
        ranking=tuple(Candidate(found[i].plan, values[i], float(durations[i])) for i in order),
    )


@float64
def optimize(
    model: ModelLike,
    params: Mapping[str, Any],
    n: int | Sequence[int] | None = None,
    failures: int | None = None,
    criterion: QuantityLike = "d-optimal",
    *,
    plans: Sequence[Plan] | None = None,
    max_duration: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    method: str = "auto",
    seed: Seed = 0,
) -> Optimum:
    """Return the plan that gives the most precise estimates.

    It is the best of `plans`, or else of all progressive plans with these `n` and `failures`.

    Args:
        model: A model, a family or a family's name.
        params: The planning values: a guess at the true parameters.
        n: The number on test, or one number for each group of a joint test.
        failures: The number of failures at which the test ends.
        criterion: "d-optimal" (the greatest determinant of the information), "a-optimal" (the
            least sum of the parameters' variances), or a quantity whose variance is to be least.
        plans: The plans to choose among, of any kinds and sizes.
        max_duration: A cap on the expected duration.
        covariates: The stress levels or steps, as in `jc.simulate`.
        method: "enumeration", "search", or "auto" to enumerate when that is cheap.
        seed: For the figures that are simulated. The search for removals is not random.

    Examples:
        >>> best = jc.design.optimize("weibull", {"shape": 1.5, "scale": 2}, n=10, failures=4)
        >>> print(best.plan, best.method, round(best.value, 3))
        Progressive(n=10, removals='6, 0*3') enumeration 9.525
    """
    if plans is not None:
        if n is not None or failures is not None or method == "search":
            raise DataError('each of `plans` is tried as it is: leave out n, failures and "search"')
        if not isinstance(plans, Iterable) or not (listed := list(plans)):
            raise DataError("plans must list one plan or more")
        found = [evaluate(model, params, p, covariates=covariates, seed=seed) for p in listed]
        if len({one.names for one in found}) > 1:
            raise DataError("the plans must have the same number of groups")
        return _best_listed(found, criterion, max_duration)
    if n is None or failures is None:
        raise DataError("give n and failures for the best removals, or plans=[...] to choose among")
    stopped = TypeII(n, failures)
    experiment, free = planning_values(model, params, stopped, covariates)
    total, failures, size = stopped.total, stopped.failures, experiment.layout.size
    if not is_affordable(stopped.sizes, total):
        raise DataError(
            f"n = {stopped.n} is too large to optimize; jc.design.evaluate can compare plans"
        )
    method = _method(method, total, failures)
    name, loss = _criterion(criterion, experiment, free)
    score = _Scorer(rank_moments(experiment, free, total), loss)
    if max_duration is not None:
        score = _capped(score, max_duration, failures)

    find = enumerate_plans if method == "enumeration" else search_plans
    best = find(score, total - failures, failures)
    if best.loss == np.inf:
        raise DataError(
            NO_INFORMATION if np.isinf(score.ranks.information[:failures]).any() else UNDETERMINED
        )
    usual = score(np.array([[0] * (failures - 1) + [total - failures]]))[0][0]
    if usual <= best.loss + 1e-9:  # of equally good plans, the shortest
        best = best._replace(
            removals=np.array([0] * (failures - 1) + [total - failures]), loss=float(usual)
        )
    return Optimum(
        dataclasses.replace(experiment, plan=Progressive(n, best.removals.tolist())),
        free,
        seed,
        replicates=None,
        criterion=name,
        value=_value(criterion, size, best.loss),
        gain=float(np.exp(usual - best.loss)),
        method=method,
        evaluated=best.evaluated,
        type_ii=Evaluation(experiment, free, seed, None),
    )
