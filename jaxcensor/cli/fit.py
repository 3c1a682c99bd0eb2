"""`jaxcensor fit`."""

import argparse
import warnings
from typing import Any

import jaxcensor as jc
from jaxcensor.cli import arguments, files, models
from jaxcensor.cli.arguments import add_list, say
from jaxcensor.display.tables import Table
from jaxcensor.methods import (
    BOOTSTRAP_INTERVALS,
    ESTIMATORS,
    FIT_INTERVALS,
    FIT_METHODS,
    POSTERIOR_INTERVALS,
    POSTERIOR_METHODS,
    WITHOUT_INTERVALS,
)

HELP = "fit a lifetime distribution to a file of failures"
EXAMPLES = """examples:
  jaxcensor fit failures.csv --family weibull
  jaxcensor fit failures.xlsx --family weibull --quantile 0.1 --reliability 5000 --report fit.html
  jaxcensor fit joint.csv --family inverted-exponentiated-rayleigh --shared scale --json
  jaxcensor fit oven.csv --family lognormal --covariate celsius:arrhenius \\
      --at celsius=10 --quantile 0.1
  jaxcensor fit failures.csv --family weibull --interval calibrated
  jaxcensor fit modes.csv --family weibull --cause Mode --incidence 1000
  jaxcensor fit ramp.csv --family weibull --covariate volts:log --steps "volts=2, 3 after 250"
  jaxcensor fit failures.csv --family chen.toml --starts 20
  jaxcensor fit pair.csv --family exponential --plan hybrid-2 --failures 5 --stop-time 2 \\
      --interval exact
  jaxcensor fit failures.csv --family weibull --method nuts \\
      --prior "shape=Gamma(2, 1)" "scale=LogNormal(8, 2)"

file layouts (all but the last may add group and covariate columns):
  time[, status][, count]  |  time[, failed], removed  |  lower, upper[, count]
  start, end (dates)  |  a warranty chart, with --shipped  |  w, z, s, r"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model(parser)
    group = parser.add_argument_group("the method")
    group.add_argument(
        "--method",
        choices=FIT_METHODS + ESTIMATORS + POSTERIOR_METHODS,
        default=FIT_METHODS[0],
        metavar="NAME",
        help=f"{', '.join(FIT_METHODS + ESTIMATORS)}; "
        f"with --prior, {', '.join(POSTERIOR_METHODS)} (default: %(default)s)",
    )
    group.add_argument(
        "--interval",
        choices=FIT_INTERVALS + BOOTSTRAP_INTERVALS + POSTERIOR_INTERVALS,
        metavar="KIND",
        help=f"{', '.join(FIT_INTERVALS + BOOTSTRAP_INTERVALS)}; "
        f"for a posterior, {' or '.join(POSTERIOR_INTERVALS)}",
    )
    group.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    group.add_argument("--side", choices=("both", "lower", "upper"), default="both")
    laws = 'a numpyro distribution, as in "shape=Gamma(2, 1)"; or reciprocal or flat'
    add_list(group, "--prior", "NAME=LAW", laws)
    group.add_argument("--draws", type=int, metavar="N", help="posterior draws to keep")
    group.add_argument(
        "--starts", type=int, metavar="N", help="climb from N starts; the highest peak wins"
    )
    group.add_argument("--resamples", type=int, default=2000, metavar="N", help="for the bootstrap")
    group.add_argument("--seed", type=int, default=0)

    group = parser.add_argument_group("the output")
    models.add_quantities(group)
    group.add_argument("--json", action="store_true", help="print one JSON object, not a table")
    group.add_argument("--report", metavar="FILE", help="also write a web page with plots")

    arguments.add_plan(parser)
    parser.add_argument(
        "--censor", action="store_true", help="the file holds complete lifetimes: apply the plan"
    )
    files.add_file(parser)


def _interval_kind(options: argparse.Namespace) -> str:
    bayesian = options.method in POSTERIOR_METHODS
    kinds = POSTERIOR_INTERVALS if bayesian else FIT_INTERVALS + BOOTSTRAP_INTERVALS
    if not bayesian and (options.prior or options.draws):
        among = ", ".join(POSTERIOR_METHODS)
        raise jc.DataError(f"--prior and --draws need a --method among {among}")
    if options.starts is not None and options.method not in ("newton", *ESTIMATORS):
        raise jc.DataError("--starts is for --method newton and the estimators that use it")
    if options.method in WITHOUT_INTERVALS and bayesian and options.interval:
        raise jc.DataError(f"--method {options.method} gives no intervals; use importance")
    if options.method in WITHOUT_INTERVALS and not bayesian:
        kinds = ("bootstrap-percentile", "bootstrap-bca")
    if options.interval not in (None, *kinds):
        raise jc.DataError(f"--method {options.method} has the intervals {', '.join(kinds)}")
    return options.interval or kinds[0]


def _posterior(
    options: argparse.Namespace, model: "jc.Model", sample: "jc.Sample"
) -> "jc.Posterior":
    from jaxcensor.bayes.priors import from_text

    if any("=" not in item.split("(")[0] for item in options.prior):
        raise jc.DataError('--prior takes NAME=LAW, as in "shape=Gamma(2, 1)"')
    # A name may itself hold "=", as vendor=B does.
    cuts = [(item, item.split("(")[0].rindex("=")) for item in options.prior]
    prior = {item[:cut].strip(): from_text(item[cut + 1 :]) for item, cut in cuts}
    draws = {} if options.draws is None else {"draws": options.draws}
    return jc.posterior(model, sample, prior, options.method, seed=options.seed, **draws)


def _analysis(
    options: argparse.Namespace, model: "jc.Model", sample: "jc.Sample"
) -> "tuple[jc.Fit | jc.Posterior, Table, dict[str, Any]]":
    """Return the fit or posterior, its table, and the same for a program to read."""
    kind, quantities = _interval_kind(options), models.quantities_of(options, model.causes).values()
    style = {
        "method": kind.removeprefix("bootstrap-"),
        "level": options.level,
        "side": options.side,
    }
    record: dict[str, Any] = {"family": model.family.name, "groups": sample.groups}
    result: jc.Fit | jc.Posterior
    if options.method in POSTERIOR_METHODS:
        result = _posterior(options, model, sample)
        table = result.table(*quantities, **style)
        layout = result.layout
        names = list(layout.shapes)
        params = {name: result.estimate(name) for name in names}
        is_usable = not (result.failed or result.flagged) and all(
            layout.domains[name].contains(x).all() for name, x in params.items()
        )
        record |= {
            "status": "not_converged" if result.failed else "converged",
            "loglik": jc.loglik(model, params, sample) if is_usable else None,
            "params": params,
            "se": {name: result.sd(name) for name in names},
            "diagnostics": dict(result.diagnostics),
        }
    else:
        with warnings.catch_warnings():
            if kind == "calibrated":  # the table gives that bound, and says why
                warnings.filterwarnings("ignore", ".*For a confidence bound, ask for")
            result = jc.fit(model, sample, options.method, seed=options.seed, starts=options.starts)
        source: jc.Fit | jc.Bootstrap = result
        if kind in BOOTSTRAP_INTERVALS and result.converged:
            source = jc.bootstrap(result, options.resamples, options.seed)
        has_limits = result.converged or kind == "calibrated"  # which may bound without failures
        table = source.table(*quantities, **style) if has_limits else result.table()
        record |= {"status": result.status.name.lower(), "message": result.message}
        record |= {"loglik": result.loglik, "aic": result.aic, "bic": result.bic}
        record |= {"params": result.params, "se": result.se}
    columns = ("name", "estimate", "se", "lower", "upper")
    record |= {"method": options.method, "interval": kind, "level": options.level}
    record |= {"units": sample.units, "failures": sample.failures, "plan": sample.describe_plan()}
    record["estimates"] = [dict(zip(columns, row, strict=False)) for row in table.rows]
    return result, table, record


def run(options: argparse.Namespace) -> int:
    from jaxcensor.model.intervals import tail_area

    tail_area(options.level, options.side)
    jc.families.load(options.family)  # a mistake in it is found before the file is read
    if options.report:
        from jaxcensor import report
    cautions: list[str] = []
    with arguments.collecting(cautions):
        sample, notes = files.sample_of(options)
        model = models.model_of(options, sample.causes)
        result, table, record = _analysis(options, model, sample)
    record |= {"notes": notes, "warnings": cautions}
    if options.json:
        arguments.print_json(record)
    else:
        print(table)
    if options.report:
        if not options.interval and report.can_calibrate(result):
            style = {"method": "calibrated", "level": options.level, "side": options.side}
            # The page has a table of its own, and that table's warnings belong with it.
            with warnings.catch_warnings(record=True) as caught:
                quantities = models.quantities_of(options, model.causes).values()
                table = result.table(*quantities, **style)
            cautions += [str(warning.message) for warning in caught]
        at = models.levels("--at", options.at) or None
        report.write(options.report, options.file, result, table, notes, cautions, at)
        say(f"Wrote {options.report}")
    return 0 if record["status"] in ("converged", "boundary") else 1
