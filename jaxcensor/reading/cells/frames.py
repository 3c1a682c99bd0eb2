"""The columns of a data frame."""

from typing import Any

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.reading.cells.column import Column, as_cell


def columns_of(frame: Any) -> list[Column]:
    """Return the columns of a frame, or of anything that makes one, without its blank rows."""
    frame = _in_pandas(frame)
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    occupied = frame.notna().any(axis=1).to_numpy(bool)
    if not occupied.any():
        raise DataError("the frame is empty: it needs at least one row")
    places, columns = np.flatnonzero(occupied) + 1, []
    for name, series in frame[occupied].items():
        is_named = not isinstance(name, int) and not str(name).startswith("Unnamed: ")
        is_covariate = name in frame.attrs.get("covariates", ())
        columns.append(Column(str(name), _cells(series), places, "row", is_named, is_covariate))
    return columns


def _in_pandas(frame: Any) -> Any:
    import pandas as pd

    if isinstance(frame, pd.DataFrame):
        return frame
    # pandas would take these for bare arrays, and lose their names.
    if hasattr(frame, "to_pydict"):  # Arrow
        frame = frame.to_pydict()
    elif hasattr(frame, "get_columns"):  # polars
        frame = {series.name: series.to_list() for series in frame.get_columns()}
    elif hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if isinstance(frame, dict):
        # A gap in a list of integers would turn them all into floats.
        frame = {
            name: pd.array(cells, object) if isinstance(cells, list) and _has_gap(cells) else cells
            for name, cells in frame.items()
        }
    try:
        return pd.DataFrame(frame)
    except (TypeError, ValueError) as error:
        raise DataError(f"from_frame needs a frame or a dict of columns: {error}") from None


def _has_gap(cells: list[Any]) -> bool:
    return any(cell is None for cell in cells)


def _cells(series: Any) -> Any:
    if series.dtype == bool:
        return series.to_numpy()
    if series.dtype.kind in "iuf":
        values = series.to_numpy(float, na_value=np.nan)
        if series.dtype.kind == "f" or not (abs(values) >= 2**53).any():
            return values
    return [as_cell(value) for value in series.astype(object).where(series.notna(), None).tolist()]
