"""Effective draws a second on a batch of the standard cell, beside a loop of numpyro's MCMC."""

import tracemalloc

import jax
import numpy as np
import numpyro
from harness import MODEL, PLAN, TRUTH, once, report
from numpyro.distributions import Gamma
from numpyro.infer import MCMC, NUTS

import jaxcensor as jc
from jaxcensor.bayes.diagnostics import mixing

PRIOR = {"shape": Gamma(np.array([2.0, 1.0]), np.array([1.0, 2.0])), "scale": Gamma(3.0, 2.0)}
DRAWS, CHAINS = 2000, 4
LOOP_WARMUP = 300  # numpyro must also learn its metric, which takes longer than a step size


def life_test(sample: jc.Sample) -> None:
    jc.factor(MODEL, {name: numpyro.sample(name, prior) for name, prior in PRIOR.items()}, sample)


def numpyro_rate(batch: jc.Sample, count: int, compiled: bool) -> float:
    """Return the effective draws a second of a warmed-up loop over the first few samples.

    Called plainly, `MCMC.run` compiles its loop again each time. A `compiled` loop puts it inside
    `jax.jit`, and is the stricter comparison.
    """
    mcmc = MCMC(
        NUTS(life_test, dense_mass=True),
        num_warmup=LOOP_WARMUP,
        num_samples=DRAWS // CHAINS,
        num_chains=CHAINS,
        chain_method="vectorized",
        progress_bar=False,
        jit_model_args=True,
    )

    def chains(key: jax.Array, sample: jc.Sample) -> jax.Array:
        mcmc.run(key, sample)
        found = mcmc.get_samples(group_by_chain=True)
        return jax.numpy.concatenate([found["shape"], found["scale"][..., None]], -1)

    found, loop = [], jax.jit(chains) if compiled else chains

    def one(i: int) -> None:
        found.append(np.asarray(loop(jax.random.key(i), jax.tree.map(lambda x: x[i], batch))))

    with jax.enable_x64(True):
        one(0)
        seconds = sum(once(lambda i=i: one(i)) for i in range(count))
    return sum(min(mixing(x[..., j])[1] for j in range(3)) for x in found[1:]) / seconds


def least_ess(post: jc.Posterior) -> np.ndarray:
    return post.diagnostics["ess"].reshape(post.replicates, -1).min(1)


def batched_rate(batch: jc.Sample, method: str) -> float:
    sizes = []

    def sample(part: jc.Sample) -> None:
        sizes.append(jc.posterior(MODEL, part, PRIOR, method, DRAWS, summary=least_ess))

    sample(batch[:2])
    seconds = once(lambda: sample(batch))
    return sizes[-1].sum() / seconds


def peak_megabytes(batch: jc.Sample) -> float:
    tracemalloc.start()
    jc.posterior(MODEL, batch, PRIOR, "importance", 20_000, summary=lambda p: p.estimate("scale"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def run(replicates: int = 1000, looped: int = 4) -> None:
    batch = jc.simulate(MODEL, TRUTH, PLAN, seed=1, replicates=replicates)
    loop, jitted = (numpyro_rate(batch, looped, compiled) for compiled in (False, True))
    report(f"loop of numpyro's MCMC, effective draws a second ({looped} samples)", f"{loop:,.0f}")
    report("the same loop with MCMC.run inside jax.jit", f"{jitted:,.0f}")
    ratios = {}
    for method in "nuts", "gibbs", "importance":
        rate = batched_rate(batch, method)
        ratios[method] = rate / loop
        target = ("5×", ratios[method] >= 5) if method == "nuts" else ()
        figure = f"{rate:,.0f}, {ratios[method]:.1f}× the loop, {rate / jitted:.1f}× the jitted one"
        report(f"{method} on {replicates:,} samples, effective draws a second", figure, *target)
    best = max(ratios, key=ratios.__getitem__)
    report(f"the best sampler ({best})", f"{ratios[best]:.0f}×", "20×", ratios[best] >= 20)

    few, many = peak_megabytes(batch[:128]), peak_megabytes(batch[:512])
    figure = f"{few:.0f} MB and {many:.0f} MB"
    report("peak memory with summaries only, 128 and 512 samples", figure, "flat", many < 1.3 * few)


if __name__ == "__main__":
    run()
