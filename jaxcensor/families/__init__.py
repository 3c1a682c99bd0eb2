"""Lifetime distributions. Wherever a family is expected, its name will do."""

from jaxcensor.families.base import Family
from jaxcensor.families.built_in import (
    BirnbaumSaunders,
    BurrXII,
    Chen,
    Exponential,
    ExponentiatedExponential,
    ExponentiatedRayleigh,
    ExponentiatedWeibull,
    Frechet,
    Gamma,
    GeneralizedGamma,
    GeneralizedPareto,
    Gompertz,
    Gumbel,
    InverseGaussian,
    InvertedExponentiatedRayleigh,
    Kumaraswamy,
    Lindley,
    Logistic,
    Loglogistic,
    Lognormal,
    Lomax,
    NadarajahHaghighi,
    Normal,
    ParetoI,
    Rayleigh,
    SmallestExtremeValue,
    ThresholdExponential,
    ThresholdLognormal,
    ThresholdWeibull,
    Weibull,
)
from jaxcensor.families.catalogue import get, names, register
from jaxcensor.families.loading import load
from jaxcensor.families.structure import Structure
from jaxcensor.families.structures.by_group import by_group
from jaxcensor.families.structures.cure import cure
from jaxcensor.families.structures.dead_on_arrival import dead_on_arrival
from jaxcensor.families.structures.discrete import discrete
from jaxcensor.families.structures.mixture import mixture
from jaxcensor.families.structures.piecewise import piecewise
from jaxcensor.families.structures.threshold import threshold

__all__ = [
    "BirnbaumSaunders",
    "BurrXII",
    "Chen",
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedRayleigh",
    "ExponentiatedWeibull",
    "Family",
    "Frechet",
    "Gamma",
    "GeneralizedGamma",
    "GeneralizedPareto",
    "Gompertz",
    "Gumbel",
    "InverseGaussian",
    "InvertedExponentiatedRayleigh",
    "Kumaraswamy",
    "Lindley",
    "Logistic",
    "Loglogistic",
    "Lognormal",
    "Lomax",
    "NadarajahHaghighi",
    "Normal",
    "ParetoI",
    "Rayleigh",
    "SmallestExtremeValue",
    "Structure",
    "ThresholdExponential",
    "ThresholdLognormal",
    "ThresholdWeibull",
    "Weibull",
    "by_group",
    "cure",
    "dead_on_arrival",
    "discrete",
    "get",
    "load",
    "mixture",
    "names",
    "piecewise",
    "register",
    "threshold",
]
