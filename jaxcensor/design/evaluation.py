"""What to expect of a test before it is run."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.display.tables import Table, Tabular, counted, number
from jaxcensor.errors import DataError, warn
from jaxcensor.mle.information import expected
from jaxcensor.mle.information.order_statistics import Moments, grid_of, is_affordable, moments
from jaxcensor.mle.information.ranks import Phase, phases, weighted_sum
from jaxcensor.mle.intervals.delta import delta
from jaxcensor.mle.maximum.solver import solve
from jaxcensor.mle.maximum.status import STATUS_OF_REASON, Status
from jaxcensor.model.model import ModelLike, as_model
from jaxcensor.model.reporting import Entry, entries
from jaxcensor.model.target import QuantityLike, resolve
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.linalg import covariance
from jaxcensor.numerics.precision import Array, float64, is_traced
from jaxcensor.numerics.streams import Seed
from jaxcensor.plans import Plan
from jaxcensor.simulation.experiment import Experiment

UNDETERMINED = (
    "this test cannot determine every parameter, as its information is singular: check that the "
    "stress levels differ, and that each group can have failures"
)


class _Mean(NamedTuple):
    """A mean, and its Monte Carlo standard error."""

    value: float
    error: float = 0.0

    @classmethod
    def of(cls, parts: list[Array]) -> "_Mean":
        values = np.concatenate(parts)
        with np.errstate(invalid="ignore", over="ignore"):
            return cls(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))

    def __str__(self) -> str:
        return number(self.value) + (f" ± {number(self.error, 2)}" if self.error else "")


def planning_values(
    model: ModelLike,
    params: Mapping[str, Any],
    plan: Plan,
    covariates: Mapping[str, Any] | None,
    masking: float = 0.0,
) -> tuple[Experiment, Array]:
    """Return the experiment and its one free vector, checked."""
    experiment = Experiment.planned(as_model(model), params, plan, covariates, masking)
    if not experiment.layout.size:
        raise DataError("the model fixes every parameter, so a test has nothing to estimate")
    free = experiment.layout.flatten(params)
    if is_traced(free):
        raise DataError(
            "jc.design cannot run inside jit, vmap or grad; jc.expected_information can"
        )
    if free.ndim > 1:
        raise DataError("params must be one set of planning values, without a replicate axis")
    return experiment, free


def rank_moments(
    experiment: Experiment, free: Array, ranks: int, start: float = -math.inf, end: float = math.inf
) -> Moments:
    """Return the moments of the first `ranks` order statistics, between two times."""
    grid = grid_of(experiment, ranks, start, end)
    return take(per_replicate(moments, (experiment.layout, grid), (free,), None), slice(ranks))


def _end_of(batch: Sample) -> Array:
    seen = batch.time if batch.upper is None else np.where(batch.failed, batch.upper, batch.time)
    return np.where(batch.failed + batch.removed > 0, seen, -np.inf).max(1)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Evaluation(Tabular):
    """What a plan is expected to give, if the planning values are true.

    Each figure is computed when it is first asked for.
    """

    experiment: Experiment
    free: Array
    seed: Seed
    replicates: int | None

    @property
    def plan(self) -> Plan:
        """The plan that the figures describe."""
        return self.experiment.plan

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of `information`."""
        return self.experiment.layout.names(self.experiment.groups)

    @property
    def duration(self) -> float:
        """The expected time at which the test ends."""
        return self._course["duration"].value

    @property
    def failures(self) -> float:
        """The expected number of failures."""
        return self._course["failures"].value

    @property
    def no_mle(self) -> float:
        """The chance that no maximum likelihood estimate exists, from fits of simulated tests."""
        return self._fits[Status.NO_MLE].value

    @property
    def errors(self) -> dict[str, float]:
        """The Monte Carlo standard errors of `duration`, `failures` and `no_mle`."""
        figures = self._course | {"no_mle": self._fits[Status.NO_MLE]}
        return {name: figure.error for name, figure in figures.items()}

    @property
    def information(self) -> Array:
        """The expected information, in the parameters themselves."""
        return expected.in_parameters(self.experiment.layout, self.free, self._information[0])

    @float64
    def standard_error(self, quantity: QuantityLike) -> Array:
        """Return the large-sample standard error of a quantity's estimate."""
        information = self._information[0]
        cov = covariance(information)
        if np.isnan(cov).any():
            warn(expected.NO_INFORMATION if np.isinf(information).any() else UNDETERMINED)
        return value_and_error(self.experiment, self.free, cov, quantity)[1]

    @functools.cached_property
    @float64
    def _information(self) -> tuple[Array, Array]:
        return expected.free_information(self.experiment, self.free, self.seed, self.replicates)

    def _batches(self, most: int) -> Any:
        count = expected.default_replicates(self.plan, self.replicates, most)
        return expected.simulated_batches(self.experiment, self.free, self.seed, count)

    @functools.cached_property
    @float64
    def _course(self) -> dict[str, _Mean]:
        parts = phases(self.plan)
        if parts and all(is_affordable(self.plan.sizes, phase.ranks) for phase in parts):
            duration, failures = np.sum([self._share_of(phase) for phase in parts], 0).tolist()
            return {"duration": _Mean(duration), "failures": _Mean(failures)}
        runs = [(_end_of(batch), batch.failures) for batch in self._batches(20_000)]
        ends, counts = (_Mean.of(list(column)) for column in zip(*runs, strict=True))
        return {"duration": ends, "failures": counts}

    def _share_of(self, phase: Phase) -> tuple[float, float]:
        """Return what a phase adds to the expected duration and number of failures."""
        seen, last = phase.chances(self.plan.total)
        between = functools.partial(rank_moments, self.experiment, self.free, phase.ranks)
        within = between(phase.start, phase.end)
        duration = float(weighted_sum(last, within.time))
        begun = phase.start if phase.start > -math.inf else 0.0  # earlier phases count until then
        duration -= begun * float(last @ within.chance)
        if phase.end < math.inf:
            duration += (phase.end - begun) * float(last @ between(phase.end, math.inf).chance)
        is_whole = math.isinf(phase.start) and math.isinf(phase.end)
        return duration, phase.failures if is_whole else float(seen @ within.chance)

    @functools.cached_property
    @float64
    def _fits(self) -> dict[Status, _Mean]:
        model, layout = self.experiment.model, self.experiment.layout
        causes = (solve(layout, model.rows(b, check=False)).reason for b in self._batches(2000))
        statuses = [STATUS_OF_REASON[cause] for cause in causes]
        return {kind: _Mean.of([s == kind for s in statuses]) for kind in Status}

    @float64
    def _rows(self, quantities: Sequence[QuantityLike]) -> list[Entry]:
        """Return the name, planning value and standard error of each parameter and quantity."""
        experiment, cov = self.experiment, covariance(self._information[0])
        rows = []
        for wanted in (*experiment.layout.shapes, *quantities):
            figures = value_and_error(experiment, self.free, cov, wanted)
            rows += entries(wanted, experiment.groups, figures)
        return rows

    def _notes(self) -> list[str]:
        count = expected.default_replicates(self.plan, self.replicates, 2000)
        unresolved = sum(self._fits[s].value for s in (Status.NOT_CONVERGED, Status.INVALID))
        notes = [
            "Expected duration {duration}, expected failures {failures}".format(**self._course),
            f"Chance that no MLE exists: {self._fits[Status.NO_MLE]}, "
            f"from {counted(count, 'simulated test')}"
            + (f" (a further {number(unresolved, 2)} did not converge)" * (unresolved > 1e-9)),
        ]
        information, error = self._information
        if np.isnan(covariance(information)).any():
            reason = expected.NO_INFORMATION if np.isinf(information).any() else UNDETERMINED
            notes.append(reason[0].upper() + reason[1:])
        elif error.any():
            worst = (np.diag(error) / np.diag(information)).max()
            notes.append(f"The information is simulated, with a standard error of {worst:.2%}")
        return notes

    def table(self, *quantities: QuantityLike) -> Table:
        """Return what `print` shows, with further `quantities`."""
        title, header = f"{self.experiment.model}: {self.plan!r}", ["", "value", "std. error"]
        return Table(title, header, self._rows(quantities), self._notes())


