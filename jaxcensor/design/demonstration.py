"""Demonstration tests: how many units, for how long, show that a requirement is met.

See Meeker and Escobar (1998, section 10.6).
"""

import bisect
import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxcensor.display.tables import Table, Tabular, counted, number
from jaxcensor.errors import DataError, probability, real_number, whole_number
from jaxcensor.model import quantities
from jaxcensor.model.crossing import only_crossing
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.model.reporting import labels
from jaxcensor.model.target import QuantityLike, Target, resolve
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, float64
from jaxcensor.plans import TypeI

_GROUPS = ("A",)
_MOST_UNITS = 2**31 - 1
_ROUNDING = 1e-12  # a level that is met exactly is met


def _chance_of_at_most(failures: int, n: int, p: float) -> float:
    return float(special.betaincc(failures + 1, n - failures, p))


def _failing_by(duration: float, model: Model, free: Array, covariates: Any) -> float:
    """Return the chance that one unit fails in the test."""
    target = resolve(quantities.reliability(duration, covariates), model, _GROUPS)
    with np.errstate(over="ignore"):
        return float(-np.expm1(-np.exp(-np.asarray(target.free(model.layout(1), free)))))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Demonstration(Tabular):
    """A test that is passed if at most `failures` of `n` units fail within `duration`.

    Attributes:
        model: The model, with its one free parameter.
        claim: What passing shows, in words.
        n: The units on test.
        duration: How long each runs.
        failures: The most that may fail.
        level: The confidence that passing gives: at least what was asked, as `n` is whole.
        params: The parameters of a product that only just meets the requirement.
        covariates: The levels at which the test runs, or None.
    """

    model: Model
    claim: str
    n: int
    duration: float
    failures: int
    level: float
    params: dict[str, float]
    covariates: Mapping[str, float] | None

    @property
    def plan(self) -> TypeI:
        """The test as a plan, for `jc.simulate`."""
        return TypeI(self.n, self.duration)

    @float64
    def chance_of_passing(self, params: Mapping[str, Any]) -> float:
        """Return the chance that a product with these parameters passes."""
        free = self.model.layout(1).flatten(params)
        if free.ndim > 1:
            raise DataError("params must hold one value of the parameter")
        p = _failing_by(self.duration, self.model, free, self.covariates)
        return _chance_of_at_most(self.failures, self.n, p)

    def table(self, params: Mapping[str, Any] | None = None) -> Table:
        """Return what `print` shows; with `params`, also their chance of passing."""
        row: dict[str, float] = {
            "units": self.n,
            "duration": self.duration,
            "most failures": self.failures,
            "confidence": self.level,
        }
        if params is not None:
            row["chance of passing"] = self.chance_of_passing(params)
        just = ", ".join(f"{name} = {number(x)}" for name, x in self.params.items())
        notes = [f"A product that only just meets this has {just}"]
        if self.covariates:
            levels = ", ".join(
                f"{name} = {number(x) if isinstance(x, Real) else x}"
                for name, x in self.covariates.items()
            )
            notes.append(f"The test runs at {levels}")
        title = f"{self.model}: a test to show {self.claim}"
        return Table(title, list(row), [list(row.values())], notes, labels=0)


@kernel()
def _marginal(layout: Layout, target: Target, wanted: Array) -> Array:
    return only_crossing(layout, lambda free: (target.free(layout, free) - wanted).sum())


def _fewest_units(failures: int, p: float, level: float) -> int:
    def enough(n: int) -> bool:
        return _chance_of_at_most(failures, n, p) <= (1 - level) * (1 + _ROUNDING)

    sizes = range(failures + 1, _MOST_UNITS + 1)
    if not sizes or not enough(sizes[-1]):
        raise DataError(f"a test this short would need over {_MOST_UNITS:,} units")
    return sizes[bisect.bisect_left(sizes, True, key=enough)]


@float64
def demonstrate(
    model: ModelLike,
    quantity: QuantityLike,
    value: float,
    *,
    level: float = 0.9,
    failures: int = 0,
    n: int | None = None,
    duration: float | None = None,
    covariates: Mapping[str, float] | None = None,
) -> Demonstration:
    """Return the smallest or the shortest test that, if passed, shows a requirement is met.

    A product that only just meets it passes with a chance of at most 1 - `level`, by the
    binomial law. Failed units are not replaced.

    Args:
        model: A model with one free parameter, such as a Weibull with its shape fixed.
        quantity: What the requirement is about: a `jc.reliability`, `jc.quantile` or the like.
        value: What that quantity must be shown to better.
        level: The confidence.
        failures: The most failures with which the test is still passed.
        n: The units on test, to find the duration.
        duration: Or how long each unit runs, to find the units.
        covariates: For an accelerated test, each column's level during it.

    Examples:
        >>> model = jc.Model("weibull", fixed={"shape": 2})
        >>> jc.design.demonstrate(model, jc.reliability(1000), 0.9, duration=1500).n
        10
    """
    model, level = as_model(model), probability("level", level)
    layout, failures = model.layout(1), whole_number("failures", failures)
    if layout.size != 1:
        raise DataError(
            "a demonstration needs a model with one free parameter, but this has "
            f"{', '.join(layout.shapes) or 'none'}: fix all the others, as a Weibull's shape"
        )
    if (n is None) == (duration is None):
        raise DataError("give either n, to find the duration, or duration, to find n")
    if model.columns and covariates is None:
        raise DataError(f"give the test's level of {', '.join(model.columns)} in `covariates`")
    target = resolve(quantity, model, _GROUPS)
    shape = jax.eval_shape(target.free, layout, np.zeros(1)).shape
    name, *others = labels(quantity, shape, _GROUPS)
    if others:
        raise DataError(f"a demonstration is about one number, not {1 + len(others)}")
    if not target.domain.contains(np.array(value := real_number("value", value))):
        raise DataError(f"{name} must be {target.domain}, not {value:g}")
    free = np.asarray(_marginal(layout, target, target.domain.unconstrain(np.array(value))))
    if np.isnan(free).any():
        raise DataError(f"no single value of {layout.names(_GROUPS)[0]} makes {name} {value:g}")

    if n is None:
        duration = real_number("duration", duration)
        if not model.family.formulas.axis.contains(np.array(duration)):
            raise DataError(f"duration must be {model.family.formulas.axis}, not {duration:g}")
        n = _fewest_units(failures, _failing_by(duration, model, free, covariates), level)
    else:
        if (n := whole_number("n", n, least=1)) <= failures:
            raise DataError(
                f"a test of {counted(n, 'unit')} that allows {counted(failures, 'failure')} is "
                "always passed, and so shows nothing: n must be above failures"
            )
        share = special.betaincinv(failures + 1, n - failures, level)
        until = resolve(quantities.quantile(share, covariates), model, _GROUPS)
        duration = float(until.value(layout, free))

    survival = resolve(quantities.reliability(duration, covariates), model, _GROUPS)
    slopes = [np.sum(jax.jacfwd(x.free, 1)(layout, free)) for x in (target, survival)]
    claim = f"{name} {'below' if np.prod(slopes) < 0 else 'above'} {value:g}"
    risk = _chance_of_at_most(failures, n, _failing_by(duration, model, free, covariates))
    params = {name: float(x) for name, x in layout.params(free).items()}
    return Demonstration(model, claim, n, duration, failures, 1 - risk, params, covariates)
