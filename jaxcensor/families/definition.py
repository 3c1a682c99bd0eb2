"""What a family is made from: its formulas as they were written, and its ranges. Plain data."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping

from jaxcensor.algebra.formula import Formula
from jaxcensor.algebra.printing import as_latex, as_text, latex_name
from jaxcensor.errors import DataError
from jaxcensor.families.atoms import Atoms
from jaxcensor.families.domains import Domain

# The ways to give a law, with their usual letters. The first that is given defines it.
LAWS = {
    "cdf": "F(t)",
    "survival": "S(t)",
    "log_survival": "log S(t)",
    "cumulative_hazard": "H(t)",
    "hazard": "h(t)",
    "density": "f(t)",
    "log_density": "log f(t)",
}
ROLES = LAWS | {"quantile": "Q(p)"}

ARGUMENT = "<argument>"  # a function's first, where parameters have taken its usual names
GROUP = "<group>"  # the argument of a law that differs by group: its number, from 0

End = float | str  # a number, or a parameter's name


@dataclasses.dataclass(frozen=True)
class Base:
    """A family whose cdf a formula may use, as `symbol`; and, if that is G, its density as g."""

    definition: "Definition"
    symbol: str = "G"
    prefix: str = ""  # before the names of its parameters
    shift: str | None = None  # the parameter that is taken from the time first
    unprefixed: tuple[str, ...] = dataclasses.field(default=(), repr=False)

    def name_of(self, parameter: str) -> str:
        """Return what the borrowing family calls one of this base's parameters."""
        return parameter if parameter in (GROUP, *self.unprefixed) else self.prefix + parameter


@dataclasses.dataclass(frozen=True)
class Definition:
    name: str
    parameters: Mapping[str, Domain]
    formulas: Mapping[str, Formula]  # by role, in the order of `ROLES`
    ends: tuple[End, End] = (0.0, math.inf)
    bases: tuple[Base, ...] = ()
    defective: bool = False
    # These three pass on to every law that has this one as a base.
    own_atoms: Atoms | None = None
    own_jumps: tuple[float, ...] = ()
    own_groups: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        inner = [base.definition for base in self.bases]
        counted = {any(not x.is_at_zero for x in definition.atoms) for definition in inner}
        if len(counted) > 1:
            raise DataError(
                f"the parts of {self.name} must be all discrete or all continuous: their "
                "lifetimes are on one scale, which either counts or measures"
            )
        if len({x.groups for x in inner} - {()} | {self.own_groups} - {()}) > 1:
            raise DataError(f"the parts of {self.name} must name the same groups")

    @functools.cached_property
    def atoms(self) -> tuple[Atoms, ...]:
        """How its recorded times stand for continuous ones. Any mass at time 0 comes first."""
        every = [x for base in self.bases for x in base.definition.atoms] + [self.own_atoms]
        kinds = sorted({type(x): x for x in every if x}.values(), key=lambda x: not x.is_at_zero)
        return tuple(dataclasses.replace(x, has_mass_at_zero=kinds[0].is_at_zero) for x in kinds)

    @functools.cached_property
    def jumps(self) -> tuple[float, ...]:
        """The times, in order, at which its density may jump whatever the parameters."""
        inherited = (x for base in self.bases if not base.shift for x in base.definition.jumps)
        return tuple(sorted({*self.own_jumps, *inherited}))

    @functools.cached_property
    def groups(self) -> tuple[str, ...]:
        """The labels of the groups, if the law differs between them."""
        return max([self.own_groups, *(base.definition.groups for base in self.bases)])

    @property
    def role(self) -> str:
        """The role of the formula that defines the law."""
        return next(iter(self.formulas))

    @property
    def is_plain(self) -> bool:
        """Whether it holds no step that runs as a user wrote it, so that its repr tells all."""
        own = all(formula.is_plain for formula in self.formulas.values())
        return own and all(base.definition.is_plain for base in self.bases)

    def quote(self, role: str) -> str:
        """Return a formula as a message names it."""
        text = as_text(self.formulas[role])
        return f"the {role} of {self.name}, {text if len(text) < 120 else text[:116] + ' ...'},"

    def as_text(self) -> str:
        lines = [f"{ROLES[role]} = {as_text(x)}" for role, x in self.formulas.items()]
        for base in self.bases:
            at = f", at t - {base.shift}," if base.shift else ""
            lines.append(f"with {base.symbol}{at} from {base.definition.as_text()}")
        lines += [self.own_atoms.description] if self.own_atoms else []
        ranges = ", ".join(self._ranges(str, "∞"))
        return "\n  ".join([f"{self.name}: {ranges}", *"\n".join(lines).split("\n")])

    def as_latex(self) -> str:
        letters = {role: ROLES[role].replace("log", r"\log") for role in self.formulas}
        lines = [f"{letters[role]} &= {as_latex(x)}" for role, x in self.formulas.items()]
        for base in self.bases:
            at = f"(t - {latex_name(base.shift)})" if base.shift else ""
            lines.append(rf"{latex_name(base.symbol)} &\sim {latex_name(base.definition.name)}{at}")
        lines += [rf"&\text{{{self.own_atoms.description}}}"] if self.own_atoms else []
        lines.append("&" + r",\quad ".join(self._ranges(latex_name, r"\infty")))
        return r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"

    def _ranges(self, named: Callable[[str], str], infinity: str) -> list[str]:
        def shown(name: str, low: End, high: End) -> str:
            ends = [
                named(x) if isinstance(x, str) else f"{x:g}".replace("inf", infinity)
                for x in (low, high)
            ]
            is_plain = high == math.inf and low != -math.inf
            return f"{ends[0]} < {named(name)}" + f" < {ends[1]}" * (not is_plain)

        ranges = [("t", *self.ends)]
        ranges += [(n, d.low, d.high) for n, d in self.parameters.items() if n != GROUP]
        return list(itertools.starmap(shown, ranges))
