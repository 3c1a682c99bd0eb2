"""The methods of a study, each of which turns a batch into estimates and limits."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.methods import BOOTSTRAP_INTERVALS, ESTIMATORS
from jaxcensor.mle.estimators.paper import has_log_paper
from jaxcensor.mle.fitting import fit
from jaxcensor.mle.intervals.bootstrap import bootstrap
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.mle.result import Fit
from jaxcensor.model.model import Model
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import bucket, per_replicate
from jaxcensor.numerics.precision import Array
from jaxcensor.plans import Plan, ProgressiveInterval
from jaxcensor.study.keys import under

_LARGEST_CHUNK = 2**15


class Trial(NamedTuple):
    """A batch of one cell, and what a method may know about it."""

    batch: Sample
    truth: Mapping[str, Any]
    targets: Sequence[Target]
    level: float
    seed: int
    first: int


class Outcome(NamedTuple):
    """What a method made of each replicate; NaN where it failed. Replicates are the last axis."""

    estimates: Array  # loss, quantity, replicate
    flagged: Array  # the same axes
    limits: Array  # interval, end, quantity, replicate


def _across(values: Sequence[Array]) -> Array:
    """Return one row for each entry of each quantity, from arrays with replicates leading."""
    return np.concatenate([np.reshape(x, (len(x), -1)).T for x in values])


def _outcome(estimates: list[list[Array]], flagged: Array, intervals: list[list[Any]]) -> Outcome:
    found = np.stack([_across(values) for values in estimates])
    limits = [[_across(end) for end in zip(*pairs, strict=True)] for pairs in intervals]
    return Outcome(
        found, np.broadcast_to(flagged, found.shape), np.reshape(limits, (-1, 2, *found.shape[1:]))
    )


@dataclasses.dataclass(frozen=True)
class Method:
    """An estimator, with the losses and intervals that are reported for it."""

    model: Model
    estimator: Any
    intervals: tuple[str, ...] = ()
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def losses(self) -> Mapping[str, Any]:
        return {"": None}

    @property
    def chunk_size(self) -> int:
        """The replicates to store together: a few seconds' work at most."""
        return 1024

    def check(self, groups: Sequence[str], plan: Plan, targets: Sequence[Target]) -> None:
        """Raise `DataError` if this method cannot serve a cell."""

    def apply(self, trial: Trial) -> Outcome:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Likelihood(Method):
    start: Any = None
    resamples: int = 1000

    @property
    def _resamples(self) -> bool:
        return any(kind in BOOTSTRAP_INTERVALS for kind in self.intervals)

    @property
    def chunk_size(self) -> int:
        if self._resamples:
            return bucket(2 * _LARGEST_CHUNK // self.resamples, 1)
        quick = self.estimator in ("newton", *ESTIMATORS)
        plain = quick and set(self.intervals) <= {"wald", "transformed"}
        return _LARGEST_CHUNK if plain else 512

    def check(self, groups: Sequence[str], plan: Plan, targets: Sequence[Target]) -> None:
        if self.start not in (None, "truth"):
            with under("start"):
                if self.model.layout(len(groups)).flatten(self.start, "start").ndim > 1:
                    raise DataError("give one value of each parameter, or one a group")
        if self.estimator in ESTIMATORS:
            if any(isinstance(test, ProgressiveInterval) for test in plan.independent_tests):
                raise DataError(f'"{self.estimator}" needs failure times, not inspection intervals')
            if self.estimator == "rank-regression":
                has_log_paper(self.model.layout(len(groups)))
        if "exact" in self.intervals:
            from jaxcensor.exact.intervals import check_quantity, check_supported

            check_supported(self.model, plan)
            for target in targets:
                check_quantity(target)

    def apply(self, trial: Trial) -> Outcome:
        start = self.start
        if start == "truth":
            start = {name: x for name, x in trial.truth.items() if name not in self.model.fixed}
        place: dict[str, Any] = {"seed": trial.seed, "first": trial.first}
        fits = fit(self.model, trial.batch, self.estimator, start, **place, **self.options)
        boot = bootstrap(fits, self.resamples, **place) if self._resamples else None

        def interval(kind: str, target: Target) -> Any:
            if boot and kind in BOOTSTRAP_INTERVALS:
                return boot.interval(target, kind.removeprefix("bootstrap-"), trial.level)
            method, _, information = kind.partition("-")
            return fits.interval(target, method, trial.level, information=information or "observed")

        return _outcome(
            [[fits.estimate(target) for target in trial.targets]],
            boot.flagged if boot else False,
            [[interval(kind, target) for target in trial.targets] for kind in self.intervals],
        )


@dataclasses.dataclass(frozen=True)
class Bayes(Method):
    prior: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    loss_by_label: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def losses(self) -> Mapping[str, Any]:
        return self.loss_by_label

    @property
    def chunk_size(self) -> int:
        return 2048 if self.estimator == "lindley" else 256

    def check(self, groups: Sequence[str], plan: Plan, targets: Sequence[Target]) -> None:
        from jaxcensor.bayes.priors import check

        check(self.model, groups, self.prior, self.estimator, **self.options)

    def apply(self, trial: Trial) -> Outcome:
        from jaxcensor.bayes.inference import posterior

        place: dict[str, Any] = {"seed": trial.seed, "first": trial.first}
        found = posterior(
            self.model, trial.batch, self.prior, self.estimator, **place, **self.options
        )
        judged = [[found.assessed(t, loss) for t in trial.targets] for loss in self.losses.values()]
        return _outcome(
            [[estimate for estimate, _ in pairs] for pairs in judged],
            np.stack([_across([doubt for _, doubt in pairs]) for pairs in judged]) | found.flagged,
            [
                [found.interval(t, kind, trial.level) for t in trial.targets]
                for kind in self.intervals
            ],
        )


@dataclasses.dataclass(frozen=True)
class UsersEstimator(Method):
    """A function from one sample to its estimates: a dict like `params`, or a `Fit`."""

    def _estimates(self, sample: Sample) -> Array:
        params = self.estimator(sample)
        params = params.params if isinstance(params, Fit) else params
        layout = self.model.layout(len(sample.groups))
        if not isinstance(params, Mapping) or layout.shapes != {
            name: np.shape(params[name]) for name in layout.shapes if name in params
        }:
            raise DataError(f"an estimator must return a dict with these shapes: {layout.shapes}")
        return layout.join({name: jax.numpy.asarray(params[name], float) for name in layout.shapes})

    def apply(self, trial: Trial) -> Outcome:
        batch, layout = trial.batch, self.model.layout(len(trial.batch.groups))
        # A replicate within a batch is unsorted and may have empty rows. If that matters to the
        # function, or it cannot be traced, it gets the replicates one at a time.
        try:
            natural = per_replicate(self._estimates, (), (batch,), batch.replicates)
            probes = {0, int(np.argmin(np.count_nonzero(batch.failed + batch.removed, axis=1)))}
            alike = all(
                np.allclose(natural[i], self._estimates(batch[i]), 1e-7, 0, True) for i in probes
            )
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            alike = False
        if not alike:
            natural = np.stack([self._estimates(sample) for sample in batch])
        free, no_error = (
            layout.unconstrain(natural),
            np.zeros((len(natural), layout.size, layout.size)),
        )
        values = [
            layout.split(natural)[target.formula]
            if target.formula in layout.shapes
            else delta(layout, target, free, no_error).value
            for target in trial.targets
        ]
        return _outcome([values], False, [])
