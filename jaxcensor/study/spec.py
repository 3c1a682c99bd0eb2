"""A study's spec, checked whole before any work starts."""

import dataclasses
import functools
import inspect
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcensor import families
from jaxcensor.data.assembly import as_covariates
from jaxcensor.errors import DataError, dotted, probability, real_number, whole_number
from jaxcensor.families.loading import describes_one_family
from jaxcensor.methods import Estimator
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.model import quantities
from jaxcensor.model.covariates import checked_transform
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import Quantity
from jaxcensor.model.reporting import labels
from jaxcensor.model.target import Target, resolve
from jaxcensor.numerics.precision import Array
from jaxcensor.simulation.experiment import Experiment
from jaxcensor.study import limits
from jaxcensor.study.keys import named, names, numbers, parameters, table, truths_of, under
from jaxcensor.study.method_spec import read_method
from jaxcensor.study.methods import Method
from jaxcensor.study.plan_spec import Arrangement, forget_rules, read_plans, users_rules
from jaxcensor.user_code import importing
from jaxcensor.user_code.fingerprints import recorded

_REQUIRED = ("family", "replicates", "truths", "plans", "methods")
_OF_MODEL = ("shared", "fixed", "covariates", "effects", "common")
_KEYS = (*_REQUIRED, "title", "seed", "level", *_OF_MODEL, "masking", "quantities")
_QUANTITIES = (
    "quantile",
    "reliability",
    "hazard",
    "mean_life",
    "stress_strength",
    "lifetime_entropy",
    "incidence",
)
_WITHOUT_ARGUMENT = ("mean_life", "stress_strength")


@dataclasses.dataclass(frozen=True)
class Cell:
    """One truth under one plan, with what is estimated there and by which methods."""

    truth: str
    plan: str
    params: Mapping[str, Any]
    experiment: Experiment
    targets: list[Target]
    quantities: list[str]
    true_values: Array
    methods: list[str]


@dataclasses.dataclass(frozen=True)
class Spec:
    title: str
    seed: int
    replicates: int
    level: float
    model: Model
    quantities: dict[str, Quantity]
    truths: dict[str, dict[str, Any]]
    plans: dict[str, Arrangement]
    methods: dict[str, Method]
    method_keys: dict[str, dict[str, Any]]
    method_truths: dict[str, list[str]]
    description: dict[str, Any]  # as format 1 records it, with functions as hashes of their source

    @functools.cached_property
    def cells(self) -> list[Cell]:
        forget_rules({kind for each in self.plans.values() for kind in users_rules(each.plan)})
        cells, estimands = [], dict[Any, Any]()
        for (truth, params), (name, (plan, levels, only, masking)) in itertools.product(
            self.truths.items(), self.plans.items()
        ):
            if truth not in only:
                continue
            with under(f"truths.{truth} under plans.{name}"):
                experiment = Experiment.planned(self.model, params, plan, levels, masking)
                if experiment.model != self.model:
                    raise DataError("one plan must have every label of each factor")
                free = experiment.layout.flatten(params, "the truth")
                for key, shape in experiment.layout.shapes.items():
                    if np.shape(params[key]) != shape:
                        raise DataError(f"give one value of {key}, or one for each size in n")
                self.model.check_identified(experiment.layout, experiment.outlasting)
            if (truth, experiment.groups) not in estimands:
                estimands[truth, experiment.groups] = _estimands(experiment, free, self.quantities)
            used = [method for method, truths in self.method_truths.items() if truth in truths]
            targets, labels, true_values = estimands[truth, experiment.groups]
            cells.append(Cell(truth, name, params, experiment, targets, labels, true_values, used))
        return cells

    def renewed(self) -> "Spec":
        """Return a copy that has traced none of the user's code, and so runs it as it is now."""
        methods = {name: _untraced(method) for name, method in self.methods.items()}
        return dataclasses.replace(self, methods=methods)


def _untraced(method: Method) -> Method:
    """Return an equivalent that shares no compiled code. An optimizer's functions key that."""
    estimator = method.estimator
    if hasattr(estimator, "update") and hasattr(estimator, "_fields"):
        estimator = type(estimator)(*map(functools.partial, estimator))
    return dataclasses.replace(method, estimator=estimator)


