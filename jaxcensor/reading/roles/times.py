"""Finding the times, in a table whose headers do not name them by their role."""

import itertools
import re
from collections.abc import Iterator, Sequence

from jaxcensor.reading.advice import Account, Doubt, Question, Reading
from jaxcensor.reading.cells import dates
from jaxcensor.reading.cells.column import MISSING, Column, tidy
from jaxcensor.reading.options import quoted
from jaxcensor.reading.roles import guesses, headers, status
from jaxcensor.reading.roles.cast import Roles
from jaxcensor.reading.roles.headers import key

_RANGE = re.compile(r"[(\[]?\d[\d.,]* *(?:[-–]|to|, ) *\d[\d.,]*[)\]]?")


def find_times(roles: Roles, columns: Sequence[Column], account: Account) -> None:
    """Give the layout its times, where no header names them by their role."""
    used = roles.used
    if roles.layout == "intervals" and "time" in used and not used.keys() >= {"lower", "upper"}:
        roles.ends_at_time = "lower" in used
        used["upper" if roles.ends_at_time else "lower"] = used.pop("time")
    pair = _start_and_end([*roles.leftover, *([used["time"]] if "time" in used else [])])
    if roles.layout == "spans":
        for role, column in pair.items():
            if role not in used and column in roles.leftover:
                roles.take(role, column)
    elif roles.layout == "rows" and _is_minitab(pair, used):
        if "time" in used:
            roles.leftover.append(used.pop("time"))
        roles.layout = "intervals"
        roles.take("lower", pair["start"])
        roles.take("upper", pair["end"])
    elif roles.layout == "rows" and "time" not in used:
        dated = pair if len(pair) == 2 and all(map(dates.holds_dates, pair.values())) else {}
        if time := _unnamed_time(columns, roles.leftover):
            roles.take("time", time)
            account.doubts += _doubts_about(time, dated)
        elif dated:
            roles.layout = "spans"
            for role, column in dated.items():
                roles.take(role, column)
        else:
            free = [*roles.leftover, *_cycles(roles)]
            raise _no_times(columns, free, "failed" in used or "count" in used)


def doubts_about_logarithms(roles: Roles) -> Iterator[Doubt]:
    """Doubt ages whose header calls them logarithms, as "Life (log10 h)" does."""
    for role in "time", "lower", "upper", "entry":
        column = roles.used.get(role)
        if column and role not in roles.chosen and headers.is_logarithm(column.header):
            problem = (
                f"{column.sketch} seems to hold logarithms, but was read as it stands. To fit the "
                f"lives, put those in its place, under the header {role}"
            )
            yield Doubt(
                problem,
                [Reading("its numbers are to be fitted as they stand", {role: column.header})],
            )


def _cycles(roles: Roles) -> list[Column]:
    """Return the column N of an S-N table, which was taken for a count."""
    count = roles.used.get("count")
    if not count or "count" in roles.chosen or key(count.header) != "n":
        return []
    others = [c for c in measured_in(roles.leftover) if not status.in_answers(c)]
    return [count] if all(headers.is_stress(c.header) for c in others) else []


def _doubts_about(time: Column, dated: dict[str, Column]) -> Iterator[Doubt]:
    """Yield the doubts about times that were taken for want of any other column."""
    taken = Reading("that is right", {"time": time.header})
    if key(time.header) == "year" and (abs(time.values - 2000) < 100).all():
        yield Doubt(f"{time.sketch} looks like calendar years, but was read as ages", [taken])
    if dated:
        problem = f"the times were taken from {time.header!r}, and not from the dates"
        yield Doubt(problem, [taken, guesses.span(*dated.values())])


def _start_and_end(columns: Sequence[Column]) -> dict[str, Column]:
    """Return the columns whose headers name a start and an end, unless they have rivals."""
    timed = [column for column in columns if dates.holds_dates(column)]
    timed = timed or [column for column in columns if column.is_numeric]
    found = {r: [c for c in timed if headers.end_of_life(c.header) == r] for r in ("start", "end")}
    return {role: rivals[0] for role, rivals in found.items() if len(rivals) == 1}


