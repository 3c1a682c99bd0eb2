"""The study in `results`, which commit e04f204 wrote with `jc.Study(KEYS).run("results")`.

That commit knew functions by their source text, so they must stay as they are here.
"""

import dataclasses

import jax.numpy as jnp
from numpyro import distributions

import jaxcensor as jc

POWER = 2


@jc.family(scale="positive")
def rayleigh(t, scale):
    return -((t / scale) ** POWER)


@dataclasses.dataclass(frozen=True, repr=False)
class StopAt(jc.plans.Plan):
    failures: int

    def withdrawals(self, failure):
        return jc.plans.where(failure.number >= self.failures, jc.plans.EVERYONE, 0)


def doubled(params):
    return 2 * params["scale"]


def rough(sample):
    return {"scale": jnp.sum(sample.time * sample.failed) / 20, "volts": -1.0, "load": 0.5}


KEYS = {
    "family": rayleigh,
    "seed": 5,
    "replicates": 12,
    "covariates": {"volts": "identity", "load": "log"},
    "quantities": {
        "doubled": jc.quantity(doubled, "positive"),
        "b10": jc.quantile(0.1, at={"volts": 0, "load": 1}),
    },
    "truths": {"t": {"scale": 2, "volts": -1, "load": 0.5}},
    "plans": {
        "levels": {
            "kind": "progressive",
            "n": [8, 8, 8],
            "removals": "2, 0*18, 2",
            "covariates": {"volts": [0, 1, 0], "load": [1, 1, 3]},
        }
    },
    "methods": {
        "mle": {"estimator": "newton", "intervals": ["wald"]},
        "rough": rough,
        "bayes": {
            "estimator": "lindley",
            "prior": {
                "scale": distributions.Gamma(2.0, 1.0),
                "volts": distributions.Normal(0.0, 3.0),
                "load": "Normal(0, 3)",
            },
        },
    },
}

# The study in `plain`. A plan that is given as an object has no stress levels.
PLAIN = {
    "family": "exponential",
    "replicates": 12,
    "truths": {"t": {"mean": 2}},
    "plans": {"own": StopAt(20, 5), "object": jc.plans.HybridI(20, 5, 1.0)},
    "methods": {"mle": {"estimator": "newton"}},
}
