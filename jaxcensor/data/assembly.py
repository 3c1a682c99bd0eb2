"""A sample's arrays: gathering them from arguments, checking them, and stacking them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.data.columns import aligned, counts, encode_groups, refuse
from jaxcensor.data.covariates import (
    Covariate,
    as_covariate,
    is_listed,
    of_one_kind,
    shape_of,
    spread,
)
from jaxcensor.data.labels import Labels, as_causes, in_common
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
    covariates: dict[str, Covariate]
    cause: Labels | None = None

    @property
    def listed(self) -> dict[str, Covariate]:
        """The covariates, without a file's spare columns of text."""
        return {name: x for name, x in self.covariates.items() if is_listed(x)}


def gather(
    given: Mapping[str, Any],
    group: Any,
    entry: Any,
    covariates: Mapping[str, Any] | None,
    cause: Any,
) -> tuple[Columns, tuple[str, ...]]:
    """Return the arguments as aligned arrays; the three in `given` become the first columns."""
    stresses, causes = (
        as_covariates(covariates),
        None if cause is None else as_causes(cause),
    )
    named = {name: as_floats(name, x) for name, x in given.items()}
    named |= _stand_ins(stresses) | ({} if entry is None else {"entry": as_floats("entry", entry)})
    groups, named["group"] = encode_groups(group)
    arrays = aligned(named | ({} if causes is None else {"cause": causes.codes}))
    one, two, three = (arrays[name] for name in given)
    rest = arrays["group"], None, arrays.get("entry")
    stresses = {name: spread(x, one.shape) for name, x in stresses.items()}
    return Columns(one, two, three, *rest, stresses, spread(causes, one.shape)), groups


def as_covariates(covariates: Mapping[str, Any] | None) -> dict[str, Covariate]:
    if covariates is not None and not hasattr(covariates, "items"):
        raise DataError('covariates must map names to columns, as in {"celsius": [40, 60]}')
    found: dict[str, Covariate] = {}
    for name, values in () if covariates is None else covariates.items():
        if str(name) in found:  # as the columns of a frame can be
            raise DataError(f"two covariates are named {str(name)!r}; rename or drop one of them")
        found[str(name)] = as_covariate(f"covariate {name}", values)
    return found


def _stand_ins(covariates: Mapping[str, Covariate]) -> dict[str, Array]:
    return {f"covariate {n}": np.broadcast_to(0, shape_of(x)) for n, x in covariates.items()}


def with_covariates(columns: Columns, covariates: Mapping[str, Any]) -> Columns:
    added, shape = as_covariates(covariates), columns.time.shape
    if aligned({"the sample": columns.time} | _stand_ins(added))["the sample"].shape != shape:
        raise DataError("a covariate of a single sample needs one value, or one for each row")
    added = {name: spread(x, shape) for name, x in added.items()}
    return columns._replace(covariates=columns.covariates | added)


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
    cause = columns.cause and columns.cause.only_where(failed > 0)
    return columns._replace(failed=failed, removed=removed, entry=entry, cause=cause)


def frozen_copy(array: Array) -> Array:
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def in_order(name: str, time: Array) -> None:
    if not has_tracers(time):
        refuse(~np.isfinite(time), name, time, "must be a finite number")
        earlier = np.diff(time, prepend=-np.inf) < 0
        refuse(earlier, name, time, "failure times must be in increasing order")


def _with_the_same_labels(parts: Sequence[Columns]) -> list[Columns]:
    for i, part in enumerate(parts):
        if part.listed.keys() != parts[0].listed.keys():
            raise DataError(f"sample {i} has other covariates than sample 0; they must match")
    names = [n for n in parts[0].covariates if all(n in part.covariates for part in parts)]
    covariates = {n: of_one_kind(n, [part.covariates[n] for part in parts]) for n in names}
    causes: Sequence[Labels | None] = [None] * len(parts)
    if any(part.cause is not None for part in parts):
        blanks = (Labels(np.zeros(len(part.time), np.int32), ("",)) for part in parts)
        causes = in_common([x.cause or blank for x, blank in zip(parts, blanks, strict=True)])
    return [
        part._replace(covariates={n: x[i] for n, x in covariates.items()}, cause=causes[i])
        for i, part in enumerate(parts)
    ]


def stacked(parts: Sequence[Columns]) -> Columns:
    """Return the columns of several samples as a batch, padded to one length."""
    parts = _with_the_same_labels(parts)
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
