"""The columns of a data frame."""

from typing import Any

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.reading.cells.column import Column, as_cell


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
