"""Steps that follow a curved ridge, along which a few known features stay nearly constant.

A straight step soon leaves such a ridge, so Newton's method crawls. Here each step is corrected
until the features have changed just as the straight step predicted. That makes the ridge straight.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.derivatives import partial
from jaxcensor.numerics.linalg import ascent_direction
from jaxcensor.numerics.newton import Expansion
from jaxcensor.numerics.precision import Array, added
from jaxcensor.numerics.simplify import without_repeats

_CORRECTIONS = 4
_DAMPING = 1e-6


class Ridge:
    """`features` takes a point's entries, and gives a list of fewer numbers.

    Steps from a point that `is_near` denies stay straight.
    """

    def __init__(
        self, features: Callable[..., list[Array]], is_near: Callable[[Array], Array]
    ) -> None:
        self.features, self.is_near = features, is_near

    def _linearized(self, point: Array) -> tuple[Array, Array]:
        values, slopes = without_repeats(lambda: with_slopes(self.features)(*point))
        return jnp.stack(values), jnp.stack([jnp.stack(column) for column in slopes])

    def move(self, point: Array, step: Array) -> Array:
        def correct(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # The first turn looks at the old point, to learn what the step predicts.
            at, aim, last = state
            values, slopes = self._linearized(at)
            aim = jnp.where(turn == 0, values + _combined(slopes, step), aim)
            change = _combined(slopes.T, _multipliers(slopes, aim - values))
            miss = sum((aim - values) ** 2)
            change = jnp.where((miss < last) & is_near, change, 0.0)
            return at + jnp.where(turn == 0, step, change), aim, jnp.where(turn == 0, last, miss)

        aim, is_near = jnp.zeros(len(jax.eval_shape(self.features, *point))), self.is_near(point)
        return jax.lax.fori_loop(0, 1 + _CORRECTIONS, correct, (point, aim, jnp.inf))[0]

    def along(self, expansion: Expansion, point: Array) -> Expansion:
        """Return a function's expansion for steps that `move` takes."""
        size, slopes = len(point), self._linearized(point)[1]
        weights = _multipliers(slopes, _combined(slopes, expansion.gradient))

        def weighted(*x: Array) -> Array:
            return added(w * value for w, value in zip(weights, self.features(*x), strict=True))

        pairs = [(i, j) for i in range(size) for j in range(i + 1)]
        found = without_repeats(
            lambda: {(i, j): partial(partial(weighted, i), j)(*point) for i, j in pairs}
        )
        rows = [[found[max(i, j), min(i, j)] for j in range(size)] for i in range(size)]
        bending = jnp.stack([jnp.stack(row) for row in rows])
        bending = jnp.where(jnp.isfinite(bending) & self.is_near(point), bending, 0.0)
        return expansion._replace(curvature=expansion.curvature + bending)


def with_slopes(
    function: Callable[..., list[Array]],
) -> Callable[..., tuple[list[Array], list[list[Array]]]]:
    return lambda *x: (function(*x), [partial(function, i)(*x) for i in range(len(x))])


def _combined(rows: Array, weights: Array) -> Array:
    """Return weights · rows. So small a product vectorizes across replicates only if unrolled."""
    return added(row * weight for row, weight in zip(rows, weights, strict=True))


def _multipliers(slopes: Array, change: Array) -> Array:
    """Return the weights of the features' gradients in the shortest move that makes `change`."""
    gram: Array = added(row[:, None] * row for row in slopes)
    return ascent_direction(gram + _DAMPING * np.eye(len(gram)), change, jnp.inf).step
