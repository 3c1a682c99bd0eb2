"""The options that say which model to use, and which of its quantities to show."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any

import jaxcensor as jc
from jaxcensor.cli.arguments import add_list, assignments, named

_TRANSFORMS = "identity (the default), log, arrhenius (°C), arrhenius-kelvin or factor"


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
            "threshold-exponential, smallest-extreme-value, logistic; in quotes, threshold(NAME), "
            "cure(NAME), discrete(NAME), dead_on_arrival(NAME), mixture(early=NAME, late=NAME), "
            "by_group(A=NAME, B=NAME) or piecewise(2, 5); or your own: a formula in FILE.toml, or "
            "module:name",
        )
        own = "causes of failure, each with --family or a family of its own"
        add_list(group, "--causes", "CAUSE[=FAMILY]", own)
    add_list(group, "--shared", "NAME", "parameters common to all groups")
    add_list(group, "--common", "NAME", "parameters common to all causes")
    add_list(group, "--fixed", "NAME=VALUE", "parameters to hold constant")
    add_list(
        group, "--covariate", "COLUMN:TRANSFORM", f"a column that accelerates life: {_TRANSFORMS}"
    )
    example = "a column that acts on the hazard or on a parameter, as in shape=volts:log"
    add_list(group, "--effect", "TARGET=COLUMN:TRANSFORM", example)
    example = 'a stress that changes for all units, as in "volts=2, 3 after 250, 4 after 350"'
    add_list(group, "--steps", "COLUMN=STEPS", example)


def _transforms(items: Sequence[str]) -> dict[str, str]:
    pairs = (item.rsplit(":", 1) if ":" in item else (item, "identity") for item in items)
    return {column: transform for column, transform in pairs}  # noqa: C416


def options_of(options: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `jc.Model` that do not depend on its family."""
    effects: dict[str, dict[str, str]] = {}
    for target, column in named("--effect", options.effect, "TARGET=COLUMN, as in hazard=load"):
        effects.setdefault(target, {}).update(_transforms([column]))
    return {"covariates": _transforms(options.covariate), "effects": effects}


def columns_of(options: argparse.Namespace) -> list[str]:
    """Return the covariates that the model uses."""
    given = options_of(options)
    return list(
        {name: 0 for own in (given["covariates"], *given["effects"].values()) for name in own}
    )


def steps_of(options: argparse.Namespace) -> dict[str, Any]:
    pairs = named("--steps", options.steps, 'COLUMN=STEPS, as in "volts=2, 3 after 250"')
    for name, _ in pairs:
        if name not in columns_of(options):
            raise jc.DataError(f"say how {name} acts, as in --covariate {name}:log")
    if len(dict(pairs)) < len(pairs):
        raise jc.DataError(
            "--steps names a column twice; for units with steps of their own, write each unit's "
            "in a column of the file"
        )
    return {name: jc.Steps.parse(text) for name, text in pairs}


def levels(flag: str, items: Sequence[str]) -> dict[str, Any]:
    """Return COLUMN=LEVEL words as a dict. Commas part several numbers or labels, and | steps."""
    found: dict[str, Any] = {}
    for name, text in named(flag, items, "COLUMN=LEVEL"):
        parts = [x.strip() for x in text.split("|" if "after" in text.split() else ",")]
        try:
            found |= assignments(flag, [f"{name}={text}"])
        except jc.DataError:
            found[name] = parts if parts[1:] else parts[0]
    return found


def families_of(options: argparse.Namespace, family: Any, in_data: Sequence[str] = ()) -> Any:
    """Return `family`; or where the options ask for causes, a family for each."""
    given = dict(item.partition("=")[::2] for item in getattr(options, "causes", ()))
    if not given and getattr(options, "read_cause", None) is None:
        return family
    spelled = {cause.casefold(): cause for cause in in_data}
    given = {spelled.get(cause.casefold(), cause): own for cause, own in given.items()}
    causes = dict.fromkeys([*in_data, *given])
    if len(causes) < 2:
        raise jc.DataError(
            f"a fit by cause needs two causes or more, but found {', '.join(causes) or 'none'}; "
            "name their column with --cause COLUMN"
        )
    return {x: jc.families.load(given[x]) if given.get(x) else family for x in causes}


def model_of(options: argparse.Namespace, in_data: Sequence[str] = ()) -> "jc.Model":
    family = families_of(options, jc.families.load(options.family), in_data)
    fixed = assignments("--fixed", options.fixed)
    return jc.Model(family, options.shared, fixed, common=options.common, **options_of(options))


def add_quantities(group: argparse._ArgumentGroup) -> None:
    add_list(group, "--quantile", "P", "times by which these fractions fail (0.1 is B10)", float)
    add_list(group, "--reliability", "T", "chances of outliving these times", float)
    add_list(group, "--hazard", "T", "failure rates at these times", float)
    group.add_argument("--mean-life", action="store_true", help="the mean lifetime")
    group.add_argument(
        "--stress-strength",
        action="store_true",
        help="the chance that a unit of the first group in sorted order outlives one of the second",
    )
    add_list(group, "--lifetime-entropy", "ORDER", "Shannon's (order 1) or Renyi's", float)
    add_list(group, "--incidence", "T", "chances of failing from each cause by these times", float)
    add_list(group, "--at", "COLUMN=LEVEL", "the use condition for these, with covariates")
    group.add_argument("--given", type=float, metavar="AGE", help="show the life beyond this age")


def quantities_of(
    options: argparse.Namespace, causes: Sequence[str] = (), groups: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the quantities by their options' names: the whole unit's, then each cause's."""
    at = levels("--at", options.at) or None
    aged = {} if options.given is None else {"given": options.given}
    if aged and (options.hazard or options.lifetime_entropy or options.stress_strength):
        raise jc.DataError(
            "--given does not go with --hazard, --lifetime-entropy or --stress-strength"
        )
    if options.incidence and not causes:
        raise jc.DataError("--incidence needs causes of failure: give --cause or --causes")

    def of(cause: str | None) -> dict[str, Any]:
        names = (
            "quantile",
            "reliability",
            "hazard",
            "lifetime_entropy",
            *["incidence"] * bool(cause),
        )
        found = {
            name.replace("_", "-"): getattr(jc, name)(values, at=at, cause=cause, **aged)
            for name in names
            if (values := getattr(options, name))
        }
        return found | (
            {"mean-life": jc.mean_life(at, cause=cause, **aged)} if options.mean_life else {}
        )

    wanted = of(None) | {f"{x}.{name}": one for x in causes for name, one in of(x).items()}
    if options.stress_strength:
        name = "P({} > {})".format(*groups) if len(groups) == 2 else "stress-strength"
        wanted["stress-strength"] = dataclasses.replace(jc.stress_strength(at), name=name)
    if wanted and columns_of(options) and not at:
        needed = " ".join(f"{name}=LEVEL" for name in columns_of(options))
        raise jc.DataError(f"with covariates a quantity needs its use condition: --at {needed}")
    return wanted
