"""Options that several commands share."""

import argparse
import contextlib
import json
import math
import shlex
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

import jaxcensor as jc
from jaxcensor.display.tables import printable
from jaxcensor.reading.options import BULLET, OPTIONS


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


def add_list(parser: Any, flag: str, metavar: str, help: str, type: Any = str) -> None:
    """Add an option that takes several values, at once or by being repeated."""
    parser.add_argument(
        flag, nargs="+", action="extend", default=[], type=type, metavar=metavar, help=help
    )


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


def add_model(parser: argparse.ArgumentParser, *, family: bool = True) -> None:
    group = parser.add_argument_group("the model")
    if family:
        group.add_argument(
            "--family",
            required=True,
            metavar="NAME",
            help="weibull, lognormal, loglogistic, exponential, gamma, normal, gumbel, frechet, "
            "generalized-pareto, exponentiated-weibull, exponentiated-exponential, "
            "exponentiated-rayleigh, inverted-exponentiated-rayleigh, generalized-gamma, gompertz, "
            "lomax, burr-xii, chen, lindley, nadarajah-haghighi, kumaraswamy, birnbaum-saunders, "
            "inverse-gaussian, rayleigh, pareto-1, threshold-weibull, threshold-lognormal, "
            "threshold-exponential; threshold(NAME), cure(NAME) or mixture(early=NAME, late=NAME), "
            "in quotes; or your own: a formula in "
            "FILE.toml, or module:name",
        )
    add_list(group, "--shared", "NAME", "parameters common to all groups")
    add_list(group, "--fixed", "NAME=VALUE", "parameters to hold constant")
    transforms = "identity (the default), log, arrhenius (°C) or arrhenius-kelvin"
    add_list(
        group, "--covariate", "COLUMN:TRANSFORM", f"a column that accelerates life: {transforms}"
    )


def covariates_of(options: argparse.Namespace) -> dict[str, str]:
    pairs = (
        item.rsplit(":", 1) if ":" in item else (item, "identity") for item in options.covariate
    )
    return {column: transform for column, transform in pairs}  # noqa: C416


def model_of(options: argparse.Namespace) -> Any:
    fixed = assignments("--fixed", options.fixed)
    return jc.Model(jc.families.load(options.family), options.shared, fixed, covariates_of(options))


def add_quantities(group: Any) -> None:
    add_list(group, "--quantile", "P", "times by which these fractions fail (0.1 is B10)", float)
    add_list(group, "--reliability", "T", "chances of outliving these times", float)
    add_list(group, "--hazard", "T", "failure rates at these times", float)
    group.add_argument("--mean-life", action="store_true", help="the mean lifetime")
    add_list(group, "--lifetime-entropy", "ORDER", "Shannon's (order 1) or Renyi's", float)
    add_list(group, "--at", "COLUMN=LEVEL", "the use condition for these, with covariates")


def quantities_of(options: argparse.Namespace) -> dict[str, Any]:
    at = assignments("--at", options.at) or None
    lists = {name: getattr(options, name) for name in ("quantile", "reliability", "hazard")}
    wanted = {name: getattr(jc, name)(values, at=at) for name, values in lists.items() if values}
    if options.lifetime_entropy:
        wanted["lifetime-entropy"] = jc.lifetime_entropy(options.lifetime_entropy, at=at)
    wanted |= {"mean-life": jc.mean_life(at=at)} if options.mean_life else {}
    if wanted and options.covariate and not at:
        levels = " ".join(f"{name}=LEVEL" for name in covariates_of(options))
        raise jc.DataError(f"with covariates a quantity needs its use condition: --at {levels}")
    return wanted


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


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, text or xlsx; - is standard input")
    group = parser.add_argument_group("reading the file (needed only where it is ambiguous)")
    for name, text in OPTIONS.items():
        flag, help = "--" + name.replace("_", "-"), text.replace("%", "%%")
        group.add_argument(flag, dest=f"read_{name}", metavar="X", help=help)


def sample_of(options: argparse.Namespace) -> tuple[Any, list[str]]:
    """Return the file's sample, under the plan in the options, and say what was understood."""
    from jaxcensor.reading.files import read_with_notes

    given = {name: getattr(options, f"read_{name}") for name in OPTIONS}
    given["covariates"] = [*filter(None, [given["covariates"]]), *covariates_of(options)] or None
    sample, notes = read_with_notes(
        options.file, **{k: v for k, v in given.items() if v is not None}
    )
    if sample.replicates:
        raise jc.DataError("the file holds a batch of replicates; fit those with jc.fit in Python")
    units = sample.by_group(sample.failed + sample.removed)
    if hasattr(options, "plan") and (plan := plan_of(options, units, counts_units=True)):
        sample = plan.apply(sample, options.seed) if options.censor else sample.with_plan(plan)
    elif getattr(options, "censor", False):
        raise jc.DataError("--censor needs the plan to censor by: give --plan")
    failures = sample.by_group(sample.failed)
    notes.append(sample.describe_size())
    if len(sample.groups) > 1:
        shown = list(zip(sample.groups, failures, units, strict=True))[:12]
        groups = ", ".join(f"{name} ({failed} of {size} failed)" for name, failed, size in shown)
        notes.append(f"{len(sample.groups)} groups: {groups}{' …' * (len(sample.groups) > 12)}")
    notes.append(f"Plan: {sample.describe_plan()}")
    for note in notes:
        say(note)
    return sample, notes
