"""The checks of everything about a request for a posterior that does not depend on the data."""

from collections.abc import Mapping
from typing import Any

from jaxcensor.bayes.improper import with_names_resolved
from jaxcensor.bayes.joint import Joint, joint
from jaxcensor.errors import DataError, dotted, whole_number
from jaxcensor.methods import Estimator
from jaxcensor.methods.checking import require_meaning, settings
from jaxcensor.mle.case import Case
from jaxcensor.model.layout import Layout
from jaxcensor.model.terms import meant_by

_LEAST_DRAWS, _LEAST_A_CHAIN = 25, 4  # the diagnostics need a tail, and both halves of a chain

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
    case: Case, prior: Any, estimator: Estimator, draws: Any, options: Mapping[str, Any]
) -> tuple[Joint, dict[str, Any]]:
    """Return the joint prior, and the method's options with `draws` and defaults filled in."""
    layout = case.layout
    if not layout.size:
        raise DataError("the model fixes every parameter, so there is no posterior")
    require_meaning(estimator, case)
    together = joint(layout, with_names_resolved(layout, _by_cause(layout, prior)))
    settled = settings(estimator, options, together)
    chains = settled.get("chains", 1)
    draws = whole_number("draws", draws, max(_LEAST_DRAWS, _LEAST_A_CHAIN * chains))
    return together, settled | {"draws": -(-draws // chains) * chains}
