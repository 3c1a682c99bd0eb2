"""The exact law of the estimated means of one or two exponential groups."""

from jaxcensor.exact.distribution import Distribution

__all__ = ["Distribution"]
