"""A sample's arrays: gathering them from arguments, checking them, and stacking them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.data.columns import aligned, counts, encode_groups, refuse
from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array, as_floats, has_tracers, namespace


class Columns(NamedTuple):
    """A sample's arrays, all of one shape. Rows with no units are padding."""

    time: Array
    failed: Array
    removed: Array
    group: Array
    upper: Array | None
    entry: Array | None
    covariates: dict[str, Array]


def gather(
    given: Mapping[str, Any], group: Any, entry: Any, covariates: Mapping[str, Any] | None
) -> tuple[Columns, tuple[str, ...]]:
    """Return the arguments as aligned arrays; the three in `given` become the first columns."""
    if covariates is not None and not hasattr(covariates, "items"):
        raise DataError('covariates must map names to columns, as in {"celsius": [40, 60]}')
    stresses = {} if covariates is None else {str(k): v for k, v in covariates.items()}
    named = {**given, **{f"covariate {name}": values for name, values in stresses.items()}}
    named |= {} if entry is None else {"entry": entry}
    groups, index = encode_groups(group)
    arrays = aligned({k: as_floats(k, v) for k, v in named.items()} | {"group": index})
    one, two, three = (arrays[name] for name in given)
    stresses = {name: arrays[f"covariate {name}"] for name in stresses}
    return Columns(one, two, three, arrays["group"], None, arrays.get("entry"), stresses), groups


def validated(columns: Columns) -> Columns:
    time, upper, entry = columns.time, columns.upper, columns.entry
    if upper is None:
        refuse(~np.isfinite(time), "time", time, "must be a finite number")
    failed, removed = counts("failed", columns.failed), counts("removed", columns.removed)
    if not (failed.any(-1) | removed.any(-1)).all():
        raise DataError("the sample has no units: every count is 0")
    if entry is not None:
        refuse(~np.isfinite(entry), "entry", entry, "must be a finite age, or 0 if seen from new")
        late = entry > time
        if upper is not None:
            late = np.where(((time == 0) | (time == -np.inf)) & (failed > 0), entry >= upper, late)
        refuse(late & (entry != 0), "entry", entry, "a unit cannot enter after it is last seen")
        entry = entry if entry.any() else None
    return columns._replace(failed=failed, removed=removed, entry=entry)


def frozen_copy(array: Array) -> Array:
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def in_order(name: str, time: Array) -> None:
    if not has_tracers(time):
        refuse(~np.isfinite(time), name, time, "must be a finite number")
        earlier = np.diff(time, prepend=-np.inf) < 0
        refuse(earlier, name, time, "failure times must be in increasing order")


def stacked(parts: Sequence[Columns]) -> Columns:
    """Return the columns of several samples as a batch, padded to one length."""
    row = np.arange(max(len(part.time) for part in parts))
    any_upper = any(part.upper is not None for part in parts)
    any_entry = any(part.entry is not None for part in parts)

    def widened(own: Columns) -> Columns:
        xp, length = namespace(own), len(own.time)
        if any_upper and own.upper is None:
            own = own._replace(upper=xp.where(own.failed > 0, own.time, np.inf))
        if any_entry and own.entry is None:
            own = own._replace(entry=xp.zeros_like(own.time))
        own = jax.tree.map(lambda x: x[np.minimum(row, length - 1)], own)
        return own._replace(
            failed=own.failed * (row < length), removed=own.removed * (row < length)
        )

    return jax.tree.map(lambda *x: namespace(x).stack(x), *map(widened, parts))
