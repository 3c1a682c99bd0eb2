"""A model's causes of failure, and matching a sample's labels to them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxcensor.data.assembly import Columns
from jaxcensor.data.columns import RowError, label
from jaxcensor.data.labels import ANY_CAUSE, OR, is_masked, suspects
from jaxcensor.errors import DataError, first
from jaxcensor.families.base import Family
from jaxcensor.families.loading import named_or_read
from jaxcensor.families.structures.causes import Causes
from jaxcensor.numerics.precision import Array, has_tracers

_MOST_CAUSES = 30  # each is a bit of a 32-bit integer


def family_of(causes: Mapping[Any, Any], common: Collection[str]) -> Family:
    parts = {label(name).strip(): named_or_read(family) for name, family in causes.items()}
    if not 2 <= len(parts) == len(causes) <= _MOST_CAUSES:
        raise DataError(
            f"competing risks need from 2 to {_MOST_CAUSES} distinct causes, as in "
            '{"seal": "weibull", "wear": "lognormal"}; for one, give just its family'
        )
    for name in (name for name in parts if name in ("", ANY_CAUSE) or OR in name):
        raise DataError(f"a cause cannot be blank, be {ANY_CAUSE} or hold {OR}, as {name!r} does")
    own = {name for name in common if any(name in x.parameters for x in parts.values())}
    return Causes(parts, tuple(sorted(own))).family()


def cause_columns(family: Family, columns: Columns) -> dict[str, Array]:
    """Return the `cause` and `suspects` of rows: the bit of a known cause, or of all possible."""
    labels, causes = columns.cause, family.causes
    if labels is None:
        if has_tracers(columns.failed) or columns.failed.any():
            raise DataError(
                f"a model of the causes {', '.join(causes)} needs the cause of each failure: give "
                "jc.Sample its cause=, or jc.read the name of that column as cause="
            )
        return {"cause": np.zeros(columns.failed.shape, np.int32)}

    def bits(name: str) -> int:
        named = suspects(name)
        for stranger in (x for x in named if x not in causes):
            raise DataError(
                f"the sample has the cause {stranger!r}, but the model has only "
                f"{', '.join(causes)}; give it a family too, write {ANY_CAUSE} if it is unknown, "
                "or count its units as removed if they survived"
            )
        return sum(1 << k for k, x in enumerate(causes) if x in named or (not named and name != ""))

    known = labels.lookup([0 if is_masked(x) else bits(x) for x in labels.names], np.int32)
    masked = [bits(x) if is_masked(x) else 0 for x in labels.names]
    found = {"cause": known} | (
        {"suspects": labels.lookup(masked, np.int32)} if any(masked) else {}
    )
    if not has_tracers(found, columns.failed):
        blank = (sum(found.values()) == 0) & (columns.failed > 0)
        if blank.any():
            raise RowError("cause", first(blank), f"is blank; write {ANY_CAUSE} if it is unknown")
    return found
