"""Running a compiled kernel over many replicates: in chunks, on all cores, in bounded memory."""

import collections
import contextlib
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxcensor.numerics.precision import Array, is_traced, to_numpy

T = TypeVar("T")
U = TypeVar("U")

_ACCELERATOR_FACTOR = 64
_worker = threading.local()


def bucket(size: int, least: int, growth: int = 2) -> int:
    """Return the padded size that `size` shares with its neighbours, to share a compilation."""
    while least < size:
        least *= growth
    return least


def chunk_size(on_cpu: int) -> int:
    """Return a chunk size: small enough for a CPU's cache, large enough to fill a GPU."""
    return on_cpu if jax.default_backend() == "cpu" else on_cpu * _ACCELERATOR_FACTOR


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Yield `work(item)` in order, using every core and every local device.

    XLA gives a small kernel one core, so threads supply the parallelism. Few items are in
    flight at a time, which bounds memory and lets Ctrl-C through.
    """
    items, devices = iter(items), jax.local_devices()
    workers = max(cores(), len(devices))
    workers *= 2 if workers > 1 else 1  # one thread prepares a chunk while another's runs
    outer: threading.Event | None = getattr(_worker, "abandoned", None)
    # The first item compiles the kernel, which racing threads would each do for themselves.
    inline = workers == 1 or outer is not None
    for item in items if inline else itertools.islice(items, 1):
        if outer is not None and outer.is_set():
            raise CancelledError
        yield work(item)
    abandoned = threading.Event()

    def run(index: int, item: T) -> U:
        _worker.abandoned = abandoned
        device = devices[index % len(devices)]
        placed = jax.default_device(device) if len(devices) > 1 else contextlib.nullcontext()
        with jax.enable_x64(True), placed:
            return work(item)

    pending: collections.deque[Future[U]] = collections.deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for index, item in enumerate(items, 1):
            pending.append(pool.submit(run, index, item))
            if len(pending) > workers + 2:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def in_chunks(work: Callable[[Array], T], count: int, size: int) -> T:
    """Return `work(indices)` for the indices 0 to `count` - 1, joined along the leading axis.

    `work` always gets `size` indices: a short last chunk repeats its final one.
    """

    def run(start: int) -> T:
        return to_numpy(work(np.minimum(np.arange(start, start + size), count - 1)))

    starts = range(0, count, size)
    joined: Any = None
    for start, part in zip(starts, in_parallel(run, starts), strict=True):
        if joined is None:
            joined = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
        for whole, piece in zip(jax.tree.leaves(joined), jax.tree.leaves(part), strict=True):
            whole[start : start + size] = piece[: count - start]
    return joined


def take(tree: T, index: Any) -> T:
    """Return `tree` with every array indexed along its leading axis."""
    return jax.tree.map(lambda x: x[index], tree)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled(function: Callable[..., T], mapped: bool, shared: Any, each: Any) -> T:
    bound = functools.partial(function, *shared)
    return (jax.vmap(bound) if mapped else bound)(*each)


def per_replicate(
    function: Callable[..., T],
    shared: tuple[Any, ...],
    each: tuple[Any, ...],
    replicates: int | None,
    size: int = 256,
) -> T:
    """Return `function(*shared, *each)`, compiled, for one replicate or for each of many.

    With `replicates`, the arrays in `each` have that leading axis and so has the result.
    `function` should be defined once, at module level: its identity keys the compilation.
    """
    if replicates is None or is_traced(shared, each):
        return to_numpy(_compiled(function, replicates is not None, shared, each))
    each, size = to_numpy(each), min(chunk_size(size), bucket(replicates, 16, 16))
    return in_chunks(lambda i: _compiled(function, True, shared, take(each, i)), replicates, size)
