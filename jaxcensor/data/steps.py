"""A covariate that changes during a test."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array, as_floats, has_tracers, namespace

_AFTER = re.compile(r"\s+after\s+", re.IGNORECASE)
_EXAMPLE = '"2, 3 after 250, 4 after 350"'


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Steps:
    """A covariate that moves to its next level just after each of `times`.

    It stands wherever a covariate's values do. In a file, a spec or an option it is written as it
    prints. Within a sample, each level and time is a column.

    Examples:
        >>> print(jc.Steps([2, 3, 4], [250, 350]))
        2, 3 after 250, 4 after 350
    """

    levels: tuple[Array, ...]
    times: tuple[Array, ...]

    def __init__(self, levels: Any, times: Any) -> None:
        levels, times = as_floats("levels", levels), as_floats("times", times)
        times = times.reshape(1) if times.ndim == 0 else times
        if levels.ndim != 1 or times.shape != (len(levels) - 1,):
            raise DataError(
                "Steps needs a list of levels and a list of one time fewer, at which the level "
                "changes, as in jc.Steps([2, 3], [250])"
            )
        if not has_tracers(levels) and not np.isfinite(levels).all():
            raise DataError(f"the levels of Steps must be finite, not {levels.tolist()}")
        if not has_tracers(times) and not (np.diff(times, prepend=0, append=np.inf) > 0).all():
            raise DataError(
                f"the times of Steps must be positive, finite and increasing, not {times.tolist()};"
                " each counts from the start of the test"
            )
        vars(self).update(levels=tuple(levels), times=tuple(times))

    def tree_flatten(self) -> tuple[tuple[Any, Any], None]:
        return (self.levels, self.times), None

    @classmethod
    def tree_unflatten(cls, _: None, children: Sequence[Sequence[Array]]) -> "Steps":
        steps = object.__new__(cls)
        vars(steps).update(levels=tuple(children[0]), times=tuple(children[1]))
        return steps

    @classmethod
    def parse(cls, text: str) -> "Steps":
        """Return the steps that print as `text`."""
        first, *later = (_AFTER.split(part.strip()) for part in re.split("[,;]", text))
        try:
            (start,), pairs = first, [(float(level), float(time)) for level, time in later]
            levels, times = [float(start), *(x for x, _ in pairs)], [t for _, t in pairs]
        except ValueError:
            raise DataError(f"{text!r} is no list of steps; write one as {_EXAMPLE}") from None
        return cls(levels, times)

    def texts(self) -> Array:
        """Return each row's steps in words."""
        rows = np.stack(np.broadcast_arrays(*self.levels, *self.times), -1)
        distinct, index = np.unique(rows.reshape(-1, rows.shape[-1]), axis=0, return_inverse=True)

        def text(row: Array) -> str:
            numbers = [repr(float(x)).removesuffix(".0") for x in row]
            first, *levels = numbers[: len(self.levels)]
            pairs = zip(levels, numbers[len(self.levels) :], strict=True)
            return first + "".join(f", {x} after {t}" for x, t in pairs if t != "inf")

        return np.array([*map(text, distinct)], object)[index.reshape(rows.shape[:-1])]

    def __str__(self) -> str:
        if has_tracers(self) or not all(hasattr(x, "shape") for x in self.levels):
            return f"{len(self.levels)} traced levels"
        return " | ".join(dict.fromkeys(np.ravel(self.texts())))

    def __repr__(self) -> str:
        return f"Steps({self})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Steps) and np.array_equal(self.texts(), other.texts())

    def __hash__(self) -> int:
        return hash(str(self))

    def just_after(self, time: Array) -> Array:
        """Return the level that holds just after a time."""
        xp, found = namespace(self, time), self.levels[0]
        for level, start in zip(self.levels[1:], self.times, strict=True):
            found = xp.where(time >= start, level, found)
        return found


def each_level(function: Callable[[Array], Array], covariate: Array | Steps) -> Array | Steps:
    """Return a covariate with a function applied to its level, or to each of its levels."""
    if not isinstance(covariate, Steps):
        return function(covariate)
    return Steps.tree_unflatten(None, ([*map(function, covariate.levels)], covariate.times))


def less(covariates: Sequence[Array | Steps], centres: Sequence[Array]) -> list[Array | Steps]:
    """Return covariates as they count from their centres."""

    def from_centre(covariate: Array | Steps, centre: Array) -> Array | Steps:
        return each_level(lambda level: level - centre, covariate)

    return [from_centre(*pair) for pair in zip(covariates, centres, strict=True)]


def levels_of(covariate: Array | Steps) -> tuple[Array, ...]:
    return covariate.levels if isinstance(covariate, Steps) else (covariate,)


def names_steps(text: Any) -> bool:
    return isinstance(text, str) and _AFTER.search(text) is not None and text.strip()[-1].isdigit()


def lengthened(x: Array | Steps, count: int) -> Steps:
    """Return a covariate with `count` steps, of which those that it lacks never come."""
    levels, times = (x.levels, x.times) if isinstance(x, Steps) else ((x,), ())
    extra, never = count - len(times), np.full(np.shape(levels[0]), np.inf)
    return Steps.tree_unflatten(None, (levels + levels[-1:] * extra, times + (never,) * extra))


def most_steps(covariates: Sequence[Any]) -> int:
    return max((len(x.times) for x in covariates if isinstance(x, Steps)), default=0)


def by_row(entries: Sequence[Array | Steps]) -> Steps:
    """Return the steps of several rows, or levels that stay, as columns."""
    alike = [lengthened(x, most_steps(entries)) for x in entries]
    return jax.tree.map(lambda *x: namespace(x).stack(x), *alike)


def from_changes(levels: Array, owner: Array, new_levels: Array, times: Array) -> Steps:
    """Return the steps of rows that begin at `levels`. Changes are in order of `owner` and time."""
    number = np.arange(len(owner)) - np.searchsorted(owner, owner)
    all_times = np.full((number.max() + 1, len(levels)), np.inf)
    all_times[number, owner] = times
    all_levels = np.tile(levels, (len(all_times) + 1, 1))
    all_levels[number + 1, owner] = new_levels
    for i, step in enumerate(all_times):  # a step that never comes keeps the level before it
        all_levels[i + 1] = np.where(step < np.inf, all_levels[i + 1], all_levels[i])
    return Steps.tree_unflatten(None, (list(all_levels), list(all_times)))


def at_the_same_times(covariates: Sequence[Any]) -> list[Any]:
    """Return the covariates, with each that steps restated at the times at which any does."""
    stepping = [x for x in covariates if isinstance(x, Steps)]
    if len(stepping) < 2:
        return list(covariates)
    xp = namespace(stepping)
    times = list(xp.sort(xp.stack(xp.broadcast_arrays(*(t for x in stepping for t in x.times))), 0))

    def restated(x: Steps) -> Steps:
        return Steps.tree_unflatten(None, ([x.levels[0], *map(x.just_after, times)], times))

    return [restated(x) if isinstance(x, Steps) else x for x in covariates]


def when_reached(covariate: Array | Steps, time: Array, count: int) -> list[Array]:
    """Return the level in each of `count` + 1 pieces of time, or the last that `time` reaches."""
    steps, where = lengthened(covariate, count), namespace(covariate, time).where
    found = [steps.levels[0]]
    for level, start in zip(steps.levels[1:], steps.times, strict=True):
        found.append(where(time > start, level, found[-1]))
    return found
