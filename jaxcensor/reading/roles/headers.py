"""What a column's header says about its role."""

import functools
import re
import unicodedata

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
    "lower": rf"(?:(?:{_TIME}) )?(?:lower|left|from|last inspect(?:ed|ion)|interval start){_END}|"
    rf"(?:{_TIME}) l",
    "upper": rf"(?:(?:{_TIME}) )?(?:upper|right|interval end){_END}|(?:{_TIME}) u",
    "time": rf"(?:(?:{_ABOUT_TIME}) )*(?:{_TIME})(?: (?:{_TIME}|h|s|min|d))*"
    r"(?: (?:until|failure|fail|failed|event|service|test|run|suspension|censoring|f s))*|"
    r"age failure",
    "status": r"(?:(?:failure|fail|event|unit|censor|censoring|cens) )?"
    r"(?:status|state|event|indicator|flag|outcome|result)(?: (?:code|f s))?|failure|fail|f s|f c|"
    r"dead|death|died|observed|fustat|(?:cens|censor|censoring)(?: (?:code|type|kind))?|"
    r"(?:type|kind) censoring|condition f s",
    "censored": r"(?:right )?(?:censored|suspended|suspensions?)(?: (?:flag|indicator))?",
    "failed": rf"(?:{_NUMBER} )?(?:{_UNITS} )?(?:failed|failures|events|deaths)(?: {_UNITS})?|"
    r"failure count",
    "removed": rf"(?:{_NUMBER} )?(?:{_UNITS} )?(?:removed|removals?|withdrawn|withdrawals?)|"
    rf"{_NUMBER} (?:censored|suspended|suspensions)",
    "count": rf"counts?|qty|quantity|freq|frequency|n|number|units|unit count|"
    rf"{_NUMBER} (?:{_UNITS}|state|group)",
    "group": r"(?:groups?|grp|subset|population)(?: (?:name|label|id))?",
    "replicate": "replicate",
}
# These name a time only for want of anything better: T may be a temperature, and age a covariate.
_MAYBE_TIME = _words("t x h age distance exit stop end day week month year")
_TRUNCATION = r"trunc|\btrun(?!k|n)"
_CUMULATIVE = r"\b(?:cum|cumul\w*|accumulated|so far|to date|running total)\b"
_SURVIVORS = (
    rf"(?:{_NUMBER} )?(?:{_UNITS} )?(?:surviv(?:ors?|ed|ing)|run ?outs?|unfailed|not failed|alive|"
    rf"still (?:running|working|alive|operating|service))(?: (?:{_UNITS}|flag))?"
)
_STRESSES = _words(
    "temp temperature celsius centigrade kelvin kelvins fahrenheit degc degf degk deg degrees volt "
    "volts voltage kv mv current amp amps amperes ma power watts kw stress pstress strain load "
    "force torque pressure psi ksi bar kpa mpa gpa kn humidity rh speed rpm velocity vibration "
    "grms amplitude hz khz dose ph concentration thickness length width height depth diameter "
    "radius area mass hardness density viscosity resistance ohms altitude flow kg lb lbs "
    "lbf mm cm inches ppm strength energy wattage irradiance salinity moisture "
    "temperatur spannung druck température tension temperatura"
)
_SETTINGS = _words("level setting setpoint value ratio range rate max min mean pct percent in")
_MEASURE = re.compile(
    r"°|℃|℉|[(\[] *(?:deg *)?(?:[CFKVAWg%]|(?i:[kmgµμ]?(?:pa|v|hz|nm|a|w|m|g))) *[)\]]"
)
_THINGS = (
    "serial|unit|item|part|specimen|sample|device|component|asset|equipment|machine|vehicle|engine|"
    "pump|motor|board|wafer|cell|coupon|lot|batch|build|run|test|trial|order|record|row|obs|"
    "observation|case|subject|patient|customer|operator|technician|inspector|supplier|vendor|"
    "manufacturer|maker|plant|factory|site|location|position|side|slot|socket|channel|station|"
    "bench|rig|chamber|oven|line|shift|model|product|design|version|revision|rev|material|alloy|"
    "treatment|region|country|sex|tag|work|job"
)
_IDENTIFIER = re.compile(
    rf"(?:(?:{_THINGS}) ?)+(?:id|no|nr|num|number|code|name|label|type)?(?: \d)?|(?:\w+ )*"
    r"(?:id|identifier|serial|index|idx|sn|s n|vin|uuid|name|ref|seriennummer)(?: \d)?|"
    r"(?:build|model|production|manufactur\w+) (?:year|month|week)|year (?:built|of \w+)"
)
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
    if is_cumulative(header) and not mentions_time(header):
        return None
    if name == "censored" and names_left_censoring(header):
        return None
    if name in _PATTERNS or name in ("w", "z", "s", "r"):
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


