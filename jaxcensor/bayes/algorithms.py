"""The posterior methods, each in the one form that `methods.catalogue` names.

That is `function(prior, rows, streams, single, draws, **options)`, which returns the posterior's
law and its diagnostics. The rows are always a batch; `single` says that it stands for one sample.
"""

from typing import Any

import numpy as np

from jaxcensor.bayes import conjugate, lindley, tierney_kadane
from jaxcensor.bayes.chains import gibbs, nuts
from jaxcensor.bayes.coordinates import ends_with_effects
from jaxcensor.bayes.draws import Law
from jaxcensor.bayes.importance import as_proposal
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.sampling import Diagnostics, importance_sampling, markov_chains
from jaxcensor.model.rows import Rows
from jaxcensor.model.target import Target
from jaxcensor.numerics.precision import Array

Found = tuple[Law, Diagnostics]

_NUTS_LANES, _GIBBS_LANES = 64, 256  # chains run together; NUTS waits for its deepest tree
_DRAWS_TO_CHECK = 4096  # which find a mean to about 0.02 standard deviations


def by_nuts(prior: Joint, rows: Rows, streams: Array, single: bool, **options: Any) -> Found:
    return markov_chains(nuts, _NUTS_LANES, prior, rows, streams, single, options)


def by_gibbs(prior: Joint, rows: Rows, streams: Array, single: bool, **options: Any) -> Found:
    return markov_chains(gibbs, _GIBBS_LANES, prior, rows, streams, single, options)


@np.errstate(all="ignore")
def _checked(found: Found, prior: Joint, rows: Rows, streams: Array, single: bool) -> Found:
    """Return an approximation, with its error by importance sampling where that may be large.

    If covariates move an end of the support, each failure cuts a face off the posterior's own
    support, and an expansion about one point cannot know of them all.
    """
    (law, diagnostics), layout, errors = found, prior.layout, {}
    if not ends_with_effects(layout):
        return found
    draws = importance_sampling(prior, rows, streams, single, _DRAWS_TO_CHECK, None)[0]
    for name in layout.shapes:
        target = Target(name, layout.domains[name], None)
        ours, sampled = (x.estimate(layout, target, None).value for x in (law, draws))
        errors[name] = np.abs(ours - sampled) / draws.sd(layout, target).value
    return law, diagnostics | {"error": layout.join(errors)}


def by_lindley(prior: Joint, rows: Rows, streams: Array, single: bool, draws: int) -> Found:
    return _checked(lindley.approximate(prior, rows, single), prior, rows, streams, single)


def by_tierney_kadane(prior: Joint, rows: Rows, streams: Array, single: bool, draws: int) -> Found:
    return _checked(tierney_kadane.approximate(prior, rows, single), prior, rows, streams, single)


def by_conjugacy(prior: Joint, rows: Rows, streams: Array, single: bool, draws: int) -> Found:
    return conjugate.update(prior, rows, streams, draws)


def with_proposal(options: dict[str, Any], prior: Joint) -> dict[str, Any]:
    return options | {"proposal": as_proposal(options["proposal"], prior)}


def with_conjugate_prior(options: dict[str, Any], prior: Joint) -> dict[str, Any]:
    conjugate.hyperparameters(prior)
    return options
