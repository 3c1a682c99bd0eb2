"""A warranty chart: a row for each shipment, and a column of returns for each period or age."""

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.reading.cells.column import Column, parse, tidy
from jaxcensor.reading.cells.dates import in_time_order
from jaxcensor.reading.doubts import Reading
from jaxcensor.reading.options import quoted
from jaxcensor.reading.table import Lives, Table

# Cells with no returns are in doubt if this many were to be expected there: the chance of none is
# then 5%. Each of a chart's many rows is held to 0.1%.
_EXPECTED, _EXPECTED_IN_A_ROW = 3, 7


def chart(table: Table) -> Lives:
    """Return the failures in each cell, and each shipment's survivors at its last age observed."""
    found = _Chart(table)
    found.shipments.refuse((found.returns * ~found.seen).any(1), "but it has returns after closing")
    found.end_warranty()
    returns, ages = found.returns * found.seen, found.ages
    rows, age = np.nonzero(returns)[0], found.age[returns > 0]
    (alive,) = np.nonzero(survivors := found.shipped - returns.sum(1))
    values = {
        "lower": np.concatenate([ages[age], ages[found.seen.sum(1)[alive]]]),
        "upper": np.concatenate([ages[age + 1], np.full(len(alive), np.inf)]),
        "count": np.concatenate([returns[returns > 0], survivors[alive]]),
    }
    return Lives("intervals", values, np.zeros(len(returns)), source=np.concatenate([rows, alive]))


