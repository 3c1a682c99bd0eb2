"""NumPy's masked arrays, whose masks `np.asarray` would drop without a word."""

from typing import Any

import numpy as np

from jaxcensor.numerics.precision import Array, as_floats


def unmasked(value: Any) -> Any:
    """Return `value` with NaN in place of whatever is masked, also within lists and tuples."""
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


def as_column(name: str, value: Any) -> Array:
    """Return data as `as_floats` does, with whatever is masked as missing."""
    return as_floats(name, unmasked(value))
