"""Reading a sample from a file."""

from typing import Any

from jaxcensor.data.sample import Sample
from jaxcensor.plans import Plan


def read(path: Any, *, plan: Plan | None = None, **options: Any) -> Sample:
    """Return the sample in a file."""
    import pandas as pd

    return Sample.from_frame(pd.read_csv(path), plan=plan, **options)
