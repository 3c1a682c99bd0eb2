"""Sorting many draws."""

import numpy as np

from jaxcensor.numerics.precision import Array


def sorted_with_order(values: Array) -> tuple[Array, Array]:
    """Return a float64 vector sorted, with NaN last, and the indices that sort it.

    NumPy sorts values several times faster than indices, so each index rides in its value's last
    bits. Neighbours which differ only there are then put right.

    >>> sorted_with_order(np.array([1 + 2e-16, -3.0, 1.0, -4.0]))[1]
    array([3, 1, 2, 0])
    """
    bits, low = values.view(np.int64), (1 << len(values).bit_length()) - 1
    keys = (bits ^ ((bits >> 63) & (2**63 - 1))) & ~low | np.arange(len(values))
    keys.sort()
    order = keys & low
    ordered = values[order]
    if (ordered[1:] >= ordered[:-1]).all():
        return ordered, order
    mended = np.argsort(ordered, kind="stable")
    return ordered[mended], order[mended]
