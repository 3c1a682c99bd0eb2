"""From a definition to its law: survival, density and inverse, as expressions.

Their variable is the *age*: the time since the support's lower end, if it has one.

Where the density jumps, its value is the limit from the left. A failure that is recorded at a break
then belongs to the piece in which the unit was at risk until that time.
"""

import functools
import math
from collections.abc import Callable, Mapping

import jax.numpy as jnp

from jaxcensor.algebra import calculus
from jaxcensor.algebra.evaluation import evaluate
from jaxcensor.algebra.expressions import (
    INFINITY,
    ZERO,
    Expression,
    as_expression,
    call,
    exp,
    log,
    nodes,
    operations_in,
    substitute,
    symbol,
    within_reason,
)
from jaxcensor.algebra.functions import (
    CONDITIONS,
    JUST_BEFORE,
    NONNEGATIVE,
    WHERE,
    Function,
    from_logarithm,
    probability,
)
from jaxcensor.algebra.limits import LOWER, UPPER, approach
from jaxcensor.algebra.pieces import may_have_kinks, piecewise
from jaxcensor.algebra.simplifying import multiplied_through, simplified
from jaxcensor.algebra.stable import stable_log, stable_value
from jaxcensor.errors import DataError
from jaxcensor.families.definition import ARGUMENT, Base, Definition
from jaxcensor.numerics.extrapolation import limit_at_infinity
from jaxcensor.numerics.incomplete import Integral
from jaxcensor.numerics.precision import Array

# No parameter can have these names.
HAZARD = symbol("<cumulative hazard>", 0, math.inf, (0, math.inf))
COORDINATE = symbol("<coordinate>", -math.inf, math.inf, (-math.inf, math.inf))

# In an integrand. Each adds about half a second to a fit's compilation.
_MOST_OPERATIONS = 64

_SURVIVAL_FROM: dict[str, Callable[[Expression], Expression]] = {
    "cdf": lambda cdf: 1 - cdf,
    "survival": lambda survival: survival,
    "log_survival": exp,
    "cumulative_hazard": lambda hazard: exp(-hazard),
}


def _density_of(survival: Expression) -> Expression:
    with within_reason():
        return piecewise(lambda piece: -calculus.derivative(simplified(piece)), survival)
    return -calculus.derivative(survival)


