"""Everything in a spec that its results depend on."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcensor import families
from jaxcensor.data.covariates import as_covariate
from jaxcensor.data.steps import Steps, levels_of
from jaxcensor.errors import warn
from jaxcensor.model.covariates import column_for
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import Quantity, UsersFunction
from jaxcensor.plans import Plan
from jaxcensor.study.methods import Method, UsersEstimator
from jaxcensor.study.plan_spec import users_rules
from jaxcensor.study.probes import formulas
from jaxcensor.study.probes.rules import of_rules
from jaxcensor.study.probes.trials import Trials
from jaxcensor.study.spec import Cell, Spec, transforms_of
from jaxcensor.user_code.fingerprints import recorded


class Identity(NamedTuple):
    """What an entry of the spec is: in itself, or under the truth and plan that `at` names."""

    entry: str  # such as "seed" or "methods.mle"
    value: Any
    at: tuple[str, ...] = ()
    repeatable: bool = True


def identities(spec: Spec) -> list[Identity]:
    """Return the identities of a spec's entries, the whole study's first."""
    with np.errstate(all="ignore"):
        found = [*_of_entries(spec), *_in_cells(spec)]
    for entry in dict.fromkeys(each.entry for each in found if not each.repeatable):
        warn(
            f"{entry} gives different estimates for the same sample, so it cannot be recognized "
            "and its folder may refuse to resume. Seed its random numbers inside the function.",
            UserWarning,
        )
    return found


def _of_entries(spec: Spec) -> Iterator[Identity]:
    model = spec.model
    yield Identity("seed", spec.seed)
    yield Identity("level", spec.level)
    yield Identity("family", _of_causes(model) if model.causes else _of_family(model.family))
    yield Identity("shared", sorted(model.shared))
    yield Identity("fixed", _plain(model.fixed))
    yield Identity("covariates", _plain(transforms_of(model)))
    yield Identity("quantities", {n: _of_quantity(q, model) for n, q in spec.quantities.items()})
    for name, truth in spec.truths.items():
        yield Identity(f"truths.{name}", _plain(truth))
    for name, each in spec.plans.items():
        # A factor's first label, which may come from another plan, is what the truths refer to.
        first = {"references": {n: x[0] for n, x in model.labels.items()}} if model.labels else {}
        yield Identity(f"plans.{name}", _plain(each.plan) | _plain(each.extras | first))
        if stresses := _stresses(model, each.levels):
            yield Identity("covariates", stresses, (f"plans.{name}",))
    for name, method in spec.methods.items():
        yield Identity(f"methods.{name}", _of_method(method, spec.method_keys[name]))


def _in_cells(spec: Spec) -> Iterator[Identity]:
    """Yield the values of the user's code where the study will use it."""
    model = spec.model
    own = {
        cause: x
        for cause, x in zip(model.causes or [""], model.family.risks, strict=True)
        if not x.family.is_built_in
    }
    for truth in dict.fromkeys(cell.truth for cell in spec.cells) if own else ():
        values = {**model.fixed, **spec.truths[truth]}
        laws = {
            cause: formulas.of_family(family, {k: values[name] for k, name in names.items()})
            for cause, (family, names) in own.items()
        }
        yield Identity("family", laws if model.causes else laws[""], (f"truths.{truth}",))
    for cell in spec.cells:
        yield from _in_cell(spec, cell)


def _in_cell(spec: Spec, cell: Cell) -> Iterator[Identity]:
    at, layout = (f"truths.{cell.truth}", f"plans.{cell.plan}"), cell.experiment.layout
    functions = {
        name: formulas.of_quantity(target, layout, cell.params)
        for name, target in zip([*layout.shapes, *spec.quantities], cell.targets, strict=True)
        if target.function is not None
    }
    if functions:
        yield Identity("quantities", functions, at)
    estimators = [name for name in cell.methods if spec.methods[name].users_function]
    has_rules = bool(users_rules(cell.experiment.plan))
    if not (estimators or has_rules):
        return
    trials = Trials(cell)
    if has_rules:
        yield Identity(at[1], trials.of_plan(), at)
    for name in estimators:
        estimates, repeatable = trials.of_estimator(spec.methods[name])
        yield Identity(f"methods.{name}", {"estimator": estimates}, at, repeatable)


def _of_family(family: families.Family) -> Any:
    if family.is_built_in:
        return family.name
    ranges = {name: [domain.low, domain.high] for name, domain in family.parameters.items()}
    start = family.formulas.hints.users_start
    own = {"parameters": _plain(ranges), "start": start and formulas.of_start(start)}
    return own | formulas.of_family(family)


def _of_causes(model: Model) -> Any:
    each = zip(model.causes, model.family.risks, strict=True)
    return {
        "causes": [[x, _of_family(risk.family)] for x, risk in each],
        "common": sorted(model.common),
    }


def _of_quantity(quantity: Quantity, model: Model) -> Any:
    if isinstance(quantity.formula, UsersFunction) and quantity.domain is not None:
        return {"range": _plain([quantity.domain.low, quantity.domain.high])}
    # An option that a later release adds is None unless it is used.
    given = {k: v for k, v in vars(quantity).items() if k not in ("formula", "domain")}
    given |= {"transforms": _stresses(model, quantity.at) or None}
    return _plain({key: value for key, value in given.items() if value is not None})


def _stresses(model: Model, levels: Mapping[str, Any] | None) -> dict[str, Any]:
    found = {}
    for term, (column, transform, _) in model.terms.items():
        if levels and callable(transform):
            values = levels_of(as_covariate(column, levels[column_for(column, levels)]))
            found[term.name] = formulas.of_transform(transform, values if values[1:] else values[0])
    return found


def _of_method(method: Method, keys: Mapping[str, Any]) -> Any:
    if isinstance(method, UsersEstimator):
        return _plain({**keys, "estimator": "function"})
    if isinstance(keys["estimator"], str):
        return _plain(keys)
    steps = int(keys.get("steps", 2000))
    return _plain({**keys, "estimator": formulas.of_optimizer(method.estimator, steps)})


def _of_plan(plan: Plan) -> dict[str, Any]:
    if type(plan) in users_rules(plan):
        return {"n": list(plan.sizes), "size": int(plan.set_size), **of_rules(plan)}
    numbers = {field.name: getattr(plan, field.name) for field in dataclasses.fields(plan)}
    return _plain({"kind": plan.kind, **numbers})


def _plain(value: Any) -> Any:
    """Return JSON data. A function is only a mark here: it is probed where it is used."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Steps):
        return str(value)
    if isinstance(value, Plan):
        return _of_plan(value)
    if hasattr(value, "log_prob"):
        return formulas.of_distribution(value)
    return "function" if callable(value) else recorded(value)
