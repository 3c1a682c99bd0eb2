"""Published data sets, with their sources."""

from pathlib import Path

from jaxcensor.data.sample import Sample
from jaxcensor.errors import choice
from jaxcensor.reading.files import read

__all__ = ["load", "names", "path", "source"]

_COATING = (
    "Coating weights of iron sheets, on the top (TCS) and bottom (BCS) centre side, divided by "
    "10. Rao and Mbwambo (2019), as printed by Fan and Gui (2022)."
)
_CARBON = (
    "Breaking stress of 100 carbon fibres, in GPa. Nichols and Padgett (2006), as printed in "
    '"Estimation for the Three-Parameter Exponentiated Weibull Distribution".'
)
_PARETO = (
    "Two samples of 20 lifetimes, X and Y. Abu-Zinadah (2017), as printed by Haj Ahmad and "
    "Almetwally (2023)."
)
_SOURCES = {
    "coating": _COATING,
    "coating_joint": f"{_COATING} Jointly censored once, at random; group A is TCS.",
    "carbon": _CARBON,
    **{f"carbon_scheme{i}": f"{_CARBON} Under its censoring scheme {i}." for i in (1, 2, 3)},
    "fluid_pair": (
        "Minutes to breakdown of an insulating fluid, in two groups of 10. Nelson (1982), as "
        "printed by Shafay (2022)."
    ),
    "fluid_progressive": (
        "Minutes to breakdown of an insulating fluid at 34 kV, progressively censored. Viveros "
        "and Balakrishnan (1994), from Nelson's data."
    ),
    "pareto_pair": _PARETO,
    "pareto_joint": f"{_PARETO} Jointly censored once, at random; group A is X.",
    "ier_joint": "Simulated: two inverted exponentiated Rayleigh groups, jointly censored.",
    "delayed_entry": "Simulated: lifetimes of units that came under observation late.",
}


def names() -> list[str]:
    """Return the names of the data sets."""
    return list(_SOURCES)


def source(name: str) -> str:
    """Return what a data set is, and who published it."""
    return _SOURCES[choice("data set", name, _SOURCES)]


def path(name: str) -> Path:
    """Return the CSV file of a data set."""
    return Path(__file__).with_name(f"{choice('data set', name, _SOURCES)}.csv")


def load(name: str) -> Sample:
    """Return a data set as a sample.

    Examples:
        >>> jc.datasets.load("coating").groups
        ('BCS', 'TCS')
    """
    return read(path(name))
