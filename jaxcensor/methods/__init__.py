"""The registry of methods: each estimator, interval and loss, with what it needs and offers.

Python, a study's spec, the command line and the manual's table all read it. `records` says what an
entry holds, `catalogue` has the entries, and `checking` holds a request against them. The first
two import neither NumPy nor JAX, so that `--help` answers at once.
"""

from jaxcensor.methods.catalogue import (
    ESTIMATORS,
    IMPROPER_PRIORS,
    INTERVALS,
    LOSSES,
    estimators_with,
    intervals_of,
)
from jaxcensor.methods.records import Estimator, IntervalMethod, Offer, Option, Rule, Wording

__all__ = [
    "ESTIMATORS",
    "IMPROPER_PRIORS",
    "INTERVALS",
    "LOSSES",
    "Estimator",
    "IntervalMethod",
    "Offer",
    "Option",
    "Rule",
    "Wording",
    "estimators_with",
    "intervals_of",
]
