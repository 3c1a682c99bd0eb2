"""Values at probes: choosing the probes, writing the values down, and comparing them."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcensor.numerics.precision import Array

# Well above rounding and a solver's tolerance, and well below any study's Monte Carlo error.
_RELATIVE = 1e-6
_NEAR_ZERO = 1e-9  # as a share of the typical value
_PROBED = "~"
_UNUSED: tuple[Any, ...] = None, [], {}


def offsets(name: str, count: int, shape: tuple[int, ...] = ()) -> Array:
    """Return moves of a parameter's free form: none, and then ever larger ones."""
    # NumPy promises that this generator's stream will never change.
    generator = np.random.RandomState(zlib.crc32(name.encode(errors="replace")))
    sizes = np.append(0.0, np.geomspace(0.1, 3, count - 1))
    return (generator.uniform(-1, 1, (*shape, count)) * sizes).T


def probed(values: Any, most: int | None = None) -> dict[str, str]:
    """Return values that are compared with a tolerance. Many are cut to `most` blocks' means."""
    values = np.ravel(np.asarray(values, float))
    if most and len(values) > most:
        finite = np.nan_to_num(values, nan=0.0, posinf=1e30, neginf=-1e30)
        values = [block.mean() for block in np.array_split(finite, most)]
    return {_PROBED: " ".join(f"{x:.10g}" for x in values)}


def difference(one: Any, other: Any) -> list[str] | None:
    """Return the keys that lead to a difference between two identities, or None."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        if one.keys() == other.keys() == {_PROBED}:
            return None if _close(one[_PROBED], other[_PROBED]) else []
        for key in {**one, **other}:
            if (below := difference(one.get(key), other.get(key))) is not None:
                return [key, *below]
        return None
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        return (
            None if all(difference(*pair) is None for pair in zip(one, other, strict=True)) else []
        )
    # An option that a later release adds is None or empty unless it is used.
    return None if one == other or (one in _UNUSED and other in _UNUSED) else []


def _close(one: Any, other: Any) -> bool:
    try:
        a, b = (np.array(str(text).split(), float) for text in (one, other))
    except ValueError:
        return False
    # Earlier releases gave NaN for a quantile that a defective law never reaches.
    a, b = (np.where(np.isnan(x), np.inf, x) for x in (a, b))
    sizes = np.abs(a[np.isfinite(a)])
    floor = _NEAR_ZERO * np.median(sizes) if sizes.size else 0.0
    return a.shape == b.shape and np.allclose(a, b, _RELATIVE, floor)
