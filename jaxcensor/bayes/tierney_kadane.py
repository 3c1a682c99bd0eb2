"""Tierney and Kadane's (1986) approximation: a mean as the ratio of two Laplace integrals.

Everything follows from log E[exp(tilt)], where the tilt is a multiple of a quantity or of its
logarithm. The integrals are over the samplers' coordinates, where the posterior is nearest normal,
and smooth even if the likelihood is highest on a boundary. The mean of a quantity that can be
negative comes from its cumulant generating function (Tierney, Kass and Kadane, 1989).
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.bayes.density import Density
from jaxcensor.bayes.draws import Draws, Moment, values_at
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.losses import Entropy, Linex, Loss
from jaxcensor.bayes.mode import straightened_modes
from jaxcensor.bayes.origin import at_centres
from jaxcensor.bayes.problems import Problem, Problems
from jaxcensor.bayes.sampling import Diagnostics
from jaxcensor.errors import DataError
from jaxcensor.model.layout import STATIC, Layout
from jaxcensor.model.rows import Rows, padded
from jaxcensor.model.target import Target
from jaxcensor.numerics import newton
from jaxcensor.numerics.batching import per_replicate, take
from jaxcensor.numerics.precision import Array

_ONLY_MEANS = (
    "Tierney and Kadane's approximation gives estimates, but no intervals or draws; "
    'use method="importance" or "nuts"'
)
_NO_PEAK = (
    "Tierney and Kadane's {} is out of range, or what it integrates has no highest point, so that "
    "it may not exist; use a sampler"
)
_ROUNDING = 1e-11  # which must not move the mean of a constant
_SMALL_TILT = 0.01  # in posterior standard deviations
_BEYOND = 2.0 ** np.arange(2, 9)  # where to check that the integrand does not rise again, likewise


class _Whitened(NamedTuple):
    """One sample's posterior, in coordinates in which it is near the standard normal."""

    point: Array
    root: Array
    rows: Rows


class _Tilt(NamedTuple):
    """power · log(q / centre) + slope · (q - centre), for one entry q of a quantity."""

    entry: Array
    centre: Array
    power: Array
    slope: Array
    is_local: Array  # a tilt that stands for a derivative says nothing of the tails


class _Quantity(NamedTuple):
    """A target, with the layout in which it is evaluated."""

    layout: Layout
    target: Target

    def __call__(self, free: Array) -> Array:
        return self.target.value(self.layout, at_centres(self.layout, free))


def _laplace(
    prior: Joint, quantity: _Quantity | None, at: _Whitened, tilt: _Tilt
) -> tuple[Array, Array, Array]:
    """Return the tilted posterior's log integral, and its peak as a point and a free vector.

    A quantity of None is the vector of parameters, which so share one compilation.
    """
    density = Density(Problem(prior, at.rows, np.int32(len(at.rows.time))))

    def tilted(x: Array) -> Array:
        free = density.free(at.point + at.root @ x)
        q = jnp.ravel(quantity(free) if quantity else prior.layout.natural(free))[tilt.entry]
        logarithmic = jnp.where(tilt.power == 0, 0.0, tilt.power * jnp.log(q / tilt.centre))
        return logarithmic + jnp.where(tilt.slope == 0, 0.0, tilt.slope * (q - tilt.centre))

    def posterior(x: Array) -> Array:
        return density.smooth(at.point + at.root @ x)

    def expansion(x: Array) -> newton.Expansion:
        slope = jax.jacfwd(tilted)
        added = newton.Expansion(tilted(x), slope(x), -jax.jacfwd(slope)(x))
        return jax.tree.map(jnp.add, newton.expand(posterior, x), added)

    wanted = jnp.isfinite(at.point).all()
    top = newton.maximize(expansion, jnp.zeros_like(at.point), wanted=wanted)
    found = top.ending == newton.Ending.MAXIMUM
    # A tilt that outgrows the posterior's tail can still leave a peak near the posterior's.
    beyond = top.point * (1 + _BEYOND[:, None] / jnp.linalg.norm(top.point))
    heights, tilts = jax.vmap(lambda x: (posterior(x), tilted(x)))(beyond)
    # A rise of the posterior itself is not the tilt's doing; that far out, it is often rounding.
    rises = (heights + tilts > top.value) & (heights < top.value - tilted(top.point))
    found &= tilt.is_local | ~rises.any()
    point = jnp.where(found, at.point + at.root @ top.point, jnp.nan)
    log_integral = top.value - jnp.linalg.slogdet(top.curvature)[1] / 2
    return jnp.where(found, log_integral, jnp.nan), point, density.free(point)


