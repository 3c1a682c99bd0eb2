"""Maximum product of spacings: the chance of each gap between failures stands for a density."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Life
from jaxcensor.mle.estimators.ordering import Ordered
from jaxcensor.model.likelihood import row_loglik
from jaxcensor.model.rows import Row, Rows
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.special import log

# Across so narrow a gap the subtraction would cancel, while the density times the gap's width,
# which is a constant, is as good. Both are relative: to the gap before, and to the time.
_NARROW, _ROUNDING = 1e-6, 1e-13


class Spacings(NamedTuple):
    previous: Any  # the arm's failure time before this row's, or -inf

    def prepared(self, both: Callable[[Array], Value]) -> "Spacings":
        return Spacings(both(self.previous))

    def term(self, life: Life, row: Row) -> Array:
        before, after = map(life.precise_log_survival, (self.previous, row.time))
        before = jnp.where(self.previous.value == -jnp.inf, 0.0, before)
        spaced = (row.failed > 0) & (self.previous.value < row.time.value)
        rest = row_loglik(life, row._replace(failed=row.failed - spaced))
        return rest + jnp.where(spaced, before + log(-jnp.expm1(after - before)), 0.0)


@np.errstate(invalid="ignore")
def spaced(rows: Rows) -> Rows:
    """Return rows whose criterion is the sum of the log spacings."""
    ordered = Ordered(rows)
    xp, rows, (previous, is_followed) = ordered.xp, ordered.rows, ordered.neighbours()
    gap = rows.time - previous
    earlier = xp.roll(gap, 1, -1)
    narrow = gap < _ROUNDING * abs(rows.time)
    narrow |= (gap < _NARROW * xp.minimum(earlier, abs(rows.time))) & (earlier < np.inf)
    # The last spacing, up to F = 1, is the chance of surviving the last failure.
    removed = rows.removed + ((rows.failed > 0) & ~is_followed)
    return rows._replace(removed=removed, criterion=Spacings(xp.where(narrow, rows.time, previous)))
