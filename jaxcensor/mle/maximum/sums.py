"""Sums over a sample's rows, overall and within groups, in the order that suits the machine."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Row, Rows, prepare
from jaxcensor.numerics.batching import on_accelerator
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.simplify import PickingLate, without_repeats

_FEW_GROUPS = 4  # up to here, a select for each group beats a gather and a scatter

Count = Array | int | np.integer
Terms = Callable[..., tuple[Sequence[Array], Sequence[Array]]]


@dataclasses.dataclass(frozen=True)
class RowSums:
    """Rows, and how to walk through them.

    With `block` None, all rows are one vector. Otherwise the first `count` are visited `block` at
    a time, and the padding beyond costs nothing. A block of 1 is for `vmap`: the replicates then
    form the only axis, and that is the one that XLA vectorizes.

    An accelerator always gets whole columns: its host would wait for it at every turn of a loop.
    """

    rows: Row
    groups: int
    block: int | None = None
    count: Count = 0
    is_complete: bool = False  # whether it is known, before any data, that no unit survives

    @classmethod
    def of(cls, layout: Layout, rows: Rows, block: int | None, count: Count) -> "RowSums":
        prepared = prepare(layout.family, rows)
        if block == 1 and not on_accelerator():
            # Under `vmap` a loop's results have the replicates last, and so side by side.
            prepared = jax.lax.map(lambda row: jax.tree.map(jnp.copy, row), prepared)
        return cls(prepared, layout.groups, block, count)

    def total(self, terms: Terms, *per_group: Array) -> tuple[list[Array], list[Array]]:
        """Return the sums of `terms(row, *values)`: overall for one list, by group for the other.

        Each of `per_group` is a scalar or has one entry a group; `values` are the row's own.
        """
        few = self.groups <= _FEW_GROUPS
        choices = [list(x) if few and jnp.ndim(x) else x for x in per_group]

        def sums(row: Row, counted: Array | None = None) -> Any:
            if self.is_complete:  # a constant, for which XLA drops the survival function
                row = row._replace(removed=jnp.zeros_like(row.removed))
            own = [_pick(x, row.group) for x in choices]
            pairs = zip(own, choices, strict=True)
            picked = [(x, xs) for x, xs in pairs if self.block and isinstance(xs, list) and xs[1:]]
            late = PickingLate(lambda xs: _pick(xs, row.group), picked, jax.tree.leaves(row))
            found = without_repeats(lambda: terms(row, *own), late)
            if counted is not None:
                found = jax.tree.map(lambda x: jnp.where(counted, x, 0.0), found)
            overall, grouped = found
            overall = [jnp.broadcast_to(x, row.failed.shape).sum() for x in overall]
            return overall, [self._within(x, row, few) for x in grouped]

        if self.block is None:
            overall, grouped = sums(self.rows)
        elif on_accelerator():
            overall, grouped = sums(self.rows, jnp.arange(len(self.rows.failed)) < self.count)
        else:
            overall, grouped = self._walk(sums, self.block)
        return overall, [jnp.stack(x) if few else x for x in grouped]

    def _within(self, term: Array, row: Row, few: bool) -> Any:
        term = jnp.broadcast_to(term, row.failed.shape)
        if row.group is None:
            return [term.sum()]
        if few:
            return [jnp.where(row.group == g, term, 0.0).sum() for g in range(self.groups)]
        if not term.ndim:
            return jnp.where(row.group == jnp.arange(self.groups), term, 0.0)
        return jax.ops.segment_sum(term, row.group, self.groups)

    def _walk(self, sums: Callable[[Row], Any], block: int) -> Any:
        def part(i: Array) -> Any:
            def cut(x: Array) -> Array:
                x = x.reshape(-1, block) if block > 1 else x
                return jax.lax.dynamic_index_in_dim(x, i, keepdims=False)

            return sums(jax.tree.map(cut, self.rows))

        part = jax.jit(part)  # traced once, for its shapes and for the loop
        zeros = jax.tree.map(jnp.zeros_like, part.eval_shape(jnp.int32(0)))

        def add(i: Array, so_far: Any) -> Any:
            return jax.tree.map(jnp.add, so_far, part(i))

        blocks = jnp.int32((self.count + block - 1) // block)
        return jax.lax.fori_loop(jnp.int32(0), blocks, add, zeros)


def _pick(values: Any, group: Array | None) -> Array:
    if not isinstance(values, list):
        return jnp.asarray(values)[group] if jnp.ndim(values) else values
    picked = values[0]
    for g, value in enumerate(values[1:], 1):
        picked = jnp.where(group == g, value, picked)
    return picked
