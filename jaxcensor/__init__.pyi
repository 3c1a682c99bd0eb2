from . import datasets as datasets
from . import families as families
from . import plans as plans
from .data.reading import read as read
from .data.sample import Sample as Sample
from .errors import DataError as DataError
from .errors import FitWarning as FitWarning
from .families.custom import family as family
from .mle.fitting import fit as fit
from .mle.result import Fit as Fit
from .mle.status import Status as Status
from .model.intervals import Interval as Interval
from .model.likelihood import loglik as loglik
from .model.model import Model as Model
from .model.quantities import hazard as hazard
from .model.quantities import mean_life as mean_life
from .model.quantities import quantile as quantile
from .model.quantities import quantity as quantity
from .model.quantities import reliability as reliability
from .model.quantities import stress_strength as stress_strength
from .simulation.experiment import simulate as simulate

__version__: str
