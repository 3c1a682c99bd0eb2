"""How large a study may be. A larger one is refused when it is loaded, before any work.

Each limit is far above any published study's, and keeps a typing error from taking all memory.
"""

from collections.abc import Iterable
from typing import NamedTuple

from jaxcensor.errors import DataError

MOST_REPLICATES = 100_000_000


class Limit(NamedTuple):
    most: int
    what: str

    def check(self, counts: int | Iterable[int]) -> None:
        if (count := counts if isinstance(counts, int) else sum(counts)) > self.most:
            raise DataError(f"a study has at most {self.most:,} {self.what}, not {count:,}")


CELLS = Limit(10_000, "cells (truths × plans)")
# Each is checked, and written to study.json, by itself.
PLAN_NUMBERS = Limit(2_000_000, "removals and other numbers in all its plans together")
FIGURES = Limit(1_000_000, "estimates to tabulate (cells × methods × quantities)")
# The medians need them all at once, in 2 GB.
ESTIMATES = Limit(
    250_000_000, "estimates by one method in one cell (replicates × quantities × losses)"
)
CHUNKS = Limit(2_000_000, "chunks of replicates, which are files, over all cells and methods")
