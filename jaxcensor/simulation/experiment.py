"""A model under a plan, ready to be run many times."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.assembly import Columns
from jaxcensor.data.columns import letters
from jaxcensor.data.covariates import Covariate, as_covariate, shape_of, spread
from jaxcensor.data.labels import ANY_CAUSE, Labels, is_masked, suspects
from jaxcensor.data.sample import Sample
from jaxcensor.data.steps import Steps
from jaxcensor.errors import DataError, dotted, real_number, whole_number
from jaxcensor.families.life.base import Life
from jaxcensor.model.covariates import column_for
from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.batching import bucket, chunk_size, in_chunks, take
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import (
    Array,
    as_floats,
    float64,
    has_tracers,
    is_traced,
    namespace,
    to_numpy,
)
from jaxcensor.numerics.streams import Seed, branch, replicate_streams
from jaxcensor.plans import Plan, ProgressiveInterval, Separate
from jaxcensor.plans.base import as_plan
from jaxcensor.plans.notation import MOST_FAILURES
from jaxcensor.plans.observing import places, tests_of, unit_counts
from jaxcensor.plans.unified import for_kernels
from jaxcensor.simulation import causes, engine, inspections, tabulating

_MOST_ARMS = 200
_LATER_TESTS = 2**40  # a position in a stream that no step of a test reaches


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A plan's arms (one for each size in `n`), each with its group and stress levels."""

    model: Model
    plan: Plan
    groups: tuple[str, ...]
    arm_group: Array
    covariates: dict[str, Covariate]
    masking: Array | float = 0.0  # one chance, or one for each replicate of a replayed batch

    def __post_init__(self) -> None:
        plan = self.plan
        if self.most_failures > MOST_FAILURES or sum(unit_counts(plan)) >= 2**31:
            raise DataError(f"a simulated test is limited to {MOST_FAILURES:,} failures, 2³¹ units")
        for test in plan.independent_tests:
            soonest = test.times[0] if isinstance(test, ProgressiveInterval) else test.deadline(0)
            if soonest <= 0 and self.model.family.support == "positive":
                raise DataError(f"{test!r} needs a positive time, as the family's lifetimes are")
        if len(plan.sizes) > _MOST_ARMS:
            raise DataError(f"a simulated test is limited to {_MOST_ARMS} groups or stress levels")
        has_sets = any(test.set_size > 1 for test in plan.independent_tests)
        if has_sets and self.model.causes and self.model.family.has_atoms:
            raise DataError(
                "a set's first failure has no one cause when several of its units can fail at once"
            )

    @property
    def most_failures(self) -> int:
        """A bound on the number of failures, which can pass the plan's own if they tie."""
        return self.plan.total if self.model.family.has_atoms else self.plan.most_failures

    @classmethod
    def planned(
        cls,
        model: Model,
        params: Mapping[str, Any],
        plan: Plan,
        covariates: Mapping[str, Any] | None = None,
        masking: float = 0.0,
    ) -> "Experiment":
        """Return the experiment that `jc.simulate` runs for these arguments."""
        if covariates is not None and not isinstance(covariates, Mapping):
            raise DataError('covariates must map names to levels, as in {"celsius": [40, 60]}')
        arms = len(as_plan(plan).sizes)
        if not 0 <= (masking := real_number("masking", masking)) <= 1:
            raise DataError(f"masking is a chance, from 0 to 1, not {masking:g}")
        if masking and not model.causes:
            raise DataError("masking hides causes of failure, but this model has none")
        levels = {name: _by_arms(name, x, arms) for name, x in (covariates or {}).items()}
        model = model.meeting(levels, "`covariates`")
        model.stresses(levels, "`covariates`")
        # Stress levels of one population are not groups, unless the parameters say they are.
        own = model.layout(arms).per_group
        given = dotted(params) if isinstance(params, Mapping) else {}
        shapes = [as_floats(name, given.get(name, 0)).shape for name in own]
        named = model.family.definition.groups
        one_group = (
            not named and levels and shapes and all(shape[-1:] != (arms,) for shape in shapes)
        )
        arm_group = np.arange(arms, dtype=np.int32) * (not one_group)
        groups = named or letters(1 if one_group else arms)
        return cls(model, plan, groups, arm_group, levels, masking)

    @classmethod
    def replaying(cls, model: Model, sample: Sample) -> "Experiment | None":
        """Return the experiment that produced `sample`, or None if that is not known."""
        if sample.plan is None or (sample.plan_is_implied and model.columns):
            return None
        if (masking := _masking_in(model, sample)) is None:
            return None
        columns = [column_for(name, sample.columns.covariates) for name in model.columns]
        one = sample[0] if sample.replicates else sample
        if (place := places(sample.plan, one)) is None:
            return None
        arms, arm_of_row = one.arms(columns)
        units = one.failed + one.removed
        keys = np.column_stack([place, arm_of_row])[units > 0]
        keys, index = np.unique(keys, axis=0, return_inverse=True)
        (place, arm), sizes = keys.T, np.bincount(index.ravel(), units[units > 0]).astype(int)
        # Arms that the plan does not list may differ between the replicates of a batch.
        if len(arm) > (len(sample.plan.sizes) if sample.replicates else _MOST_ARMS):
            return None
        tests = []
        for test, own in tests_of(sample.plan):
            n = sizes[(place >= own.start) & (place < own.stop)]
            if not test.pools_groups and len(n) != len(test.sizes):
                return None
            tests.append(dataclasses.replace(test, n=n // test.set_size))
        plan = Separate(tests) if isinstance(sample.plan, Separate) else tests[0]
        levels = {name: take(x, arm) for name, x in arms.covariates.items()}
        return cls(model, plan, sample.groups, arms.group[arm], levels, masking)

    @functools.cached_property
    def tests(self) -> tuple["Experiment", ...]:
        """The independent tests that make up this one, each with its own arms."""

        def part(plan: Plan, own: slice) -> Experiment:
            levels = {name: take(x, own) for name, x in self.covariates.items()}
            group = self.arm_group[own]
            return dataclasses.replace(self, plan=plan, arm_group=group, covariates=levels)

        return tuple(itertools.starmap(part, tests_of(self.plan)))

    @functools.cached_property
    def _plan_of_samples(self) -> Plan | None:
        """The plan with its sizes as a sample finds them: stress levels in increasing order."""
        plan, levels = self.plan, jax.tree.leaves(self.covariates)  # sorted by name
        if plan.pools_groups or len(self.groups) == len(plan.sizes) or has_tracers(levels):
            return plan
        order = np.lexsort([*levels[::-1], self.arm_group])
        if (np.diff(order) > 0).all():
            return plan
        if not isinstance(plan, Separate):
            return dataclasses.replace(plan, n=[plan.sizes[i] for i in order])
        return Separate([plan.plans[i] for i in order]) if len(plan.plans) == len(order) else None

    @functools.cached_property
    def layout(self) -> Layout:
        return self.model.layout(len(self.groups))

    @functools.cached_property
    def _arguments(self) -> tuple[Any, ...]:
        steps = bucket(self.most_failures, 32)
        kind, numbers = for_kernels(self.plan, steps)
        return kind, steps, self.layout, numbers, self.arms

    @functools.cached_property
    def stresses(self) -> tuple[Covariate, ...]:
        return self.model.stresses(self.covariates, "`covariates`")

    @functools.cached_property
    def arms(self) -> Rows:
        """The units at the start of the test, as one row for each arm."""
        sizes = np.array(self.plan.sizes, float)
        return Rows(0 * sizes, 0 * sizes, sizes, self.arm_group, None, None, self.stresses)

    @property
    def outlasting(self) -> Rows:
        """The arms, as if their units lived to meet every step."""
        return self.arms._replace(time=np.full(len(self.plan.sizes), np.inf))

    def lanes(self, count: int) -> int:
        """Return how many of `count` replicates to run at once."""
        cells = bucket(self.most_failures, 32) * len(self.plan.sizes)
        return chunk_size(min(512, bucket(2**20 // cells, 1)), count, cells)

    def draw(self, free: Array, streams: Array, like: Array | None = None) -> Sample:
        """Return a batch with one replicate for each stream, at one free vector or one each.

        `like` says which replicate of a replayed batch each one repeats.
        """
        free = namespace(free).broadcast_to(free, (len(streams), free.shape[-1]))
        masking = np.asarray(self.masking)
        masking = np.broadcast_to(masking[like] if masking.ndim else masking, len(streams))
        # The first test takes the streams themselves, and so draws what it would draw alone.
        parts = [
            test._columns(free, masking, branch(streams, _LATER_TESTS + i) if i else streams)
            for i, test in enumerate(self.tests)
        ]
        return Sample.unchecked(tabulating.side_by_side(parts), self.groups, self._plan_of_samples)

    def check_ended(self, batch: Sample) -> None:
        """Refuse tests that wait for the failure of a unit that never fails."""
        if not self.model.family.definition.defective or has_tracers(batch):
            return
        if (endless := ((batch.time == np.inf) & (batch.failed > 0)).any(-1)).any():
            raise DataError(
                f"the test would never end, in {endless.sum():,} of {len(endless):,} simulated: "
                f"{self.plan!r} waits for failures, but some units of {self.model.family.name} "
                "never fail. Use a plan that stops at a time, such as TypeI or HybridI"
            )

    def _columns(self, free: Array, masking: Array, streams: Array) -> Columns:
        inspects = isinstance(self.plan, ProgressiveInterval)
        draw = self._inspected if inspects else self._watched
        time, failed, removed, arm, outcome, upper = draw(free, masking, streams)

        def by_row(per_arm: Array) -> Array:
            return namespace(arm, per_arm).asarray(per_arm)[arm]

        in_order = np.array_equal(self.arm_group, np.arange(len(self.arm_group)))
        group = arm if in_order else by_row(self.arm_group)
        covariates = {name: jax.tree.map(by_row, x) for name, x in self.covariates.items()}
        cause = None if outcome is None else Labels(outcome, self._outcomes)
        return Columns(time, failed, removed, group, upper, None, covariates, cause)

    @property
    def _outcomes(self) -> tuple[str, ...]:
        return "", *self.model.causes, *[ANY_CAUSE] * bool(np.any(self.masking))

    def _inspected(self, free: Array, masking: Array, streams: Array) -> tuple[Array, ...]:
        """Return a row for each inspection and arm: failures by cause, and then survivors."""
        plan: Any = self.plan

        def chunk(index: Any) -> tuple[Array, ...]:
            common = self.layout, plan.numbers(), self.arms, masking[index]
            return to_numpy(_inspections(*common, free[index], streams[index]))

        count, arms = len(streams), len(plan.sizes)
        if is_traced(free, streams, self.layout, self.covariates):
            found, withdrawn, sound = chunk(slice(None))
        else:
            size = 1 if count == 1 else chunk_size(512, count, arms * len(plan.times))
            found, withdrawn, sound = in_chunks(chunk, count, size)
        xp, kinds = namespace(found), max(len(self._outcomes) - 1, 1)
        found = found[:, : kinds * arms * len(plan.times)]
        lower = np.repeat([*plan.lower_ends] * kinds + [*plan.times], arms)
        upper = np.repeat([*plan.times] * kinds + [np.inf] * len(plan.times), arms)
        time = xp.where(sound[:, None], lower, np.nan)
        kind, row = np.divmod(np.arange(len(lower), dtype=np.int32), withdrawn.shape[1])
        labels = row % arms, (kind + 1) * (kind < kinds) if self.model.causes else None, upper
        failed, removed = xp.hstack([found, 0 * withdrawn]), xp.hstack([0 * found, withdrawn])
        return (
            time,
            failed,
            removed,
            *jax.tree.map(lambda x: np.broadcast_to(x, time.shape), labels),
        )

    def _watched(self, free: Array, masking: Array, streams: Array) -> tuple[Any, ...]:
        count = len(streams)

        def chunk(index: Any) -> tuple[Array, ...]:
            events = to_numpy(
                _events(*self._arguments, masking[index], free[index], streams[index])
            )
            rows = tabulating.from_events(self.plan, events, self.model.family.has_atoms)
            return rows if has_tracers(rows) else tabulating.packed(*rows)

        if is_traced(free, streams, self.layout, self.covariates):
            return *chunk(slice(None)), None
        rows = in_chunks(chunk, count, 1 if count == 1 else self.lanes(count))
        # A plan with random withdrawals or a deadline leaves many possible rows unused.
        length = rows[0].shape[1]
        while length > 1 and not (rows[1][:, length - 1].any() or rows[2][:, length - 1].any()):
            length -= 1
        return *take(rows, np.s_[:, :length]), None


def _masking_in(model: Model, sample: Sample) -> Array | float | None:
    """Return the share of failures whose cause is hidden, or None if any is only partly hidden.

    That share is the estimate of the chance of masking, which no parameter of the model affects.
    """
    labels = sample.columns.cause
    if not model.causes or labels is None or not any(map(is_masked, labels.names)):
        return 0.0
    if any(is_masked(x) and set() < set(suspects(x)) < set(model.causes) for x in labels.names):
        return None
    hidden = sample.failed * labels.lookup(list(map(is_masked, labels.names)))
    return hidden.sum(-1) / namespace(hidden).maximum(sample.failed.sum(-1), 1)


def _by_arms(name: str, values: Any, arms: int) -> Covariate:
    levels = as_covariate(name, values)
    if isinstance(levels, Steps) and not shape_of(levels):
        return spread(levels, (arms,))
    levels = jax.tree.map(lambda x: x.reshape(-1), levels)
    if shape_of(levels) != (arms,):
        raise DataError(f"{name} needs one level for each of the {arms} sizes in n")
    return levels


def _lives(layout: Layout, arms: Rows, free: Array) -> Life:
    """Return the life of each arm in each replicate."""
    found = jax.vmap(lambda free: at_rows(layout, free, arms))(free)
    # A parameter common to all arms keeps one row, so that what depends on it is computed once.
    return jax.tree.map(lambda x: jnp.atleast_2d(x.T), found)


@kernel()
def _inspections(
    layout: Layout,
    numbers: dict[str, Array],
    arms: Rows,
    masking: Array,
    free: Array,
    streams: Array,
) -> tuple[Array, Array, Array]:
    """Return the failures, the withdrawals, and whether the family's formulas held."""
    times, life = layout.family.age(numbers["times"])[:, None, None], _lives(layout, arms, free)
    chances = inspections.log_survivals(life, times)
    found, withdrawn = inspections.run(chances, numbers["n"], numbers["shares"], streams)
    if layout.family.causes:
        found = causes.of_many(inspections.log_incidences(life, times), masking, found, streams)
    found, withdrawn = (x.reshape(-1, len(streams)).T for x in (found, withdrawn))
    return found, withdrawn, ~jnp.isnan(chances).any((0, 1))


@kernel(static=2)
def _events(
    kind: type[Plan],
    steps: int,
    layout: Layout,
    numbers: dict[str, Array],
    arms: Rows,
    masking: Array,
    free: Array,
    streams: Array,
) -> engine.Events:
    life = _lives(layout, arms, free)
    return engine.run(layout.family, life, masking, kind.with_numbers(numbers), streams, steps)


@float64
def simulate(
    model: ModelLike,
    params: Mapping[str, Any],
    plan: Plan,
    seed: Seed = 0,
    replicates: int | None = None,
    covariates: Mapping[str, Any] | None = None,
    *,
    masking: float = 0.0,
) -> Sample:
    """Return a simulated life test, or a batch of them, that carries its plan.

    Args:
        model: A model, a family or a family's name.
        params: The true parameters. A leading axis gives each replicate its own.
        plan: How the test is run. Its groups are named "A", "B" and so on.
        seed: An integer or a JAX key. Replicate i depends on the seed and i alone.
        replicates: The size of the batch; None for one sample.
        covariates: For each column, a level or `jc.Steps` for each size in the plan's `n`, or one
            `jc.Steps` for all. If the unshared parameters have no group axis, they form one group.
        masking: In a model of causes, the chance that a failure's cause is hidden, as "?".

    Examples:
        >>> plan = jc.plans.TypeII(n=20, failures=8)
        >>> batch = jc.simulate("weibull", {"shape": 2, "scale": 100}, plan, replicates=3)
        >>> print(batch.failures)
        [8 8 8]
    """
    experiment = Experiment.planned(as_model(model), params, plan, covariates, masking)
    free = experiment.layout.flatten(params)
    if replicates is not None:
        replicates = whole_number("replicates", replicates, least=1)
    if free.ndim == 2:
        if replicates not in (None, len(free)) or not len(free):
            raise DataError(f"replicates is {replicates}, but params holds {len(free)}")
        replicates = len(free)
    batch = experiment.draw(free, replicate_streams(seed, 0, replicates or 1))
    experiment.check_ended(batch)
    return batch if replicates else batch[0]