class Law:
    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.symbols = {n: symbol(n, d.low, d.high) for n, d in definition.parameters.items()}
        self.low, self.high = (
            self.symbols[end] if isinstance(end, str) else as_expression(end)
            for end in definition.ends
        )
        self.origin = ZERO if self.low is -INFINITY else self.low
        first, last = self.low - self.origin, self.high - self.origin
        self.age = symbol("<age>", first.low, last.high, (first, last))

    def _renaming(self, law: "Law", base: Base) -> dict[Expression, Expression]:
        return {x: self.symbols[base.name_of(name)] for name, x in law.symbols.items()}

    def _lent(self, base: Base, density: bool, from_left: bool) -> Expression:
        """Return a base's cdf or density, which is constant beyond any ends of its own."""
        law = Law(base.definition)
        own = self._renaming(law, base)
        shift = self.symbols[base.shift] if base.shift else ZERO
        age = self.origin + self.age - shift - substitute(law.origin, own)
        may_be_early = law.low is not -INFINITY and age.sign <= 0
        own[law.age] = call(NONNEGATIVE, age) if may_be_early else age
        survival = law._survival_from_left if from_left else law.survival
        lent = substitute(law.density if density else 1 - survival, own)
        if (
            law.high is not INFINITY
            and (high := substitute(law.high, own) + shift) is not self.high
        ):
            is_late = call(CONDITIONS["greater_equal"], self.origin + self.age, high)
            lent = call(WHERE, is_late, 0 if density else 1, lent)
        return call(WHERE, call(CONDITIONS["less"], age, 0), 0, lent) if may_be_early else lent

    def given(self, role: str, *, bases_from_left: bool = False) -> Expression:
        """Return one of the definition's formulas. A quantile's variable is `HAZARD`."""
        formula, lent = self.definition.formulas[role], {}
        for base in self.definition.bases:
            for name in formula.names & {base.symbol, "g"}:
                lent[name] = self._lent(base, name == "g", bases_from_left)
        return self._read(role, lent)

    def _read(self, role: str, lent: Mapping[str, Expression]) -> Expression:
        variable = 1 - exp(-HAZARD) if role == "quantile" else self.origin + self.age
        names = dict.fromkeys(("t", "x", "p", ARGUMENT), variable)
        return self.definition.formulas[role].expression({**names, **lent, **self.symbols})

    @functools.cached_property
    def _has_own_kinks(self) -> bool:
        """Whether its formulas may have kinks, apart from those of its bases."""
        names = ["g", *(base.symbol for base in self.definition.bases)]
        unknown = {name: symbol(name, -math.inf, math.inf, (0, 1)) for name in names}
        roles = self.definition.formulas.keys() - {"quantile"}
        return any(may_have_kinks(self._read(role, unknown)) for role in roles)

    def from_left(self, x: Expression) -> Expression:
        """Return an expression's limit from the left, as its value slightly earlier.

        That holds for a kink of any form, even within code that runs as the user wrote it. The
        support's lower end is never crossed, so the density keeps its value there.
        """
        if not self._has_own_kinks:
            return x
        earlier = call(JUST_BEFORE, self.age, self.origin, self.low is -INFINITY)
        return substitute(x, {self.age: earlier})

    @functools.cached_property
    def _survival_from_left(self) -> Expression:
        """The survival in a form whose derivative at a kink is the one from the left."""
        role = self.definition.role
        if role not in _SURVIVAL_FROM:
            return self.from_left(self.survival)
        return self.from_left(_SURVIVAL_FROM[role](self.given(role, bases_from_left=True)))

    def survival_from(self, role: str) -> Expression:
        return _SURVIVAL_FROM[role](self.given(role))

    def density_from(self, role: str) -> Expression:
        """Return the density that one of the formulas implies, if the law is the first one's."""
        given = self.given(role, bases_from_left=True)
        if role in _SURVIVAL_FROM:
            return self.from_left(_density_of(_SURVIVAL_FROM[role](given)))
        if role == "hazard":
            return self.from_left(given * self.survival)
        return self.from_left(exp(given) if role == "log_density" else given)

    @functools.cached_property
    def survival(self) -> Expression:
        role = self.definition.role
        if role in _SURVIVAL_FROM:
            return self.survival_from(role)
        given = self.given(role)
        if role == "density" and not self.definition.defective:
            return self._closed_form(given, UPPER) or self._tail()
        return self._surviving(self._closed_form(given, LOWER) or self._accumulated())

    def _surviving(self, integral: Expression) -> Expression:
        """Return the survival, from the integral of the defining hazard or density."""
        return exp(-integral) if self.definition.role == "hazard" else 1 - integral

    @property
    def is_by_quadrature(self) -> bool:
        """Whether the defining hazard or density has no integral in closed form."""
        return self.survival is not None and "_quadrature" in vars(self)

    @functools.cached_property
    def density(self) -> Expression:
        roles = list(self.definition.formulas)
        given = [role for role in roles if role.endswith("density")]
        # A density that was printed has been checked, and is often simpler than the derivative.
        return self.density_from((given or roles)[0])

    @functools.cached_property
    def inverse(self) -> Expression | None:
        """The time at which the cumulative hazard is `HAZARD`, if a formula gives it."""
        with within_reason():
            for form in self.survival, simplified(self.survival):
                if (age := calculus.inverse(form, exp(-HAZARD))) is not None:
                    return self.origin + age
        return self.given("quantile") if "quantile" in self.definition.formulas else None

    @functools.cached_property
    def is_proved(self) -> bool:
        """Whether the rules show that this is a law at every value of the parameters."""
        with within_reason():
            first, last = (approach(self.survival, end).limit for end in (LOWER, UPPER))
            falls = self.density.sign > 0 or stable_value(self.density).sign > 0
            return falls and first - 1 is ZERO and (last is ZERO or self.definition.defective)
        return False

    @functools.cached_property
    def never_fails(self) -> Expression:
        """The survival at the end of the support, by the first of several ways that applies."""
        if not self.definition.defective:
            return ZERO
        if self.is_by_quadrature:
            return self._surviving(call(self._quadrature.whole, *self.symbols.values()))
        with within_reason():
            if (near := approach(self.survival, UPPER)).gap is not None:
                return near.limit
        if (composed := self._never_fails_from_bases()) is not None:
            return composed
        if (last := self.age.ends[UPPER]) is not INFINITY:
            return substitute(self.survival, {self.age: last})
        # The limit's form may change with the parameters, as that of exp(b·t) does with b's sign.
        return call(probability("never fails", self._log_limit), *self.symbols.values())

    def _never_fails_from_bases(self) -> Expression | None:
        """Return the formula at its bases' limits, if time enters it through them alone."""
        role, limits = self.definition.role, {}
        for base in self.definition.bases:
            law = Law(base.definition)
            limits[base.symbol] = 1 - substitute(law.never_fails, self._renaming(law, base))
        if role not in _SURVIVAL_FROM or "g" in self.definition.formulas[role].names - {
            *self.symbols
        }:
            return None
        limit = _SURVIVAL_FROM[role](self._read(role, limits))
        return None if limit.varies or as_expression(math.nan) in nodes(limit) else limit

    def _log_limit(self, *params: Array) -> Array:
        inputs = {name: (x, None) for name, x in zip(self.symbols, params, strict=True)}

        def log_survival(log_age: Array) -> Array:
            age = {self.age.name: (jnp.exp(log_age), jnp.asarray(log_age))}
            return evaluate(stable_log(self.survival), {**inputs, **age})

        limit = limit_at_infinity(log_survival, max(map(jnp.ndim, params)))
        return jnp.where(jnp.isnan(sum(params)), jnp.nan, limit)

    @functools.cached_property
    def age_at(self) -> Expression:
        """The age at `COORDINATE`, which ranges over the whole line as the age does its own."""
        first, last = self.age.ends
        if first is ZERO:
            return exp(COORDINATE) if last is INFINITY else last / (1 + exp(-COORDINATE))
        return COORDINATE if last is INFINITY else last - exp(-COORDINATE)

    @functools.cached_property
    def stretch(self) -> Expression:
        return simplified(calculus.derivative(self.age_at))

    @functools.cached_property
    def coordinate(self) -> Expression:
        first, last = self.age.ends
        above = log(self.age) if first is ZERO else self.age * (last is INFINITY)
        return above if last is INFINITY else above - log(last - self.age)

    def _closed_form(self, integrand: Expression, end: int) -> Expression | None:
        """Return the integral between the age and one end, if the rules find it."""
        for rewritten in (lambda x: x), multiplied_through:
            with within_reason():
                whole = calculus.antiderivative(rewritten(integrand), self.age)
                if whole is not None and (near := approach(whole, end)).gap is not None:
                    return (whole - near.limit) * (1 if end == LOWER else -1)
        return None

    @functools.cached_property
    def _quadrature(self) -> "_Quadrature":
        return _Quadrature(self)

    def mass(self, end: int) -> Expression:
        """Return the defining hazard's or density's integral from the age to one end."""
        return call(self._quadrature.sides[end], self.coordinate, *self.symbols.values())

    def _accumulated(self) -> Expression:
        """Return `mass(LOWER)`, in a form that holds far beyond the bulk if that mass is finite."""
        if not self.definition.defective:
            return self.mass(LOWER)
        return call(self._quadrature.accumulated, self.coordinate, *self.symbols.values())

    def _tail(self) -> Expression:
        return call(self._quadrature.tails[UPPER], self.coordinate, *self.symbols.values())


