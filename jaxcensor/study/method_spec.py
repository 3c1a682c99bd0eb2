"""Reading a method from its table in a spec."""

from collections.abc import Mapping
from typing import Any

from jaxcensor.errors import DataError, choice, whole_number
from jaxcensor.methods import INTERVALS, Estimator, Offer, intervals_of
from jaxcensor.methods.checking import estimator_for, loss_for, settings
from jaxcensor.model.model import Model
from jaxcensor.study.keys import listed, table, under
from jaxcensor.study.methods import Bayes, Likelihood, Method, UsersEstimator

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
    with under("estimator"):
        entry = estimator_for(estimator, kind="estimator")
    return (_read_bayes if Offer.POSTERIOR in entry.offers else _read_fit)(keys, entry, model)


def _intervals(keys: Mapping[str, Any], entry: Estimator) -> tuple[str, ...]:
    names, own = listed("intervals", keys.get("intervals", [])), intervals_of(entry)
    with under("intervals"):
        for name in names:
            if (kind := INTERVALS.get(str(name))) and name not in own:
                raise DataError(
                    f"{name} needs {kind.needs.value}, which {entry.name} does not give; "
                    f"it has {', '.join(own) or 'no intervals'}"
                )
        return tuple(dict.fromkeys(choice("interval", name, own) for name in names))


def _read_fit(keys: dict[str, Any], entry: Estimator, model: Model) -> Method:
    table(keys, (*_COMMON, "intervals", "resamples", "start", *entry.options))
    settings(entry, options := {key: keys[key] for key in entry.options if key in keys})
    resamples = whole_number("resamples", keys.get("resamples", 1000), 2, 10**7)
    # A worker has not registered the user's estimator, and so needs more than its name.
    estimator = keys["estimator"] if entry.is_built_in else entry
    return Likelihood(
        model, estimator, _intervals(keys, entry), options, keys.get("start"), resamples
    )


def _read_bayes(keys: dict[str, Any], entry: Estimator, model: Model) -> Method:
    from jaxcensor.bayes import priors

    own = ("draws", *entry.options)
    table(keys, (*_COMMON, "intervals", "losses", "prior", *own), ["prior"])
    with under("prior"):
        prior = _laws_by_name(table(keys["prior"]))
    for name, law in prior.items():
        with under(f"prior.{name}"):
            if isinstance(law, str):
                prior[name] = priors.from_text(law)
            elif isinstance(law, Mapping):
                prior[name] = priors.from_spec(law)
    with under("losses"):
        losses = dict(map(loss_for, listed("losses", keys.get("losses", [])) or [None]))
    options = {key: keys[key] for key in own if key in keys}
    return Bayes(model, entry.name, _intervals(keys, entry), options, prior, losses)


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
