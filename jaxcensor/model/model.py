"""A model: a family, and which of its parameters are per group, shared, fixed or accelerated."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxcensor import families
from jaxcensor.data.columns import refuse
from jaxcensor.data.sample import Sample, as_sample
from jaxcensor.errors import DataError, choice, warn
from jaxcensor.families.base import Family, checked
from jaxcensor.model.covariates import (
    Transform,
    centre_of,
    check_independent,
    check_temperatures,
    checked_transform,
    column_for,
    is_far_from_zero,
    transformed,
)
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows, check_support
from jaxcensor.numerics.precision import Array, has_tracers, to_numpy


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A family whose parameters differ between groups, unless they are shared or fixed.

    Args:
        family: A family or its name.
        shared: The parameters that all groups have in common.
        fixed: Values to hold constant: one, or one for each group.
        covariates: A transform for each column that accelerates life: "identity", "log",
            "arrhenius" (of °C), "arrhenius-kelvin" or a function. Time is divided by
            exp(Σ coefficient · transform(column)), and each coefficient takes its column's name.

    Examples:
        >>> jc.Model("weibull", shared=["shape"], covariates={"celsius": "arrhenius"})
        Model('weibull', shared=['shape'], covariates={'celsius': 'arrhenius'})
    """

    family: Family
    shared: tuple[str, ...]
    fixed: Mapping[str, Any]
    covariates: Mapping[str, Transform]
    centre: Mapping[str, float]  # only in a fit's own copy: see `centred`

    def __init__(
        self,
        family: Family | str,
        shared: Iterable[str] | str = (),
        fixed: Mapping[str, Any] | None = None,
        covariates: Mapping[str, Transform] | None = None,
    ) -> None:
        family = families.get(family)
        if not isinstance(shared, Iterable):
            raise DataError(f'shared must list parameters, as in ["scale"], not {shared!r}')
        for what, given in ("fixed", fixed), ("covariates", covariates):
            if given is not None and not isinstance(given, Mapping):
                raise DataError(f"{what} must be a dict keyed by name, not {given!r}")
        transforms = {name: checked_transform(t) for name, t in (covariates or {}).items()}
        for name in transforms.keys() & family.parameters.keys():
            raise DataError(f"the covariate {name} has the name of a parameter; rename the column")
        domains = Layout(family, 1, (), tuple(transforms), {}).domains
        kind = f"{family.name} parameter"
        common = {
            choice(kind, n, domains) for n in ([shared] if isinstance(shared, str) else shared)
        }
        held = {
            n: checked(n, v, domains[choice(kind, n, domains)]) for n, v in (fixed or {}).items()
        }
        vars(self).update(
            family=family,
            shared=tuple(name for name in family.parameters if name in common),
            fixed={name: v if has_tracers(v) else v.tolist() for name, v in held.items()},
            covariates=transforms,
            centre={},
        )

    def _key(self) -> tuple[Any, ...]:
        fixed = repr(sorted(self.fixed.items()))
        return self.family, self.shared, fixed, tuple(self.covariates.items()), repr(self.centre)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        parts = {"shared": list(self.shared), "fixed": self.fixed, "covariates": self.covariates}
        given = "".join(f", {name}={value!r}" for name, value in parts.items() if value)
        return f"Model({self.family.name!r}{given})"

    def __str__(self) -> str:
        parts = [self.family.name]
        parts += [f"shared {' and '.join(self.shared)}"] if self.shared else []
        parts += [f"{name} fixed at {value}" for name, value in self.fixed.items()]
        for name, transform in self.covariates.items():
            parts.append(f"{name} ({getattr(transform, '__name__', transform)})")
        return ", ".join(parts)

    def layout(self, groups: int) -> Layout:
        """Return the parameters' layout for this number of groups."""
        fixed = {n: v if has_tracers(v) else np.asarray(v) for n, v in self.fixed.items()}
        for name, value in fixed.items():
            if value.shape not in ((), (groups,)):
                raise DataError(
                    f"fixed {name} must be one value, or one for each of {groups} groups"
                )
            if value.shape and (name in self.shared or name in self.covariates or groups == 1):
                raise DataError(f"fixed {name} is common to all units, so it must be one number")
        own = (n for n in self.family.parameters if n not in self.shared and n not in fixed)
        per_group = tuple(own) if groups > 1 else ()
        levels = {name: np.asarray(level) for name, level in self.centre.items()}
        centres = self.stresses(levels, "the centre") if levels else ()
        return Layout(self.family, groups, per_group, tuple(self.covariates), fixed, centres)

    def centred(self, sample: Sample, rows: Rows) -> "Model":
        """Return the model that works from the covariates' centre, if they lie far from 0.

        It is the same model, with the same parameters. Only its free vector differs: that describes
        life at the centre, because life at a build year of 0 is too short or long for a float.
        """
        if not rows.stresses or has_tracers(rows, self.fixed):
            return self
        units = rows.failed + rows.removed
        if not any(is_far_from_zero(x, units) for x in rows.stresses):
            return self
        if not self.layout(len(sample.groups)).is_scale_free:
            return self
        columns = {n: sample.covariates[column_for(n, sample.covariates)] for n in self.covariates}
        return self.centred_at({name: centre_of(x, units) for name, x in columns.items()})

    def centred_at(self, centre: Mapping[str, float]) -> "Model":
        model = copy.copy(self)
        vars(model)["centre"] = centre
        return model

    def stresses(self, columns: Mapping[str, Array], source: str) -> tuple[Array, ...]:
        """Return the transform of each of the model's covariates."""
        return tuple(
            transformed(name, transform, columns[column_for(name, columns, source)])
            for name, transform in self.covariates.items()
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
        )
        if not traced:
            rows = self._off_the_origin(rows)
        if check and not traced:
            check_support(self.family, rows)
            self._check_signs(rows)
            for name, transform in self.covariates.items():
                header = column_for(name, columns.covariates)
                check_temperatures(header, transform, columns.covariates[header])
        return rows

    def _off_the_origin(self, rows: Rows) -> Rows:
        """Return the rows with any failures at time 0 just after it, if they can happen then."""
        last = rows.time if rows.upper is None else rows.upper
        if self.family.support == "real" or last.min() > 0:
            return rows
        at_once = (rows.time == 0) & (last == 0) & (rows.failed > 0)
        if not at_once.any() or not self._can_fail_at_once():
            return rows
        # Formulas work in log time. So early, their density is its limit to rounding.
        times = np.where(rows.time > 0, rows.time, np.where(last > 0, last, np.inf))
        instant = 2.0**-53 * times.min(-1, keepdims=True)
        time = np.where(at_once & (instant < np.inf), instant, rows.time)
        return rows._replace(time=time, upper=None if rows.upper is None else np.fmax(last, time))

    def _can_fail_at_once(self) -> bool:
        """Return whether the density at 0 is finite and positive, whatever is not fixed."""
        if has_tracers(self.fixed):
            return False
        domains = self.family.parameters
        frees = np.sin(np.outer([1, 2, 4, 5], np.arange(1, len(domains) + 1)))[..., None]
        params = {n: domain.constrain(frees[:, j]) for j, (n, domain) in enumerate(domains.items())}
        params |= {name: self.fixed[name] for name in domains.keys() & self.fixed.keys()}
        with jax.ensure_compile_time_eval():
            return bool(np.isfinite(self.family.log_density(0.0, **params)).all())

    def _check_signs(self, rows: Rows) -> None:
        time, upper = rows.time, rows.upper
        if self.family.support == "real":
            if upper is not None and (time == 0).any() and ((time < 0) & (time > -np.inf)).any():
                warn("a lower end of 0 means left-censored; write 1e-300 for a true bound at 0")
            return
        rule = f"the {self.family.name} family needs positive times"
        if rows.entry is not None:
            refuse(rows.entry < 0, "entry", rows.entry, rule)
        remedy = (
            f"{rule}. If the unit failed before it could be timed, left-censor it at the first "
            "time that could be: write <0.5, say, in a file, or use jc.Sample.intervals(0, 0.5)"
        )
        last = time if upper is None else upper
        if not last.min() > 0:
            refuse(
                (last == 0) & (rows.failed > 0), "time" if upper is None else "upper", last, remedy
            )
        if upper is not None:
            refuse((upper <= 0) & (rows.failed > 0), "upper", upper, rule)
            refuse((time < 0) & (time > -np.inf), "lower", time, rule)
        elif not time.min() > 0:
            negative = (time < 0) & (time > -np.inf) & (rows.removed > 0)
            refuse(negative | ((time <= 0) & (rows.failed > 0)), "time", time, rule)

    def check_identified(self, layout: Layout, rows: Rows) -> None:
        """Refuse a model with nothing to estimate, or with a covariate that tells nothing."""
        if not layout.size:
            raise DataError("the model fixes every parameter; jc.loglik evaluates such a model")
        if not rows.stresses or has_tracers(rows):
            return
        occupied = rows.failed + rows.removed > 0
        stresses = zip(self.covariates, rows.stresses, strict=True)
        level = np.zeros(occupied.sum(), int) if layout.is_scale_free else None
        if layout.groups_have_own_scale and rows.group is not None:
            level = rows.group[occupied]
        check_independent({n: x[occupied] for n, x in stresses if n not in self.fixed}, level)


ModelLike = Model | Family | str


def as_model(model: ModelLike) -> Model:
    if not isinstance(model, Model):
        return Model(model)
    return model.centred_at({}) if model.centre else model
