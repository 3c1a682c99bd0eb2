"""The intervals that come from a fit alone, as `methods.catalogue` names them."""

from typing import TYPE_CHECKING

import numpy as np

from jaxcensor.errors import warn
from jaxcensor.mle.intervals.calibrated import calibrated_limits
from jaxcensor.mle.intervals.profile import profile_limits
from jaxcensor.model.ends import moving_ends
from jaxcensor.model.target import Target
from jaxcensor.numerics.precision import Array, has_tracers

if TYPE_CHECKING:
    from jaxcensor.mle.result import Fit

Limits = tuple[Array, Array]


def _wald(fit: "Fit", target: Target, tail: float, information: str, in_range: bool) -> Limits:
    found = fit._delta(target, information)
    limits = found.limits(target.domain, tail, in_range)
    if fit.replicates or has_tracers(found) or not fit.converged:
        return limits
    profile = fit._asking_for("profile")
    if np.isinf(found.value).any():
        other = profile if fit.layout.family.definition.defective else "jc.bootstrap"
        warn(f"an infinite estimate has no Wald interval; use {other}")
    elif np.isnan(limits).any() and fit._solution.on_boundary.any():
        warn(fit._at_boundary)
    elif np.isnan(limits).any():
        advice = f"; ask for {profile}" if moving_ends(fit.layout) else ""
        warn(f"the quantity has no value or no slope there, so its limits are NaN{advice}")
    return limits


def transformed(fit: "Fit", target: Target, tail: float, side: str, information: str) -> Limits:
    return _wald(fit, target, tail, information, in_range=True)


def wald(fit: "Fit", target: Target, tail: float, side: str, information: str) -> Limits:
    return _wald(fit, target, tail, information, in_range=False)


def profile(fit: "Fit", target: Target, tail: float, side: str, information: str) -> Limits:
    return profile_limits(fit.layout, fit._data, fit._solution, target, tail, side)


def calibrated(fit: "Fit", target: Target, tail: float, side: str, information: str) -> Limits:
    return calibrated_limits(fit.layout, fit._data, fit._solution, target, tail, side)


def exact(fit: "Fit", target: Target, tail: float, side: str, information: str) -> Limits:
    from jaxcensor.exact.intervals import exact_limits

    return exact_limits(fit.model, fit.sample, fit._solution.free, target, tail, side)
