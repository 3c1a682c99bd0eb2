"""Reading a method from its table in a spec."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxcensor.errors import DataError, choice, whole_number
from jaxcensor.methods import (
    BOOTSTRAP_INTERVALS,
    FIT_INTERVALS,
    FIT_METHODS,
    POSTERIOR_INTERVALS,
    POSTERIOR_METHODS,
)
from jaxcensor.mle.maximum import iterative
from jaxcensor.model.model import Model
from jaxcensor.study.keys import listed, table, under
from jaxcensor.study.methods import Bayes, Likelihood, Method, UsersEstimator

_EXPECTED = ("wald-expected", "transformed-expected")


_COMMON = ("estimator", "fixed", "truths")


def read_method(given: Any, model: Model) -> Method:
    """Return the method that a table of the spec describes."""
    keys = table({"estimator": given} if callable(given) else given)
    estimator = keys.get("estimator")
    if "fixed" in keys:
        with under("fixed"):
            fixed = dict(model.fixed) | table(keys["fixed"])
            model = Model(model.family, model.shared, fixed, model.covariates)
    if estimator is None:
        table(keys, (*_COMMON, *(k for k in keys if not k.startswith("e"))), ["estimator"])
    if callable(estimator):
        table(keys, _COMMON)
        return UsersEstimator(model, estimator)
    if not hasattr(estimator, "update"):
        choice("estimator", estimator, (*FIT_METHODS, *POSTERIOR_METHODS))
    return (_read_bayes if estimator in POSTERIOR_METHODS else _read_likelihood)(keys, model)


def _intervals(keys: Mapping[str, Any], known: Sequence[str]) -> tuple[str, ...]:
    kinds = listed("intervals", keys.get("intervals", []))
    with under("intervals"):
        return tuple(dict.fromkeys(choice("interval", kind, known) for kind in kinds))


def _read_likelihood(keys: dict[str, Any], model: Model) -> Method:
    name = iterative.name_of(keys["estimator"])
    table(keys, (*_COMMON, "intervals", "resamples", "start", *iterative.OPTIONS[name]))
    options = {key: keys[key] for key in iterative.OPTIONS[name] if key in keys}
    iterative.settings(name, options)
    kinds = [
        k
        for k in (*FIT_INTERVALS, *_EXPECTED, *BOOTSTRAP_INTERVALS)
        if (name, k) != ("sem", "profile")
    ]
    resamples = whole_number("resamples", keys.get("resamples", 1000), 2, 10**7)
    intervals = _intervals(keys, kinds)
    return Likelihood(model, keys["estimator"], intervals, options, keys.get("start"), resamples)


def _read_bayes(keys: dict[str, Any], model: Model) -> Method:
    from jaxcensor.bayes import priors
    from jaxcensor.bayes.options import OPTIONS

    estimator = keys["estimator"]
    own = ("draws", *OPTIONS[estimator])
    table(keys, (*_COMMON, "intervals", "losses", "prior", *own), ["prior"])
    if estimator == "lindley" and keys.get("intervals"):
        raise DataError('intervals: "lindley" gives none; use "importance"')
    with under("prior"):
        prior = table(keys["prior"])
    for name, law in prior.items():
        with under(f"prior.{name}"):
            if isinstance(law, str):
                prior[name] = priors.from_text(law)
            elif isinstance(law, Mapping):
                prior[name] = priors.from_spec(law)
    with under("losses"):
        losses = dict(map(_read_loss, listed("losses", keys.get("losses") or ["squared"])))
    options = {key: keys[key] for key in own if key in keys}
    return Bayes(model, estimator, _intervals(keys, POSTERIOR_INTERVALS), options, prior, losses)


def _read_loss(given: Any) -> tuple[str, Any]:
    from jaxcensor.bayes.losses import Entropy, Linex

    kinds: dict[str, Callable[[float], Any]] = {"linex": Linex, "entropy": Entropy}
    if isinstance(given, str) and given == "squared":
        return "squared", None
    if isinstance(given, Linex | Entropy):
        given = {type(given).__name__.lower(): dataclasses.astuple(given)[0]}
    if not isinstance(given, Mapping) or len(given) != 1:
        raise DataError(f'a loss is "squared", {{ linex = h }} or {{ entropy = c }}, not {given!r}')
    ((kind, constant),) = table(given, kinds).items()
    loss = kinds[kind](constant)
    return f"{kind}({constant:g})", loss
