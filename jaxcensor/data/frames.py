"""A sample as a pandas frame that reads back."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.data.covariates import as_cells
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import is_number
from jaxcensor.reading.headers import COVARIATE, Header

if TYPE_CHECKING:
    import pandas as pd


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
    if columns.cause is not None:
        table["cause"] = np.where(failed > 0, columns.cause.texts(), "")
    covariates = {_header(name, table): as_cells(x) for name, x in columns.listed.items()}
    frame = pd.DataFrame(table | covariates)
    if columns.upper is not None and (mixed := (failed > 0) & (removed > 0)).any():
        frame.loc[mixed, "count"] = failed[mixed]
        survivors = frame[mixed].assign(upper=np.inf, count=removed[mixed])
        survivors = survivors if columns.cause is None else survivors.assign(cause="")
        frame = pd.concat([frame, survivors]).sort_index(kind="stable").reset_index(drop=True)
    frame.attrs["covariates"] = list(covariates)  # so that none is doubted when it is read back
    return frame


def _header(covariate: str, roles: Collection[str]) -> str:
    """Return a covariate's header, marked if it would otherwise be read back as something else."""
    header = Header(covariate)
    role = header.role
    is_outranked = role in {*roles, "time"} and header.key != role
    is_claimed = role not in (None, "w", "z", "s", "r") and not is_outranked
    is_doubtful = header.suspected_role == "entry" or is_number(covariate)
    return covariate + COVARIATE if is_claimed or is_doubtful else covariate
