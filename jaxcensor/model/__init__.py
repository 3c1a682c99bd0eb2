"""A model and its likelihood: where each parameter lies, covariates' effects, and quantities."""
