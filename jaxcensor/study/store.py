"""A study's folder: its record, and one file for each finished chunk.

    study.json                          see `Record`
    chunks/KEY/START-STOP.npz           an `Outcome`, its quantities' names and its origin

KEY is a hash of the names of the truth, the plan and the method. Every file appears whole or not
at all, and none holds a pickle.
"""

import contextlib
import hashlib
import io
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import filelock
import numpy as np

from jaxcensor.errors import DataError, warn
from jaxcensor.study.entries import Entry
from jaxcensor.study.methods import Outcome
from jaxcensor.study.record import Record, Refusal, folder_name
from jaxcensor.study.spec import Cell, Spec

_RECORD = "study.json"
_OURS = ("chunks", "results.csv", "tables.md", "tables.tex")


class _Unsound(Exception):
    """What is wrong with a chunk, as the rest of a sentence about it."""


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

    def __init__(self, folder: Path, spec: Spec, entries: list[Entry]) -> None:
        self.folder, self.spec, self._entries = folder, spec, entries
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
            self.record = self._opened()
            self.write(_RECORD, self.record.text)
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _opened(self) -> Record:
        chunks = sorted(self.folder.glob("chunks/*/*.npz"))
        try:
            stored = (
                (self.folder / _RECORD).read_bytes() if (self.folder / _RECORD).exists() else None
            )
            if stored is None and (taken := [n for n in _OURS if (self.folder / n).exists()]):
                raise Refusal(f"has a {taken[0]} that belongs to no study")
            record = Record.read(stored, {path.parent.name for path in chunks})
            record.admit(self.spec, self._entries)
        except Refusal as reason:
            advice = "Nothing was changed; choose another folder."
            raise DataError(f"{self.folder} {reason}. {advice}") from None
        if record.unstamped is None:
            record.unstamped = {_short_name(path): _checksum(path.read_bytes()) for path in chunks}
        return record

    def write(self, name: str, text: str) -> None:
        with atomically(self.folder / name) as file:
            file.write(text.encode(errors="backslashreplace"))

    def _place(self, truth: str, plan: str, method: str) -> Path:
        return self.folder / "chunks" / folder_name(truth, plan, method)

    def _origin(self, path: Path) -> str:
        """Return what a chunk must say of itself: its study, cell, method and replicates."""
        return f"{self.record.stamps[path.parent.name]} {path.stem}"

    def _chunks(self, cell: Cell, method: str) -> Iterator[tuple[range, Path | None]]:
        """Yield ranges that cover the replicates, each with its file if it has been computed."""
        stored = {}
        for path in sorted(self._place(cell.truth, cell.plan, method).glob("*.npz")):
            if match := re.fullmatch(r"(\d+)-(\d+)", path.stem):
                stored[int(match[1])] = int(match[2]), path
        start, size, total = 0, self.record.chunk_size[method], self.spec.replicates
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
        """Return the replicates still to be computed, with those of any chunk that is unsound."""
        checked: set[Path] = set()
        # To drop a chunk may bring others into use, which it had covered.
        while unchecked := [x for _, x in self._chunks(cell, method) if x and x not in checked]:
            for path in unchecked:
                try:
                    self._read(path, cell, method)
                except _Unsound as fault:
                    warn(f"{path} {fault}, and will be computed again", UserWarning)
                    path.unlink()
            checked.update(unchecked)
        return [replicates for replicates, path in self._chunks(cell, method) if path is None]

    def save(
        self, cell: Cell, method: str, replicates: range, outcome: Outcome, versions: dict[str, str]
    ) -> None:
        if versions not in self.record.versions:
            self.record.versions.append(versions)
            self.write(_RECORD, self.record.text)
        place = self._place(cell.truth, cell.plan, method)
        place.mkdir(parents=True, exist_ok=True)
        with atomically(path := place / f"{replicates.start}-{replicates.stop}.npz") as file:
            np.savez(
                file, quantities=cell.quantities, origin=self._origin(path), **outcome._asdict()
            )

    def outcomes(self, cell: Cell, method: str) -> Iterator[Outcome]:
        """Yield the stored outcomes in order, one chunk in memory at a time."""
        for replicates, path in self._chunks(cell, method):
            if path is None:
                raise DataError(f"a chunk has vanished from {self.folder}; run the study again")
            try:
                outcome = self._read(path, cell, method)
            except _Unsound as fault:
                raise DataError(f"{path} {fault}; run the study again") from None
            yield Outcome(*(x[..., : len(replicates)] for x in outcome))

    def _read(self, path: Path, cell: Cell, method: str) -> Outcome:
        """Return a chunk, with its quantities in the cell's order."""
        content, (start, stop) = path.read_bytes(), map(int, path.stem.split("-"))
        used, axes = self.spec.methods[method], (len(cell.quantities), stop - start)
        shapes = [(len(used.losses), *axes)] * 2 + [(len(used.intervals), 2, *axes)]
        try:
            # Reading each member whole, as np.load does not, has its checksum verified.
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                arrays = {
                    Path(name).stem: np.lib.format.read_array(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
            outcome = Outcome(*(arrays[name] for name in Outcome._fields))
            if [array.shape for array in outcome] != shapes:
                raise ValueError("its arrays have the wrong shapes")
            named = arrays.get("quantities")
            names = self.record.unnamed(cell.quantities) if named is None else named.tolist()
            order = [names.index(name) for name in cell.quantities]
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy each have several ways to fail
            raise _Unsound(f"was damaged ({error})") from None
        if "origin" in arrays:
            belongs = str(arrays["origin"]) == self._origin(path)
        else:
            belongs = (self.record.unstamped or {}).get(_short_name(path)) == _checksum(content)
        if not belongs:
            raise _Unsound("belongs to another study, cell, method or range of replicates")
        return (
            outcome if names == cell.quantities else Outcome(*(x[..., order, :] for x in outcome))
        )


def _short_name(chunk: Path) -> str:
    return f"{chunk.parent.name}/{chunk.name}"


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
