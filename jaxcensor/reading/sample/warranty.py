"""A warranty chart: a row for each shipment, and a column for each period's returns.

The columns are periods of the calendar, or ages. Either way a shipment was observed for a run of
them, and the chart's empty cells leave open where that run ends.
"""

import dataclasses
import re

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import Column, parse, tidy
from jaxcensor.reading.cells.dates import in_time_order
from jaxcensor.reading.doubts import Reading
from jaxcensor.reading.options import quoted
from jaxcensor.reading.table import Lives, Table

# Cells with no returns are in doubt if this many were to be expected there: the chance of none is
# then 5%. Each of a chart's many rows is held to 0.1%.
_EXPECTED, _EXPECTED_IN_A_ROW = 3, 7


@dataclasses.dataclass
class _Chart:
    """A chart's cells, by shipment and column."""

    shipped: Array
    returns: Array
    filled: Array  # which cells are not blank
    seen: Array  # which cells were observed
    age: Array  # each cell's, in periods from 0; negative before the shipment
    ages: Array  # the ages between those periods, in the chart's own unit

    @property
    def has_gaps(self) -> bool:
        """Whether a blank stands for no returns, as it must where an entry follows it."""
        return bool((self.seen & ~self.filled & (self.age < _reach(self.filled, self.age))).any())

    def empty_from(self, index: Array) -> int | None:
        """Return the age or period from which cells seem not to have been observed, if any.

        `index` gives each cell's. Blanks there count as unobserved, if the chart writes its zeros.
        """
        written = int(_reach(self.filled & self.seen, index).max())
        if written and not self.has_gaps and (self.seen & (index >= written)).any():
            self.seen = self.seen & (index < written)
            return written
        if not (end := int(_reach(self.seen & (self.returns > 0), index).max())):
            return None
        exposed = self.shipped[:, None] * self.seen
        rate = min(
            self.returns[x].sum() / exposed[x].sum() for x in (index == end - 1, index < end)
        )
        return end if rate * exposed[index >= end].sum() >= _EXPECTED else None


def _reach(flags: Array, index: Array) -> Array:
    """Return one more than each row's last `index` that is flagged, or 0, as a column."""
    return np.where(flags, index + 1, 0).max(1, keepdims=True)


def chart(table: Table) -> Lives:
    """Return the failures in each cell, and each shipment's survivors at its last age observed."""
    shipments, shipped = table.used["shipped"], table.counts("shipped")
    labels, periods = _parts(table)
    cells = np.column_stack([table.numbers(period) for period in periods])
    filled, column = ~np.isnan(cells), np.broadcast_to(np.arange(len(periods)), cells.shape)
    counts = map(table.counts_in, periods, np.where(filled, cells, 0).T)
    returns = np.column_stack(list(counts))
    shipments.refuse(returns.sum(1) > shipped, "but more units than that were returned")
    first, is_labelled = _first_periods(labels, periods, returns, filled)
    age, stop = column - first[:, None], _reach(filled, column)[:, 0]
    is_early = ((age < 0) & (returns > 0)).any(1)

    ages = np.array([0, *(parse(period.header, ".") for period in periods)])
    names_ages = bool((np.diff(ages) > 0).all()) and ages[1] <= 2 * np.diff(ages)[-1]
    steps = np.diff(stops := stop[np.argsort(first)][stop[np.argsort(first)] > 0])
    fits_calendar = not is_early.any() and steps.size and steps.min() >= 0 and stops[0] > 1
    is_ragged = stop.min() < len(periods) and (not is_labelled or (np.diff(stop) <= 0).all())
    begins_with_returns = not is_labelled and is_early.any() and (returns[:, 0] > 0).mean() > 0.5
    in_periods = np.arange(len(periods) + 1.0)
    if (
        filled[stop > 0, 0].all()
        and not fits_calendar
        and (is_ragged or names_ages or begins_with_returns)
    ):
        table.note("Each column of returns is an age, and a row ends at its last entry.")
        found = _Chart(
            shipped,
            returns,
            filled,
            column < stop[:, None],
            column,
            ages if names_ages else in_periods,
        )
        _close_by_age(table, found, labels)
    else:
        shipments.refuse(is_early, "but that row has returns from before it was shipped")
        shipments.refuse(first < 0, "but the chart lacks that shipment's first period of returns")
        shipments.refuse(
            ~(filled & (age == 0)).any(1) & (first < stop.max()) & (not is_labelled),
            "but its returns do not begin one column after those of the row above. Give every "
            "period a row, and write 0 where nothing was returned",
        )
        table.note("Ages are in periods. A shipment's first column of returns is age 0 to 1.")
        found = _Chart(shipped, returns, filled, age >= 0, age, in_periods)
        _close_calendar(table, found, periods, column)
    shipments.refuse((returns * ~found.seen).any(1), "but that row has returns after closing")
    _end_warranty(table, found)

    returns, ages = returns * found.seen, found.ages
    rows, age = np.nonzero(returns)[0], found.age[returns > 0]
    (alive,) = np.nonzero(survivors := shipped - returns.sum(1))
    values = {
        "lower": np.concatenate([ages[age], ages[found.seen.sum(1)[alive]]]),
        "upper": np.concatenate([ages[age + 1], np.full(len(alive), np.inf)]),
        "count": np.concatenate([returns[returns > 0], survivors[alive]]),
    }
    return Lives("intervals", values, np.zeros(len(shipped)), source=np.concatenate([rows, alive]))


