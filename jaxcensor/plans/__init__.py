"""Censoring plans: the rules that say when a test withdraws units, and when it stops.

A plan has no likelihood of its own. With several sizes in `n`, it is a joint test of groups.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxcensor.errors import DataError, choice, unknown
from jaxcensor.plans.base import Plan
from jaxcensor.plans.inspection import ProgressiveInterval
from jaxcensor.plans.kinds import (
    AdaptiveProgressive,
    BalancedJointProgressive,
    BinomialRemovals,
    Complete,
    GeneralizedHybridI,
    GeneralizedHybridII,
    GeneralizedProgressiveHybridI,
    GeneralizedProgressiveHybridII,
    HybridI,
    HybridII,
    ImprovedAdaptiveProgressive,
    Progressive,
    ProgressiveFirstFailure,
    ProgressiveHybridI,
    ProgressiveHybridII,
    TypeI,
    TypeII,
    UnifiedHybrid,
)
from jaxcensor.plans.rules import EVERYONE, NEVER, Failure, where
from jaxcensor.plans.separate import Separate

__all__ = [
    "EVERYONE",
    "KINDS",
    "NEVER",
    "AdaptiveProgressive",
    "BalancedJointProgressive",
    "BinomialRemovals",
    "Complete",
    "Failure",
    "GeneralizedHybridI",
    "GeneralizedHybridII",
    "GeneralizedProgressiveHybridI",
    "GeneralizedProgressiveHybridII",
    "HybridI",
    "HybridII",
    "ImprovedAdaptiveProgressive",
    "Plan",
    "Progressive",
    "ProgressiveFirstFailure",
    "ProgressiveHybridI",
    "ProgressiveHybridII",
    "ProgressiveInterval",
    "Separate",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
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
    names = [field.name for field in dataclasses.fields(plan) if field.init]
    for name in numbers.keys() - names:
        raise unknown(f"{kind} key", name, names)
    if missing := [name for name in names if name not in numbers]:
        raise DataError(f"a {kind} plan needs {' and '.join(missing)}")
    if plan is Separate and isinstance(numbers["plans"], list | tuple):
        numbers["plans"] = [_from_table(entry) for entry in numbers["plans"]]
    return plan(**numbers)


def _from_table(entry: Any) -> Any:
    if not isinstance(entry, Mapping):
        return entry
    if "kind" not in entry:
        raise DataError("each of a separate plan's `plans` needs its own kind")
    return make(entry["kind"], **{key: value for key, value in entry.items() if key != "kind"})