def value_and_error(
    experiment: Experiment, free: Array, cov: Array, quantity: QuantityLike
) -> tuple[Array, Array]:
    """Return a quantity's planning value and standard error."""
    target = resolve(quantity, experiment.model, experiment.groups)
    found = delta(experiment.layout, target, free, cov)
    return found.value, found.se(target.domain)


@float64
def evaluate(
    model: ModelLike,
    params: Mapping[str, Any],
    plan: Plan,
    *,
    covariates: Mapping[str, Any] | None = None,
    seed: Seed = 0,
    replicates: int | None = None,
    masking: float = 0.0,
) -> Evaluation:
    """Return a plan's expected duration, failures, standard errors and chance of having no MLE.

    Args:
        model: A model, a family or a family's name.
        params: The planning values: a guess at the true parameters.
        plan: How the test will be run.
        covariates: The stress levels or steps, as in `jc.simulate`.
        seed: For the figures that are simulated.
        replicates: How many tests to simulate for them. By default 2,000 for `no_mle` and 20,000
            for the rest, or fewer of a large test.
        masking: In a model of causes, the chance that a failure's cause will not be found.

    Examples:
        >>> found = jc.design.evaluate("exponential", {"mean": 100}, jc.plans.TypeII(10, 4))
        >>> print(round(found.duration, 2), found.standard_error("mean").round(2))
        47.9 50.0
    """
    experiment, free = planning_values(model, params, plan, covariates, masking)
    expected.default_replicates(plan, replicates)
    return Evaluation(experiment, free, seed, replicates)
