"""Bayesian inference: priors, samplers, approximations and the summaries of a posterior."""
