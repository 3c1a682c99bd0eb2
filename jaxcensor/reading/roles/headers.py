"""What a column's header says about its role."""

import functools
import re
import unicodedata

from jaxcensor.reading.options import ROLES

# Marks a covariate whose name alone would give it a role.
COVARIATE = " (covariate)"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_UNITS = _words(
    "h hr hrs hour hours s sec secs second seconds ms min mins minute minutes d day days week "
    "weeks month months yr yrs year years cycle cycles kilocycles revolutions revs mile miles km "
    "kilometers kilometres"
)
# A header has a role if, without these words, it matches that role's pattern.
_FILLER = _words("of to in at on the is was or i observed recorded total")
_TIME = "times?|lifetimes?|lives|life|durations?|ttf|futime|mileage|runtime|" + "|".join(
    sorted(TIME_UNITS - {"s", "d", "h", "min", "ms", "year", "second"})
)
_ABOUT_TIME = (
    "failures?|fail|survival|event|exit|end|state|test|operating|running|run|service|elapsed|"
    "fatigue|breakdown|until|failure suspension|f s|number|no|n|age"
)
_NUMBER = "(?:number|num|no|n|count|qty|quantity)"
_UNITS = "(?:units|items|parts|specimens)"
_END = f"(?: (?:bound|limit|end|endpoint|{_TIME}))*"
_PATTERNS = {
    "entry": rf"(?:(?:{_TIME}|age|delayed) )?(?:entry|entered|(?:left )?truncation)"
    rf"(?: (?:{_TIME}|age))?",
    "lower": rf"(?:(?:{_TIME}) )?(?:lower|left|from|last inspect(?:ed|ion)|interval start){_END}",
    "upper": rf"(?:(?:{_TIME}) )?(?:upper|right|interval end){_END}",
    "time": rf"(?:(?:{_ABOUT_TIME}) )*(?:{_TIME})(?: (?:{_TIME}|h|s|min|d))*"
    r"(?: (?:until|failure|fail|event|service|test|run|suspension|censoring))*|age failure",
    "status": r"(?:(?:failure|fail|event|unit|censor|censoring|cens) )?"
    r"(?:status|state|event|indicator|flag|outcome|result)(?: (?:code|f s))?|failure|fail|f s|f c|"
    r"dead|death|died|observed|fustat|(?:cens|censor|censoring)(?: (?:code|type))?",
    "censored": r"(?:right )?(?:censored|suspended|suspensions?)(?: (?:flag|indicator))?",
    "failed": rf"(?:{_NUMBER} )?(?:{_UNITS} )?(?:failed|failures|events|deaths)(?: {_UNITS})?|"
    r"failure count",
    "removed": rf"(?:{_NUMBER} )?(?:{_UNITS} )?(?:removed|removals?|withdrawn|withdrawals?)|"
    rf"{_NUMBER} (?:censored|suspended|suspensions)",
    "count": rf"counts?|qty|quantity|freq|frequency|n|number|units|{_NUMBER} (?:{_UNITS}|state)|"
    r"unit count",
    "group": r"(?:groups?|grp|subset|population)(?: (?:name|label|id))?",
    "replicate": "replicate",
}
# These name a time only for want of anything better: T may be a temperature, and age a covariate.
_MAYBE_TIME = _words("t x h age distance exit stop end day week month year")
_PHYSICAL_UNIT = re.compile(r"°|℃|℉|hz\b|[(\[] *(?:deg *)?[cfkn] *[)\]]", re.IGNORECASE)


@functools.lru_cache(4096)
def key(header: str) -> str:
    """Return a header's words in lower case, without any unit.

    >>> key(" FailureTime (h)")
    'failure time'
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header[:100]))
    bare = re.sub(r"[(\[].*?[)\]]", " ", text.replace("#", " number "))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold())).removesuffix(" i")


@functools.lru_cache(4096)
def role_of(header: str) -> str | None:
    """Return the role that a header names, by the role's own name or a usual synonym."""
    name = key(header)
    if header.endswith(COVARIATE) or _PHYSICAL_UNIT.search(header):
        return None
    if name in ROLES:
        return name
    if name in _MAYBE_TIME:
        return None
    if name == "to":
        return "upper"
    words = [word for word in name.split() if word not in _FILLER]
    if len(words) > 6 or header.strip() == "#":
        return None
    phrase = " ".join(words) or name
    return next((role for role, form in _PATTERNS.items() if re.fullmatch(form, phrase)), None)


def may_be_time(header: str) -> bool:
    marked = header.endswith(COVARIATE) or _PHYSICAL_UNIT.search(header)
    return key(header) in _MAYBE_TIME and not marked


def suspected_role(header: str) -> str | None:
    """Return a role that a header hints at, too weakly to act on but too strongly to pass over."""
    if header.endswith(COVARIATE) or _PHYSICAL_UNIT.search(header):
        return None
    hints = {
        "entry": r"^(?:start|begin|enter|tstart|t0)\b|\bentry\b|trunc",
        "status": r"censor|suspen|surviv|^delta$|\b(?:cens|status|fail\w*|events?|alive)\b|"
        r"zustand|ausfall|ausgefallen|zensiert|censur|défaill|^(?:[ée]tat|statut|estado|fall[ao])$",
        "removed": r"^r$|remov|withdr",
        "count": r"\b(?:qty|quantity|counts?|weights|at risk|anzahl|quantité|cantidad)\b|"
        r"^(?:number |n )?(?:tested|inspected)$",
    }
    return next((role for role, form in hints.items() if re.search(form, key(header))), None)
