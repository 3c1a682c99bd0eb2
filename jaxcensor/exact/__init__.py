"""The exact law of the estimated means of one or two exponential groups.

The setting is that of Shafay (2022). Limits invert the estimate's tail probability, as in Chen and
Bhattacharyya (1988). Sums of positive terms replace those papers' alternating sums.
"""

from jaxcensor.exact.distribution import Distribution

__all__ = ["Distribution"]
