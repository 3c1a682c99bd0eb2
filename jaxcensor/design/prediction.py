"""Predicting the failures of the units that left a test alive.

Each simulated future has parameters of its own (Meeker and Escobar, 1998, chapters 12 and 14).
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.design.plausible import from_likelihood
from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, choice, real_number, warn, whole_number
from jaxcensor.families.life.causes import Competing, log_sum
from jaxcensor.methods import Offer
from jaxcensor.mle.intervals.boundary import inside
from jaxcensor.mle.result import Fit
from jaxcensor.model.effects import at_rows
from jaxcensor.model.intervals import tail_area
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.precision import Array, float64, is_traced
from jaxcensor.numerics.resampling import resampled_at_random
from jaxcensor.numerics.streams import Seed, replicate_streams

if TYPE_CHECKING:
    from jaxcensor.bayes.result import Posterior

_CELLS_AT_ONCE = 2**21


class Forecast(NamedTuple):
    """A point prediction and its limits. For a batch, each has a replicate axis."""

    estimate: Array
    lower: Array
    upper: Array

    def __repr__(self) -> str:
        return f"Forecast(estimate={self.estimate}, lower={self.lower}, upper={self.upper})"


def _hazard(layout: Layout, units: Rows, free: Array, time: Array) -> Array:
    life = at_rows(layout, free, units).guarded()
    return -life.log_survival(life.axis.from_value(time))


def _chance_of_failing(layout: Layout, units: Rows, until: Array, free: Array) -> Array:
    """Return the chance of failing by `until`: from the units' `cause`, if they have one."""
    until = layout.family.age(until)
    added = _hazard(layout, units, free, until) - _hazard(layout, units, free, units.time)
    chance, life = jnp.clip(-jnp.expm1(-added), 0, 1), at_rows(layout, free, units)
    if units.cause is not None and isinstance(life, Competing):
        each = life.log_incidences(units.time, until)
        chance *= jnp.where(chance > 0, jnp.exp(log_sum(each, units.cause) - log_sum(each)), 1.0)
    return jnp.where(until > units.time, chance, 0.0)


def _time_after(layout: Layout, units: Rows, free: Array, added: Array) -> Array:
    """Return when each unit's cumulative hazard has grown by `added` since it was last seen."""
    life, reached = at_rows(layout, free, units), _hazard(layout, units, free, units.time) + added
    return jnp.maximum(layout.family.times.constrain(life.invert(jnp.log(reached))), units.time)


