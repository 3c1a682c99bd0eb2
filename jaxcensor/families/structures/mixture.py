"""A finite mixture. Its likelihood has spurious peaks (McLachlan and Peel, 2000, section 3.10)."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.algebra.building import Term, apply
from jaxcensor.algebra.formula import Formula
from jaxcensor.algebra.functions import NONNEGATIVE
from jaxcensor.errors import DataError, real_number
from jaxcensor.families.base import Family, Part, SupportEnd
from jaxcensor.families.catalogue import components_of, register
from jaxcensor.families.domains import PROBABILITY, REAL, Domain
from jaxcensor.families.structure import Frees, Guess, Structure, Variance, choices
from jaxcensor.numerics.precision import Array, added

_QUARTILES = np.log(-np.log([0.75, 0.5, 0.25]))[:, None]  # as log cumulative hazards
_CUTS = choices([0.0, -0.8, 0.6, -1.5, 1.2], -2, 2)  # between components, in standard deviations
# From k failures, the log of a Weibull's spread has about this variance, divided by k.
_VARIANCE_FROM_ONE_FAILURE = 0.6
# Chance clusters that are twenty times narrower than their surroundings hold fewer than this.
_FEWEST_FAILURES = 10


@dataclasses.dataclass(frozen=True)
class Mixture(Structure):
    components: Mapping[str, Family]
    least_spread: float
    name = "mixture"
    varies_its_start = True
    multimodal = True
    rejection = (
        "the only peaks found have a component on a few neighbouring times; use fewer components"
    )

    def __post_init__(self) -> None:
        if not 0 <= real_number("least_spread", self.least_spread) < 1:
            raise DataError(f"least_spread must be from 0 to below 1, not {self.least_spread}")

    @property
    def _shares(self) -> list[str]:
        return [f"{label}.share" for label in list(self.components)[:-1]]

    @property
    def _is_of_one_family(self) -> bool:
        return len(set(self.components.values())) == 1

    def own_parameters(self) -> dict[str, Domain]:
        return dict.fromkeys(self._shares, PROBABILITY)

    def formulas(self) -> dict[str, Formula]:
        shares = list(map(Term, self._shares))
        rest = functools.reduce(operator.sub, shares, Term(1.0))
        # Shares that add up to more than 1 must give no likelihood at all.
        shares.append(apply(NONNEGATIVE, rest) if len(shares) > 1 else rest)
        terms = (x * (1 - Term(base.symbol)) for x, base in zip(shares, self.bases(), strict=True))
        return {"survival": functools.reduce(operator.add, terms).formula()}

    def support_ends(self) -> list[SupportEnd]:
        return []  # another component can explain a failure beyond one's end

    def nonregular(self) -> set[str]:
        return set(self._shares)

    @property
    def starts(self) -> int:
        return max(6 if self._is_of_one_family else 12, super().starts)

    def start(self, guess: Guess) -> Frees:
        """Return the components' own starts, from soft cuts of the sample."""
        # Every sixth guess sets a core against its wings. Unlike families also change places.
        z, (lap, turn) = guess.standard_times(), jnp.divmod(guess.turn, 6)
        z = jnp.where(turn == 5, 2 * jnp.abs(z) - 1.2, z - guess.pick(_CUTS, guess.turn - lap))
        z = jnp.where((lap % 2 == 1) & (not self._is_of_one_family), -z, z)
        cuts = 0.9 * (np.arange(len(self.parts) - 1) - (len(self.parts) - 2) / 2)
        beyond = [jnp.ones_like(z), *(jax.nn.sigmoid(6 * (z - cut)) for cut in cuts), 0 * z]
        frees: Frees = {}
        sizes = []
        for part, (more, fewer) in zip(self.parts, itertools.pairwise(beyond), strict=True):
            failed, removed = guess.failed * (more - fewer), guess.removed * (more - fewer)
            frees |= guess.start_of(part, failed=failed, removed=removed)
            sizes.append(guess.by_group(failed + removed) + 0.5)
        for name, size in zip(self._shares, sizes, strict=False):
            frees[name] = PROBABILITY.unconstrain(guess.fixed.get(name, size / sum(sizes)))
        return frees

    def _log_spreads(self, frees: Frees) -> Array:
        """Return the log of each component's interquartile range: of log time, if that exists."""
        times = jnp.stack(jnp.broadcast_arrays(*(_quartiles(part, frees) for part in self.parts)))
        formulas = (family.formulas for family in self.components.values())
        if not any(x.axis == REAL and not x.has_low_end for x in formulas):
            times = jnp.where((times > 0).all((0, 1)), jnp.log(times), times)
        return jnp.log(times[:, 2] - times[:, 0])

    def rejects(self, frees: Frees, variance: Variance) -> Array:
        """Return whether a component is far narrower than another, and rests on few failures."""
        spreads = self._log_spreads(frees)
        widest = jnp.where(jnp.isfinite(spreads), spreads, -jnp.inf).max(0)
        is_narrow = jnp.exp(spreads - widest) < self.least_spread
        failures = _VARIANCE_FROM_ONE_FAILURE / variance(self._log_spreads)
        return (is_narrow & ~(failures >= _FEWEST_FAILURES)).any()

    def relabelled(self, frees: Frees, shapes: Mapping[str, tuple[int, ...]]) -> Frees:
        """Return the estimate with components of one family in order of their medians."""
        if len({shapes.get(name) for name in self._shares}) > 1 or self._shares[0] not in shapes:
            return frees
        for i, j in itertools.combinations(range(len(self.parts)), 2):
            if self.parts[i].family is self.parts[j].family:
                frees = self._in_order(i, j, frees, shapes)
        return frees

    def _in_order(
        self, i: int, j: int, frees: Frees, shapes: Mapping[str, tuple[int, ...]]
    ) -> Frees:
        """Return the estimate with two components exchanged, where the model treats them alike."""
        one, other = self.parts[i], self.parts[j]
        pairs = [(one.names[name], other.names[name]) for name in one.family.parameters]
        if any(shapes.get(a) != shapes.get(b) for a, b in pairs):
            return frees
        first, second = (_quartiles(x, jax.lax.stop_gradient(frees))[1] for x in (one, other))
        moving = [name for name in (*self._shares, *itertools.chain(*pairs)) if name in shapes]
        wanted = first > second
        if not all(shapes[name] for name in moving):  # the groups must then all do the same
            wanted = wanted.mean() > 0.5
        for a, b in pairs:
            wanted &= True if a in shapes else jnp.all(frees[a] == frees[b])

        shares = [PROBABILITY.constrain(frees[name]) for name in self._shares]
        shares.append(1 - added(shares))
        shares[i], shares[j] = shares[j], shares[i]
        swapped = dict(zip(self._shares, map(PROBABILITY.unconstrain, shares), strict=False))
        swapped |= {a: frees[b] for pair in pairs for a, b in (pair, pair[::-1]) if a in shapes}
        return frees | {name: jnp.where(wanted, x, frees[name]) for name, x in swapped.items()}


def _quartiles(part: Part, frees: Frees) -> Array:
    """Return a component's three quartiles, for each group."""
    params = [part.family.arguments[own].from_free(frees[name]) for own, name in part.names.items()]
    levels = _QUARTILES + np.zeros(np.broadcast_shapes(*map(np.shape, frees.values())))
    return part.family.formulas.axis.constrain(part.family.formulas.invert(levels, *params))


@register
def mixture(components: Mapping[str, Family | str], least_spread: float = 0.05) -> Family:
    """Return a mixture, with parameters such as `early.shape`, and `early.share` for all but one.

    A fit orders components of one family by their medians.

    Args:
        components: Each component's name and family, as in {"early": "weibull", "late": "weibull"}.
        least_spread: A peak is spurious, and never wins, if one component's spread of log time is
            under this part of another's, and fewer than about ten failures determine it.
    """
    return Mixture(components_of("a mixture", components, "early", "late"), least_spread).family()
