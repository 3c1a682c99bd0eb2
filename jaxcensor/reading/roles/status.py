"""How each row ended, from the columns that say so however they are spelled."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.reading.cells.column import MISSING, Column
from jaxcensor.reading.doubts import Doubt, Reading
from jaxcensor.reading.options import CODING_OPTIONS, as_list, quoted
from jaxcensor.reading.roles import causes, endings, readings
from jaxcensor.reading.roles.endings import BLANK, FAILED, NO, SURVIVED, YES, Coding, Ending
from jaxcensor.reading.table import Options, Table

_PHRASES = {
    FAILED: "failed",
    Ending.EXACT: "failed at the time",
    Ending.LEFT: "left-censored",
    Ending.INTERVAL: "interval-censored",
    SURVIVED: "censored",
}


def of_rows(table: Table, marked: Array | None = None) -> Array | None:
    """Return each row's `Ending`, if any column says. All that do must agree.

    `marked` is what the times say themselves, by a blank end or a sign as in 120+.
    """
    sources = [(r, table.used[r]) for r in ("status", "censored", "failed") if table.has(r)]
    if not sources:
        return _by_cause(table, marked) if table.has("cause") and marked is not None else None
    if not table.was_given("status"):
        sources += [("status", column) for column in table.unused if endings.in_words(column)]
    (role, column), *others = sources
    found = _read(table, column, role)
    for role, other in others:
        said = _decoded(other, _coding(other, role, {}, True))
        if (differs := (said == SURVIVED) != (found == SURVIVED)).any():
            one, two = column.header, other.header
            raise Doubt(
                other.error(differs, f"which disagrees with {one}"),
                Reading(f"{one!r} is right", ignore=two),
                Reading(f"{two!r} is", **{role: two}, ignore=one),
            )
    return found


def _read(table: Table, column: Column, role: str) -> Array:
    """Return each row's `Ending`, note the coding, and doubt it if it was only inferred."""
    name, is_chosen = column.header, table.was_given(role)
    coding = _coding(column, role, table.options, is_chosen)
    table.has_coding, parts = True, list[str]()
    for ending, phrase in _PHRASES.items():
        if values := sorted(code for code in coding if coding[code] == ending):
            parts.append(f"{phrase} where {'it' if parts else repr(name)} is {quoted(values)}")
    taken = "; ".join(parts)
    table.note(f"{taken[0].upper()}{taken[1:]}.")
    if is_chosen or table.was_given(*CODING_OPTIONS):
        return _decoded(column, coding)
    found, taken = set(coding), f"It was read as: {taken}"
    has_legend = re.search(r"\b[01] *[=:] *[^\W\d]|[^\W\d] *= *[01]\b", name)
    if endings.are_answers(found) and not endings.stated_in(name, found, by_name=False):
        offers = list(readings.codings(column)) or readings.as_status(column)
        if has_legend and found == {"0", "1"}:
            table.doubt(f"the legend in {name!r} was not understood. {taken}", *offers)
        elif role == "status" and not name.implies_one_is_failure:
            table.doubt(f"{name!r} may say which units passed. {taken}", *offers)
    elif "c" in found and len(found) > 1 and set(coding.values()) == {SURVIVED}:
        table.doubt(
            f"{column.sketch} has several codes, but none for a failure. {taken}",
            Reading("C stands for a complete life", failure="c"),
            Reading("no unit failed", survivor=",".join(sorted(found))),
        )
    return _decoded(column, coding)


def _decoded(column: Column, coding: Coding) -> Array:
    return np.array([coding[code] for code in endings.codes_in(column)])[column.distinct[1]]


def _by_cause(table: Table, marked: Array) -> Array:
    """Return each row's `Ending`, where only the lack of a cause can say that it survived."""
    column, time = table.used["cause"], table.used.get("time") or table.used["end"]
    texts, has_none = column.texts(), causes.says_nothing(column)
    if table.was_given(*CODING_OPTIONS):
        return np.where(has_none & (marked != FAILED), marked, _read(table, column, "status"))
    table.has_coding, name = True, time.header
    table.note(f"Failed where {column.header!r} names a cause; censored elsewhere.")
    # A time can say that its unit failed: by its header, or as it lacks the survivors' mark.
    is_of_failure, alive = name.counted_units == "failed", has_none & (marked != Ending.LEFT)
    if is_of_failure and table.layout == "spans" and not table.has("subject"):
        alive &= (texts != "") | (marked == SURVIVED)
        table.note(f"Failed too, of an unknown cause, where only {name!r} is filled in.")

    def reading(meaning: str, survivors: Array) -> Reading:
        failed = set(map(endings.code_of, set(texts[~survivors])))
        others = set(map(endings.code_of, set(texts))) - failed
        sides = {"failure": failed if BLANK in failed or not others else (), "survivor": others}
        return Reading(meaning, **{side: ",".join(sorted(x)) for side, x in sides.items() if x})

    at_end = table.counts("count", 1) * (time.values == np.fmax.reduce(time.values))
    if unsure := causes.may_mean_survivors(column, at_end):
        table.doubt(
            f"{quoted(unsure)} in {column.header!r} was read as a cause of failure",
            reading("it marks survivors", alive | np.isin(texts, unsure)),
            reading("it is a cause", alive),
        )
    is_open = alive & (marked == FAILED) & ~causes.says_survived(column)
    if is_open.any() and (is_of_failure or (marked == SURVIVED).any()):
        table.doubt(
            column.error(
                is_open, f"so that unit was read as a survivor, but {name!r} may be its failure"
            ),
            reading("it failed, of an unknown cause", alive & ~is_open),
            reading("it survived", alive),
        )
    return np.where(alive, SURVIVED, FAILED)


