"""Families made from others: with a threshold, with a cure fraction, mixed, or competing."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence

from jaxcensor.algebra.formula import Formula, Step
from jaxcensor.algebra.functions import NONNEGATIVE, Function
from jaxcensor.errors import DataError, real_number
from jaxcensor.families.base import Family, living
from jaxcensor.families.definition import Base, Definition, End
from jaxcensor.families.domains import PROBABILITY, REAL, SHARE, Domain
from jaxcensor.families.formulas import Composition, Formulas, Hints

LEAST_SPREAD = 0.05


def _family(definition: Definition, composition: Composition, name: str | None) -> Family:
    formulas = Formulas(definition, Hints(composition=composition))
    strict = all(part.strict for part in composition.parts)
    return living(Family(formulas, strict, is_built_in=name is not None))


def _with_parameter(base: Family, name: str, domain: Domain) -> dict[str, Domain]:
    if name in base.parameters:
        raise DataError(f"{base.name} already has a parameter named {name}")
    return {**base.parameters, name: domain}


def with_threshold(base: Family, name: str | None = None) -> Family:
    ends = ("threshold" if base.support == "positive" else -math.inf), math.inf
    definition = Definition(
        name or f"threshold({base.name})",
        _with_parameter(base, "threshold", REAL),
        {"cdf": Formula((Step("G"),))},
        ends,
        (Base(base.definition, shift="threshold"),),
        base.definition.defective,
    )
    return _family(definition, Composition("threshold", (base,)), name)


def with_cure(base: Family) -> Family:
    names = Step(1.0), Step("cured"), Step("G")
    uncured, surviving = Step("-", (0, 1)), Step("-", (0, 2))
    steps = *names, uncured, surviving, Step("*", (3, 4)), Step("+", (1, 5))
    definition = dataclasses.replace(
        base.definition,
        name=f"cure({base.name})",
        parameters=_with_parameter(base, "cured", SHARE),
        formulas={"survival": Formula(steps)},
        bases=(Base(base.definition),),
        defective=True,
    )
    return _family(definition, Composition("cure", (base,)), None)


def mixed(components: Mapping[str, Family], least_spread: float) -> Family:
    if not 0 <= real_number("least_spread", least_spread) < 1:
        raise DataError(f"least_spread must be from 0 to below 1, not {least_spread}")
    for label in components:
        if not isinstance(label, str) or not label.replace("-", "_").isidentifier():
            raise DataError(f"a component's name must be one word, not {label!r}")
    labels, parts = list(components), tuple(components.values())
    bases = [Base(x.definition, f"{label}.G", f"{label}.") for label, x in components.items()]
    parameters = {b.prefix + n: d for b in bases for n, d in b.definition.parameters.items()}
    shares = {f"{label}.share": PROBABILITY for label in labels[:-1]}
    for name in shares.keys() & parameters.keys():
        raise DataError(f"{name} would be both a share and a parameter of its component")
    definition = Definition(
        f"mixture({', '.join(f'{label}={x.name}' for label, x in components.items())})",
        parameters | shares,
        {"survival": _weighted_survivals(list(shares), [base.symbol for base in bases])},
        _widest_ends(parts),
        tuple(bases),
        any(part.definition.defective for part in parts),
    )
    return _family(definition, Composition("mixture", parts, tuple(labels), least_spread), None)


def competing(causes: Mapping[str, Family], common: Collection[str]) -> Family:
    """Return the law of the first of several independent lifetimes."""
    parameters: dict[str, Domain] = {}
    bases = []
    for label, family in causes.items():
        own = tuple(name for name in family.parameters if name in common)
        if own and family.formulas.hints.composition and family.formulas.hints.composition.is_mixed:
            raise DataError(f"{own[0]} belongs to a mixture, so it cannot be common to causes")
        bases.append(base := Base(family.definition, f"{label}.G", f"{label}.", unprefixed=own))
        for name, domain in family.parameters.items():
            if parameters.setdefault(base.name_of(name), domain) != domain:
                raise DataError(f"{name} cannot be common: its range differs between the causes")
    for name in common:
        if len(having := [x for x, family in causes.items() if name in family.parameters]) == 1:
            raise DataError(f"{name} cannot be common: only the family of {having[0]} has it")
    steps = [Step(1.0), Step(1.0)]
    for base in bases:
        last = len(steps) - 1
        steps += [Step(base.symbol), Step("-", (0, last + 1)), Step("*", (last, last + 2))]
    parts = tuple(causes.values())
    definition = Definition(
        f"causes({', '.join(f'{label}={x.name}' for label, x in causes.items())})",
        parameters,
        {"survival": Formula(tuple(steps))},
        _widest_ends(parts),
        tuple(bases),
        all(part.definition.defective for part in parts),
    )
    return _family(definition, Composition("causes", parts, tuple(causes)), None)


def _widest_ends(parts: Sequence[Family]) -> tuple[End, End]:
    first = parts[0].definition.ends
    if all(x.definition.ends == first for x in parts) and not any(
        isinstance(x, str) for x in first
    ):
        return first
    return 0.0 if all(part.support == "positive" for part in parts) else -math.inf, math.inf


def _weighted_survivals(shares: Sequence[str], cdfs: Sequence[str]) -> Formula:
    steps: list[Step] = []

    def step(operation: str | float | Function, *operands: int) -> int:
        steps.append(Step(operation, operands))
        return len(steps) - 1

    one, weights = step(1.0), [step(share) for share in shares]
    rest = one
    for weight in weights:
        rest = step("-", rest, weight)
    # Shares that add up to more than 1 must give no likelihood at all.
    weights.append(step(NONNEGATIVE, rest) if len(shares) > 1 else rest)
    terms = [step("*", w, step("-", one, step(g))) for w, g in zip(weights, cdfs, strict=True)]
    total = terms[0]
    for term in terms[1:]:
        total = step("+", total, term)
    return Formula(tuple(steps))