class _Quadrature:
    """The integrals of a law's defining formula, as functions of the coordinate and parameters."""

    def __init__(self, law: Law) -> None:
        self.inputs = [COORDINATE, *law.symbols.values()]
        role = law.definition.role
        if (size := operations_in(given := law.given(role))) > _MOST_OPERATIONS:
            raise DataError(
                f"{law.definition.quote(role)} has no integral in closed form, and quadrature "
                f"takes at most {_MOST_OPERATIONS} operations on t, not {size}; give its cdf or "
                "cumulative_hazard"
            )
        self.integrand = substitute(given, {law.age: law.age_at}) * law.stretch
        self.logarithm = stable_log(self.integrand)
        self.integral = Integral(self._log_integrand, math.inf if law.age_at is COORDINATE else 1.0)
        self.sides = [
            from_logarithm(f"integral {end}", logarithm, slope=functools.partial(self._slope, end))
            for end, logarithm in enumerate([self.integral.log_below, self.integral.log_above])
        ]
        self.tails = [self._tail(end) for end in (LOWER, UPPER)]
        self.whole = from_logarithm("whole integral", self.integral.log_whole)
        self.accumulated = from_logarithm(
            "accumulated", self.integral.log_below_far, slope=functools.partial(self._slope, LOWER)
        )

    def _tail(self, end: int) -> Function:
        """Return one side of a density whose mass is 1, which is found by the shorter way."""
        return probability(
            f"tail {end}",
            lambda *x: self.integral.log_tails(*x)[end],
            slope=functools.partial(self._slope, end),
            complement=lambda: self.tails[1 - end],
        )

    def _log_integrand(self, *values: Array) -> Array:
        inputs = {x.name: (value, None) for x, value in zip(self.inputs, values, strict=True)}
        return evaluate(self.logarithm, inputs) + jnp.zeros_like(values[0])

    def _slope(self, end: int, *parts: Expression) -> Expression:
        there = substitute(self.integrand, dict(zip(self.inputs, parts, strict=True)))
        return there if end == LOWER else -there
