"""The life tests and field data in which `interval_coverage.py` counts misses."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxcensor as jc
from jaxcensor.plans import BinomialRemovals, HybridII, Progressive, TypeI, TypeII

SEED = 7
WEIBULL = {"shape": 2, "scale": 1}


@dataclasses.dataclass(frozen=True)
class Cell:
    """A model, its true parameters, and a plan or else a function that draws field data."""

    name: str
    model: jc.Model
    truth: dict[str, Any]
    source: Any
    covariates: dict[str, list[float]] | None = None
    at: dict[str, float] | None = None  # the use condition, at which each covariate is 0

    def draw(self, replicates: int) -> jc.Sample:
        if isinstance(self.source, jc.plans.Plan):
            given = self.model, self.truth, self.source, SEED, replicates
            return jc.simulate(*given, covariates=self.covariates)
        rng = np.random.default_rng(SEED)

        def lives(units: int, entry: Any = 0.0) -> np.ndarray:
            family = self.model.family
            spent = family.cdf(entry, **self.truth)
            p = spent + (1 - spent) * rng.random((replicates, units))
            return family.quantile(p, **self.truth)

        return self.source(lives, rng)

    def targets(self) -> dict[str, tuple[Any, Any]]:
        """Return each parameter and the B10 life, with its true value."""
        family = self.model.family
        own = {name: np.asarray(self.truth[name]) for name in family.parameters}
        b10 = jc.quantile(0.1, self.at), family.quantile(0.1, **own)
        return {name: (name, np.asarray(x)) for name, x in self.truth.items()} | {"B10": b10}


Lives = Callable[..., np.ndarray]


def _censored(life: np.ndarray, end: np.ndarray, **columns: Any) -> jc.Sample:
    return jc.Sample(np.minimum(life, end), 1 * (life <= end), 1 * (life > end), **columns)


def scattered(units: int, oldest: float) -> Any:
    """Units whose ages today are uniform up to `oldest`."""

    def draw(lives: Lives, rng: np.random.Generator) -> jc.Sample:
        life = lives(units)
        return _censored(life, rng.uniform(0, oldest, life.shape))

    return draw


def delayed(units: int, latest: float, watched: float) -> Any:
    """Units that enter at ages evenly spread up to `latest`, each then `watched` for a while."""

    def draw(lives: Lives, _: np.random.Generator) -> jc.Sample:
        entry = np.linspace(0, latest, units)
        life = lives(units, entry)
        return _censored(life, entry + watched, entry=np.broadcast_to(entry, life.shape))

    return draw


def inspected(units: int, times: list[float]) -> Any:
    """Units that are all inspected at the same `times`."""

    def draw(lives: Lives, _: np.random.Generator) -> jc.Sample:
        edges = np.array([0, *times, np.inf])
        counts = np.diff((lives(units)[..., None] <= edges).sum(1))
        return jc.Sample.intervals(*np.broadcast_arrays(edges[:-1], edges[1:], counts))

    return draw


def inspected_once(units: int, oldest: float) -> Any:
    """Units that are each found failed or working at one age, uniform up to `oldest`."""

    def draw(lives: Lives, rng: np.random.Generator) -> jc.Sample:
        life = lives(units)
        age = rng.uniform(0, oldest, life.shape)
        return jc.Sample.intervals(
            np.where(life <= age, 0, age), np.where(life <= age, age, np.inf)
        )

    return draw


chen = jc.define(
    "chen", cdf="1 - exp(a * (1 - exp(t^b)))", parameters={"a": "positive", "b": "positive"}
)
weibull, lognormal = jc.Model("weibull"), jc.Model("lognormal")
rayleigh = jc.Model("inverted-exponentiated-rayleigh", shared=["scale"])
accelerated = jc.Model("weibull", covariates={"stress": "identity"})

CELLS = (
    Cell("5 of 20", weibull, WEIBULL, TypeII(20, 5)),
    Cell("10 of 30", weibull, WEIBULL, Progressive(30, "2*10")),
    Cell(
        "standard", rayleigh, {"shape": [3, 2], "scale": 2},
        Progressive((25, 20), "0*9, 25, 0*10"),
    ),
    Cell(
        "two Pareto groups", jc.Model("generalized-pareto"),
        {"shape": [1.2, 1.5], "scale": [1, 1.5]}, BinomialRemovals((30, 25), 38, 0.15),
    ),
    Cell("Chen", jc.Model(chen), {"a": 0.5, "b": 0.8}, Progressive(30, "2*10")),
    Cell("about 10 of 100", weibull, WEIBULL, TypeI(100, 0.325)),
    Cell("about 10 of 20", weibull, WEIBULL, TypeI(20, 0.833)),
    Cell("about 5 of 100", weibull, WEIBULL, TypeI(100, 0.2265)),
    Cell("two exponentials", jc.Model("exponential"), {"mean": [2, 5]}, HybridII((6, 6), 6, 4)),
    Cell("scattered", weibull, WEIBULL, scattered(60, 0.77)),
    Cell("delayed entry", weibull, WEIBULL, delayed(30, 1.0, 0.32)),
    Cell("inspections", weibull, WEIBULL, inspected(30, [0.16, 0.32, 0.48, 0.64])),
    Cell("one inspection each", weibull, WEIBULL, inspected_once(40, 1.3)),
    Cell(
        "accelerated", accelerated, WEIBULL | {"stress": -0.5}, TypeI((15, 10, 5), 0.35),
        {"stress": [1, 2, 3]}, {"stress": 0},
    ),
)  # fmt: skip
