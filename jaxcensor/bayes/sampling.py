"""Running a sampler over a batch. A single sample is a batch of one."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.bayes.chains import Chain, Lanes, run_chains
from jaxcensor.bayes.diagnostics import mixing
from jaxcensor.bayes.draws import Draws
from jaxcensor.bayes.importance import adapt, weighted_draws
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.mode import straightened_modes
from jaxcensor.bayes.problems import Problems
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.batching import chunk_size, in_chunks, numbers_in, take
from jaxcensor.numerics.precision import Array, to_numpy

Diagnostics = dict[str, Array]


def stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def importance_sampling(
    prior: Joint, rows: Rows, streams: Array, single: bool, draws: int, proposal: Any
) -> tuple[Draws, Diagnostics]:
    """Return weighted draws for each replicate. The draws are the axis that vectorizes."""
    problems = Problems.of(prior, rows, single)
    modes = straightened_modes(problems)

    def one(index: Array) -> tuple[Draws, Diagnostics]:
        (i,) = index
        found = weighted_draws(problems[i], take(modes, i), streams[i], draws, proposal)
        return jax.tree.map(lambda x: np.asarray(x)[None], found)

    found, diagnostics = in_chunks(one, len(streams), 1)
    return found, diagnostics | modes.diagnostics


def markov_chains(
    sampler: Callable[..., Any],
    most_lanes: int,
    prior: Joint,
    rows: Rows,
    streams: Array,
    single: bool,
    options: Mapping[str, Any],
) -> tuple[Draws, Diagnostics]:
    """Return each replicate's chains, one after another. A CPU runs `most_lanes` at once."""
    settings, problems = dict(options), Problems.of(prior, rows, single)
    modes = straightened_modes(problems)
    chains, draws = settings.pop("chains"), settings.pop("draws")
    settings["length"] = draws // chains

    def chunk(indices: Array) -> tuple[Draws, Diagnostics]:
        distinct, slot = np.unique(indices, return_inverse=True)
        roots = np.stack([adapt(problems[i], take(modes, i), streams[i])[1] for i in distinct])
        own = take((problems.rows, modes.point, streams), indices.repeat(chains))
        lanes = Lanes(*own, roots[slot.repeat(chains)], np.tile(np.arange(chains), len(slot)))
        problem = problems[distinct[0]]._replace(count=problems.count[distinct].max())
        run = to_numpy(run_chains(sampler, tuple(settings.items()), problem, lanes))
        run = jax.tree.map(lambda x: x.reshape(len(slot), chains, *x.shape[1:]), run)
        found = [_with_diagnostics(take(run, i)) for i in range(len(distinct))]
        return stacked([found[i] for i in slot])

    # A CPU's chunk never follows the batch's size: chains would amplify a change in rounding.
    path = (settings["warmup"] + settings["length"]) * prior.layout.size
    numbers = chains * (numbers_in(take(rows, 0)) + path // 4)  # a path has no derivatives
    size = 1 if single else chunk_size(max(1, most_lanes // chains), len(streams), numbers)
    found, diagnostics = in_chunks(chunk, len(streams), size)
    uniform = np.where(np.isnan(found.free[:, :1, 0]), np.nan, 1 / draws)
    weights = np.broadcast_to(uniform, found.free.shape[:2])
    return found._replace(weights=weights), diagnostics | modes.diagnostics


def _with_diagnostics(run: Chain) -> tuple[Draws, Diagnostics]:
    """Return one replicate's chains, joined, and their diagnostics."""
    size, sound = run.draws.shape[-1], np.isfinite(run.draws).all()
    figures = [mixing(run.draws[..., j]) if sound else (np.nan,) * 3 for j in range(size)]
    diagnostics = dict(zip(("r_hat", "ess", "tail_ess"), np.transpose(figures), strict=True))
    diagnostics["acceptance"] = run.acceptance.mean() if sound else np.nan
    diverging = None if run.diverging is None else run.diverging.ravel() & sound
    if diverging is not None:
        diagnostics["divergences"] = diverging.sum()
    free = np.where(sound, run.draws, np.nan).reshape(-1, size)
    # The weights are all equal, so the caller gives them to the whole batch at once.
    return Draws(free, np.zeros(0), diverging), diagnostics
