"""The three kinds of covariate: numbers, `Steps`, and `Labels`. Each is a pytree of columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.data.labels import Labels, in_common
from jaxcensor.data.steps import Steps, by_row, lengthened, most_steps, names_steps
from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array, as_floats, namespace, unmasked

Covariate = Any  # an array, `Steps` or `Labels`


def as_covariate(name: str, values: Any) -> Covariate:
    """Return what a user gives as a covariate: one value or one for each row, of any kind."""
    if isinstance(values, Steps | Labels):
        return values
    if isinstance(values, Mapping) and values.keys() == {"levels", "times"}:
        return Steps(**values)
    if names_steps(values):
        return Steps.parse(values)
    values = unmasked(values)
    try:
        return as_floats(name, values)
    except DataError:
        cells = np.asarray(values, object)
        if cells.ndim == 1 and any(isinstance(x, Steps | Mapping) or names_steps(x) for x in cells):
            # A column may have many rows, but it has few distinct cells.
            seen: dict[Any, int] = {}
            keys = [x if isinstance(x, str | float | int) else (id(x),) for x in cells]
            index = np.array([seen.setdefault(key, i) for i, key in enumerate(keys)])
            firsts, index = np.unique(index, return_inverse=True)
            distinct = by_row([_level_or_steps(name, cells[i]) for i in firsts])
            return jax.tree.map(lambda x: x[index], distinct)
        if not any(isinstance(x, str) for x in cells.flat):
            raise
        return Labels.of(name, values)


def _level_or_steps(name: str, cell: Any) -> Array | Steps:
    return Steps.parse(cell) if isinstance(cell, str) else as_covariate(name, cell)


def is_listed(covariate: Covariate) -> bool:
    return not (isinstance(covariate, Labels) and covariate.is_spare)


def shape_of(covariate: Covariate) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(covariate)))


def spread(covariate: Covariate, shape: tuple[int, ...]) -> Covariate:
    return jax.tree.map(lambda x: namespace(x).broadcast_to(x, shape), covariate)


def as_cells(covariate: Covariate) -> Array:
    """Return a covariate as a table holds it: as numbers, or as text that reads back."""
    return covariate.texts() if isinstance(covariate, Steps | Labels) else covariate


def of_one_kind(name: str, columns: Sequence[Covariate]) -> list[Covariate]:
    """Return a covariate of several samples, in one structure."""
    labelled = [isinstance(x, Labels) for x in columns]
    if any(labelled) and not all(labelled):
        raise DataError(f"the covariate {name} has numbers in some samples, and labels in others")
    if all(labelled):
        return in_common(columns)
    count = most_steps(columns)
    return [lengthened(x, count) for x in columns] if count else list(columns)
