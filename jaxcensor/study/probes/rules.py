"""The answers that a user's plan gives."""

import hashlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.batching import in_chunks
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, added
from jaxcensor.plans import Failure, Plan
from jaxcensor.study.probes.values import probed

_TIMES = np.pi * np.append(-np.geomspace(1e12, 1e-12, 32), np.geomspace(1e-12, 1e12, 224))
_MOST_STATES = 2048


def of_rules(plan: Plan) -> dict[str, Any]:
    """Return a plan's deadlines, its withdrawals on a grid, and the times at which those change."""

    def ask(*state: Array) -> _Answer:
        each, shared = np.broadcast_arrays(*state), (type(plan), plan.numbers(), plan.total)
        found = in_chunks(
            lambda i: _answers(*shared, *(x.take(i) for x in each)), each[0].size, 2**14
        )
        return _Answer(*(x.reshape(each[0].shape) for x in found))

    number, withdrawn = _states(plan)
    deadline, leaving, expected = ask(number[:, None], _TIMES, withdrawn[:, None])

    # A grid alone would miss a limit that has moved from 1.0 to 1.05.
    state, cell = np.nonzero(np.diff(leaving))
    before, after = _TIMES[cell], _TIMES[cell + 1]
    for _ in range(32 if len(cell) else 0):
        middle = (before + after) / 2
        same = ask(number[state], middle, withdrawn[state]).leaving == leaving[state, cell]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return {
        "deadline": probed(np.where(np.isfinite(deadline), deadline, 0.0), 16),
        "withdrawals": hashlib.sha256(np.asarray(leaving, "<i8").tobytes()).hexdigest()[:16],
        "changes": probed(before, 16),
        "binomial": probed(expected, 16),
    }


class _Answer(NamedTuple):
    deadline: Array
    leaving: Array  # -1 at a failure that would come after the deadline
    expected: Array  # of the rule's random draws


@kernel(static=1)
def _answers(kind: type[Plan], numbers: dict[str, Array], total: Array, *state: Array) -> _Answer:
    rules = kind.with_numbers(numbers)

    def answer(number: Array, time: Array, withdrawn: Array) -> _Answer:
        means: list[Array] = [jnp.zeros(())]

        def binomial(trials: Array, p: Array) -> Array:
            means.append(trials * p)
            return jnp.floor(means[-1]).astype(int)

        wanted = rules.withdrawals(Failure(number, time, withdrawn, binomial))
        leaving = jnp.clip(wanted, 0, total - number - withdrawn).astype(int)
        deadline = rules.deadline(number - 1)
        return _Answer(jnp.asarray(deadline), jnp.where(time > deadline, -1, leaving), added(means))

    return jax.vmap(answer)(*state)


def _states(plan: Plan) -> tuple[Array, Array]:
    """Return failures' numbers, each with numbers that may have been withdrawn before it."""
    most = min(plan.most_failures, plan.total)
    numbers = np.unique(np.linspace(1, most, min(most, _MOST_STATES)).round()).astype(np.int64)
    each = min(_MOST_STATES // len(numbers), plan.total)
    withdrawn = (plan.total - numbers[:, None]) * np.arange(each) // max(each - 1, 1)
    return np.repeat(numbers, each), withdrawn.ravel()
