"""Intervals around a fit: the delta method, the profile and the bootstrap."""
