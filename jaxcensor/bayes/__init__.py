"""Bayesian inference: from a prior and a sample to a posterior and its summaries.

`joint` checks the prior. `density` is the log posterior in the `coordinates` that every method
uses, and `mode` finds its highest mode. From there `chains` and `importance` draw from it, and
`lindley` and `tierney_kadane` approximate its means. `result` is what users see.
"""
