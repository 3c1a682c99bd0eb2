"""`jaxcensor fit`."""

import argparse
import json
import warnings
from collections.abc import Iterable
from typing import Any

import jaxcensor as jc
from jaxcensor.cli import arguments, files, models
from jaxcensor.cli.arguments import add_list, say
from jaxcensor.display.tables import Table
from jaxcensor.methods import (
    ESTIMATORS,
    INTERVALS,
    LOSSES,
    Estimator,
    IntervalMethod,
    Offer,
    estimators_with,
    intervals_of,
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
      --prior "shape=Gamma(2, 1)" "scale=LogNormal(8, 2)" --loss entropy=1

file layouts (all but the last may add group and covariate columns):
  time[, status][, count]  |  time[, failed], removed  |  lower, upper[, count]
  start, end (dates)  |  a warranty chart, with --shipped  |  w, z, s, r"""

_LOSSES = ", ".join(
    f"{name}={kind.constant.upper()}" if kind.constant else name for name, kind in LOSSES.items()
)


def _described(entries: Iterable[Estimator | IntervalMethod]) -> str:
    return "; ".join(f"{entry.name} ({entry.summary})" for entry in entries)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model(parser)
    group = parser.add_argument_group("the method")
    fits, posteriors = (
        _described(map(ESTIMATORS.__getitem__, estimators_with(kind)))
        for kind in (Offer.FIT, Offer.POSTERIOR)
    )
    group.add_argument(
        "--method",
        default=next(iter(ESTIMATORS)),
        metavar="NAME",
        help=f"{fits}; or your own, as module:name. With --prior: {posteriors}. "
        "Default: %(default)s",
    )
    own = (f"{name} takes {', '.join(x.options)}" for name, x in ESTIMATORS.items() if x.options)
    add_list(group, "--option", "NAME=VALUE", f"the method's own options: {'; '.join(own)}")
    group.add_argument(
        "--interval",
        choices=INTERVALS,
        metavar="KIND",
        help=f"{_described(INTERVALS.values())}. Default: the first that the method has",
    )
    group.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    group.add_argument("--side", choices=("both", "lower", "upper"), default="both")
    laws = 'a numpyro distribution, as in "shape=Gamma(2, 1)"; or reciprocal or flat'
    add_list(group, "--prior", "NAME=LAW", laws)
    group.add_argument("--loss", metavar="LOSS", help=f"for a posterior's estimates: {_LOSSES}")
    group.add_argument("--draws", type=int, metavar="N", help="posterior draws to keep")
    group.add_argument(
        "--starts", type=int, metavar="N", help="climb from N starts; the highest peak wins"
    )
    add_list(
        group, "--start-at", "NAME=VALUE", "a value of each parameter, for a fit to start from"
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


def _estimator(name: str) -> Estimator:
    from jaxcensor.methods.checking import estimator_for
    from jaxcensor.user_code.importing import imported

    if ":" not in name:
        return estimator_for(name)
    if not isinstance(found := imported(name), Estimator):
        raise jc.DataError(f"--method {name} must name a result of jc.register_estimator")
    return found


def _interval_of(options: argparse.Namespace, estimator: Estimator) -> IntervalMethod | None:
    if Offer.POSTERIOR not in estimator.offers and (options.prior or options.draws or options.loss):
        among = ", ".join(estimators_with(Offer.POSTERIOR))
        raise jc.DataError(f"--prior, --draws and --loss need a --method among {among}")
    if Offer.POSTERIOR in estimator.offers and options.start_at:
        raise jc.DataError("--start-at is for a fit; a posterior finds its own starting points")
    names = intervals_of(estimator)
    if options.interval not in (None, *names):
        if names:
            raise jc.DataError(f"--method {estimator.name} has the intervals {', '.join(names)}")
        others = ", ".join(estimators_with(INTERVALS[options.interval].needs))
        raise jc.DataError(f"--method {estimator.name} gives no intervals; use one of {others}")
    return INTERVALS[options.interval or names[0]] if names else None


def _options_of(options: argparse.Namespace, estimator: Estimator) -> dict[str, Any]:
    """Return the estimator's own options. A value is a number, true or false, or else text."""
    from jaxcensor.errors import unknown

    found: dict[str, Any] = {}
    if options.starts is not None:
        if "starts" not in estimator.options:
            takers = (name for name, x in ESTIMATORS.items() if "starts" in x.options)
            raise jc.DataError(f"--starts is for --method {', '.join(takers)}")
        found["starts"] = options.starts
    for name, text in arguments.named("--option", options.option, "NAME=VALUE, as in steps=500"):
        if name not in estimator.options:
            raise unknown(f"option of --method {estimator.name},", name, estimator.options)
        try:
            found[name] = json.loads(text)
        except (ValueError, RecursionError):
            found[name] = {"True": True, "False": False}.get(text, text)
    return found


def _loss_of(text: str | None) -> tuple[str, Any]:
    from jaxcensor.errors import choice
    from jaxcensor.methods.checking import loss_for

    name, equals, _ = (text := text or next(iter(LOSSES))).partition("=")
    if bool(equals) != bool(LOSSES[choice("loss", name, LOSSES)].constant):
        raise jc.DataError(f"--loss takes {_LOSSES}, not {text!r}")
    return loss_for(arguments.assignments("--loss", [text]) if equals else name)


def _prior_of(items: list[str]) -> dict[str, Any]:
    from jaxcensor.bayes.priors import from_text

    if any("=" not in item.split("(")[0] for item in items):
        raise jc.DataError('--prior takes NAME=LAW, as in "shape=Gamma(2, 1)"')
    # A name may itself hold "=", as vendor=B does.
    cuts = [(item, item.split("(")[0].rindex("=")) for item in items]
    return {item[:cut].strip(): from_text(item[cut + 1 :]) for item, cut in cuts}


def _analysis(
    options: argparse.Namespace, estimator: Estimator, model: "jc.Model", sample: "jc.Sample"
) -> "tuple[jc.Fit | jc.Posterior, Table, dict[str, Any]]":
    """Return the fit or posterior, its table, and the same for a program to read."""
    kind, own = _interval_of(options, estimator), _options_of(options, estimator)
    quantities = models.quantities_of(options, model.causes, sample.groups).values()
    style = {"level": options.level, "side": options.side} | (kind.arguments if kind else {})
    record: dict[str, Any] = {"family": model.family.name, "groups": sample.groups}
    result: jc.Fit | jc.Posterior
    if Offer.POSTERIOR in estimator.offers:
        (label, loss), prior = _loss_of(options.loss), _prior_of(options.prior)
        own |= {} if options.draws is None else {"draws": options.draws}
        result = jc.posterior(model, sample, prior, estimator.name, seed=options.seed, **own)
        table = result.table(*quantities, loss=loss, **style)
        layout = result.layout
        params = {name: result.estimate(name, loss) for name in layout.shapes}
        is_usable = not (result.failed or result.flagged) and all(
            layout.domains[name].contains(x).all() for name, x in params.items()
        )
        record |= {
            "status": "not_converged" if result.failed else "converged",
            "loglik": jc.loglik(model, params, sample) if is_usable else None,
            "params": params,
            "se": {name: result.sd(name) for name in params},
            "loss": label,
            "diagnostics": dict(result.diagnostics),
        }
    else:
        assert kind is not None  # every fit has the bootstrap's
        with warnings.catch_warnings():
            if kind.bounds_survivors:  # the table gives that bound, and says why
                warnings.filterwarnings("ignore", ".*For a confidence bound, ask for")
            start = arguments.assignments("--start-at", options.start_at) or None
            result = jc.fit(model, sample, estimator, start, options.seed, **own)
        source: jc.Fit | jc.Bootstrap = result
        if kind.source == "bootstrap" and result.converged:
            source = jc.bootstrap(result, options.resamples, options.seed)
        has_limits = result.converged or kind.bounds_survivors
        table = source.table(*quantities, **style) if has_limits else result.table()
        record |= {"status": result.status.name.lower(), "message": result.message}
        record |= {"loglik": result.loglik, "aic": result.aic, "bic": result.bic}
        record |= {"params": result.params, "se": result.se}
    columns = ("name", "estimate", "se", "lower", "upper")
    record |= {"method": estimator.name, "interval": kind and kind.name, "level": options.level}
    record |= {"units": sample.units, "failures": sample.failures, "plan": sample.describe_plan()}
    record["estimates"] = [dict(zip(columns, row, strict=False)) for row in table.rows]
    return result, table, record


def run(options: argparse.Namespace) -> int:
    from jaxcensor.model.intervals import tail_area

    tail_area(options.level, options.side)
    # A mistake in these is found before the file is read.
    estimator = _estimator(options.method)
    jc.families.load(options.family)
    if options.report:
        from jaxcensor import report
    cautions: list[str] = []
    with arguments.collecting(cautions):
        sample, notes = files.sample_of(options)
        model = models.model_of(options, sample.causes)
        result, table, record = _analysis(options, estimator, model, sample)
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
                quantities = models.quantities_of(options, model.causes, sample.groups).values()
                table = result.table(*quantities, **style)
            cautions += [str(warning.message) for warning in caught]
        at = models.levels("--at", options.at) or None
        report.write(options.report, options.file, result, table, notes, cautions, at)
        say(f"Wrote {options.report}")
    return 0 if record["status"] in ("converged", "boundary") else 1
