"""New samples like the one that was fitted, for the bootstrap and for goodness of fit.

Random weights are those of Rubin (1981), as Xu and others (2020) use them for censored lives.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jaxcensor.data.assembly import Columns
from jaxcensor.data.sample import Sample
from jaxcensor.display.progress import counting
from jaxcensor.errors import DataError, whole_number
from jaxcensor.methods import Offer
from jaxcensor.methods.catalogue import NEWTON
from jaxcensor.methods.records import loaded
from jaxcensor.mle.maximum.solver import Solution
from jaxcensor.mle.result import Fit
from jaxcensor.mle.task import Task
from jaxcensor.model.covariates import column_for
from jaxcensor.numerics.batching import in_parallel, put, take
from jaxcensor.numerics.precision import Array, has_tracers, to_numpy
from jaxcensor.numerics.streams import Purpose, Seed, branch, replicate_streams
from jaxcensor.simulation.experiment import Experiment

T = TypeVar("T")

_ROWS_IN_A_BLOCK = 2**20


@dataclasses.dataclass(frozen=True)
class Resampler:
    """Replays the sample's plan at the estimate; without a plan, reweights or redraws units."""

    fit: Fit
    count: int
    seed: Seed
    first: int

    def __post_init__(self) -> None:
        if not isinstance(self.fit, Fit):
            raise DataError(f"expected the result of jc.fit, not {type(self.fit).__name__}")
        if has_tracers(self.fit):
            raise DataError("resampling needs a concrete fit: call it outside jit, vmap and grad")
        object.__setattr__(self, "count", whole_number("replicates", self.count, least=2))

    @functools.cached_property
    def experiment(self) -> Experiment | None:
        return Experiment.replaying(self.fit.model, self.fit.sample)

    @functools.cached_property
    def _estimates(self) -> Array:
        return np.atleast_2d(to_numpy(self.fit.solution.free))

    def map(self, function: Callable[[Task, Array], T], missing: object) -> T:
        """Return `function(task, estimate)` for every resample, with axes replicate, resample.

        `missing` is the result for one resample of a fit that has no estimate.
        """
        shape = len(self._estimates), self.count
        results = jax.tree.map(lambda x: np.full((np.prod(shape), *np.shape(x)), x), missing)
        streams = replicate_streams(self.seed, self.first, shape[0], Purpose.RESAMPLING)

        def run(index: Array) -> tuple[Array, T]:
            parent, child = np.divmod(index, self.count)
            batch, model = self._draw(parent, branch(streams[parent], child)), self.fit.model
            task = Task(model, self.fit.layout, batch, model.rows(batch, check=False))
            return index, function(task, self._estimates[parent])

        found = np.flatnonzero(~np.isnan(self._estimates[:, 0]))
        rows = max(self.fit.sample.time.shape[-1], self._most_failures, 32)
        total, size = len(found) * self.count, max(_ROWS_IN_A_BLOCK // rows, 1)
        flats = (np.arange(start, min(start + size, total)) for start in range(0, total, size))
        blocks = (found[flat // self.count] * self.count + flat % self.count for flat in flats)
        with counting(total, size) as advance:
            for index, part in in_parallel(run, blocks):
                put(results, index, part)
                advance(len(index))
        leading = shape if self.fit.replicates else shape[1:]
        return jax.tree.map(lambda x: x.reshape(*leading, *x.shape[1:]), results)

    def refit(self, task: Task) -> Solution:
        """Return the fit of resamples by the fit's own estimator and options.

        Every way to the maximum likelihood estimate is replaced by the fastest, Newton's method.
        """
        estimator, options = self.fit.estimator, dict(self.fit.options)
        if Offer.LIKELIHOOD in estimator.offers:
            estimator, options = NEWTON, {k: x for k, x in options.items() if k in NEWTON.options}
        return loaded(estimator.code)(task, **options)[0]

    @property
    def obstacle(self) -> str:
        """Why the test cannot be replayed, if it cannot, and what would let it be."""
        sample = self.fit.sample
        if sample.entry is not None:
            return "no plan describes delayed entry"
        if sample.plan is None or (sample.plan_is_implied and self.fit.model.columns):
            return "no plan is known (sample.with_plan or --plan gives the sample one)"
        return "its plan does not say how all of its rows came about"

    @property
    def _most_failures(self) -> int:
        if self.experiment:
            return self.experiment.most_failures
        return int(np.max(self.fit.sample.failures)) if self.kind == "resampled-units" else 0

    @property
    def kind(self) -> str:
        if self.experiment:
            return "parametric"
        # Only the likelihood is sure to take fractions of a unit. Ranks, for one, do not.
        takes_weights = Offer.LIKELIHOOD in self.fit.estimator.offers
        return "random-weight" if takes_weights else "resampled-units"

    @functools.cached_property
    def _observed(self) -> Columns:
        """The sample as a batch, with only the covariates that the model uses."""
        columns = to_numpy(self.fit.sample.columns)
        used = [column_for(name, columns.covariates) for name in self.fit.model.columns]
        columns = columns._replace(covariates={name: columns.covariates[name] for name in used})
        return jax.tree.map(np.atleast_2d, columns)

    def _draw(self, parent: Array, streams: Array) -> Sample:
        if self.experiment:
            return self.experiment.draw(self._estimates[parent], streams, parent)
        columns = take(self._observed, parent)
        counts = np.stack([columns.failed, columns.removed], -1)
        generators = map(np.random.default_rng, streams)
        if self.kind == "resampled-units":
            weights = np.array([*map(_redrawn, generators, counts, self._arms[parent])])
        else:
            # Each unit gets an exponential weight, so a row's units together get a gamma one.
            weights = np.array([*map(np.random.Generator.standard_gamma, generators, counts)])
            weights *= counts.sum((1, 2), keepdims=True) / weights.sum((1, 2), keepdims=True)
        columns = columns._replace(failed=weights[..., 0], removed=weights[..., 1])
        return Sample.unchecked(columns, self.fit.groups)

    @functools.cached_property
    def _arms(self) -> Array:
        """A number for each row's pairing of group and stresses."""
        columns = self._observed
        stresses = self.fit.model.stresses(columns.covariates, "the sample")
        keys = np.stack([columns.group, *jax.tree.leaves(stresses)], -1)
        arm = np.unique(keys.reshape(-1, keys.shape[-1]), axis=0, return_inverse=True)[1]
        return arm.reshape(columns.time.shape)


def _redrawn(rng: np.random.Generator, counts: Array, arm: Array) -> Array:
    """Return the counts after drawing each arm's units anew, with replacement."""
    drawn, occupied = np.zeros(counts.shape, int), counts.any(1)
    for own in (occupied & (arm == one) for one in np.unique(arm[occupied])):
        units = counts[own].sum()
        drawn[own] = rng.multinomial(units, counts[own].ravel() / units).reshape(-1, 2)
    return drawn
