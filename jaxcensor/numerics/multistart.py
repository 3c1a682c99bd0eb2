"""The one loop over starts: each further start is tried only where it might change the result."""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import numpy as np

from jaxcensor.numerics.batching import choose, put, take
from jaxcensor.numerics.precision import Array

S = TypeVar("S")  # a start
R = TypeVar("R")  # a result


def best_of(
    starts: Sequence[S],
    count: int,
    climb: Callable[[S, Array], R],
    goes_on: Callable[[R], Array],
    better: Callable[[R, R], R],
) -> R:
    """Return the best result for each of `count` problems, which lie on a leading axis.

    Args:
        starts: In the order in which to try them.
        count: The number of problems.
        climb: From a start and the numbers of some problems, their results.
        goes_on: Whether a further start might change each result.
        better: From the results so far and new ones, those to keep.
    """
    best = climb(starts[0], np.arange(count))
    for start in starts[1:]:
        if len(chosen := np.flatnonzero(goes_on(best))):
            put(best, chosen, better(take(best, chosen), climb(start, chosen)))
    return best


def traced_best_of(
    starts: Sequence[S],
    climb: Callable[[S, Array | bool], R],
    goes_on: Callable[[R], Array],
    better: Callable[[R, R], R],
) -> R:
    """Return the same for one problem, inside a kernel. `climb` is told whether it is wanted."""

    def further(best: R, start: S) -> tuple[R, None]:
        wanted = goes_on(best)
        return choose(wanted, better(best, climb(start, wanted)), best), None

    best = climb(starts[0], True)
    for _, alike in itertools.groupby(starts[1:], jax.tree.structure):
        best = jax.lax.scan(further, best, jax.tree.map(lambda *x: np.array(x), *alike))[0]
    return best
