"""The methods of a study, each of which turns a batch into estimates and limits."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.methods import INTERVALS, Estimator
from jaxcensor.methods.catalogue import NEWTON
from jaxcensor.methods.checking import estimator_for, require_meaning
from jaxcensor.methods.records import loaded
from jaxcensor.mle.case import Case
from jaxcensor.mle.estimators.users import as_vector, for_each_replicate
from jaxcensor.mle.fitting import fit
from jaxcensor.mle.intervals.bootstrap import bootstrap
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.model.model import Model
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import bucket
from jaxcensor.numerics.precision import Array, float64
from jaxcensor.simulation.experiment import Experiment
from jaxcensor.study.keys import under

_CHUNK_OF_SLOW_INTERVALS = 512  # those that search or integrate for each replicate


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
    def users_function(self) -> Callable[[Sample], Any] | None:
        """The estimates of one sample, as a dict or a fit, if the user's own code makes them."""
        return None

    @property
    def chunk_size(self) -> int:
        """The replicates to store together: a few seconds' work at most."""
        return 1024

    def check(self, experiment: Experiment, targets: Sequence[Target]) -> None:
        """Raise `DataError` if this method cannot serve a cell."""

    def apply(self, trial: Trial) -> Outcome:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Likelihood(Method):
    start: Any = None
    resamples: int = 1000

    @property
    def _entry(self) -> Estimator:
        return estimator_for(self.estimator)

    @property
    def users_function(self) -> Callable[[Sample], Any] | None:
        if self._entry.is_built_in:
            return None
        return functools.partial(fit, self.model, method=self.estimator, **self.options)

    @property
    def _resamples(self) -> bool:
        return any(INTERVALS[name].source == "bootstrap" for name in self.intervals)

    @property
    def chunk_size(self) -> int:
        if self._resamples:
            return bucket(2 * NEWTON.chunk // self.resamples, 1)
        is_quick = all(INTERVALS[name].information == "observed" for name in self.intervals)
        return self._entry.chunk if is_quick else _CHUNK_OF_SLOW_INTERVALS

    def check(self, experiment: Experiment, targets: Sequence[Target]) -> None:
        case = Case.planned(self.model, experiment)
        if self.start not in (None, "truth"):
            with under("start"):
                if case.layout.flatten(self.start, "start").ndim > 1:
                    raise DataError("give one value of each parameter, or one a group")
        require_meaning(self._entry, case)
        for interval in map(INTERVALS.__getitem__, self.intervals):
            require_meaning(interval, case)
            if interval.check_quantity:
                for target in targets:
                    loaded(interval.check_quantity)(target)

    def apply(self, trial: Trial) -> Outcome:
        start = self.start
        if start == "truth":
            start = {name: x for name, x in trial.truth.items() if name not in self.model.fixed}
        place: dict[str, Any] = {"seed": trial.seed, "first": trial.first}
        fits = fit(self.model, trial.batch, self.estimator, start, **place, **self.options)
        boot = bootstrap(fits, self.resamples, **place) if self._resamples else None

        def interval(name: str, target: Target) -> Any:
            kind = INTERVALS[name]
            source: Any = boot if kind.source == "bootstrap" else fits
            return source.interval(target, level=trial.level, **kind.arguments)

        return _outcome(
            [[fits.estimate(target) for target in trial.targets]],
            fits.flagged | (boot.flagged if boot else False),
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
        return estimator_for(self.estimator).chunk

    def check(self, experiment: Experiment, targets: Sequence[Target]) -> None:
        from jaxcensor.bayes.options import DRAWS, settle

        case, options = Case.planned(self.model, experiment), dict(self.options)
        draws = options.pop("draws", DRAWS)
        float64(settle)(case, self.prior, estimator_for(self.estimator), draws, options)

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

    @property
    def users_function(self) -> Callable[[Sample], Any]:
        return self.estimator

    def _estimates(self, sample: Sample) -> Array:
        return as_vector(self.model.layout(len(sample.groups)), self.estimator, sample)

    def apply(self, trial: Trial) -> Outcome:
        layout = self.model.layout(len(trial.batch.groups))
        natural = for_each_replicate(self._estimates, trial.batch)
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
        return _outcome([values], np.array(False), [])
