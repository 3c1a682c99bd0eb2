"""Importing what a spec or an option names as "module:name".

Python imports a name once for a whole process, but two specs may each have their own fam.py, and
a file may be edited between two runs. So a user's modules are run anew from their source, and
are then taken out of `sys.modules` again.
"""

import contextlib
import contextvars
import functools
import importlib
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from jaxcensor.errors import DataError

_shared = contextvars.ContextVar[dict[str, ModuleType]]("modules")
_lock = threading.RLock()


@functools.lru_cache(1)
def _installed() -> tuple[str, ...]:
    """Return the folders of Python's own library, of installed packages, and of this one."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    forms = str, os.path.abspath, os.path.realpath
    return tuple({form(folder) + os.sep for folder in folders for form in forms})


def _is_users(spec: ModuleSpec | None) -> bool:
    """Return whether a module is Python source that is not installed."""
    if not isinstance(spec, ModuleSpec) or (spec.origin and not spec.origin.endswith(".py")):
        return False
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    return bool(places) and not any(
        place.startswith(_installed()) or "site-packages" in place for place in places
    )


def users_modules() -> dict[str, ModuleType]:
    """Return the modules in `sys.modules` that another machine cannot be expected to have."""
    return {
        name: module
        for name, module in sys.modules.copy().items()
        # Asking a module for an attribute would wake one that loads lazily.
        if type(module) is ModuleType and name != "__main__" and _is_users(module.__spec__)
    }


class _FromSource(SourceFileLoader):
    """Cached bytecode misses an edit that is made within a second and keeps the file's size."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Neighbourhood:
    """A finder of the module that is named, and of the user's others in the same places."""

    def __init__(self, module: str, places: list[str]) -> None:
        self.package, self.places = module.partition(".")[0], places

    def holds(self, name: str) -> bool:
        package = name.partition(".")[0]
        return package == self.package or _is_users(PathFinder.find_spec(package, self.places))

    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if self.holds(name) else None
        if spec is None or spec.origin is None or not _is_users(spec):
            return None
        spec.loader = _FromSource(name, spec.origin)
        return spec

    def take_out(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in users_modules() if self.holds(name)}


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Run each module only once for all the names that are imported meanwhile."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def imported(reference: str, folder: Path | None = None) -> Any:
    """Return the object that "module:name" names, or None if the module lacks it.

    The module is looked for in `folder`, in the working directory, and on Python's path.
    """
    module, _, name = reference.partition(":")
    module = module.removesuffix(".py")
    places = [str(place.absolute()) for place in (folder, Path()) if place]
    finder, loaded = _Neighbourhood(module, places), _shared.get({})
    with _lock:
        importlib.invalidate_caches()
        displaced = finder.take_out()
        sys.modules.update(loaded)
        sys.path[:0] = places
        sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
        try:
            return getattr(importlib.import_module(module), name, None)
        except (Exception, SystemExit) as error:
            raise DataError(f"cannot import {module!r}: {type(error).__name__}: {error}") from error
        finally:
            loaded.update(finder.take_out())
            sys.modules.update(displaced)
            sys.meta_path.remove(finder)
            for place in places:
                sys.path.remove(place)
