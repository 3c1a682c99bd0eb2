"""Everything in a spec that its results depend on, as the identities that a folder keeps.

The walk of `numerics.identity` opens whatever is ours, so every option counts. A user's code is
known by its values instead: see `probes`.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.data.covariates import as_covariate
from jaxcensor.data.steps import Steps, levels_of
from jaxcensor.errors import warn
from jaxcensor.families import Family
from jaxcensor.model.covariates import column_for
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import Quantity, UsersFunction
from jaxcensor.numerics.identity import described, fields_of, is_versioned
from jaxcensor.plans import Plan
from jaxcensor.study import format_2
from jaxcensor.study.methods import Method
from jaxcensor.study.plan_spec import users_rules
from jaxcensor.study.probes import formulas
from jaxcensor.study.probes.rules import of_rules
from jaxcensor.study.probes.trials import Trials
from jaxcensor.study.spec import Cell, Spec, transforms_of
from jaxcensor.user_code.fingerprints import as_json

# The fields that have entries of their own, follow from those, or change no replicate's result.
# Any other, such as one that a later release adds, is part of the entry "options".
_OF_SPEC = ("seed", "level", "model", "quantities", "truths", "plans", "methods", "method_keys")
_OF_SPEC_UNUSED = ("title", "replicates", "method_truths", "description")
_OF_MODEL = ("family", "common", "shared", "fixed", "covariates", "effects", "labels", "terms")


class Entry(NamedTuple):
    """What a part of the spec is: in itself, or under the truth and plan that `at` names."""

    name: str  # such as "seed" or "methods.mle"
    value: Any
    at: tuple[str, ...] = ()
    repeatable: bool = True
    in_format_2: Callable[[], Any] | None = None  # the value as format 2 took it, if otherwise


def entries(spec: Spec) -> list[Entry]:
    """Return the identities of a spec's parts, the whole study's first."""
    with np.errstate(all="ignore"):
        found = [*_of_spec(spec), *_in_cells(spec)]
    for name in dict.fromkeys(each.name for each in found if not each.repeatable):
        warn(
            f"{name} gives different estimates for the same sample, so it cannot be recognized "
            "and its folder may refuse to resume. Seed its random numbers inside the function.",
            UserWarning,
        )
    return found


def _of_spec(spec: Spec) -> Iterator[Entry]:
    model = spec.model
    yield Entry("seed", spec.seed)
    yield Entry("level", spec.level)
    family = _data(model.family)
    family = family | {"common": sorted(model.common)} if model.common else family
    yield Entry("family", family, in_format_2=functools.partial(format_2.of_family, model))
    yield Entry("shared", sorted(model.shared))
    yield Entry("fixed", _data(model.fixed))
    yield Entry("covariates", _data(transforms_of(model)))
    options = fields_of(spec, but=_OF_SPEC + _OF_SPEC_UNUSED) | fields_of(model, but=_OF_MODEL)
    yield Entry("options", _data(options, is_probed=False))
    yield Entry("quantities", {n: _of_quantity(q, model) for n, q in spec.quantities.items()})
    for name, truth in spec.truths.items():
        yield Entry(f"truths.{name}", _data(truth))
    for name, each in spec.plans.items():
        # A factor's first label, which may come from another plan, is what the truths refer to.
        first = {"references": {n: x[0] for n, x in model.labels.items()}} if model.labels else {}
        yield Entry(f"plans.{name}", _data(each.plan) | _data(each.extras | first))
        if stresses := _stresses(model, each.levels):
            yield Entry("covariates", stresses, (f"plans.{name}",))
    for name, method in spec.methods.items():
        yield Entry(f"methods.{name}", _of_method(method, spec.method_keys[name]))


def _in_cells(spec: Spec) -> Iterator[Entry]:
    """Yield the values of the user's code where the study will use it."""
    model = spec.model
    for truth in dict.fromkeys(cell.truth for cell in spec.cells):
        values = {**model.fixed, **spec.truths[truth]}
        if laws := _laws_around(model.family, values):
            earlier = functools.partial(format_2.laws_around, model, values)
            yield Entry("family", laws, (f"truths.{truth}",), in_format_2=earlier)
    for cell in spec.cells:
        yield from _in_cell(spec, cell)