def _order_statistic(
    order: int, layout: Layout, units: Rows, draws: Array, rng: np.random.Generator
) -> Array:
    """Return a simulated time of failure number `order` among the units, for each draw."""
    # Only the first `order` failures of each row can matter. Their hazards are sums of spacings.
    kept = np.minimum(units.removed, order).astype(int)
    row, starts = np.repeat(np.arange(len(kept)), kept), np.cumsum(kept) - kept
    at_risk = units.removed[row] - (np.arange(len(row)) - starts[row])
    each, times = padded(take(units, row)), []
    size = max(1, _CELLS_AT_ONCE // len(each.time))
    for part in (draws[i : i + size] for i in range(0, len(draws), size)):
        spacings = rng.exponential(size=(len(part), len(row))) / at_risk
        added = np.ones((len(part), len(each.time)))
        for start, count in zip(starts, kept, strict=True):
            added[:, start : start + count] = spacings[:, start : start + count].cumsum(1)
        found = per_replicate(_time_after, (layout, each), (part, added), len(part))[:, : len(row)]
        ordered = np.partition(found, order - 1)[:, order - 1]
        times.append(np.where(np.isnan(found).any(1), np.nan, ordered))
    return np.concatenate(times)


def _count(
    until: Callable[[Array], Array],
    layout: Layout,
    units: Rows,
    draws: Array,
    rng: np.random.Generator,
) -> Array:
    """Return a simulated number of failures among the units, for each draw."""
    units, counts = padded(units), []
    size = max(1, _CELLS_AT_ONCE // len(units.time))
    for part in (draws[i : i + size] for i in range(0, len(draws), size)):
        chance = per_replicate(
            _chance_of_failing, (layout, units, until(units.time)), (part,), len(part)
        )
        failed = rng.binomial(units.removed.astype(np.int64), np.nan_to_num(chance))
        counts.append(np.where(np.isnan(chance).any(1), np.nan, failed.sum(1)))
    return np.concatenate(counts)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Prediction(Tabular):
    """The future of a sample's censored units, with the uncertainty of the parameters.

    Both methods take `withdrawal`, which keeps only the units that left at one time (0 for the
    first time at which any did, -1 for the last), and `group`, which keeps one group's.
    """

    model: Model
    sample: Sample
    draws: Array  # replicate, draw, free form; NaN where there is no estimate
    streams: Array

    @functools.cached_property
    def _samples(self) -> list[Sample]:
        return list(self.sample) if self.sample.replicates else [self.sample]

    def _units(self, sample: Sample, withdrawal: int | None, group: str | None) -> Rows:
        chosen = sample.removed > 0
        if withdrawal is not None:
            times = np.unique(sample.time[chosen])
            index = whole_number("withdrawal", withdrawal, least=-(2**31))
            if -len(times) <= index < len(times):
                chosen &= sample.time == times[index]
            elif self.sample.replicates:
                chosen[:] = False
            else:
                raise DataError(
                    f"withdrawal is {index}, but units left at {counted(len(times), 'time')}, "
                    "numbered from 0"
                )
        if group is not None:
            chosen &= sample.group == choice("group", str(group), sample.groups)
        rows = take(self.model.rows(sample, check=False), np.s_[-len(chosen) :])  # the survivors'
        return take(rows._replace(upper=None, entry=None, cause=None, suspects=None), chosen)

    def _forecast(
        self,
        simulate: Callable[..., Array],
        centre: Callable[[Array], Array],
        units: list[Rows | None],
        level: float,
        side: str,
    ) -> Array:
        tail, layout = tail_area(level, side), self.model.layout(len(self.sample.groups))
        if tail * (self.draws.shape[1] + 1) < 1:
            raise DataError(f"a level of {level} needs at least {int(1 / tail):,} draws")
        found = np.full((len(units), 3), np.nan)
        for i, (rows, draws) in enumerate(zip(units, self.draws, strict=True)):
            if rows is None or np.isnan(draws).any():
                continue
            rng = np.random.default_rng([int(self.streams[i]), 1])
            values = simulate(layout, rows, draws, rng) if len(rows.time) else np.zeros(1)
            if np.isnan(values).any():
                warn("the family's formulas fail at some plausible parameters: no prediction")
                continue
            # A new value falls below the k-th of B simulated ones with chance k / (B + 1).
            values, k = np.sort(values), max(int(tail * (len(values) + 1) + 1e-9), 1)
            found[i] = centre(values), values[k - 1], values[-k]
        return found.T

    def _shaped(self, figures: Any, side: str, least: Any, most: Any) -> Forecast:
        estimate, lower, upper = figures
        lower = lower if side != "upper" else np.where(np.isnan(lower), np.nan, least)
        upper = upper if side != "lower" else np.where(np.isnan(upper), np.nan, most)
        return take(Forecast(estimate, lower, upper), slice(None) if self.sample.replicates else 0)

    @float64
    def failure_time(
        self,
        order: int = 1,
        *,
        withdrawal: int | None = None,
        group: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> Forecast:
        """Return the median and limits of the age at failure number `order` among the units.

        In a batch it is NaN for a replicate that has too few such units.
        """
        order = whole_number("order", order, least=1)
        units = [self._units(sample, withdrawal, group) for sample in self._samples]
        if not self.sample.replicates and (alive := int(units[0].removed.sum())) < order:
            raise DataError(f"order is {order}, but only {counted(alive, 'such unit')} left alive")
        enough = [rows if rows.removed.sum() >= order else None for rows in units]
        simulate = functools.partial(_order_statistic, order)
        earliest = [rows.time.min(initial=np.inf) for rows in units]
        return self._shaped(
            self._forecast(simulate, np.median, enough, level, side), side, earliest, np.inf
        )

    @float64
    def failures(
        self,
        by: float | None = None,
        *,
        within: float | None = None,
        cause: Any = None,
        withdrawal: int | None = None,
        group: str | None = None,
        level: float = 0.95,
        side: str = "both",
    ) -> Forecast:
        """Return the mean and limits of the number of further failures among the units.

        They are counted up to the age `by`, or over the next `within` of each unit's own life,
        and in a model of causes they may be just those of one `cause`.
        The limits are whole numbers and included, so they hold with at least the chance `level`.
        """
        if (by is None) == (within is None):
            raise DataError("give either by (an age) or within (a further length of time)")
        time = real_number("within", within) if by is None else real_number("by", by)
        if by is None and time < 0:
            raise DataError(f"within must not be negative, but is {within}")

        def until(age: Array) -> Array:
            return age + time if by is None else np.full(age.shape, time)

        units = [self._units(sample, withdrawal, group) for sample in self._samples]
        if cause is not None:
            bit = np.int32(1 << self.model.place_of(cause))
            units = [rows._replace(cause=np.full(rows.time.shape, bit)) for rows in units]
        figures = self._forecast(functools.partial(_count, until), np.mean, [*units], level, side)
        return self._shaped(figures, side, 0, [rows.removed.sum() for rows in units])

    def table(self) -> Table:
        if self.sample.replicates:
            return Table(f"{self.model}: {counted(len(self.sample), 'prediction')}", (), ())
        alive = int(self.sample.removed.sum())
        orders = sorted({1, min(2, alive), (alive + 1) // 2, alive}) if alive else []
        return Table(
            f"{self.model}: ages at failure of the {counted(alive, 'unit')} that left alive",
            ["failure", "median", "lower 95%", "upper 95%"],
            [[f"{order:,}", *self.failure_time(order)] for order in orders if order <= 1000],
        )


def _from_fit(fit: Fit, count: int, generators: list[np.random.Generator]) -> Array:
    draws = np.full((len(generators), count, fit.layout.size), np.nan)
    for i, rng in enumerate(generators):
        one = fit[i] if fit.replicates else fit
        if one.converged:
            rows = one.model.rows(one.sample, check=False)
            peak = inside(one.layout, rows, one.solution)
            draws[i] = from_likelihood(one.layout, rows, peak, one.solution.cov, count, rng)
        elif not fit.replicates:
            warn(f"there is nothing to predict from: {fit.message}")
    return draws


def _from_posterior(
    posterior: "Posterior", count: int, generators: list[np.random.Generator]
) -> Array:
    size = posterior.layout.size
    free = np.reshape(posterior.free, (len(generators), -1, size))
    weights = np.reshape(posterior.weights, free.shape[:2])
    draws = np.full((len(generators), count, size), np.nan)
    for i in np.flatnonzero(~np.atleast_1d(posterior.failed)):
        draws[i] = free[i, resampled_at_random(weights[i], count, generators[i])]
    if not posterior.replicates and posterior.message:
        warn(posterior.message)
    return draws


@float64
def predict(source: "Fit | Posterior", *, draws: int = 10_000, seed: Seed = 0) -> Prediction:
    """Return predictions for the units that were withdrawn from a test or survived it.

    Args:
        source: A `Fit` or a `Posterior`, of one sample or a batch.
        draws: How many futures to simulate, each with parameters of its own.
        seed: An integer or a JAX key.

    Examples:
        >>> sample = jc.Sample.progressive([3.0, 8.0, 14.0, 21.0], "0*3, 6")
        >>> future = jc.predict(jc.fit("exponential", sample))
        >>> print(future.failures(by=30).lower, future.failure_time(1).lower > 21)
        0.0 True
    """
    if not isinstance(source, Fit):
        from jaxcensor.bayes.result import Posterior  # which a fit's user need not wait for

        if not isinstance(source, Posterior):
            found = type(source).__name__
            raise DataError(f"predict takes the result of jc.fit or jc.posterior, not {found}")
    else:
        source.require(Offer.LIKELIHOOD, "predict")
    if is_traced(source.sample):
        raise DataError("predict cannot run inside jit, vmap or grad")
    count = whole_number("draws", draws, least=100, most=10**7)
    streams = replicate_streams(seed, 0, source.sample.replicates or 1)
    generators = [np.random.default_rng([stream, 0]) for stream in streams]
    if isinstance(source, Fit):
        drawn = _from_fit(source, count, generators)
    else:
        drawn = _from_posterior(source, count, generators)
    return Prediction(source.model, source.sample, drawn, streams)
