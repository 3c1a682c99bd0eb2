"""What the layouts have in common."""

import dataclasses
import re

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import Column, tidy
from jaxcensor.reading.options import as_list
from jaxcensor.reading.sample.table import Table


@dataclasses.dataclass
class Lives:
    """What a layout makes of a table's rows."""

    kind: str  # the constructor of `Sample`
    values: dict[str, Array]
    times: Array  # when each of the table's rows was last seen
    has_status: bool = True  # whether anything says which units survived
    endings: Array | None = None  # if all units of a row ended alike
    source: Array | slice = dataclasses.field(default_factory=lambda: slice(None))
    entry: Array | None = None


def as_intervals(
    lower: Array, upper: Array, failed: Array, removed: Array
) -> tuple[dict[str, Array], Array]:
    """Return a row for the failures in each interval, and one for the survivors at its end."""
    source, is_alive = np.nonzero(np.column_stack([failed, removed]))
    return {
        "lower": np.where(is_alive, upper[source], lower[source]),
        "upper": np.where(is_alive, np.inf, upper[source]),
        "count": np.where(is_alive, removed[source], failed[source]),
    }, source


def open_ends(table: Table, column: Column) -> Array:
    """Return which cells are blank, or hold what the option `open_end` says stands for a blank."""
    given = table.options.get("open_end", ())
    codes = {tidy(code) for code in (*as_list(given), str(given))}
    cells, index = column.distinct
    is_code = [re.sub(r"^(-?\d+)[.,]0+$", r"\1", tidy(cell)) in codes for cell in cells]
    return column.blank | np.array(is_code)[index] if given != () else column.blank
