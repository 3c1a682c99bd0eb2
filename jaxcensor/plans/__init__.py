"""Censoring plans. With several sizes in `n`, any of them is a joint test."""

import dataclasses
from typing import Any

from jaxcensor.errors import DataError, choice, unknown
from jaxcensor.plans.base import Plan
from jaxcensor.plans.kinds import (
    AdaptiveProgressive,
    BinomialRemovals,
    Complete,
    HybridI,
    HybridII,
    Progressive,
    ProgressiveFirstFailure,
    ProgressiveHybridI,
    TypeI,
    TypeII,
)
from jaxcensor.plans.rules import EVERYONE, NEVER, Failure, where

__all__ = [
    "EVERYONE",
    "KINDS",
    "NEVER",
    "AdaptiveProgressive",
    "BinomialRemovals",
    "Complete",
    "Failure",
    "HybridI",
    "HybridII",
    "Plan",
    "Progressive",
    "ProgressiveFirstFailure",
    "ProgressiveHybridI",
    "TypeI",
    "TypeII",
    "make",
    "where",
]

KINDS: dict[str, type[Plan]] = {
    item.kind: item for item in list(globals().values()) if hasattr(item, "kind")
}


def make(kind: str, /, **numbers: Any) -> Plan:
    """Return a plan from its name in files and its numbers.

    Examples:
        >>> jc.plans.make("type-2", n=20, failures=5)
        TypeII(n=20, failures=5)
    """
    plan = KINDS[choice("kind of plan", kind, KINDS)]
    names = [field.name for field in dataclasses.fields(plan)]
    for name in numbers.keys() - names:
        raise unknown(f"{kind} key", name, names)
    if missing := [name for name in names if name not in numbers]:
        raise DataError(f"a {kind} plan needs {' and '.join(missing)}")
    return plan(**numbers)
