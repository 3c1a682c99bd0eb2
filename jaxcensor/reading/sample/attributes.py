"""What a row says of its units beside their lives: entry, group, cause and covariates."""

import dataclasses
import shlex

import numpy as np

from jaxcensor.data.covariates import Covariate, as_covariate, is_listed
from jaxcensor.data.labels import ANY_CAUSE, Labels
from jaxcensor.data.steps import names_steps
from jaxcensor.errors import DataError
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.headers import COVARIATE
from jaxcensor.reading.options import as_list, quoted, spelled
from jaxcensor.reading.roles import causes
from jaxcensor.reading.roles.endings import BLANK, SURVIVED, Codes
from jaxcensor.reading.roles.unused import refuse_right_truncation
from jaxcensor.reading.table import Lives, Table

MOST_GROUPS = 1_000
_MOST_SPARE_LABELS = 100  # text with more different values is no factor, unless it is asked for


def entry(table: Table, lives: Lives) -> np.ndarray | None:
    if lives.entry is not None or not (column := table.used.get("entry")):
        return lives.entry
    refuse_right_truncation(column, lives.times)
    if column.blank.any() and BLANK not in as_list(table.options.get("open_end")):
        raise Doubt(
            column.error(column.blank, "but must be an age, or 0 if seen from new"),
            Reading("a blank means that it was seen from new", open_end=BLANK),
        )
    return np.where(table.open_ends(column), 0, table.ages(column))


def group(table: Table) -> np.ndarray | None:
    if not (column := table.used.get("group")):
        return None
    try:
        names, index = column.labels()
    except DataError as error:
        raise Doubt(error, Reading("all units are of one kind", ignore=column.header)) from None
    if len(names) > MOST_GROUPS:
        raise DataError(f"{column.header} names more than {MOST_GROUPS:,} groups")
    too_long = np.array([len(name) > 100 for name in names])
    column.refuse(too_long[index], "which is too long for a group's label")
    if len({name.casefold() for name in names}) < len(names):
        table.note(f"Some groups differ only in case: {quoted(sorted(names))}.")
    return np.array(names)[index]


def replicate(table: Table) -> np.ndarray | None:
    if not (column := table.used.get("replicate")):
        return None
    table.note(
        f"Each value of {column.header!r} is a sample of its own; to pool them, give "
        f"{spelled(ignore=column.header)}."
    )
    return column.labels()[1]


def cause(table: Table, lives: Lives) -> np.ndarray | None:
    """Return each row's cause, from the column that was named or else one headed as such."""
    column = table.used.get("cause") or causes.likely(table.unused)
    if not column or table.layout in ("joint", "warranty"):
        return None
    found, name = causes.labels(column), column.header
    if not table.has("cause"):
        table.note(
            f"{name!r} seems to hold causes of failure. A model of one family ignores them; for a "
            f"fit by cause, give a family for each (--cause {shlex.quote(name)})."
        )
    if lives.endings is not None:
        failed, has_status = lives.endings != SURVIVED, table.has("status", "censored", "failed")
        for role in [x for x in ("status", "censored") if table.has(x) and table.has("cause")][:1]:
            _doubt_status(table, role, failed)
        if not has_status and (table.has("cause") or table.layout == "spans"):
            found = np.where(failed & column.blank, ANY_CAUSE, found)
    named = (found != ANY_CAUSE) & (found != "")
    if len(set(found[named])) < len(set(column.texts()[named])):
        table.note(f"Spellings of one cause in {name!r} were read as one.")
    if (found == ANY_CAUSE).any():
        table.note(f"An unknown cause in {name!r} may be any of the others.")
    return found


def _doubt_status(table: Table, role: str, failed: np.ndarray) -> None:
    """Doubt a status that the causes contradict, as one that was written for a single cause."""
    column, status = table.used["cause"], table.used[role].header
    texts, is_odd = column.texts(), ~failed & ~causes.says_nothing(column)
    of_failures, of_survivors = set(texts[failed]), set(texts[is_odd])
    # A single label that no failure has is just the survivors' own.
    if len(of_survivors) > (len(of_failures) != 1) or of_survivors & of_failures:
        table.doubt(
            column.error(is_odd, f"but by {status} that unit survived"),
            Reading("every unit with a cause failed", ignore=status),
            Reading("it did survive, as it was read", **{role: status}),
        )
    # The survivors' own label, such as 0, is no cause of a failure.
    theirs = set(texts[~failed & ~is_odd & ~column.blank])
    if (is_theirs := failed & np.isin(texts, [*theirs])).any():
        problem = column.error(is_theirs, "as survivors have; write ? if it is unknown")
        table.doubt(problem, Reading("it is a cause, as it was read", **{role: status}))


def covariates(table: Table) -> dict[str, Covariate]:
    """Return the other columns that a model could use, and note those that are left out."""
    found, is_joint = dict[str, Covariate](), table.layout == "joint"
    coded = [c for role, c in table.used.items() if role == "cause" and c.is_numeric]
    for column in [*table.covariates, *table.unused, *coded]:
        wanted = column in table.covariates or column.header.endswith(COVARIATE)
        name, examples = str(column.header).removesuffix(COVARIATE), column.examples
        if is_joint and wanted:
            raise DataError("the layout w, z, s, r takes no covariates")
        if not is_joint and any(map(names_steps, examples)) and examples[0][0].isdigit():
            found[name] = as_covariate(name, column.texts())
        elif not is_joint and column.is_numeric and (wanted or column.is_named):
            values, stray = column.numbers(table.mark(column))
            found[name] = table.numbers(column) if wanted else values
            if stray.any() and not column.header.names_causes:
                table.note(f"{column.error(stray, 'taken as missing')}.")
        elif wanted or column.is_covariate:
            found[name] = Labels.of(name, column.texts())
        else:
            if column.is_named and len(column.distinct[0]) <= _MOST_SPARE_LABELS:
                found[name] = dataclasses.replace(Labels.of(name, column.texts()), is_spare=True)
            if table.has("cause") or column is not causes.likely(table.unused):
                like = ", though it looks like a status" * Codes(column).look_like_status
                table.note(f"Ignored the column {column.header!r}{like}.")
    if listed := [name for name, x in found.items() if is_listed(x)]:
        table.note(f"Available as covariates: {quoted(listed, 20)}.")
    return found
