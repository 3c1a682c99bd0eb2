"""What a law that is made from other laws must say. Methods ask this, and never which one it is."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from jaxcensor.algebra.formula import Formula
from jaxcensor.algebra.parsing import parse
from jaxcensor.errors import DataError
from jaxcensor.families.base import Family, Part, SupportEnd, living
from jaxcensor.families.definition import GROUP, Base, Definition, End
from jaxcensor.families.domains import Dimension, Domain
from jaxcensor.families.formulas import Formulas
from jaxcensor.families.probes import scattered
from jaxcensor.families.units import dimensions_of, in_concert
from jaxcensor.numerics.precision import Array

Frees = dict[str, Array]  # parameters' free forms by name: one value, or one for each group
Variance = Callable[[Callable[[Frees], Array]], Array]  # of a function of them, by the delta method


class Guess(Protocol):
    """One sample, as a structure sees it when it looks for starting values.

    Attributes:
        turn: The number of this start, from 0.
        time: Each row's time; for an interval, its lower end.
        upper: Each row's upper end, if any row is an interval.
        typical_time: One time for each row; for an interval, its middle.
        failed: The failures in each row.
        removed: The survivors in each row.
        group: Each row's group, from 0.
        fixed: The values of the parameters that the model fixes.
    """

    turn: Array
    time: Array
    upper: Array | None
    typical_time: Array
    failed: Array
    removed: Array
    group: Array
    fixed: Mapping[str, Array]

    def start_of(
        self, part: Part, held: Mapping[str, Array] | None = None, **columns: Any
    ) -> Frees:
        """Return a part's own start, with some parameters `held`, for rows with other `columns`."""

    def pick(self, choices: Array, turn: Array | None = None) -> Array:
        """Return the choice for this turn, or for another."""

    def by_group(self, by_row: Array) -> Array:
        """Return the sum within each group."""

    def by_row(self, by_group: Array) -> Array:
        """Return each row's entry of values that are given by group."""

    def failures_from(self, cause: int) -> Array:
        """Return each row's failures from a cause. Masked ones are divided among their causes."""

    def standard_times(self) -> Array:
        """Return each row's time, or log time, in standard deviations from the failures' mean."""

    def support_ends(self) -> dict[str, Array]:
        """Return values for the ends of the support, a little short of the nearest failures."""


def choices(first: Sequence[float], low: float, high: float) -> Array:
    """Return a guess for each turn: the `first`, and then ones that fill a range evenly."""
    return np.append(first, low + (high - low) * (1 + scattered(61, 1)[:, 0]) / 2)


