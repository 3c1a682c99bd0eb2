"""`jaxcensor design`."""

import argparse
from typing import Any

import jaxcensor as jc
from jaxcensor.cli import arguments, models
from jaxcensor.cli.arguments import add_list, assignments

HELP = "plan a test: the best removals, what a plan will give, or the smallest that will do"
EXAMPLES = """examples:
  the best removals for 50 units and 20 failures, then for B10 within an expected 1500 hours:
    jaxcensor design --family weibull --params shape=1.5 scale=2000 --n 50 --failures 20
    jaxcensor design --family weibull --params shape=1.5 scale=2000 --n 50 --failures 20 \\
        --quantile 0.1 --criterion quantile --max-duration 1500
  what a given plan will give, here for two groups:
    jaxcensor design --family weibull --shared shape --params shape=2 scale=900,1200 --n 20 20 \\
        --plan type-1 --stop-time 1000
  the smallest test in these proportions that estimates B10 to 15%:
    jaxcensor design --family weibull --params shape=1.5 scale=2000 --n 10 \\
        --plan type-2 --failures 5 --quantile 0.1 --relative-se 0.15
  the units that show 90% reliability at 1000 hours in a test of 1500, if at most one fails:
    jaxcensor design --family weibull --fixed shape=2 --reliability 1000 --demonstrate 0.9 \\
        --stop-time 1500 --failures 1"""

_QUANTITIES = ("quantile", "reliability", "hazard", "mean-life", "stress-strength")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model(parser)
    group = parser.add_argument_group("the test")
    add_list(group, "--params", "NAME=VALUE", "planning values; with commas, one for each group")
    add_list(group, "--n", "N", "units on test: one number for each group or stress level", int)
    add_list(group, "--levels", "COLUMN=A,B", "with covariates, a stress level for each of --n")
    arguments.add_plan(parser)

    named = f"a parameter, or one of {', '.join(_QUANTITIES)} to mean that option's quantity"
    group = parser.add_argument_group("the best removals (give --failures, and no --plan)")
    add_list(group, "--among", "PLAN", 'or choose among these, as in "type-1 --stop-time 900"')
    group.add_argument("--criterion", metavar="X", help=f"d-optimal (default), a-optimal, {named}")
    group.add_argument("--max-duration", type=float, metavar="T", help="cap the expected duration")

    group = parser.add_argument_group("the smallest test (give a --plan of any size to scale)")
    group.add_argument("--se", type=float, metavar="X", help="the standard error to reach")
    group.add_argument("--relative-se", type=float, metavar="X", help="or as a part of the value")
    group.add_argument("--of", metavar="X", help=f"{named} (default: the only quantity given)")

    group = parser.add_argument_group(
        "a demonstration (give --n or --stop-time, and the most --failures, by default 0)"
    )
    group.add_argument("--demonstrate", type=float, metavar="X", help="the value to better")
    group.add_argument("--level", type=float, help="the confidence (default: 0.9)")

    group = parser.add_argument_group("the output")
    models.add_quantities(group)
    group.add_argument("--seed", type=int, default=0, help="for the figures that are simulated")
    group.add_argument("--json", action="store_true", help="print one JSON object, not a table")


def _named(name: str, quantities: dict[str, Any]) -> Any:
    if name in _QUANTITIES and name not in quantities:
        raise jc.DataError(f"say which {name} is meant, with --{name}")
    return quantities.get(name, name)


