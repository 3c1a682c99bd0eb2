"""Doubts about a table, and the ways in which it could be read."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxcensor.errors import DataError
from jaxcensor.reading.options import BULLET, spelled_together


class Reading(NamedTuple):
    """One thing that a table may mean, and the options that say so."""

    meaning: str
    options: Mapping[str, Any]
    is_complete: bool = True  # False if the user must fill in a value, so that it cannot be tried


class Doubt(NamedTuple):
    """Something that a table leaves open, and the readings that would settle it."""

    problem: str
    readings: Sequence[Reading]
    column: str = ""  # the header of an unused column, if that is the problem

    def __str__(self) -> str:
        offers = [f"{meaning}: {spelled_together(given)}" for meaning, given, _ in self.readings]
        if len(offers) > 2:
            return f"{self.problem}. Say which reading is right:{BULLET}{BULLET.join(offers)}"
        return " ".join([f"{self.problem}.", *(f"If {offer}." for offer in offers)])


class Question(DataError):
    """A doubt that leaves no reading safe enough to take."""

    def __init__(self, problem: object, readings: Sequence[Reading]) -> None:
        self.doubt = Doubt(str(problem), readings)
        super().__init__(str(self.doubt))


@dataclasses.dataclass
class Account:
    """How a table was understood."""

    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: list[Doubt] = dataclasses.field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def ignoring(header: str, meaning: str = "it has no bearing on the lives") -> Reading:
    return Reading(meaning, {"ignore": header})
