"""Plots, with matplotlib. Each takes `ax=` and returns the axes that it drew on."""

from jaxcensor.plots.causes import incidence
from jaxcensor.plots.curves import cdf, density, hazard, survival
from jaxcensor.plots.experiments import study, timeline
from jaxcensor.plots.likelihood import contour, path, profile, surface
from jaxcensor.plots.linearized import pp, probability
from jaxcensor.plots.uncertainty import autocorrelation, histogram, intervals, trace

__all__ = [
    "autocorrelation",
    "cdf",
    "contour",
    "density",
    "hazard",
    "histogram",
    "incidence",
    "intervals",
    "path",
    "pp",
    "probability",
    "profile",
    "study",
    "surface",
    "survival",
    "timeline",
    "trace",
]