def read_spec(given: Mapping[str, Any], folder: Path | None = None) -> Spec:
    """Return the checked spec. What is named `module:name` is also looked for in `folder`."""
    with importing.together():
        spec = _parsed(table(given, _KEYS, _REQUIRED), folder)
    for cell in spec.cells:
        experiment = cell.experiment
        for name in cell.methods:
            with under(f"methods.{name} under plans.{cell.plan}"):
                fitted = spec.methods[name].model
                fitted.check_identified(
                    fitted.layout(len(experiment.groups)), experiment.outlasting
                )
                spec.methods[name].check(experiment, cell.targets)
    if not any(cell.methods for cell in spec.cells):
        raise DataError("the `truths` of the plans and methods leave nothing to run")
    _check_replicates(spec)
    return spec


def _check_replicates(spec: Spec) -> None:
    runs = [(cell, spec.methods[name]) for cell in spec.cells for name in cell.methods]
    with under("replicates"):
        widest = max(len(cell.quantities) * len(method.losses) for cell, method in runs)
        limits.ESTIMATES.check(spec.replicates * widest)
        limits.CHUNKS.check(math.ceil(spec.replicates / method.chunk_size) for _, method in runs)


def _parsed(keys: dict[str, Any], folder: Path | None) -> Spec:
    with under("family"):
        family = _family_or_causes(keys["family"], folder)
    shared, common = (names(key, keys.get(key, [])) for key in ("shared", "common"))
    tables = {key: keys.get(key) for key in ("fixed", "covariates", "effects")}
    _check_parameters(keys, "fixed")
    for key in (key for key in ("covariates", "effects") if isinstance(tables[key], Mapping)):
        for column, transform in dotted(keys[key]).items():
            with under(f"{key}.{column}"):
                checked_transform(transform)
    model = Model(family, shared, common=common, **tables)
    seed = whole_number("seed", keys.get("seed", 0), most=2**63 - 1)
    replicates = whole_number("replicates", keys["replicates"], 1, limits.MOST_REPLICATES)
    level = probability("level", keys.get("level", 0.95))
    masking = real_number("masking", keys.get("masking", 0.0))
    if not isinstance(keys.get("title", ""), str):
        raise DataError(f"title must be text, not {keys['title']!r}")

    truths, methods, method_keys, applies, derived = {}, {}, {}, {}, {}
    for name, params in _entries(keys, "truths"):
        with under(f"truths.{name}"):
            truths[name] = parameters(params)
    arranged = read_plans(_entries(keys, "plans"), list(truths), masking, folder)
    limits.CELLS.check(cells := len(truths) * len(arranged))
    asked = len(model.family.parameters) + len(_entries(keys, "quantities", required=False))
    limits.FIGURES.check(cells * len(_entries(keys, "methods")) * asked)
    for name, each in arranged.items():
        with under(f"plans.{name}"):
            _check_levels(each.levels, model)
            if model.factors:
                model = model.meeting(as_covariates(each.levels), "`covariates`")
    for name, entry in _entries(keys, "methods"):
        with under(f"methods.{name}"):
            own = _method_keys(entry, folder)
            methods[name], applies[name] = read_method(own, model), truths_of(own, list(truths))
            method_keys[name] = {key: value for key, value in own.items() if key != "truths"}
            if isinstance(own["estimator"], Estimator):
                method_keys[name]["estimator"] = own["estimator"].name
    for name, entry in _entries(keys, "quantities", required=False):
        with under(f"quantities.{name}"):
            if name in model.layout(1).domains:
                raise DataError("that is a parameter's name; choose another")
            derived[name] = _read_quantity(named(entry, folder))
            _check_levels(derived[name].at, model)

    whole = {"seed": seed, "level": level, "family": model.family, "shared": model.shared}
    whole |= {"fixed": model.fixed, "covariates": transforms_of(model)}
    whole["quantities"] = sorted(keys.get("quantities", {}).items())
    described = {
        name: {"kind": getattr(x.plan, "kind", type(x.plan).__name__), **vars(x.plan), **x.extras}
        for name, x in arranged.items()
    }
    description = {"study": whole, "truths": truths, "plans": described, "methods": method_keys}
    title = str(keys.get("title", model))
    parts = model, derived, truths, arranged, methods, method_keys, applies
    return Spec(title, seed, replicates, level, *parts, recorded(description))


