"""What a family provides, and the defaults that follow from its survival function."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import POSITIVE, REAL, Domain, Value
from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.quadrature import exponential_rule
from jaxcensor.numerics.roots import increasing_root
from jaxcensor.numerics.special import log1mexp


class Summary(Protocol):
    """What a starting value may ask of a sample. Times are of order 1; answers are per group."""

    failures: Array
    units: Array

    def moments(self, transform: Callable[[Value], Array]) -> tuple[Array, Array]:
        """Return the failures' mean of an increasing transform of time, and a spread."""

    def total(self, term: Callable[..., Array], *per_group: Array) -> Array:
        """Return the sum over all units of `term(time, *per_group)`."""

    def given(self, name: str, guess: Array) -> Array:
        """Return the value that the model fixes for a dimensionless parameter, or `guess`."""


class Formulas:
    """A family's mathematics, elementwise, on times and parameters given as `Value`s.

    Only `log_survival` is required. A family overrides the others for speed or accuracy.
    """

    axis: Domain = POSITIVE
    log_survival: Callable[..., Array]
    # From a `Summary`, the free form of each parameter. Without it, a search finds a start.
    start: Callable[[Summary], Sequence[Array]] | None = None
    # Where a likelihood can have a peak beside a ridge that rises higher: from a `Summary`, more
    # starts to try before concluding that there is no maximum.
    restarts: Callable[[Summary], Sequence[Sequence[Array]]] | None = None
    # A change of the free forms, for times of order 1, that straightens the likelihood's
    # ridges, and its inverse. Only a family whose ridges curve badly needs them.
    straighten: Callable[..., Sequence[Array]] | None = None
    bend: Callable[..., Sequence[Array]]

    def hazard(self, t: Value, *params: Value) -> Array:
        return self._hazard_of_free_time(t, *params) / jnp.exp(self.axis.log_slope(t.free))

    def _hazard_of_free_time(self, t: Value, *params: Value) -> Array:
        return -partial(lambda x: self.log_survival(self.axis.from_free(x), *params), 0)(t.free)

    def log_density(self, t: Value, *params: Value) -> Array:
        log_survival = self.log_survival(t, *params)
        log_hazard = jnp.log(self._hazard_of_free_time(t, *params)) - self.axis.log_slope(t.free)
        return jnp.where(log_survival == -jnp.inf, -jnp.inf, log_survival + log_hazard)

    def log_cdf(self, t: Value, *params: Value) -> Array:
        return log1mexp(self.log_survival(t, *params))

    def invert(self, log_hazard: Array, *params: Value) -> Array:
        """Return the free form of the time at which the log cumulative hazard is `log_hazard`."""

        def excess(x: Array) -> Array:
            return jnp.log(-self.log_survival(self.axis.from_free(x), *params)) - log_hazard

        total = log_hazard + sum(param.free for param in params)
        return increasing_root(excess, jnp.where(jnp.isfinite(total), 0.0, jnp.nan))

    def mean(self, *params: Value) -> Array:
        """Return the mean by quadrature over the cumulative hazard, with a power-law tail."""
        params = jax.tree.map(lambda x: jnp.asarray(x)[..., None], params)

        def up_to(end: float) -> tuple[Array, Array]:
            log_h, log_weights = exponential_rule(end)
            x = self.invert(np.append(log_h, np.log([end - 1, end])), *params)
            reached = self.log_survival(self.axis.from_free(x[..., -1:]), *params)[..., 0]
            growth, x, last = x[..., -1] - x[..., -2], x[..., :-2], x[..., -1]
            # A formula that rounds to S = 1 has no root at the first nodes, which weigh nothing.
            x = jnp.where(jnp.isnan(x) & (log_h < -30), x[..., np.argmax(log_h >= -30), None], x)
            if self.axis == REAL:
                mean, infinite = x @ np.exp(log_weights), last / (last - growth) > math.e - 1e-4
            else:
                mean = jnp.exp(x + log_weights).sum(-1) + jnp.exp(last - end) / (1 - growth)
                infinite = growth > 1 - 1e-4
            return jnp.where(infinite, jnp.inf, mean), jnp.abs(reached + end) < 1e-3

        # The far tail is used where the formulas hold up there.
        (far, far_holds), (near, _) = up_to(200.0), up_to(22.0)
        return jnp.where(far_holds, far, near)
