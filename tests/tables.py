"""Reading tables as a user would: by looking at each message and following what it offers."""

import ast
import collections
import io
import re
import shlex
import warnings

import numpy as np

import jaxcensor as jc

_KEYWORD = r'\w+="(?:[^"\\]|\\.)*"'
_OFFER = re.compile(rf"((?:{_KEYWORD}, )*{_KEYWORD}) \((--.*?)\)(?=\.|$|,| or )", re.MULTILINE)


def attempt(text, **options):
    """Return the sample, or None if the table is refused, and the messages. `|` ends a line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jc.DataWarning)
        try:
            sample = jc.read(io.StringIO(text.replace("|", "\n")), **options)
        except jc.DataError as error:
            return None, [str(error)]
    return sample, [str(w.message) for w in caught if w.category is jc.DataWarning]


def offers(message):
    """Return the options in a message, after checking that both spellings of them agree."""
    found = []
    for keywords, flags in _OFFER.findall(message):
        call = ast.parse(f"f({keywords})", mode="eval").body
        options = {keyword.arg: keyword.value.value for keyword in call.keywords}
        words = [part for w in shlex.split(flags) for part in re.split(r"=(?=-)", w, maxsplit=1)]
        assert words[::2] == [f"--{name.replace('_', '-')}" for name in options]
        assert words[1::2] == list(options.values())
        found.append(options)
    return found


def outcomes(text, depth=3, **options):
    """Yield every sample that is reached without a message, by following the advice."""
    sample, messages = attempt(text, **options)
    if not messages:
        yield sample
    elif depth:
        for offer in offers(messages[0]):
            kept = {k: v for k, v in options.items() if v not in offer.values()}
            yield from outcomes(text, depth - 1, **kept | offer)


def tally(rows):
    """Return the units by (lower, upper), from rows of those and a count. None is no end."""
    units = collections.Counter()
    for lower, upper, count in rows:
        units[max(lower, 0), np.inf if upper is None else upper] += count
    return +units


def units_in(sample):
    upper = sample.time if sample.upper is None else sample.upper
    failures = zip(sample.time, upper, sample.failed, strict=True)
    survivors = zip(sample.time, [None] * len(sample), sample.removed, strict=True)
    return tally([*failures, *survivors])
