"""From columns to a sample, with advice that has been tried on the table before it is given."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Generic

from jaxcensor.errors import DataError, DataWarning, unknown, warn
from jaxcensor.plans.base import Plan
from jaxcensor.reading.cells.column import Column
from jaxcensor.reading.doubts import Doubt, Placeholder, Reading
from jaxcensor.reading.headers import Header, key
from jaxcensor.reading.options import CHOICES, OPTIONS, ROLES, as_list, quoted, spelled
from jaxcensor.reading.roles.unused import UnusedColumns
from jaxcensor.reading.sample.building import Maker, T, build, lives_in
from jaxcensor.reading.table import Options, Table

_MOST_WARNINGS = 5  # about unused columns; the rest share one
_FURTHER_DOUBTS = 2  # how many a reading is followed through, to see whether it leads anywhere
_LISTS = ("ignore", "covariates")


def checked(options: Options) -> dict[str, Any]:
    """Return the options that are set, after checking their names and choices."""
    for name in options.keys() - OPTIONS.keys():
        raise unknown("option", name, OPTIONS)
    for name, choices in CHOICES.items():
        if options.get(name) not in (None, *choices):
            raise DataError(f"{name} must be one of {quoted(choices)}, not {options[name]!r}")
    return {name: value for name, value in options.items() if value is not None}


class Interpreter(Generic[T]):
    """Columns that can be read under any options. `maker` is the class `Sample`."""

    def __init__(self, columns: Sequence[Column], delimiter: str | None, maker: Maker[T]) -> None:
        self.columns, self.delimiter, self.maker = _distinctly_named(columns), delimiter, maker

    def read(self, options: Options, plan: Plan | None, notes: list[str]) -> T:
        """Return the sample, add to `notes` how it was understood, and warn of each doubt."""
        table = Table(self.columns, options, self.delimiter, notes)
        try:
            UnusedColumns(table, lives := lives_in(table)).examine()
        except Doubt as doubt:
            raise DataError(self._advice(doubt, options)) from None
        sample = build(self.maker, table, lives, plan)
        rest = [doubt.column for doubt in table.doubts if doubt.column][_MOST_WARNINGS:]
        for warning in table.doubts:
            if warning.column not in rest:
                warn(self._advice(warning, options), DataWarning)
        if rest:
            warn(
                f"the columns {quoted(rest, len(rest))} were not used either. Give each its role, "
                f"or list it in {spelled(covariates='NAMES')} or {spelled(ignore='NAMES')}",
                DataWarning,
            )
        return sample

    def _advice(self, doubt: Doubt, options: Options) -> str:
        """Return a doubt's message, without the readings that the table contradicts."""
        readings = [_beside(reading, options) for reading in doubt.readings]
        obstacles = [self._obstacle(reading, options, _FURTHER_DOUBTS) for reading in readings]
        possible = [r for r, obstacle in zip(readings, obstacles, strict=True) if not obstacle]
        if readings and not possible:
            return f"{doubt.problem}. No reading of it fits the table: {obstacles[-1]}"
        return str(Doubt(doubt.problem, *possible))

    def _obstacle(self, reading: Reading, options: Options, depth: int) -> str | None:
        """Return what in the table contradicts a reading, if anything does."""
        if any(isinstance(value, Placeholder) for value in reading.options.values()):
            return None
        others = {k: v for k, v in options.items() if k not in _replaced(reading, options)}
        options = others | reading.options
        try:
            table = Table(self.columns, options, self.delimiter, [])
            build(self.maker, table, lives_in(table), None)
        except Doubt as doubt:
            further = (_beside(answer, options) for answer in doubt.readings)
            if depth and all(self._obstacle(answer, options, depth - 1) for answer in further):
                return doubt.problem
        except DataError as error:
            return str(error)
        return None


def _replaced(reading: Reading, options: Options) -> list[str]:
    """Return the roles that the user gave to columns for which a reading has another use."""
    named = {key(value) for name, value in reading.options.items() if name in (*ROLES, *_LISTS)}
    given = (role for role in ROLES if role in options and role not in reading.options)
    return [role for role in given if key(str(options[role])) in named]


def _beside(reading: Reading, options: Options) -> Reading:
    """Return a reading as it is to be given together with the user's options."""
    lists = {
        name: ",".join([*([old] if isinstance(old, str) else as_list(old)), reading.options[name]])
        for name in _LISTS
        if name in reading.options and (old := options.get(name))
    }
    instead = "".join(f", in place of the option {role}" for role in _replaced(reading, options))
    return Reading(reading.meaning + instead, **reading.options | lists)


def _distinctly_named(columns: Sequence[Column]) -> list[Column]:
    named: dict[str, Column] = {}
    for i, column in enumerate(columns, 1):
        header, namesake = column.header, named.get(column.header)
        while header in named:
            header = Header(f"{header} ({i})")
        named[header] = dataclasses.replace(column, header=header, position=i, namesake=namesake)
    return list(named.values())
