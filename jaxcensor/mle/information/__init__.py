"""Information: observed in a sample, and expected under a plan."""
