"""A family from a table, a TOML file or a user's module."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxcensor.errors import DataError, check_nesting
from jaxcensor.families.base import Family
from jaxcensor.families.catalogue import Find, applied, from_text, get, structure_named
from jaxcensor.families.defining import DEFINING_KEYS, from_table
from jaxcensor.user_code.importing import imported
from jaxcensor.user_code.toml_files import read_toml

_MOST_FILES = 100  # that one family may be read from, counting a file each time that it is named


def load(family: Family | str | Path | Mapping[str, Any], folder: Path | None = None) -> Family:
    """Return a family as `get` does, or a user's own.

    That is a table of `jc.define`'s arguments or of one structure's, a TOML file with such a
    `[family]` table, "module:name" or "module:structure(weibull)". A file runs no code, so it
    cannot name a module. A file or a module is looked for in `folder` and in the working
    directory, and a module also on Python's path.
    """
    check_nesting("family", family)
    return _Loader(folder, [], may_import=True)(family)


def named_or_read(family: Family | str | Path) -> Family:
    """Return a family as `get` does, or from its file."""
    if isinstance(family, str | os.PathLike):
        return _Loader(None, [], may_import=False)(family)
    return get(family)


def describes_one_family(table: Mapping[str, Any]) -> bool:
    """Return whether a table's keys are those of a formula or a structure."""
    return any(key in DEFINING_KEYS or structure_named(str(key)) for key in table)


class _Loader:
    def __init__(self, folder: Path | None, files_read: list[Path], *, may_import: bool) -> None:
        self.folder, self.files_read, self.may_import = folder, files_read, may_import

    def __call__(self, family: Any) -> Family:
        if isinstance(family, Mapping):
            return _from_table(family, self)
        if isinstance(family, str) and (made := from_text(family, self)):
            return made
        if isinstance(family, os.PathLike) or str(family).lower().endswith(".toml"):
            beside = (self.folder or Path()) / family
            return self._from_file(beside if beside.exists() else Path(family))
        if not isinstance(family, str) or ":" not in family:
            return get(family)
        if not self.may_import:
            raise DataError(
                f"{family!r} would run a module's code, which a family's name or file may not do: "
                "give its formula, or import the family in Python"
            )
        return self._from_module(*family.split(":", 1))

    def _from_module(self, module: str, text: str) -> Family:
        name, is_applied, _ = text.partition("(")
        found = imported(f"{module}:{name.strip()}", self.folder)
        if is_applied and found is not None:
            found = from_text(text, self)  # importing the module has registered its structures
        if not isinstance(found, Family):
            raise DataError(
                f"{module} has no family named {text!r}; make one with jc.define, or apply a "
                f'structure that it registers, as in "{module}:frailty(weibull)"'
            )
        return found

    def _from_file(self, path: Path) -> Family:
        self.files_read.append(path)
        if len(self.files_read) > _MOST_FILES:
            raise RecursionError
        tables, is_first = read_toml(path), len(self.files_read) == 1
        try:
            inner = _Loader(path.parent, self.files_read, may_import=False)
            return inner(tables.get("family", tables))
        except RecursionError:
            if not is_first:
                raise
            raise DataError(
                f"{path}: the family is its own base, or is made from over {_MOST_FILES} files"
            ) from None
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        finally:
            if is_first:
                self.files_read.clear()


def _from_table(table: Mapping[str, Any], find: Find) -> Family:
    keys = [key for key in table if structure_named(str(key))]
    if len(keys) != 1 or table.keys() & set(DEFINING_KEYS):
        return from_table(table, find)
    options = {key: value for key, value in table.items() if key != keys[0]}
    return applied(str(structure_named(keys[0])), table[keys[0]], options, find)
