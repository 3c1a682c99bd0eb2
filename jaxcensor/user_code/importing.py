"""Importing what a spec or an option names as "module:name"."""

import importlib
import sys
from pathlib import Path
from typing import Any

from jaxcensor.errors import DataError


def imported(reference: str, folder: Path | None = None) -> Any:
    """Return the object that "module:name" names, or None if the module lacks it.

    The module is looked for in `folder`, in the working directory, and on Python's path.
    """
    module, _, name = reference.partition(":")
    places = [str(place.absolute()) for place in (folder, Path()) if place]
    sys.path[:0] = places
    try:
        importlib.invalidate_caches()
        return getattr(importlib.import_module(module.removesuffix(".py")), name, None)
    except Exception as error:
        raise DataError(f"cannot import {module!r}: {type(error).__name__}: {error}") from error
    finally:
        for place in places:
            sys.path.remove(place)
