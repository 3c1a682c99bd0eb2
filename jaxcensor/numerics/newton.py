"""The one Newton loop: a safeguarded ascent that also says when there is no maximum to find.

Coordinates should be scaled so that a step of 1 is a large but sensible move, as it is for the
logarithm of a parameter. Steps are Newton's, with the Hessian modified where it is indefinite, a
bound on their length, and Armijo's backtracking (Nocedal and Wright, 2006, sections 3.1 and 3.4).
"""

import enum
import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp

from jaxcensor.numerics.batching import choose
from jaxcensor.numerics.linalg import ascent_direction
from jaxcensor.numerics.precision import Array, Numbers
from jaxcensor.numerics.special import computed_once

MOST_STEPS = 400  # an ordinary fit takes 5, and one along a curved ridge about 100

# A step's gain is gᵀH⁻¹g: the squared distance to the maximum, in standard errors.
_CONVERGED_GAIN = 1e-12  # the one further step then leaves only rounding
_ROUNDING_GAIN = 1e-7  # below this, rounding in the value can hide real progress
FLAT_CURVATURE = 1e-6  # a standard error of 1,000, at which a peak is no estimate
_SETTLED_CURVATURE = 0.1  # its relative change in a step; along a ridge it falls by more
_ARMIJO = 1e-4  # the part of its gain that a step must achieve
_FIRST_REACH = 2.0  # the longest first step: a factor of 7 in a positive parameter
_LEAST_MOVE = 1e-14  # a shorter step changes no coordinate of order 1

# An ascent has escaped if it is far from its start, and goes on outward with little gain and little
# curvature for a few steps. Very far out, a further doubling would overflow, so one step decides.
_FAR, _VERY_FAR = 25.0, 150.0
_CREEPING_GAIN = 0.01
_CREEPING_CURVATURE = 1e-3
_CREEPING_STEPS = 3

# A curvature that has grown by this factor shows a function without bound. A concave function gets
# more room, since a true peak may be very sharp.
_UNBOUNDED_IF_CONCAVE, _UNBOUNDED_IF_NOT = 1e20, 1e12


class Ending(enum.IntEnum):
    """Why an ascent stopped."""

    RUNNING = 0
    MAXIMUM = 1
    FLAT = 2  # the function levels off, or has a level ridge
    ESCAPED = 3  # it keeps creeping upward, far from the start
    SPIKE = 4  # it keeps rising while its curvature explodes
    EDGE = 5  # it is highest where it ceases to be defined
    STALLED = 6
    EXHAUSTED = 7
    UNDEFINED = 8  # no point with a finite value was found


class Expansion(NamedTuple):
    """A function's value, gradient and negated Hessian at a point."""

    value: Annotated[Array, ""]
    gradient: Annotated[Array, "coordinate"]
    curvature: Annotated[Array, "coordinate coordinate"]


class Ascent(NamedTuple):
    point: Array
    value: Array
    curvature: Array
    ending: Array
    steps: Array


class _State(NamedTuple):
    point: Array
    value: Array
    curvature: Array
    step: Array
    gain: Array
    weakest: Array
    gentlest: Array  # the least that the largest curvature has been
    length: Array  # the multiple of `step` to try next
    reach: Array
    backtracked: Array
    creeping: Array
    ending: Array
    steps: Array


def expand(function: Callable[[Array], Array], point: Array) -> Expansion:
    """Return the expansion of any scalar function, by autodiff."""

    def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(function)(x)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return Expansion(value, slope, -hessian)


def pulled_back(
    expansion: Callable[[Array], Expansion], mapping: Callable[[Array], Array]
) -> Callable[[Array], Expansion]:
    """Return the expansion of a function composed with `mapping`, by the chain rule."""

    def composed(point: Array) -> Expansion:
        def slopes(axis: Array, at: Array) -> Array:
            return jax.jvp(mapping, (at,), (axis,))[1]

        value, gradient, curvature = expansion(mapping(point))
        axes = jnp.eye(len(point))
        jacobian = jax.vmap(slopes, (0, None))(axes, point)
        bending = jax.hessian(lambda x: gradient @ mapping(x))(point)
        return Expansion(value, jacobian @ gradient, jacobian @ curvature @ jacobian.T - bending)

    return composed