def words_of(header: str) -> list[str]:
    """Return all of a header's words, with those in brackets."""
    return key(re.sub(r"[][()]", " ", header)).split()


def _phrase(header: str) -> str:
    return " ".join(word for word in key(header).split() if word not in _FILLER)


def is_stress(header: str) -> bool:
    """Return whether a header names a physical quantity, or has the unit of one."""
    # The k of kV is no word of its own.
    header = re.sub(r"\b[km][A-Z][a-z]?\b", lambda unit: unit[0].lower(), header)
    words = re.findall(r"[^\W\d_]+", key(header))
    while len(words) > 1 and (words[-1] in _SETTINGS or (len(words[-1]) == 1 and words[-1] != "n")):
        words.pop()
    if words and words[-1] in _STRESSES:
        return not (len(words) > 2 and count_hinted(header))  # "failed at high load" is a count
    has_unit = _MEASURE.search(header) or not _STRESSES.isdisjoint({*words_of(header)} - {*words})
    return bool(has_unit) and not suspected_role(header) and not count_hinted(header)


def is_identifier(header: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(key(header))) and not suspected_role(header)


def is_harmless(header: str) -> bool:
    """Return whether a header names a stress, an identifier, or another measure of life."""
    is_measure = key(header) in TIME_UNITS - {"s", "d"} or key(header) in ("mileage", "odometer")
    is_derived = re.match(r"(?:ln|log|log10|median rank|rank|cdf)\b", key(header))
    return is_stress(header) or is_identifier(header) or is_measure or bool(is_derived)


def is_remark(header: str) -> bool:
    """Return whether a header names what describes a failure, and need not say if there was one."""
    pattern = r"(?:(?:fail\w*|root) )?(?:mode|cause|mechanism|reason|note|comment|remark)s?"
    return bool(re.fullmatch(pattern + "(?: failure| code)?|description", _phrase(header)))


def names_causes(header: str) -> bool:
    return is_remark(header) and not re.search("note|comment|remark|description", _phrase(header))


def is_total(header: str) -> bool:
    return bool(re.search(r"\b(?:totals?|sum)\b", key(header)))


def is_cumulative(header: str) -> bool:
    return bool(re.search(_CUMULATIVE, " ".join(words_of(header))))


def is_scaled(header: str) -> bool:
    """Return whether a header says that its numbers are shares or multiples of a count."""
    words = r"\b(?:percent\w*|pct|ppm|fraction|proportion|thousands?|millions?|per (?:cent|\d+))\b"
    has_sign = re.search(r"(?<!\d)(?<!\d )[%‰]", header)  # "80% load" is a condition
    text = " ".join(words_of(header))
    return bool(has_sign or re.search(rf"{words}|\bx?1?000s?$", text))


def is_logarithm(header: str) -> bool:
    return bool(re.search(r"\b(?:ln|lg|log(?:e|2|10|arithm\w*)?)\b", " ".join(words_of(header))))


def is_ordinal(header: str) -> bool:
    """Return whether a header could number things in turn, as "Failure no." does."""
    return bool(re.search(r"\w (?:no|nr|num|number|order|rank|index)$", key(header)))


def speaks_of_inspection(header: str) -> bool:
    return bool(re.search(r"\b(?:inspect|read ?(?:out|point)|check)", " ".join(words_of(header))))


def is_last_inspection(header: str) -> bool:
    return "last inspect" in key(header)


def names_survivors(header: str) -> bool:
    """Return whether a header plainly means units that had not failed."""
    return bool(re.fullmatch(_SURVIVORS, _phrase(header)))


