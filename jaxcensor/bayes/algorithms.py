"""The posterior methods, each in the one form that `methods.catalogue` names.

That is `function(prior, rows, streams, single, draws, **options)`, which returns the posterior's
law and its diagnostics. The rows are always a batch; `single` says that it stands for one sample.
"""

from typing import Any

from jaxcensor.bayes import conjugate, lindley, tierney_kadane
from jaxcensor.bayes.chains import gibbs, nuts
from jaxcensor.bayes.draws import Law
from jaxcensor.bayes.importance import as_proposal
from jaxcensor.bayes.joint import Joint
from jaxcensor.bayes.sampling import Diagnostics, markov_chains
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array

Found = tuple[Law, Diagnostics]

_NUTS_LANES, _GIBBS_LANES = 64, 256  # chains run together; NUTS waits for its deepest tree


def by_nuts(prior: Joint, rows: Rows, streams: Array, single: bool, **options: Any) -> Found:
    return markov_chains(nuts, _NUTS_LANES, prior, rows, streams, single, options)


def by_gibbs(prior: Joint, rows: Rows, streams: Array, single: bool, **options: Any) -> Found:
    return markov_chains(gibbs, _GIBBS_LANES, prior, rows, streams, single, options)


def by_lindley(prior: Joint, rows: Rows, streams: Array, single: bool, draws: int) -> Found:
    return lindley.approximate(prior, rows, single)


def by_tierney_kadane(prior: Joint, rows: Rows, streams: Array, single: bool, draws: int) -> Found:
    return tierney_kadane.approximate(prior, rows, single)


def by_conjugacy(prior: Joint, rows: Rows, streams: Array, single: bool, draws: int) -> Found:
    return conjugate.update(prior, rows, streams, draws)


def with_proposal(options: dict[str, Any], prior: Joint) -> dict[str, Any]:
    return options | {"proposal": as_proposal(options["proposal"], prior)}


def with_conjugate_prior(options: dict[str, Any], prior: Joint) -> dict[str, Any]:
    conjugate.hyperparameters(prior)
    return options
