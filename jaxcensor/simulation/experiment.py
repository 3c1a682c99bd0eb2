"""A model under a plan, ready to be run many times."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.assembly import Columns
from jaxcensor.data.columns import letters
from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, whole_number
from jaxcensor.model.covariates import column_for
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import at_rows
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.batching import bucket, chunk_size, in_chunks
from jaxcensor.numerics.precision import (
    Array,
    as_floats,
    float64,
    has_tracers,
    is_traced,
    namespace,
    to_numpy,
)
from jaxcensor.numerics.streams import Seed, replicate_streams
from jaxcensor.plans import Plan
from jaxcensor.plans.base import as_plan
from jaxcensor.plans.notation import MOST_FAILURES
from jaxcensor.simulation import engine

_MOST_ARMS = 200


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A plan's arms (one for each size in `n`), each with its group and stress levels."""

    model: Model
    plan: Plan
    groups: tuple[str, ...]
    arm_group: Array
    covariates: dict[str, Array]

    def __post_init__(self) -> None:
        plan = self.plan
        if plan.most_failures > MOST_FAILURES or plan.total * plan.set_size >= 2**31:
            raise DataError(f"a simulated test is limited to {MOST_FAILURES:,} failures, 2³¹ units")
        if plan.deadline(0) <= 0 and self.model.family.support == "positive":
            raise DataError(f"{plan!r} needs a positive time, as the family's lifetimes are")
        if len(plan.sizes) > _MOST_ARMS:
            raise DataError(f"a simulated test is limited to {_MOST_ARMS} groups or stress levels")

    @classmethod
    def planned(
        cls,
        model: Model,
        params: Mapping[str, Any],
        plan: Plan,
        covariates: Mapping[str, Any] | None = None,
    ) -> "Experiment":
        """Return the experiment that `jc.simulate` runs for these arguments."""
        if covariates is not None and not isinstance(covariates, Mapping):
            raise DataError('covariates must map names to levels, as in {"celsius": [40, 60]}')
        arms = len(as_plan(plan).sizes)
        levels = {name: as_floats(name, x).reshape(-1) for name, x in (covariates or {}).items()}
        for name, values in levels.items():
            if len(values) != arms:
                raise DataError(f"{name} needs one level for each of the {arms} sizes in n")
        model.stresses(levels, "`covariates`")
        # Stress levels of one population are not groups, unless the parameters say they are.
        own = model.layout(arms).per_group
        shapes = (
            [np.shape(params.get(name, 0)) for name in own] if isinstance(params, Mapping) else []
        )
        one_group = levels and shapes and all(shape[-1:] != (arms,) for shape in shapes)
        arm_group = np.arange(arms, dtype=np.int32) * (not one_group)
        return cls(model, plan, letters(1 if one_group else arms), arm_group, levels)

    @classmethod
    def replaying(cls, model: Model, sample: Sample) -> "Experiment | None":
        """Return the experiment that produced `sample`, or None if that is not known."""
        if sample.plan is None or (sample.plan_is_implied and model.covariates):
            return None
        columns = [column_for(name, sample.covariates) for name in model.covariates]
        arms, _ = (sample[0] if sample.replicates else sample).arms(columns)
        used = arms.sizes > 0
        # Arms that the plan does not list may differ between the replicates of a batch.
        if used.sum() > (len(sample.plan.sizes) if sample.replicates else _MOST_ARMS):
            return None
        plan = dataclasses.replace(sample.plan, n=arms.sizes[used] // sample.plan.set_size)
        levels = {name: x[used] for name, x in arms.covariates.items()}
        return cls(model, plan, sample.groups, arms.group[used], levels)

    @functools.cached_property
    def layout(self) -> Layout:
        return self.model.layout(len(self.groups))

    @functools.cached_property
    def _arguments(self) -> tuple[Any, ...]:
        steps = bucket(self.plan.most_failures, 32)
        return type(self.plan), steps, self.layout, self.plan.numbers(steps), self.arms

    @functools.cached_property
    def stresses(self) -> tuple[Array, ...]:
        return self.model.stresses(self.covariates, "`covariates`")

    @functools.cached_property
    def arms(self) -> Rows:
        """The units at the start of the test, as one row for each arm."""
        sizes = np.array(self.plan.sizes, float)
        return Rows(0 * sizes, 0 * sizes, sizes, self.arm_group, None, None, self.stresses)

    @property
    def lanes(self) -> int:
        """How many replicates to run at once."""
        cells = bucket(self.plan.most_failures, 32) * len(self.plan.sizes)
        return chunk_size(min(512, bucket(2**20 // cells, 1)))

    def draw(self, free: Array, streams: Array) -> Sample:
        """Return a batch with one replicate for each stream, at one free vector or one each."""
        count = len(streams)
        free = namespace(free).broadcast_to(free, (count, free.shape[-1]))

        def chunk(index: Any) -> tuple[Array, ...]:
            events = to_numpy(_events(*self._arguments, free[index], streams[index]))
            rows = _to_rows(self.plan, events)
            return rows if has_tracers(rows) else _packed(*rows)

        if is_traced(free, streams, self.layout, self.covariates):
            time, failed, removed, arm = chunk(slice(None))
        else:
            rows = in_chunks(chunk, count, 1 if count == 1 else self.lanes)
            # A plan with random withdrawals or a deadline leaves many possible rows unused.
            length = rows[0].shape[1]
            while length > 1 and not (rows[1][:, length - 1].any() or rows[2][:, length - 1].any()):
                length -= 1
            time, failed, removed, arm = (x[:, :length] for x in rows)

        def spread(per_arm: Array) -> Array:
            return namespace(arm, per_arm).asarray(per_arm)[arm]

        in_order = np.array_equal(self.arm_group, np.arange(len(self.arm_group)))
        group = arm if in_order else spread(self.arm_group)
        covariates = {name: spread(levels) for name, levels in self.covariates.items()}
        columns = Columns(time, failed, removed, group, None, None, covariates)
        return Sample.unchecked(columns, self.groups, self.plan)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _events(
    kind: type[Plan],
    steps: int,
    layout: Layout,
    numbers: dict[str, Array],
    arms: Rows,
    free: Array,
    streams: Array,
) -> engine.Events:
    def by_arm(free: Array) -> Any:
        return at_rows(layout, free, arms)

    # A parameter common to all arms keeps one row, so that what depends on it is computed once.
    params, log_factor = jax.tree.map(lambda x: jnp.atleast_2d(x.T), jax.vmap(by_arm)(free))
    return engine.run(layout.family, params, log_factor, kind.with_numbers(numbers), streams, steps)


def _to_rows(plan: Plan, events: engine.Events) -> tuple[Array, ...]:
    """Return the time, failures, removals and arm of each row, with replicates leading.

    Each step has a row for the arm that it struck. The other arms need rows only at the steps at
    which the plan can withdraw from them.
    """
    xp, arms, size = namespace(events), len(plan.sizes), plan.set_size
    time, arm, failed, leaving = (x[: plan.most_failures] for x in events)
    failed = failed.astype(np.int32)
    own = sum(leaving[:, a] * (arm == a) for a in range(arms))
    blocks = [(time, failed, own * size + failed * (size - 1), arm)]

    def bystanders(time: Array, struck: Array, leaving: Array) -> None:
        for shift in range(1, arms):
            other = (struck + shift) % arms
            removed = xp.take_along_axis(leaving, other[:, None], 1)[:, 0] * size
            blocks.append((time, xp.zeros_like(other), removed, other))

    if arms > 1:
        interim = np.array(plan.interim_withdrawals, int)
        bystanders(time[interim], arm[interim], leaving[interim])
    if arms > 1 and plan.may_leave_survivors:
        last = xp.minimum(failed.sum(0), len(time) - 1)[None]
        last = xp.where(xp.take_along_axis(failed + leaving.sum(1), last, 0) > 0, last, last - 1)
        final = xp.take_along_axis(leaving, last[:, None], 0) * ~xp.isin(last, interim)[:, None]
        bystanders(xp.take_along_axis(time, last, 0), xp.take_along_axis(arm, last, 0), final)
    return tuple(xp.concatenate(column[::-1]).T for column in zip(*blocks, strict=True))


def _packed(*rows: Array) -> tuple[Array, ...]:
    """Return the rows with the empty ones last, if there are enough to be worth moving."""
    empty = (rows[1] | rows[2]) == 0
    if empty.mean() < 0.15:
        return rows
    order = np.argsort(empty, axis=1, kind="stable")
    return tuple(np.take_along_axis(x, order, 1) for x in rows)


@float64
def simulate(
    model: ModelLike,
    params: Mapping[str, Any],
    plan: Plan,
    seed: Seed = 0,
    replicates: int | None = None,
    covariates: Mapping[str, Any] | None = None,
) -> Sample:
    """Return a simulated life test, or a batch of them, that carries its plan.

    Args:
        model: A model, a family or a family's name.
        params: The true parameters. A leading axis gives each replicate its own.
        plan: How the test is run. Its groups are named "A", "B" and so on.
        seed: An integer or a JAX key. Replicate i depends on the seed and i alone.
        replicates: The size of the batch; None for one sample.
        covariates: For each column, one stress level for each size in the plan's `n`. If the
            unshared parameters have no group axis, the levels then form one group.

    Examples:
        >>> plan = jc.plans.TypeII(n=20, failures=8)
        >>> batch = jc.simulate("weibull", {"shape": 2, "scale": 100}, plan, replicates=3)
        >>> print(batch.failures)
        [8 8 8]
    """
    experiment = Experiment.planned(as_model(model), params, plan, covariates)
    free = experiment.layout.flatten(params)
    if replicates is not None:
        replicates = whole_number("replicates", replicates, least=1)
    if free.ndim == 2:
        if replicates not in (None, len(free)) or not len(free):
            raise DataError(f"replicates is {replicates}, but params holds {len(free)}")
        replicates = len(free)
    batch = experiment.draw(free, replicate_streams(seed, 0, replicates or 1))
    return batch if replicates else batch[0]