def _is_minitab(pair: dict[str, Column], used: dict[str, Column]) -> bool:
    """Return whether a start and an end have open ends, as only those of intervals do."""
    if len(pair) < 2:
        return False
    start, end = pair["start"], pair["end"]
    if not (start.is_numeric and end.is_numeric) or used.get("time", end) is not end:
        return False
    if dates.holds_dates(start) or used.keys() & {"status", "censored", "failed"}:
        return False
    return "*" in start.typed + end.typed or ("count" in used and end.blank.any())


def _unnamed_time(columns: Sequence[Column], free: list[Column]) -> Column | None:
    """Return the only column that can hold the times, if there is one."""
    if len(columns) == 1 and free and not dates.holds_dates(free[0]):
        # A header with a digit in it may be a mistyped first time, and censored times no failures.
        header = tidy(free[0].header)
        if not free[0].is_named or not (re.search(r"[\d#]|cens|susp", header) or header in MISSING):
            return free[0]
    if len(elapsed := [column for column in free if dates.holds_durations(column)]) == 1:
        return elapsed[0]
    measured = [c for c in measured_in(free) if c.is_named and not status.looks_like_status(c)]
    if len(measured) == 1 and headers.may_be_time(measured[0].header):
        return None if any(guesses.charts(free)) else measured[0]
    return None


def measured_in(columns: Sequence[Column]) -> list[Column]:
    numeric = (c for c in columns if c.is_numeric and not dates.holds_dates(c))
    return [column for column in numeric if not headers.is_identifier(column.header)]


def _no_times(columns: Sequence[Column], free: list[Column], has_counts: bool) -> Question:
    problem = f"none of the columns {quoted(c.header for c in columns)} is known to hold times"
    dated = [column for column in free if dates.holds_dates(column)]
    if len(dated) == 1:
        problem += f"; {dated[0].error(0, 'a date and not the hours elapsed')}"
    readings = list(guesses.charts(free))
    if readings:  # its counts are no times
        free = free[: [column.header for column in free].index(readings[0].options["shipped"])]
    readings += [*_times(free, has_counts), *guesses.spans(dated)]
    if ranges := [c for c in free if c.examples and _RANGE.fullmatch(c.examples[0])]:
        problem += f". Split {ranges[0].sketch} into two, named lower and upper, if it holds ages"
    elif not readings and columns[0].place == "line":
        readings.append(Reading("those are not the headers", {"header": "LINE"}, False))
    return Question(problem, readings)


def _times(free: list[Column], has_counts: bool) -> Iterator[Reading]:
    """Yield the readings in which a column holds times, or two hold the ends of intervals."""
    measured = measured_in(free) + [column for column in free if dates.holds_durations(column)]
    # A strength can be the lifetime, and so can 1, 2, 3, but only for want of anything better.
    for is_unlikely in (
        lambda c: status.in_answers(c) or not c.is_named,
        guesses.is_running_index,
        lambda c: headers.is_stress(c.header),
        lambda c: headers.count_hinted(c.header) or headers.names_weights(c.header),
    ):
        likely = [c for c in measured if headers.mentions_time(c.header) or not is_unlikely(c)]
        measured = likely or measured
    pair = _start_and_end(free)
    if len(pair) == 2 and any(headers.names_date(column.header) for column in pair.values()):
        yield guesses.span(*pair.values())
        measured = [column for column in measured if column not in pair.values()]
    for column in measured[:6]:
        is_moment = headers.names_date(column.header) or column is pair.get("start")
        if not column.blank.any() and not is_moment:
            yield from guesses.as_times(column)
    for lower, upper in itertools.combinations(measured[:4], 2):
        if guesses.may_bound(lower.values, upper.values):
            meaning = f"units failed after {lower.header!r} and by {upper.header!r}"
            yield Reading(meaning, {"lower": lower.header, "upper": upper.header})
            if not has_counts:
                yield guesses.span(lower, upper)
