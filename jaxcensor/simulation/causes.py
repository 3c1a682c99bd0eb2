"""Drawing the causes of failures. An outcome is a cause's number from 1; "masked" comes last."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxcensor.families.life.causes import shares_of
from jaxcensor.numerics import streams
from jaxcensor.numerics.precision import Array

_POSITION = 2**20  # in a step's stream, beyond those of its arms


def of_one(log_weights: Sequence[Array], masking: Array, stream: Array) -> Array:
    """Return the outcome of one failure for each stream."""
    u, outcome, so_far = streams.uniform(stream, _POSITION), jnp.int32(1), jnp.zeros(())
    for share in shares_of(log_weights)[:-1]:
        so_far += share
        outcome += u > so_far
    is_hidden = streams.uniform(stream, _POSITION + 1) < masking
    return jnp.where(is_hidden, len(log_weights) + 1, outcome)


def of_many(log_weights: Sequence[Array], masking: Array, failed: Array, stream: Array) -> Array:
    """Return how many of some failures have each outcome, on a leading axis."""
    own = streams.branch(
        stream, _POSITION + jnp.arange(failed[..., 0].size).reshape(-1, failed.shape[1], 1)
    )
    shares = jax.lax.stop_gradient(shares_of(log_weights))
    drawn: list[Array] = []
    for k, share in enumerate(shares[:-1]):
        chance = jnp.where(share > 0, jnp.minimum(share / sum(shares[k:]), 1.0), 0.0)
        drawn.append(streams.binomial(streams.branch(own, k), failed - sum(drawn), chance))
    counts = jnp.stack([*drawn, failed - sum(drawn)])
    later = len(shares) + jnp.arange(len(shares)).reshape(-1, 1, 1, 1)
    hidden = streams.binomial(streams.branch(own, later), counts, masking)
    return jnp.concatenate([counts - hidden, hidden.sum(0, keepdims=True)])
