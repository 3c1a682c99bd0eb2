"""`jaxcensor compare`."""

import argparse
from typing import Any

import jaxcensor as jc
from jaxcensor.cli import arguments, files, models
from jaxcensor.display.tables import Table, number

HELP = "rank lifetime distributions on a file of failures, by AIC"
EXAMPLES = """examples:
  jaxcensor compare failures.csv
  jaxcensor compare failures.csv --family weibull lognormal gamma --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = "the families to try, each a name, FILE.toml or module:name (default: 13 common ones)"
    arguments.add_list(parser, "--family", "NAME", which)
    parser.add_argument("--all", action="store_true", help="try every built-in family as well")
    parser.add_argument("--json", action="store_true", help="print JSON, not a table")
    models.add_model(parser, family=False)
    files.add_file(parser)


def run(options: argparse.Namespace) -> int:
    from jaxcensor.families.built_in import USUAL  # not before it is needed, for --help's sake

    names = [*(options.family or ()), *(jc.families.names() if options.all else ())] or USUAL
    families = list(dict.fromkeys(map(jc.families.load, names)))
    fixed = arguments.assignments("--fixed", options.fixed)
    given, columns = models.options_of(options), models.columns_of(options)
    # An effect on a parameter leaves only the families that have it.
    families = [x for x in families if given["effects"].keys() <= {"hazard", *x.parameters}]
    for name in (*options.shared, *fixed):
        if not any(name in family.parameters for family in families):
            raise jc.DataError(f"none of the families has a parameter {name!r}")

    def model_of(family: Any, causes: tuple[str, ...]) -> Any:
        return jc.Model(
            models.families_of(options, family, causes),
            [name for name in options.shared if name in family.parameters],
            {name: value for name, value in fixed.items() if name in family.parameters},
            common=[name for name in options.common if name in (*family.parameters, *columns)],
            **given,
        )

    cautions: list[str] = []
    with arguments.collecting(cautions):
        sample, notes = files.sample_of(options)
        ranking = jc.compare([model_of(x, sample.causes) for x in families], sample)
    if (ranking.status == "invalid").all():
        raise jc.DataError(ranking.reason[0])
    if options.json:
        record = {"models": ranking.to_dict("records"), "notes": notes, "warnings": cautions}
        arguments.print_json(record)
    else:
        rows = [
            (
                row.model,
                row.parameters,
                *(number(x, 7) for x in (row.loglik, row.aic, row.aicc, row.bic)),
                round(row.delta_aic, 2),
            )
            for row in ranking.itertuples(index=False)
        ]
        reasons = [f"{row.model}: {row.reason}" for row in ranking.itertuples() if row.reason]
        header = "model", "parameters", "log-likelihood", "AIC", "AICc", "BIC", "AIC - best"
        print(
            Table("Models ranked by AIC (AICc and BIC count units on test)", header, rows, reasons)
        )
    return 0 if ranking.loglik.notna().any() else 1
