"""Columns from a pandas frame, and a sample as one."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.data.cells import Column, as_cell, is_number
from jaxcensor.data.headers import COVARIATE, key, role_of, suspected_role
from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array

if TYPE_CHECKING:
    import pandas as pd


def columns_of(frame: Any) -> list[Column]:
    """Return the columns of a frame, or of anything that makes one, without its blank rows."""
    import pandas as pd

    try:
        frame = pd.DataFrame(frame)
    except (TypeError, ValueError) as error:
        raise DataError(f"from_frame needs a frame or a dict of columns: {error}") from None
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    occupied = frame.notna().any(axis=1).to_numpy(bool)
    if not occupied.any():
        raise DataError("the frame is empty: it needs at least one row")
    places, columns = np.flatnonzero(occupied) + 1, []
    for name, series in frame[occupied].items():
        if series.dtype.kind in "iuf":
            cells = series.to_numpy(float, na_value=np.nan)
        elif series.dtype == bool:
            cells = series.to_numpy()
        else:
            cells = [as_cell(v) for v in series.astype(object).where(series.notna(), None).tolist()]
        is_named = not isinstance(name, int) and not str(name).startswith("Unnamed: ")
        columns.append(Column(str(name), cells, places, "row", is_named))
    return columns


def to_frame(columns: Any, groups: Sequence[str]) -> "pd.DataFrame":
    """Return a sample's columns as a frame. A batch is sorted by time, without its padding."""
    import pandas as pd

    table: dict[str, Array] = {}
    if columns.time.ndim == 2:
        order = np.lexsort((columns.failed == 0, columns.time))
        occupied = np.take_along_axis(columns.failed + columns.removed, order, 1) > 0
        table["replicate"] = np.nonzero(occupied)[0]
        columns = jax.tree.map(lambda x: x[table["replicate"], order[occupied]], columns)
    failed, removed = columns.failed.astype(np.int64), columns.removed.astype(np.int64)
    if columns.upper is None:
        table |= {"time": columns.time, "failed": failed, "removed": removed}
    else:
        table |= {"lower": columns.time, "upper": columns.upper, "count": failed + removed}
    table["group"] = np.array(groups, object)[columns.group]
    table |= {} if columns.entry is None else {"entry": columns.entry}
    covariates = {_header(name, table): values for name, values in columns.covariates.items()}
    frame = pd.DataFrame(table | covariates)
    if columns.upper is not None and (mixed := (failed > 0) & (removed > 0)).any():
        frame.loc[mixed, "count"] = failed[mixed]
        survivors = frame[mixed].assign(upper=np.inf, count=removed[mixed])
        frame = pd.concat([frame, survivors]).sort_index(kind="stable").reset_index(drop=True)
    return frame


def _header(covariate: str, roles: Collection[str]) -> str:
    """Return a covariate's header, marked if it would otherwise be read back as something else."""
    role = role_of(covariate)
    is_outranked = role in {*roles, "time"} and key(covariate) != role
    is_claimed = role not in (None, "w", "z", "s", "r") and not is_outranked
    is_doubtful = suspected_role(covariate) == "entry" or is_number(covariate)
    return covariate + COVARIATE if is_claimed or is_doubtful else covariate
