"""How each row ended, from the columns that say so however they are spelled."""

import re
from collections.abc import Mapping

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.reading.cells.column import MISSING
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.options import CODING_OPTIONS, as_list, quoted
from jaxcensor.reading.roles import causes, endings, readings
from jaxcensor.reading.roles.endings import BLANK, FAILED, SURVIVED, Codes, Coding, Ending, code_of
from jaxcensor.reading.table import Options, Table

# For each `Ending`, in their order.
_PHRASES = ("censored", "failed", "left-censored", "interval-censored", "failed at the time")


def of_rows(table: Table, marked: np.ndarray | None = None) -> np.ndarray | None:
    """Return each row's `Ending`, if any column says. `marked` is what the times themselves say."""
    sources = [(r, Codes(table.used[r])) for r in ("status", "censored", "failed") if table.has(r)]
    if not sources:
        return _by_cause(table, marked) if table.has("cause") and marked is not None else None
    if not table.was_given("status"):
        sources += [("status", codes) for codes in map(Codes, table.unused) if codes.in_words]
    (role, codes), *others = sources
    found = _read(table, codes, role)
    for role, other in others:
        said = other.decoded(_coding(other, role, {role: other.name}))
        if (differs := (said == SURVIVED) != (found == SURVIVED)).any():
            raise Doubt(
                other.column.error(differs, f"which disagrees with {codes.name}"),
                Reading(f"{codes.name!r} is right", ignore=other.name),
                Reading(f"{other.name!r} is", **{role: other.name}, ignore=codes.name),
            )
    return found


def _read(table: Table, codes: Codes, role: str) -> np.ndarray:
    """Return each row's `Ending`, note the coding, and doubt it if it was only inferred."""
    coding, name, found = _coding(codes, role, table.options), codes.name, codes.found
    table.has_coding, parts = True, list[str]()
    for ending in sorted({coding[code] for code in found}, key=lambda x: x == SURVIVED):
        values = quoted(sorted(code for code in found if coding[code] == ending))
        parts.append(f"{_PHRASES[ending]} where {'it' if parts else repr(name)} is {values}")
    taken = "; ".join(parts)
    table.note(f"{taken[0].upper()}{taken[1:]}.")
    has_legend = re.search(r"\b[01] *[=:] *[^\W\d]|[^\W\d] *= *[01]\b", name)
    is_vague = has_legend or (role == "status" and not name.implies_one_is_failure)
    offers = []
    if codes.are_answers and is_vague and not codes.by_header(by_name=False):
        offers = [*readings.codings(codes)] or [*readings.as_status(codes)]
    elif "c" in found and len(found) > 1 and set(coding.values()) == {SURVIVED}:
        complete = Reading("C stands for a complete life", failure="c")
        offers = [complete, Reading("no unit failed", survivor=",".join(sorted(found)))]
    if offers and not table.was_given(role, *CODING_OPTIONS):
        table.doubt(
            f"{name!r} does not say which code is a failure. It was read as: {taken}", *offers
        )
    return codes.decoded(coding)


def _by_cause(table: Table, marked: np.ndarray) -> np.ndarray:
    """Return each row's `Ending`, where only the lack of a cause can say that it survived."""
    column, time = table.used["cause"], table.used.get("time") or table.used["end"]
    cells, alive = column.each(code_of), causes.says_nothing(column) & (marked != Ending.LEFT)
    if table.was_given(*CODING_OPTIONS):
        return np.where(alive & (marked == SURVIVED), marked, _read(table, Codes(column), "status"))
    table.has_coding, name = True, time.header
    table.note(f"Failed where {column.header!r} names a cause; censored elsewhere.")
    if name.counted_units == "failed" and table.layout == "spans" and not table.has("subject"):
        alive &= (cells != BLANK) | (marked == SURVIVED)
        table.note(f"Failed too, of an unknown cause, where only {name!r} is filled in.")

    def reading(meaning: str, survivors: np.ndarray) -> Reading:
        failed = set(cells[~survivors].tolist())
        others = set(cells.tolist()) - failed
        sides = {"failure": failed if BLANK in failed or not others else (), "survivor": others}
        return Reading(meaning, **{side: ",".join(sorted(x)) for side, x in sides.items() if x})

    at_end = table.counts("count", 1) * (time.values == np.fmax.reduce(time.values))
    if unsure := causes.may_mean_survivors(column, at_end):
        table.doubt(
            f"{quoted(unsure)} in {column.header!r} was read as a cause of failure",
            reading("it marks survivors", alive | np.isin(column.texts(), unsure)),
            reading("it is a cause", alive),
        )
    # A time can say that its unit failed: by its header, or as it lacks the survivors' mark.
    is_open = alive & (marked == FAILED) & ~column.each(causes.says_survived)
    if is_open.any() and (name.counted_units == "failed" or (marked == SURVIVED).any()):
        problem = column.error(
            is_open, f"so that unit was read as a survivor, in spite of {name!r}"
        )
        as_failure = reading("it failed, of an unknown cause", alive & ~is_open)
        table.doubt(problem, as_failure, reading("it survived", alive))
    return np.where(alive, SURVIVED, FAILED)