def _refuse(options: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(options, name) not in (None, []):
            raise jc.DataError(f"--{name.replace('_', '-')} {reason}")


def _subject(options: argparse.Namespace, quantities: dict[str, Any], purpose: str) -> Any:
    if options.of is None and len(quantities) != 1:
        raise jc.DataError(f"say what must {purpose} with --of, as in --of shape")
    return _named(options.of or next(iter(quantities)), quantities)


def _stresses(options: argparse.Namespace) -> dict[str, Any] | None:
    found = models.levels("--levels", options.levels) | models.steps_of(options)
    if models.columns_of(options) and not found:
        raise jc.DataError("with covariates, give the test's stresses with --levels COLUMN=A,B")
    return found or None


def _demonstrate(options: argparse.Namespace, quantities: dict[str, Any]) -> None:
    of_a_plan = (name for name in arguments.PLAN_ONLY if name != "stop_time")
    of_others = "plan", *of_a_plan, "among", "criterion", "max_duration", "se", "relative_se"
    _refuse(options, of_others, "does not go with --demonstrate")
    if len(options.n) + (options.stop_time is not None) != 1:
        raise jc.DataError("give either one --n, to find the duration, or --stop-time, to find n")
    test = jc.design.demonstrate(
        models.model_of(options),
        _subject(options, quantities, "better this value"),
        options.demonstrate,
        level=0.9 if options.level is None else options.level,
        failures=options.failures or 0,
        n=options.n[0] if options.n else None,
        duration=options.stop_time,
        covariates=_stresses(options),
    )
    params = assignments("--params", options.params) or None
    if not options.json:
        print(test.table(params))
        return
    keys = "claim", "n", "duration", "failures", "level", "params"
    chance = {"chance_of_passing": test.chance_of_passing(params)} if params else {}
    arguments.print_json({key: getattr(test, key) for key in keys} | chance)


def _design(options: argparse.Namespace, quantities: dict[str, Any]) -> "jc.design.Evaluation":
    _refuse(options, ("level",), "needs --demonstrate")
    if not options.n:
        raise jc.DataError("give the number of units on test with --n")
    given = models.model_of(options), assignments("--params", options.params)
    common = {"covariates": _stresses(options), "seed": options.seed}
    if options.plan is None:
        of_a_plan = *arguments.PLAN_ONLY, "se", "relative_se", "of"
        _refuse(options, of_a_plan, "needs a kind of plan: give --plan")
        if options.failures is None and not options.among:
            raise jc.DataError("give --failures to find the best removals, or a --plan to evaluate")
        criterion = _named(options.criterion or "d-optimal", quantities)
        common["max_duration"] = options.max_duration
        if options.among:
            _refuse(options, ("failures",), "belongs inside each plan of --among")
            listed = [arguments.plan_in(text, options.n) for text in options.among]
            return jc.design.optimize(*given, criterion=criterion, plans=listed, **common)
        return jc.design.optimize(*given, options.n, options.failures, criterion, **common)

    _refuse(
        options, ("among", "criterion", "max_duration"), "is for finding a plan: leave out --plan"
    )
    plan = arguments.plan_of(options, options.n)
    if options.se is None and options.relative_se is None:
        _refuse(options, ("of",), "needs --se or --relative-se")
        return jc.design.evaluate(*given, plan, **common)
    quantity = _subject(options, quantities, "reach this precision")
    common |= {"se": options.se, "relative_se": options.relative_se}
    return jc.design.smallest(*given, plan, quantity, **common)


def run(options: argparse.Namespace) -> int:
    quantities = models.quantities_of(options, [item.partition("=")[0] for item in options.causes])
    if options.demonstrate is not None:
        _demonstrate(options, quantities)
        return 0
    result = _design(options, quantities)
    table = result.table(*quantities.values())
    if not options.json:
        print(table)
        return 0
    record: dict[str, Any] = {"plan": result.plan.as_table()}
    record |= {"duration": result.duration, "failures": result.failures}
    record |= {"no_mle": result.no_mle, "errors": result.errors}
    if isinstance(result, jc.design.Optimum):
        record |= {"criterion": result.criterion, "value": result.value, "gain": result.gain}
        record |= {"method": result.method, "evaluated": result.evaluated}
    estimates = [dict(zip(("name", "value", "se"), row, strict=True)) for row in table.rows]
    arguments.print_json(record | {"estimates": estimates, "notes": table.notes})
    return 0
