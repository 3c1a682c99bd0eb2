"""What a user's plan and estimator do in one cell, on simulated tests that never change."""

import contextlib
import random
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import dotted
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.streams import replicate_streams
from jaxcensor.study.methods import Method
from jaxcensor.study.probes.values import difference, offsets, probed
from jaxcensor.study.spec import Cell


class Trials:
    """A batch whose first half comes from the truth, and its second from parameters around it."""

    def __init__(self, cell: Cell) -> None:
        experiment, layout = cell.experiment, cell.experiment.layout
        self._half = half = int(np.clip(2**18 // experiment.plan.most_failures, 2, 128))
        free = {
            name: x + np.concatenate([0 * (moves := offsets(name, half, np.shape(x))), moves])
            for name, x in layout.split(layout.flatten(cell.params)).items()
        }
        self._batch = experiment.draw(layout.join(free), replicate_streams(0, 0, 2 * half))

    def of_plan(self) -> dict[str, Any]:
        """Return the mean counts and times of each group's failures and survivors, at the truth."""
        batch, truth = self._batch, slice(self._half)
        time = np.nan_to_num(batch.time, posinf=0.0, neginf=0.0)
        columns = batch.failed, batch.removed, time * batch.failed, time * batch.removed
        return {"samples": [probed(batch.by_group(x)[truth].mean(0)) for x in columns]}

    def of_estimator(self, method: Method) -> tuple[dict[str, Any], bool]:
        """Return the estimates from a few of the samples, and whether they can be repeated."""
        samples = [self._batch[i] for i in self._informative()]
        found = [_estimates(method, sample) for sample in samples]
        again = _estimates(method, samples[0])
        repeats = all(difference(probed(x), probed(found[0][n])) is None for n, x in again.items())
        return {name: probed([each[name] for each in found]) for name in again}, repeats

    @np.errstate(all="ignore")
    def _informative(self) -> list[int]:
        """Return two ordinary replicates, and the extreme ones, which may reach rare branches."""
        batch = self._batch
        time = np.where((batch.failed > 0) & ~np.isinf(batch.time), batch.time, 0.0)
        count = batch.failed.sum(1)
        mean = (time * batch.failed).sum(1) / count
        spread = ((time / mean[:, None] - 1) ** 2 * batch.failed).sum(1) / count
        # A sample with fewer failures than the truth ever gives might stall the estimator.
        fair = (count >= count[: self._half].min()) & np.isfinite(time).all(1)
        chosen = [0, 1]
        for part in np.split(np.arange(len(count)), 2):
            for measure in count, mean, spread.round(9):
                among = part[fair[part] & np.isfinite(measure[part])]
                ranked = among[np.argsort(measure[among].astype(np.float32), kind="stable")]
                chosen += [*ranked[:1].tolist(), *ranked[-1:].tolist()]
        return list(dict.fromkeys(chosen))


def _estimates(method: Method, sample: Sample) -> dict[str, Array]:
    shapes = method.model.layout(len(sample.groups)).shapes
    try:
        with _seeded(), warnings.catch_warnings(action="ignore"):
            found = method.users_function(sample)  # type: ignore[misc]
        params = dotted(getattr(found, "params", found))
        return {n: np.asarray(params[n], float).reshape(shape) for n, shape in shapes.items()}
    except Exception:  # if the study itself meets this, it will raise it then
        return {name: np.full(shape, np.nan) for name, shape in shapes.items()}


@contextlib.contextmanager
def _seeded() -> Iterator[None]:
    """Seed the global generators of NumPy and Python, and then put them back as they were."""
    states = np.random.get_state(legacy=False), random.getstate()
    np.random.seed(0)
    random.seed(0)
    try:
        yield
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])
