"""Tables for the screen, notebooks and LaTeX, and progress bars."""
