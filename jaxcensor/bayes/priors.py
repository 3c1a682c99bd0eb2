"""Priors written in files and on command lines, and checking one without sampling."""

import ast
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpyro import distributions

from jaxcensor.bayes.options import DRAWS, settle
from jaxcensor.errors import DataError, choice, real_number, unknown
from jaxcensor.methods import IMPROPER_PRIORS, Offer
from jaxcensor.methods.checking import estimator_for
from jaxcensor.mle.case import Case
from jaxcensor.model.model import ModelLike
from jaxcensor.numerics.precision import float64

# numpyro's continuous distributions of one number whose arguments are all numbers.
_NAMES = (
    "Beta", "Cauchy", "Chi2", "Exponential", "Gamma", "Gompertz", "Gumbel", "HalfCauchy",
    "HalfNormal", "InverseGamma", "Kumaraswamy", "Laplace", "LogNormal", "LogUniform", "Logistic",
    "Normal", "Pareto", "StudentT", "TruncatedCauchy", "TruncatedNormal", "Uniform", "Weibull",
)  # fmt: skip


def _arguments(name: Any) -> dict[str, inspect.Parameter]:
    """Return the arguments of the distribution with this name."""
    maker = getattr(distributions, choice("distribution", name, _NAMES))
    signature = inspect.signature(maker.__init__ if inspect.isclass(maker) else maker)
    return {k: v for k, v in signature.parameters.items() if k not in ("self", "validate_args")}


def _numbers(what: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and value:
        return np.array([real_number(what, x) for x in value])
    return np.asarray(real_number(what, value))


@float64
def from_spec(spec: Mapping[str, Any]) -> distributions.Distribution:
    """Return the numpyro distribution that a mapping describes. A list has a value for each group.

    Examples:
        >>> from_spec({"distribution": "Gamma", "concentration": [2, 1], "rate": 2}).batch_shape
        (2,)
    """
    if not isinstance(spec, Mapping) or "distribution" not in spec:
        raise DataError(
            'a prior needs the key "distribution", as in '
            f'{{distribution = "Gamma", concentration = 2, rate = 1}}, but is {spec!r}'
        )
    name = spec["distribution"]
    arguments, given = _arguments(name), {k: v for k, v in spec.items() if k != "distribution"}
    for key in given:
        if key not in arguments:
            raise unknown(f"argument of {name},", key, arguments)
    # numpyro's defaults, such as a rate of 1, would choose part of the prior silently.
    if missing := [k for k, v in arguments.items() if k not in given and v.default is not None]:
        raise DataError(f"{name} needs a value for {', '.join(missing)}")
    values = {key: _numbers(f"{key} of {name}", value) for key, value in given.items()}
    if len({len(x) for x in values.values() if x.ndim}) > 1:
        raise DataError(f"the lists of {name} differ in length; each needs one value a group")
    if not np.all(values.get("low", -np.inf) < values.get("high", np.inf)):
        raise DataError(f"low of {name} must be below high")
    maker = getattr(distributions, name)
    for key, constraint in getattr(maker, "arg_constraints", {}).items():
        is_checkable = key in values and not distributions.constraints.is_dependent(constraint)
        if is_checkable and not np.all(constraint(values[key])):
            raise DataError(f"{key} of {name} must be positive, not {given[key]}")
    try:
        return maker(**values, validate_args=True)
    except ValueError as error:
        raise DataError(f"{name} is not valid: {error}") from None


def from_text(text: str) -> Any:
    """Return the numpyro distribution that `text` spells as a call, or an improper prior's name.

    Nothing is evaluated.

    Examples:
        >>> print(from_text("Gamma([2, 1], rate=4)").mean)
        [0.5  0.25]
    """
    if isinstance(text, str) and text.strip() in IMPROPER_PRIORS:
        return text.strip()
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError("not a call")
        positional = [ast.literal_eval(node) for node in call.args]
        named = [(str(word.arg), ast.literal_eval(word.value)) for word in call.keywords]
    except (AttributeError, SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise DataError(
            f'a prior is written like "Gamma(2, 1)" or "Gamma([2, 1], rate=3)", or is "reciprocal" '
            f'or "flat", not {text!r}'
        ) from None
    name = call.func.id
    arguments = list(_arguments(name))
    if len(positional) > len(arguments):
        raise DataError(f"{name} takes only {', '.join(arguments)}, but {text!r} gives more")
    spec = {"distribution": name}
    for key, value in [*zip(arguments, positional, strict=False), *named]:
        if key in spec:
            raise DataError(f"{text!r} gives {key} twice")
        spec[key] = value
    return from_spec(spec)


@float64
def check(
    model: ModelLike,
    groups: int | Sequence[str],
    prior: Mapping[str, Any],
    method: str = "nuts",
    draws: int = DRAWS,
    **options: Any,
) -> None:
    """Raise the `DataError` that `jc.posterior` would for these groups (or this many), if any."""
    count = len(groups) if isinstance(groups, Sequence) else groups
    estimator = estimator_for(method, Offer.POSTERIOR)
    settle(Case.described(model, groups=count), prior, estimator, draws, options)