def _spread(prior: Joint, quantity: _Quantity, at: _Whitened) -> Array:
    """Return a quantity's posterior standard deviation, to first order."""
    density = Density(Problem(prior, at.rows, np.int32(len(at.rows.time))))
    slopes = jax.jacfwd(lambda x: quantity(density.free(x)))(at.point)
    return functools.reduce(jnp.hypot, jnp.moveaxis(slopes @ at.root, -1, 0), jnp.zeros(()))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TierneyKadane:
    """Each replicate's mode as a free vector, its Laplace integral, and what a tilted one needs."""

    free: Array
    log_integral: Array
    whitened: _Whitened
    prior: Joint = dataclasses.field(metadata=STATIC)

    def _at_mode(self, layout: Layout, target: Target) -> Array:
        return values_at(layout, target, at_centres(layout, self.free)[:, None])[:, 0]

    def _log_mean(
        self,
        quantity: _Quantity,
        centre: Array,
        power: float,
        slope: Array | float,
        is_local: bool = False,
    ) -> Array:
        """Return log E[exp(tilt)] for each replicate and entry."""
        replicate, entry = np.divmod(np.arange(centre.size), centre[0].size)
        layout, target = self.prior.layout, quantity.target
        if own := target.formula in layout.shapes:
            entry = np.ravel(target.free(layout, np.arange(layout.size)))[entry]
        numbers = map(np.ravel, np.broadcast_arrays(centre, 1.0 * power, 1.0 * slope, is_local))
        each = take(self.whitened, replicate), _Tilt(entry, *numbers)
        shared = self.prior, None if own else quantity
        found = per_replicate(_laplace, shared, each, centre.size)[0]
        log_mean = (found - self.log_integral[replicate]).reshape(centre.shape)
        return np.where(np.abs(log_mean) < _ROUNDING, 0.0, log_mean)

    def _spread(self, quantity: _Quantity) -> Array:
        return per_replicate(_spread, (self.prior, quantity), (self.whitened,), len(self.free))

    def _under_linex(self, quantity: _Quantity, centre: Array, h: float) -> Array:
        value = centre - self._log_mean(quantity, centre, 0, -h) / h
        if not (slight := abs(h) * self._spread(quantity) < _SMALL_TILT**2).any():
            return value
        mean, sd = self._cumulants(quantity, centre)  # rounding would swamp so slight a tilt
        return np.where(slight, mean - h * sd**2 / 2, value)

    def _cumulants(self, quantity: _Quantity, centre: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation, from the cumulant function's differences at 0."""
        step = self._spread(quantity) / _SMALL_TILT
        slope = np.where(step > 0, 1 / step, 0.0)
        up, down = (self._log_mean(quantity, centre, 0, sign * slope, True) for sign in (1, -1))
        return centre + step * (up - down) / 2, step * np.sqrt(np.where(step > 0, up + down, 0.0))

    @np.errstate(all="ignore")
    def estimate(self, layout: Layout, target: Target, loss: Loss) -> Moment:
        quantity, centre = _Quantity(layout, target), self._at_mode(layout, target)
        if isinstance(loss, Linex):
            value = self._under_linex(quantity, centre, loss.h)
        elif loss is None and target.domain.low < 0:  # its logarithm may not exist
            value = self._cumulants(quantity, centre)[0]
        else:
            power = -loss.c if isinstance(loss, Entropy) else 1
            value = centre * np.exp(self._log_mean(quantity, centre, power, 0) / power)
            value = np.where(centre < 0, np.nan, value)
        # At an end of its range, as a reliability is at time 0, a quantity is constant.
        value = np.where(
            (centre == target.domain.low) | (centre == target.domain.high), centre, value
        )
        inside = target.domain.contains(value) | (value == centre)
        return Moment(value, ~inside, _NO_PEAK.format("estimate"))

    @np.errstate(all="ignore")
    def sd(self, layout: Layout, target: Target) -> Moment:
        quantity, centre = _Quantity(layout, target), self._at_mode(layout, target)
        if target.domain.low < 0:
            value = self._cumulants(quantity, centre)[1]
        else:
            first, second = (self._log_mean(quantity, centre, power, 0) for power in (1, 2))
            value = centre * np.exp(first) * np.sqrt(np.expm1(second - 2 * first))
        return Moment(value, np.isnan(value), _NO_PEAK.format("standard deviation"))

    def limits(self, layout: Layout, target: Target, tail: float, shortest: bool) -> Any:
        raise DataError(_ONLY_MEANS)

    @property
    def draws(self) -> Draws:
        raise DataError(_ONLY_MEANS)


def approximate(prior: Joint, rows: Rows, single: bool) -> tuple[TierneyKadane, Diagnostics]:
    """Return each replicate's untilted integral; NaN where the posterior has no smooth peak."""
    count = len(rows.time)
    mode = straightened_modes(Problems.of(prior, rows, single))
    point: Array = np.where(mode.is_found[:, None], mode.point, np.nan)
    whitened = _Whitened(point, mode.root, padded(rows))
    zeros = np.zeros(count)
    untilted = _Tilt(zeros.astype(int), zeros + 1, zeros, zeros, zeros == 0)
    for _ in range(2):  # the curvature is that before the last step, so the second time is exact
        log_integral, point, free = per_replicate(
            _laplace, (prior, None), (whitened, untilted), count
        )
        whitened = whitened._replace(point=point)
    return TierneyKadane(free, log_integral, whitened, prior), mode.diagnostics