def _parts(table: Table) -> tuple[list[Column], list[Column]]:
    """Return the columns before the shipments and those of returns, which are no longer unused."""
    at = table.used["shipped"].position
    labels = [column for column in table.unused if column.position < at]
    later = [c for c in table.unused if c.position > at and (c.is_numeric or not c.examples)]
    later = [column for column in later if not column.header.is_stress]
    if not (periods := [column for column in later if not column.header.is_total]):
        raise DataError("a warranty chart needs columns of returns, to the right of the shipments")
    table.unused = [column for column in table.unused if column not in (*later, *labels[:1])]
    table.note(f"Returns: {quoted(period.header for period in periods)}.")
    return labels, periods


def _first_periods(
    labels: list[Column], periods: list[Column], returns: Array, filled: Array
) -> tuple[Array, bool]:
    """Return each shipment's first column in a calendar, and whether its label shows it."""
    position = {tidy(period.header): j for j, period in enumerate(periods)}
    row, column = np.arange(len(returns)), np.arange(len(periods))

    def early(first: Array) -> int:
        return int(np.count_nonzero(returns[column < first[:, None]]))

    for label in labels:
        own = np.array([position.get(tidy(cell), -1) for cell in label.cells])
        if own.max() < 0:
            continue
        # A label that is no header is of the period before the first, or of one after the last.
        is_new = (own < 0) & ~returns.any(1) & (~filled.any(1) | (row == 0) | (row == row[-1]))
        oldest = 0 if own[own >= 0][0] <= own[own >= 0][-1] else -1
        is_new[oldest] &= ((own < 0) & returns.any(1)).any()
        returned_at_once = returns[row, own][own >= 0].any()
        own = np.where(is_new, len(periods), own)
        is_sure = not early(own) and not any(period.namesake for period in periods)
        is_sure &= (
            (own >= 0).all() or own[oldest] < 0 or len({*np.sign(np.diff(own[own >= 0]))} - {0}) > 1
        )
        if len(set(label.texts()[own < 0])) < 2 and (is_sure or (np.diff(own) >= 0).all()):
            return own + (not returned_at_once), True
    by_first_entry = np.argsort(np.argsort(np.where(filled, column, np.inf).min(1), kind="stable"))
    return min(row, row[::-1], by_first_entry, key=lambda first: early(first) > 0), False


