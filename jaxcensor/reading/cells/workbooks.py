"""Reading the rows of an xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from jaxcensor.errors import DataError, optional, unknown
from jaxcensor.reading.cells import grids
from jaxcensor.reading.cells.column import Cell, Covered, as_cell
from jaxcensor.reading.cells.grids import HEAD, Cells, Grid, check_cells, has_dates, is_data
from jaxcensor.reading.options import quoted, spelled
from jaxcensor.reading.sources import check_size

SIGNATURE = b"PK\x03\x04"
_LAST_ROW = 2**20
# openpyxl reports this flag as set in a workbook that does not mention it.
_STALE = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def split(data: bytes, options: Mapping[str, Any], notes: list[str]) -> Grid:
    """Return the rows of the sheet that holds the data."""
    openpyxl = optional("openpyxl", "excel")
    skip = set(grids.line_numbers("skip", options.get("skip")))
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            check_size(sum(member.file_size for member in archive.infolist()))
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            formulas, values = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (False, True)
            )
            name = _choose(values, options.get("sheet"))
            xml = archive.read(values[name]._worksheet_path)
            if re.search(rb"<(?:\w+:)?f[\s>/]", xml):
                books = (archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml"))
                _check_computed(values[name], formulas[name], any(map(_STALE.search, books)))
            rows = dict(_rows(values[name]))
            # openpyxl leaves merged cells out of the mode that reads large sheets.
            ranges = (cells.decode() for cells in _MERGED.findall(xml))
            _cover(rows, list(map(openpyxl.utils.range_boundaries, ranges)))
    except DataError:
        raise
    except Exception as error:  # a damaged archive or part can fail in any way
        message = f"the file is not a readable xlsx workbook ({error}); save it as xlsx or CSV"
        raise DataError(message) from None
    notes.append(f"Sheet: {name!r}, of {quoted(values.sheetnames)}.")
    places = [number for number in rows if number not in skip]
    return Grid([rows[number] for number in places], places, "row")


def _cover(rows: dict[int, Cells], ranges: list[tuple[int, int, int, int]]) -> None:
    """Mark the cells that merged cells cover, in the rows that are not otherwise blank."""
    count, last = 0, max(rows, default=0)
    for left, top, right, bottom in ranges:
        covered, numbers = Covered(), range(top, min(bottom, last) + 1)
        covered.value = (*rows.get(top, ())[left - 1 : left], "")[0]
        right = min(right, grids.MOST_COLUMNS)
        check_cells(count := count + len(numbers) * (right - left + 1))
        for number in filter(rows.get, numbers if covered.value != "" else ()):
            row, start = (*rows[number], *[""] * (right - len(rows[number]))), left - (number > top)
            rows[number] = (*row[:start], *[covered] * (right - start), *row[right:])


def _check_computed(values: Any, formulas: Any, is_stale: bool) -> None:
    """Refuse a formula with no value, which would pass for an open end.

    Some writers store 0 instead, so in a stale workbook refuse a column whose formulas all hold 0.
    """
    zeros: dict[int, str] = {}
    computed, missing = set(), []
    for stored, written in zip(_cells(values), _cells(formulas), strict=False):
        for j, (cell, formula) in enumerate(zip(stored, written, strict=False)):
            if formula.data_type != "f":
                continue
            if cell.value is None and cell.data_type == "n":
                missing.append(formula.coordinate)
            elif is_stale and cell.value in (0, "0") and cell.value is not False:
                zeros.setdefault(j, formula.coordinate)
            else:
                computed.add(j)
    for coordinate in (*missing, *(zeros[j] for j in sorted(zeros.keys() - computed))):
        raise DataError(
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
        problem = f"the workbook has data in the sheets {quoted(with_data)}"
        raise DataError(f"{problem}; choose one, as in {spelled(sheet=with_data[0])}")
    return (with_data or names)[0]


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    count = 0
    for cells in itertools.islice(sheet.iter_rows(), _LAST_ROW):
        check_cells(count := count + len(cells))
        yield cells


def _rows(sheet: Any) -> Iterator[tuple[int, Cells]]:
    """Yield each row that is not blank, with its number."""
    for number, cells in enumerate(_cells(sheet), 1):
        row: list[Cell] = [as_cell(cell.value) for cell in cells]
        while row and not str(row[-1]).strip():
            row.pop()
        if row:
            yield number, tuple(row)
