"""`jaxcensor`: parse the words, run a command, and turn failures into messages and exit codes.

The commands import the library only when they run, so that `--help` answers at once.
"""

import argparse
import contextlib
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import jaxcensor
from jaxcensor.cli import compare, demo, design, fit, study
from jaxcensor.cli.arguments import say

_COMMANDS: dict[str, Any] = {
    "fit": fit,
    "compare": compare,
    "study": study,
    "design": design,
    "demo": demo,
}
_EPILOG = """examples:
  jaxcensor demo
  jaxcensor fit failures.csv --family weibull --quantile 0.1
  jaxcensor compare failures.csv
  jaxcensor study spec.toml --out results

exit codes: 0 done, 1 no estimate exists or none was found, 2 bad input, or a disk or cluster
that failed, 130 interrupted"""


class _Misuse(Exception):
    """The words cannot be parsed. Its arguments are the parser that found so, and its message."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _Misuse(self, message)


def _parsed(words: list[str]) -> argparse.Namespace:
    """Return the options. An option that takes several values, or none, may precede the file.

    Such an option would take the file's name for a value of its own. So words that do not parse
    are tried again with each that names a data file put first, and must then parse in one way only.
    """
    parser = _parser()
    try:
        return parser.parse_args(words)
    except _Misuse as misuse:
        refuser, message = misuse.args
    readings = []
    for i, word in enumerate(words[1:], 1):
        if _may_be_data(word):
            with contextlib.suppress(_Misuse):
                readings.append(parser.parse_args([words[0], word, *words[1:i], *words[i + 1 :]]))
    if len(readings) != 1:
        argparse.ArgumentParser.error(refuser, message)
    return readings[0]


def _may_be_data(word: str) -> bool:
    suffix = os.path.splitext(word)[1].lower()
    is_file = os.path.exists(word) and not os.path.isdir(word) and suffix != ".toml"
    return word == "-" or is_file or suffix in (".csv", ".tsv", ".txt", ".xlsx")


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        "jaxcensor", description="Estimation from censored life tests.", epilog=_EPILOG, **style
    )
    parser.add_argument("--version", action="version", version=jaxcensor.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        own = commands.add_parser(
            name, help=command.HELP, description=command.HELP, epilog=command.EXAMPLES, **style
        )
        command.add_arguments(own)
    return parser


def run(words: Sequence[str] | None = None, *, owns_process: bool = False) -> int:
    """Return the exit code of the command in `words`."""
    options = _parsed(list(sys.argv[1:] if words is None else words))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", jaxcensor.FitWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            if owns_process:
                jaxcensor.cache_compilations()
            return _COMMANDS[options.command].run(options)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (jaxcensor.DataError, OSError, ImportError) as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        say("interrupted")
        return 130


def main() -> int:
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Importing and tracing make millions of objects that live on. Searching them for garbage,
    # every 700 and again at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    try:
        return run(owns_process=True)
    finally:
        gc.freeze()
