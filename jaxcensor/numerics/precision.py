"""64-bit arithmetic for the duration of a call, and telling concrete calls from traced ones."""

import datetime
import functools
import operator
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.display.progress import waiting
from jaxcensor.errors import DataError

P = ParamSpec("P")
T = TypeVar("T")

# NumPy or JAX, concrete or traced: most of the library's arithmetic serves all of them.
# Where a shape helps, `Annotated` names the axes, with "*" before one that may be absent.
Array = jax.Array | np.ndarray
Numbers = Array | float | np.number | np.bool_  # where one plain number will do as well

_NOT_PLAIN = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, np.complexfloating
_NEEDS_X64 = (
    "jaxcensor computes in 64 bits, and cannot switch inside your jit, vmap or grad. Call that "
    "under `with jax.enable_x64(True):`, or run jax.config.update('jax_enable_x64', True) first."
)


def has_tracers(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


@jax.jit
def _probe() -> Array:
    return jax.lax.neg(np.int32(0))


def is_traced(*trees: Any) -> bool:
    """Return whether a JAX transformation is recording, even if `trees` are all concrete."""
    return has_tracers(trees) or isinstance(_probe(), jax.core.Tracer)


def namespace(*trees: Any) -> ModuleType:
    """Return `jax.numpy` for traced values and NumPy, which keeps 64 bits, for concrete ones."""
    return jnp if has_tracers(trees) else np


def added(terms: Iterable[Array]) -> Array:
    """Return the sum of one or more arrays, or of an array's rows, term by term.

    XLA vectorizes that across replicates, as it does not a reduction over a short axis.
    """
    return functools.reduce(operator.add, terms)


def to_numpy(tree: T) -> T:
    """Return `tree` with concrete JAX arrays as NumPy arrays, and scalars as NumPy scalars."""

    def convert(leaf: Any) -> Any:
        concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
        return np.asarray(leaf)[()] if concrete else leaf

    return jax.tree.map(convert, tree)


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in 64-bit mode, leaving the caller's setting alone.

    Every public call that computes passes through here, so this is also where a long one says so.
    """
    name = getattr(function, "__qualname__", "_").removesuffix(".__init__")
    label = "jaxcensor" if name.startswith("_") or "._" in name else f"jaxcensor {name}"

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        if jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            with waiting(label):
                return function(*args, **kwargs)
        if is_traced([_operands(argument) for argument in (*args, *kwargs.values())]):
            raise RuntimeError(_NEEDS_X64)
        with jax.enable_x64(True), waiting(label):
            return function(*args, **kwargs)

    return wrapper


def _operands(argument: Any) -> Any:
    # JAX sorts the keys of a dict, which a caller's mistaken keys may not allow.
    return list(argument.values()) if isinstance(argument, dict) else argument


def unmasked(value: Any) -> Any:
    """Return `value` with NaN in place of what NumPy masks, also within lists and tuples."""
    if isinstance(value, np.ma.MaskedArray):
        if not np.ma.is_masked(value):
            return value.data
        if value.dtype.kind in "mM":
            return value.filled(value.dtype.type("NaT"))
        # As objects, so that labels and long integers keep their spelling.
        return np.where(np.ma.getmaskarray(value), np.nan, value.data.astype(object))[()]
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if any(issubclass(kind, np.ma.MaskedArray | list | tuple) for kind in kinds):
            return [unmasked(item) for item in value]
    return value


def as_floats(name: str, value: Any) -> Array:
    """Return `value` as a float64 array; traced values stay traced."""
    if isinstance(value, jax.core.Tracer) or (
        isinstance(value, list | tuple) and len(value) < 1000 and has_tracers(value)
    ):
        if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            raise RuntimeError(_NEEDS_X64)
        return jnp.asarray(value, float)
    try:
        value = unmasked(value)
        # NumPy sees dates with a time zone as objects, and pandas would make numbers of them.
        values = np.asarray(value)
        types = set(map(type, values.flat)) if values.dtype == object else {values.dtype.type}
        if value is None or any(issubclass(kind, _NOT_PLAIN) for kind in types):
            raise TypeError("dates, durations, complex numbers and None have no plain value")
        return np.asarray(value, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be a number or an array of numbers ({error})") from None


def as_numbers(name: str, value: Any) -> Array:
    """Return `as_floats(name, value)`, refusing a concrete NaN."""
    values = as_floats(name, value)
    if not has_tracers(values) and np.isnan(values).any():
        raise DataError(f"{name} must be a number, not NaN")
    return values
