"""Finding the best way to share a number of withdrawals among a test's failures."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxcensor.numerics.batching import in_parallel
from jaxcensor.numerics.precision import Array

# From rows of removals: the log of a loss, and how far each plan overruns the cap on duration.
Scorer = Callable[[Array], tuple[Array, Array]]

_CELLS_AT_ONCE = 2**16
_BEAM = 8
# The best plan under a cap is often reached only through plans just beyond it. One beam runs at
# each of these prices for an overrun, and one more allows none.
_PRICES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


class Best(NamedTuple):
    removals: Array
    loss: float
    evaluated: int


def count_plans(withdrawn: int, failures: int) -> int:
    return math.comb(withdrawn + failures - 1, failures - 1)


def _every_plan(withdrawn: int, failures: int) -> Iterator[Array]:
    """Yield all removals in blocks: the gaps between the failures, placed among the units."""
    slots, size = withdrawn + failures - 1, max(1, _CELLS_AT_ONCE // failures)
    placings = itertools.combinations(range(slots), failures - 1)
    while block := list(itertools.islice(placings, size)):
        yield np.diff(np.array(block, int), prepend=-1, append=slots) - 1


def _best_of(removals: Array, loss: Array, overrun: Array) -> Best:
    allowed = np.where(overrun > 0, np.inf, loss)
    return Best(removals[allowed.argmin()], allowed.min(), len(removals))


def enumerate_plans(score: Scorer, withdrawn: int, failures: int) -> Best:
    """Return the best of all plans that meet the cap."""
    blocks = _every_plan(withdrawn, failures)
    found = list(in_parallel(lambda block: _best_of(block, *score(block)), blocks))
    best = min(found, key=lambda one: one.loss)
    return best._replace(evaluated=sum(one.evaluated for one in found))


def _ladder(most: int) -> Array:
    """Return 1, 2, 3 and then doubling steps, up to `most`."""
    steps = np.append([1, 2, 3], 2 ** np.arange(2, int(most).bit_length()))
    return steps[steps <= most]


def _neighbours(removals: Array) -> Array:
    """Return the plans made by moving some of one failure's withdrawals to another failure."""
    last, occupied = len(removals) - 1, np.flatnonzero(removals)
    moves: list[tuple[object, ...]] = []
    for source in occupied:
        near = source + np.outer([-1, 1], _ladder(last)).ravel()
        targets = np.unique(np.concatenate([near.clip(0, last), [0, last], occupied]))
        amounts = np.union1d(_ladder(int(removals[source])), [removals[source]])
        moves += itertools.product([source], targets[targets != source], amounts)
    sources, targets, amounts = np.array(moves, np.int64).reshape(-1, 3).T
    moved, row = np.tile(removals, (len(moves), 1)), np.arange(len(moves))
    moved[row, sources] -= amounts
    moved[row, targets] += amounts
    return moved


def _starts(withdrawn: int, failures: int) -> Array:
    """Return plans that withdraw at one failure, perhaps keeping some units to the end."""
    places = np.unique(np.linspace(0, failures - 1, 64).round().astype(int))
    kept = np.unique(np.append(_ladder(withdrawn), np.linspace(0, withdrawn, 24)).astype(int))
    place, keep = (x.ravel() for x in np.meshgrid(places, kept))
    starts = np.zeros((len(place), failures), int)
    starts[np.arange(len(place)), place] = withdrawn - keep
    starts[:, -1] += keep
    return starts


def _leaders(loss: Array, overrun: Array) -> Array:
    """Return the indices of the best few plans at each price."""
    merits = [np.where(overrun > 0, np.inf, loss), *(loss + price * overrun for price in _PRICES)]
    return np.unique([np.argsort(merit, kind="stable")[:_BEAM] for merit in merits])


def search_plans(score: Scorer, withdrawn: int, failures: int) -> Best:
    """Return the best plan of a beam search, which ends when no leader has a better neighbour."""
    known: set[bytes] = set()

    def scored(candidates: Array) -> list[tuple[Array, ...]]:
        rows = {row.tobytes(): row for row in candidates.astype(np.int32)}
        fresh = np.array([row for key, row in rows.items() if key not in known], int)
        known.update(rows)
        size = max(1, _CELLS_AT_ONCE // failures)
        blocks = (fresh[i : i + size] for i in range(0, len(fresh), size))
        return list(in_parallel(lambda b: (b, *score(b), np.ones(len(b), bool)), blocks))

    pool = scored(_starts(withdrawn, failures))
    while True:
        columns = [np.concatenate(column) for column in zip(*pool, strict=True)]
        leaders = _leaders(columns[1], columns[2])
        plans, loss, overrun, unexplored = (column[leaders] for column in columns)
        if not unexplored.any():
            return _best_of(plans, loss, overrun)._replace(evaluated=len(known))
        pool = [(plans, loss, overrun, np.zeros(len(plans), bool))]
        pool += scored(np.concatenate([_neighbours(plan) for plan in plans[unexplored]]))
