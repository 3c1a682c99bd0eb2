"""Reading the rows of an xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from jaxcensor.errors import DataError, optional, unknown
from jaxcensor.reading.cells.column import Cell, as_cell
from jaxcensor.reading.cells.grids import (
    HEAD,
    Cells,
    Grid,
    check_cells,
    has_dates,
    is_data,
    line_numbers,
)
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
            is_stale = _awaits_calculation(archive)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            formulas, values = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (False, True)
            )
            name = _choose(values, options.get("sheet"))
            if is_stale:
                _check_computed(values[name], formulas[name])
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


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    # openpyxl reports this flag as set in a workbook that does not mention it.
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""", part) for part in parts)


def _check_computed(values: Any, formulas: Any) -> None:
    """Refuse a column whose formulas all hold 0, which writers store in place of a result."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    zeros: dict[int, str] = {}
    computed, count = set(), 0
    rows = zip(values.iter_rows(values_only=True), formulas.iter_rows(), strict=False)
    for stored, written in itertools.islice(rows, _LAST_ROW):
        check_cells(count := count + len(written))
        for j, (value, cell) in enumerate(zip(stored, written, strict=False)):
            if cell.data_type == "f" and value in (0, "0") and value is not False:
                zeros.setdefault(j, cell.coordinate)
            elif cell.data_type == "f":
                computed.add(j)
    for j in sorted(zeros.keys() - computed):
        raise _never_computed(zeros[j])


def _never_computed(coordinate: str) -> DataError:
    return DataError(
        f"cell {coordinate} has a formula that was never computed; open the workbook in a "
        "spreadsheet program, let it recalculate, and save it again"
    )


def _choose(workbook: Any, wanted: Any) -> str:
    names = [sheet.title for sheet in workbook.worksheets]
    if wanted is not None:
        known = {str(i): name for i, name in enumerate(names, 1)}
        known |= {name.casefold(): name for name in names}
        if str(wanted).casefold() not in known:
            raise unknown("sheet", wanted, names)
        return known[str(wanted).casefold()]
    visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    tops = {s.title: [row for _, row in itertools.islice(_rows(s), HEAD)] for s in visible}
    with_data = [name for name, rows in tops.items() if any(map(is_data, rows))]
    with_data = with_data or [name for name, rows in tops.items() if any(map(has_dates, rows))]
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
                    raise _never_computed(source[j].coordinate)
        while row and not str(row[-1]).strip():
            row.pop()
        if row:
            yield number, tuple(row)
