"""Computing a study's chunks, on this machine's cores or on any executor."""

import concurrent.futures
import itertools
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import in_parallel
from jaxcensor.numerics.precision import float64
from jaxcensor.numerics.streams import replicate_streams
from jaxcensor.study.methods import Method, Outcome, Trial
from jaxcensor.study.spec import Cell

_IN_FLIGHT = 512
_ROWS_AT_ONCE = 2**22


class Task(NamedTuple):
    """One method on some replicates of one cell. It holds all that a remote worker needs."""

    cell: Cell
    name: str
    method: Method
    replicates: range
    seed: int
    level: float


@float64
def draw(cell: Cell, seed: int, replicates: range) -> Sample:
    """Return those replicates of `jc.simulate` for this cell and seed."""
    streams = replicate_streams(seed, replicates.start, len(replicates))
    return cell.experiment.draw(cell.experiment.layout.flatten(cell.params), streams)


@float64
def compute(task: Task) -> Outcome:
    size = max(_ROWS_AT_ONCE // (task.cell.experiment.plan.most_failures), 1)
    outcomes = []
    for start in range(0, len(task.replicates), size):
        part = task.replicates[start : start + size]
        batch = draw(task.cell, task.seed, part)
        trial = Trial(batch, task.cell.params, task.cell.targets, task.level, task.seed, part.start)
        outcomes.append(task.method.apply(trial))
    return Outcome(*(np.concatenate(arrays, -1) for arrays in zip(*outcomes, strict=True)))


def locally(tasks: Sequence[Task]) -> Generator[tuple[Task, Outcome], None, None]:
    yield from in_parallel(lambda task: (task, compute(task)), tasks)


def remotely(
    executor: concurrent.futures.Executor, tasks: Sequence[Task]
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield outcomes as they arrive. They return here, so workers need no shared disk."""
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise DataError(
            "JAX hangs in a forked process: make the pool with "
            'mp_context=multiprocessing.get_context("spawn")'
        )
    waiting, pending = iter(tasks), dict[concurrent.futures.Future[Outcome], Task]()
    try:
        while True:
            for task in itertools.islice(waiting, _IN_FLIGHT - len(pending)):
                pending[executor.submit(compute, task)] = task
            if not pending:
                return
            done, _ = concurrent.futures.wait(pending, return_when="FIRST_COMPLETED")
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()
