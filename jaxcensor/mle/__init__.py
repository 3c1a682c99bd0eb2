"""Fits by maximum likelihood and its rivals, and the intervals, information and tests on them."""