def _family_or_causes(given: Any, folder: Path | None) -> Any:
    """Return a family, or one for each cause: under the key causes, or with no family's key."""
    if not isinstance(given, Mapping) or (
        (describes_one_family(given) or len(given) < 2) and "causes" not in given
    ):
        return families.load(given, folder)
    causes = table(table(given, ["causes"])["causes"]) if "causes" in given else given
    found = {}
    for cause, family in causes.items():
        with under(cause):
            found[cause] = families.load(family, folder)
    return found


def transforms_of(model: Model) -> dict[str, Any]:
    """Return the transform of each covariate, with an effect's under a key such as shape:volts."""
    effects = model.effects.items()
    return {**model.covariates, **{f"{k}:{n}": t for k, own in effects for n, t in own.items()}}


def _method_keys(entry: Any, folder: Path | None) -> dict[str, Any]:
    is_estimator = callable(entry) or (isinstance(entry, str) and ":" in entry)
    keys = table({"estimator": entry} if is_estimator else entry)
    _check_parameters(keys, "fixed")
    if not isinstance(keys.get("start"), str):
        _check_parameters(keys, "start")
    return {key: named(x, folder) if key == "estimator" else x for key, x in keys.items()}


def _check_parameters(keys: Mapping[str, Any], key: str) -> None:
    if keys.get(key) is not None:
        with under(key):
            parameters(keys[key])


def _check_levels(levels: Any, model: Model) -> None:
    """Refuse true or false as a stress. It may be a factor's label, or an indicator's 1 or 0."""
    for column, transform, _ in model.terms.values() if isinstance(levels, Mapping) else ():
        given = levels.get(column)
        each = given if isinstance(given, list) else [given]
        if transform not in ("identity", "factor") and any(isinstance(x, bool) for x in each):
            raise DataError(f"{column} must be a number or a list of numbers, not {given!r}")


def _entries(keys: Mapping[str, Any], key: str, required: bool = True) -> list[tuple[str, Any]]:
    with under(key):
        entries = table(keys.get(key, {}))
        if required and not entries:
            raise DataError(f"give at least one, as a table [{key}.NAME]")
    return list(entries.items()) if required else sorted(entries.items())


def _read_quantity(entry: Any) -> Any:
    if callable(entry) or isinstance(entry, Quantity):
        return quantities.quantity(entry) if callable(entry) else entry
    keys = table(entry, (*_QUANTITIES, "at", "cause", "given"))
    options = {key: keys.pop(key) for key in ("at", "cause", "given") if key in keys}
    if len(keys) != 1:
        raise DataError(f"give one of {', '.join(_QUANTITIES)}, as in {{ quantile = 0.1 }}")
    ((kind, argument),) = keys.items()
    maker, arguments = getattr(quantities, kind), [argument]
    if kind in _WITHOUT_ARGUMENT:
        if arguments.pop() is not True:
            raise DataError(f"write {kind} = true, not {argument!r}")
    elif isinstance(numbers(kind, argument), list):
        raise DataError(f"{kind} takes one number; give each its own name")
    if options.get("given") is not None:
        numbers("given", options["given"])
    table(options, inspect.signature(maker).parameters, ["cause"] * (kind == "incidence"))
    return maker(*arguments, **options)


def _estimands(
    experiment: Experiment, free: Array, derived: Mapping[str, Any]
) -> tuple[list[Target], list[str], Array]:
    """Return the targets, and the name and the true value of each of their entries."""
    layout, groups = experiment.layout, experiment.groups
    targets, entries, values = [], [], []
    for name, wanted in ({name: name for name in layout.shapes} | dict(derived)).items():
        with under(f"quantities.{name}"):
            targets.append(resolve(wanted, experiment.model, groups))
            values.append(delta(layout, targets[-1], free, np.eye(layout.size)).value)
        entries += labels(name, np.shape(values[-1]), groups)
    return targets, entries, np.concatenate([np.ravel(value) for value in values])
