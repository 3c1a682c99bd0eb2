"""The roles that a column's cells would allow, as readings to offer.

These only have to be plausible. Each is tried on the table before it is offered.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.reading.advice import Reading
from jaxcensor.reading.cells.column import Column
from jaxcensor.reading.roles import headers

_ONCE = "; each unit was inspected once, and failed at some time before"
_REPEATEDLY = "; failures were found at these inspections, and happened since the one before"


def holds_counts(column: Column) -> bool:
    """Return whether a column's numbers are all whole and not negative."""
    values = column.values[~np.isnan(column.values)]
    whole = (values >= 0) & (values < np.inf) & (values == np.floor(values))
    return column.is_numeric and bool(whole.all())


def is_running_index(column: Column) -> bool:
    """Return whether a column numbers its rows, even if they have since been sorted or thinned."""
    values = column.values
    if not holds_counts(column) or column.blank.any() or len(np.unique(values)) < len(values):
        return False
    if not column.is_named and column.header.endswith((" 1", " 0")):
        return True  # as pandas and R write theirs
    if (np.diff(values) == 1).all():
        return len(values) > 2 or values[0] <= 1
    # Numbers that fall in steps of one may be the units at risk.
    return len(values) > 5 and np.ptp(values) == len(values) - 1 and (np.diff(values) > 0).any()


def numbers_rows(column: Column) -> bool:
    """Return whether a column counts 1, 2, 3 and so on."""
    return len(column.cells) > 2 and is_running_index(column) and column.values.min() == 1


def is_named_as_count(column: Column) -> bool:
    """Return whether a header suggests a count. "Last OK (h)" is an age all the same."""
    name = column.header
    is_hinted = headers.count_hinted(name) or headers.names_weights(name)
    return bool(is_hinted) and not headers.has_time_unit(name)


def may_bound(lower: Array, upper: Array) -> bool:
    """Return whether one column stays below another and comes near it, as two ages would."""
    both = np.isfinite(lower) & np.isfinite(upper) & (upper > 0)
    lower, upper = lower[both], upper[both]
    return bool((lower <= upper).all() and (lower >= 0).all() and (lower > upper / 5).any())


def span(start: Column, end: Column) -> Reading:
    meaning = f"each life runs from {start.header!r} to {end.header!r}"
    return Reading(meaning, {"start": start.header, "end": end.header})


def spans(dated: Sequence[Column]) -> Iterator[Reading]:
    """Yield the readings in which lives are the times between dates."""
    yield from itertools.starmap(span, itertools.permutations(dated[:4], 2))
    if len(dated) == 1:
        name = dated[0].header
        if headers.end_of_life(name) != "start":
            yield Reading("all units started on one date", {"start": "DATE", "end": name}, False)


def charts(columns: Sequence[Column]) -> Iterator[Reading]:
    """Yield the reading as a warranty chart, if the counts after some column form a triangle."""
    counts = [c for c in columns if holds_counts(c) and not headers.is_total(c.header)]
    for i, column in enumerate(counts[:3]):
        if len(later := counts[i + 1 :]) < 2 or column.blank.any():
            continue
        returns = np.column_stack([period.values for period in later])
        is_chart = np.isnan(returns).any() or headers.names_shipments(column.header)
        if is_chart and (np.nansum(returns, 1) <= column.values).all():
            meaning = f"it is a warranty chart of returns from the shipments in {column.header!r}"
            yield Reading(meaning, {"shipped": column.header})
            return


def as_age(column: Column, time: Column, times: Array, has_counts: bool) -> Iterator[Reading]:
    """Yield the readings in which a column holds a second age of each unit."""
    name, values = column.header, column.values
    role = headers.age_hinted(name)
    if not role and is_named_as_count(column):
        return
    if role == "lower" or may_bound(values, times):
        if not headers.is_last_inspection(name):
            yield Reading("it is the age at which observation began", {"entry": name})
        if not headers.speaks_of_truncation(name):
            meaning = f"units failed after it and by {time.header!r}"
            yield Reading(meaning, {"lower": name, "time": time.header})
        if headers.end_of_life(name) == "start" and not has_counts:
            yield span(column, time)
    elif role == "upper" or may_bound(times, values):
        if (values == times).any():
            yield Reading("it is when the test stopped, with survivors", {"closing": name})
        meaning = f"units failed after {time.header!r} and by it"
        yield Reading(meaning, {"lower": time.header, "upper": name})


def as_counts(column: Column, used: Mapping[str, Column]) -> Iterator[Reading]:
    """Yield the readings in which a column counts units."""
    name = column.header
    hint = headers.count_hinted(name)
    if headers.names_date(name) or (headers.age_hinted(name) and headers.key(name) != "left"):
        return
    if headers.has_time_unit(name) or headers.is_scaled(name):
        return
    if hint == "cumulative":
        yield Reading("it counts the failures so far", {"cumulative": name})
        return
    if "cumulative" in used:
        if hint != "removed":
            yield Reading("it counts the units put on test", {"tested": name})
        if hint != "tested":
            yield from beside_failures(column, {}, "it")
        return
    other = used.get("failed") or used.get("count")
    if used.keys() & {"status", "censored"} or not other:
        if "count" not in used and hint in (None, "tested"):
            yield Reading("it counts the units in each row", {"count": name})
        if not used.keys() & {"status", "censored", "lower"}:
            if hint == "failed":
                yield Reading("it counts the failures at each time", {"failed": name})
            elif "removed" not in used:
                yield from beside_failures(column, {}, "one unit failed at each time, and it")
        return
    if "count" not in used and set(other.examples) <= {"0", "1"} and hint in (None, "tested"):
        yield Reading("it counts the units in each row", {"count": name})
    if hint != "failed":
        given = {} if "failed" in used else {"failed": other.header}
        subject = "it" if "failed" in used else f"{other.header!r} counts failures, and it"
        yield from beside_failures(column, given, subject, can_inspect=True)
    if "failed" not in used and hint in (None, "failed"):
        subject = f"it counts failures, and {other.header!r}"
        yield from beside_failures(other, {"failed": name}, subject, can_inspect=True)


def as_times(column: Column) -> Iterator[Reading]:
    """Yield the readings in which a column holds the times, of failures or of inspections."""
    meaning, options = f"{column.header!r} holds the times", {"time": column.header}
    if headers.speaks_of_inspection(column.header):
        yield Reading(meaning + _REPEATEDLY, options | {"inspected": "repeatedly"})
        yield Reading(meaning + _ONCE, options | {"inspected": "once"})
        meaning += ", and failures happened exactly then"
    yield Reading(meaning, options)


def beside_failures(
    column: Column, given: Mapping[str, str], subject: str, can_inspect: bool = False
) -> Iterator[Reading]:
    """Yield the things that a column may count, beside the failures at each time."""
    hint = headers.count_hinted(column.header)
    for role, meaning, inspected, allowed in (
        ("removed", "survivors last seen then", "once", "removed"),
        ("tested", "all units of that age, failed or not", "once", "tested"),
        ("remaining", "units that ran on afterwards", "repeatedly", "removed"),
        ("at_risk", "units running just before", "repeatedly", hint),
    ):
        if hint not in (None, allowed) or (role == "tested" and not can_inspect):
            continue
        if role == "removed" and headers.is_cumulative(column.header):
            continue
        options = {**given, role: column.header}
        yield Reading(f"{subject} counts {meaning}", options)
        if can_inspect:
            how = _ONCE if inspected == "once" else _REPEATEDLY
            yield Reading(f"{subject} counts {meaning}{how}", options | {"inspected": inspected})
