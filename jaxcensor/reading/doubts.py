"""What a table leaves open, and the ways in which it could be read.

A `Doubt` is raised if no reading is safe, and is a warning if one was taken. Either way its
readings only have to be plausible: `interpretation` tries each on the table before offering it.
"""

from jaxcensor.errors import DataError
from jaxcensor.reading.options import BULLET, ROLES, spelled

_MEANINGS = ROLES | {"covariates": "is a covariate", "ignore": "has no bearing on the lives"}
_INSPECTIONS = {
    "once": "each unit was inspected once, and failed at some time before",
    "repeatedly": "failures were found at these inspections, and happened since the one before",
}


class Placeholder(str):
    """An option's value that the user must fill in, so that its reading cannot be tried."""


class Reading:
    """One thing that a table may mean, and the options that say so. Roles explain themselves."""

    def __init__(self, meaning: str = "", /, **options: str) -> None:
        self.options = options
        self.meaning = meaning or ", and ".join(map(_meaning_of, options, options.values()))


def _meaning_of(option: str, value: str) -> str:
    if option == "inspected":
        return _INSPECTIONS[value]
    return f"{value!r} {_MEANINGS[option].partition(';')[0]}"


class Doubt(DataError):
    """A problem, and the readings that would settle it. `column` is the unused one in question."""

    def __init__(self, problem: object, *readings: Reading, column: str = "") -> None:
        self.problem, self.readings, self.column = str(problem), readings, column
        offers = [f"{r.meaning}: {spelled(**r.options)}" for r in readings]
        if len(offers) > 2:
            super().__init__(f"{problem}. Say which reading is right:{BULLET}{BULLET.join(offers)}")
        else:
            super().__init__(" ".join([f"{problem}.", *(f"If {offer}." for offer in offers)]))