def _largest(vector: Array) -> Array:
    if len(vector) > 6:
        return jnp.abs(vector).max()
    # A reduction over a short axis would not vectorize across replicates.
    largest = jnp.abs(vector[0])
    for entry in vector[1:]:
        largest = jnp.maximum(largest, jnp.abs(entry))
    return largest


def _first_of(*cases: tuple[Array, Ending]) -> Array:
    ending = jnp.int32(Ending.RUNNING)
    for applies, reason in reversed(cases):
        ending = jnp.where(applies, jnp.int32(reason), ending)
    return ending


def _advance(
    expansion: Callable[[Array], Expansion],
    move: Callable[[Array, Array], Array],
    start: Array,
    longest: Numbers,
    tolerance: float,
    creep: float,
    old: _State,
) -> _State:
    """Try one point. A rejected step is shortened on the next pass, not in an inner loop."""
    begun, moved = jnp.isfinite(old.value), computed_once(old.length * _largest(old.step))
    point = jnp.where(begun, move(old.point, old.length * old.step), old.length * old.step)
    value, gradient, curvature = expansion(point)
    reach = jnp.where(old.backtracked, 2 * moved, jnp.maximum(old.reach, 2 * moved))
    reach = jnp.minimum(jnp.where(begun, reach, _FIRST_REACH), longest)
    bound = jnp.minimum(jnp.maximum(reach, _FIRST_REACH), longest)
    step, gain, weakest = ascent_direction(curvature, gradient, bound)
    gain, size = computed_once(gain), computed_once(_largest(step))
    sharpest = _largest(jnp.stack([curvature[i, i] for i in range(len(point))]))

    finite = jnp.isfinite(value + gain + size + sharpest)
    rise = value - old.value
    slack = 1e-14 * jnp.abs(value) + jnp.where(old.gain < _ROUNDING_GAIN, _ROUNDING_GAIN, 0)
    accepted = computed_once(1.0 * (finite & (rise >= _ARMIJO * old.length * old.gain - slack))) > 0

    # On a quadratic the rise is half the gain. More means an exponential rise or tail, on
    # which Newton's steps all have the same length: lengthen them.
    outruns = (old.steps >= 4) & (old.length >= 1) & (rise > 0.6 * old.gain) & (weakest > 0)
    outruns &= size > 0.7 * _largest(old.step)
    length = jnp.minimum(jnp.where(outruns, 2 * old.length, 1.0), reach / size)

    # On a ridge or a tail the gain vanishes too, but there the curvature never settles.
    settled = (weakest > FLAT_CURVATURE) & (
        jnp.abs(weakest - old.weakest) < _SETTLED_CURVATURE * weakest
    )
    at_rounding = (gain < _ROUNDING_GAIN / 100) & (gain > 0.9 * old.gain) & (old.length == 1)
    travel = computed_once(_largest(point - start))
    # Steps that double would soon leave float64 behind, so very far out the verdict is quick.
    is_slow = gain < jnp.where(travel > _VERY_FAR, 100 * creep, creep)
    outward = (travel > _FAR) & is_slow & (travel > _largest(old.point - start))
    outward &= jnp.minimum(jnp.abs(weakest), gain / size**2) < _CREEPING_CURVATURE
    creeping = jnp.where(outward, old.creeping + 1, 0)
    sharpening = sharpest / old.gentlest
    ending = _first_of(
        (settled & ((gain < tolerance) | at_rounding), Ending.MAXIMUM),
        ((gain < _ROUNDING_GAIN) & (jnp.abs(weakest) < FLAT_CURVATURE), Ending.FLAT),
        (creeping >= jnp.where(travel > _VERY_FAR, 1, _CREEPING_STEPS), Ending.ESCAPED),
        (
            sharpening > jnp.where(weakest > 0, _UNBOUNDED_IF_CONCAVE, _UNBOUNDED_IF_NOT),
            Ending.SPIKE,
        ),
    )
    gentlest, steps = jnp.minimum(old.gentlest, jnp.maximum(sharpest, 1.0)), old.steps + 1
    taken = _State(
        point, value, curvature, step, gain, weakest, gentlest,
        length, reach, jnp.bool_(False), creeping, ending, steps,
    )  # fmt: skip

    stuck = ~(moved > jnp.where(begun, _LEAST_MOVE, 1e-3))
    # Newton's step toward a spike at the edge of the domain lands on the edge: stop just short.
    at_edge = begun & ~finite & ~old.backtracked & (old.weakest < 0)
    shortened = old._replace(
        length=jnp.minimum(old.length * jnp.where(at_edge, 0.8, 0.4), 1.0),
        backtracked=old.length <= 1,
        ending=_first_of(
            (stuck & ~begun, Ending.UNDEFINED),
            (stuck & ~jnp.isfinite(value), Ending.EDGE),
            (stuck & (travel > _FAR), Ending.ESCAPED),  # it rose until rounding stopped it
            (stuck, Ending.STALLED),
        ),
        steps=steps,
    )
    return choose(accepted, taken, shortened)


