"""The methods, and the checks of everything about a request that does not depend on the data."""

from collections.abc import Mapping
from typing import Any

from jaxcensor.bayes import conjugate
from jaxcensor.bayes.importance import as_proposal
from jaxcensor.bayes.improper import with_names_resolved
from jaxcensor.bayes.joint import Joint, joint
from jaxcensor.errors import DataError, choice, dotted, probability, unknown, whole_number
from jaxcensor.methods import POSTERIOR_METHODS
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model
from jaxcensor.model.terms import meant_by

OPTIONS: dict[str, dict[str, Any]] = {
    "nuts": {"chains": 4, "warmup": 150, "target_accept": 0.9, "max_tree_depth": 8},
    "gibbs": {"chains": 4, "warmup": 150, "thin": 4},
    "importance": {"proposal": "adaptive"},
    "lindley": {},
    "conjugate": {},
    "tierney-kadane": {},
}
_RANGES = {"chains": (1, 1024), "warmup": (20,), "thin": (1,), "max_tree_depth": (1, 20)}
_LEAST_DRAWS, _LEAST_A_CHAIN = 25, 4

DRAWS = 4000


def _by_cause(layout: Layout, prior: Any) -> Any:
    """Return a prior in which a name without its cause has gone to each cause that has none."""
    if not isinstance(prior, Mapping):
        return prior
    prior = dotted(prior)
    meant = {name: meant_by(name, layout.family, layout.shapes) or [name] for name in prior}
    general = {own: prior[name] for name, names in meant.items() for own in names}
    return general | {name: law for name, law in prior.items() if name in general}


def settle(
    model: Model, groups: int, prior: Any, method: str, draws: Any, options: Mapping[str, Any]
) -> tuple[Joint, dict[str, Any]]:
    """Return the joint prior, and the method's options with `draws` and defaults filled in."""
    defaults = OPTIONS[choice("method", method, POSTERIOR_METHODS)]
    for name in options:
        if name not in defaults:
            raise unknown(f'option of method "{method}",', name, defaults)
    layout = model.layout(groups)
    if not layout.size:
        raise DataError("the model fixes every parameter, so there is no posterior")
    together, settled = (
        joint(layout, with_names_resolved(layout, _by_cause(layout, prior))),
        defaults | dict(options),
    )

    for name in settled.keys() & _RANGES.keys():
        settled[name] = whole_number(name, settled[name], *_RANGES[name])
    chains = settled.get("chains", 1)
    draws = whole_number("draws", draws, max(_LEAST_DRAWS, _LEAST_A_CHAIN * chains))
    settled["draws"] = -(-draws // chains) * chains
    if method == "nuts":
        settled["target_accept"] = probability("target_accept", settled["target_accept"])
    if method == "importance":
        settled["proposal"] = as_proposal(settled["proposal"], together)
    if method == "conjugate":
        conjugate.hyperparameters(together)
    return together, settled
