"""`jc.register_estimator`: a user's function as an estimator like any other."""

import contextlib
import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, choice, dotted
from jaxcensor.methods import ESTIMATORS, INTERVALS, Estimator, Offer, Option, Rule, Wording
from jaxcensor.methods.catalogue import OPTAX
from jaxcensor.mle.case import ROW_KINDS
from jaxcensor.mle.maximum.solver import Solution
from jaxcensor.mle.maximum.status import Reason
from jaxcensor.mle.task import Task
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import as_model
from jaxcensor.numerics.batching import per_replicate
from jaxcensor.numerics.newton import Ending
from jaxcensor.numerics.precision import Array, is_traced, namespace, to_numpy

# No option may have the name of a keyword of `jc.fit`, or of a key of a method in a spec.
_KEYWORDS = {"model", "sample", "method", "start", "seed", "first"}
_KEYS = {"estimator", "intervals", "resamples", "fixed", "truths"}
_SAME_ESTIMATE = 1e-7  # the relative difference that compiling may make to a function's result


def as_vector(layout: Layout, function: Callable[[Sample], Any], sample: Sample) -> Array:
    """Return the parameters that a user's function gives for one sample, as a dict or a fit."""
    params = function(sample)
    params = getattr(params, "params", params)
    params = dotted(params) if isinstance(params, Mapping) else {}
    if layout.shapes != {name: np.shape(params[name]) for name in layout.shapes if name in params}:
        raise DataError(f"an estimator must return a dict with these shapes: {layout.shapes}")
    return layout.join({name: jnp.asarray(params[name], float) for name in layout.shapes})


def for_each_replicate(one: Callable[[Sample], Array], sample: Sample) -> Array:
    """Return a function of one sample at a sample, or at each replicate of a batch."""
    if sample.replicates is None:
        return to_numpy(one(sample))
    if is_traced(sample):
        return jax.vmap(one)(sample)
    # A replicate within a batch is unsorted and may have empty rows. If that matters to the
    # function, or it cannot be traced, it gets the replicates one at a time.
    with contextlib.suppress(Exception):  # any fault of the function's own is raised again below
        found = per_replicate(one, (), (sample,), sample.replicates)
        probes = {0, int(np.argmin(np.count_nonzero(sample.failed + sample.removed, axis=1)))}
        if all(np.allclose(found[i], one(sample[i]), _SAME_ESTIMATE, 0, True) for i in probes):
            return found
    return np.stack([one(replicate) for replicate in sample])


def _solve(function: Callable[..., Any], task: Task, /, **options: Any) -> tuple[Solution, None]:
    model = as_model(task.model)  # as its user gave it, without a fit's centring
    layout = model.layout(len(task.sample.groups))
    # Each call traces the function anew, so that no global of the user's is ever stale.
    one = functools.partial(as_vector, layout, functools.partial(function, model, **options))
    natural = for_each_replicate(one, task.sample)
    xp = namespace(natural)
    with np.errstate(all="ignore"):
        free = layout.unconstrain(natural)
    is_found = xp.isfinite(free).all(-1)
    if task.layout.centres:
        params = layout.params(xp.where(is_found[..., None], free, 0.0))
        free = task.layout.flatten(params)
    free, nothing = xp.where(is_found[..., None], free, np.nan), xp.zeros(free.shape)
    solution = Solution(
        free=free,
        cov=xp.full((*free.shape, layout.size), np.nan),
        loglik=xp.where(is_found, 0.0, np.nan)[()],
        reason=xp.where(is_found, int(Ending.MAXIMUM), int(Reason.NO_VALUE))[()],
        iterations=xp.zeros(is_found.shape, int)[()],
        drift=nothing,
        on_boundary=nothing > 0,
    )
    return solution, None


def register_estimator(
    name: str, function: Callable[..., Any], *, refuses: Mapping[str, str] | None = None
) -> Estimator:
    """Make a function a `method` of `jc.fit`, and so of the bootstrap and of studies.

    Registering a name again replaces its function.

    Args:
        name: Letters, digits, hyphens and underscores.
        function: Takes a `jc.Model` and one `jc.Sample`, and returns a dict like `fit.params`, with
            NaN if there is no estimate. Its further keywords, which need defaults, are the
            estimator's options. If JAX can trace it, a batch is computed at once.
        refuses: For each kind of data that the estimator cannot use, the reason why not. The kinds
            are "intervals", "overlapping_intervals", "delayed_entry", "causes", "masked_causes",
            "failures_at_0" and "isolated_failures".

    Returns:
        The estimator, which a spec or `--method` can name as "module:name".

    Examples:
        >>> def time_on_test(model, sample, extra=0):
        ...     exposure = (sample.time * (sample.failed + sample.removed)).sum()
        ...     return {"mean": exposure / (sample.failed.sum() + extra)}
        >>> jc.register_estimator("time-on-test", time_on_test)
        <estimator time-on-test>
        >>> fit = jc.fit("exponential", jc.Sample([1, 2, 5]), "time-on-test", extra=1)
        >>> print(fit.params["mean"])
        2.0
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise DataError(f"an estimator's name has letters, digits and hyphens, unlike {name!r}")
    if name in (OPTAX.name, *INTERVALS) or (name in ESTIMATORS and ESTIMATORS[name].is_built_in):
        raise DataError(f"{name!r} is the name of a built-in method; choose another")
    if not isinstance(refuses := {} if refuses is None else refuses, Mapping):
        raise DataError('refuses must give reasons, as in {"intervals": "it needs exact times"}')
    rules = tuple(
        Rule(choice("kind of data", kind, ROW_KINDS), f"cannot use {kind.replace('_', ' ')}: {why}")
        for kind, why in refuses.items()
    )
    ESTIMATORS[name] = estimator = Estimator(
        name,
        "your own estimator",
        functools.partial(_solve, function),
        frozenset({Offer.FIT}),
        _options_of(function),
        rules,
        wording=Wording(name),
        chunk=4096,
    )
    return estimator


def _options_of(function: Callable[..., Any]) -> dict[str, Option]:
    try:
        signature = inspect.signature(function)
        given = signature.bind("model", "sample").arguments
    except (TypeError, ValueError):
        raise DataError(
            "an estimator is a function of a model and a sample, whose further arguments have "
            "defaults, as in def moments(model, sample, order=2)"
        ) from None
    further = (x for x in signature.parameters.values() if x.name not in given)
    options = {x.name: Option(x.default) for x in further if x.default is not x.empty}
    for name in sorted(options.keys() & (_KEYWORDS | _KEYS)):
        raise DataError(f"an estimator's option cannot be named {name}, which has another use")
    return options
