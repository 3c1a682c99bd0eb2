"""Probability paper: the scale of time, if there is one, on which a model's laws are lines."""

import enum

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.domains import POSITIVE
from jaxcensor.families.life.base import Bare, Life
from jaxcensor.model.layout import Layout
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, float64, namespace

_LOG_HAZARDS = np.array([-3.0, -1.5, -0.5, 0.3, 1.2])
_PROBES = 8
_SAME_SHAPE = 1e-7  # standardized quantiles that agree so closely belong to one law


class Paper(enum.Enum):
    LOG_TIME = enum.auto()
    TIME = enum.auto()


def on_paper(paper: Paper, time: Array) -> Array:
    return namespace(time).log(time) if paper == Paper.LOG_TIME else time


def quantile_on_paper(life: Life, paper: Paper, log_hazard: Array) -> Array:
    """Return the time, or its log, at which the log cumulative hazard is `log_hazard`."""
    free = life.invert(log_hazard)
    if paper == Paper.LOG_TIME and life.axis == POSITIVE:
        return free
    return on_paper(paper, life.axis.constrain(free))


@kernel()
def _quantiles(layout: Layout, frees: Array) -> Array:
    """Return some quantiles at each of some free vectors, by probe, quantile and group."""

    def at(free: Array) -> Array:
        values = layout.values(free)
        life = Bare(layout.family, tuple(values[name] for name in layout.family.arguments))
        return quantile_on_paper(life, Paper.TIME, _LOG_HAZARDS[:, None])

    return jax.vmap(at)(jnp.asarray(frees))


@float64
@np.errstate(all="ignore")
def paper_of(layout: Layout) -> Paper | None:
    """Return the scale on which the laws form a location-scale family, if there is one."""
    frees = np.random.default_rng(0).uniform(-0.7, 0.7, (_PROBES, layout.size))
    with jax.core.eval_context():  # even while the caller traces
        times = np.asarray(_quantiles(layout, frees))
    for paper in Paper if layout.family.formulas.axis.low >= 0 else [Paper.TIME]:
        y = on_paper(paper, times)
        standard = (y - y[:, :1]) / (y[:, -1:] - y[:, :1])
        standard = standard[np.isfinite(standard).all((1, 2))]
        if len(standard) > 1 and np.ptp(standard, axis=0).max() < _SAME_SHAPE:
            return paper
    return None
