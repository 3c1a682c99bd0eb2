"""Options that several commands share."""

import argparse
import contextlib
import json
import math
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import jaxcensor as jc
from jaxcensor.display.tables import printable
from jaxcensor.reading.options import BULLET


def say(message: str) -> None:
    """Write to standard error, which leaves standard output to the result."""
    print(BULLET.join(map(printable, message.split(BULLET))), file=sys.stderr)


@contextlib.contextmanager
def collecting(messages: list[str]) -> Iterator[None]:
    """Say each new warning as it arises, and add it to `messages`."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", jc.DataWarning)
        warnings.showwarning = show
        yield


def print_json(record: Any) -> None:
    """Print strict JSON: NaN becomes null, and infinity the text "inf" or "-inf"."""

    def plain(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    print(json.dumps(plain(record), indent=2, allow_nan=False))


def add_list(
    parser: argparse._ActionsContainer, flag: str, metavar: str, help: str, type: Any = str
) -> None:
    """Add an option that takes several values, at once or by being repeated."""
    parser.add_argument(
        flag, nargs="+", action="extend", default=[], type=type, metavar=metavar, help=help
    )


def named(flag: str, items: Sequence[str], form: str) -> list[list[str]]:
    """Return NAME=TEXT words as pairs."""
    for item in items:
        if not all(item.partition("=")):
            raise jc.DataError(f"{flag} takes {form}, not {item!r}")
    return [item.split("=", 1) for item in items]


def assignments(flag: str, items: list[str]) -> dict[str, Any]:
    """Return NAME=VALUE words as a dict; VALUE is a number, or one a group with commas."""
    values: dict[str, Any] = {}
    for item in items:
        name, _, text = item.rpartition("=")
        try:
            numbers = [float(part) for part in text.split(",")]
        except ValueError:
            name = ""
        if not name:
            raise jc.DataError(f"{flag} takes NAME=NUMBER, not {item!r}")
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def add_plan(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the plan")
    group.add_argument(
        "--plan",
        metavar="KIND",
        help="complete, type-1, type-2, hybrid-1, hybrid-2, generalized-hybrid-1, "
        "generalized-hybrid-2, unified-hybrid, progressive, progressive-hybrid-1, "
        "progressive-hybrid-2, generalized-progressive-hybrid-1, generalized-progressive-hybrid-2, "
        "adaptive-progressive, improved-adaptive-progressive, binomial-removals, "
        "progressive-first-failure, balanced-joint-progressive, progressive-interval or separate",
    )
    group.add_argument("--failures", type=int, metavar="R", help="the failure that ends the test")
    group.add_argument("--stop-time", type=float, metavar="T", help="the plan's time")
    group.add_argument("--removals", metavar="LIST", help='such as "0*9, 25, 0*10"')
    group.add_argument("--removal-chance", type=float, metavar="P", help="for binomial removals")
    group.add_argument("--set-size", type=int, metavar="K", help="for first-failure censoring")
    group.add_argument("--min-failures", type=int, metavar="K", help="the least to wait for")
    group.add_argument("--time-limit", type=float, metavar="T", help="the plan's second time")
    group.add_argument("--inspections", type=float, nargs="+", metavar="T", help="when to inspect")
    group.add_argument(
        "--withdrawn-shares", type=float, nargs="+", metavar="P", help="at each; the last is 1"
    )
    group.add_argument(
        "--each-plan",
        nargs="+",
        metavar="PLAN",
        help='for separate: one for all groups or one for each, as in "type-2 --failures 5"',
    )


_PLAN_FLAGS = {
    "failures": "failures",
    "time": "stop_time",
    "removals": "removals",
    "p": "removal_chance",
    "size": "set_size",
    "least": "min_failures",
    "limit": "time_limit",
    "times": "inspections",
    "shares": "withdrawn_shares",
    "plans": "each_plan",
}
PLAN_ONLY = tuple(flag for flag in _PLAN_FLAGS.values() if flag != "failures")


def plan_in(text: str, n: Any, *, counts_units: bool = False) -> Any:
    """Return the plan in text such as "type-2 --failures 5"."""

    class Parser(argparse.ArgumentParser):
        def error(self, message: str) -> NoReturn:
            raise jc.DataError(f"cannot read the plan {text!r}: {message}")

    add_plan(parser := Parser(add_help=False))
    try:
        words = shlex.split(text)
    except ValueError as error:
        parser.error(str(error))
    return plan_of(parser.parse_args(["--plan", *words]), n, counts_units=counts_units)


def plan_of(options: argparse.Namespace, n: Any, *, counts_units: bool = False) -> Any:
    """Return the plan in the options, for the sizes `n` (in sets, or in units); None if none."""
    given = {key: getattr(options, flag) for key, flag in _PLAN_FLAGS.items()}
    given = {key: value for key, value in given.items() if value is not None}
    if options.plan is None:
        if given:
            raise jc.DataError("say which kind of plan these options describe, with --plan")
        return None
    if kind := jc.plans.KINDS.get(options.plan):
        needed = [key for key in _PLAN_FLAGS if key in kind.__dataclass_fields__]
        if set(needed) != set(given):
            flags = " and ".join("--" + _PLAN_FLAGS[key].replace("_", "-") for key in needed)
            raise jc.DataError(f"--plan {options.plan} takes {flags or 'no further options'}")
    if kind is jc.plans.Separate:
        texts = given["plans"] * (len(n) if len(given["plans"]) == 1 else 1)
        if len(texts) != len(n):
            raise jc.DataError(f"--each-plan takes one plan, or one for each of {len(n)} groups")
        pairs = zip(texts, n, strict=True)
        return kind([plan_in(text, [size], counts_units=counts_units) for text, size in pairs])
    sizes = [size // (given.get("size") or 1) for size in n] if counts_units else n
    return jc.plans.make(options.plan, n=sizes, **given)