def maximize(
    expansion: Callable[[Array], Expansion],
    start: Array,
    *,
    move: Callable[[Array, Array], Array] = jnp.add,
    has_left: Callable[[Array], Array] | None = None,
    wanted: Numbers = True,
    most_steps: Numbers = MOST_STEPS,
    longest: Numbers = math.inf,
    tolerance: float = _CONVERGED_GAIN,
    creep: float = _CREEPING_GAIN,
    lanes: str | None = None,
    stragglers: Numbers = 0,
) -> Ascent:
    """Return the local maximum reached from `start`, or where and why the ascent ended.

    Args:
        expansion: The function to maximize, with its derivatives.
        start: The first point. If the function is undefined there, the ascent backs off
            toward the origin.
        move: Where a step from a point leads; see `ridges`.
        has_left: Whether a point is so far out that an ascent which reaches it has escaped.
        wanted: False skips the work, so that a hopeless replicate holds up no others.
        most_steps: The limit on evaluations.
        longest: The limit on one step's move in any coordinate.
        tolerance: The squared distance, in standard errors, from which one step ends the ascent.
        creep: The gain of a step below which an ascent that is far from its start has `ESCAPED`.
        lanes: The name of a `vmap` axis along which ascents run in step.
        stragglers: How many of those may be left `RUNNING`, so that the rest need not wait.
    """
    zero, infinity = jnp.zeros(()), jnp.full((), jnp.inf)
    initial = _State(
        point=jnp.zeros_like(start),
        value=-infinity,
        curvature=jnp.zeros((len(start), len(start))),
        step=start,
        gain=zero,
        weakest=zero,
        gentlest=infinity,
        length=zero + 1,
        reach=zero,
        backtracked=jnp.bool_(False),
        creeping=jnp.int32(0),
        ending=_first_of((jnp.logical_not(wanted), Ending.UNDEFINED)),
        steps=jnp.int32(0),
    )

    def running(state: _State) -> Array:
        return (state.ending == Ending.RUNNING) & (state.steps < most_steps)

    def advance(state: _State) -> _State:
        new = _advance(expansion, move, start, longest, tolerance, creep, state)
        if has_left is not None:
            new = new._replace(
                ending=jnp.where(has_left(new.point), int(Ending.ESCAPED), new.ending)
            )
        return choose(running(state), new, state)

    def keep_going(state: _State) -> Array:
        count = running(state).astype(jnp.int32)
        return (jax.lax.psum(count, lanes) if lanes else count) > stragglers

    end = jax.lax.while_loop(keep_going, advance, initial)
    exhausted = (end.ending == Ending.RUNNING) & (end.steps >= most_steps)
    ending = jnp.where(exhausted, jnp.int32(Ending.EXHAUSTED), end.ending)
    # The last step is already known, and doubles the number of correct digits.
    point = jnp.where(ending == Ending.MAXIMUM, end.point + end.step, end.point)
    return Ascent(point, end.value, end.curvature, ending, end.steps)