def _coding(codes: Codes, role: str, options: Options) -> Coding:
    """Return the `Ending` of each of a column's codes."""
    column, found, must_say = codes.column, codes.found, "but every row must say whether it failed"
    if not found:
        raise Doubt(f"{codes.name} has too many values for a status", Reading(ignore=codes.name))
    column.refuse(column.each(lambda cell: code_of(cell).startswith("#")), must_say)
    is_given = any(option in options for option in CODING_OPTIONS)
    coding = _given(codes, options) if is_given else _inferred(codes, role, role in options)
    if unknown := found - coding.keys():
        odd = (unknown & (MISSING | {BLANK})) or (unknown - endings.YES - endings.NO) or unknown
        why = f"and the values {quoted(sorted(found))} are not a known coding of failures"
        why = must_say if odd <= MISSING | {BLANK} else why
        problem = column.error(column.each(lambda cell: code_of(cell) in odd), why)
        raise problem if is_given else Doubt(problem, *readings.of_unknown_codes(codes))
    return coding


def _inferred(codes: Codes, role: str, is_chosen: bool) -> Coding:
    name, found = codes.name, codes.found
    if codes.are_outright or not codes.are_answers:  # if incomplete, only to find the odd cell
        answers = dict.fromkeys(found & (endings.YES | endings.NO) - {"f"}, FAILED)
        return max(codes.outright, answers, key=len)
    coding = {code: Ending((code in endings.YES) != (role == "censored")) for code in found}
    # Programs disagree on whether a 1 under "censor" marks a failure or a censored time.
    is_vague = role == "status" and name.speaks_of_censoring and not is_chosen
    stated = codes.by_header(
        role != "censored" and (name.role == "censored" or name.names_survivors)
    )
    if is_vague or any(stated.get(code, ending) != ending for code, ending in coding.items()):
        problem = f"{name} holds {quoted(sorted(found))}, but does not say which is a failure"
        raise Doubt(problem, *readings.codings(codes))
    return coding


def _given(codes: Codes, options: Options) -> Coding:
    """Return the coding in the options. One side, named alone, leaves the rest to the other."""
    sides, found, words = {}, codes.found, codes.outright
    for option, ending in ("failure", FAILED), ("survivor", SURVIVED):
        if option in options:
            given = options[option]
            sides[ending] = {code_of(str(given))} & found or set(map(code_of, as_list(given)))
            if not sides[ending] & found:
                named, held = quoted(sorted(sides[ending])), quoted(sorted(found))
                raise DataError(f"{option} is {named}, but {codes.name} holds only {held}")
    if twice := sides.get(FAILED, set()) & sides.get(SURVIVED, set()):
        raise DataError(f"{quoted(sorted(twice))} cannot mean both a failure and a survivor")
    rest = dict.fromkeys(found - {BLANK}, FAILED if SURVIVED in sides else SURVIVED)
    coding = (rest if len(sides) == 1 else words) | {x: k for k in sides for x in sides[k]}
    # Left and right may be two bearings. If not, a left-censored unit is neither of the sides.
    if all(coding.get(code) == SURVIVED for code, said in words.items() if said == SURVIVED):
        coding |= {x: said for x, said in words.items() if said in (Ending.LEFT, Ending.INTERVAL)}
    return coding | _spelled_out(options.get("codes"))


def _spelled_out(codes: object) -> Coding:
    """Return the coding in the option `codes`."""
    if isinstance(codes, str) and codes.strip().upper() == "R":
        return endings.R_CODES
    items = [f"{k}={v}" for k, v in codes.items()] if isinstance(codes, Mapping) else as_list(codes)
    pairs, meanings = [item.rpartition("=") for item in items], endings.WORDS | endings.KINDS
    if not all(sign and code_of(meaning) in meanings for _, sign, meaning in pairs):
        raise DataError(
            'codes must be "R", or give each value one of the kinds exact, right, left and '
            f'interval, as in "0=exact,1=right,-1=left", not {codes!r}'
        )
    return {code_of(value): meanings[code_of(meaning)] for value, _, meaning in pairs}
