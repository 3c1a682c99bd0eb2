"""A user's family: `jc.define`, and `jc.family`, which decorates a log survival function."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import numpy as np

from jaxcensor.algebra.formula import Formula
from jaxcensor.algebra.parsing import parse
from jaxcensor.algebra.tracing import trace
from jaxcensor.errors import DataError, choice, real_number, unknown, warn
from jaxcensor.families import catalogue
from jaxcensor.families.base import Family, living
from jaxcensor.families.checks import Kind, flaws
from jaxcensor.families.definition import ARGUMENT, LAWS, Base, Definition, End
from jaxcensor.families.domains import Domain
from jaxcensor.families.formulas import Formulas, Hints
from jaxcensor.families.probes import Probes
from jaxcensor.numerics.precision import Array
from jaxcensor.user_code.fingerprints import recorded

Function = Callable[..., Array]
Start = Callable[[Array, Array, Array], Mapping[str, Array]]

_SUPPORTS = {"positive": (0.0, math.inf), "real": (-math.inf, math.inf)}


def define(
    name: str,
    *,
    parameters: Mapping[str, Any] | None = None,
    cdf: str | Function | None = None,
    survival: str | Function | None = None,
    cumulative_hazard: str | Function | None = None,
    hazard: str | Function | None = None,
    density: str | Function | None = None,
    quantile: str | Function | None = None,
    start: Start | None = None,
    support: str | tuple[End, End] | None = None,
    base: Family | str | None = None,
    defective: bool = False,
    **mistaken: Any,
) -> Family:
    """Return the family with a formula, typed as a paper prints it.

    Each formula is text, or a `jax.numpy` function of `t` and the parameters. Of those from `cdf`
    to `density`, the first that is given defines the law, and the others must agree with it.

    Args:
        name: What tables and messages call the family.
        parameters: Each parameter's range: "positive", "real" or a pair (low, high).
        cdf: F(t).
        survival: S(t).
        cumulative_hazard: -log S(t).
        hazard: f(t) / S(t).
        density: f(t).
        quantile: The inverse of F, in `p`. By default, by algebra or else by root finding.
        start: `start(time, failed, removed)`, a dict of starting values from one group's rows,
            some of which hold no units. By default, found from the data.
        support: "positive", "real" or a pair (low, high), whose ends are numbers or parameters'
            names. By default the base's, or "positive".
        base: A family whose cdf and density a formula may use, as `G` and `g`. Its parameters
            come first.
        defective: Whether the law's mass may be below 1, so that some units never fail.

    Examples:
        >>> lomax = jc.define(
        ...     "lomax", cdf="1 - (1 + t/b)^-a", parameters={"a": "positive", "b": "positive"}
        ... )
        >>> print(lomax)
        lomax: 0 < t, 0 < a, 0 < b
          F(t) = 1 - (1 + t / b)^(-a)
        >>> print(lomax.log_survival(1e30, a=2, b=1).round(3))
        -138.155
    """
    for key in mistaken:
        raise _unknown_key(key)
    if not isinstance(name, str) or not name.strip():
        raise DataError(f"a family's name must be text, not {name!r}")
    if not isinstance(defective, bool):
        raise DataError(f"defective must be true or false, not {defective!r}")
    given = {"cdf": cdf, "survival": survival, "cumulative_hazard": cumulative_hazard}
    given |= {"hazard": hazard, "density": density}
    if all(formula is None for formula in given.values()):
        raise DataError(f"{name} needs a formula for its {', '.join(list(given)[:-1])} or density")
    inner = None if base is None else catalogue.get(base).definition
    domains = _domains(parameters, inner)
    ends = inner.ends if inner and support is None else _ends(support, domains)
    formulas = _formulas(name, given | {"quantile": quantile}, domains, inner is not None)
    definition = Definition(
        name, domains, formulas, ends, (Base(inner),) if inner else (), defective
    )
    _check_all_used(definition)
    return _checked(definition, start, strict=True)


def family(
    *undecorated: Any,
    log_density: Function | None = None,
    quantile: Function | None = None,
    start: Start | None = None,
    support: str | tuple[End, End] = "positive",
    **parameters: Any,
) -> Callable[[Function], Family]:
    """Return a decorator that turns a log survival function into a family, as `jc.define` would.

    It refuses a survival above 1 and a density that disagrees. Of other flaws it only warns.

    Args:
        log_density: `log_density(t, **params)`. By default, by differentiation.
        quantile: `quantile(p, **params)`. By default, by algebra or else by root finding.
        start: `start(time, failed, removed)`, a dict of starting values from one group's rows,
            some of which hold no units. By default, found from the data.
        support: "positive", "real" or a pair (low, high).
        **parameters: Each parameter's range: "positive", "real" or a pair (low, high).

    Examples:
        >>> @jc.family(shape="positive", scale="positive")
        ... def lomax(t, shape, scale):
        ...     return -shape * jnp.log1p(t / scale)
        >>> print(lomax.quantile(0.75, shape=2, scale=3).round(6))
        3.0
    """
    if undecorated or not parameters:
        raise DataError('name each parameter\'s range, as in @jc.family(scale="positive")')
    domains = _domains(parameters, None)
    ends = _ends(support, domains)

    def build(log_survival: Function) -> Family:
        name = getattr(log_survival, "__name__", "custom")
        given = {"log_survival": log_survival, "log_density": log_density, "quantile": quantile}
        definition = Definition(name, domains, _formulas(name, given, domains, False), ends)
        fingerprint = {name: recorded([given | {"start": start}, domains, support])}
        return _checked(definition, start, strict=False, fingerprint=fingerprint)

    return build


def _domains(parameters: Any, base: Definition | None) -> dict[str, Domain]:
    inherited = dict(base.parameters) if base else {}
    if parameters is None and base:
        return inherited
    if not isinstance(parameters, Mapping) or not (parameters or base):
        raise DataError(
            'parameters must give each one\'s range, as in {"shape": "positive", "p": (0, 1)}, '
            f"not {parameters!r}"
        )
    for name in parameters:
        if not isinstance(name, str) or not name.replace(".", "_").isidentifier():
            raise DataError(f"a parameter's name must be one word, not {name!r}")
        if base and name in (*inherited, "G", "g"):
            raise DataError(f"{name} already belongs to the base {base.name}: use another name")
    return inherited | {name: Domain.parse(name, range_) for name, range_ in parameters.items()}


def _ends(support: Any, domains: Collection[str]) -> tuple[End, End]:
    if support is None or isinstance(support, str):
        return _SUPPORTS[choice("support", support or "positive", _SUPPORTS)]
    if not isinstance(support, tuple | list) or len(support) != 2:
        raise DataError(
            f'support must be "positive", "real" or a pair (low, high), not {support!r}'
        )

    def end(given: Any) -> End:
        if isinstance(given, str):
            return choice("parameter in the support", given, domains)
        return given if given in (math.inf, -math.inf) else real_number("an end", given)

    low, high = map(end, support)
    in_order = isinstance(low, str) or isinstance(high, str) or low < high
    if not in_order or low in (high, math.inf) or high == -math.inf:
        raise DataError(f"the support must run from a low end to a high one, not {support!r}")
    return low, high


def _formulas(
    name: str, given: Mapping[str, Any], parameters: Collection[str], has_base: bool
) -> dict[str, Formula]:
    return {
        role: _formula(f"the {role} of {name}", x, role, list(parameters), ["G", "g"] * has_base)
        for role, x in given.items()
        if x is not None
    }


def _formula(what: str, given: Any, role: str, parameters: list[str], base: list[str]) -> Formula:
    variables, base = (["t", "x"], base) if role in LAWS else (["p"], [])
    variables = [name for name in variables if name not in parameters]
    if isinstance(given, str):
        if not variables:
            raise DataError(f"{what} has no name left for its argument: rename a parameter")
        try:
            return parse(given, [*variables, *parameters, *base])
        except DataError as error:
            shown = repr(given) if len(given) < 200 else f"{given[:60]!r}..."
            raise DataError(f"{what}, {shown}: {error}") from None
    if not callable(given):
        raise DataError(f"{what} must be text or a function, not {given!r}")

    signature, variable = inspect.signature(given), [*variables, ARGUMENT][:1]
    names = parameters
    if base:  # a function of the base takes just what it needs
        takes_all = any(x.kind == x.VAR_KEYWORD for x in signature.parameters.values())
        names = [name for name in (*base, *parameters) if takes_all or name in signature.parameters]
        variable *= next(iter(signature.parameters), None) not in names
    try:
        signature.bind(*variable, **dict.fromkeys(names))
    except TypeError as error:
        expected = ", ".join([*variables[:1], *base, *parameters])
        hint = "; take lambda as **params" * ("lambda" in parameters)
        raise DataError(f"{what} must take ({expected}): {error}{hint}") from None

    def positional(*values: Array) -> Array:
        named = dict(zip(names, values[len(variable) :], strict=True))
        if (result := given(*values[: len(variable)], **named)) is None or np.size(result) != 1:
            raise DataError(f"{what} must return one number for one time")
        return result

    try:
        return trace(positional, [*variable, *names])
    except jax.errors.JAXTypeError as error:
        raise DataError(
            f"{what} must use jax.numpy (not numpy or math), and jnp.where in place of `if`: "
            + str(error).splitlines()[0]
        ) from error


def _check_all_used(definition: Definition) -> None:
    names = definition.formulas[definition.role].names | set(definition.ends)
    for base in definition.bases if names & {"G", "g"} else ():
        names |= set(base.definition.parameters)
    if unused := [name for name in definition.parameters if name not in names]:
        raise DataError(
            f"{definition.quote(definition.role)} does not use the parameter {unused[0]}"
        )


def _checked(
    definition: Definition, start: Start | None, *, strict: bool, fingerprint: Any = None
) -> Family:
    if start is not None and not callable(start):
        raise DataError(f"start must be a function of (time, failed, removed), not {start!r}")
    formulas, warnings = Formulas(definition, Hints(users_start=start)), []
    for flaw in flaws(Probes(formulas)):
        refused = flaw.kind in (Kind.ABOVE_ONE, Kind.WRONG_DENSITY)
        if flaw.kind == Kind.ABOVE_ONE and not strict:
            raise DataError(f"{flaw.message}. It must return the log of the survival function")
        if refused or (strict and flaw.kind != Kind.INACCURATE):
            raise DataError(flaw.message)
        if flaw.kind == Kind.WRONG_QUANTILE:
            kept = {role: x for role, x in definition.formulas.items() if role != "quantile"}
            formulas = Formulas(dataclasses.replace(definition, formulas=kept), formulas.hints)
        warnings.append(flaw.message + "; it is not used" * (flaw.kind == Kind.WRONG_QUANTILE))
    for message in warnings:
        warn(message)

    return living(Family(formulas, strict=strict, fingerprint=fingerprint))


DEFINING_KEYS = [
    key for key in inspect.signature(define).parameters if key not in ("start", "mistaken")
]
_SYNONYMS = {"pdf": "density", "f": "density", "F": "cdf", "h": "hazard", "H": "cumulative_hazard"}
_SYNONYMS |= dict.fromkeys(("sf", "S", "R", "reliability"), "survival")


def _unknown_key(key: str) -> DataError:
    if key in _SYNONYMS:
        return DataError(f"unknown key {key!r}: write {_SYNONYMS[key]}")
    return unknown("key", key, DEFINING_KEYS)


def from_table(table: Mapping[str, Any], base: Callable[[Any], Family]) -> Family:
    """Return the family that a spec's `[family]` table defines; `base` finds its base."""
    for key in table.keys() - set(DEFINING_KEYS):
        raise _unknown_key(key)
    if "name" not in table:
        raise DataError("the key name is missing")
    return define(**{**table, "base": base(table["base"]) if "base" in table else None})
