"""Probability paper: the scale of time, if there is one, on which a model's laws are lines."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.families.domains import POSITIVE
from jaxcensor.families.life.base import Bare, Life
from jaxcensor.model.layout import Layout
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, namespace

_LOG_HAZARDS = np.array([-3.0, -1.5, -0.5, 0.3, 1.2])
_PROBES = 8


def on_paper(is_log: bool, time: Array) -> Array:
    return namespace(time).log(time) if is_log else time


def quantile_on_paper(life: Life, is_log: bool, log_hazard: Array) -> Array:
    """Return the time, or its log, at which the log cumulative hazard is `log_hazard`."""
    free = life.invert(log_hazard)
    return free if is_log and life.axis == POSITIVE else on_paper(is_log, life.axis.constrain(free))


@kernel()
def _quantiles(layout: Layout, frees: Array) -> Array:
    """Return some quantiles at each of some free vectors, by probe, quantile and group."""

    def at(free: Array) -> Array:
        values = layout.values(free)
        life = Bare(layout.family, tuple(values[name] for name in layout.family.parameters))
        return quantile_on_paper(life, False, _LOG_HAZARDS[:, None])

    return jax.vmap(at)(jnp.asarray(frees))


@np.errstate(all="ignore")
def has_log_paper(layout: Layout) -> bool:
    """Return True for location-scale laws of log time and False for those of time; else refuse."""
    frees = np.random.default_rng(0).uniform(-0.7, 0.7, (_PROBES, layout.size))
    with jax.core.eval_context():  # even while the caller traces
        times = np.asarray(_quantiles(layout, frees))
    for is_log in (True, False) if layout.family.formulas.axis.low >= 0 else (False,):
        y = on_paper(is_log, times)
        standard = (y - y[:, :1]) / (y[:, -1:] - y[:, :1])
        standard = standard[np.isfinite(standard).all((1, 2))]
        if len(standard) > 1 and np.ptp(standard, axis=0).max() < 1e-7:
            return is_log
    raise DataError(
        f"rank regression needs a location-scale law of time or log time, and the "
        f'{layout.family.name} family is none; fix its shape, or use method="least-squares"'
    )
