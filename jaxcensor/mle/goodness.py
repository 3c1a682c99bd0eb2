"""The path under which the API reference names `GoodnessOfFit`."""

from jaxcensor.mle.hypotheses.goodness import GoodnessOfFit

__all__ = ["GoodnessOfFit"]
