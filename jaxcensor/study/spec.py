"""A study's spec, checked whole before any work starts."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcensor import families, plans
from jaxcensor.errors import DataError, choice, probability, whole_number
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.model import quantities
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import Quantity
from jaxcensor.model.reporting import labels
from jaxcensor.model.target import Target, resolve
from jaxcensor.numerics.precision import Array
from jaxcensor.simulation.experiment import Experiment
from jaxcensor.study.keys import listed, table, under
from jaxcensor.study.method_spec import read_method
from jaxcensor.study.methods import Method
from jaxcensor.user_code.fingerprints import recorded

_REQUIRED = ("family", "replicates", "truths", "plans", "methods")
_KEYS = (*_REQUIRED, "title", "seed", "level", "shared", "fixed", "covariates", "quantities")
_QUANTITIES = ("quantile", "reliability", "hazard", "mean_life", "stress_strength")
_MOST_CELLS = 10_000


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
    cells: list[Cell]
    methods: dict[str, Method]
    # What stored results depend on: the whole study's keys, and each truth, plan and method.
    definitions: dict[str, Any]


def read_spec(given: Mapping[str, Any], folder: Path | None = None) -> Spec:
    """Return the checked spec. A family named `module:name` is also looked for in `folder`."""
    keys = table(given, _KEYS, _REQUIRED)
    with under("family"):
        family = families.load(keys["family"], folder)
    shared = listed("shared", keys.get("shared", []))
    model = Model(family, shared, keys.get("fixed"), keys.get("covariates"))
    seed = whole_number("seed", keys.get("seed", 0), most=2**63 - 1)
    replicates = whole_number("replicates", keys["replicates"], 1, 10**9)
    level = probability("level", keys.get("level", 0.95))

    truths, methods, derived = {}, {}, {}
    for name, params in _entries(keys, "truths"):
        with under(f"truths.{name}"):
            truths[name] = table(params)
    arranged = dict(_plans(keys, list(truths)))
    applies = {}
    for name, entry in _entries(keys, "methods"):
        with under(f"methods.{name}"):
            methods[name], applies[name] = (
                read_method(entry, model),
                _truths_of(entry, list(truths)),
            )
    for name, entry in _entries(keys, "quantities", required=False):
        with under(f"quantities.{name}"):
            if name in model.layout(1).domains:
                raise DataError("that is a parameter's name; choose another")
            derived[name] = _read_quantity(entry)
    if len(truths) * len(arranged) > _MOST_CELLS:
        raise DataError(f"a study has at most {_MOST_CELLS:,} cells")

    cells, estimands = [], dict[Any, Any]()
    for (truth, params), (name, (plan, levels, only)) in itertools.product(
        truths.items(), arranged.items()
    ):
        if truth not in only:
            continue
        with under(f"truths.{truth} under plans.{name}"):
            experiment = Experiment.planned(model, params, plan, levels)
            if (free := experiment.layout.flatten(params, "the truth")).ndim > 1:
                raise DataError("give one value of each parameter, or one for each size in n")
            model.check_identified(experiment.layout, experiment.arms)
        if (key := (truth, experiment.groups)) not in estimands:
            estimands[key] = _estimands(experiment, free, derived)
        used = [method for method in methods if truth in applies[method]]
        targets, labels, true_values = estimands[key]
        cells.append(Cell(truth, name, params, experiment, targets, labels, true_values, used))
        for method in used:
            with under(f"methods.{method} under plans.{name}"):
                fitted = methods[method].model
                fitted.check_identified(fitted.layout(len(experiment.groups)), experiment.arms)
                methods[method].check(experiment.groups, plan, targets)
    if not any(cell.methods for cell in cells):
        raise DataError("the `truths` of the plans and methods leave nothing to run")

    whole = {"seed": seed, "level": level, "family": family, "shared": model.shared}
    whole |= {"fixed": model.fixed, "covariates": model.covariates}
    whole["quantities"] = sorted(keys.get("quantities", {}).items())
    definitions = {
        "study": whole,
        "truths": truths,
        "plans": {
            name: {
                "kind": getattr(plan, "kind", type(plan).__name__),
                **vars(plan),
                "covariates": levels,
            }
            for name, (plan, levels, _) in arranged.items()
        },
        "methods": {
            name: {k: v for k, v in entry.items() if k != "truths"}
            if isinstance(entry, Mapping)
            else {"estimator": entry}
            for name, entry in keys["methods"].items()
        },
    }
    title = str(keys.get("title", model))
    return Spec(title, seed, replicates, level, cells, methods, recorded(definitions))


def _entries(keys: Mapping[str, Any], key: str, required: bool = True) -> list[tuple[str, Any]]:
    with under(key):
        entries = table(keys.get(key, {}))
        if required and not entries:
            raise DataError(f"give at least one, as a table [{key}.NAME]")
    return list(entries.items()) if required else sorted(entries.items())


def _truths_of(entry: Any, truths: list[str]) -> list[str]:
    """Return the truths that a plan or a method is limited to; by default, all."""
    only = entry.get("truths", truths) if isinstance(entry, Mapping) else truths
    return [choice("truth", name, truths) for name in listed("truths", only)]


def _plans(keys: Mapping[str, Any], truths: list[str]) -> Iterator[tuple[str, Any]]:
    """Yield each cell's name with its plan, stress levels and truths, expanding any grid."""
    seen: set[str] = set()
    for name, entry in _entries(keys, "plans"):
        if isinstance(entry, plans.Plan):
            yield name, (entry, None, truths)
            continue
        with under(f"plans.{name}"):
            extras = "kind", "grid", "covariates", "truths"
            every = {f.name for kind in plans.KINDS.values() for f in dataclasses.fields(kind)}
            numbers = table(entry, (*extras, *sorted(every)), ["kind"])
            kind, grid, levels, _ = (numbers.pop(key, None) for key in extras)
            with under("grid"):
                grid = {k: listed(k, v) for k, v in table(grid or {}, sorted(every)).items()}
                if both := grid.keys() & numbers.keys():
                    raise DataError(f"{min(both)} is given both here and outside the grid")
                if not 0 < math.prod(map(len, grid.values())) <= _MOST_CELLS - len(seen):
                    raise DataError(f"it must make from 1 to {_MOST_CELLS:,} cells")
            for values in itertools.product(*grid.values()):
                point = dict(zip(grid, values, strict=True))
                label = " ".join([name, *(f"{key}={value}" for key, value in point.items())])
                if label in seen:
                    raise DataError(f"there are two cells named {label!r}")
                seen.add(label)
                yield (
                    label,
                    (plans.make(kind, **numbers, **point), levels, _truths_of(entry, truths)),
                )


