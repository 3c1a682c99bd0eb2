"""What a family is made from: its formulas as they were written, and its ranges. Plain data."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping

from jaxcensor.algebra.formula import Formula
from jaxcensor.algebra.printing import as_latex, as_text, latex_name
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
        return parameter if parameter in self.unprefixed else self.prefix + parameter


@dataclasses.dataclass(frozen=True)
class Definition:
    name: str
    parameters: Mapping[str, Domain]
    formulas: Mapping[str, Formula]  # by role, in the order of `ROLES`
    ends: tuple[End, End] = (0.0, math.inf)
    bases: tuple[Base, ...] = ()
    defective: bool = False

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
        ranges = ", ".join(self._ranges(str, "∞"))
        return "\n  ".join([f"{self.name}: {ranges}", *"\n".join(lines).split("\n")])

    def as_latex(self) -> str:
        letters = {role: ROLES[role].replace("log", r"\log") for role in self.formulas}
        lines = [f"{letters[role]} &= {as_latex(x)}" for role, x in self.formulas.items()]
        for base in self.bases:
            at = f"(t - {latex_name(base.shift)})" if base.shift else ""
            lines.append(rf"{latex_name(base.symbol)} &\sim {latex_name(base.definition.name)}{at}")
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

        ranges = [("t", *self.ends), *((n, d.low, d.high) for n, d in self.parameters.items())]
        return list(itertools.starmap(shown, ranges))
