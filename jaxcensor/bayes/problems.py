"""Samples with their prior, and running a kernel for some of a batch."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxcensor.bayes.joint import Joint
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.compiling import Effort
from jaxcensor.numerics.precision import Array

T = TypeVar("T")

_LANES = 16  # the same for every batch, since a chain would amplify a change in rounding


class Problem(NamedTuple):
    """One sample and its prior, as kernels take them."""

    prior: Joint
    rows: Rows  # padded
    count: Array | np.integer  # type: ignore[assignment]  # the rows before the padding


@dataclasses.dataclass(frozen=True)
class Problems:
    """A batch of samples with their prior. A single sample is a batch of one."""

    prior: Joint
    rows: Rows  # with the empty ones last
    count: Array
    single: bool

    @classmethod
    def of(cls, prior: Joint, rows: Rows, single: bool) -> "Problems":
        empty = rows.failed + rows.removed == 0
        order = np.arange(len(empty))[:, None], np.argsort(empty, kind="stable")
        rows, count = padded(take(rows, order), 64 if single else 32), (~empty).sum(1, np.int32)
        return cls(jax.device_put(prior), rows, count, single)

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, index: int) -> Problem:
        return Problem(self.prior, *take((self.rows, self.count), index))

    def map(self, function: Callable[..., T], index: Array, *each: Any) -> T:
        """Return `function(problem, *arguments)` for the replicates in `index`.

        The arguments in `each`, and the result, have a leading axis as long as `index`.
        """
        shared = (jax.tree_util.Partial(function), self.prior)
        every = *take((self.rows, self.count), index), *each
        if not self.single:
            return per_replicate(_on_problem, shared, every, len(index), _LANES)
        found = [
            per_replicate(_on_problem, shared, take(every, i), None, effort=Effort.LEAST)
            for i in range(len(index))
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def _on_problem(function: Callable[..., T], prior: Joint, *each: Any) -> T:
    return function(Problem(prior, *each[:2]), *each[2:])