def _read_quantity(entry: Any) -> Any:
    if callable(entry) or isinstance(entry, Quantity):
        return quantities.quantity(entry) if callable(entry) else entry
    keys = table(entry, (*_QUANTITIES, "at"))
    at = {"at": keys.pop("at")} if "at" in keys else {}
    if len(keys) != 1:
        raise DataError(f"give one of {', '.join(_QUANTITIES)}, as in {{ quantile = 0.1 }}")
    ((kind, argument),) = keys.items()
    if kind == "stress_strength":
        return quantities.stress_strength()
    if kind != "mean_life" and (isinstance(argument, list | bool | str)):
        raise DataError(f"{kind} takes one number; give each its own name")
    return getattr(quantities, kind)(*[] if kind == "mean_life" else [argument], **at)


def _estimands(
    experiment: Experiment, free: Array, derived: Mapping[str, Any]
) -> tuple[list[Target], list[str], Array]:
    """Return the targets, and the name and the true value of each of their entries."""
    layout, groups = experiment.layout, experiment.groups
    targets, names, values = [], [], []
    for name, wanted in ({name: name for name in layout.shapes} | dict(derived)).items():
        with under(f"quantities.{name}"):
            targets.append(resolve(wanted, experiment.model, groups))
            values.append(delta(layout, targets[-1], free, np.eye(layout.size)).value)
        names += labels(name, np.shape(values[-1]), groups)
    return targets, names, np.concatenate([np.ravel(value) for value in values])
