"""A user's family, made from its log survival function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError, choice
from jaxcensor.families.base import Family
from jaxcensor.families.domains import POSITIVE, REAL, Dimension, Domain, Value
from jaxcensor.families.formulas import Formulas
from jaxcensor.numerics.precision import Array

Function = Callable[..., Array]


class CustomFormulas(Formulas):
    """The user's functions, which see one time and one plain value of each parameter."""

    def __init__(self, names: Sequence[str], support: str, given: Mapping[str, Any]) -> None:
        self.names, self.given = names, given
        self.axis = Domain.parse("support", support)

    def _call(self, function: str, argument: Array, params: Sequence[Value]) -> Array:
        def scalar(x: Array, *values: Array) -> Array:
            return self.given[function](x, **dict(zip(self.names, values, strict=True)))

        return jnp.vectorize(scalar)(argument, *(param.value for param in params))

    def log_survival(self, t: Value, *params: Value) -> Array:
        return self._call("log_survival", t.value, params)

    def log_density(self, t: Value, *params: Value) -> Array:
        if self.given["log_density"] is None:
            return super().log_density(t, *params)
        return self._call("log_density", t.value, params)

    def invert(self, log_hazard: Array, *params: Value) -> Array:
        if self.given["quantile"] is None:
            return super().invert(log_hazard, *params)
        return self.axis.release(self._call("quantile", -jnp.expm1(-jnp.exp(log_hazard)), params))


def family(
    *,
    log_density: Function | None = None,
    quantile: Function | None = None,
    start: Callable[[Array, Array, Array], Mapping[str, Array]] | None = None,
    support: str = "positive",
    **parameters: Any,
) -> Callable[[Function], Family]:
    """Return a decorator that turns a log survival function into a family.

    Args:
        log_density: `log_density(t, **params)`. By default, by differentiation.
        quantile: `quantile(p, **params)`. By default, by root finding.
        start: `start(time, failed, removed)`, a dict of starting values from one group's rows,
            some of which hold no units. By default, by search.
        support: "positive" or "real".
        **parameters: Each parameter's range: "positive", "real" or a pair (low, high).

    Examples:
        >>> @jc.family(shape="positive", scale="positive")
        ... def lomax(t, shape, scale):
        ...     return -shape * jnp.log1p(t / scale)
        >>> print(lomax.quantile(0.75, shape=2, scale=3).round(6))
        3.0
    """
    choice("support", support, ("positive", "real"))
    if not parameters:
        raise DataError('name each parameter\'s range, as in @jc.family(scale="positive")')
    domains = {name: Domain.parse(name, range_) for name, range_ in parameters.items()}

    def build(log_survival: Function) -> Family:
        name = getattr(log_survival, "__name__", "custom")
        given = {"log_survival": log_survival, "log_density": log_density, "quantile": quantile}
        for role, function in given.items():
            try:
                if function is not None:
                    inspect.signature(function).bind(1.0, **domains)
            except TypeError as error:
                expected = ", ".join(["p" if role == "quantile" else "t", *domains])
                raise DataError(f"the {role} of {name} must take ({expected}): {error}") from None
        formulas = CustomFormulas(list(domains), support, given | {"start": start})
        with jax.core.eval_context(), jax.enable_x64(True):
            return Family(name, formulas, domains, _dimensions(name, formulas, domains))

    return build


def _dimensions(
    name: str, formulas: Formulas, domains: Mapping[str, Domain]
) -> dict[str, Dimension] | None:
    """Find how each parameter follows the time unit, so that fits need not depend on it.

    A small stretch of time is matched by a small move of the parameters, by least squares. The
    moves are then recognized (a power of the unit, perhaps times a parameter) and verified.
    """
    names, times = list(domains), np.geomspace(0.05, 20, 40 + 4 * len(domains))

    def log_survival(x: Array) -> Array:
        params = [d.from_free(free) for d, free in zip(domains.values(), x[1:], strict=True)]
        return formulas.log_survival(formulas.axis.from_value(times * jnp.exp(x[0])), *params)

    probe = jax.jit(lambda x: (log_survival(x), jax.jacfwd(log_survival)(x)))
    free = 0.11 + 0.5 * (np.sqrt(2) * np.arange(1, len(names) + 1) % 1)
    try:
        values, slopes = map(np.asarray, probe(np.append(0.0, free)))
    except jax.errors.JAXTypeError as error:
        raise DataError(
            f"{name} must use jax.numpy (not numpy or math), and jnp.where in place of `if`: "
            + str(error).splitlines()[0]
        ) from error
    usable = np.isfinite(slopes).all(axis=1) & (values < 0) & (values > -20)
    positive = (values >= 0).all() and values.any()
    if positive or (usable.any() and (slopes[usable, 0] > 0).all()):
        raise DataError(f"{name} must return the log of the survival function, which falls from 0")
    if usable.sum() <= len(names):
        return None

    moves = np.linalg.lstsq(slopes[usable, 1:], -slopes[usable, 0])[0]
    natural = {n: float(domains[n].constrain(x)) for n, x in zip(names, free, strict=True)}
    found = {
        own: _recognize(own, move, natural, domains[own])
        for own, move in zip(names, moves, strict=True)
        if abs(move) > 1e-5
    }
    dimensions = {own: d for own, d in found.items() if d is not None and d.by not in found}
    if len(dimensions) < len(found):
        return None
    candidate = Family(name, formulas, domains, dimensions)
    other = [d.from_free(x) for d, x in zip(domains.values(), 0.8 * free, strict=True)]
    before = np.asarray(probe(np.append(0.0, 0.8 * free))[0])
    after = np.asarray(probe(np.array([1.0, *(p.free for p in candidate.rescale(other, 1.0))]))[0])
    holds = np.allclose(before[usable], after[usable], 1e-6, 1e-9, equal_nan=True)
    return dimensions if holds else None


def _recognize(
    own: str, move: float, natural: Mapping[str, float], domain: Domain
) -> Dimension | None:
    if domain not in (POSITIVE, REAL):
        return None
    for by, size in ({None: 1.0} | dict(natural)).items():
        power = round(12 * move / size) / 12
        if abs(move - power * size) < 1e-5:
            return Dimension(power, proportional=True) if by == own else Dimension(power, by)
    return None