@dataclasses.dataclass(frozen=True)
class Structure:
    """A law that is made from other laws. A subclass is a frozen dataclass of parts and options.

    The simplest has a field `base`, and sets `name`, `parameters` and `survival`. Its density,
    quantiles, simulation, starting values and every method follow from those.

    Attributes:
        name: What families' names call it, as in "cure(weibull)".
        parameters: The range of each parameter that it adds: "positive", "real" or a pair.
        survival: Its survival function as text, in `t`, those parameters and the base's cdf `G`.
        defective: Whether some units may never fail, even if the base's all do.
        multimodal: Whether a fit must try all its starts, and not stop at the first clear peak.
        varies_its_start: Whether `start` changes with the turn. If not, later starts are scattered
            around it.
        rejection: Why there is no estimate, if `rejects` refuses every peak.
    """

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, Any]] = {}
    survival: ClassVar[str] = "1 - G"
    defective: ClassVar[bool] = False
    multimodal: ClassVar[bool] = False
    varies_its_start: ClassVar[bool] = False
    rejection: ClassVar[str] = ""

    def family(self) -> Family:
        """Return the family that has this structure."""
        return self.named(None)

    def named(self, name: str | None) -> Family:
        """Return that family, or with a `name` the built-in one."""
        definition = self.definition()
        if name is not None:
            definition = dataclasses.replace(definition, name=name)
        strict = all(family.strict for family in self.families.values())
        return living(Family(Formulas(definition), strict, is_built_in=bool(name), structure=self))

    # The law.

    @property
    def families(self) -> Mapping[str, Family]:
        """The families that it is made of, by label. A lone `base` has the label ""."""
        fields = vars(self)
        return {"": fields["base"]} if "base" in fields else fields.get("components", {})

    def bases(self) -> tuple[Base, ...]:
        """Return how its formulas name each family's cdf and parameters."""
        return tuple(
            Base(x.definition, f"{label}.G", f"{label}.") if label else Base(x.definition)
            for label, x in self.families.items()
        )

    def own_parameters(self) -> dict[str, Domain]:
        """Return the parameters that it adds to those of its parts."""
        return {name: Domain.parse(name, range_) for name, range_ in self.parameters.items()}

    def formulas(self) -> dict[str, Formula]:
        """Return its survival function, or any other formulas that `jc.define` takes."""
        return {"survival": parse(self.survival, ["t", "G", "g", *self._all_parameters()])}

    def ends(self) -> tuple[End, End]:
        """Return where its support begins and ends."""
        parts = list(self.families.values())
        if list(self.families) == [""]:
            return parts[0].definition.ends
        ends = {part.definition.ends for part in parts}
        if len(ends) == 1 and not any(isinstance(end, str) for end in parts[0].definition.ends):
            return ends.pop()
        return 0.0 if all(part.support == "positive" for part in parts) else -math.inf, math.inf

    def definition(self) -> Definition:
        """Return all of the above together."""
        for label in self.families.keys() - {""}:
            self.check_label(label)
        named = (f"{x}={part.name}" if x else part.name for x, part in self.families.items())
        return Definition(
            f"{self.name}({', '.join(named)})",
            self._all_parameters(),
            self.formulas(),
            self.ends(),
            self.bases(),
            self.defective or any(x.definition.defective for x in self.families.values()),
        )

    def check_label(self, label: Any) -> None:
        if not isinstance(label, str) or not label.replace("-", "_").isidentifier():
            raise DataError(f"a component's name must be one word, not {label!r}")

    def _all_parameters(self) -> dict[str, Domain]:
        found: dict[str, Domain] = {}
        for family, names in self.parts:
            for own, name in names.items():
                if found.setdefault(name, family.arguments[own]) != family.arguments[own]:
                    raise DataError(f"{name} cannot be common: its range differs between the parts")
        for name in found.keys() & self.own_parameters().keys() - {GROUP}:
            owner = next(family for family, names in self.parts if name in names.values())
            raise DataError(f"{owner.name} already has a parameter named {name}")
        return found | self.own_parameters()

    @functools.cached_property
    def parts(self) -> tuple[Part, ...]:
        """Its families, with the names that their parameters have here."""
        pairs = zip(self.families.values(), self.bases(), strict=True)
        return tuple(Part(x, {n: base.name_of(n) for n in x.arguments}) for x, base in pairs)

    @property
    def is_sure_law(self) -> bool:
        """Whether it is a law wherever its parts are, so that no estimate need be checked."""
        return type(self).__module__.startswith("jaxcensor.")

    def dimensions(self, formulas: Formulas) -> Mapping[str, Dimension] | None:
        """Return the parameters that carry the time unit; None if it cannot follow a change."""
        inherited = in_concert([(family.dimensions, names) for family, names in self.parts])
        return inherited if self.is_sure_law else dimensions_of(formulas)

    # The data that it describes.

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes of failure that it tells apart, if each part is one."""
        return ()

    def group_of(self) -> dict[str, int]:
        """Return the group of each parameter that describes just one."""
        return {names[n]: g for family, names in self.parts for n, g in family.group_of.items()}

    # The edges of its parameter space.

    def support_ends(self) -> list[SupportEnd]:
        """Return the parameters that are ends of the support, which no failure can lie beyond."""
        return [end for part in self.parts for end in part.support_ends]

    def nonregular(self) -> set[str]:
        """Return its own parameters about which a likelihood ratio has no chi-square law."""
        return set()

    def never_failing(self) -> set[str]:
        """Return its own parameters that are a share of units which never fail."""
        return set()

    # Fitting.

    @property
    def starts(self) -> int:
        """How many starts a fit may try, unless it is told."""
        return max([3, *(x.structure.starts for x in self.families.values() if x.structure)])

    def start(self, guess: Guess) -> Frees:
        """Return a start: by default each part's own, and the middle of the other ranges."""
        found = {name: free for part in self.parts for name, free in guess.start_of(part).items()}
        return found | dict.fromkeys(self.own_parameters(), np.zeros(()))

    def rejects(self, frees: Frees, variance: Variance) -> Array | bool:
        """Return whether a peak of the likelihood is no estimate."""
        return False

    def relabelled(self, frees: Frees, shapes: Mapping[str, tuple[int, ...]]) -> Frees:
        """Return the standard one among the estimates that give the same law.

        `shapes` has the shape of each parameter that is estimated.
        """
        return frees
