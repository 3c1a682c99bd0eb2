"""Exact confidence limits for exponential means, and for what rises or falls with one of them."""

import dataclasses

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, warn
from jaxcensor.exact.limits import mean_limits
from jaxcensor.exact.scheme import Scheme, stopping_rule, unsupported
from jaxcensor.families import Exponential
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.model.quantities import hazard, mean_life, quantile, reliability
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import in_parallel, per_replicate
from jaxcensor.numerics.precision import Array, float64, has_tracers
from jaxcensor.plans import Plan

_RISES_WITH_MEAN = {
    "mean": True,
    mean_life().formula: True,
    quantile(0.5).formula: True,
    reliability(1).formula: True,
    hazard(1).formula: False,
}
_LEAST_TAIL = 1e-7  # any less, and the quadrature's error would show in the limits
_UNITS_IN_A_CHUNK = 2048


def check_supported(model: ModelLike, plan: Plan | None) -> None:
    """Raise `DataError` unless `model` has exact intervals under `plan`."""
    _scheme(as_model(model), plan)


def check_quantity(target: Target) -> None:
    """Raise `DataError` unless the quantity has exact limits."""
    if target.formula not in _RISES_WITH_MEAN:
        raise DataError(
            "exact intervals are for a mean, or a quantile, reliability, hazard or mean life; for "
            'other quantities use the bootstrap, jc.bootstrap(fit), or method="profile"'
        )


def _scheme(model: Model, plan: Plan | None) -> Scheme | None:
    """Return the test, or None if it fixes each mean's failures, which makes the law chi-square."""
    if model.family != Exponential:
        raise unsupported(f"no exact law is known for the {model.family.name} family")
    if model.columns or model.fixed:
        raise unsupported(f"the model has {'covariates' if model.columns else 'a fixed mean'}")
    failures, time = stopping_rule(plan)
    assert plan is not None
    sizes = (plan.total,) if model.shared else plan.sizes
    if failures == plan.total or (len(sizes) == 1 and not time):
        return None
    return Scheme.of(sizes, failures, time)


def plan_by_group(sample: Sample) -> Plan | None:
    """Return the sample's plan with one size a group; it may list a total or stress levels."""
    if sample.entry is not None:
        raise unsupported("no exact law is known under delayed entry")
    if sample.plan is None or not sample.plan.pools_groups:
        return sample.plan
    sizes = np.atleast_2d(sample.by_group(sample.failed + sample.removed))
    if (sizes != sizes[0]).any() or not sizes.all():
        raise unsupported("the groups must have units, and the same number in every replicate")
    return dataclasses.replace(sample.plan, n=sizes[0] // sample.plan.set_size)


def _limits(scheme: Scheme | None, means: Array, failures: Array, tail: float) -> Array:
    """Return the limits for a matrix of estimates, on a new leading axis."""
    if scheme is None:
        pivots = np.stack([gammainccinv(failures, tail), gammaincinv(failures, tail)])
        return means * failures / pivots
    if not _LEAST_TAIL <= tail <= 1 - _LEAST_TAIL:
        raise DataError(
            f"an exact limit needs a level that leaves a tail of {_LEAST_TAIL:g} or more"
        )
    size = max(_UNITS_IN_A_CHUNK // (scheme.own + scheme.other), 1)
    jobs = [
        (view, slice(start, start + size), group)
        for start in range(0, len(means), size)
        for group, view in enumerate(scheme.views)
    ]

    def solve(job: tuple[Scheme, slice, int]) -> Array:
        view, rows, own = job
        estimate, other = (np.asarray(means[rows, k]) for k in (own, own - 1))
        return mean_limits(view, estimate, other, np.asarray(failures[rows, own]), tail)

    limits = np.empty((2, *means.shape))
    for (_, rows, group), found in zip(jobs, in_parallel(solve, jobs), strict=True):
        limits[:, rows, group] = found.T
    return limits


@float64
def exact_limits(
    model: Model, sample: Sample, free: Array, target: Target, tail: float, side: str
) -> tuple[Array, Array]:
    """Return the lower and upper limits of a quantity, each leaving out the chance `tail`.

    They are NaN where the fit failed, and where no mean is accepted.
    """
    if has_tracers(sample, free, target):
        raise DataError("exact intervals are computed outside jit, vmap and grad")
    scheme = _scheme(model, plan_by_group(sample))
    check_quantity(target)
    means = np.exp(np.atleast_2d(free))
    failures = sample.failures if model.shared else sample.by_group(sample.failed)
    failures, fitted = np.reshape(failures, means.shape), ~np.isnan(means).any(1)
    limits = np.full((2, *means.shape), np.nan)
    limits[:, fitted] = _limits(scheme, means[fitted], failures[fitted], tail)

    rises = _RISES_WITH_MEAN[target.formula]
    if side != ("upper" if rises else "lower"):  # the mean's lower limit is wanted
        rejected = np.isinf(limits[0])
        limits[:, rejected] = np.nan
        asked = rejected if target.member is None else rejected[:, target.member]
        if free.ndim == 1 and asked.any():
            warn(
                "an exact interval is empty, so its limits are NaN: no mean makes so large an "
                'estimate likely, as happens with one late failure; try method="profile"'
            )
    lower, upper = (_quantity(model, sample, target, x.reshape(free.shape), rises) for x in limits)
    return (lower, upper) if rises else (upper, lower)


def _quantity(model: Model, sample: Sample, target: Target, means: Array, rises: bool) -> Array:
    """Return the quantity at these means, which may be infinite or NaN."""
    layout = model.layout(len(sample.groups))
    if target.formula == "mean":
        return target.value(layout, np.log(means))
    free = np.log(np.where(np.isfinite(means), means, 1.0))
    values = per_replicate(Target.value, (target, layout), (free,), sample.replicates)
    groups = means.shape[-1:] if layout.groups > 1 else ()
    arguments = () if target.argument is None else (1,) * target.argument.ndim
    means = means.reshape(means.shape[:-1] + arguments + groups)
    at_infinity = target.domain.high if rises else target.domain.low
    return np.select([np.isnan(means), np.isinf(means)], [np.nan, at_infinity], values)
