"""Whether a formula is a law: it starts at S = 1, falls, and has total mass 1.

A definition is probed at several values of its parameters, and each estimate at its own.
"""

import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.algebra.limits import ENDS
from jaxcensor.algebra.pieces import conditions_of
from jaxcensor.algebra.stable import stable_value
from jaxcensor.families.domains import Value
from jaxcensor.families.formulas import Formulas
from jaxcensor.families.law import HAZARD
from jaxcensor.families.probes import GRID, Probes
from jaxcensor.numerics.precision import Array, namespace

# In a probability or its log: far above rounding, and far below any slip in typing a formula.
_TOLERANCE = 1e-6
_QUADRATURE_TOLERANCE = 1e-4  # the same, where a rule of fixed order has integrated the formula
_ROUNDING = 1e-13  # of a value near 1
_NEGLIGIBLE_SURVIVAL = 1e-30  # no sample reaches beyond it, so the formula need not hold there
_SMALL_SURVIVAL = 1e-3  # a formula that gets below it before it overflows is taken to reach 0
_LEAST_SHRINKING = 0.9  # a gap that keeps more of its size from one probe to the next stays open
# The coordinates, relative to a typical one, at which an estimate's law is probed.
_AROUND = np.array([-650, -300, -30, -8, -3, -1, 0, 1, 2, 4, 8, 30, 300, 650.0])


class Kind(enum.Enum):
    ABOVE_ONE = enum.auto()
    NO_LAW = enum.auto()
    WRONG_DENSITY = enum.auto()
    WRONG_QUANTILE = enum.auto()
    INACCURATE = enum.auto()


class Flaw(NamedTuple):
    kind: Kind
    message: str


@np.errstate(all="ignore")
def flaws(probes: Probes) -> list[Flaw]:
    """Return what is wrong with a definition. A law need hold only at some of the parameters."""
    each = [_flaw_of_law(probes, which) for which in range(len(probes.frees))]
    sound, found = np.array([flaw is None for flaw in each]), []
    if not sound.any():
        # S > 1 is the verdict only if it is so everywhere.
        found = [min(filter(None, each), key=lambda flaw: flaw.kind == Kind.ABOVE_ONE)]
    for role in list(probes.law.definition.formulas)[1:]:
        check = _wrong_quantile if role == "quantile" else _disagreement
        found += check(probes, role, sound if sound.any() else ~sound)
    return found or _inaccuracy(probes, sound)


def _remains(earlier: Array, gap: Array) -> Array:
    """Return whether S stays away from its limit at an end, and is not just slow to reach it."""
    return (gap > _TOLERANCE) & (gap > _LEAST_SHRINKING * earlier)


