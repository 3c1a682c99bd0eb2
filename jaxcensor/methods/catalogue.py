"""Every built-in estimator, interval and loss, each entered once."""

from typing import Any

from jaxcensor.methods.records import (
    Estimator,
    IntervalMethod,
    LossKind,
    Offer,
    Option,
    Rule,
    Wording,
)

IMPROPER_PRIORS = ("reciprocal", "flat")

# The rules.

_IN_ORDER = (
    Rule(
        "overlapping_intervals",
        "puts the failures in order, and inspection intervals that overlap have none",
    ),
    Rule(
        "isolated_failures",
        "ranks each failure among the units on test with it at the same stress level, but no two "
        "failures can be ranked together",
    ),
)
_ONE_CURVE = Rule(
    "causes",
    "fits one survival curve to the failures' ranks, and that curve does not tell the causes apart",
)
_NO_EMPTY_SPACING = Rule(
    "failures_at_0", "cannot use a failure at time 0, before which the spacing has no probability"
)
_LINES_ON_PAPER = (
    Rule("failures_at_0", "cannot use a failure at time 0, which has no place on a scale of logs"),
    Rule("atoms", "fits a line to the quantiles, which stand still wherever the law has an atom"),
    Rule(
        "curved_on_paper",
        "needs a location-scale law of time or log time, which this model is not (fixing its "
        "other parameters may make it one)",
    ),
)
_CONJUGATE = (
    Rule("not_exponential", "is for the exponential family, without covariates"),
    Rule("intervals", "needs exact failure times: no prior is conjugate to inspection intervals"),
)
_EXACT_LAW = Rule("no_exact_law", "does not apply: {detail}")

# The estimators. The first fit and the first posterior are the defaults.

_ESTIMATES = frozenset({Offer.FIT})
_WITH_ERRORS = _ESTIMATES | {Offer.STANDARD_ERRORS}
_NEAR_MAXIMUM = _WITH_ERRORS | {Offer.LIKELIHOOD}
_AT_MAXIMUM = _NEAR_MAXIMUM | {Offer.MAXIMUM}
_MEANS = frozenset({Offer.POSTERIOR})
_SAMPLES = _MEANS | {Offer.DRAWS}

_STARTS = {"starts": Option(None, "whole", 1, 10_000)}
_CHAINS = {"chains": Option(4, "whole", 1, 1024), "warmup": Option(150, "whole", 20)}
_OF_LIKELIHOOD = Wording(if_unbounded=("spacings", 'try method="spacings", which is bounded'))


def _steps(default: int) -> dict[str, Option]:
    return {"steps": Option(default, "whole", 1, 10**6)}


def _squares(name: str, summary: str, function: str, *rules: Rule) -> Estimator:
    code, wording = f"mle.estimators.squares:{function}", (name, "closeness of fit", "keeps rising")
    rules = _ONE_CURVE, *_IN_ORDER, *rules
    return Estimator(name, summary, code, _ESTIMATES, _STARTS, rules, wording=Wording(*wording))


