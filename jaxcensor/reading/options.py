"""The options of `jc.read`. Nothing heavy is imported, so that `--help` can list them at once."""

import json
import shlex
from collections.abc import Iterable
from typing import Any

# What the column in each role does. What follows a semicolon is only for `--help`.
ROLES = {
    "time": "holds the times",
    "status": "says whether each row failed",
    "censored": "says whether each row was censored; the opposite of a status",
    "count": "counts the units in each row",
    "failed": "counts the failures at each time",
    "cumulative": "counts the failures so far",
    "removed": "counts survivors that were last seen at each time",
    "tested": "counts the units tested, failed or not",
    "at_risk": "counts the units running just before each time",
    "remaining": "counts the units that ran on after each time",
    "lower": "holds the last inspections before failure",
    "upper": "holds the first inspections after failure",
    "start": "says when each life began; or one date for all",
    "end": "says when each life ended; blank for a unit still running",
    "closing": "says when units with no end were last seen; or one date or time for all, or a "
    "warranty chart's last period observed",
    "shipped": "counts the shipments of a warranty chart, to the left of their returns; or "
    "'first row' if each shipment has a column",
    "subject": "names the unit that each start-stop row belongs to",
    "group": "labels groups",
    "cause": "holds causes of failure; or a list of columns of 0 and 1, one for each cause. With "
    "no status, blank or 0 marks a survivor",
    "entry": "holds the ages at which observation began",
    "replicate": "splits the rows into a batch of samples",
    "w": "holds the failure times of a joint test",
    "z": "is 1 for a joint test's failures from group A",
    "s": "counts a joint test's withdrawals from group A",
    "r": "counts a joint test's withdrawals from both groups",
}
SURVIVOR_COUNTS = ("removed", "tested", "at_risk", "remaining")
IN_A_ROW = "first row"  # where a chart has its shipments, if each has a column
CODING_OPTIONS = ("failure", "survivor", "codes")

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
    "merged": ("each", "first"),
}
BULLET = "\n  - "  # begins each reading in a message that lists several

OPTIONS: dict[str, str] = {
    **{role: f"the column that {text}" for role, text in ROLES.items()},
    "failure": "the status values that mean a failure, comma-separated; others are censored",
    "survivor": "the status values that mean a survivor, or blank; others are failures",
    "codes": "R for its status codes 0 to 3, or each value's kind, as in 0=exact,1=right,2=left",
    "inspected": "failures were only found at their times: by inspecting once, or repeatedly",
    "warranty": "the age at which the warranty ends: a chart's cells beyond it were not observed",
    "merged": "whether a workbook's merged cell fills each cell it covers, or only the first",
    "open_end": "values that stand for a blank end, such as -1",
    "dates": "the order of day, month and year: dmy, mdy or ymd",
    "unit": "the unit for dates and durations, from seconds to years (default: days)",
    "covariates": "columns to keep as covariates whatever they look like, comma-separated",
    "ignore": "columns to leave out, comma-separated",
    "decimal": "the decimal mark: . or ,",
    **FILE_OPTIONS,
}


def spelled(**options: object) -> str:
    """Return options as they are written in Python and on the command line.

    >>> print(spelled(decimal=","))
    decimal="," (--decimal ,)
    """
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