def _trusted(survival: Array) -> Array:
    """Return S from where it first is 1 until it is 0. Farther out, a formula may overflow."""
    xp = namespace(survival)
    begun = xp.cumsum(xp.abs(survival - 1) < _ROUNDING, 0) > 0
    begun |= ~begun[len(begun) // 2]
    ended = xp.cumsum(begun & (survival < _NEGLIGIBLE_SURVIVAL), 0) > 0
    return xp.where(begun, xp.where(ended, 0.0, survival), np.nan)


def _flaw_of_law(probes: Probes, which: int) -> Flaw | None:
    definition, survival = probes.law.definition, _trusted(np.exp(probes.log_survival[which]))
    known = survival[~np.isnan(survival)]

    def flaw(
        problem: str, where: Array | None = None, kind: Kind = Kind.NO_LAW, hint: str = ""
    ) -> Flaw:
        at = None if where is None else np.argmin(np.where(where, np.abs(GRID), np.inf))
        point = probes.point(which, None if at is None else GRID[at])
        problem = problem.format(None if at is None else survival[at])
        return Flaw(kind, f"{definition.quote(definition.role)} {problem} at {point}{hint}")

    support = "; if times are not just positive, give the support" * (definition.ends[0] == 0)
    if definition.role in ("hazard", "density"):
        given = probes.at(stable_value(probes.law.given(definition.role)))[which]
        if (negative := given < -1e-12 * np.abs(given[np.isfinite(given)]).min(initial=1)).any():
            return flaw("is negative", negative)
    if definition.role == "density" and len(known):
        mass = probes.mass[which] if probes.law.is_by_quadrature else np.ptp(known)
        if mass > 1 + _TOLERANCE or (mass < 1 - _TOLERANCE and not definition.defective):
            return flaw(f"has a total mass of {mass:.7g}, not 1,")
    if len(known) < 4:
        return flaw("gives no survival between 0 and 1")
    if (above := survival > 1 + _TOLERANCE).any():
        plainly = above & (survival >= min(known.max(), 1.01))
        return flaw("gives a survival of {:.7g}, above 1,", plainly, Kind.ABOVE_ONE, support)
    if (rises := survival > np.fmin.accumulate(survival) + _TOLERANCE).any():
        return flaw("gives a survival that rises with time", rises)
    if _remains(1 - known[2], 1 - known[0]):
        is_reversed = known[0] < _TOLERANCE and np.fmax.reduce(probes.log_survival[which]) > -1e-3
        hint = (
            "; is it the wrong way round, as a survival given for a cdf?"
            if is_reversed
            else support
        )
        return flaw(f"gives a survival that starts from {known[0]:.7g}, not from 1,", hint=hint)
    levels_off = _remains(known[-3], known[-1])
    if levels_off and not probes.last_log_survival(which) < np.log(_SMALL_SURVIVAL):
        if known[-1] > 1 - _TOLERANCE:
            return flaw("lets no unit fail")
        if not definition.defective:
            hint = "; if some units never fail, say defective=True"
            return flaw(f"gives a survival that falls only to {known[-1]:.7g}, not 0,", hint=hint)
    return None


def _compared(
    probes: Probes, role: str, what: str, given: Array, implied: Array, among: Array
) -> list[Flaw]:
    """Return a flaw if two logs differ anywhere in the bulk. An isolated NaN is passed over."""
    definition, comparable = probes.law.definition, np.isfinite(implied) & among[:, None]
    wrong = comparable & (np.abs(given - implied) > _TOLERANCE)
    if np.isnan(given[comparable]).all():
        wrong = comparable
    if not wrong.any():
        return []
    which = int(wrong.any(1).argmax())
    at = next(i for i in (2, 1, 3, 0, 4) if wrong[which, i])
    figures = f"{np.exp(given[which, at]):.7g} against {np.exp(implied[which, at]):.7g}"
    point = probes.point(which, probes.bulk[which, at])
    message = f"disagrees with its {definition.role}: {what} is {figures} at {point}"
    kind = Kind.WRONG_QUANTILE if role == "quantile" else Kind.WRONG_DENSITY
    return [Flaw(kind, f"{definition.quote(role)} {message}")]


def _disagreement(probes: Probes, role: str, among: Array) -> list[Flaw]:
    law = probes.law
    if role in ("survival", "cumulative_hazard"):
        what, pair = "the survival", (law.survival_from(role), law.survival)
    else:
        what, pair = "the density", (law.density_from(role), law.density_from(law.definition.role))
    given, implied = (probes.log(x, probes.bulk) for x in pair)
    return _compared(probes, role, what, given, implied, among)


def _wrong_quantile(probes: Probes, role: str, among: Array) -> list[Flaw]:
    law = probes.law
    wanted = probes.log(law.survival, probes.bulk)
    time = probes.of_variable(stable_value(law.given(role)), HAZARD, -wanted, None)
    return _compared(probes, role, "the survival there", probes.at_time(time), wanted, among)


def _inaccuracy(probes: Probes, among: Array) -> list[Flaw]:
    """Return a flaw if the quadrature's slope is not its integrand, as happens at a kink."""
    law = probes.law
    if not law.is_by_quadrature:
        return []
    quoted = law.definition.quote(law.definition.role)
    advice = "give its cdf or cumulative_hazard"
    if any(condition.varies for condition in conditions_of(law.given(law.definition.role))):
        problem = "has a break and no closed form, so its integral may err by several percent"
        return [Flaw(Kind.INACCURATE, f"{quoted} {problem}; {advice}")]
    density = np.exp(probes.log(law.density, probes.bulk))
    step = 1e-6 / density / probes.stretch(probes.bulk)
    before, after = probes.bulk - step, probes.bulk + step
    fall = np.exp(probes.log(law.survival, before)) - np.exp(probes.log(law.survival, after))
    width = probes.at(law.age, after) - probes.at(law.age, before)
    error = np.abs(fall / width / density - 1)[among]
    if not (error > _QUADRATURE_TOLERANCE).any():
        return []
    problem = f"is not smooth enough to be integrated well (errors reach {np.nanmax(error):.1g})"
    return [Flaw(Kind.INACCURATE, f"{quoted} {problem}; {advice}")]


def is_law_at(formulas: Formulas, centre: Array, params: list[Value], strictly: bool) -> Array:
    """Return whether the law holds at these parameters, around a typical coordinate.

    Unless `strictly`, only a survival above 1 counts against it.
    """
    law = formulas.law
    offsets = jnp.asarray(np.sinh(_AROUND) if law.coordinate is law.age else _AROUND)

    def on_grid(function: Callable[..., Array]) -> Array:
        return jax.lax.map(
            lambda x: function(formulas.time_at(centre + x, *params), *params), offsets
        )

    if law.is_by_quadrature:
        role = law.definition.role
        sound = ~(on_grid(functools.partial(formulas.at, stable_value(law.given(role)))) < 0).any(0)
        if role == "density":
            middle = formulas.time_at(centre, *params)
            mass = sum(formulas.at(law.mass(end), middle, *params) for end in ENDS)
            sound &= mass < 1 + _QUADRATURE_TOLERANCE
            sound &= (mass > 1 - _QUADRATURE_TOLERANCE) | law.definition.defective
        return jnp.asarray(sound)
    survival = _trusted(jnp.exp(on_grid(formulas.log_survival)))
    if not strictly:
        return ~jnp.any(survival > 1 + _TOLERANCE, 0)
    sound = ~(survival[0] > 1 + _TOLERANCE) & ~_remains(1 - survival[1], 1 - survival[0])
    sound &= ~(survival[1:] > survival[:-1] + _TOLERANCE).any(0)
    return sound & (law.definition.defective | ~_remains(survival[-2], survival[-1]))
