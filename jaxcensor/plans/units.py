"""Running a plan on units whose lifetimes are known."""

from typing import Any

import jax
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.streams import Seed, as_key, open_streams
from jaxcensor.plans.rules import Failure, Rules


def censor(plan: Rules, sample: Any, seed: Seed) -> Any:
    """Return a complete sample, or each of a batch, as `plan` would have observed it."""
    if not hasattr(sample, "is_complete"):
        raise DataError("apply takes a Sample of lifetimes, such as jc.Sample([5.0, 1.2, 3.4])")
    if not sample.is_complete:
        raise DataError("apply needs every unit's lifetime, but this sample is already censored")
    count = sample.replicates
    streams = jax.device_get(open_streams(as_key(seed), np.arange(count or 1)))
    if count is None:
        return _censor_one(plan, sample, streams[0])
    return sample.stack([_censor_one(plan, sample[i], streams[i]) for i in range(count)])


def _censor_one(plan: Rules, sample: Any, stream: Array) -> Any:
    rng = np.random.default_rng(stream)
    arms, arm_of_row = sample.arms_under(plan)
    # Shuffling breaks ties fairly; sorting first makes the order of the rows irrelevant.
    order = np.lexsort((sample.time, arm_of_row))
    row = rng.permutation(np.repeat(order, sample.failed[order]))
    if (arms.sizes % plan.set_size).any():
        raise DataError(f"each group must divide into sets of {plan.set_size} units")
    sets = row[np.argsort(arm_of_row[row], kind="stable")].reshape(-1, plan.set_size)
    sets = rng.permutation(sets)
    lifetimes = sample.time[sets].min(axis=1)

    exit_time, failed = _run(type(plan).with_numbers(plan.numbers()), lifetimes, rng)
    keys = np.column_stack([exit_time, arm_of_row[sets[:, 0]]])
    keys, merged, leaving = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    failures = np.bincount(merged.ravel(), failed).astype(int)
    arm = keys[:, 1].astype(int)
    return type(sample)(
        keys[:, 0],
        failures,
        leaving * plan.set_size - failures,
        group=np.array(sample.groups)[arms.group[arm]],
        covariates={name: levels[arm] for name, levels in arms.covariates.items()},
        plan=plan,
    )


def _run(rules: Rules, lifetimes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return when each unit left the test, and whether it failed."""
    exit_time, failed = np.full(len(lifetimes), np.nan), np.zeros(len(lifetimes), bool)
    alive = np.ones(len(lifetimes), bool)
    queue = (unit for unit in rng.permutation(len(lifetimes)) if alive[unit])
    failures = withdrawn = 0
    for unit in np.argsort(lifetimes, kind="stable"):
        if not alive[unit]:
            continue
        time, deadline = lifetimes[unit], rules.deadline(failures)
        if time > deadline:
            exit_time[alive] = deadline
            break
        failures += 1
        exit_time[unit], failed[unit], alive[unit] = time, True, False
        wanted = rules.withdrawals(Failure(failures, time, withdrawn, rng.binomial))
        for _ in range(int(min(wanted, len(lifetimes) - failures - withdrawn))):
            leaver = next(queue)
            exit_time[leaver], alive[leaver] = time, False
            withdrawn += 1
    return exit_time, failed
