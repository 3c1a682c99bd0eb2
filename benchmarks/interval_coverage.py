"""How often each limit of a 95% interval misses, by every method: the table of docs/coverage.md."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from coverage_cells import CELLS, Cell

import jaxcensor as jc
from jaxcensor.methods.catalogue import INTERVALS
from jaxcensor.model.reporting import labels

BOOTSTRAP_METHODS = [kind.method for kind in INTERVALS.values() if kind.source == "bootstrap"]
METHODS = ("calibrated", "profile", "transformed", "wald")


def misses(result: Any, found: np.ndarray, quantity: Any, truth: Any, method: str) -> list[str]:
    """Return the percent of lower and upper limits that miss, for each entry. NaN is a miss."""
    lower, upper = (end[found] for end in result.interval(quantity, method))
    shares = (np.ravel(100 * (~covers).mean(0)) for covers in (lower <= truth, upper >= truth))
    return [f"{low:.1f}, {high:.1f}" for low, high in zip(*shares, strict=True)]


def lines(cell: Cell, options: argparse.Namespace) -> Iterator[list[str]]:
    fits = jc.fit(cell.model, cell.draw(options.replicates))
    few = fits[: options.bootstrapped]
    boot = jc.bootstrap(few, options.resamples, seed=1)
    for name, (quantity, truth) in cell.targets().items():
        columns = [misses(fits, fits.converged, quantity, truth, method) for method in METHODS]
        columns += [misses(boot, few.converged, quantity, truth, m) for m in BOOTSTRAP_METHODS]
        names = labels(name, fits.estimate(quantity).shape[1:], fits.groups)
        yield from ([cell.name, *line] for line in zip(names, *columns, strict=True))
    if cell.model.family is jc.families.Exponential:
        exact = misses(few, few.converged, "mean", cell.truth["mean"], "exact")
        print(f"<!-- {cell.name}, exact: {'; '.join(exact)} -->")
    print(f"<!-- {cell.name}: {fits.sample.failures.mean():.1f} failures; {fits.message} -->")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", help="the cells' names (default: all)")
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--bootstrapped", type=int, default=1000, help="of those replicates")
    parser.add_argument("--resamples", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jc.FitWarning)
    header = ["cell", "quantity", *METHODS, *BOOTSTRAP_METHODS]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for cell in CELLS:
        if not options.cells or cell.name in options.cells:
            for line in lines(cell, options):
                print(f"| {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main()
