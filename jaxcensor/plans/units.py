"""Running a plan's rules on units whose lifetimes are known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcensor.numerics.precision import Array
from jaxcensor.plans.rules import Failure, Rules


class Exits(NamedTuple):
    """What a test learns of each unit: that it fails from `time` to `upper`, inf if it survives."""

    time: Array
    upper: Array


def run(rules: Rules, lifetimes: Array, group: Array, rng: np.random.Generator) -> Exits:
    """Return how each unit left the test. `group` matters only to rules that do not pool groups."""
    exit_time, upper = np.full(len(lifetimes), np.nan), np.full(len(lifetimes), np.inf)
    alive, shuffled = np.ones(len(lifetimes), bool), rng.permutation(len(lifetimes))

    def survivors(units: Array) -> Iterator[int]:
        return (unit for unit in units if alive[unit])

    pools = np.arange(1 if rules.pools_groups else len(rules.sizes))
    pool_of = 0 * group if rules.pools_groups else group
    queues = [survivors(shuffled[pool_of[shuffled] == pool]) for pool in pools]
    left = np.bincount(pool_of)
    withdrawn = 0
    for number, unit in enumerate(survivors(np.argsort(lifetimes, kind="stable")), 1):
        time, deadline = lifetimes[unit], rules.deadline(number - 1)
        if time > deadline:
            exit_time[alive] = deadline
            break
        exit_time[unit], upper[unit], alive[unit] = time, time, False
        left[pool_of[unit]] -= 1
        failure = Failure(np.array(number), time, np.array(withdrawn), rng.binomial)
        if rules.pools_groups:
            wanted = [rules.withdrawals(failure)]
        else:
            wanted = list(rules.withdrawals_by_group(failure, pools == pool_of[unit]))
        for pool, count in enumerate(wanted):
            for _ in range(int(min(count, left[pool]))):
                leaver = next(queues[pool])
                exit_time[leaver], alive[leaver] = time, False
                left[pool] -= 1
                withdrawn += 1
    return Exits(exit_time, upper)
