"""The families that come with the package. Each is a formula, as a user's is, with hints."""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, ndtri

from jaxcensor.algebra.parsing import parse
from jaxcensor.families import starts
from jaxcensor.families.base import Family, living
from jaxcensor.families.catalogue import BUILT_IN
from jaxcensor.families.definition import Definition, End
from jaxcensor.families.domains import POSITIVE, REAL, Domain
from jaxcensor.families.formulas import Formulas, Hints
from jaxcensor.families.generalized_gamma import FUNCTIONS
from jaxcensor.families.pareto import PARETO_HINTS, ParetoFormulas
from jaxcensor.families.structures.threshold import Threshold
from jaxcensor.numerics.precision import Array


def _family(
    name: str,
    parameters: dict[str, Domain],
    hints: Hints | None = None,
    *,
    ends: tuple[End, End] = (0.0, math.inf),
    kind: type[Formulas] = Formulas,
    **texts: str,
) -> Family:
    formulas = {role: parse(text, ["t", *parameters], FUNCTIONS) for role, text in texts.items()}
    definition = Definition(name, parameters, formulas, ends)
    BUILT_IN[name] = living(Family(kind(definition, hints), is_built_in=True))
    return BUILT_IN[name]


def _threshold(base: Family) -> Family:
    name = f"threshold-{base.name}"
    return BUILT_IN.setdefault(name, Threshold(base).named(name))


def _positive(*names: str) -> dict[str, Domain]:
    return dict.fromkeys(names, POSITIVE)


def _gamma(x: Array) -> Array:
    """Return Γ(x), or the infinity that a moment is where x is not positive."""
    return jnp.where(x > 0, jnp.exp(gammaln(jnp.where(x > 0, x, 1.0))), jnp.inf)


_SHAPE_SCALE, _LOC_SCALE = _positive("shape", "scale"), {"loc": REAL, "scale": POSITIVE}
_LOCATION_SCALE = {"location": REAL, "scale": POSITIVE}
_POWER_RATE = _positive("power", "rate")
_NORMAL = 1.0, ndtri
_LOGISTIC = math.pi / math.sqrt(3), lambda p: jnp.log(p / (1 - p))
_LARGEST_EXTREME = math.pi / math.sqrt(6), lambda p: -jnp.log(-jnp.log(p))

Exponential = _family(
    "exponential",
    _positive("mean"),
    Hints(starts.exponential, mean=lambda mean: mean),
    survival="exp(-t / mean)",
)
Weibull = _family(
    "weibull",
    _SHAPE_SCALE,
    Hints(starts.weibull, mean=lambda shape, scale: scale * _gamma(1 + 1 / shape)),
    survival="exp(-(t / scale)^shape)",
)
Lognormal = _family(
    "lognormal",
    {"mu": REAL, "sigma": POSITIVE},
    Hints(starts.location_scale(*_NORMAL), mean=lambda mu, sigma: jnp.exp(mu + sigma**2 / 2)),
    cdf="normal_cdf((log(t) - mu) / sigma)",
)
Loglogistic = _family(
    "loglogistic",
    _SHAPE_SCALE,
    Hints(
        starts.location_scale(*_LOGISTIC, by_shape=True),
        mean=lambda shape, scale: scale * _gamma(1 + 1 / shape) * _gamma(1 - 1 / shape),
    ),
    survival="1 / (1 + (t / scale)^shape)",
)
Frechet = _family(
    "frechet",
    _SHAPE_SCALE,
    Hints(
        starts.location_scale(*_LARGEST_EXTREME, by_shape=True),
        mean=lambda shape, scale: scale * _gamma(1 - 1 / shape),
    ),
    cdf="exp(-(scale / t)^shape)",
)
Gamma = _family(
    "gamma",
    _SHAPE_SCALE,
    Hints(starts.gamma, mean=lambda shape, scale: shape * scale),
    cdf="gammainc(shape, t / scale)",
)
GeneralizedPareto = _family(
    "generalized-pareto",
    {"shape": REAL, "scale": POSITIVE},
    PARETO_HINTS,
    kind=ParetoFormulas,
    survival="max(1 + shape * t / scale, 0)^(-1 / shape)",
)
ExponentiatedWeibull = _family(
    "exponentiated-weibull",
    _positive("power", "rate", "shape"),
    Hints(
        starts.exponentiated_weibull(0),
        restarts=[starts.exponentiated_weibull(move) for move in (2.5, -2.5)],
        straighten=starts.straighten,
        bend=starts.bend,
    ),
    cdf="(1 - exp(-rate * t^shape))^power",
)
ExponentiatedExponential = _family(
    "exponentiated-exponential",
    _POWER_RATE,
    Hints(starts.exponentiated(1.0)),
    cdf="(1 - exp(-rate * t))^power",
)
ExponentiatedRayleigh = _family(
    "exponentiated-rayleigh",
    _POWER_RATE,
    Hints(starts.exponentiated(2.0)),
    cdf="(1 - exp(-rate * t^2))^power",
)
InvertedExponentiatedRayleigh = _family(
    "inverted-exponentiated-rayleigh",
    _SHAPE_SCALE,
    Hints(starts.inverted_exponentiated_rayleigh),
    survival="(1 - exp(-scale / t^2))^shape",
)
Gumbel = _family(
    "gumbel",
    _LOC_SCALE,
    Hints(
        starts.location_scale(*_LARGEST_EXTREME),
        mean=lambda loc, scale: loc + np.euler_gamma * scale,
    ),
    ends=(-math.inf, math.inf),
    cdf="exp(-exp(-(t - loc) / scale))",
)
Normal = _family(
    "normal",
    _LOC_SCALE,
    Hints(starts.location_scale(*_NORMAL), mean=lambda loc, scale: loc + 0 * scale),
    ends=(-math.inf, math.inf),
    cdf="normal_cdf((t - loc) / scale)",
)

