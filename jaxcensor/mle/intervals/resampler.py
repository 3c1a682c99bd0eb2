"""New samples like the one that was fitted, for the bootstrap and for goodness of fit."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jaxcensor.display.progress import counting
from jaxcensor.errors import DataError, whole_number
from jaxcensor.methods import ESTIMATORS
from jaxcensor.mle.result import Fit
from jaxcensor.model.rows import Rows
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

    def map(self, function: Callable[[Rows, Array], T], missing: T) -> T:
        """Return `function(rows, estimate)` for every resample, with axes replicate, resample.

        `missing` is the result for one resample of a fit that has no estimate.
        """
        shape = len(self._estimates), self.count
        results = jax.tree.map(lambda x: np.full((np.prod(shape), *np.shape(x)), x), missing)
        streams = replicate_streams(self.seed, self.first, shape[0], Purpose.RESAMPLING)

        def run(index: Array) -> tuple[Array, T]:
            parent, child = np.divmod(index, self.count)
            own = branch(streams[parent], child)
            return index, function(self._draw(parent, own), self._estimates[parent])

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

    @property
    def _most_failures(self) -> int:
        if self.experiment:
            return self.experiment.plan.most_failures
        return int(np.max(self.fit.sample.failures)) if self.kind == "resampled-units" else 0

    @property
    def kind(self) -> str:
        if self.experiment:
            return "parametric"
        # The other estimators rank the failures, and so need whole units.
        return "resampled-units" if self.fit.method in ESTIMATORS else "random-weight"

    @functools.cached_property
    def _observed(self) -> Rows:
        return jax.tree.map(np.atleast_2d, self.fit.model.rows(self.fit.sample, check=False))

    def _draw(self, parent: Array, streams: Array) -> Rows:
        if self.experiment:
            batch = self.experiment.draw(self._estimates[parent], streams)
            return self.fit.model.rows(batch, check=False)
        rows = take(self._observed, parent)
        counts = np.stack([rows.failed, rows.removed], -1)
        generators = map(np.random.default_rng, streams)
        if self.kind == "resampled-units":
            weights = np.array([*map(_redrawn, generators, counts, self._arms[parent])])
        else:
            # Each unit gets an exponential weight, so a row's units together get a gamma one.
            weights = np.array([*map(np.random.Generator.standard_gamma, generators, counts)])
            weights *= counts.sum((1, 2), keepdims=True) / weights.sum((1, 2), keepdims=True)
        return rows._replace(failed=weights[..., 0], removed=weights[..., 1])

    @functools.cached_property
    def _arms(self) -> Array:
        """A number for each row's pairing of group and stresses."""
        rows = self._observed
        keys = np.stack(
            [np.atleast_2d(self.fit.sample.columns.group), *jax.tree.leaves(rows.stresses)], -1
        )
        arm = np.unique(keys.reshape(-1, keys.shape[-1]), axis=0, return_inverse=True)[1]
        return arm.reshape(rows.time.shape)


def _redrawn(rng: np.random.Generator, counts: Array, arm: Array) -> Array:
    """Return the counts after drawing each arm's units anew, with replacement."""
    drawn, occupied = np.zeros(counts.shape), counts.any(1)
    for own in (occupied & (arm == one) for one in np.unique(arm[occupied])):
        units = counts[own].sum()
        drawn[own] = rng.multinomial(units, counts[own].ravel() / units).reshape(-1, 2)
    return drawn
