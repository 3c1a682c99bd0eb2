"""Reporting the baseline, where every transform is 0, from a fit at the covariates' centre."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.families.life.base import Bare
from jaxcensor.families.life.stress import Accelerated
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model
from jaxcensor.model.quantities import Quantity
from jaxcensor.numerics.compiling import kernel
from jaxcensor.numerics.precision import Array, float64, to_numpy


def carried(layout: Layout, free: Array, cov: Array) -> tuple[Array, Array]:
    """Return estimates and their covariance at the baseline, with NaN for what no float holds."""
    return to_numpy(_carried(layout, free, cov)) if layout.centres else (free, cov)


@float64
@kernel()
def _carried(layout: Layout, free: Array, cov: Array) -> tuple[Array, Array]:
    def one(free: Array, cov: Array) -> tuple[Array, Array]:
        moved, slopes = layout.baseline(free), jax.jacfwd(layout.baseline)(free)
        lost = jnp.isnan(moved)
        return moved, jnp.where(lost | lost[:, None], jnp.nan, slopes @ cov @ slopes.T)

    return jnp.vectorize(one, signature="(n),(n,n)->(n),(n,n)")(free, cov)


@dataclasses.dataclass(frozen=True)
class _Parameter:
    """The formula of a quantity that is one of the family's parameters, at a use condition."""

    position: int

    def __call__(self, life: Accelerated, _: Array) -> Array:
        bare, (log_factor,) = life.base, life.log_factors
        assert isinstance(bare, Bare)
        return bare.family.rescale(bare.params, log_factor)[self.position].free


def tabulated(model: Model, layout: Layout, free: Array) -> tuple[list[str | Quantity], list[str]]:
    """Return what stands for each estimated parameter in a table, and any note to go with it."""
    parts = layout.split(np.isnan(layout.baseline(free)) & ~np.isnan(free)) if model.centre else {}
    lost = [name for name, is_lost in parts.items() if is_lost.any()]
    names = list(model.family.arguments)
    shown = [
        Quantity(name, _Parameter(names.index(name)), layout.domains[name], at=model.centre)
        if name in lost
        else name
        for name in layout.shapes
    ]
    note = (
        f"The table gives {' and '.join(lost)} at the covariates' centre: where they are 0 it is "
        "beyond the range of a float, and NaN in params"
    )
    return shown, [note] if lost else []
