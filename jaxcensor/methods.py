"""The names of the methods and of their intervals. The first of each is the default.

Nothing is imported, so that `--help` can list them at once.
"""

FIT_METHODS = ("newton", "em", "sem")
ESTIMATORS = ("spacings", "least-squares", "weighted-least-squares", "rank-regression")
FIT_INTERVALS = ("transformed", "wald", "profile", "exact", "calibrated")

BOOTSTRAP_METHODS = ("percentile", "t", "bca")
BOOTSTRAP_INTERVALS = tuple(f"bootstrap-{name}" for name in BOOTSTRAP_METHODS)

POSTERIOR_METHODS = ("nuts", "gibbs", "importance", "lindley", "conjugate", "tierney-kadane")
IMPROPER_PRIORS = ("reciprocal", "flat")
POSTERIOR_INTERVALS = ("equal-tailed", "hpd")

# These give estimates alone. The fits among them get intervals from the bootstrap.
WITHOUT_INTERVALS = ("lindley", "tierney-kadane", *ESTIMATORS[1:])
