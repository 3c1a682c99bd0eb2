"""Life under independent competing risks: a unit fails at the first of its causes' lifetimes."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import POSITIVE, REAL, Domain, Value
from jaxcensor.families.life.base import Derived, Life, Marks, pytree
from jaxcensor.numerics.precision import Array, Numbers, added
from jaxcensor.numerics.quadrature import tanh_sinh
from jaxcensor.numerics.roots import increasing_root
from jaxcensor.numerics.special import LOG_2, log

_NODES = 71  # in each piece of an interval
_TOLERANCE = 1e-4  # the relative error beyond which a quadrature gives NaN, and not a wrong number
_SPENT = 36.0  # after so much more cumulative hazard, the survivors no longer count


def log_sum(terms: Sequence[Array], among: Array | None = None) -> Array:
    """Return the log of the sum of exp(terms), or of those whose bit is set in `among`."""
    if among is not None:
        terms = [jnp.where(among & (1 << k), x, -jnp.inf) for k, x in enumerate(terms)]
    peak = jax.lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    total = sum(jnp.where(x == -jnp.inf, 0.0, jnp.exp(x - peak)) for x in terms)
    return jnp.where(jnp.isinf(peak), peak, peak + log(total))


def shares_of(terms: Sequence[Array]) -> list[Array]:
    """Return each exp(term) over their sum, or 0 where it is 0."""
    total = log_sum(terms)
    return [jnp.where(x == -jnp.inf, 0.0, jnp.exp(x - total)) for x in terms]


@pytree
class Competing(Life):
    causes: tuple[Life, ...]

    @classmethod
    def of(cls, causes: Sequence[Life]) -> "Competing":
        if any(life.axis == REAL for life in causes):
            causes = [life if life.axis == REAL else _OnTheLine(life) for life in causes]
        return cls(tuple(causes))

    @property
    def axis(self) -> Domain:
        return self.causes[0].axis

    @property
    def is_defective(self) -> bool:
        return all(life.is_defective for life in self.causes)

    @property
    def stress_steps(self) -> tuple[Array, ...]:
        return max((x.stress_steps for x in self.causes), key=len)  # those that step do so together

    def marks(self, of_family: Marks) -> list[Array]:
        return [time for life in self.causes for time in life.marks(of_family)]

    def landmarks(self) -> list[Array]:
        return [x for life in self.causes for x in life.landmarks() or life.quantiles_of_failing()]

    @property
    def risks(self) -> tuple[Life, ...]:
        return self.causes

    def log_survival(self, t: Value) -> Array:
        return added(life.log_survival(t) for life in self.causes)

    def precise_log_survival(self, t: Value) -> Array:
        return added(life.precise_log_survival(t) for life in self.causes)

    def hazard(self, t: Value) -> Array:
        return added(life.hazard(t) for life in self.causes)

    def log_never_fails(self) -> Array:
        return added(life.log_never_fails() for life in self.causes)

    def log_densities(self, t: Value) -> list[Array]:
        return [self.log_density_from(1 << k, t) for k in range(len(self.causes))]

    def log_density(self, t: Value) -> Array:
        return log_sum(self.log_densities(t))

    def log_density_from(self, cause: Numbers, t: Value) -> Array:
        """Return the log density of failing from the one cause whose bit is set.

        It is a sum over the causes, so that no derivative across two of them is ever computed.
        """
        return added(
            jnp.where(cause == 1 << k, life.log_density(t), life.log_survival(t))
            for k, life in enumerate(self.causes)
        )

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        # By then no cause has had more than its share of the hazard, and one has had just that.
        share = jax.lax.stop_gradient(log_hazard - np.log(len(self.causes)))
        each = (life.invert(share, near) for life in jax.lax.stop_gradient(self.causes))
        earliest = functools.reduce(jnp.fmin, each)
        exists = jnp.isfinite(earliest) & (log_hazard < log(-self.log_never_fails()))
        # On the real line, a step of 1 means nothing: the search is in units of the time itself.
        unit = 1.0 if self.axis == POSITIVE else jnp.where(earliest == 0, 1.0, jnp.abs(earliest))

        def excess(x: Array) -> Array:
            return log(-self.precise_log_survival(self.axis.from_free(x * unit))) - log_hazard

        root = increasing_root(excess, jnp.where(exists, earliest / unit, jnp.nan))
        return jnp.where(exists, root * unit, jnp.where(jnp.isfinite(earliest), jnp.inf, earliest))

    def log_incidences(self, lower: Array, upper: Array) -> list[Array]:
        """Return the log of the chance of failing between two times, from each cause.

        Each is the mean of the other causes' survival, over that cause's own quantiles. Another
        cause may be steep, so the interval is cut where each has had half of its effect, and
        around the parts of any mixture. The nodes are dense at the ends of each piece.
        """
        rank = max(map(jnp.ndim, jax.tree.leaves((self, lower, upper))))
        log_u, weights = (x.reshape(1, -1, *[1] * rank) for x in tanh_sinh(_NODES))
        held, first = jax.lax.stop_gradient((self.causes, lower))
        spent = (life.invert(jnp.log(_SPENT - life.log_survival_at(first))) for life in held)
        upper = jnp.fmin(upper, self.axis.constrain(functools.reduce(jnp.fmin, spent)))
        cuts = [_cuts(life, first, jax.lax.stop_gradient(upper)) for life in held]

        def incidence(k: int) -> Array:
            own = [x for j, times in enumerate(cuts) for x in (times[1:] if j == k else times)]
            times, chances = self.causes[k].between(lower, upper, log_u, own)
            others = (life for j, life in enumerate(self.causes) if j != k)
            spared = sum(life.log_survival_at(self.axis.constrain(times)) for life in others)
            terms = jnp.where(chances > -jnp.inf, chances + spared, -jnp.inf)
            peak = jax.lax.stop_gradient(jnp.nanmax(terms, (0, 1)))
            # Where a formula has run out of digits, a point that weighs nothing is left out.
            absent = (terms == -jnp.inf) | (jnp.isnan(terms) & (weights < 1e-10))
            terms = jnp.where(absent, 0.0, weights * jnp.exp(terms - peak))
            total, coarse = terms.sum((0, 1)), 2 * terms[:, ::2].sum((0, 1))
            # Halving the step of this rule squares its error (Takahasi and Mori, 1974).
            total = jnp.where((coarse / total - 1) ** 2 > _TOLERANCE, jnp.nan, total)
            return jnp.where(peak > -jnp.inf, peak + jnp.log(total), -jnp.inf)

        return [incidence(k) for k in range(len(self.causes))]


def _cuts(life: Life, lower: Array, upper: Array) -> list[Array]:
    """Return the median of the failures between two times, and those of a mixture's parts."""
    halfway = jnp.logaddexp(life.log_survival_at(lower), life.log_survival_at(upper)) - LOG_2
    return [life.axis.constrain(life.invert(jnp.log(-halfway))), *life.landmarks()[2::5]]


@pytree
class _OnTheLine(Derived):
    """A positive life, among others whose times may be negative."""

    @property
    def axis(self) -> Domain:
        return REAL

    @staticmethod
    def _at(function: Callable[[Value], Array], t: Value, before: float) -> Array:
        return jnp.where(t.value > 0, function(POSITIVE.from_value(t.value)), before)

    def log_survival(self, t: Value) -> Array:
        return self._at(self.base.log_survival, t, 0.0)

    def precise_log_survival(self, t: Value) -> Array:
        return self._at(self.base.precise_log_survival, t, 0.0)

    def log_density(self, t: Value) -> Array:
        return self._at(self.base.log_density, t, -jnp.inf)

    def hazard(self, t: Value) -> Array:
        return self._at(self.base.hazard, t, 0.0)

    def invert(self, log_hazard: Array, near: Value | None = None) -> Array:
        return jnp.exp(self.base.invert(log_hazard))
