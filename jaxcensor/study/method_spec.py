"""Reading a method from its table in a spec."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxcensor.errors import DataError, choice, whole_number
from jaxcensor.methods import (
    BOOTSTRAP_INTERVALS,
    ESTIMATORS,
    FIT_INTERVALS,
    FIT_METHODS,
    POSTERIOR_INTERVALS,
    POSTERIOR_METHODS,
    WITHOUT_INTERVALS,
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
            model = model.fixing(table(keys["fixed"]))
    if estimator is None:
        table(keys, (*_COMMON, *(k for k in keys if not k.startswith("e"))), ["estimator"])
    if callable(estimator):
        table(keys, _COMMON)
        return UsersEstimator(model, estimator)
    if not hasattr(estimator, "update"):
        choice("estimator", estimator, (*FIT_METHODS, *ESTIMATORS, *POSTERIOR_METHODS))
    return (_read_bayes if estimator in POSTERIOR_METHODS else _read_fit)(keys, model)


def _intervals(keys: Mapping[str, Any], known: Sequence[str]) -> tuple[str, ...]:
    kinds = listed("intervals", keys.get("intervals", []))
    with under("intervals"):
        return tuple(dict.fromkeys(choice("interval", kind, known) for kind in kinds))


def _fit_intervals(name: str) -> list[str]:
    if name in WITHOUT_INTERVALS:
        return [kind for kind in BOOTSTRAP_INTERVALS if kind != "bootstrap-t"]
    own = ("transformed", "wald") if name in ESTIMATORS else FIT_INTERVALS
    at_maximum = ("profile", "calibrated") if name == "sem" else ()
    return [kind for kind in (*own, *_EXPECTED, *BOOTSTRAP_INTERVALS) if kind not in at_maximum]


def _read_fit(keys: dict[str, Any], model: Model) -> Method:
    name = keys["estimator"]
    name = name if name in ESTIMATORS else iterative.name_of(name)
    climbs = name in ("newton", *ESTIMATORS)
    known = ("starts",) if climbs else iterative.OPTIONS[name]
    table(keys, (*_COMMON, "intervals", "resamples", "start", *known))
    options = {key: keys[key] for key in known if key in keys}
    if climbs:
        whole_number("starts", options.get("starts", 1), 1, 10_000)
    else:
        iterative.settings(name, options)
    resamples = whole_number("resamples", keys.get("resamples", 1000), 2, 10**7)
    intervals = _intervals(keys, _fit_intervals(name))
    return Likelihood(model, keys["estimator"], intervals, options, keys.get("start"), resamples)


def _read_bayes(keys: dict[str, Any], model: Model) -> Method:
    from jaxcensor.bayes import priors
    from jaxcensor.bayes.options import OPTIONS

    estimator = keys["estimator"]
    own = ("draws", *OPTIONS[estimator])
    table(keys, (*_COMMON, "intervals", "losses", "prior", *own), ["prior"])
    if estimator in WITHOUT_INTERVALS and keys.get("intervals"):
        raise DataError(f'intervals: "{estimator}" gives none; use "importance"')
    with under("prior"):
        prior = _laws_by_name(table(keys["prior"]))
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


def _laws_by_name(prior: Mapping[str, Any]) -> dict[str, Any]:
    """Return the prior with TOML's `seal.shape` as one name. A law's own table holds no tables."""
    found: dict[str, Any] = {}
    for name, law in prior.items():
        inner = law.values() if isinstance(law, Mapping) and "distribution" not in law else ()
        is_nested = inner and not any(isinstance(x, int | float | list) for x in inner)
        found |= (
            {f"{name}.{k}": x for k, x in _laws_by_name(law).items()} if is_nested else {name: law}
        )
    return found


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
