"""Expected information under an inspection plan.

Each unit on test at one inspection makes a Bernoulli trial of the next. The information is that
of one trial, times the expected number on test.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlog1py, xlogy

from jaxcensor.data.sample import Sample
from jaxcensor.mle.information.failures import in_cause, outer
from jaxcensor.model.effects import at_rows
from jaxcensor.model.layout import Layout
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array
from jaxcensor.plans import ProgressiveInterval
from jaxcensor.plans.inspection import share_of
from jaxcensor.simulation.inspections import log_incidences, log_survivals

_MOST_UNITS = 1000  # for which the law of the number on test is followed exactly


def _log_survivals(layout: Layout, arms: Rows, times: Array, free: Array) -> Array:
    found = log_survivals(at_rows(layout, free, arms), times[:, None])
    return jnp.broadcast_to(found, (len(times), len(arms.removed)))


def of_one_unit(layout: Layout, arms: Rows, times: Array, masking: Array, free: Array) -> Array:
    """Return the information in one trial, by inspection and arm."""
    log_survival = _log_survivals(layout, arms, times, free)
    slopes = jax.jacfwd(_log_survivals, 3)(layout, arms, times, free)
    certain = ((log_survival == 0) | (log_survival < -700))[..., None, None]
    odds = jnp.expm1(-log_survival)[..., None, None]
    found = jnp.where(certain, 0.0, outer(slopes) / odds)
    if not layout.family.causes:
        return found
    causes = in_cause(lambda x: log_incidences(at_rows(layout, x, arms), times[:, None]), free)
    return found - (1 - masking) * jnp.expm1(log_survival)[..., None, None] * causes


def _withdraws(plan: ProgressiveInterval) -> bool:
    return any(0 < share < 1 for share in plan.shares)


def is_exact(plan: ProgressiveInterval) -> bool:
    return not _withdraws(plan) or (len(plan.sizes) == 1 and plan.total <= _MOST_UNITS)


def staying(plan: ProgressiveInterval) -> Array:
    """Return how many stay on test of each number of survivors, by inspection.

    If all stay or none, the counts 0 and 1 say it all.
    """
    counts = np.arange(plan.total + 1 if _withdraws(plan) else 2)
    return counts - share_of(counts, np.array(plan.shares)[:, None])


def exact(
    layout: Layout, arms: Rows, times: Array, masking: Array, stay: Array, free: Array
) -> Array:
    """Return the information, by following the law of the number on test."""
    counts = jnp.arange(stay.shape[1], dtype=float)
    before, after = counts[:, None], jnp.minimum(counts, counts[:, None])
    log_choose = gammaln(before + 1) - gammaln(after + 1) - gammaln(before - after + 1)
    log_choose = jnp.where(counts > before, -jnp.inf, log_choose)

    def inspect(law: jax.Array, step: tuple[Array, Array]) -> tuple[jax.Array, Array]:
        chance, stay = step[0][:, None, None], step[1]
        survive = jnp.exp(log_choose + xlogy(after, chance) + xlog1py(before - after, -chance))
        survivors = jnp.einsum("ab,abs->as", law, survive)
        return jnp.zeros_like(law).at[:, stay].add(survivors), law @ counts

    full = jnp.zeros((len(arms.removed), len(counts))).at[:, -1].set(1)
    chances = jnp.exp(_log_survivals(layout, arms, times, free))
    on_test = jax.lax.scan(inspect, full, (chances, stay))[1] * arms.removed / counts[-1]
    return jnp.einsum("ja,japq->pq", on_test, of_one_unit(layout, arms, times, masking, free))


def on_test(batch: Sample, plan: ProgressiveInterval) -> Array:
    """Return the units on test before each inspection of simulated tests, by arm."""
    shape = len(batch), -1, len(plan.times), len(plan.sizes)
    leaving = (batch.failed + batch.removed).reshape(shape).sum(1)
    return np.cumsum(leaving[:, ::-1], 1)[:, ::-1]
