"""Tables in which a row counts both its failures and, in one way or another, its survivors."""

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Doubt, Question, Reading, ignoring
from jaxcensor.reading.roles import codings, guesses, headers, status
from jaxcensor.reading.roles.cast import SURVIVOR_COUNTS
from jaxcensor.reading.sample.table import Table


def tallies(table: Table, time: Array) -> tuple[Array, Array] | None:
    """Return each row's failures and survivors, or None if a row's units all ended alike."""
    used = table.used
    counts_failures = _counts_failures(table)
    if counts_failures and "censored" in used:
        used["removed"] = used.pop("censored")
    if "removed" in used and not table.options.keys() & {"removed", "censored"}:
        _check_not_cumulative(table, time, "removed")
    if not counts_failures:
        if misplaced := used.keys() & set(SURVIVOR_COUNTS) - {"removed"}:
            column = used[misplaced.pop()]
            raise column.error(0, "which needs a count of failures beside it, and no status")
        return None
    failed = _increments(table, time) if "cumulative" in used else table.counts("failed", 1)
    if "failed" in used and "failed" not in table.options:
        _check_not_cumulative(table, time, "failed")
    if "removed" in used:
        _check_not_at_risk(table, time, failed)
    role, *others = [role for role in SURVIVOR_COUNTS if role in used] or ["removed"]
    removed = _survivors(table, role, time, failed)
    for other in (*others, *used.keys() & {"count"}):
        if (differs := _survivors(table, other, time, failed) != removed).any():
            problem = f"which does not agree with {used[role].header} and the failures"
            raise Question(
                used[other].error(int(differs.argmax()), problem),
                [
                    ignoring(
                        used[other].header, f"{used[role].header!r} counts survivors that left"
                    ),
                    Reading(
                        f"{used[role].header!r} counts units that ran on afterwards",
                        {"remaining": used[role].header, "ignore": used[other].header},
                    ),
                ],
            )
    return failed, removed


def _counts_failures(table: Table) -> bool:
    """Return whether the column `failed` holds counts, and not a status."""
    used, options = table.used, table.options
    if "cumulative" in used:
        if rivals := sorted(used.keys() & {"status", "failed", "count"}):
            raise used[rivals[0]].error(0, "but has no meaning beside cumulative failures")
        return True
    if "status" in used or options.keys() & set(status.CODING_OPTIONS):
        return False
    if not (column := used.get("failed")):
        return "censored" not in used and bool(used.keys() & {"at_risk", "remaining"})
    if not column.is_numeric or ("censored" in used and not used["censored"].is_numeric):
        return False
    if used.keys() & set(SURVIVOR_COUNTS):
        return "censored" not in used
    if column.blank.any() and "censored" not in used:
        return False
    failed = table.counts("failed")
    if "censored" in used:
        return "count" not in used or max(failed.max(), table.counts("censored").max()) > 1
    is_plural = headers.key(column.header) != "failed"
    as_codes = list(codings.codings(column)) if failed.max() < 4 - is_plural else []
    if count := used.get("count"):
        subject = f"{column.header!r} counts failures, and {count.header!r}"
        readings = list(guesses.beside_failures(count, {}, subject, can_inspect=True))
        problem = f"{column.sketch} and {count.sketch} may both count units"
        if failed.max() > 1:
            raise Question(problem, [*readings, *as_codes])
        if is_plural and "failed" not in options and (table.counts("count")[failed > 0] > 1).any():
            taken = Reading("that is right", {"status": column.header})
            problem += ". A 1 was read as the failure of all that row's units"
            table.account.doubts.append(Doubt(problem, [taken, *readings]))
        return False
    if failed.max() <= 1:
        return False
    if "failed" not in options and (not failed.all() or set(failed) == {1, 2}):
        counting = Reading("it counts failures, and no unit survived", {"count": column.header})
        spare = (c for c in table.roles.leftover if guesses.holds_counts(c))
        beside = [
            reading
            for other in [c for c in spare if not headers.is_harmless(c.header)][:2]
            for reading in guesses.beside_failures(
                other, {}, f"it counts failures, and {other.header!r}", can_inspect=True
            )
        ]
        problem = f"{column.sketch} may count failures or hold codes"
        raise Question(problem, [*as_codes, *beside, counting])
    return True