# What `jaxcensor compare` tries unless it is asked for all.
USUAL = tuple(sorted(BUILT_IN))

GeneralizedGamma = _family(
    "generalized-gamma",
    {"mu": REAL, "sigma": POSITIVE, "q": REAL},
    Hints(stride=1 / 3),  # by q = ±6 a small sample's likelihood has levelled off
    density="exp(-((log(t) - mu) / sigma)^2 * excess(q * (log(t) - mu) / sigma) - stirling(q))"
    " / (sqrt(2 * pi) * sigma * t)",
)
Gompertz = _family(
    "gompertz",
    _SHAPE_SCALE,
    Hints(
        beyond_limit=(
            "scale",
            "The data ask for a hazard that falls, under which some units never fail: fit "
            'jc.define("fading", hazard="a*exp(b*t)", parameters={"a": "positive", "b": "real"}, '
            "defective=True)",
        )
    ),
    cumulative_hazard="shape * (exp(t / scale) - 1)",
)
Lomax = _family("lomax", _SHAPE_SCALE, survival="(1 + t / scale)^-shape")
BurrXII = _family("burr-xii", _positive("c", "k", "scale"), survival="(1 + (t / scale)^c)^-k")
Chen = _family("chen", _positive("rate", "shape"), cumulative_hazard="rate * (exp(t^shape) - 1)")
Lindley = _family(
    "lindley", _positive("rate"), survival="(1 + rate * t / (1 + rate)) * exp(-rate * t)"
)
NadarajahHaghighi = _family(
    "nadarajah-haghighi", _positive("shape", "rate"), cumulative_hazard="(1 + rate * t)^shape - 1"
)
Kumaraswamy = _family("kumaraswamy", _positive("a", "b"), ends=(0, 1), survival="(1 - t^a)^b")
BirnbaumSaunders = _family(
    "birnbaum-saunders", _SHAPE_SCALE, cdf="normal_cdf((sqrt(t / scale) - sqrt(scale / t)) / shape)"
)
InverseGaussian = _family(
    "inverse-gaussian",
    _positive("mean", "shape"),
    cdf="normal_cdf(sqrt(shape / t) * (t / mean - 1))"
    " + exp(2 * shape / mean) * normal_cdf(-sqrt(shape / t) * (t / mean + 1))",
    density="sqrt(shape / (2 * pi * t^3)) * exp(-shape * (t - mean)^2 / (2 * mean^2 * t))",
)
Rayleigh = _family("rayleigh", _positive("scale"), survival="exp(-(t / scale)^2 / 2)")
ParetoI = _family("pareto-1", _SHAPE_SCALE, ends=("scale", math.inf), survival="(scale / t)^shape")
SmallestExtremeValue = _family(
    "smallest-extreme-value",
    _LOCATION_SCALE,
    Hints(
        starts.smallest_extreme_value,
        mean=lambda location, scale: location - np.euler_gamma * scale,
    ),
    ends=(-math.inf, math.inf),
    survival="exp(-exp((t - location) / scale))",
)
Logistic = _family(
    "logistic",
    _LOCATION_SCALE,
    Hints(starts.location_scale(*_LOGISTIC), mean=lambda location, scale: location + 0 * scale),
    ends=(-math.inf, math.inf),
    survival="1 / (1 + exp((t - location) / scale))",
)
ThresholdExponential = _threshold(Exponential)
ThresholdLognormal = _threshold(Lognormal)
ThresholdWeibull = _threshold(Weibull)
