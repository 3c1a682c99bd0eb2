"""What a column's header says about its role: all of the reader's vocabulary for headers."""

import re
import unicodedata
from functools import cached_property

# Marks a covariate whose name alone would give it a role.
COVARIATE = " (covariate)"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_UNITS = _words(
    "h hr hrs hour hours s sec secs second seconds ms min mins minute minutes d day days week "
    "weeks month months yr yrs year years cycle cycles kilocycles revolutions revs mile miles km "
    "kilometers kilometres kilohours khours megacycles kcycles kilomiles"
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
    rf"(?:{_TIME}) ?l",
    "upper": rf"(?:(?:{_TIME}) )?(?:upper|right|interval end){_END}|(?:{_TIME}) ?u",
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
_CAUSE = r"(?:(?:fail\w*|root) )?(?:mode|cause|mechanism|reason)s?(?: failure| code)?"
_REMARK = r"(?:(?:fail\w*|root) )?(?:note|comment|remark)s?(?: failure| code)?|description"
_SCALE = r"percent\w*|pct|ppm|fraction|proportion|thousands?|millions?|per (?:cent|\d+)|x?1?000s?$"
# In each of these tables, the first pattern that a header has in it decides.
_SUSPECTED_ROLES = {
    "entry": rf"^(?:start|begin|enter|tstart|t0)\b|\bentry\b|{_TRUNCATION}",
    "status": r"censor|suspen|surviv|^delta$|\b(?:cens|status|fail\w*|events?|alive)\b|"
    r"zustand|ausfall|ausgefallen|zensiert|censur|défaill|^(?:[ée]tat|statut|estado|fall[ao])$",
    "removed": r"^r$|remov|withdr",
    "count": r"\b(?:qty|quantity|counts?|weights|at risk|anzahl|quantité|cantidad)\b|"
    r"^(?:number |n )?(?:tested|inspected)$",
}
_UNITS_COUNTED = {
    "failed": r"fail|claim|\breturn|defect|reject|dead|death|brok|crack",
    "at_risk": r"\brisk\b",
    "tested": r"\b(?:tested|inspected|size|total|qty|quantity|units)\b",
}
_ENDS_OF_LIFE = {
    "end": r"\b(?:t?end|ended|t?stop|stopped|finish\w*|fail\w*|remov\w+|return\w*|retire\w*|"
    r"replace\w*|out|to|until|exit|death|claim|t1|time ?2)\b",
    "start": r"\b(?:t?start\w*|begin\w*|install\w*|commission\w*|in service|in|from|ship\w*|"
    r"sold|sale|purchase\w*|deploy\w*|deliver\w*|t0|time ?1)\b",
}


def _has(pattern: str, part: str = "key") -> "cached_property[bool]":
    """Return the property that a header's `key`, or another of its parts, has a pattern in it."""
    return cached_property(lambda header: bool(re.search(pattern, getattr(header, part))))


def _first(patterns: dict[str, str], text: str) -> str | None:
    return next((name for name, form in patterns.items() if re.search(form, text)), None)


def key(header: str) -> str:
    """Return a header's words in lower case, without any unit.

    >>> key(" FailureTime (h)")
    'failure time'
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header[:100]))
    bare = re.sub(r"[(\[].*?[)\]]", " ", text.replace("#", " number "))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold())).removesuffix(" i")


class Header(str):
    """A column's name, and what its words suggest."""

    key = cached_property(lambda self: key(self))
    words = cached_property(lambda self: key(re.sub(r"[][()]", " ", self)))  # those in brackets too
    phrase = cached_property(lambda self: " ".join(w for w in self.key.split() if w not in _FILLER))
    text = cached_property(str)
    end_of_life = cached_property(lambda self: _first(_ENDS_OF_LIFE, self.key))  # that it may name

    is_remark = _has(rf"^(?:{_CAUSE}|{_REMARK})$", "phrase")  # on a failure, if there was one
    names_causes = _has(rf"^{_CAUSE}$", "phrase")
    _is_covariate = _has(r"(?i)°|℃|℉|hz\b|[(\[] *(?:deg *)?[cfkn] *[)\]]| \(covariate\)$", "text")
    _denies_damage = _has(r"\b(?:no[nt] ?|un)(?:crack|brok|defect)")
    is_total = _has(r"\b(?:totals?|sum)\b")
    is_cumulative = _has(r"\b(?:cum|cumul\w*|accumulated|so far|to date|running total)\b", "words")
    is_logarithm = _has(r"\b(?:ln|lg|log(?:e|2|10|arithm\w*)?)\b", "words")
    is_ordinal = _has(r"\w (?:no|nr|num|number|order|rank|index)$")  # as "Failure no." is
    is_last_inspection = _has("last inspect")
    names_survivors = _has(rf"^(?:{_SURVIVORS})$", "phrase")
    names_left_censoring = _has(r"\bleft cens|^censored left$|\bbelow\b|\bless than\b", "words")
    names_date = _has(r"\bdate\b(?<!to date)| on$")
    names_shipments = _has(r"\b(?:ship|sold|sales|deliver)")
    names_weights = _has(r"\b(?:weights?|wts?|freq|frequency)\b")
    names_individuals = _has(r"\b(?:id|serial|sn|s n|vin|subject|patient|unit|specimen)\b")
    speaks_of_inspection = _has(r"\b(?:inspect|read ?(?:out|point)|check)", "words")
    speaks_of_truncation = _has(_TRUNCATION)
    speaks_of_censoring = _has("cens")
    # Under any other status, such as "Outcome", "State" or "Flag", a 1 may as well be a pass.
    implies_one_is_failure = _has("status|event|fail|dea[dt]|died|observed|fustat|cens|susp")

    @cached_property
    def role(self) -> str | None:
        """The role that it names, by the role's own name or a usual synonym."""
        name = self.key
        if self._is_covariate or (self.is_cumulative and not self.mentions_time):
            return None
        if name == "censored" and self.names_left_censoring:
            return None
        if name in _PATTERNS or name in ("w", "z", "s", "r"):
            return name
        if name in _MAYBE_TIME or len(self.phrase.split()) > 6 or self.strip() == "#":
            return None
        phrase = self.phrase or {"to": "upper"}.get(name, name)
        return next((role for role, form in _PATTERNS.items() if re.fullmatch(form, phrase)), None)

    @cached_property
    def suspected_role(self) -> str | None:
        """A role that it hints at, too weakly to act on but too strongly to pass over."""
        return None if self._is_covariate else _first(_SUSPECTED_ROLES, self.key)

    @cached_property
    def counted_units(self) -> str | None:
        """Which units it would count, by their role, if it says."""
        if self.speaks_of_survival or self._denies_damage:
            return "removed"
        return "cumulative" if self.is_cumulative else _first(_UNITS_COUNTED, self.key)

    @property
    def second_age(self) -> str | None:
        """Either "lower", if it suggests an age before a unit's last, or "upper", if one after."""
        role = self.role or self.suspected_role
        return "lower" if role == "entry" else role if role in ("lower", "upper") else None

    @property
    def may_be_time(self) -> bool:
        return self.key in _MAYBE_TIME and not self._is_covariate

    @property
    def mentions_time(self) -> bool:
        return self.may_be_time or bool(re.search(rf"\b(?:{_TIME})\b", self.words))

    @property
    def time_units(self) -> set[str]:
        """The units of time that it has in brackets."""
        return {*re.findall(r"[(\[] *(\w+) *[)\]]", self.casefold())} & TIME_UNITS

    @property
    def suggests_count(self) -> bool:
        """Whether it suggests a count. "Last OK (h)" is an age, and "Failure(s)" a plural."""
        return bool(self.counted_units or self.names_weights) and self.time_units <= {"s"}

    @cached_property
    def is_stress(self) -> bool:
        """Whether it names a physical quantity, or has the unit of one."""
        # The k of kV is no word of its own.
        header = Header(re.sub(r"\b[km][A-Z][a-z]?\b", lambda unit: unit[0].lower(), self))
        words = re.findall(r"[^\W\d_]+", header.key)
        while words[1:] and (words[-1] in _SETTINGS or (len(words[-1]) == 1 and words[-1] != "n")):
            words.pop()
        if words and words[-1] in _STRESSES:
            return not (words[2:] and header.counted_units)  # "failed at high load" is a count
        has_unit = _MEASURE.search(header) or _STRESSES & {*header.words.split()} - {*words}
        return bool(has_unit) and not header.suspected_role and not header.counted_units

    @property
    def is_identifier(self) -> bool:
        return bool(_IDENTIFIER.fullmatch(self.key)) and not self.suspected_role

    @property
    def is_harmless(self) -> bool:
        """Whether it names a stress, an identifier, or another measure of life."""
        is_measure = self.key in (TIME_UNITS | {"mileage", "odometer"}) - {"s", "d"}
        is_derived = re.match(r"(?:ln|log|log10|median rank|rank|cdf)\b", self.key)
        return self.is_stress or self.is_identifier or is_measure or bool(is_derived)

    @property
    def is_scaled(self) -> bool:
        """Whether it says that its numbers are shares or multiples of a count."""
        has_sign = re.search(r"(?<!\d)(?<!\d )[%‰]", self)  # "80% load" is a condition
        return bool(has_sign or re.search(rf"\b(?:{_SCALE})\b", self.words))

    @cached_property
    def speaks_of_survival(self) -> bool:
        """Whether a yes under it can hardly mean a failure."""
        pattern = r"surviv|suspen|run ?out|unfail|no[nt]? fail|\b(?:alive|running|working|intact|"
        pattern += r"ok|pass|passed|good|remaining|removed|withdrawn|censored)\b"
        is_negated = re.search(r"\b(?:not|non|un) ?(?!fail)[a-z]{5}", self.key.replace("unit", ""))
        is_either = re.search(r"status|state|\bor\b|(?<!un)(?<!no )(?<!no[nt] )fail", self.key)
        return bool(re.search(pattern, self.key)) and not is_negated and not is_either
