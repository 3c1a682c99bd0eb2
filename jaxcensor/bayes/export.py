"""A posterior in ArviZ's format."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor.bayes.draws import Draws
from jaxcensor.errors import optional
from jaxcensor.model.layout import Layout
from jaxcensor.numerics.resampling import resampled


def to_arviz(layout: Layout, groups: Sequence[str], draws: Draws, chains: int | None) -> Any:
    """Return one replicate's draws as ArviZ holds them."""
    arviz, free = optional("arviz", "arviz"), draws.free
    if np.ptp(draws.weights) > 0:
        free = free[resampled(draws.weights, len(free), 0.5)]  # ArviZ has no weights
    natural = layout.natural(layout.baseline(free)).reshape(chains or 1, -1, layout.size)
    data = {"posterior": layout.split(natural)}
    if draws.diverging is not None:
        data["sample_stats"] = {"diverging": draws.diverging.reshape(chains or 1, -1)}
    labels: dict[str, Any] = {
        "coords": {"group": list(groups)},
        "dims": {name: ["group"] for name in layout.per_group},
    }
    from_dict: Any = arviz.from_dict
    is_old = arviz.__version__.startswith("0.")
    return from_dict(**data, **labels) if is_old else from_dict(data, **labels)
