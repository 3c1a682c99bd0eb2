"""Incomplete integrals in logs, with derivatives of every order: gamma, beta, or any integrand.

JAX's `gammainc` and `betainc` lack derivatives in their shapes, and underflow in the tails. Here
one Gauss-Legendre quadrature serves all. It integrates in a coordinate v that covers the whole line
(a log or a logit), outward from the limit, at distances that grow geometrically.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import gammaln

from jaxcensor.numerics.derivatives import Elementwise, partial
from jaxcensor.numerics.precision import Array, Numbers
from jaxcensor.numerics.quadrature import gauss_legendre
from jaxcensor.numerics.simplify import without_repeats
from jaxcensor.numerics.special import log, log1mexp, softplus

_NODES = 44
_DEPTH = 33.0  # the integrand is followed until it has fallen by exp(-_DEPTH)
# The lengths to choose from, in u, where the distance is exp(u) - 1 local widths.
_LENGTHS = np.array([1.6, 2, 2.4, 2.8, 3.2, 3.6, 4.2, 5, 6, 7.5, 10, 14, 22, 40, 90])
_EVEN_UP_TO = 5.0
_PLACES = np.sinh(np.linspace(-6.3, 6.3, 127))  # at which to look for the integrand's peak
_SLOWEST_DECAY = 1e-4  # of the integrand's log with v, for its integral to count as finite


def _summed(term: Callable[..., Array], rule: Any) -> Callable[..., Array]:
    """Return the sum over a rule of `term(node, held, *args)`, differentiable in `args`.

    Derivatives are asked for one at a time, and each would run a loop of its own. So one loop
    gives them all, and the compiler merges its copies and drops what goes unused.
    """

    @functools.partial(jax.jit, static_argnums=0)
    def sums(order: int, held: Any, *args: Array) -> dict[tuple[int, ...], Array]:
        each = (
            itertools.combinations_with_replacement(range(len(args)), k) for k in range(order + 1)
        )
        indices = list(itertools.chain(*each))

        def add(totals: Any, node: Any) -> tuple[Any, None]:
            at_node: Elementwise = functools.partial(term, node, held)
            found = without_repeats(
                lambda: {i: functools.reduce(partial, i, at_node)(*args) for i in indices}
            )
            return jax.tree.map(jnp.add, totals, found), None

        zeros: dict[tuple[int, ...], Array] = dict.fromkeys(indices, jnp.zeros_like(args[0]))
        return jax.lax.scan(add, zeros, rule)[0]

    @functools.cache
    def derivative(index: tuple[int, ...]) -> Callable[..., Array]:
        function = jax.custom_jvp(lambda *x: sums(max(len(index), 2), *x)[index])

        def jvp(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Array, Array]:
            moves = [
                derivative(tuple(sorted((*index, k))))(*primals) * tangent
                for k, tangent in enumerate(tangents[1:])
                if not isinstance(tangent, SymbolicZero)
            ]
            return function(*primals), sum(moves, jnp.zeros_like(primals[1]))

        function.defjvp(jvp, symbolic_zeros=True)
        return function

    return derivative(())


class Integral:
    """The integrals of exp(`log_integrand(v, *params)`) below and above v, elementwise.

    Where v has no unit, `widest` is the width to assume of a feature that lies ahead.
    """

    def __init__(self, log_integrand: Elementwise, widest: float = 1.0) -> None:
        self.log_integrand, self.widest = log_integrand, widest
        self._sum = _summed(self._term, gauss_legendre(_NODES))
        self._survey = jax.jit(self._survey)  # type: ignore[method-assign]

    def _term(self, node: tuple[Array, Array], held: Any, v: Array, *params: Array) -> Array:
        step, length, peak = held
        # A long rule is for a power-law tail, and keeps its nodes dense where the bulk is.
        x, even = node[0], jnp.minimum(_EVEN_UP_TO / length, 1.0)
        stretch = jnp.exp(length * x * (even + (1 - even) * x**3))
        weight = node[1] * (even + 4 * (1 - even) * x**3)
        there = self.log_integrand(v + step * (stretch - 1), *params)
        term = jnp.exp(there - self.log_integrand(v, *params) - peak)
        # What a formula makes of numbers beyond float64 is far below the depth.
        return jnp.where(term > 0, weight * stretch * term, 0.0)

    def _survey(
        self, direction: Array | float, v: Array, *params: Array
    ) -> tuple[Array, Array, Array]:
        """Return the signed local width, how far to go, and the integrand's highest log."""
        slope = partial(self.log_integrand, 0)
        here, steepness, bend = (
            f(v, *params) for f in (self.log_integrand, slope, partial(slope, 0))
        )
        outward = jnp.where(jnp.where(jnp.isnan(steepness), v > 0, steepness < 0), 1.0, -1.0)
        direction = jnp.where(direction, direction, outward)
        width = 1 / (jnp.abs(steepness) + jnp.sqrt(jnp.abs(bend)))
        # A plateau may end in a cliff, of which its slope says nothing.
        is_gentle = self.log_integrand(v + direction * width, *params) - here > -3
        step = direction * jnp.where(is_gentle, width, jnp.fmin(width, self.widest))

        def probe(so_far: Any, lengths: Any) -> tuple[Any, None]:
            (length, peak), (u, distance, following) = so_far, lengths
            height = self.log_integrand(v + step * distance, *params) - here + u
            return (
                jnp.where(height > peak - _DEPTH, following, length),
                jnp.fmax(peak, height),
            ), None

        probes = _LENGTHS[:-1], np.expm1(_LENGTHS[:-1]), _LENGTHS[1:]
        initial = jnp.full_like(v, _LENGTHS[0]), jnp.zeros_like(v)
        return step, *jax.lax.scan(probe, initial, probes)[0]

    def _outward(self, direction: float | Array, *args: Array) -> tuple[Array, Array]:
        """Return the log of an integral, and whether it is the upper. Direction 0 is downhill."""
        args = tuple(jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in args)))
        step, length, peak = held = self._survey(direction, *jax.lax.stop_gradient(args))
        here, total = self.log_integrand(*args), self._sum(held, *args)
        found = here + peak + log(total * length * jnp.abs(step))
        return jnp.where(here == -jnp.inf, here, found), ~jnp.signbit(step)

    def log_below(self, *args: Array) -> Array:
        return self._outward(-1.0, *args)[0]

    def log_above(self, *args: Array) -> Array:
        return self._outward(1.0, *args)[0]

    def _whole(self, *params: Array) -> tuple[Array, Array]:
        """Return the integrand's peak and the log of its whole integral. Both may be infinite."""
        held = jax.lax.stop_gradient(jnp.broadcast_arrays(*params))
        places = _PLACES if self.widest < np.inf else np.sinh(_PLACES / 8)

        def look(so_far: Any, place: Any) -> tuple[Any, None]:
            (peak, highest, previous, decays), (v, step) = so_far, place
            height = self.log_integrand(jnp.full_like(peak, v), *held)
            falls = (height == -jnp.inf) | (height < previous - _SLOWEST_DECAY * step)
            decays = jnp.where(jnp.isnan(height - previous), decays, falls)
            return (
                jnp.where(height > highest, v, peak),
                jnp.fmax(height, highest),
                height,
                decays,
            ), None

        lowest = jnp.full(held[0].shape, -jnp.inf)
        initial = jnp.zeros_like(lowest), lowest, lowest, lowest > 0
        peak, _, _, decays = jax.lax.scan(look, initial, (places, np.gradient(places)))[0]
        sides = self._outward(
            np.reshape([-1.0, 1], (2, *[1] * peak.ndim)), jnp.stack([peak] * 2), *params
        )
        return jnp.where(decays, peak, jnp.inf), jnp.where(
            decays, jnp.logaddexp(*sides[0]), jnp.inf
        )

    def log_whole(self, *params: Array) -> Array:
        return self._whole(*params)[1]

    def log_below_far(self, v: Array, *params: Array) -> Array:
        """Return `log_below`, in a way that holds far beyond the peak of a finite integral."""
        peak, whole = self._whole(*params)
        side = self._outward(jnp.where(v > peak, 1.0, -1.0), v, *params)[0]
        above = jnp.where(jnp.isnan(side), -jnp.inf, side)  # where the integrand underflows
        return jnp.where(v > peak, whole + log1mexp(above - whole), side)

    def log_tails(self, *args: Array, log_total: Numbers = 0.0) -> tuple[Array, Array]:
        """Return the logs of the shares below and above, of a known total."""
        direct, is_upper = self._outward(0.0, *args)
        direct -= log_total
        other = log1mexp(direct)
        return jnp.where(is_upper, other, direct), jnp.where(is_upper, direct, other)


_GAMMA = Integral(lambda v, a: a * v - jnp.exp(v))
_BETA = Integral(
    lambda v, a, b: jnp.where(v > 0, -b, a) * v - (a + b) * softplus(jnp.where(v > 0, -v, v))
)


def log_gamma_tails(a: Array, log_x: Array) -> tuple[Array, Array]:
    """Return log P(a, x) and log Q(a, x), the tails of the regularized incomplete gamma."""
    return _GAMMA.log_tails(jnp.minimum(log_x, 800.0), a, log_total=gammaln(a))


def log_beta_tails(a: Array, b: Array, logit: Array) -> tuple[Array, Array]:
    """Return the logs of the regularized incomplete beta function and of its complement."""
    return _BETA.log_tails(logit, a, b, log_total=gammaln(a) + gammaln(b) - gammaln(a + b))