def _close_calendar(table: Table, chart: _Chart, periods: list[Column], column: Array) -> None:
    """Leave out the periods that were still to come."""
    names = [period.header for period in periods]
    if (closing := table.options.get("closing")) is not None:
        plain = [re.sub(" 00:00:00$", "", tidy(str(name))) for name in (*names, closing)]
        if plain.index(plain[-1]) == len(names):
            raise DataError(f"closing must be the chart's last period observed: {quoted(names)}")
        chart.seen = chart.seen & (column <= plain.index(plain[-1]))
    elif end := chart.empty_from(column):
        table.doubt(
            f"the chart has no returns after {names[end - 1]!r}. {_taken(chart, column >= end)}",
            Reading("the later periods were still to come", closing=names[end - 1]),
            Reading("they were observed, and had no returns", closing=names[-1]),
        )


def _close_by_age(table: Table, chart: _Chart, labels: list[Column]) -> None:
    """Leave out the ages that each shipment had not yet reached."""
    row, last = np.arange(len(chart.shipped)), _reach(chart.returns > 0, chart.age)
    # How many periods after the oldest each was shipped, in the order that fits the returns best.
    orders = [*(in_time_order(label) for label in labels[:1]), row, row[::-1]]
    lag = min(
        (x[:, None] for x in orders if x.any() or len(row) < 2), key=lambda x: (x + last).max()
    )
    period, oldest = chart.ages[1], int((lag + last).max())
    if table.was_given("closing"):
        own = [c for c in labels if tidy(c.header) == tidy(str(table.options["closing"]))]
        table.unused = [column for column in table.unused if column not in own]
        reached = table.numbers(own[0])[:, None] if own else _age(table, "closing") - lag * period
        table.used["shipped"].refuse(np.isnan(reached[:, 0]), "but that shipment has no age")
        chart.seen = chart.ages[1:] <= reached * (1 + 1e-12)
    elif table.was_given("open_end"):
        chart.seen = chart.age < _reach(
            chart.filled & ~((chart.returns == 0) & (str(table.options["open_end"]) == "0")),
            chart.age,
        )
    else:
        exposed = chart.shipped[:, None] * chart.seen
        expected = exposed * chart.returns.sum(0) / np.maximum(exposed.sum(0), 1)
        is_odd = (expected * (chart.age >= last)).sum(1).max() >= _EXPECTED_IN_A_ROW
        is_odd |= chart.has_gaps and (chart.seen != (chart.age + lag < oldest)).any()
        if is_odd or (
            len(row) > 1 and chart.empty_from(chart.age + lag) and last.min() < last.max()
        ):
            meaning = "the oldest shipment had reached this age, and each later one a period less"
            table.doubt(
                "the chart's rows end in zeros or blanks that may stand for ages still to come. "
                "Each was read as observed up to its last entry",
                Reading(meaning, closing=f"{oldest * period:.12g}"),
                Reading("each was observed only up to its last return", open_end="0"),
                Reading("that is right", open_end="blank"),
            )


def _end_warranty(table: Table, chart: _Chart) -> None:
    """Leave out the ages at which failures were no longer returned."""
    if table.was_given("warranty"):
        covered = np.count_nonzero(chart.ages[1:] <= _age(table, "warranty"))
        if not covered:
            raise DataError(
                f"warranty ends within the chart's first period, {chart.ages[1]:g} long"
            )
        chart.seen = chart.seen & (chart.age < covered)
        if late := (chart.returns * ~chart.seen).sum():
            table.note(f"Returns after the warranty's end count as survivors to it: {late:,}.")
    elif end := chart.empty_from(chart.age):
        age = f"{chart.ages[end]:.12g}"
        table.doubt(
            f"the chart has no returns after the age {age}. {_taken(chart, chart.age >= end)}",
            Reading("the warranty ends then", warranty=age),
            Reading("later ages were observed, and had no returns", warranty="inf"),
        )


def _taken(chart: _Chart, cells: Array) -> str:
    how = "observed, with no returns" if chart.seen[cells].any() else "not observed"
    return f"Later cells were read as {how}"


def _age(table: Table, option: str) -> float:
    if not (age := parse(str(table.options[option]), ".")) > 0:
        raise DataError(f"{option} must be an age above 0, not {table.options[option]!r}")
    return age
