"""A model: a family or one for each cause, its covariates' effects, and what is shared or fixed."""

import contextlib
import copy
import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcensor.data.assembly import as_covariates
from jaxcensor.data.columns import label
from jaxcensor.data.covariates import Covariate
from jaxcensor.data.sample import Sample, as_sample
from jaxcensor.data.steps import Steps, at_the_same_times, most_steps, when_reached
from jaxcensor.errors import DataError, choice, dotted, unknown
from jaxcensor.families.base import Family, checked
from jaxcensor.families.loading import named_or_read
from jaxcensor.model.causes import cause_columns, family_of
from jaxcensor.model.covariates import (
    FACTOR,
    Transform,
    centre_of,
    check_independent,
    check_temperatures,
    checked_transform,
    column_for,
    indicator,
    is_far_from_zero,
    labels_of,
    transformed,
)
from jaxcensor.model.layout import HAZARD, TIME, Layout, Term
from jaxcensor.model.recording import as_continuous
from jaxcensor.model.rows import Rows, check_support
from jaxcensor.model.signs import check_signs, off_the_origin
from jaxcensor.model.terms import Source, checked_effects, meant_by, terms_of
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.identity import ANY_ORDER, identify
from jaxcensor.numerics.precision import has_tracers, to_numpy

_GLANCE = 64  # replicates


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A family whose parameters differ between groups, unless they are shared or fixed.

    Args:
        family: A family, its name or its TOML file. A dict of them, by cause of failure, makes a
            model of independent competing risks, whose parameters are named as `seal.shape`.
        shared: The parameters that all groups have in common.
        fixed: Values to hold constant: one, or one for each group. Here and in `shared`, a name
            without its cause applies to every cause.
        covariates: A transform for each column that accelerates life: "identity", "log",
            "arrhenius" (of °C), "arrhenius-kelvin", "factor" (of labels) or a function. Time is
            divided by exp(Σ coefficient · transform(column)), and each coefficient takes its
            column's name.
        effects: Such columns and transforms for "hazard", which they multiply, or for a parameter,
            to whose free form they add. The coefficients are named as `shape:volts`.
        common: The parameters and coefficients that are the same for all causes.

    Examples:
        >>> jc.Model("weibull", shared=["shape"], covariates={"celsius": "arrhenius"})
        Model('weibull', shared=['shape'], covariates={'celsius': 'arrhenius'})
        >>> jc.Model({"seal": "weibull", "wear": "weibull"}, common=["shape"])
        Model({'seal': 'weibull', 'wear': 'weibull'}, common=['shape'])
    """

    family: Family
    shared: tuple[str, ...]
    fixed: Mapping[str, Any] = dataclasses.field(metadata=ANY_ORDER)
    covariates: Mapping[str, Transform]
    effects: Mapping[str, Mapping[str, Transform]]
    common: tuple[str, ...] = dataclasses.field(metadata=ANY_ORDER)
    labels: Mapping[str, tuple[str, ...]]  # of each factor, once the model has met data
    terms: Mapping[Term, Source]
    centre: Mapping[str, float | str]  # only in a fit's own copy: see `centred`

    def __init__(
        self,
        family: Family | str | Path | Mapping[str, Family | str | Path],
        shared: Iterable[str] | str = (),
        fixed: Mapping[str, Any] | None = None,
        covariates: Mapping[str, Transform] | None = None,
        effects: Mapping[str, Mapping[str, Transform]] | None = None,
        common: Iterable[str] | str = (),
    ) -> None:
        shared, common = _names("shared", shared), _names("common", common)
        family = family_of(family, common) if isinstance(family, Mapping) else named_or_read(family)
        for what, given in ("fixed", fixed), ("covariates", covariates), ("effects", effects):
            if given is not None and not isinstance(given, Mapping):
                raise DataError(f"{what} must be a dict keyed by name, not {given!r}")
        vars(self).update(
            family=family,
            covariates={name: checked_transform(t) for name, t in (covariates or {}).items()},
            effects=checked_effects(family, effects or {}),
            common=common,
            centre={},
        )
        self._name_parameters(shared, dotted(fixed or {}), {})

    def _name_parameters(
        self, shared: Iterable[str], fixed: Mapping[str, Any], labels: Mapping[str, tuple[str, ...]]
    ) -> None:
        family = self.family
        terms = terms_of(family, self.covariates, self.effects, self.common, labels)
        vars(self).update(labels=labels, terms=terms)
        domains = Layout(family, 1, (), tuple(terms), {}).domains

        def meant(name: str) -> list[str]:
            found = meant_by(name, family, domains)
            if not found and not self._awaits(name):
                raise unknown(f"{family.name} parameter", name, domains)
            return found

        for name in self.common:
            if not family.causes:
                raise DataError(
                    "common is for a model of several causes; across groups, use shared"
                )
            if not any(name in (x, x.split("=")[0]) for x in domains) and not self._awaits(name):
                raise unknown("common parameter", name, {x.split(".")[-1]: 0 for x in domains})
        in_all_groups = {*itertools.chain(*map(meant, shared))}
        # A name with its cause wins over one without.
        held = {n: v for n, v in fixed.items() if not meant(n)}
        for name in sorted(fixed, key=lambda name: name in domains):
            held |= {own: checked(name, fixed[name], domains[own]) for own in meant(name)}
        vars(self).update(
            shared=tuple(name for name in family.parameters if name in in_all_groups),
            fixed={n: v if has_tracers(v) else np.asarray(v).tolist() for n, v in held.items()},
        )

    @property
    def causes(self) -> tuple[str, ...]:
        """The labels of the competing causes; empty for a model of one family."""
        return self.family.causes

    def place_of(self, cause: Any) -> int:
        if not self.causes:
            raise DataError(
                f"the model has no causes, so nothing can be said of {cause!r}; make one as "
                'jc.Model({"seal": "weibull", "wear": "lognormal"})'
            )
        return self.causes.index(choice("cause", label(cause), self.causes))

    @property
    def _transforms(self) -> list[tuple[str, Transform]]:
        return [pair for own in (self.covariates, *self.effects.values()) for pair in own.items()]

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that it uses, for any effect."""
        return tuple(dict(self._transforms))

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple({name: 0 for name, transform in self._transforms if transform == FACTOR})

    def _awaits(self, name: Any) -> bool:
        """Return whether a name may be the coefficient of a factor whose labels are not known."""
        return any(factor in str(name) for factor in self.factors if factor not in self.labels)

    def meeting(self, columns: Mapping[str, Covariate], source: str) -> "Model":
        """Return the model with the labels that its factors have in some data."""
        labels = {}
        for name in self.factors:
            found = labels_of(name, columns[column_for(name, columns, source)])
            known = self.labels.get(name, ())
            labels[name] = known if set(found) <= set(known) else found
            if len(labels[name]) < 2:
                raise DataError(f"the factor {name} has one label, so its effect cannot be found")
        return self if labels == self.labels else self._renamed(self.fixed, labels)

    def fixing(self, values: Mapping[str, Any]) -> "Model":
        """Return the model with further parameters held."""
        values = dotted(values)
        known = [*self.family.parameters, *(term.name for term in self.terms)]
        replaced = {own for name in values for own in meant_by(name, self.family, known)}
        kept = {name: value for name, value in self.fixed.items() if name not in replaced}
        return self._renamed(kept | values, self.labels)

    def _renamed(self, fixed: Mapping[str, Any], labels: Mapping[str, tuple[str, ...]]) -> "Model":
        model = copy.copy(self)
        model._name_parameters(self.shared, fixed, labels)
        return model

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and identify(self) == identify(other)

    def __hash__(self) -> int:
        return hash(identify(self))

    def __repr__(self) -> str:
        parts = {"shared": list(self.shared), "fixed": self.fixed, "covariates": self.covariates}
        parts |= {"effects": self.effects, "common": list(self.common)}
        given = "".join(f", {name}={value!r}" for name, value in parts.items() if value)
        return f"Model({self._families or self.family.name!r}{given})"

    @property
    def _families(self) -> dict[str, str]:
        return {
            x: risk.family.name for x, risk in zip(self.causes, self.family.risks, strict=False)
        }

    def __str__(self) -> str:
        parts = [
            " against ".join(f"{x} ({name})" for x, name in self._families.items())
            or self.family.name
        ]
        parts += [f"common {' and '.join(self.common)}"] if self.common else []
        parts += [f"shared {' and '.join(self.shared)}"] if self.shared else []
        parts += [f"{name} fixed at {value}" for name, value in self.fixed.items()]
        for target, own in (TIME, self.covariates), *self.effects.items():
            for name, transform in own.items():
                on = f" on the {target}" if target else ""
                parts.append(f"{name} ({getattr(transform, '__name__', transform)}){on}")
        return ", ".join(parts)

    def layout(self, groups: int) -> Layout:
        """Return the parameters' layout for this number of groups."""
        if (named := self.family.definition.groups) and len(named) != groups:
            raise DataError(
                f"the family has a law for each of the groups {', '.join(named)}, so it needs "
                f"{len(named)} groups, not {groups}"
            )
        fixed = {n: v if has_tracers(v) else np.asarray(v) for n, v in self.fixed.items()}
        single = {*self.shared, *self.family.group_of}
        for name, value in fixed.items():
            if value.shape not in ((), (groups,)):
                raise DataError(
                    f"fixed {name} must be one value, or one for each of {groups} groups"
                )
            if value.shape and (
                name in single or name not in self.family.parameters or groups == 1
            ):
                raise DataError(f"fixed {name} is common to all units, so it must be one number")
        own = (n for n in self.family.parameters if n not in single and n not in fixed)
        per_group = tuple(own) if groups > 1 else ()
        centres = self.stresses(as_covariates(self.centre), "the centre") if self.centre else ()
        return Layout(self.family, groups, per_group, tuple(self.terms), fixed, centres)

    def centred(self, sample: Sample, rows: Rows) -> "Model":
        """Return the model that works from the covariates' centre, if they lie far from 0.

        It is the same model, with the same parameters. Only its free vector differs: that describes
        life at the centre, because life at a build year of 0 is too short or long for a float.
        """
        if not rows.stresses or has_tracers(rows, self.fixed) or most_steps(rows.stresses):
            return self
        units = rows.failed + rows.removed
        if not any(is_far_from_zero(x, units) for x in rows.stresses):
            return self
        layout, known = self.layout(len(sample.groups)), sample.columns.covariates
        if not layout.is_scale_free or not layout.only_accelerates:
            return self
        numbers = (name for name in self.columns if name not in self.factors)
        centre = {name: centre_of(known[column_for(name, known)], units) for name in numbers}
        return self.centred_at(centre | {name: self.labels[name][0] for name in self.factors})

    def centred_at(self, centre: Mapping[str, float | str]) -> "Model":
        model = copy.copy(self)
        vars(model)["centre"] = centre
        return model

    def stresses(self, columns: Mapping[str, Covariate], source: str) -> tuple[Covariate, ...]:
        """Return each term's transformed covariate. Those that step do so at the same times."""
        for name in self.factors:
            if name not in self.labels:
                raise DataError(f"this needs the labels of the factor {name}: use a fit's model")
        found = {}
        for term, own in self.terms.items():
            values = columns[column_for(own.column, columns, source)]
            if isinstance(values, Steps):
                self._check_may_step(term, own.column)
            if own in found:
                continue
            if own.label is None:
                found[own] = transformed(own.column, own.transform, values)
            else:
                found[own] = indicator(own.column, values, self.labels[own.column], own.label)
        found = dict(zip(found, at_the_same_times(list(found.values())), strict=True))
        return tuple(found[own] for own in self.terms.values())

    def _check_may_step(self, term: Term, column: str) -> None:
        if term.target not in (TIME, HAZARD):
            raise DataError(
                f"{column} changes in steps, so it cannot act on the parameter {term.target}: a "
                'step does not say what becomes of the wear so far. Use covariates or "hazard"'
            )
        for family, _ in (self.family.risks[k] for k in term.risks):
            if family.definition.ends[0] == -math.inf:
                raise DataError(
                    f"{column} changes in steps, which count from time 0, but the {family.name} "
                    "family's lifetimes lie on the whole real line"
                )

    def rows(self, sample: Sample, check: bool = True) -> Rows:
        """Return the rows of `sample`, after checking that this model can describe them."""
        columns, traced = to_numpy(as_sample(sample).columns), has_tracers(sample)
        rows = Rows(
            *columns[:3],
            group=columns.group if len(sample.groups) > 1 else None,
            upper=columns.upper if traced or sample.has_intervals else None,
            entry=columns.entry,
            stresses=self.stresses(columns.covariates, "the sample"),
            **(cause_columns(self.family, columns) if self.causes else {}),
        )
        if (named := self.family.definition.groups) and named != sample.groups:
            raise DataError(
                f"the family has laws for the groups {', '.join(named)}, but the sample's groups "
                f"are {', '.join(sample.groups)}"
            )
        if not traced and not self.family.has_atoms:
            rows = off_the_origin(self.family, self.fixed, rows)
        if check and not traced:
            check_support(self.family, rows)
            check_signs(self.family, rows)
            for name, transform in self._transforms:
                header = column_for(name, columns.covariates)
                check_temperatures(header, transform, columns.covariates[header])
        return as_continuous(self.family, rows)

    def check_identified(self, layout: Layout, rows: Rows) -> None:
        """Refuse a model with nothing to estimate, or with a covariate that tells nothing."""
        if not layout.size:
            raise DataError("the model fixes every parameter; jc.loglik evaluates such a model")
        if not rows.stresses or has_tracers(rows):
            return
        if rows.time.ndim == 2 and len(rows.time) > _GLANCE:
            with contextlib.suppress(DataError):  # what a few replicates tell apart, all do
                return self.check_identified(layout, take(rows, slice(_GLANCE)))
        occupied, steps = rows.failed + rows.removed > 0, most_steps(rows.stresses)
        last = rows.time if rows.upper is None else np.where(rows.failed > 0, rows.upper, rows.time)
        alike: dict[tuple[str, int], dict[Term, Covariate]] = {}
        for term, x in zip(layout.terms, rows.stresses, strict=True):
            if term.name not in self.fixed:
                met = np.concatenate([level[occupied] for level in when_reached(x, last, steps)])
                alike.setdefault((term.target, term.risks[0]), {})[term] = met
        for columns in alike.values():
            intercepts = layout.intercepts(next(iter(columns)))
            level = np.zeros(occupied.sum(), int)
            if intercepts and set(intercepts) <= set(layout.per_group):
                level = np.asarray(rows.group)[occupied]
            named = {term.name: x for term, x in columns.items()}
            has_intercept = intercepts or (
                next(iter(columns)).target == HAZARD and layout.is_scale_free
            )
            check_independent(named, np.tile(level, steps + 1) if has_intercept else None)


ModelLike = Model | Family | str | Path | Mapping[str, Family | str | Path]


def _names(what: str, names: Any) -> tuple[str, ...]:
    if not isinstance(names, Iterable):
        raise DataError(f'{what} must list parameters, as in ["scale"], not {names!r}')
    return (names,) if isinstance(names, str) else tuple(names)


def as_model(model: ModelLike, sample: Sample | None = None) -> Model:
    """Return a model as its user gave it, with the labels that its factors have in `sample`."""
    model = model if isinstance(model, Model) else Model(model)
    model = model.centred_at({}) if model.centre else model
    if sample is None or not model.factors:
        return model
    return model.meeting(as_sample(sample).columns.covariates, "the sample")
