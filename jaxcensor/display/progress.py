"""A progress bar with the time remaining."""

import sys
import warnings
from typing import Any


def progress_bar(total: int, unit: str, wanted: bool) -> Any:
    """Return a tqdm bar, which shows in a terminal or a notebook and never in a log file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, a notebook gets the text bar
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    return tqdm(total=total, unit=unit, smoothing=0.02, disable=not (wanted and watched and total))