def _in_cell(spec: Spec, cell: Cell) -> Iterator[Entry]:
    at, layout = (f"truths.{cell.truth}", f"plans.{cell.plan}"), cell.experiment.layout
    functions = {
        name: formulas.of_quantity(target, layout, cell.params)
        for name, target in zip([*layout.shapes, *spec.quantities], cell.targets, strict=True)
        if target.function is not None
    }
    if functions:
        yield Entry("quantities", functions, at)
    estimators = [name for name in cell.methods if spec.methods[name].users_function]
    has_rules = bool(users_rules(cell.experiment.plan))
    if not (estimators or has_rules):
        return
    trials = Trials(cell)
    if has_rules:
        yield Entry(at[1], trials.of_plan(), at)
    for name in estimators:
        estimates, repeatable = trials.of_estimator(spec.methods[name])
        yield Entry(f"methods.{name}", {"estimator": estimates}, at, repeatable)


def _data(value: Any, is_probed: bool = True) -> Any:
    """Return JSON data. A function that `is_probed` elsewhere is only marked."""

    def stand_in(value: Any) -> Any:
        if isinstance(value, Family):
            return _of_family(value)
        if isinstance(value, Plan):
            return _of_plan(value)
        if isinstance(value, Steps):
            return str(value)
        if hasattr(value, "log_prob"):
            return formulas.of_distribution(value)
        is_function = callable(value) and not isinstance(value, type)
        return "function" if is_function and is_probed else as_json(value)

    return described(value, stand_in)


def _has_users_formula(family: Family) -> bool:
    """Return whether the user wrote the family itself, and not just its parts."""
    structure = family.structure
    return not (family.is_built_in or (structure and is_versioned(type(structure).__module__)))


def _of_family(family: Family) -> Any:
    if family.is_built_in:
        return family.name
    found: dict[str, Any] = {}
    if family.structure:
        # The order of a structure's parts sets which of them draws which random numbers.
        fields = fields_of(family.structure).items()
        found = _data({k: list(x.items()) if isinstance(x, Mapping) else x for k, x in fields})
        if not _has_users_formula(family):
            return {"structure": family.structure.name} | found
    return ({"options": found} if found else {}) | formulas.of_family(family)


def _laws_around(family: Family, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return each law that the user wrote within a family, at parameters around `values`."""
    found = formulas.of_law(family, values) if _has_users_formula(family) else {}
    parts = [
        _laws_around(part, {own: values[names[own]] for own in part.parameters})
        for part, names in (() if family.is_built_in else family.parts)
    ]
    return found | ({"parts": parts} if any(parts) else {})


def _of_quantity(quantity: Quantity, model: Model) -> Any:
    if isinstance(quantity.formula, UsersFunction) and quantity.domain is not None:
        given = fields_of(quantity, but=("name", "formula", "domain"))
        given["range"] = [quantity.domain.low, quantity.domain.high]
    else:  # its name tells its range and its formula, but not what may be bound to that
        given = fields_of(quantity, but=("domain",))
        if inspect.isfunction(quantity.formula):
            given["formula"] = [cell.cell_contents for cell in quantity.formula.__closure__ or ()]
    given["transforms"] = _stresses(model, quantity.at)
    return _data(given, is_probed=False)


def _stresses(model: Model, levels: Mapping[str, Any] | None) -> dict[str, Any]:
    found = {}
    for term, (column, transform, _) in model.terms.items():
        if levels and callable(transform):
            values = levels_of(as_covariate(column, levels[column_for(column, levels)]))
            found[term.name] = formulas.of_transform(transform, values if values[1:] else values[0])
    return found


def _of_method(method: Method, keys: Mapping[str, Any]) -> Any:
    if callable(keys["estimator"]):
        keys = {**keys, "estimator": "function"}
    elif not isinstance(keys["estimator"], str):
        steps = int(keys.get("steps", 2000))
        keys = {**keys, "estimator": formulas.of_optimizer(method.estimator, steps)}
    return _data(keys, is_probed=method.users_function is not None)


def _of_plan(plan: Plan) -> dict[str, Any]:
    if type(plan) in users_rules(plan):
        return {"n": list(plan.sizes), "size": int(plan.set_size), **of_rules(plan)}
    return _data({"kind": plan.kind, **fields_of(plan)}, is_probed=False)