def speaks_of_survival(header: str) -> bool:
    """Return whether a yes under this header can hardly mean a failure."""
    pattern = r"surviv|suspen|run ?out|unfail|no[nt]? fail|\b(?:alive|running|working|intact|ok|"
    pattern += r"pass|passed|good|remaining|removed|withdrawn|censored)\b"
    is_negated = re.search(r"\b(?:not|non|un) ?(?!fail)[a-z]{5}", key(header).replace("unit", ""))
    is_either = re.search(r"status|state|\bor\b|(?<!un)(?<!no )(?<!no[nt] )fail", key(header))
    return bool(re.search(pattern, key(header))) and not is_negated and not is_either


def speaks_of_truncation(header: str) -> bool:
    return bool(re.search(_TRUNCATION, key(header)))


def names_left_censoring(header: str) -> bool:
    pattern = r"\bleft cens|^censored left$|\bbelow\b|\bless than\b"
    return bool(re.search(pattern, " ".join(words_of(header))))


def mentions_time(header: str) -> bool:
    return may_be_time(header) or bool(re.search(rf"\b(?:{_TIME})\b", " ".join(words_of(header))))


def has_time_unit(header: str) -> bool:
    units = re.findall(r"[(\[] *(\w+) *[)\]]", header.casefold())
    return not (TIME_UNITS - {"s"}).isdisjoint(units)  # "Failure(s)" is a plural


def names_date(header: str) -> bool:
    return bool(re.search(r"\bdate\b(?<!to date)| on$", key(header)))


def names_shipments(header: str) -> bool:
    return bool(re.search(r"\b(?:ship|sold|sales|deliver)", key(header)))


def names_weights(header: str) -> bool:
    return bool(re.search(r"\b(?:weights?|wts?|freq|frequency)\b", key(header)))


def count_hinted(header: str) -> str | None:
    """Return which units a header would count, by their role, if it says."""
    if speaks_of_survival(header) or re.search(
        r"\b(?:no[nt] ?|un)(?:crack|brok|defect)", key(header)
    ):
        return "removed"
    if is_cumulative(header):
        return "cumulative"
    hints = {
        "failed": r"fail|claim|\breturn|defect|reject|dead|death|brok|crack",
        "at_risk": r"\brisk\b",
        "tested": r"\b(?:tested|inspected|size|total|qty|quantity|units)\b",
    }
    return next((role for role, form in hints.items() if re.search(form, key(header))), None)


def age_hinted(header: str) -> str | None:
    """Return "lower" if a header suggests an age before a unit's last, or "upper" if one after."""
    role = role_of(header) or suspected_role(header)
    return {"entry": "lower", "lower": "lower", "upper": "upper"}.get(role or "")


def end_of_life(header: str) -> str | None:
    """Return "start" or "end" if a header could name that date in a unit's life."""
    ends = {
        "end": r"\b(?:end|ended|stop|stopped|finish\w*|fail\w*|remov\w+|return\w*|retire\w*|"
        r"replace\w*|out|to|until|exit|death|claim)\b",
        "start": r"\b(?:start\w*|begin\w*|install\w*|commission\w*|in service|in|from|ship\w*|"
        r"sold|sale|purchase\w*|deploy\w*|deliver\w*)\b",
    }
    return next((role for role, form in ends.items() if re.search(form, key(header))), None)


def may_be_time(header: str) -> bool:
    marked = header.endswith(COVARIATE) or _PHYSICAL_UNIT.search(header)
    return key(header) in _MAYBE_TIME and not marked


def suspected_role(header: str) -> str | None:
    """Return a role that a header hints at, too weakly to act on but too strongly to pass over."""
    if header.endswith(COVARIATE) or _PHYSICAL_UNIT.search(header):
        return None
    hints = {
        "entry": rf"^(?:start|begin|enter|tstart|t0)\b|\bentry\b|{_TRUNCATION}",
        "status": r"censor|suspen|surviv|^delta$|\b(?:cens|status|fail\w*|events?|alive)\b|"
        r"zustand|ausfall|ausgefallen|zensiert|censur|défaill|^(?:[ée]tat|statut|estado|fall[ao])$",
        "removed": r"^r$|remov|withdr",
        "count": r"\b(?:qty|quantity|counts?|weights|at risk|anzahl|quantité|cantidad)\b|"
        r"^(?:number |n )?(?:tested|inspected)$",
    }
    return next((role for role, form in hints.items() if re.search(form, key(header))), None)