def _coding(column: Column, role: str, options: Options, is_chosen: bool) -> Coding:
    """Return the `Ending` of each of a column's codes. `is_chosen`: the user gave it its role."""
    if not (codes := endings.codes_in(column)):
        raise Doubt(
            f"{column.header} has too many values to be a status", readings.no_status(column)
        )
    found, index = set(codes), column.distinct[1]
    must_say = "but every row must say whether it failed"
    column.refuse(np.array([code.startswith("#") for code in codes])[index], must_say)
    is_given = bool(options.keys() & set(CODING_OPTIONS))
    coding = (
        _given(column, found, options) if is_given else _inferred(column, found, role, is_chosen)
    )
    if unknown := found - coding.keys():
        odd = (unknown & (MISSING | {BLANK})) or (unknown - YES - NO) or unknown
        why = f"and the values {quoted(sorted(found))} are not a known coding of failures"
        is_odd = np.array([code in odd for code in codes])[index]
        problem = column.error(is_odd, must_say if odd <= MISSING | {BLANK} else why)
        if is_given:
            raise problem
        raise Doubt(problem, *readings.codings(column), *readings.other_than_status(column))
    return {code: coding[code] for code in found}


def _inferred(column: Column, found: set[str], role: str, is_chosen: bool) -> Coding:
    name = column.header
    words = endings.said_outright(found, name)
    if words.keys() == found:
        return words
    if not endings.are_answers(found):
        answers = dict.fromkeys(found & (YES | NO) - {"f"}, FAILED)
        return max(words, answers, key=len)  # incomplete, and only to find the odd cell
    coding = {code: Ending((code in YES) != (role == "censored")) for code in found}
    # Programs disagree on whether a 1 under "censor" marks a failure or a censored time.
    is_vague = role == "status" and name.speaks_of_censoring and not is_chosen
    is_opposed = role != "censored" and (name.role == "censored" or name.names_survivors)
    stated = endings.stated_in(name, found, by_name=is_opposed)
    if is_vague or any(stated.get(code, ending) != ending for code, ending in coding.items()):
        raise Doubt(
            f"{name} holds {quoted(sorted(found))}, but does not say which is a failure",
            *readings.codings(column),
        )
    return coding


def _given(column: Column, found: set[str], options: Options) -> Coding:
    """Return the coding in the options. One side, named alone, leaves the rest to the other."""
    sides = {}
    for option, ending in ("failure", FAILED), ("survivor", SURVIVED):
        if option in options:
            whole = endings.code_of(str(options[option]))
            values = (
                {whole} if whole in found else set(map(endings.code_of, as_list(options[option])))
            )
            if not values & found:
                raise DataError(
                    f"{option} is {quoted(sorted(values))}, but {column.header} holds only "
                    f"{quoted(sorted(found))}"
                )
            sides[ending] = values
    if twice := sides.get(FAILED, set()) & sides.get(SURVIVED, set()):
        raise DataError(f"{quoted(sorted(twice))} cannot mean both a failure and a survivor")
    words = endings.said_outright(found, column.header)
    coding = dict(words)
    if len(sides) == 1:
        coding = dict.fromkeys(found - {BLANK}, FAILED if SURVIVED in sides else SURVIVED)
    coding |= {code: ending for ending, values in sides.items() for code in values}
    # Left and right may be two bearings. If not, a left-censored unit is neither of the sides.
    if all(coding.get(code) == SURVIVED for code, said in words.items() if said == SURVIVED):
        coding |= {
            code: said for code, said in words.items() if said in (endings.LEFT, endings.INTERVAL)
        }
    return coding | _spelled_out(options.get("codes"))


def _spelled_out(codes: Any) -> Coding:
    """Return the coding in the option `codes`."""
    if isinstance(codes, str) and codes.strip().upper() == "R":
        return endings.R_CODES
    items = [f"{k}={v}" for k, v in codes.items()] if isinstance(codes, Mapping) else as_list(codes)
    pairs = [item.rpartition("=") for item in items]
    meanings = endings.WORDS | endings.KINDS
    if not all(sign and endings.code_of(meaning) in meanings for _, sign, meaning in pairs):
        raise DataError(
            'codes must be "R", or give each value one of the kinds exact, right, left and '
            f'interval, as in "0=exact,1=right,-1=left", not {codes!r}'
        )
    return {
        endings.code_of(value): meanings[endings.code_of(meaning)] for value, _, meaning in pairs
    }
