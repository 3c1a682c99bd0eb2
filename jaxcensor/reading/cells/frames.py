"""The columns of a data frame."""

from typing import Any

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import unmasked
from jaxcensor.reading.cells.column import Column, as_cell
from jaxcensor.reading.headers import Header


def columns_of(frame: Any) -> list[Column]:
    """Return the columns of a frame, or of anything that makes one, without its blank rows."""
    frame = _in_pandas(frame)
    for level in filter(None, frame.index.names):  # each is a column, unless it repeats one
        values = frame.index.get_level_values(level).to_series(frame.index)
        if not any(name == level and series.equals(values) for name, series in frame.items()):
            frame = frame.reset_index(level, allow_duplicates=True)
    occupied = frame.notna().any(axis=1).to_numpy(bool)
    if not occupied.any():
        raise DataError("the frame is empty: it needs at least one row")
    places, columns = np.flatnonzero(occupied) + 1, []
    for name, series in frame[occupied].items():
        is_named = not isinstance(name, int) and not str(name).startswith("Unnamed: ")
        is_covariate = name in frame.attrs.get("covariates", ())
        header = Header(" ".join(map(str, name)) if isinstance(name, tuple) else name)
        columns.append(Column(header, _cells(series), places, "row", is_named, (), is_covariate))
    return columns


def _in_pandas(frame: Any) -> Any:
    import pandas as pd

    if isinstance(frame, pd.DataFrame):
        return frame
    # pandas would take these for bare arrays and lose their names, of which two may be the same.
    if hasattr(frame, "to_pydict"):  # Arrow
        pairs = list(zip(frame.schema.names, (x.to_pylist() for x in frame.columns), strict=True))
    elif hasattr(frame, "get_columns"):  # polars
        pairs = [(series.name, series.to_list()) for series in frame.get_columns()]
    elif isinstance(frame, np.ndarray) and frame.dtype.names:
        pairs = [(name, frame[name]) for name in frame.dtype.names]
    else:
        frame = frame.to_pandas() if hasattr(frame, "to_pandas") else frame
        pairs = list(frame.items()) if isinstance(frame, dict) else []
    columns = [unmasked(cells) for _, cells in pairs]
    for j, cells in enumerate(columns):  # a gap in a list of integers would turn them into floats
        if isinstance(cells, list) and any(cell is None for cell in cells):
            columns[j] = np.fromiter(cells, object)
    try:
        found = pd.DataFrame(dict(enumerate(columns)) if pairs else unmasked(frame))
    except (TypeError, ValueError) as error:
        raise DataError(f"from_frame needs a frame or a dict of columns: {error}") from None
    return found.set_axis(pd.Index([name for name, _ in pairs], object), axis=1) if pairs else found


def _cells(series: Any) -> Any:
    if series.dtype == bool:
        return series.to_numpy()
    if series.dtype.kind in "iuf":
        values = series.to_numpy(float, na_value=np.nan)
        if series.dtype.kind == "f" or not (abs(values) >= 2**53).any():
            return values
    return [as_cell(value) for value in series.astype(object).where(series.notna(), None).tolist()]
