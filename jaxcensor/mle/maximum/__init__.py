"""Finding the maximum: the objective, its starts, Newton, EM, and how a search ended."""