def _increments(table: Table, time: Array) -> Array:
    """Return the failures at each time, from the counts of those so far."""
    failed, (earlier, later) = table.counts("cumulative"), _consecutive(table, time)
    failed[later] = failed[later] - failed[earlier]
    table.used["cumulative"].refuse(failed < 0, "but more than that had failed before")
    return failed


def _survivors(table: Table, role: str, time: Array, failed: Array) -> Array:
    """Return how many units were last seen working at each time, from the counts in `role`."""
    counts = table.counts(role)
    if role == "removed":
        return counts
    column = table.used[role]
    after = counts if role == "remaining" else counts - failed
    if is_followed := "cumulative" in table.used and role == "tested":
        after = counts - table.counts("cumulative")
    column.refuse(after < 0, "which is fewer than that row's failures")
    if role in ("tested", "count") and not is_followed:
        return after
    earlier, later = _consecutive(table, time)
    tied, rising = np.zeros((2, len(time)), bool)
    tied[later] = time[earlier] == time[later]
    column.refuse(tied, "but an earlier row has the same time; name the column of groups")
    removed = after.copy()
    removed[earlier] -= (after + failed)[later]
    rising[later] = removed[earlier] < 0
    column.refuse(rising, "but fewer units than that were left from the time before")
    return removed


def _consecutive(table: Table, time: Array) -> tuple[Array, Array]:
    """Return the pairs of rows that follow each other in time, among the same units."""
    series = table.series()
    order = np.lexsort((time, series))
    together = np.diff(series[order]) == 0
    return order[:-1][together], order[1:][together]


def _check_not_cumulative(table: Table, time: Array, role: str) -> None:
    """Doubt counts that never fall, if they are called a total, and failures that go 1, 2, 3."""
    column = table.used[role]
    are_ranks = role == "failed" and len(time) > 3 and guesses.numbers_rows(column)
    if not (are_ranks or headers.is_total(column.header)):
        return
    counts, (earlier, later) = table.counts(role), _consecutive(table, time)
    rises = counts[later] - counts[earlier]
    if not rises.any() or (rises < 0).any():
        return
    each = "the new failures" if role == "failed" else "the survivors that left"
    problem = f"{column.sketch} never falls, but was read as {each} at each time"
    readings = [Reading(f"it counts only {each} at each time", {role: column.header})]
    if role == "failed":
        readings.append(Reading("it counts the failures so far", {"cumulative": column.header}))
    else:
        problem += ". Replace a running total with its increases, under the header removed"
    table.account.doubts.append(Doubt(problem, readings))


def _check_not_at_risk(table: Table, time: Array, failed: Array) -> None:
    """Ask about survivors that fall by the failures, as the same units counted again would."""
    column, counts = table.used["removed"], table.counts("removed")
    if "removed" in table.options or headers.key(column.header) == "removed" or counts.max() < 2:
        return
    earlier, later = _consecutive(table, time)
    falls = counts[earlier] - counts[later]
    for role, lost in ("remaining", failed[later]), ("at_risk", failed[earlier]):
        if not (falls.any() and (falls >= lost).all() and 2 * (falls == lost).sum() >= len(falls)):
            continue
        problem = f"{column.sketch} falls by the failures, as counts of the units at risk would"
        readings = list(guesses.beside_failures(column, {}, "it", can_inspect=True))
        if not headers.names_survivors(column.header):
            taken = "It was read as survivors that left at each time"
        elif (counts - failed * (role == "at_risk")).min() == 0 and (falls == lost).all():
            table.used[role] = table.used.pop("removed")
            taken = "It was read so"
        else:
            raise Question(problem, readings)
        table.account.doubts.append(Doubt(f"{problem}. {taken}", readings))
        return


def previous_inspections(table: Table, time: Array) -> Array:
    """Return the latest earlier time among each row's fellows, or 0 if there is none."""
    pairs = np.column_stack([table.series(), time])
    visits, index = np.unique(pairs, axis=0, return_inverse=True)
    before = np.where(np.diff(visits[:, 0]) == 0, visits[:-1, 1], 0)
    return np.concatenate([[0], before])[index.ravel()]
