"""Which code computed a study's results."""

import functools
import importlib.metadata
import platform
from collections.abc import Iterable, Mapping

import jaxcensor
from jaxcensor.numerics.identity import build


def versions() -> dict[str, str]:
    """Return the versions of jaxcensor and of what it runs on."""
    return {"jaxcensor": jaxcensor.__version__, **_surroundings()}


@functools.lru_cache(1)
def _surroundings() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("jax", "numpy", "numpyro")}
    return {"build": build()[:8], "python": platform.python_version(), **packages}


def remarks(used: Iterable[Mapping[str, str]]) -> list[str]:
    """Return a note if results come from more than one version of jaxcensor."""
    names = dict.fromkeys(
        f"{each.get('jaxcensor')}" + (f" (build {each['build']})" if "build" in each else "")
        for each in used
    )
    if len(names) < 2:
        return []
    first, *later = names
    return [
        f"This folder was begun by jaxcensor {first} and extended by another version: "
        f"{', '.join(later)}. Its figures may pool their results."
    ]
