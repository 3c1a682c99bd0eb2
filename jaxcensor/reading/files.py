"""Reading a sample from a file."""

from typing import Any

from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import printable
from jaxcensor.plans import Plan
from jaxcensor.reading import sources
from jaxcensor.reading.cells import delimited, grids, workbooks
from jaxcensor.reading.interpretation import Interpreter, checked


def read(path: Any, *, plan: Plan | None = None, verbose: bool = False, **options: Any) -> Sample:
    """Return the sample in a CSV, text or xlsx file.

    The layouts are `time[, status][, count]`, `time[, failed], removed`, `lower, upper[, count]`,
    `start, end` for dates, start–stop rows, a warranty chart, and `w, z, s, r`. An unused column
    that could change the answer draws a `DataWarning`, and a table that has no safe reading a
    `DataError`. Both list the possible readings, each with its options.

    Args:
        path: A path, an open file, or "-" for standard input.
        plan: The plan that produced the sample.
        verbose: Whether to print how the file was understood.
        **options: A role such as `time="hours"` names its column. `failure` gives the status
            values that mean a failure, `covariates` and `ignore` list columns to keep or leave out,
            `subject` joins start–stop rows, `warranty` is the last age that a chart observes,
            and `decimal`, `delimiter`, `encoding`, `sheet`, `header`, `names` and `skip` say how
            the file is written. The manual's page on reading files has the rest.

    Examples:
        >>> import io
        >>> sample = jc.read(io.StringIO("Hours;State;Qty\\n12,5;failed;1\\n40;suspended;9"))
        >>> print(sample.time, sample.failures, sample.units)
        [12.5 40. ] 1 10
    """
    sample, notes = read_with_notes(path, plan=plan, **options)
    for note in notes if verbose else ():
        print(printable(note))
    return sample


def read_with_notes(
    path: Any, *, plan: Plan | None = None, **options: Any
) -> tuple[Sample, list[str]]:
    """Return the sample in a file, and lines that say how the file was understood."""
    options = checked(options)
    notes: list[str] = []
    contents = sources.load(path)
    if isinstance(contents, bytes) and contents.startswith(workbooks.SIGNATURE):
        grid = workbooks.split(contents, options, notes)
    else:
        text = sources.decode(contents, options.get("encoding"), notes)
        grid = delimited.split(text, options, notes)
    columns = grids.columns_of(grid, options, notes)
    return Interpreter(columns, grid.delimiter, Sample).read(options, plan, notes), notes
