"""What `jc.fit` hands to an estimator."""

from typing import NamedTuple

from jaxcensor.data.sample import Sample
from jaxcensor.model.layout import Layout
from jaxcensor.model.model import Model
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import Array
from jaxcensor.numerics.streams import Seed


class Task(NamedTuple):
    """A model and a sample or a batch, already checked, with the sample also as the model's rows.

    `start` is the caller's free vector, and `first` numbers a batch's first replicate for `seed`.
    """

    model: Model
    layout: Layout
    sample: Sample
    rows: Rows
    start: Array | None = None
    seed: Seed = 0
    first: int = 0
