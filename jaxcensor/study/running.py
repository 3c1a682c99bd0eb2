"""Computing a study's chunks, on this machine's cores or on any executor."""

import concurrent.futures
import contextlib
import functools
import itertools
import math
import multiprocessing
import queue
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.numerics.batching import in_parallel
from jaxcensor.numerics.precision import Array, float64
from jaxcensor.numerics.streams import replicate_streams
from jaxcensor.plans import Plan
from jaxcensor.study.methods import Method, Outcome, Trial
from jaxcensor.study.plan_spec import forget_rules, users_rules
from jaxcensor.study.spec import Cell
from jaxcensor.study.versions import versions
from jaxcensor.user_code.shipping import Parcel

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


class Finished(NamedTuple):
    task: Task
    outcome: Outcome
    versions: dict[str, str]  # of the process that computed it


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
    rows = _rows(task.cell, task.method)
    return Outcome(*(np.concatenate(x, -1)[..., rows, :] for x in zip(*outcomes, strict=True)))


def _rows(cell: Cell, method: Method) -> Array:
    """Return the method's row for each quantity. One value that it fixes serves every group."""
    fixed, shapes = method.model.fixed, cell.experiment.layout.shapes
    repeats = np.zeros(len(cell.quantities), bool)
    starts = itertools.accumulate(map(math.prod, shapes.values()), initial=0)
    for (name, shape), start in zip(shapes.items(), starts, strict=False):
        repeats[start + 1 : start + math.prod(shape)] = name in fixed and not np.ndim(fixed[name])
    return np.cumsum(~repeats) - 1


def locally(tasks: Sequence[Task]) -> Generator[Finished, None, None]:
    yield from in_parallel(lambda task: Finished(task, compute(task), versions()), tasks)


class Stopped(Exception):
    """The executor can compute no more, through no fault of the study."""


def remotely(
    executor: concurrent.futures.Executor, tasks: Sequence[Task]
) -> Generator[Finished, None, None]:
    """Yield outcomes as they arrive. They return here, so workers need no shared disk."""
    with _without_forking(executor) as safe:
        yield from _submitted(safe, tasks)


@contextlib.contextmanager
def _without_forking(executor: Any) -> Iterator[concurrent.futures.Executor]:
    """Yield an executor whose workers are not copies of a process in which JAX may have run.

    Such a copy lacks JAX's threads, and waits for them for ever. A fork server is such a process,
    since it runs the top level of the user's script. Spawned workers ask the same of a script as
    it does, so they can take its place.
    """
    is_pool = isinstance(executor, concurrent.futures.ProcessPoolExecutor)
    method = executor._mp_context.get_start_method() if is_pool else None
    if method == "fork":
        raise DataError(
            "JAX hangs in a forked process: make the pool with "
            'mp_context=multiprocessing.get_context("spawn")'
        )
    if method != "forkserver":
        yield executor
        return
    with concurrent.futures.ProcessPoolExecutor(
        executor._max_workers,
        multiprocessing.get_context("spawn"),
        executor._initializer,
        executor._initargs,
        max_tasks_per_child=executor._max_tasks_per_child,
    ) as spawning:
        yield spawning


def _submitted(
    executor: concurrent.futures.Executor, tasks: Sequence[Task]
) -> Generator[Finished, None, None]:
    run, parcels = uuid.uuid4().hex, dict[int, Parcel[Any]]()

    def parcel(value: Any) -> Parcel[Any]:
        if id(value) not in parcels:
            parcels[id(value)] = Parcel(value)
            if not isinstance(executor, concurrent.futures.ThreadPoolExecutor):
                parcels[id(value)].packed()  # or the executor would bury an error in its own
        return parcels[id(value)]

    def submit(task: Task) -> Future[Any]:
        sent = parcel(task.cell), task.name, parcel(task.method), *task[3:]
        try:
            return executor.submit(_on_worker, run, *sent)
        except Exception as error:
            raise Stopped(error) from error

    waiting, pending = iter(tasks), dict[Future[Any], Task]()
    done = queue.SimpleQueue[Future[Any]]()  # unlike `wait`, it hears of every cancellation
    try:
        while True:
            try:
                for task in itertools.islice(waiting, _IN_FLIGHT - len(pending)):
                    pending[future := submit(task)] = task
                    future.add_done_callback(done.put)
                if not pending:
                    return
                result = _result(future := done.get())
            except Exception:
                arrived = (f for f in pending if f.done() and not f.cancelled())
                yield from [Finished(pending[f], *f.result()) for f in arrived if not f.exception()]
                raise
            yield Finished(pending.pop(future), *result)
    finally:
        for future in pending:
            with contextlib.suppress(Exception):  # a cluster that has gone cannot be told
                future.cancel()


def _result(future: Future[Any]) -> Any:
    if future.cancelled():
        raise Stopped("its work was cancelled, as when a scheduler dies")
    error = future.exception()
    is_dasks = type(error).__module__.startswith("distributed.")
    if is_dasks or isinstance(error, concurrent.futures.BrokenExecutor):
        raise Stopped(error) from error
    return future.result()


def _on_worker(
    run: str, cell: Parcel[Cell], name: str, method: Parcel[Method], *rest: Any
) -> tuple[Outcome, dict[str, str]]:
    for kind in users_rules(cell.value.experiment.plan):
        _first_use(run, kind)  # type: ignore[arg-type]
    return compute(Task(cell.value, name, method.value, *rest)), versions()


@functools.lru_cache(maxsize=64)
def _first_use(run: str, kind: type[Plan]) -> None:
    """A class that arrives again is updated in place, so an earlier run's kernels are stale."""
    forget_rules({kind})
