"""The tests whose law is known, and the chance that they give every group a failure."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from jaxcensor.errors import DataError
from jaxcensor.plans import Complete, HybridII, TypeII
from jaxcensor.plans.base import Plan

MOST_UNITS = 150  # in a group; the splines span a factor of (units)!, which must fit in a float


def unsupported(problem: str) -> DataError:
    return DataError(
        f"{problem}. Exact inference is for one or two exponential groups of up to {MOST_UNITS} "
        "units each, without covariates, under a HybridII, TypeII or Complete plan; otherwise use "
        'the bootstrap, jc.bootstrap(fit).interval(...), or method="profile" of a fit by "newton".'
    )


def stopping_rule(plan: Plan | None) -> tuple[int, float]:
    """Return the number of failures and the time at the later of which `plan` stops."""
    # A subclass may have other rules, so the type must match exactly.
    if type(plan) is HybridII:
        return plan.failures, max(plan.time, 0.0)
    if type(plan) is TypeII:
        return plan.failures, 0.0
    if type(plan) is Complete:
        return plan.total, 0.0
    if plan is None:
        raise unsupported("the sample has no plan (sample.with_plan or --plan gives it one)")
    raise unsupported(f"no exact law is known for the plan {plan!r}")


class Scheme(NamedTuple):
    """A test as one of its groups sees it. It ends at the later of `failures` and `time`."""

    own: int
    other: int  # 0 if there is one group
    failures: int
    time: float

    @classmethod
    def of(cls, sizes: tuple[int, ...], failures: int, time: float) -> "Scheme":
        """Return the first group's view, after checking that its law can be computed."""
        if len(sizes) > 2:
            raise unsupported(f"there are {len(sizes)} groups")
        if max(sizes) > MOST_UNITS:
            raise unsupported(f"a group has {max(sizes):,} units")
        if failures < len(sizes) and not time:
            raise DataError("a test that stops at its first failure cannot estimate two means")
        return cls(sizes[0], sum(sizes[1:]), failures, time)

    @property
    def views(self) -> tuple["Scheme", ...]:
        """The test as each group sees it."""
        return (self, self._replace(own=self.other, other=self.own)) if self.other else (self,)

    @property
    def counts(self) -> range:
        """The numbers of failures that this group can have, when every group has one."""
        most = self.own if self.time else min(self.own, self.failures - bool(self.other))
        return range(max(self.failures - self.other, 1), most + 1)

    def probability_exists(
        self, rate: np.ndarray | float, other_rate: np.ndarray | float
    ) -> np.ndarray:
        """Return the chance that every group has a failure, accurately even if it is tiny."""
        if not self.other:
            return np.ones(np.shape(rate))
        hazards = self.own * rate, self.other * other_rate
        both_by_time = np.expm1(-hazards[0] * self.time) * np.expm1(-hazards[1] * self.time)
        mirror = self.views[1]
        return (
            both_by_time + self._overtaken(rate, other_rate) + mirror._overtaken(other_rate, rate)
        )

    def _overtaken(self, rate: np.ndarray | float, other_rate: np.ndarray | float) -> np.ndarray:
        """Return the chance that this group fails first, and the other after `time` but in time."""
        rate, rival = np.asarray(rate)[..., None], self.other * np.asarray(other_rate)[..., None]
        count = np.arange(min(self.failures, self.own + 1))
        with np.errstate(divide="ignore"):
            log_next_is_own = -np.log1p(rival / ((self.own - count) * rate))
        log_shut_out = np.cumsum(log_next_is_own[..., ::-1], -1)[..., ::-1]
        at_time = binomial(count, self.own, rate * self.time) * np.exp(-rival * self.time)
        # A test with no failure by `time` joins those with one, if this group fails first.
        from_none = at_time[..., :1] * np.exp(log_next_is_own[..., :1])
        reached = at_time[..., 1:] + from_none * (count[1:] == 1)
        return -(reached * np.expm1(log_shut_out[..., 1:])).sum(-1)


def log_choose(n: np.ndarray | float, k: np.ndarray | float) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def binomial(count: np.ndarray, units: int, hazard: np.ndarray) -> np.ndarray:
    """Return the chance that `count` of `units` have failed at this cumulative hazard."""
    log_failed = xlogy(count, -np.expm1(-hazard))
    return np.exp(log_choose(units, count) + log_failed - (units - count) * hazard)
