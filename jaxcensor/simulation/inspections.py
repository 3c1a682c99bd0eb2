"""Running an inspection plan on random lifetimes. Replicates are the last axis of every array."""

import jax
import jax.numpy as jnp

from jaxcensor.families.life.base import Life
from jaxcensor.families.life.causes import Competing
from jaxcensor.numerics import streams
from jaxcensor.numerics.precision import Array, added
from jaxcensor.plans.inspection import share_of


def log_survivals(life: Life, times: Array) -> Array:
    """Return the log of the chance that a unit which survived each inspection survives the next."""
    ever = life.log_survival_at(times)
    before = jnp.concatenate([jnp.zeros_like(ever[:1]), ever[:-1]])
    return jnp.where(ever == -jnp.inf, -jnp.inf, ever - before)


def log_incidences(life: Life, times: Array) -> list[Array]:
    """Return the log of the chance of being found at each inspection, failed from each cause."""
    assert isinstance(life, Competing)
    return life.log_incidences(jnp.concatenate([-jnp.inf + times[:1], times[:-1]]), times)


def run(log_survival: Array, sizes: Array, shares: Array, stream: Array) -> tuple[Array, Array]:
    """Return the failures found and the units withdrawn, by inspection, arm and replicate."""
    arms = jnp.arange(len(sizes))[:, None]

    def inspect(
        survivors: jax.Array, step: tuple[Array, ...]
    ) -> tuple[jax.Array, tuple[Array, Array]]:
        number, chance, share = step
        draws = streams.branch(stream, number)
        failed = streams.binomial(streams.branch(draws, arms + 1), survivors, chance)
        survivors -= failed
        wanted = share_of(added(survivors), share)
        leaving = streams.draw_from_urn(streams.branch(draws, 0), survivors, wanted)
        return survivors - leaving, (failed, leaving)

    survivors = jnp.broadcast_to(sizes.astype(jnp.int32)[:, None], (len(sizes), len(stream)))
    chances = jax.lax.stop_gradient(-jnp.expm1(log_survival))
    return jax.lax.scan(inspect, survivors, (jnp.arange(len(shares)), chances, shares))[1]
