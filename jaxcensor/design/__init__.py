"""Planning a test: what a plan will give, the best removals, and the smallest test that will do."""

from jaxcensor.design.demonstration import Demonstration, demonstrate
from jaxcensor.design.evaluation import Evaluation, evaluate
from jaxcensor.design.optimum import Optimum, optimize
from jaxcensor.design.sizing import smallest

__all__ = [
    "Demonstration",
    "Evaluation",
    "Optimum",
    "demonstrate",
    "evaluate",
    "optimize",
    "smallest",
]
