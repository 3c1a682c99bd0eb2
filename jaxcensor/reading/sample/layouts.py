"""The layouts of a table of lifetimes: its columns as the arguments of a `Sample`."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.data.columns import RowError, counts, label_order
from jaxcensor.errors import DataError, unknown
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells import frames
from jaxcensor.reading.cells.column import Column, decimal_mark
from jaxcensor.reading.cells.grids import MOST_CELLS
from jaxcensor.reading.options import FILE_OPTIONS, OPTIONS, quoted, spelled
from jaxcensor.reading.roles import assignment as roles
from jaxcensor.reading.roles import status
from jaxcensor.reading.roles.headers import COVARIATE

MOST_GROUPS = 1_000


@dataclasses.dataclass(frozen=True)
class Arguments:
    """A table's columns as the arguments of one of `Sample`'s constructors."""

    kind: str  # "rows", "intervals" or "joint"
    values: dict[str, Any]
    headers: dict[str, str]  # the table's own name for each role that it has
    places: Array  # each row's number, as its author would count
    place: str  # what they count: "row" or "line"
    replicate: Array | None = None

    @property
    def lists_removals(self) -> bool:
        return "removed" in self.headers

    def locate(self, error: RowError) -> DataError:
        """Return `error` in the table's own terms."""
        column = self.headers.get(error.column, error.column)
        return DataError(f"{column} in {self.place} {self.places[error.index]} {error.problem}")

    def split(self) -> Iterator["Arguments"]:
        """Yield the arguments of each replicate."""
        assert self.replicate is not None
        _, index, sizes = np.unique(self.replicate, return_inverse=True, return_counts=True)
        if len(sizes) * sizes.max() > max(MOST_CELLS, 10 * len(index)):
            raise DataError("the replicates differ too much in length to make one batch")
        for rows in np.split(np.argsort(index, kind="stable"), np.cumsum(sizes)[:-1]):
            arguments = jax.tree.map(lambda x, rows=rows: x[rows], self.values)
            yield Arguments(self.kind, arguments, self.headers, self.places[rows], self.place)


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are set, after checking their names."""
    for name in options.keys() - OPTIONS.keys():
        raise unknown("option", name, OPTIONS)
    if options.get("decimal") not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ",", not {options["decimal"]!r}')
    return {name: value for name, value in options.items() if value is not None}


def arguments_of_frame(frame: Any, **options: Any) -> Arguments:
    """Return the arguments in a frame. A keyword such as `time="hours"` names a column."""
    options = checked(options)
    for name in options.keys() & FILE_OPTIONS.keys():
        raise DataError(f"the option {name} is for files, and has no meaning for a frame")
    return arguments_of(frames.columns_of(frame), options, ",", [])


def arguments_of(
    columns: Sequence[Column], options: Mapping[str, Any], delimiter: str | None, notes: list[str]
) -> Arguments:
    """Return the arguments in a table, and add to `notes` how it was understood."""
    table = _Table(roles.assign(_distinctly_named(columns), options), options, delimiter, notes)
    kind, used = table.roles.kind, table.roles.used
    at = len(notes)
    arguments = {"rows": table.rows, "intervals": table.intervals, "joint": table.joint}[kind]()
    roles.check_leftovers(table.roles, table.has_status)
    if "failure" in options and not table.has_coding:
        raise DataError(f"failure needs a status column; name it with {spelled('status', 'NAME')}")
    arguments |= table.extras()
    headers = {role: used[role].header for role in OPTIONS if role in used}
    pairs = ", ".join(f"{role} = {header!r}" for role, header in headers.items())
    notes.insert(at, f"Columns: {pairs}.")
    return Arguments(
        kind, arguments, headers, columns[0].places, columns[0].place, table.replicate()
    )


def _distinctly_named(columns: Sequence[Column]) -> list[Column]:
    named: dict[str, Column] = {}
    for i, column in enumerate(columns, 1):
        header = column.header
        while header in named:
            header = f"{header} ({i})"
        named[header] = dataclasses.replace(column, header=header)
    return list(named.values())


@dataclasses.dataclass
class _Table:
    """Columns with known roles, being turned into numbers."""

    roles: roles.Roles
    options: Mapping[str, Any]
    delimiter: str | None
    notes: list[str]
    has_status: bool = False  # whether anything says which rows failed
    has_coding: bool = False  # whether a column of codes does

    def rows(self) -> dict[str, Array]:
        used = self.roles.used
        column, marked = used["time"].unmarked()
        time = self.numbers(column)
        if self._counts_both():
            used["time"].refuse(marked, "but other columns count the failed and the removed")
            self.has_status = True
            return {
                "time": time,
                "failed": self.counts("failed"),
                "removed": self.counts("removed"),
            }
        failed = self.failed_rows()
        if failed is None:
            failed = ~marked
            if marked.any():
                self.notes.append("Censored where the time is marked, as in 120+.")
            elif "removed" not in used:
                self.notes.append("No status column: every time is a failure.")
        used["time"].refuse(marked & failed, "which marks it censored, but its status is a failure")
        self.has_status = self.has_coding or marked.any()
        count, removed = self.counts("count", 1), self.counts("removed", 0)
        if "removed" in used:
            used["removed"].refuse(
                ~failed & (removed > 0),
                "and may or may not include that row's censored unit; count failures in a column "
                "named failed, in place of the status",
            )
        return {"time": time, "failed": failed * count, "removed": removed + ~failed * count}

    def _counts_both(self) -> bool:
        """Return whether columns count the failed and the removed, and give them those roles."""
        used = self.roles.used
        if "failed" not in used or not used["failed"].is_numeric or "failure" in self.options:
            return False
        others = used.keys() & {"status", "censored", "count", "removed"}
        if others == {"censored"} and used["censored"].is_numeric:
            used["removed"] = used.pop("censored")
            return True
        if not others and self.counts("failed").max() > 1:
            used["failed"].refuse(
                self.counts("failed") == 0,
                "so it is neither a count of failures nor a status. Give "
                f"{spelled('count', used['failed'].header)} or {spelled('failure', 1)}",
            )
            if set(self.counts("failed")) != {1, 2}:
                return True
            raise roles.undecided(
                used["failed"], "count", f"may need {spelled('failure', 2)}, or may count failures"
            )
        return others == {"removed"}

    def intervals(self) -> dict[str, Array]:
        used = self.roles.used
        lower, upper = self.numbers(used["lower"]), self.numbers(used["upper"])
        used["lower"].refuse(np.isnan(lower) & np.isnan(upper), "and so is the upper end")
        lower = np.where(np.isnan(lower), -np.inf, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        if (failed := self.failed_rows()) is not None:
            upper = np.where(~failed & (upper == lower), np.inf, upper)
            used["upper"].refuse(
                failed == (upper == np.inf),
                "which disagrees with that row's status: a failure has an upper end, and a "
                "censored unit has none",
            )
        return {"lower": lower, "upper": upper, "count": self.counts("count", 1)}

    def joint(self) -> dict[str, Array]:
        arguments = {role: self.numbers(self.roles.used[role]) for role in "wzs"}
        return arguments | {"removals": self.counts("r")}

    def failed_rows(self) -> Array | None:
        """Return which rows failed, if any column says. All that do must agree."""
        used, failure = self.roles.used, self.options.get("failure")
        sources = [(role, used[role]) for role in ("status", "censored", "failed") if role in used]
        if not sources:
            return None
        self.has_coding = True
        if "status" not in self.options:
            sources += [("status", c) for c in self.roles.leftover if status.in_words(c)]
        (role, column), *others = sources
        failed, note = status.failures(column, role, failure, role in self.options)
        self.notes.append(note)
        for role, other in others:
            other.refuse(
                status.failures(other, role, None, True)[0] != failed,
                f"which disagrees with {column.header}; leave one of them out, as in "
                f"{spelled('ignore', other.header)}",
            )
        return failed

    def extras(self) -> dict[str, Any]:
        """Return the groups, entry ages and covariates."""
        used, covariates = self.roles.used, {}
        for column in [*self.roles.covariates, *self.roles.leftover]:
            wanted = column in self.roles.covariates or column.header.endswith(COVARIATE)
            if self.roles.kind != "joint" and (wanted or (column.is_named and column.is_numeric)):
                values, stray = column.numbers(self.mark(column))
                if stray.any() and wanted:
                    values = self.numbers(column)
                elif stray.any():
                    self.notes.append(f"{column.error(int(stray.argmax()), 'taken as missing')}.")
                covariates[column.header.removesuffix(COVARIATE)] = values
            elif wanted:
                raise DataError("the layout w, z, s, r takes no covariates")
            else:
                like = ", though it looks like a status" if status.looks_like_status(column) else ""
                self.notes.append(f"Ignored the column {column.header!r}{like}.")
        if self.roles.kind == "joint":
            return {}
        if covariates:
            self.notes.append(f"Available as covariates: {quoted(covariates, 20)}.")
        entry = self.numbers(used["entry"]) if "entry" in used else None
        return {"group": self.group(), "entry": entry, "covariates": covariates}

    def group(self) -> Array | None:
        if not (column := self.roles.used.get("group")):
            return None
        names, index = column.labels()
        if len(names) > MOST_GROUPS:
            raise DataError(f"{column.header} names more than {MOST_GROUPS:,} groups")
        too_long = np.array([len(name) > 100 for name in names])
        column.refuse(too_long[index], "which is too long for a group's label")
        if len({name.casefold() for name in names}) < len(names):
            self.notes.append(f"Some groups differ only in case: {quoted(sorted(names))}.")
        return np.array(names)[index]

    def replicate(self) -> Array | None:
        if not (column := self.roles.used.get("replicate")):
            return None
        names, index = column.labels()
        self.notes.append(
            f"Each value of {column.header!r} is a sample of its own; to pool them, give "
            f"{spelled('ignore', column.header)}."
        )
        rank = {name: i for i, name in enumerate(sorted(names, key=label_order))}
        return np.array([rank[name] for name in names])[index]

    def mark(self, column: Column) -> str:
        others = [c for role, c in self.roles.used.items() if role != "group"] + self.roles.leftover
        mark = self.options.get("decimal") or decimal_mark(column, others, self.delimiter)
        note = "Commas mark decimals." if mark == "," else "Points mark decimals, not thousands."
        is_assumed = self.delimiter != "," and "." in column.typed and not column.evident_mark
        if (mark == "," or is_assumed) and note not in self.notes:
            self.notes.append(note)
        return mark

    def numbers(self, column: Column) -> Array:
        """Return a column of numbers, with NaN for those that are missing."""
        mark = self.mark(column)
        values, stray = column.numbers(mark)
        if stray.any():
            raise column.not_a_number(int(stray.argmax()), mark)
        return values

    def counts(self, role: str, default: int = 0) -> Array:
        if not (column := self.roles.used.get(role)):
            return np.int64(default)
        try:
            return counts(role, self.numbers(column))
        except RowError as error:
            raise column.error(error.index[0], "but must be a whole number, 0 or more") from None
