"""Running a compiled kernel over many replicates: in chunks, on all cores, in bounded memory."""

import collections
import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.display.progress import counting
from jaxcensor.numerics.compiling import Effort, Kernel
from jaxcensor.numerics.cores import cores
from jaxcensor.numerics.precision import Array, is_traced, to_numpy

T = TypeVar("T")
U = TypeVar("U")

_ACCELERATOR_FACTOR = 64
_ASSUMED_MEMORY = 2**32  # of a device that does not say
_BYTES_FOR_A_NUMBER = 8 * 16  # itself, and the derivatives and temporaries that come of it
_worker = threading.local()


def bucket(size: int, least: int, growth: int = 2) -> int:
    """Return the padded size that `size` shares with its neighbours, to share a compilation."""
    while least < size:
        least *= growth
    return least


def _devices() -> list[Any]:
    """Return the device that the caller has chosen, or else all of this machine's."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[:1]
    return jax.local_devices() if chosen is None else [chosen]


def on_accelerator() -> bool:
    return _devices()[0].platform != "cpu"


def chunk_size(on_cpu: int, count: int, numbers: int) -> int:
    """Return how many of `count` replicates to run at once, if each has so many numbers.

    On a CPU that is what suits its cache. An accelerator takes many more, but no more than the
    batch has or than its memory holds.
    """
    if not on_accelerator():
        return on_cpu
    memory = (_devices()[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    in_flight = 2 * -(-cores() // len(_devices()))  # each thread may have a chunk there
    room = memory // (in_flight * _BYTES_FOR_A_NUMBER * max(numbers, 1))
    return min(on_cpu * _ACCELERATOR_FACTOR, bucket(count, 1), bucket(room // 2 + 1, 1))


def numbers_in(tree: Any) -> int:
    return sum(np.size(leaf) for leaf in jax.tree.leaves(tree))


def _threads() -> int:
    """Return how many threads to start, given that XLA runs a small kernel on one core."""
    busy = max(cores(), len(_devices()))
    # With two for each, one prepares a chunk while the other's runs. A worker starts none.
    return 2 * busy if busy > 1 and not hasattr(_worker, "abandoned") else 0


def _until_abandoned(items: Iterable[T]) -> Iterator[T]:
    """Yield items, unless this is a worker whose caller has failed or been interrupted."""
    for item in items:
        if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
            raise CancelledError
        yield item


@contextlib.contextmanager
def _pool(threads: int) -> Iterator[Callable[..., Future[Any]]]:
    """Yield a function that submits work, to each device in turn."""
    abandoned, devices = threading.Event(), _devices()
    # A thread inherits none of its caller's settings, and one that differs would compile again.
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    places = itertools.cycle(devices if len(devices) > 1 else [chosen])

    def run(device: Any, work: Callable[..., T], *arguments: Any) -> T:
        _worker.abandoned = abandoned
        with jax.enable_x64(True), jax.default_device(device):
            return work(*arguments)

    pool = ThreadPoolExecutor(threads)
    try:
        yield lambda *task: pool.submit(run, next(places), *task)
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def in_parallel(work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Yield `work(item)` in order, using every core and every local device.

    Few items are in flight at a time, which bounds memory and lets Ctrl-C through.
    """
    items, threads = iter(items), _threads()
    # The first item compiles the kernel, which racing threads would each do for themselves.
    yield from map(work, _until_abandoned(itertools.islice(items, 1 if threads else None)))
    if not threads:
        return
    pending: collections.deque[Future[U]] = collections.deque()
    with _pool(threads) as submit:
        for item in items:
            pending.append(submit(work, item))
            if len(pending) > threads + 2:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_chunks(work: Callable[[Array], T], count: int, size: int) -> T:
    """Return `work(indices)` for the indices 0 to `count` - 1, joined along the leading axis.

    `work` always gets `size` indices: a short last chunk repeats its final one.
    """

    def compute(start: int) -> T:
        return to_numpy(work(np.minimum(np.arange(start, start + size), count - 1)))

    def keep(start: int, part: T) -> None:
        for whole, piece in zip(wholes, jax.tree.leaves(part), strict=True):
            whole[start : start + size] = piece[: count - start]
        advance(min(size, count - start))

    def drain() -> None:
        for start in _until_abandoned(starts):
            keep(start, compute(start))

    starts = iter(range(0, count, size))
    with counting(count, size) as advance:
        pieces, structure = jax.tree.flatten(compute(next(_until_abandoned(starts))))
        wholes = [np.empty((count, *piece.shape[1:]), piece.dtype) for piece in pieces]
        keep(0, pieces)  # type: ignore[arg-type]
        # Each thread takes its next chunk itself, which saves waking the caller for each.
        if count > size and (threads := _threads()):
            with _pool(threads) as submit:
                for finished in as_completed([submit(drain) for _ in range(threads)]):
                    finished.result()
        else:
            drain()
    return jax.tree.unflatten(structure, wholes)


def take(tree: T, index: Any) -> T:
    """Return `tree` with every array indexed along its leading axis."""
    return jax.tree.map(lambda x: x[index], tree)


def put(tree: T, index: Any, part: T) -> None:
    """Write `part` into the NumPy arrays of `tree`, at an index along their leading axis."""
    for whole, piece in zip(jax.tree.leaves(tree), jax.tree.leaves(part), strict=True):
        whole[index] = piece


def choose(condition: Array, chosen: T, other: T) -> T:
    """Return one tree or the other, under a traced condition."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def _applied(function: Callable[..., T], mapped: bool, shared: Any, each: Any) -> T:
    bound = functools.partial(function, *shared)
    return (jax.vmap(bound) if mapped else bound)(*each)


_KERNELS: dict[Effort, Kernel[Any]] = {effort: Kernel(_applied, 2, effort) for effort in Effort}


def per_replicate(
    function: Callable[..., T],
    shared: tuple[Any, ...],
    each: tuple[Any, ...],
    replicates: int | None,
    size: int = 256,
    working: int = 0,
    effort: Effort = Effort.FULL,
) -> T:
    """Return `function(*shared, *each)`, compiled, for one replicate or for each of many.

    With `replicates`, the arrays in `each` have that leading axis and so has the result.
    `function` should be defined once, at module level: its identity keys the compilation.
    `working` counts the numbers that it makes for a replicate, if far more than it is given.
    `effort` is that for a single replicate.
    """
    if replicates is None or is_traced(shared, each):
        compiled = _KERNELS[effort if replicates is None else Effort.FULL]
        return to_numpy(compiled(function, replicates is not None, shared, each))
    each = to_numpy(each)
    numbers = numbers_in(each) // replicates + working
    size = min(chunk_size(size, replicates, numbers), bucket(replicates, 16, 16))
    compiled = _KERNELS[Effort.FULL]
    return in_chunks(lambda i: compiled(function, True, shared, take(each, i)), replicates, size)
