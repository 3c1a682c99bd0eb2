"""Drawing samples from a model under a plan."""
