"""A method's performance in one cell, each figure with its Monte Carlo standard error."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.study.methods import Method, Outcome
from jaxcensor.study.spec import Cell


class Figure(NamedTuple):
    """A row of results.csv, after its truth, plan and method."""

    quantity: str
    loss: str
    interval: str
    measure: str
    value: float
    mc_se: float
    used: int
    failed: int


class _Mean:
    """Running means along the last axis, and their errors, in constant memory."""

    def __init__(self) -> None:
        self.count = np.zeros((), int)
        self.total = np.zeros(())
        self.squares = np.zeros(())  # about the mean

    def add(self, values: Array, usable: Array | np.bool_) -> None:
        count = np.count_nonzero(usable, axis=-1)
        if values.dtype == bool:
            total = np.count_nonzero(values & usable, axis=-1)
            squares = total * (1 - total / np.maximum(count, 1))
        else:
            whole = usable.all()
            total = (values if whole else np.where(usable, values, 0.0)).sum(-1)
            gaps = values - (total / np.maximum(count, 1))[..., None]
            gaps = gaps if whole else np.where(usable, gaps, 0.0)
            squares = np.einsum("...i,...i", gaps, gaps)
        between = (total * self.count - self.total * count) ** 2
        between = between / np.maximum(1.0 * count * self.count * (count + self.count), 1)
        self.count, self.total = self.count + count, self.total + total
        self.squares = self.squares + squares + between

    def at(self, index: tuple[int, int]) -> tuple[float, float, int]:
        count = self.count[index]
        return (
            self.total[index] / count,
            float(np.sqrt(self.squares[index] / (count * (count - 1.0)))),
            count,
        )


def _median(values: Array, count: int) -> tuple[float, float, int]:
    """Return the median, and an error from the order statistics about it. Reorders `values`."""
    if count == 0:
        return math.nan, math.nan, 0
    values.sort()  # NaN goes last
    middle, reach = (count - 1) / 2, math.sqrt(count)
    low, high = max(round(middle - reach), 0), min(round(middle + reach), count - 1)
    error = (values[high] - values[low]) / (high - low) * reach / 2 if high > low else math.nan
    return float(values[(count - 1) // 2] + values[count // 2]) / 2, float(error), count


def figures(cell: Cell, method: Method, outcomes: Iterable[Outcome], total: int) -> list[Figure]:
    """Return every figure of one method in one cell, from its `total` replicates."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        return [
            Figure(*names, float(value), float(error), int(used), total - int(used))
            for names, (value, error, used) in _figures(cell, method, outcomes, total)
        ]


def _figures(
    cell: Cell, method: Method, outcomes: Iterable[Outcome], total: int
) -> Iterator[tuple[tuple[str, str, str, str], tuple[float, float, int]]]:
    truth, done = cell.true_values[:, None], 0
    means = {m: _Mean() for m in ("mean", "mse", "flagged", "coverage", "length", "unbounded")}
    every = np.empty((len(method.losses), len(truth), total))  # only the medians need this
    for estimates, flagged, limits in outcomes:
        found = ~np.isnan(estimates)
        every[..., done : done + found.shape[-1]] = estimates
        done += found.shape[-1]
        means["mean"].add(estimates, found)
        means["mse"].add((estimates - truth) ** 2, found)
        means["flagged"].add(flagged, found)
        # An interval with a NaN limit says nothing, and counts as failed.
        lower, upper = limits[:, 0], limits[:, 1]
        length = upper - lower
        finite = np.isfinite(length)
        given = ~np.isnan(limits).any(1)
        means["coverage"].add((lower <= truth) & (truth <= upper), given)
        means["length"].add(length, finite)
        means["unbounded"].add(~finite, given)

    for q, quantity in enumerate(cell.quantities):
        for i, loss in enumerate(method.losses):
            mean, error, used = means["mean"].at((i, q))
            yield (quantity, loss, "", "mean"), (mean, error, used)
            yield (quantity, loss, "", "median"), _median(every[i, q], used)
            yield (quantity, loss, "", "bias"), (mean - float(truth[q, 0]), error, used)
            for measure in "mse", "flagged":
                yield (quantity, loss, "", measure), means[measure].at((i, q))
        for i, interval in enumerate(method.intervals):
            for measure in "coverage", "length", "unbounded":
                yield (quantity, "", interval, measure), means[measure].at((i, q))