NEWTON = Estimator(
    "newton",
    "maximum likelihood by Newton's method",
    "mle.estimators.likelihood:newton",
    _AT_MAXIMUM,
    _STARTS,
    wording=_OF_LIKELIHOOD,
)
# It has no name to be chosen by: the caller passes the optimizer itself.
OPTAX = Estimator(
    "optax",
    "maximum likelihood by an optax optimizer",
    "mle.maximum.iterative:optimizer",
    _AT_MAXIMUM,
    _steps(20_000),
    wording=_OF_LIKELIHOOD,
    chunk=512,
)
_ESTIMATORS = (
    NEWTON,
    Estimator(
        "em",
        "maximum likelihood by the EM algorithm",
        "mle.maximum.iterative:em",
        _AT_MAXIMUM,
        _steps(2000) | {"accelerate": Option(True, "flag")},
        wording=_OF_LIKELIHOOD,
        chunk=512,
    ),
    Estimator(
        "sem",
        "stochastic EM",
        "mle.maximum.iterative:stochastic_em",
        _NEAR_MAXIMUM,
        _steps(1200)
        | {"burn_in": Option(None, "whole", 0), "imputations": Option(1, "whole", 1, 10**6)},
        settle="mle.maximum.iterative:with_burn_in",
        wording=_OF_LIKELIHOOD,
        chunk=512,
    ),
    Estimator(
        "spacings",
        "maximum product of spacings",
        "mle.estimators.spacings:spacings",
        _WITH_ERRORS,
        _STARTS,
        (*_IN_ORDER, _NO_EMPTY_SPACING),
        wording=Wording("spacings", "product of spacings"),
    ),
    _squares("least-squares", "least squares of the survival function", "least_squares"),
    _squares("weighted-least-squares", "the same, over their variances", "weighted_least_squares"),
    _squares("rank-regression", "a line on probability paper", "rank_regression", *_LINES_ON_PAPER),
    Estimator(
        "nuts",
        "the No-U-Turn sampler",
        "bayes.algorithms:by_nuts",
        _SAMPLES,
        _CHAINS
        | {"target_accept": Option(0.9, "chance"), "max_tree_depth": Option(8, "whole", 1, 20)},
        chunk=256,
    ),
    Estimator(
        "gibbs",
        "Metropolis within Gibbs",
        "bayes.algorithms:by_gibbs",
        _SAMPLES,
        _CHAINS | {"thin": Option(4, "whole")},
        chunk=256,
    ),
    Estimator(
        "importance",
        "importance sampling",
        "bayes.sampling:importance_sampling",
        _SAMPLES,
        {"proposal": Option("adaptive")},
        settle="bayes.algorithms:with_proposal",
        chunk=256,
    ),
    Estimator(
        "lindley",
        "Lindley's approximation",
        "bayes.algorithms:by_lindley",
        _MEANS,
        wording=Wording(
            if_absent="Lindley's approximation needs a maximum likelihood estimate that the prior "
            "allows, or near a boundary a smooth posterior mode, and there is none; use a sampler"
        ),
        chunk=2048,
    ),
    Estimator(
        "conjugate",
        "independent draws from the conjugate posterior of exponential lives",
        "bayes.algorithms:by_conjugacy",
        _SAMPLES,
        rules=_CONJUGATE,
        settle="bayes.algorithms:with_conjugate_prior",
        chunk=256,
    ),
    Estimator(
        "tierney-kadane",
        "Tierney and Kadane's approximation",
        "bayes.algorithms:by_tierney_kadane",
        _MEANS,
        wording=Wording(
            if_absent="Tierney and Kadane's approximation needs a posterior with a smooth peak, "
            "and none was found; use a sampler"
        ),
        chunk=256,
    ),
)
ESTIMATORS = {estimator.name: estimator for estimator in _ESTIMATORS}  # a user's are added

# The intervals. An estimator's default is the first that it can have.


def _of_fit(name: str, summary: str, needs: Offer, **more: Any) -> IntervalMethod:
    method = name.partition("-")[0]
    code = f"mle.intervals.of_fits:{method}"
    return IntervalMethod(name, summary, "fit", method, needs, code, **more)


def _wald(name: str, summary: str, information: str) -> IntervalMethod:
    more = {"information": information, "uses_plan": information == "expected"}
    return _of_fit(name, summary, Offer.STANDARD_ERRORS, least_failures=25, **more)


_INTERVALS = (
    _wald("transformed", "Wald's, on a scale that keeps the limits in range", "observed"),
    _wald("wald", "the estimate plus or minus z standard errors", "observed"),
    _of_fit("profile", "the likelihood ratio, inverted", Offer.MAXIMUM, least_failures=10),
    _of_fit(
        "exact",
        "from the exact law of an exponential mean's estimate",
        Offer.LIKELIHOOD,
        rules=(_EXACT_LAW,),
        check_quantity="exact.intervals:check_quantity",
        uses_plan=True,
    ),
    _of_fit(
        "calibrated",
        "the profile, corrected for few failures",
        Offer.MAXIMUM,
        bounds_survivors=True,
    ),
    _wald("transformed-expected", "transformed, with the plan's expected information", "expected"),
    _wald("wald-expected", "wald, with the plan's expected information", "expected"),
    IntervalMethod(
        "bootstrap-percentile", "percentiles of the refits", "bootstrap", "percentile", Offer.FIT
    ),
    IntervalMethod("bootstrap-t", "studentized refits", "bootstrap", "t", Offer.STANDARD_ERRORS),
    IntervalMethod("bootstrap-bca", "corrected and accelerated", "bootstrap", "bca", Offer.FIT),
    IntervalMethod("equal-tailed", "posterior quantiles", "posterior", "equal-tailed", Offer.DRAWS),
    IntervalMethod("hpd", "the shortest credible interval", "posterior", "hpd", Offer.DRAWS),
)
INTERVALS = {interval.name: interval for interval in _INTERVALS}

# The losses. The first is the default.

_LOSSES = (
    LossKind("squared"),
    LossKind("linex", "bayes.losses:Linex", "h"),
    LossKind("entropy", "bayes.losses:Entropy", "c"),
)
LOSSES = {loss.name: loss for loss in _LOSSES}


def estimators_with(offer: Offer) -> list[str]:
    """Return the names of the estimators that offer this."""
    return [name for name, estimator in ESTIMATORS.items() if offer in estimator.offers]


def intervals_of(estimator: Estimator, source: str | None = None) -> list[str]:
    """Return the names of the intervals that an estimator has, from one source or from any."""
    return [
        name
        for name, interval in INTERVALS.items()
        if interval.needs in estimator.offers and source in (None, interval.source)
    ]
