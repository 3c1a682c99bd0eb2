"""Estimators other than maximum likelihood, which the same solver maximizes in its place."""