class _Chart:
    """A chart's cells, by shipment and column."""

    seen: np.ndarray  # which were observed
    age: np.ndarray  # each one's, in periods from 0; negative before the shipment
    ages: np.ndarray  # the ages between those periods, in the chart's own unit

    def __init__(self, table: Table) -> None:
        self.table, self.shipments = table, table.used["shipped"]
        self.labels, self.periods = _parts(table)
        self.shipped = table.counts("shipped")
        self.returns = np.column_stack([table.counts_in(x, blank=0) for x in self.periods])
        self.filled = np.column_stack([~period.blank for period in self.periods])
        self.column = np.indices(self.filled.shape)[1]
        refuse, width = self.shipments.refuse, len(self.periods)
        refuse(self.returns.sum(1) > self.shipped, "but more units than that were returned")

        first, is_labelled = self._first_periods()
        stop, is_early = _reach(self.filled, self.column)[:, 0], self._is_early(first)
        named = np.array([0, *(parse(period.header, ".") for period in self.periods)])
        names_ages = (np.diff(named) > 0).all() and named[1] <= 2 * np.diff(named)[-1]
        # In a calendar later shipments end no sooner. By age, every row begins in the first column.
        stops = np.array([x for x in stop[np.argsort(first)] if x])
        fits_calendar = len(stops) > 1 and stops[0] > 1 and (np.diff(stops) >= 0).all()
        fits_ages = names_ages or (not is_labelled and (self.returns[:, 0] > 0).mean() > 0.5)
        fits_ages |= stop.min() < width and (not is_labelled or (np.diff(stop) <= 0).all())
        self.ages = np.arange(width + 1.0)
        if fits_ages and self.filled[stop > 0, 0].all() and (is_early.any() or not fits_calendar):
            table.note("Each column of returns is an age, and a row ends at its last entry.")
            self.age, self.seen = self.column, self.column < stop[:, None]
            self.ages = named if names_ages else self.ages
            self._close_by_age()
        else:
            table.note("Ages are in periods. A shipment's first column of returns is age 0 to 1.")
            self.age, self.seen = self.column - first[:, None], self.column >= first[:, None]
            refuse(is_early, "but that row has returns from before it was shipped")
            refuse(first < 0, "but the chart lacks that shipment's first period of returns")
            refuse(
                ~(self.filled & (self.age == 0)).any(1) & (first < stop.max()) & (not is_labelled),
                "but its returns do not begin one column after those of the row above. Give every "
                "period a row, and write 0 where nothing was returned",
            )
            self._close_calendar()

    def _is_early(self, first: np.ndarray) -> np.ndarray:
        return (self.returns * (self.column < first[:, None])).any(1)

    def _first_periods(self) -> tuple[np.ndarray, bool]:
        """Return each shipment's first column in a calendar, and whether its label shows it."""
        position = {tidy(period.header): j for j, period in enumerate(self.periods)}
        row, width = np.arange(len(self.shipped)), len(self.periods)
        for label in self.labels if not any(period.namesake for period in self.periods) else ():
            own = label.each(lambda cell: position.get(tidy(cell), -1))
            if not (known := own[own >= 0]).size:
                continue
            # A label that is no header is of the period before the first, or of one after the last.
            is_old = (own < 0) & self.returns.any(1)
            at_once = self.returns[row, own][own >= 0].any()  # returns in the period of shipping
            is_old[0 if known[0] <= known[-1] else -1] |= not (is_old.any() or at_once)
            first = np.where((own < 0) & ~is_old, width, own)
            # Among rows that are in order, one that is not has a mistyped label.
            if _is_in_order(first) >= _is_in_order(known) and len({*label.texts()[first < 0]}) < 2:
                return first + (not at_once), True
        first_entry = np.where(self.filled, self.column, width).min(1)

        def misfit(first: np.ndarray) -> tuple[bool, int]:
            return bool(self._is_early(first).any()), int((first_entry > first).sum())

        orders = [*self._orders(), first_entry.argsort(kind="stable").argsort()]
        return min(orders, key=misfit), False

    def _orders(self) -> list[np.ndarray]:
        """Return the likely orders of the shipments in time: by row, either way, or by label."""
        row = np.arange(len(self.shipped))
        return [row, row[::-1], *(x for x in map(in_time_order, self.labels[:1]) if x.any())]

    def _close_calendar(self) -> None:
        """Leave out the periods that were still to come."""
        names = [period.header for period in self.periods]
        if self.table.was_given("closing"):
            given = str(self.table.options["closing"])
            *plain, last = (tidy(name).removesuffix(" 00:00:00") for name in (*names, given))
            if last not in plain:
                raise DataError(f"closing must be the last period observed, among {quoted(names)}")
            self.seen &= self.column <= plain.index(last)
        elif end := self._empty_from(self.column):
            self.table.doubt(
                self._problem(repr(names[end - 1]), self.column >= end),
                Reading("the later periods were still to come", closing=names[end - 1]),
                Reading("they were observed, and had no returns", closing=names[-1]),
            )

    def _close_by_age(self) -> None:
        """Leave out the ages that each shipment had not yet reached."""
        last = _reach(self.returns > 0, self.age)
        lag = min((x[:, None] for x in self._orders()), key=lambda x: (x + last).max())
        period, oldest = self.ages[1], (lag + last).max()
        exposed = self.shipped[:, None] * self.seen
        expected = exposed * self.returns.sum(0) / np.maximum(exposed.sum(0), 1)
        if self.table.was_given("closing"):
            self.seen = self.ages[1:] + lag * period <= self._age("closing") * (1 + 1e-12)
        elif self.table.was_given("open_end"):
            is_open = np.column_stack(list(map(self.table.open_ends, self.periods)))
            self.seen = self.age < _reach(~is_open, self.age)
        elif (
            (expected * (self.age >= last)).sum(1).max() >= _EXPECTED_IN_A_ROW
            or (self._has_gaps() and (self.seen != (self.age + lag < oldest)).any())
            or (oldest <= len(lag) and self.seen[lag.argmax()].sum() > 2)  # zeros fill a triangle
            or (last.min() < last.max() and self._empty_from(self.age + lag))
        ):
            meaning = "the oldest shipment had reached this age, and each later one a period less"
            self.table.doubt(
                "the chart's rows end in zeros or blanks that may stand for ages still to come",
                Reading(meaning, closing=f"{oldest * period:.12g}"),
                Reading("each row was observed only up to its last return", open_end="0"),
                Reading("each was observed up to its last entry, as it was read", open_end="blank"),
            )

    def end_warranty(self) -> None:
        """Leave out the ages at which failures were no longer returned."""
        if self.table.was_given("warranty"):
            self.seen &= self.age < np.count_nonzero(self.ages[1:] <= self._age("warranty"))
            if late := (self.returns * ~self.seen).sum():
                self.table.note(f"Returns after the warranty count as survivors to it: {late:,}.")
        elif end := self._empty_from(self.age):
            self.table.doubt(
                self._problem(f"the age {self.ages[end]:g}", self.age >= end),
                Reading("the warranty ends then", warranty=f"{self.ages[end]:.12g}"),
                Reading("later ages were observed, and had no returns", warranty="inf"),
            )

    def _has_gaps(self) -> bool:
        """Return whether a blank stands for no returns, as it must where an entry follows it."""
        return bool((self.seen & ~self.filled & (self.age < _reach(self.filled, self.age))).any())

    def _empty_from(self, index: np.ndarray) -> int:
        """Return the `index`, an age or a period, from which cells may not have been seen, or 0.

        Blanks there count as not seen, if the chart writes its zeros.
        """
        written = _reach(self.seen & self.filled, index).max()
        if written and not self._has_gaps() and (self.seen & (index >= written)).any():
            self.seen &= index < written
            return written
        end = _reach(self.seen & (self.returns > 0), index).max()
        exposed, before = self.shipped[:, None] * self.seen, (index == end - 1, index < end)
        rate = min(self.returns[x].sum() / max(exposed[x].sum(), 1) for x in before)
        return end if rate * exposed[index >= end].sum() >= _EXPECTED else 0

    def _problem(self, last: str, later: np.ndarray) -> str:
        how = "observed, with no returns" if self.seen[later].any() else "not observed"
        return f"the chart has no returns after {last}. Later cells were read as {how}"

    def _age(self, option: str) -> float:
        given, least = self.table.options[option], self.ages[1]
        if not (age := parse(str(given), ".")) >= least:
            raise DataError(f"{option} must be an age from {least:g} up, not {given!r}")
        return age


def _reach(flags: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return one more than each row's last `index` that is flagged, or 0, as a column."""
    return np.where(flags, index + 1, 0).max(1, keepdims=True)


def _is_in_order(values: np.ndarray) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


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
