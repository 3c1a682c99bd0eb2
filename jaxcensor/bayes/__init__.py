"""Private. Priors, samplers, approximations and the summaries of a posterior."""
