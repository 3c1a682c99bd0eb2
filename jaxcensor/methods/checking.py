"""Holding a request against the registry: names, options and rules."""

from collections.abc import Mapping
from typing import Any

from jaxcensor.errors import DataError, choice, probability, unknown, whole_number
from jaxcensor.methods.catalogue import (
    ESTIMATORS,
    INTERVALS,
    LOSSES,
    OPTAX,
    estimators_with,
)
from jaxcensor.methods.records import Estimator, IntervalMethod, Offer, Option, loaded


def estimator_for(method: Any, among: Offer | None = None, kind: str = "method") -> Estimator:
    """Return the entry for a name, an optax optimizer or an entry, which must offer `among`."""
    if isinstance(method, Estimator) and among in (None, *method.offers):
        return method
    if hasattr(method, "init") and hasattr(method, "update") and among in (None, *OPTAX.offers):
        return OPTAX
    return ESTIMATORS[choice(kind, method, estimators_with(among) if among else ESTIMATORS)]


def interval_for(source: str, method: Any, information: str = "observed") -> IntervalMethod:
    """Return the entry that these arguments of a fit's, bootstrap's or posterior's call name."""
    own = [interval for interval in INTERVALS.values() if interval.source == source]
    choice("interval method", method, {interval.method: None for interval in own})
    choice("information", information, ("observed", "expected"))
    for interval in own:
        if (interval.method, interval.information or "observed") == (method, information):
            return interval
    raise DataError(f'a {method} interval uses no information; that is for "wald"')


def settings(estimator: Estimator, given: Mapping[str, Any], *context: Any) -> dict[str, Any]:
    """Return an estimator's options, checked, with their defaults. `settle` gets `context`."""
    for name in given:
        if name in estimator.options:
            continue
        if takers := [other for other, entry in ESTIMATORS.items() if name in entry.options]:
            raise DataError(
                f'unknown option of method "{estimator.name}": {name} is for {", ".join(takers)}'
            )
        raise unknown(f'option of method "{estimator.name}",', name, estimator.options)
    found = {
        name: _checked(name, option, given.get(name, option.default))
        for name, option in estimator.options.items()
    }
    return loaded(estimator.settle)(found, *context) if estimator.settle else found


def _checked(name: str, option: Option, value: Any) -> Any:
    if value is None and option.default is None:
        return None
    if option.kind == "whole":
        return whole_number(name, value, option.least, option.most)
    if option.kind == "chance":
        return probability(name, value)
    if option.kind == "flag" and not isinstance(value, bool):
        raise DataError(f"{name} must be True or False, not {value!r}")
    return value


def refusal(method: Estimator | IntervalMethod | str, case: object) -> str | None:
    """Return why an estimator or an interval has no meaning in a `mle.case.Case`, or None."""
    entry = method
    if isinstance(entry, str):
        entry = (INTERVALS | ESTIMATORS)[choice("method", entry, [*ESTIMATORS, *INTERVALS])]
    for rule in entry.rules:
        if detail := getattr(case, rule.excludes):
            return f'"{entry.name}" {rule.reason.replace("{detail}", str(detail))}'
    return None


def require_meaning(method: Estimator | IntervalMethod, case: object) -> None:
    """Refuse a method that has no meaning in a case, and name the estimators that have one."""
    if (reason := refusal(method, case)) is None:
        return
    if isinstance(method, Estimator):
        alike = estimators_with(Offer.FIT if Offer.FIT in method.offers else Offer.POSTERIOR)
        others = [name for name in alike if not refusal(name, case)]
        reason += f". These methods apply: {', '.join(others)}"
    raise DataError(reason)


def loss_for(given: Any) -> tuple[str, Any]:
    """Return the label and the object of a loss: a name, `{name: constant}`, or the object."""
    for kind in LOSSES.values():
        if kind.code is None or kind.constant is None:
            if given is None or (isinstance(given, str) and given == kind.name):
                return kind.name, None
            continue
        maker, loss = loaded(kind.code), given
        if isinstance(given, Mapping) and list(given) == [kind.name]:
            loss = maker(given[kind.name])
        if type(loss) is maker:
            return f"{kind.name}({getattr(loss, kind.constant):g})", loss
    for name in given if isinstance(given, Mapping) else ():
        choice("loss", name, LOSSES)
    forms = (
        f"{{ {x.name} = {x.constant} }}" if x.constant else f'"{x.name}"' for x in LOSSES.values()
    )
    raise DataError(f"a loss is one of {', '.join(forms)}, not {given!r}")
