"""A posterior in ArviZ's format."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor.bayes.draws import Draws
from jaxcensor.model.layout import Layout


def to_arviz(layout: Layout, groups: Sequence[str], draws: Draws, chains: int | None) -> Any:
    """Return one replicate's draws as ArviZ holds them."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError('to_arviz needs ArviZ: pip install "jaxcensor[arviz]"') from error

    free, count = draws.free, len(draws.free)
    if np.ptp(draws.weights) > 0:
        # ArviZ has no weights. Systematic resampling adds the least noise.
        free = free[np.searchsorted(np.cumsum(draws.weights), (np.arange(count) + 0.5) / count)]
    natural = layout.natural(free).reshape(chains or 1, -1, layout.size)
    data = {"posterior": layout.split(natural)}
    if draws.diverging is not None:
        data["sample_stats"] = {"diverging": draws.diverging.reshape(chains, -1)}
    labels: dict[str, Any] = {
        "coords": {"group": list(groups)},
        "dims": {name: ["group"] for name in layout.per_group},
    }
    from_dict: Any = arviz.from_dict
    is_old = arviz.__version__.startswith("0.")
    return from_dict(**data, **labels) if is_old else from_dict(data, **labels)
