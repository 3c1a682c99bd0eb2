"""`jaxcensor study`."""

import argparse
import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import Executor

import jaxcensor as jc
from jaxcensor.cli.arguments import say

HELP = "run a simulation study from a TOML file, and write its tables"
EXAMPLES = """examples:
  jaxcensor study spec.toml --out results
  jaxcensor study fan-gui --out results --replicates 50
  jaxcensor study spec.toml --out results --scheduler tcp://127.0.0.1:8786

The same command resumes an interrupted study, and computes only what is new in an extended one."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spec",
        metavar="SPEC",
        help="a TOML file, or a paper's study: fan-gui, exponentiated-weibull, shafay or "
        "haj-ahmad-almetwally",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--replicates", type=int, metavar="N", help="in place of the spec's")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")


@contextlib.contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    from jaxcensor.errors import optional

    distributed = optional("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise jc.DataError(f"no Dask scheduler answers at {address}: {error}") from None
    # The client logs a traceback of its own when the scheduler dies; the study says what matters.
    log = logging.getLogger("distributed.client")
    log.addFilter(quiet := lambda record: not record.exc_info)
    try:
        yield client.get_executor(pure=False)
    finally:
        with contextlib.suppress(OSError):
            client.close()
        log.removeFilter(quiet)


def run(options: argparse.Namespace) -> int:
    study = jc.Study.load(options.spec, replicates=options.replicates)
    with _executor(options.scheduler) as executor:
        try:
            results = study.run(options.out, executor=executor)
        except (KeyboardInterrupt, OSError) as error:
            if not isinstance(error, ConnectionError):  # which says so itself
                say("Finished work is kept; the same command resumes the study")
            raise
    print(results)
    say(f"Wrote results.csv, tables.md and tables.tex in {options.out}")
    return 0
