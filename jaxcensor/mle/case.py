"""The properties of a model and its data that the registry's rules may ask about."""

import dataclasses
import functools
from collections.abc import Collection

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, choice
from jaxcensor.families import Exponential
from jaxcensor.mle.estimators import ordering
from jaxcensor.mle.estimators.paper import paper_of
from jaxcensor.mle.maximum.origin import has_failures_at_0
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import has_tracers
from jaxcensor.plans import Plan, ProgressiveInterval
from jaxcensor.simulation.experiment import Experiment

# What data can hold beyond exact and right-censored times. Each is a property of `Case`.
ROW_KINDS = (
    "intervals",
    "overlapping_intervals",
    "delayed_entry",
    "causes",
    "masked_causes",
    "failures_at_0",
    "isolated_failures",
)


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """A model with its data, or with only the kinds of row that the data would have.

    Each property is worked out when a rule first asks for it.

    Examples:
        >>> from jaxcensor.methods.checking import refusal
        >>> print(refusal("spacings", Case.described("weibull", ["overlapping_intervals"])))
        "spacings" puts the failures in order, and inspection intervals that overlap have none
    """

    model: Model
    layout: Layout
    plan: Plan | None = None
    kinds: frozenset[str] = frozenset()
    data: tuple[Rows, Sample] | None = None

    @classmethod
    def of(cls, model: Model, sample: Sample, rows: Rows) -> "Case":
        """Return the case of a sample, which `rows` gives as the model sees it."""
        has = {
            "intervals": rows.upper is not None and not has_tracers(rows.upper),
            "delayed_entry": rows.entry is not None,
            "masked_causes": rows.suspects is not None,
        }
        kinds = frozenset(kind for kind, holds in has.items() if holds)
        data = None if has_tracers(rows) else (rows, sample)
        return cls(model, model.layout(len(sample.groups)), sample.plan, kinds, data)

    @classmethod
    def described(
        cls,
        model: ModelLike,
        kinds: Collection[str] = (),
        plan: Plan | None = None,
        groups: int = 1,
    ) -> "Case":
        """Return the case of data that have these `ROW_KINDS`, and any that `plan` produces."""
        found, model = {choice("kind of row", kind, ROW_KINDS) for kind in kinds}, as_model(model)
        tests = plan.independent_tests if plan else ()
        if model.family.has_atoms or any(isinstance(test, ProgressiveInterval) for test in tests):
            found.add("intervals")
        return cls(model, model.layout(groups), plan, frozenset(found))

    @classmethod
    def planned(cls, model: Model, experiment: Experiment) -> "Case":
        """Return the case of the samples that an experiment produces, fitted by `model`."""
        arms = experiment.arms
        if_all_fail = arms._replace(failed=arms.removed, removed=arms.failed)
        kinds = ["isolated_failures"] * ordering.has_isolated_failures(if_all_fail)
        return cls.described(model, kinds, experiment.plan, len(experiment.groups))

    @property
    def intervals(self) -> bool:
        """Whether some failures are known only to lie in an interval."""
        return bool(self.kinds & {"intervals", "overlapping_intervals"})

    @functools.cached_property
    def overlapping_intervals(self) -> bool:
        """Whether a failure's interval overlaps another's, or holds its time, within an arm."""
        if self.data is None or not self.intervals:
            return "overlapping_intervals" in self.kinds
        return bool(ordering.Ordered(self.data[0]).overlaps().any())

    @property
    def delayed_entry(self) -> bool:
        return "delayed_entry" in self.kinds

    @property
    def causes(self) -> bool:
        """Whether failures are labelled with their causes, which the model must explain."""
        return bool(self.model.causes or self.kinds & {"causes", "masked_causes"})

    @property
    def masked_causes(self) -> bool:
        return "masked_causes" in self.kinds

    @functools.cached_property
    def failures_at_0(self) -> bool:
        """Whether a law with a density must explain a failure at the very start of its support."""
        if self.data is None:
            return "failures_at_0" in self.kinds and not self.atoms
        return has_failures_at_0(self.layout, *self.data)

    @functools.cached_property
    def isolated_failures(self) -> bool:
        """Whether stress levels or late entries leave each of several failures alone in its arm."""
        if self.data is None:
            return "isolated_failures" in self.kinds
        return ordering.has_isolated_failures(self.data[0])

    @property
    def atoms(self) -> bool:
        """Whether single times have a probability of their own."""
        return self.model.family.has_atoms

    @functools.cached_property
    def curved_on_paper(self) -> bool:
        """Whether the model's laws are no location-scale family of time or of log time."""
        return paper_of(self.layout) is None

    @property
    def not_exponential(self) -> bool:
        """Whether the failures and the total time on test fail to be sufficient statistics."""
        return self.model.family is not Exponential or bool(self.layout.coefficients)

    @property
    def no_exact_law(self) -> str:
        """Why the estimate's exact law under the plan is not known; empty if it is."""
        from jaxcensor.exact.intervals import check_supported, plan_by_group

        try:
            check_supported(self.model, plan_by_group(self.data[1]) if self.data else self.plan)
        except DataError as error:
            return str(error)
        return ""
