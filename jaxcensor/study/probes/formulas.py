"""The values of a user's family, quantity, transform, prior or optimizer."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families import Family
from jaxcensor.model.layout import Layout
from jaxcensor.model.target import Target
from jaxcensor.numerics.batching import per_replicate
from jaxcensor.numerics.precision import Array
from jaxcensor.study.probes.values import offsets, probed
from jaxcensor.user_code.fingerprints import recorded

_CHANCES = 1 / (1 + np.exp(-np.linspace(-11, 11, 24)))


def of_family(family: Family) -> dict[str, Any]:
    """Return a family's ranges, its own starting values and its law."""
    ranges = {name: [domain.low, domain.high] for name, domain in family.parameters.items()}
    start = family.formulas.hints.users_start
    return {"parameters": recorded(ranges), "start": start and _of_start(start)} | of_law(family)


@np.errstate(all="ignore")
def of_law(family: Family, centre: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the law at parameters around `centre`, or around the middle of their ranges."""
    rows = max([8, *(2 * np.size(x) for x in (centre or {}).values())])
    params = {}
    for name, domain in family.parameters.items():
        free = domain.unconstrain(np.asarray(centre[name], float)) if centre else 0.3
        value = domain.constrain(np.resize(free, rows) + offsets(name, rows) / 2)
        params[name] = np.where(domain.contains(value), value, domain.constrain(np.zeros(())))[
            :, None
        ]
    if groups := family.definition.groups:
        return {"groups": {x: _at_quantiles(family, {**params, "group": x}) for x in groups}}
    return _at_quantiles(family, params)


def _at_quantiles(family: Family, params: Mapping[str, Any]) -> dict[str, Any]:
    # Quantiles find the law wherever its support lies. They are rounded because next to an end
    # of the support, the last digits of a root would decide the density.
    quantiles = family.quantile(_CHANCES, **params)
    fraction, exponent = np.frexp(np.where(np.isfinite(quantiles), quantiles, 1.0))
    times = np.ldexp(np.round(fraction * 2**16), exponent - 16)
    return {
        "quantile": probed(quantiles),
        "log_survival": probed(family.log_survival(times, **params)),
        "log_density": probed(family.log_density(times, **params)),
    }


def _of_start(start: Callable[..., Mapping[str, Any]]) -> dict[str, Any]:
    """Return a family's starting values for a few small samples."""
    time, failed = jnp.geomspace(0.3, 2.9, 8), jnp.array([1.0, 1, 0, 2, 1, 0, 1, 1])
    found = [start(unit * time, failed, 2 - failed) for unit in (1e-3, 1.0, 1e3)]
    return {name: probed([each[name] for each in found]) for name in found[0]}


def of_quantity(target: Target, layout: Layout, truth: Mapping[str, Any]) -> dict[str, str]:
    """Return a function of the parameters at and around the truth."""
    count, parts = 32, layout.split(layout.flatten(truth))
    free = layout.join({n: x + offsets(n, count, np.shape(x)) for n, x in parts.items()})
    return probed(per_replicate(Target.value, (target, layout), (free,), count))


@np.errstate(all="ignore")
def of_transform(transform: Callable[[Array], Array], levels: Any) -> dict[str, str]:
    """Return a covariate's transform at the levels that are used, since no others matter."""
    return probed(transform(np.asarray(levels, float)))


@np.errstate(all="ignore")
def of_distribution(distribution: Any) -> dict[str, Any]:
    """Return a numpyro distribution's support, and its log density on a fine grid across that."""
    from jaxcensor.bayes.joint import in_64_bits
    from jaxcensor.bayes.support import ends

    law = in_64_bits(distribution)
    low, high = (np.broadcast_to(end, law.shape()) for end in ends(law))
    steps, size = np.linspace(-1, 1, 4096), low.size
    # The entries of a vector move out of step, so that their dependence shows.
    x = np.stack([np.roll(steps, 37 * i) for i in range(size)], -1).reshape(-1, *low.shape)
    points = np.select(
        [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
        [low + (high - low) / (1 + np.exp(-12 * x)), low + np.exp(24 * x), high - np.exp(24 * x)],
        1e-9 * np.sinh(48 * x),
    )
    density = np.asarray(per_replicate(_log_prob, (law,), (points,), None))
    # Far in a tail, one version of numpyro may underflow where another does not.
    density = np.arcsinh(np.where(np.isfinite(density), density, 0.0))
    return {
        "support": probed([low, high]),
        "density": [probed(column, 64) for column in density.reshape(len(steps), -1).T],
    }


def _log_prob(law: Any, points: Array) -> Array:
    return law.log_prob(points)


def of_optimizer(optimizer: Any, steps: int) -> dict[str, str]:
    """Return an optax optimizer's iterates on a quadratic loss whose minimum moves at each step."""
    import optax

    update, curvatures = optax.with_extra_args_support(optimizer).update, np.array([0.3, 1.0, 1.7])

    def step(carried: tuple[Array, Any], number: Array) -> tuple[tuple[Array, Any], Array]:
        def loss(x: Array) -> Array:
            return (curvatures * (x - 0.1 - np.array([0.01, 0.2, 5.0]) * number) ** 2).sum() / 2

        point, before = carried
        value, slope = jax.value_and_grad(loss)(point)
        move, state = update(slope, before, point, value=value, grad=slope, value_fn=loss)
        state = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), state, before)
        return (point + move, state), point + move

    def path(start: Array) -> Array:
        return jax.lax.scan(step, (start, optimizer.init(start)), jnp.arange(float(steps)))[1]

    return probed(np.asarray(jax.jit(path)(np.zeros(3))).T, 48)
