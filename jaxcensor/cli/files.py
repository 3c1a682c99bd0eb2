"""The options that say how to read a file of failures."""

import argparse
import shlex
from typing import Any

import jaxcensor as jc
from jaxcensor.cli.arguments import plan_of, say
from jaxcensor.cli.models import columns_of, steps_of
from jaxcensor.reading.options import OPTIONS


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, text or xlsx; - is standard input")
    group = parser.add_argument_group("reading the file (needed only where it is ambiguous)")
    for name, text in OPTIONS.items():
        flag, help = "--" + name.replace("_", "-"), text.replace("%", "%%")
        alone: dict[str, Any] = {"nargs": "?", "const": True} if name == "cause" else {}
        help += "; asks for a fit by cause, and X may be left out" * bool(alone)
        group.add_argument(flag, dest=f"read_{name}", metavar="X", help=help, **alone)


def _check_agreement(sample: "jc.Sample", name: str, steps: "jc.Steps") -> None:
    """Refuse a file's column of the same name, unless it has the level at which rows ended."""
    if (column := sample.covariates.get(name)) is None:
        return
    ends = sample.time if sample.upper is None else sample.upper
    # At the very time of a step a file may give either level.
    met = (steps.just_after(t * shade) for t in (sample.time, ends) for shade in (1, 1 - 1e-12))
    agrees: Any = sum(column == level for level in met)
    if isinstance(column, jc.Steps) or not agrees.all():
        raise jc.DataError(
            f"the file's column {name} disagrees with --steps; if the steps are right, "
            f"leave it out with --ignore {shlex.quote(name)}"
        )


def sample_of(options: argparse.Namespace) -> "tuple[jc.Sample, list[str]]":
    """Return the file's sample, under the plan in the options, and say what was understood."""
    from jaxcensor.reading.files import read_with_notes

    given = {name: getattr(options, f"read_{name}") for name in OPTIONS}
    steps = steps_of(options)
    used = [name for name in columns_of(options) if name not in steps]
    given["covariates"] = [*filter(None, [given["covariates"]]), *used] or None
    given["cause"] = given["cause"] or bool(getattr(options, "causes", ())) or None
    sample, notes = read_with_notes(
        options.file, **{k: v for k, v in given.items() if v is not None}
    )
    if sample.replicates:
        raise jc.DataError("the file holds a batch of replicates; fit those with jc.fit in Python")
    for name, profile in steps.items():
        _check_agreement(sample, name, profile)
        sample = sample.with_covariates({name: profile})
        notes.append(f"Every unit's {name}: {profile}.")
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
