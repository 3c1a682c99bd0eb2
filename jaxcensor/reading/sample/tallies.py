"""Tables in which a row counts both its failures and, in one way or another, its survivors."""

import numpy as np

from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.options import CODING_OPTIONS, SURVIVOR_COUNTS
from jaxcensor.reading.roles.endings import Codes
from jaxcensor.reading.roles.readings import as_counts, codings
from jaxcensor.reading.table import Lives, Table, consecutive


def tallies(table: Table, time: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each row's failures and survivors, or None if a row's units all ended alike."""
    used, counts_failures = table.used, _counts_failures(table)
    if counts_failures and "censored" in used:
        used["removed"] = used.pop("censored")
    if "removed" in used and not table.was_given("censored"):
        _doubt_running_total(table, time, "removed")
    roles = [role for role in SURVIVOR_COUNTS if role in used]
    if not counts_failures:
        for role in (role for role in roles if role != "removed"):
            raise used[role].error(0, "which needs a count of failures beside it, and no status")
        return None
    failed = table.counts("cumulative" if "cumulative" in used else "failed", 1)
    if "cumulative" in used:
        earlier, later = consecutive(table.series(), time)
        failed[later] = failed[later] - failed[earlier]
        used["cumulative"].refuse(failed < 0, "but more than that had failed before")
    elif "failed" in used:
        _doubt_running_total(table, time, "failed")
    if "removed" in used:
        _doubt_units_at_risk(table, time, failed)
    role, *others = [role for role in SURVIVOR_COUNTS if role in used] or ["removed"]
    removed = _survivors(table, role, time, failed)
    for other in (*others, *used.keys() & {"count"}):
        if (differs := _survivors(table, other, time, failed) != removed).any():
            one, two = used[role].header, used[other].header
            raise Doubt(
                used[other].error(differs, f"which does not agree with {one} and the failures"),
                Reading(f"{one!r} counts survivors that left", ignore=two),
                Reading(remaining=one, ignore=two),
            )
    return failed, removed


def as_intervals(
    lower: np.ndarray, upper: np.ndarray, failed: np.ndarray, removed: np.ndarray
) -> Lives:
    """Return a row for the failures in each interval, and one for the survivors at its end."""
    source, is_alive = np.nonzero(counts := np.column_stack([failed, removed]))
    values = {
        "lower": np.where(is_alive, upper[source], lower[source]),
        "upper": np.where(is_alive, np.inf, upper[source]),
        "count": counts[source, is_alive],
    }
    return Lives("intervals", values, upper, source=source)


def _counts_failures(table: Table) -> bool:
    """Return whether the column `failed` holds counts, and not a status."""
    used = table.used
    if "cumulative" in used:
        for role in sorted(used.keys() & {"status", "failed", "count"}):
            raise used[role].error(0, "but has no meaning beside cumulative failures")
        return True
    if "status" in used or table.was_given(*CODING_OPTIONS):
        return False
    if not (column := used.get("failed")):
        return "censored" not in used and table.has("at_risk", "remaining")
    if not column.is_numeric or ("censored" in used and not used["censored"].is_numeric):
        return False
    if table.has(*SURVIVOR_COUNTS):
        return "censored" not in used
    if column.blank.any() and "censored" not in used:
        return False
    failed, name = table.counts("failed"), column.header
    if "censored" in used:
        return "count" not in used or max(failed.max(), table.counts("censored").max()) > 1
    is_plural, is_inferred = name.key != "failed", not table.was_given("failed")
    as_codes = list(codings(Codes(column))) if failed.max() < 4 - is_plural else []
    if count := used.get("count"):
        problem = f"{column.sketch} and {count.sketch} may both count units"
        if failed.max() > 1:
            raise Doubt(problem, *as_counts(count, table), *as_codes)
        if is_plural and is_inferred and (table.counts("count")[failed > 0] > 1).any():
            problem += ". A 1 was read as the failure of all that row's units"
            table.doubt(problem, Reading("that is right", status=name), *as_counts(count, table))
        return False
    if failed.max() > 1 and is_inferred and (not failed.all() or set(failed) == {1, 2}):
        others = [c for c in table.unused if c.holds_counts and not c.header.is_harmless][:2]
        raise Doubt(
            f"{column.sketch} may count failures or hold codes",
            *as_codes,
            *(reading for other in others for reading in as_counts(other, table)),
            Reading("it counts failures, and no unit survived", count=name),
        )
    return bool(failed.max() > 1)


def _survivors(table: Table, role: str, time: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Return how many units were last seen working at each time, from the counts in `role`."""
    counts = table.counts(role)
    if role == "removed":
        return counts
    column = table.used[role]
    after = counts if role == "remaining" else counts - failed
    if is_followed := table.has("cumulative") and role == "tested":
        after = counts - table.counts("cumulative")
    column.refuse(after < 0, "which is fewer than that row's failures")
    if role in ("tested", "count") and not is_followed:
        return after
    earlier, later = consecutive(table.series(), time)
    tied, rising = np.zeros((2, len(time)), bool)
    tied[later] = time[earlier] == time[later]
    column.refuse(tied, "but an earlier row has the same time; name the column of groups")
    removed = after.copy()
    removed[earlier] -= (after + failed)[later]
    rising[later] = removed[earlier] < 0
    column.refuse(rising, "but fewer units than that were left from the time before")
    return removed


def _doubt_running_total(table: Table, time: np.ndarray, role: str) -> None:
    """Doubt counts that never fall, if they are called a total, and failures that go 1, 2, 3."""
    column, name = table.used[role], table.used[role].header
    if not (name.is_total or (role == "failed" and len(time) > 3 and column.numbers_rows)):
        return
    counts, (earlier, later) = table.counts(role), consecutive(table.series(), time)
    rises = counts[later] - counts[earlier]
    if rises.any() and (rises >= 0).all():
        problem = f"{column.sketch} never falls, but was not read as a running total"
        if role == "failed":
            table.doubt(problem, Reading(failed=name), Reading(cumulative=name))
        else:
            problem += ". Replace one with its increases, under the header removed"
            table.doubt(problem, Reading(removed=name))


def _doubt_units_at_risk(table: Table, time: np.ndarray, failed: np.ndarray) -> None:
    """Ask about survivors that fall by the failures, as the same units counted again would."""
    column, counts = table.used["removed"], table.counts("removed")
    if table.was_given("removed") or column.header.key == "removed" or counts.max() < 2:
        return
    earlier, later = consecutive(table.series(), time)
    falls = counts[earlier] - counts[later]
    for role, lost in ("remaining", failed[later]), ("at_risk", failed[earlier]):
        if not (falls.any() and (falls >= lost).all() and 2 * (falls == lost).sum() >= len(falls)):
            continue
        problem = f"{column.sketch} falls by the failures, as counts of the units at risk would"
        offers = list(as_counts(column, table))
        if not column.header.names_survivors:
            taken = "It was read as survivors that left at each time"
        elif (counts - failed * (role == "at_risk")).min() == 0 and (falls == lost).all():
            table.used[role], taken = table.used.pop("removed"), "It was read so"
        else:
            raise Doubt(problem, *offers)
        table.doubt(f"{problem}. {taken}", *offers)
        return
