"""The arms of a test: its sets of identical units, which a plan's sizes count."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxcensor.data.assembly import Columns
from jaxcensor.data.covariates import Covariate
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import Array


class Arms(NamedTuple):
    """The sets of identical units in a test: each one's size, group and stress levels."""

    sizes: Array
    group: Array
    covariates: dict[str, Covariate]


def arms_of(columns: Columns, covariates: Sequence[str]) -> tuple[Arms, Array]:
    """Return the distinct pairings of group and `covariates`, and the one that each row is in."""
    levels = [columns.covariates[name] for name in covariates]
    leaves = (np.nan_to_num(x, nan=np.inf) for x in jax.tree.leaves(levels))
    keys = np.column_stack([columns.group, *leaves])
    _, rows, arm = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    sizes = np.bincount(arm.ravel(), columns.failed + columns.removed).astype(np.int64)
    stress = {name: take(x, rows) for name, x in zip(covariates, levels, strict=True)}
    return Arms(sizes, columns.group[rows], stress), arm.ravel()


def has_stress_levels(columns: Columns, sizes: Sequence[int]) -> bool:
    """Return whether the levels of one covariate, or of all together, hold these many units."""
    names = list(columns.listed)
    splits = [names, *([name] for name in names)] if names else []
    found = (arms_of(columns, split)[0].sizes for split in splits)
    return any(sorted(units[units > 0]) == sorted(sizes) for units in found)
