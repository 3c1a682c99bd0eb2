"""Running a sampler over a batch. A single sample is a batch of one."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.bayes.chains import Lanes, gibbs, nuts, run_chains
from jaxcensor.bayes.density import Problem
from jaxcensor.bayes.diagnostics import mixing
from jaxcensor.bayes.draws import Draws
from jaxcensor.bayes.importance import adapt, weighted_draws
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.mode import Peak, find_peak
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics.batching import chunk_size, in_chunks, numbers_in, take
from jaxcensor.numerics.precision import Array, to_numpy

Diagnostics = dict[str, Array]

_LANES = 64


def stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def located(prior: Joint, rows: Rows, index: int) -> tuple[Problem, Peak]:
    """Return one replicate's problem and its posterior's peak."""
    empty = rows.failed[index] + rows.removed[index] == 0
    own = padded(take(rows, (index, np.argsort(empty, kind="stable"))), 64)
    problem = Problem(prior, own, np.int32((~empty).sum()), np.float64(0))
    peak = find_peak(problem)
    return problem._replace(log_unit=peak.log_unit), peak


def about(peak: Peak) -> Diagnostics:
    proper = {} if peak.proper is None else {"proper": peak.proper}
    return {"spike": peak.spike, "mode_found": peak.is_mode} | proper


def importance_sampling(
    prior: Joint, rows: Rows, streams: Array, draws: int, proposal: Any
) -> tuple[Draws, Diagnostics]:
    """Return weighted draws for each replicate. The draws are the axis that vectorizes."""
    prior = jax.device_put(prior)

    def one(index: Array) -> tuple[Draws, Diagnostics]:
        problem, peak = located(prior, rows, index[0])
        found, diagnostics = weighted_draws(problem, peak, streams[index[0]], draws, proposal)
        return stacked([(found, diagnostics | about(peak))])

    return in_chunks(one, len(streams), 1)


def markov_chains(
    method: str, prior: Joint, rows: Rows, streams: Array, single: bool, options: Mapping[str, Any]
) -> tuple[Draws, Diagnostics]:
    """Return each replicate's chains, one after another."""
    samplers: dict[str, Callable[..., Any]] = {"nuts": nuts, "gibbs": gibbs}
    settings, prior = dict(options), jax.device_put(prior)
    chains, draws = settings.pop("chains"), settings.pop("draws")
    settings["length"] = draws // chains

    def chunk(indices: Array) -> tuple[Draws, Diagnostics]:
        distinct, slot = np.unique(indices, return_inverse=True)
        starts, peaks, longest = [], [], np.int32(0)
        for i in distinct:
            problem, peak = located(prior, rows, i)
            root = adapt(problem, peak, streams[i])[1]
            starts.append(Lanes(problem.rows, peak.log_unit, peak.point, root, streams[i], None))
            peaks.append(peak)
            longest = max(longest, problem.count)
        lanes = take(stacked(starts), slot.repeat(chains))
        lanes = lanes._replace(chain=np.tile(np.arange(chains), len(slot)))
        problem = problem._replace(count=longest)
        run = to_numpy(run_chains(samplers[method], tuple(settings.items()), problem, lanes))
        run = jax.tree.map(lambda x: x.reshape(len(slot), chains, *x.shape[1:]), run)
        return take(stacked([_judged(take(run, i), peak) for i, peak in enumerate(peaks)]), slot)

    # A CPU's chunk never follows the batch's size: chains would amplify a change in rounding.
    path = (settings["warmup"] + settings["length"]) * prior.layout.size
    numbers = chains * (numbers_in(take(rows, 0)) + path // 4)  # a path has no derivatives
    size = 1 if single else chunk_size(max(1, _LANES // chains), len(streams), numbers)
    found, diagnostics = in_chunks(chunk, len(streams), size)
    uniform = np.where(np.isnan(found.free[:, :1, 0]), np.nan, 1 / draws)
    return found._replace(weights=np.broadcast_to(uniform, found.free.shape[:2])), diagnostics


def _judged(run: Any, peak: Peak) -> tuple[Draws, Diagnostics]:
    """Return one replicate's chains, joined, and their diagnostics."""
    size, sound = len(peak.point), np.isfinite(run.draws).all()
    figures = [mixing(run.draws[..., j]) if sound else (np.nan,) * 3 for j in range(size)]
    diagnostics = dict(zip(("r_hat", "ess", "tail_ess"), np.transpose(figures), strict=True))
    diagnostics["acceptance"] = run.acceptance.mean() if sound else np.nan
    diverging = None if run.diverging is None else run.diverging.ravel() & sound
    if diverging is not None:
        diagnostics["divergences"] = diverging.sum()
    free = np.where(sound, run.draws, np.nan).reshape(-1, size)
    return Draws(free, None, diverging), diagnostics | about(peak)
