"""A table's columns, sorted by role."""

import dataclasses

from jaxcensor.reading.cells.column import Column

SURVIVOR_COUNTS = ("removed", "tested", "at_risk", "remaining")


@dataclasses.dataclass
class Roles:
    """A table's columns, sorted by what they are for."""

    layout: str
    used: dict[str, Column]
    covariates: list[Column]  # those that the user asked for
    leftover: list[Column]
    chosen: frozenset[str]  # the roles that the user gave
    ends_at_time: bool = False  # whether the upper ends are the times at which rows were last seen

    def take(self, role: str, column: Column) -> None:
        self.leftover.remove(column)
        self.used[role] = column
