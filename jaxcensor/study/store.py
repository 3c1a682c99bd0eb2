"""A study's folder: its record, and one file for each finished chunk.

Format 1:
    study.json                          versions, definitions, and each method's chunk size
    chunks/KEY/START-STOP.npz           the arrays of an `Outcome`, for those replicates

KEY is a hash of the names of the truth, the plan and the method. Every file appears whole or not
at all, and none holds a pickle.
"""

import contextlib
import hashlib
import importlib.metadata
import json
import os
import platform
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np

import jaxcensor
from jaxcensor.errors import DataError
from jaxcensor.study.methods import Outcome
from jaxcensor.study.spec import Cell, Spec

FORMAT = 1

_RECORD = "study.json"
_OURS = ("chunks", "results.csv", "tables.md", "tables.tex")
_PARTS = ("truths", "plans", "methods")


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the name `path` only once it is complete and on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class Store:
    """A folder, locked for one run, that holds this study or nothing."""

    def __init__(self, folder: Path, spec: Spec) -> None:
        self.folder, self.spec = folder, spec
        self._lock = filelock.FileLock(folder / ".lock", timeout=0)

    def __enter__(self) -> "Store":
        if self.folder.exists() and not self.folder.is_dir():
            raise DataError(f"{self.folder} is a file; the results need a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise DataError(f"{self.folder} is in use by another run of a study") from None
        try:
            self.record = self._merged(self._stored())
            self.write(_RECORD, json.dumps(self.record, indent=1) + "\n")
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _refuse(self, reason: str) -> DataError:
        return DataError(f"{self.folder} {reason}. Nothing was changed; choose another folder.")

    def _stored(self) -> dict[str, Any] | None:
        if not (self.folder / _RECORD).exists():
            if taken := [name for name in _OURS if (self.folder / name).exists()]:
                raise self._refuse(f"has a {taken[0]} that belongs to no study")
            return None
        try:
            record = json.loads((self.folder / _RECORD).read_bytes())
            if record["format"] > FORMAT:
                raise self._refuse(f"has format {record['format']}, which needs a newer jaxcensor")
            for key in ("study", "chunk_size", *_PARTS):
                record[key] = dict(record[key])
            record["versions"] = list(record["versions"])
        except DataError:
            raise
        except (ValueError, KeyError, TypeError):
            raise self._refuse(f"has a {_RECORD} that is damaged, or not a study's") from None
        return record

    def _merged(self, stored: dict[str, Any] | None) -> dict[str, Any]:
        new = self.spec.definitions
        old: dict[str, Any] = stored or {"chunk_size": {}, "versions": []} | new
        for part in ("study", *_PARTS):
            for name in old[part].keys() & new[part].keys():
                if old[part][name] != new[part][name]:
                    key = name if part == "study" else f"{part}.{name}"
                    raise self._refuse(f"holds a study in which {key} is different")
        if any(not old[part].keys() & new[part].keys() for part in _PARTS):
            raise self._refuse("holds a study that has no result in common with this one")
        packages = {name: importlib.metadata.version(name) for name in ("jax", "numpy", "numpyro")}
        versions = {
            "jaxcensor": jaxcensor.__version__,
            "python": platform.python_version(),
        } | packages
        sizes = {name: method.chunk_size for name, method in self.spec.methods.items()}
        return {
            "format": FORMAT,
            "title": self.spec.title,
            "replicates": self.spec.replicates,
            "study": new["study"],
            **{part: old[part] | new[part] for part in _PARTS},
            "chunk_size": sizes | old["chunk_size"],
            "versions": old["versions"] + [versions] * (versions not in old["versions"]),
        }

    def write(self, name: str, text: str) -> None:
        with atomically(self.folder / name) as file:
            file.write(text.encode(errors="backslashreplace"))

    def _place(self, cell: Cell, method: str) -> Path:
        names = json.dumps([cell.truth, cell.plan, method]).encode()
        return self.folder / "chunks" / hashlib.sha256(names).hexdigest()[:20]

    def _chunks(self, cell: Cell, method: str) -> Iterator[tuple[range, Path | None]]:
        """Yield ranges that cover the replicates, each with its file if it has been computed."""
        stored = {}
        for path in sorted(self._place(cell, method).glob("*.npz")):
            if (match := re.fullmatch(r"(\d+)-(\d+)", path.stem)) and zipfile.is_zipfile(path):
                stored[int(match[1])] = int(match[2]), path
        start, size, total = 0, self.record["chunk_size"][method], self.spec.replicates
        while start < total:
            if start in stored:
                stop, found = stored[start]
                yield range(start, min(stop, total)), found
            else:
                boundary = min((start // size + 1) * size, total)
                stop = (
                    next((i for i in range(start, boundary) if i in stored), boundary)
                    if stored
                    else boundary
                )
                yield range(start, stop), None
            start = max(stop, start + 1)

    def missing(self, cell: Cell, method: str) -> list[range]:
        return [replicates for replicates, path in self._chunks(cell, method) if path is None]

    def save(self, cell: Cell, method: str, replicates: range, outcome: Outcome) -> None:
        place = self._place(cell, method)
        place.mkdir(parents=True, exist_ok=True)
        with atomically(place / f"{replicates.start}-{replicates.stop}.npz") as file:
            np.savez(file, **outcome._asdict())

    def outcomes(self, cell: Cell, method: str) -> Iterator[Outcome]:
        """Yield the stored outcomes in order, one chunk in memory at a time."""
        for replicates, path in self._chunks(cell, method):
            if path is None:
                raise DataError(f"a chunk has vanished from {self.folder}; run the study again")
            try:
                with np.load(path, allow_pickle=False) as arrays:
                    outcome = Outcome(
                        *(arrays[name][..., : len(replicates)] for name in Outcome._fields)
                    )
            except (zipfile.BadZipFile, ValueError, KeyError) as error:
                raise DataError(f"{path} is damaged ({error}); delete it and run again") from None
            yield outcome
