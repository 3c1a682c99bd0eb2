"""The one data type: rows of a life test, alone or in a batch."""

import dataclasses
import operator
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.data import frames
from jaxcensor.data.arms import Arms, arms_of
from jaxcensor.data.assembly import (
    Columns,
    frozen_copy,
    gather,
    in_order,
    stacked,
    validated,
    with_covariates,
)
from jaxcensor.data.columns import aligned, counts, label_order, refuse
from jaxcensor.data.labels import Labels, causes_in
from jaxcensor.data.planned import censored, check
from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, warn
from jaxcensor.numerics.precision import Array, as_floats, has_tracers, namespace, to_numpy
from jaxcensor.numerics.streams import Seed, as_key, open_streams
from jaxcensor.plans import Complete, Plan, Progressive
from jaxcensor.plans.base import as_plan
from jaxcensor.plans.notation import parse_removals
from jaxcensor.reading.cells.frames import columns_of
from jaxcensor.reading.interpretation import Interpreter, checked
from jaxcensor.reading.options import FILE_OPTIONS

if TYPE_CHECKING:
    import pandas as pd

_NONE_REMOVED = np.zeros(())


@jax.tree_util.register_pytree_node_class
class Sample(Tabular):
    """Rows that each say: at `time`, `failed` units failed and `removed` left the test alive.

    A sample is an immutable pytree. With a leading axis on its columns it is a batch.

    Args:
        time: When the units of each row left the test.
        failed: How many failed then.
        removed: How many were still working then.
        group: Each row's group. Labels become strings, and are sorted.
        entry: The age at which observation began; 0 means from new.
        covariates: Columns by name: numbers such as a stress level, labels, or `jc.Steps`.
        cause: Why each row's units failed: a label, several as in "seal|wear", or "?" for any.
        plan: The plan that produced the sample. Complete data implies its own.

    Attributes:
        groups: The sorted labels, in the order of every group axis.
        upper: The upper ends of inspection data, or None. Every argument is an attribute too.
        plan_is_implied: Whether the plan was inferred from the data.

    Examples:
        >>> sample = jc.Sample([2.0, 3.5, 6.0], failed=[1, 1, 0], removed=[0, 0, 8])
        >>> print(sample.units, sample.failures)
        10 2
    """

    columns: Columns
    groups: tuple[str, ...]
    plan: Plan | None
    plan_is_implied: bool

    def __init__(
        self,
        time: Any,
        failed: Any = 1,
        removed: Any = _NONE_REMOVED,
        *,
        group: Any = None,
        entry: Any = None,
        covariates: Mapping[str, Any] | None = None,
        cause: Any = None,
        plan: Plan | None = None,
    ) -> None:
        given = {"time": time, "failed": failed, "removed": removed}
        self._fill(*gather(given, group, entry, covariates, cause), plan)
        if removed is _NONE_REMOVED and not has_tracers(self) and not self.failed.all():
            warn(
                "rows with failed = 0 and no `removed` hold no units, and count for nothing. "
                "If they are censored times, pass removed=1 - failed."
            )

    def _fill(self, columns: Columns, groups: tuple[str, ...], plan: Plan | None) -> None:
        plan = None if plan is None else as_plan(plan)
        vars(self).update(columns=columns, groups=groups, plan=plan, plan_is_implied=False)
        if has_tracers(columns):
            return
        vars(self)["columns"] = jax.tree.map(frozen_copy, validated(columns))
        if plan is not None:
            for one in self if self.replicates else [self]:
                check(plan, one)
        elif self.is_complete:
            sizes = np.atleast_2d(self.by_group(self.failed))
            if sizes.all() and (sizes == sizes[0]).all():
                vars(self).update(plan=Complete(sizes[0].tolist()), plan_is_implied=True)

    @classmethod
    def unchecked(
        cls,
        columns: Columns,
        groups: tuple[str, ...],
        plan: Plan | None = None,
        plan_is_implied: bool = False,
    ) -> "Sample":
        """Return a sample of columns that are known to be sound, without copying them."""
        for array in jax.tree.leaves(columns):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        return cls.tree_unflatten((groups, plan, plan_is_implied), (columns,))

    def tree_flatten(self) -> tuple[tuple[Columns], tuple[Any, ...]]:
        return (self.columns,), (self.groups, self.plan, self.plan_is_implied)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: Sequence[Columns]) -> "Sample":
        sample = object.__new__(cls)
        names = "columns", "groups", "plan", "plan_is_implied"
        vars(sample).update(zip(names, (*children, *static), strict=True))
        return sample

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError("a Sample is immutable; make a new one")

    @classmethod
    def progressive(cls, time: Any, removals: Any, *, cause: Any = None) -> "Sample":
        """Return one group's failure times, in order, with `removals[i]` withdrawn at each.

        Examples:
            >>> jc.Sample.progressive([0.2, 0.8, 1.3], "0*2, 4").plan
            Progressive(n=7, removals='0*2, 4')
        """
        removals = parse_removals(removals)
        rows = aligned({"time": as_floats("time", time), "removals": np.array(removals)})
        in_order("time", rows["time"])
        plan = Progressive(len(removals) + sum(removals), removals)
        return cls(time, 1, removals, cause=cause, plan=plan)

    @classmethod
    def joint(cls, w: Any, z: Any, s: Any, removals: Any) -> "Sample":
        """Return a joint progressive test of two groups, in the papers' notation.

        Args:
            w: The failure times, in order.
            z: 1 where the failure is from group A, 0 where from B.
            s: How many of those withdrawn at each failure are from group A.
            removals: How many were withdrawn at each failure, from both groups.
        """
        removals = parse_removals(removals)
        given = {"w": w, "z": z, "s": s, "removals": removals}
        w, z, s, r = aligned({k: as_floats(k, v) for k, v in given.items()}).values()
        if w.ndim > 1:
            raise DataError("Sample.joint takes one test; Sample.stack makes a batch of them")
        in_order("w", w)
        refuse((z != 0) & (z != 1), "z", z, "must be 1 for group A or 0 for group B")
        refuse(counts("s", s) > r, "s", s, "cannot exceed that row's removals")
        failed, removed = np.column_stack([z, 1 - z]), np.column_stack([s, r - s])
        sizes = (failed + removed).sum(axis=0)
        if not sizes.all():
            raise DataError("z and s leave one group with no units; use Sample.progressive")
        row, group = np.nonzero(failed + removed)
        plan = Progressive(sizes.astype(int).tolist(), removals)
        labels = np.array(["A", "B"])[group]
        return cls(w[row], failed[row, group], removed[row, group], group=labels, plan=plan)

    @classmethod
    def intervals(
        cls,
        lower: Any,
        upper: Any,
        count: Any = 1,
        *,
        group: Any = None,
        entry: Any = None,
        covariates: Mapping[str, Any] | None = None,
        cause: Any = None,
    ) -> "Sample":
        """Return inspection data: `count` units failed after `lower` and by `upper`.

        A `lower` of 0 or -inf is left-censored, an `upper` of inf right-censored, and equal ends
        are an exact failure.

        Examples:
            >>> print(jc.Sample.intervals([0, 1, 2], [1, 2, np.inf], count=[1, 4, 95]).failures)
            5
        """
        given = {"lower": lower, "upper": upper, "count": count}
        columns, groups = gather(given, group, entry, covariates, cause)
        lower, upper, count = columns[:3]
        if not has_tracers(columns):
            refuse(~(lower < np.inf), "lower", lower, "must be a time, or 0 or -inf if it is open")
            refuse(~(upper > -np.inf), "upper", upper, "must be a time, or inf if it is open")
            refuse(upper < lower, "upper", upper, "must not be below that row's lower")
            count = counts("count", count)
        alive = namespace(upper).isinf(upper)
        sample = object.__new__(cls)
        columns = columns._replace(failed=count * ~alive, removed=count * alive, upper=upper)
        sample._fill(columns, groups, None)
        return sample

    @classmethod
    def from_frame(cls, frame: Any, *, plan: Plan | None = None, **options: Any) -> "Sample":
        """Return the sample in a pandas or polars frame, an Arrow table or a dict of columns.

        The layouts and `options` are those of `jc.read`.
        """
        options = checked(options)
        for name in options.keys() & FILE_OPTIONS.keys():
            raise DataError(f"the option {name} is for files, and has no meaning for a frame")
        table = Interpreter(columns_of(frame), ",", cls)
        return table.read(options, plan, [])

    @classmethod
    def from_table(cls, kind: str, values: dict[str, Any], plan: Plan | None) -> "Sample":
        """Return the sample in a table. `kind` is "rows", "removals", "intervals" or "joint"."""
        constructors: dict[str, Any] = {"intervals": cls.intervals, "joint": cls.joint}
        sample = constructors.get(kind, cls)(**values)
        if plan is not None:
            return sample.with_plan(plan)
        implied = sample.plan
        if implied is None and kind == "removals" and sample._is_one_failure_a_row():
            removals = sample.removed[np.argsort(sample.time, kind="stable")]
            implied = Progressive(int(sample.units), removals)
        return cls.unchecked(sample.columns, sample.groups, implied, implied is not None)

    def _is_one_failure_a_row(self) -> bool:
        return len(self.groups) == 1 and self.entry is None and (self.failed == 1).all()

    def with_plan(self, plan: Plan) -> "Sample":
        """Return this sample with the plan that produced it."""
        sample = object.__new__(type(self))
        sample._fill(self.columns, self.groups, plan)
        return sample

    def with_covariates(self, covariates: Mapping[str, Any]) -> "Sample":
        """Return this sample with further covariates, or with others in place of its own.

        Examples:
            >>> stepped = jc.Sample([90, 260, 300]).with_covariates({"kv": jc.Steps([2, 3], [250])})
            >>> print(stepped.covariates["kv"])
            2, 3 after 250
        """
        columns = with_covariates(self.columns, covariates)
        columns = columns if has_tracers(columns) else jax.tree.map(frozen_copy, columns)
        return self.unchecked(columns, self.groups, self.plan, self.plan_is_implied)

    @classmethod
    def stack(cls, samples: Sequence["Sample"]) -> "Sample":
        """Return a batch of samples. It keeps their plan if they all have the same."""
        samples = list(samples)
        if not samples or any(not isinstance(s, Sample) or s.replicates for s in samples):
            raise DataError("stack needs one or more single Samples")
        leader = samples[0]
        groups = tuple(sorted({g for sample in samples for g in sample.groups}, key=label_order))

        def relabelled(sample: Sample) -> Columns:
            positions = [groups.index(name) for name in sample.groups]
            group = namespace(sample).asarray(positions, np.int32)[sample.columns.group]
            return sample.columns._replace(group=group)

        columns = stacked([relabelled(sample) for sample in samples])
        plan = leader.plan if all(sample.plan == leader.plan for sample in samples) else None
        implied = plan is not None and any(sample.plan_is_implied for sample in samples)
        return cls.unchecked(columns, groups, plan, implied)

    time = property(lambda self: self.columns.time, doc="Each row's time, or its lower end.")
    failed = property(lambda self: self.columns.failed, doc="Each row's failures.")
    removed = property(lambda self: self.columns.removed, doc="Each row's survivors.")
    upper = property(lambda self: self.columns.upper, doc="Upper ends of inspection data, or None.")
    entry = property(lambda self: self.columns.entry, doc="Each row's age at entry, or None.")

    @property
    def covariates(self) -> Mapping[str, Any]:
        """The covariate columns, by name."""
        listed = self.columns.listed.items()
        return MappingProxyType({n: x.texts() if isinstance(x, Labels) else x for n, x in listed})

    @property
    def cause(self) -> Array | None:
        """Each row's cause of failure, which is blank where no unit failed; or None."""
        cause = self.columns.cause
        return np.where(np.asarray(self.failed) > 0, cause.texts(), "") if cause else None

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes that the labels name, in order."""
        return causes_in(self.columns.cause) if self.columns.cause else ()

    @property
    def group(self) -> Array:
        """Each row's group label."""
        return np.array(self.groups)[np.asarray(self.columns.group)]

    @property
    def replicates(self) -> int | None:
        """The size of a batch; None for a single sample."""
        return self.time.shape[0] if self.time.ndim == 2 else None

    @property
    def failures(self) -> Array:
        """The number of failures."""
        return to_numpy(self.failed).sum(-1)

    @property
    def units(self) -> Array:
        """The number of units on test."""
        return self.failures + to_numpy(self.removed).sum(-1)

    @property
    def has_intervals(self) -> bool:
        """Whether any failure's time is known only to lie in an interval."""
        return self.upper is not None and bool(np.any((self.upper > self.time) * self.failed))

    @property
    def is_complete(self) -> bool:
        """Whether every unit was seen from new until an exactly known failure."""
        return self.entry is None and not self.has_intervals and not self.removed.any()

    def by_group(self, values: Array) -> Array:
        """Return the sums of a column within each group, on a trailing axis."""
        group, values = np.asarray(self.columns.group), np.asarray(values)
        return np.stack([np.sum(values, -1, where=group == g) for g in range(len(self.groups))], -1)

    def arms(self, covariates: Sequence[str]) -> tuple[Arms, Array]:
        """Return the distinct pairings of group and `covariates`, and the one each row is in."""
        return arms_of(self.columns, covariates)

    def _censored_by(self, plan: Plan, seed: Seed) -> "Sample":
        """Return a complete sample, or each of a batch, as `plan` would have observed it."""
        if not self.is_complete:
            raise DataError("apply needs every lifetime, but this sample is already censored")
        samples = list(self) if self.replicates else [self]
        streams = jax.device_get(open_streams(as_key(seed), np.arange(len(samples))))
        observed = [
            self.unchecked(censored(plan, one, stream), self.groups).with_plan(plan)
            for one, stream in zip(samples, streams, strict=True)
        ]
        return self.stack(observed) if self.replicates else observed[0]

    def __len__(self) -> int:
        """Return the number of replicates in a batch, or of rows in a single sample."""
        return len(self.time)

    def __iter__(self) -> Iterator["Sample"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> "Sample":
        """Return one replicate of a batch, or with a slice or an array a smaller batch."""
        if self.replicates is None:
            raise TypeError("only a batch can be indexed; to_frame() gives a sample's rows")
        columns = jax.tree.map(operator.itemgetter(index), to_numpy(self.columns))
        if columns.time.ndim == 1 and not has_tracers(columns):
            order = np.lexsort((columns.failed == 0, columns.time))
            occupied = order[(columns.failed + columns.removed)[order] > 0]
            columns = jax.tree.map(operator.itemgetter(occupied), columns)
        return self.unchecked(columns, self.groups, self.plan, self.plan_is_implied)

    def to_frame(self) -> "pd.DataFrame":
        """Return the rows as a pandas frame that `from_frame` reads back."""
        return frames.to_frame(to_numpy(self.columns), self.groups)

    def describe_size(self) -> str:
        return f"{counted(self.units, 'unit')}, {counted(self.failures, 'failure')}"

    def describe_plan(self) -> str:
        if self.plan is None:
            return "none"
        text = repr(self.plan)
        text = text if len(text) <= 120 else f"{text[:100]}…)"
        return text + (", implied by the data" if self.plan_is_implied else "")

    def table(self) -> Table:
        if has_tracers(self) or not hasattr(self.time, "ndim"):
            return Table("Traced sample", (), ())
        totals = [self.by_group(x) for x in (self.failed + self.removed, self.failed)]
        title = f"Sample of {counted(len(self), 'row')}"
        if self.replicates:
            title = f"Batch of {counted(len(self), 'sample')} (means per sample)"
            totals = [total.mean(axis=0) for total in totals]
        notes = [f"Plan: {self.describe_plan()}"]
        if self.covariates:
            notes.append(f"Covariates: {', '.join(self.covariates)}")
        if self.causes:
            notes.append(f"Causes: {', '.join(self.causes)}")
        rows = list(zip(self.groups, *totals, strict=True))
        return Table(title, ("group", "units", "failures"), rows, notes)


def as_sample(sample: Any) -> Sample:
    if not isinstance(sample, Sample):
        raise DataError(
            f"expected a Sample, not {type(sample).__name__}: make one with jc.Sample(times), "
            "jc.Sample.intervals(lower, upper), jc.Sample.from_frame(frame) or jc.read(path)"
        )
    return sample
