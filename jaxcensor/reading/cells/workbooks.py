"""Reading the rows of an xlsx workbook."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from jaxcensor.errors import DataError, optional, unknown
from jaxcensor.reading.cells.column import Cell, as_cell
from jaxcensor.reading.cells.grids import HEAD, Cells, Grid, check_cells, is_data, line_numbers
from jaxcensor.reading.options import quoted, spelled
from jaxcensor.reading.sources import check_size

SIGNATURE = b"PK\x03\x04"
_LAST_ROW = 2**20


def split(data: bytes, options: Mapping[str, Any], notes: list[str]) -> Grid:
    """Return the rows of the sheet that holds the data."""
    openpyxl = optional("openpyxl", "excel")
    skip = set(line_numbers("skip", options.get("skip")))
    grid = Grid([], [], "row")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            formulas, values = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (False, True)
            )
            name = _choose(values, options.get("sheet"))
            for number, row in _rows(values[name], formulas[name]):
                if number not in skip:
                    grid.rows.append(row)
                    grid.places.append(number)
    except DataError:
        raise
    except Exception as error:  # a damaged archive or part can fail in any way
        message = f"the file is not a readable xlsx workbook ({error}); save it as xlsx or CSV"
        raise DataError(message) from None
    notes.append(f"Sheet: {name!r}, of {quoted(values.sheetnames)}.")
    return grid


def _choose(workbook: Any, wanted: Any) -> str:
    names = [sheet.title for sheet in workbook.worksheets]
    if wanted is not None:
        known = {str(i): name for i, name in enumerate(names, 1)}
        known |= {name.casefold(): name for name in names}
        if str(wanted).casefold() not in known:
            raise unknown("sheet", wanted, names)
        return known[str(wanted).casefold()]
    visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    with_data = [
        sheet.title
        for sheet in visible
        if any(is_data(row) for _, row in itertools.islice(_rows(sheet), HEAD))
    ]
    if len(with_data) > 1:
        raise DataError(
            f"the workbook has data in the sheets {quoted(with_data)}; choose one, as in "
            f"{spelled('sheet', with_data[0])}"
        )
    return (with_data or names)[0]


def _rows(values: Any, formulas: Any = None) -> Iterator[tuple[int, Cells]]:
    """Yield each row that is not blank, with its number."""
    # The size that a sheet declares is often wrong.
    values.reset_dimensions()
    written: Iterator[tuple[int, Any]] = iter(())
    if formulas is not None:
        formulas.reset_dimensions()
        written = enumerate(formulas.iter_rows(), 1)
    count = 0
    for number, cells in enumerate(itertools.islice(values.iter_rows(), _LAST_ROW), 1):
        check_cells(count := count + len(cells))
        row: list[Cell] = [as_cell(cell.value) for cell in cells]
        # A formula that was never computed looks empty, and an empty cell can mean an open end.
        if empty := [j for j, c in enumerate(cells) if c.value is None and c.data_type == "n"]:
            source = next((source for i, source in written if i == number), ())
            for j in empty:
                if source and source[j].data_type == "f":
                    raise DataError(
                        f"cell {source[j].coordinate} has a formula but no value; open the "
                        "workbook in a spreadsheet program and save it again"
                    )
        while row and not str(row[-1]).strip():
            row.pop()
        if row:
            yield number, tuple(row)
