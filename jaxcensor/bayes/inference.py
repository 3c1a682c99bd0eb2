"""`jc.posterior`."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, overload

import jax
import numpy as np

from jaxcensor.bayes.draws import Draws
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.options import DRAWS, settle
from jaxcensor.bayes.origin import at_centres, overflow
from jaxcensor.bayes.result import Posterior
from jaxcensor.data.sample import Sample
from jaxcensor.display.progress import counting
from jaxcensor.errors import DataError, warn, whole_number
from jaxcensor.methods import Estimator, Offer
from jaxcensor.methods.checking import estimator_for
from jaxcensor.methods.records import loaded
from jaxcensor.mle.case import Case
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.numerics.batching import take
from jaxcensor.numerics.precision import float64, is_traced
from jaxcensor.numerics.streams import Purpose, Seed, replicate_streams

T = TypeVar("T")

_NUMBERS_IN_MEMORY = 2**22  # about how many drawn numbers `summary` sees at a time


def _infer(
    model: Model,
    sample: Sample,
    prior: Joint,
    estimator: Estimator,
    seed: Seed,
    first: int,
    options: Mapping[str, Any],
) -> Posterior:
    rows, single = model.rows(sample, check=False), sample.replicates is None
    model = model.centred(sample, rows)
    rows = take(rows, np.newaxis) if single else rows
    streams = replicate_streams(seed, first, len(rows.time), Purpose.POSTERIOR)
    law, diagnostics = loaded(estimator.code)(prior, rows, streams, single, **options)
    if (layout := model.layout(len(sample.groups))).coefficients:
        diagnostics |= overflow(layout, law.free)
    if isinstance(law, Draws):  # which users see; an approximation moves as it evaluates
        law = law._replace(free=at_centres(layout, law.free))
    return Posterior(model, sample, estimator.name, options.get("chains"), law, diagnostics)


def _summarized(summary: Callable[[Posterior], T], part: Posterior) -> T:
    # Copies, because a view would keep all of the part's draws alive.
    found = jax.tree.map(np.array, summary(part))
    if any(x.shape[:1] != (part.replicates,) for x in jax.tree.leaves(found)):
        raise DataError("summary must return arrays whose first axis is the replicate")
    return found


@overload
def posterior(
    model: ModelLike,
    sample: Sample,
    prior: Mapping[str, Any],
    method: str = ...,
    draws: int = ...,
    seed: Seed = ...,
    *,
    first: int = ...,
    summary: None = ...,
    **options: Any,
) -> Posterior: ...


@overload
def posterior(
    model: ModelLike,
    sample: Sample,
    prior: Mapping[str, Any],
    method: str = ...,
    draws: int = ...,
    seed: Seed = ...,
    *,
    first: int = ...,
    summary: Callable[[Posterior], T],
    **options: Any,
) -> T: ...


@float64
def posterior(
    model: ModelLike,
    sample: Sample,
    prior: Mapping[str, Any] | None = None,
    method: str = "nuts",
    draws: int = DRAWS,
    seed: Seed = 0,
    *,
    first: int = 0,
    summary: Callable[[Posterior], Any] | None = None,
    **options: Any,
) -> Any:
    """Return the posterior of a sample, or of each sample in a batch.

    A single result that should not be trusted warns; a batch marks such replicates as `flagged`.

    Args:
        model: A model, a family or a family's name.
        sample: The data.
        prior: For each estimated parameter a numpyro distribution, or the improper "reciprocal"
            (1/θ) or "flat". A batch shape, or a list, gives each group its own.
        method: "nuts", "gibbs", "importance", "lindley", "tierney-kadane" or "conjugate".
        draws: How many draws to keep over all chains, rounded up to a multiple of their number.
        seed: An integer or a JAX key.
        first: The number of the batch's first replicate, when it is part of a larger batch.
        summary: A function from a `Posterior` to arrays (in a dict or a tuple, say). It is applied
            to a few replicates at a time, and its results are returned in place of the posterior,
            so that the draws of a big batch are never all in memory.
        **options: "nuts" takes `chains`, `warmup`, `target_accept` and `max_tree_depth`; "gibbs"
            takes `chains`, `warmup` and `thin`; "importance" takes `proposal`.

    Examples:
        >>> from numpyro.distributions import InverseGamma
        >>> sample = jc.Sample([1.0, 2.0, 4.0], failed=1, removed=[0, 0, 2])
        >>> post = jc.posterior("exponential", sample, {"mean": InverseGamma(2, 5)}, "conjugate")
        >>> print(post.estimate("mean"))
        5.0
    """
    model = as_model(model, sample)
    if is_traced(rows := model.rows(sample), seed):
        raise DataError("jc.posterior cannot run inside jit, vmap or grad; give it a batch")
    estimator = estimator_for(method, Offer.POSTERIOR)
    together, options = settle(Case.of(model, sample, rows), prior, estimator, draws, options)
    first = whole_number("first", first)
    if summary is not None and not callable(summary):
        raise DataError(f"summary must be a function of a Posterior, not {summary!r}")

    if summary is None or sample.replicates is None:
        result = _infer(model, sample, together, estimator, seed, first, options)
        if result.replicates is None and (result.failed or result.flagged):
            warn(result.message)
        return result if summary is None else summary(result)

    step = 64 * max(1, _NUMBERS_IN_MEMORY // (64 * options["draws"] * together.layout.size))
    parts = []
    with counting(sample.replicates, step) as advance:
        for i in range(0, sample.replicates, step):
            part = _infer(
                model, sample[i : i + step], together, estimator, seed, first + i, options
            )
            parts.append(_summarized(summary, part))
            del part  # or its draws would live until the next part's were made
            advance(min(step, sample.replicates - i))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)
