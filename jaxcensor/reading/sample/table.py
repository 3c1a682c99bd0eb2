"""The values in columns whose roles are known: numbers, ages, counts, endings and labels."""

import dataclasses
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcensor.data.columns import RowError, counts, label_order
from jaxcensor.data.covariates import Covariate, as_covariate, is_listed
from jaxcensor.data.labels import ANY_CAUSE, Labels
from jaxcensor.data.steps import names_steps
from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Account, Doubt, Question, Reading, ignoring
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import Column, check_points_in_counts, decimal_mark
from jaxcensor.reading.options import SECONDS, quoted, spelled
from jaxcensor.reading.roles import causes, headers, status
from jaxcensor.reading.roles.cast import Roles
from jaxcensor.reading.roles.endings import FAILED, SURVIVED, code_of

MOST_GROUPS = 1_000
_MOST_SPARE_LABELS = 100


@dataclasses.dataclass
class Table:
    """Columns with known roles, and the options that say how their cells are written."""

    roles: Roles
    options: Mapping[str, Any]
    delimiter: str | None
    account: Account
    has_coding: bool = False  # whether a column of codes has been read
    unit: str | None = None  # of the dates or durations that have been read

    @property
    def used(self) -> dict[str, Column]:
        return self.roles.used

    def mark(self, column: Column) -> str:
        others = [c for role, c in self.used.items() if role != "group"] + self.roles.leftover
        mark = self.options.get("decimal") or decimal_mark(column, others, self.delimiter)
        if mark == ",":
            self.account.note("Commas mark decimals.")
        elif self.delimiter != "," and "." in column.typed and not column.evident_mark:
            self.account.note("Points mark decimals, not thousands.")
        elif column.is_numeric and "," in column.typed:
            self.account.note("Commas mark thousands.")
        return mark

    def numbers(self, column: Column) -> Array:
        """Return a column of numbers, with NaN for those that are missing."""
        mark = self.mark(column)
        values, stray = column.numbers(mark)
        if stray.any():
            raise column.not_a_number(int(stray.argmax()), mark)
        return values

    def ages(self, column: Column) -> Array:
        """Return a column of numbers or of durations."""
        if dates.holds_durations(column):
            return self.in_unit(dates.durations(column), column.header)
        if self.unit and "unit" not in self.options and column.examples:
            raise Question(
                f"{column.header} holds plain numbers beside dates or durations",
                [Reading("they are in a unit such as days", {"unit": "UNIT"}, False)],
            )
        return self.numbers(column)

    def in_unit(self, seconds: Array, header: str = "") -> Array:
        """Return elapsed times in the unit that the options or a header name, or in days."""
        named = [unit for unit in SECONDS if unit in headers.words_of(header)]
        self.unit = self.unit or self.options.get("unit") or [*named, "days"][0]
        self.account.note(f"Times are in {self.unit}.")
        return seconds / SECONDS[self.unit]

    def counts(self, role: str, default: int = 0) -> Array:
        if column := self.used.get(role):
            return self.counts_in(column, self.numbers(column))
        return np.full(len(next(iter(self.used.values())).cells), default)

    def counts_in(self, column: Column, values: Array) -> Array:
        if "decimal" not in self.options:
            check_points_in_counts(column, values)
        try:
            return counts("count", values)
        except RowError as error:
            row = error.index[0]
            weights = ": jaxcensor does not fit fractional weights" * bool(values[row] > 0)
            raise column.error(row, f"but must be a whole number, 0 or more{weights}") from None

    def endings(self) -> Array | None:
        """Return how each row ended, if any column says. All that do must agree."""
        sources = [(r, self.used[r]) for r in ("status", "censored", "failed") if r in self.used]
        if not sources:
            return self._endings_by_cause()
        self.has_coding = True
        if "status" not in self.options:
            sources += [("status", c) for c in self.roles.leftover if status.in_words(c)]
        (role, column), *others = sources
        endings, note = status.endings(column, role, self.options, role in self.options)
        self.account.note(note)
        if not self.options.keys() & {role, *status.CODING_OPTIONS}:
            self.account.doubts += status.doubts_about_coding(column, endings, note)
        for role, other in others:
            said = status.endings(other, role, {}, True)[0]
            if (differs := (said == SURVIVED) != (endings == SURVIVED)).any():
                raise Question(
                    other.error(int(differs.argmax()), f"which disagrees with {column.header}"),
                    [
                        ignoring(other.header, f"{column.header!r} is right"),
                        Reading(
                            f"{other.header!r} is", {role: other.header, "ignore": column.header}
                        ),
                    ],
                )
        return endings

    def _endings_by_cause(self) -> Array | None:
        if not (column := self.used.get("cause")) or self.roles.layout == "intervals":
            return None
        self.has_coding = True
        if self.options.keys() & set(status.CODING_OPTIONS):
            endings, note = status.endings(column, "status", self.options, True)
            self.account.note(note)
            return endings
        survived = causes.says_nothing(column)
        if unsure := causes.may_mean_survivors(column, self._piled()):
            void = [*dict.fromkeys(code_of(x) for x in column.texts()[survived])]
            every = {"failure": ",".join(dict.fromkeys(column.texts()))}
            as_read = {"survivor": ",".join(void)} if void else every
            readings = [
                Reading("it marks survivors", {"survivor": ",".join(unsure + void)}),
                Reading("it is a cause", as_read),
            ]
            problem = f"{quoted(unsure)} in {column.header!r} was read as a cause of failure"
            self.account.doubts.append(Doubt(problem, readings))
        self.account.note(f"Failed where {column.header!r} names a cause; censored elsewhere.")
        return np.where(survived, SURVIVED, FAILED)

    def _piled(self) -> Array:
        """Return each row's units if it has the latest time, and otherwise 0."""
        if "time" not in self.used or np.isnan(times := self.used["time"].values).all():
            return self.counts("")
        return self.counts("count", 1) * (times == np.nanmax(times))

    def cause(self) -> Array | None:
        """Return each row's cause, from the column that was named or else one headed as such."""
        column = self.used.get("cause") or causes.likely(self.roles.leftover)
        if not column or self.roles.layout in ("joint", "warranty"):
            return None
        found = causes.labels(column)
        if "cause" not in self.used:
            self.account.note(
                f"{column.header!r} seems to hold causes of failure. A model of one family ignores "
                "them; for a fit by cause, give a family for each "
                f"(--cause {shlex.quote(column.header)})."
            )
        named = (found != ANY_CAUSE) & (found != "")
        if len(set(found[named])) < len(set(column.texts()[named])):
            self.account.note(f"Spellings of one cause in {column.header!r} were read as one.")
        if (found == ANY_CAUSE).any():
            self.account.note(f"An unknown cause in {column.header!r} may be any of the others.")
        return found

    def series(self) -> Array:
        """Return a number for each set of units that were followed together."""
        stresses = [c for c in self.roles.leftover if headers.is_stress(c.header)]
        levels = [c.distinct[1] for c in (*self.roles.covariates, *stresses)]
        # A stress that differs from row to row was measured, and sets no units apart.
        keys = [index for index in levels if np.bincount(index).min() > 1]
        keys += [self.used[r].labels()[1] for r in ("group", "replicate") if r in self.used]
        keys = keys or [np.zeros_like(self.counts(""))]
        return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()

    def covariates(self) -> dict[str, Covariate]:
        """Return the other columns that a model could use, and note those that are left out."""
        found, is_joint = dict[str, Covariate](), self.roles.layout == "joint"
        cause = [c for role, c in self.used.items() if role == "cause" and c.is_numeric]
        for column in [*self.roles.covariates, *self.roles.leftover, *cause]:
            wanted = column in self.roles.covariates or column.header.endswith(headers.COVARIATE)
            name = column.header.removesuffix(headers.COVARIATE)
            if is_joint and wanted:
                raise DataError("the layout w, z, s, r takes no covariates")
            if (
                not is_joint
                and any(map(names_steps, column.examples))
                and column.examples[0][0].isdigit()
            ):
                found[name] = as_covariate(name, column.texts())
            elif not is_joint and column.is_numeric and (wanted or column.is_named):
                values, stray = column.numbers(self.mark(column))
                if stray.any() and wanted:
                    values = self.numbers(column)
                elif stray.any() and not headers.names_causes(name):
                    self.account.note(f"{column.error(int(stray.argmax()), 'taken as missing')}.")
                found[name] = values
            elif wanted or column.is_covariate:
                found[name] = Labels.of(name, column.texts())
            else:
                if column.is_named and len(column.distinct[0]) <= _MOST_SPARE_LABELS:
                    found[name] = dataclasses.replace(
                        Labels.of(name, column.texts()), is_spare=True
                    )
                if "cause" in self.used or column is not causes.likely(self.roles.leftover):
                    like = ", though it looks like a status" * status.looks_like_status(column)
                    self.account.note(f"Ignored the column {column.header!r}{like}.")
        if listed := [name for name, x in found.items() if is_listed(x)]:
            self.account.note(f"Available as covariates: {quoted(listed, 20)}.")
        return found

    def group(self) -> Array | None:
        if not (column := self.used.get("group")):
            return None
        try:
            names, index = column.labels()
        except DataError as error:
            raise Question(error, [ignoring(column.header, "all units are of one kind")]) from None
        if len(names) > MOST_GROUPS:
            raise DataError(f"{column.header} names more than {MOST_GROUPS:,} groups")
        too_long = np.array([len(name) > 100 for name in names])
        column.refuse(too_long[index], "which is too long for a group's label")
        if len({name.casefold() for name in names}) < len(names):
            self.account.note(f"Some groups differ only in case: {quoted(sorted(names))}.")
        return np.array(names)[index]

    def replicate(self) -> Array | None:
        if not (column := self.used.get("replicate")):
            return None
        names, index = column.labels()
        self.account.note(
            f"Each value of {column.header!r} is a sample of its own; to pool them, give "
            f"{spelled('ignore', column.header)}."
        )
        rank = {name: i for i, name in enumerate(sorted(names, key=label_order))}
        return np.array([rank[name] for name in names])[index]
