"""The options of `jc.read`. Nothing heavy is imported, so that `--help` can list them at once."""

import json
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

ROLES = {
    "time": "the column of times",
    "status": "the column that says whether each row failed",
    "censored": "the column that says whether each row was censored: the opposite of a status",
    "count": "the column of how many units each row stands for",
    "failed": "the column of how many units failed at each time",
    "cumulative": "the column of how many units had failed so far",
    "removed": "the column of how many units left the test alive at each time",
    "tested": "the column of how many units each row has, of which `failed` failed",
    "at_risk": "the column of how many units were running just before each time",
    "remaining": "the column of how many units were running just after each time",
    "lower": "the column of last inspections before failure",
    "upper": "the column of first inspections after failure",
    "start": "the column of dates on which lives began, or one date for all",
    "end": "the column of dates on which lives ended; blank for a unit still running",
    "closing": "the date or time at which units with no end were last seen, or a column of them",
    "shipped": "a warranty chart: the column of shipments, to the left of the returns",
    "group": "the column of group labels",
    "cause": "the column of causes of failure; with no status, blank or 0 marks a survivor",
    "entry": "the column of ages at which observation began",
    "replicate": "the column that splits the rows into a batch of samples",
    "w": "joint censoring: the column of failure times",
    "z": "joint censoring: the column that is 1 for a failure from group A",
    "s": "joint censoring: the column of withdrawals from group A",
    "r": "joint censoring: the column of withdrawals from both groups",
}

FILE_OPTIONS = {
    "names": "names for the columns of a file with no header, comma-separated",
    "header": "the number of the line that holds the header",
    "skip": "numbers of lines to leave out, comma-separated",
    "delimiter": "the character between cells, or tab or space",
    "encoding": "the text encoding, such as cp1252",
    "sheet": "the name or number of a workbook's sheet",
}

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604_800}
SECONDS |= {"months": 2_629_800, "years": 31_557_600}  # of 365.25 days
CHOICES = {
    "decimal": (".", ","),
    "inspected": ("once", "repeatedly"),
    "dates": ("dmy", "mdy", "ymd"),
    "unit": tuple(SECONDS),
}
BULLET = "\n  - "  # begins each reading in a message that lists several

OPTIONS: dict[str, str] = {
    **ROLES,
    "failure": "the status values that mean a failure, comma-separated; others are censored",
    "survivor": "the status values that mean a survivor, or blank; others are failures",
    "codes": "R for its status codes 0 to 3, or each value's kind, as in 0=exact,1=right,2=left",
    "inspected": "failures were only found at their times: by inspecting once, or repeatedly",
    "open_end": "values that stand for a blank end, such as -1",
    "dates": "the order of day, month and year: dmy, mdy or ymd",
    "unit": "the unit for dates and durations, from seconds to years (default: days)",
    "covariates": "columns to keep as covariates whatever they look like, comma-separated",
    "ignore": "columns to leave out, comma-separated",
    "decimal": "the decimal mark: . or ,",
    **FILE_OPTIONS,
}


def spelled(option: str, value: object) -> str:
    """Return an option as it is written in Python and on the command line.

    >>> print(spelled("decimal", ","))
    decimal="," (--decimal ,)
    """
    return spelled_together({option: value})


def spelled_together(options: Mapping[str, object]) -> str:
    keywords, flags = [], []
    for option, value in options.items():
        text = str(value)
        keywords.append(f"{option}={json.dumps(text, ensure_ascii=False)}")
        gap = "=" if text.startswith("-") and not text[1:].isdigit() else " "
        flags.append(f"--{option.replace('_', '-')}{gap}{shlex.quote(text)}")
    return f"{', '.join(keywords)} ({' '.join(flags)})"


def as_list(value: Any) -> list[str]:
    """Return an option that is a list, comma-separated text or one value, as a list of texts."""
    if value is None:
        return []
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [str(part) for part in value] if isinstance(value, Iterable) else [str(value)]


def quoted(texts: Iterable[object], most: int = 8) -> str:
    """Return texts from a file for a message: escaped, and cut short if long or many."""
    shown = [repr(text if len(text) <= 40 else f"{text[:40]}…") for text in map(str, texts)]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if shown[most:] else "")
