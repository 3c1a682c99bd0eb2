"""Reading a sample from a file."""

from typing import Any

from jaxcensor.data.sample import Sample
from jaxcensor.plans import Plan


def read(path: Any, *, plan: Plan | None = None, **options: Any) -> Sample:
    """Return the sample in a file."""
    import pandas as pd

    return Sample.from_frame(pd.read_csv(path), plan=plan, **options)


def read_with_notes(
    path: Any, *, plan: Plan | None = None, **options: Any
) -> tuple[Sample, list[str]]:
    """Return the sample in a file, and lines that say how the file was understood."""
    return read(path, plan=plan, **options), []
