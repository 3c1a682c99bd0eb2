"""From coefficients and covariates to a `Life`.

Coefficients that act on the same thing reach a row only through their sum, so a row is
differentiated in a few numbers however many covariates there are. A coefficient whose covariate
steps is such a number by itself.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.data.covariates import Covariate
from jaxcensor.data.steps import Steps
from jaxcensor.families.base import Family
from jaxcensor.families.domains import Value
from jaxcensor.families.life.base import Bare, Life
from jaxcensor.families.life.causes import Competing
from jaxcensor.families.life.stress import Accelerated, Proportional
from jaxcensor.model.layout import HAZARD, TIME, Layout, Term
from jaxcensor.model.rows import Row, Rows
from jaxcensor.numerics.derivatives import forward_call
from jaxcensor.numerics.precision import Array


class Effects:
    """Terms at some stresses, which count from any centres. `members` lists those in each sum."""

    def __init__(
        self, family: Family, terms: Sequence[Term], stresses: Sequence[Covariate]
    ) -> None:
        self.family, self.terms, self.stresses = family, terms, stresses
        sums: dict[Any, list[int]] = {}
        for i, (term, x) in enumerate(zip(terms, stresses, strict=False)):
            sums.setdefault(i if isinstance(x, Steps) else (term.target, term.risks), []).append(i)
        self.members = list(sums.values())

    @classmethod
    def of(cls, layout: Layout, stresses: Sequence[Covariate]) -> "Effects":
        return cls(layout.family, layout.terms, layout.from_centres(stresses))

    def _multiplier(self, i: int) -> Array:
        return np.ones(()) if isinstance(self.stresses[i], Steps) else self.stresses[i]

    def sums(self, coefficients: Mapping[str, Array]) -> list[Array]:
        names = [term.name for term in self.terms]
        return [
            functools.reduce(
                operator.add, (coefficients[names[i]] * self._multiplier(i) for i in x)
            )
            for x in self.members
        ]

    def slopes(self) -> dict[str, tuple[int, Array]]:
        """Return the sum that each coefficient is in, and that sum's derivative in it."""
        return {
            self.terms[i].name: (place, self._multiplier(i))
            for place, members in enumerate(self.members)
            for i in members
        }

    def life(self, params: Sequence[Value], sums: Sequence[Array]) -> Life:
        """Return the life at the family's parameters and these sums."""
        family = self.family
        named = dict(zip(family.arguments, params, strict=True))
        lives = [self._risk(k, named, sums) for k in range(len(family.risks))]
        return Competing.of(lives) if family.causes else lives[0]

    def _risk(self, risk: int, params: Mapping[str, Value], sums: Sequence[Array]) -> Life:
        family, names = self.family.risks[risk]

        def shifted(name: str) -> Value:
            shift = self._acting_on(name, risk, sums)[0]
            free = params[names[name]].free
            return (
                family.arguments[name].from_free(free + shift[0]) if shift else params[names[name]]
            )

        life: Life = Bare(family, tuple(map(shifted, names)))
        for target, stressed in (TIME, Accelerated), (HAZARD, Proportional):
            log_factors, times = self._acting_on(target, risk, sums)
            life = stressed(life, log_factors, times) if log_factors else life
        return life

    def in_own_terms(self, name: str, risk: int, sums: Sequence[Array], time: Array) -> Array:
        """Return the free form at which a parameter that is a time equals `time`, in each row."""
        family, names = self.family.risks[risk]
        own, axis = next(n for n in names if names[n] == name), family.formulas.axis
        log_factors, steps = self._acting_on(TIME, risk, sums)
        if log_factors:
            time = (
                Accelerated(Bare(family, ()), log_factors, steps)
                .baseline(axis.from_value(time))
                .value
            )
        return family.arguments[own].unconstrain(time) - sum(self._acting_on(own, risk, sums)[0])

    def _acting_on(
        self, target: str, risk: int, sums: Sequence[Array]
    ) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """Return the whole effect on one target, if any, at each level, and the steps' times."""
        steady, stepping = [], []
        times: tuple[Array, ...] = ()
        for (i, *_), amount in zip(self.members, sums, strict=True):
            if self.terms[i].target != target or risk not in self.terms[i].risks:
                continue
            if isinstance(x := self.stresses[i], Steps):
                stepping.append([amount * level for level in x.levels])
                times = x.times
            else:
                steady.append(amount)
        levels = zip(*stepping, strict=True) if stepping else [()] * bool(steady)
        return tuple(functools.reduce(operator.add, [*steady, *x]) for x in levels), times


def own_values(layout: Layout, free: Array, rows: Rows | Row) -> tuple[list[Value], list[Array]]:
    """Return the family's parameters at each row, and the sums of its covariates' effects."""
    values = layout.values(free)

    def pick(x: Array) -> Array:
        if not jnp.ndim(x):
            return x
        return jnp.where(rows.group == 1, x[1], x[0]) if len(x) == 2 else jnp.asarray(x)[rows.group]

    params = [jax.tree.map(pick, values[name]) for name in layout.family.arguments]
    return params, Effects.of(layout, rows.stresses).sums({n: x.value for n, x in values.items()})


def at_rows(layout: Layout, free: Array, rows: Rows | Row) -> Life:
    """Return the life of each row's units."""
    return Effects.of(layout, rows.stresses).life(*own_values(layout, free, rows))


def with_life(
    function: Callable[..., Array],
    layout: Layout,
    params: Sequence[Value],
    sums: Sequence[Array],
    stresses: Sequence[Covariate],
    *arguments: Any,
) -> Array:
    """Return an elementwise `function(life, *arguments)`, differentiable in any mode."""
    family, terms = layout.family, layout.terms

    def call(frees: list[Array], sums: list[Array], steps: list[Any], *arguments: Any) -> Array:
        params = [d.from_free(x) for d, x in zip(family.arguments.values(), frees, strict=True)]
        return function(Effects(family, terms, steps).life(params, sums), *arguments)

    # The sums hold all that the steady covariates say.
    steps = [x if isinstance(x, Steps) else None for x in layout.from_centres(stresses)]
    return forward_call(call, [param.free for param in params], sums, steps, *arguments)
