"""`jc.Study`."""

import contextlib
import os
import tempfile
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from jaxcensor.data.sample import Sample
from jaxcensor.display.progress import progress_bar
from jaxcensor.display.tables import Table, Tabular, counted
from jaxcensor.errors import DataError, check_nesting, choice, whole_number
from jaxcensor.numerics.precision import float64
from jaxcensor.study import running
from jaxcensor.study.entries import entries
from jaxcensor.study.measures import figures
from jaxcensor.study.results import Results
from jaxcensor.study.spec import read_spec
from jaxcensor.study.store import Store
from jaxcensor.user_code.toml_files import read_toml

_PAPERS = Path(__file__).with_name("papers")


class Study(Tabular):
    """Every truth under every plan, analysed by every method. All methods see the same samples.

    The keywords are the keys of a spec file. From Python their values may also be objects: a
    family, plans, quantities, numpyro priors, an optax optimizer, or a function from a sample to
    its estimates. In a file, "module:name" stands for such a family, plan, quantity or estimator.

    Examples:
        >>> study = jc.Study(
        ...     family="exponential",
        ...     replicates=2000,
        ...     truths={"unit": {"mean": 1}},
        ...     plans={"half": jc.plans.TypeII(20, 10)},
        ...     methods={"mle": {"estimator": "newton", "intervals": ["transformed"]}},
        ... )
        >>> print(study.run().to_frame().query("measure == 'mse'").value.round(1).item())
        0.1
    """

    def __init__(self, spec: Mapping[str, Any] | None = None, /, **keys: Any) -> None:
        if spec is not None and not isinstance(spec, Mapping):
            raise DataError("Study takes the keys of a spec; Study.load(path) reads a file")
        keys = {**(spec or {}), **keys}
        for key, value in keys.items():
            check_nesting(str(key), value)
        self._read(keys)

    @float64
    def _read(self, keys: Mapping[str, Any]) -> None:
        self._spec = read_spec(keys)

    @classmethod
    @float64
    def load(cls, path: str | os.PathLike[str], *, replicates: int | None = None) -> "Study":
        """Return the study in a TOML file, or one of `Study.papers()` by name."""
        file = Path(path)
        if not file.is_file() and file.stem in cls.papers() and file.name == str(path):
            file = _PAPERS / f"{file.stem}.toml"
        if not file.exists():
            papers = ", ".join(cls.papers())
            raise DataError(
                f"cannot read {file}: No such file or directory. Built in are {papers}."
            )
        keys = read_toml(file) | ({} if replicates is None else {"replicates": replicates})
        study = object.__new__(cls)
        study._spec = read_spec(keys, file.parent)
        return study

    @staticmethod
    def papers() -> dict[str, Path]:
        """Return the spec files of the published studies that ship with the package."""
        return {path.stem: path for path in sorted(_PAPERS.glob("*.toml"))}

    def sample(self, truth: str, plan: str, replicate: int) -> Sample:
        """Return one replicate of one cell, as the methods saw it. They count from 0."""
        cells = self._spec.cells
        choice("truth", truth, dict.fromkeys(cell.truth for cell in cells))
        by_plan = {cell.plan: cell for cell in cells if cell.truth == truth}
        cell, i = by_plan[choice("plan", plan, by_plan)], whole_number("replicate", replicate)
        return running.draw(cell, self._spec.seed, range(i, i + 1))[0]

    @float64
    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Results:
        """Return the study's results, computing only what the folder `out` does not yet hold.

        Args:
            out: The folder for finished chunks, results.csv and the tables. None keeps nothing.
            executor: Where to compute, such as a Dask client's `get_executor()`. By default, on
                all of this machine's cores.
            progress: Whether to show a bar, in a terminal or a notebook.

        Raises:
            ConnectionError: If the executor dies. The message says how much was saved.
        """
        spec = self._spec.renewed()
        known = [] if out is None else entries(spec)
        pairs = [(cell, name) for cell in spec.cells for name in cell.methods]
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
            store = stack.enter_context(Store(Path(folder), spec, known))
            tasks = [
                running.Task(cell, name, spec.methods[name], replicates, spec.seed, spec.level)
                for cell, name in pairs
                for replicates in store.missing(cell, name)
            ]
            finished = running.remotely(executor, tasks) if executor else running.locally(tasks)
            total = len(pairs) * spec.replicates
            saved = total - sum(len(task.replicates) for task in tasks)
            with contextlib.closing(finished), progress_bar(len(tasks), "chunk", progress) as bar:
                try:
                    for task, outcome, versions in finished:
                        store.save(task.cell, task.name, task.replicates, outcome, versions)
                        saved += len(task.replicates)
                        bar.update()
                except running.Stopped as stop:
                    raise ConnectionError(_how_to_resume(stop, out, saved, total)) from stop
            rows = [
                (cell.truth, cell.plan, name, figure)
                for cell, name in pairs
                for figure in figures(
                    cell, spec.methods[name], store.outcomes(cell, name), spec.replicates
                )
            ]
            results = Results(spec.title, spec.replicates, spec.level, rows, store.record.notes)
            store.write("results.csv", results.to_csv())
            store.write("tables.md", results.to_markdown())
            store.write("tables.tex", results.to_latex())
        return results

    def table(self) -> Table:
        rows = [
            (cell.truth, cell.plan, repr(cell.experiment.plan), ", ".join(cell.methods))
            for cell in self._spec.cells
        ]
        title = f"{self._spec.title}: {counted(self._spec.replicates, 'replicate')} a cell"
        return Table(title, ("truth", "plan", "", "methods"), rows, labels=4)


def _how_to_resume(stop: Exception, out: Any, saved: int, total: int) -> str:
    kept = (
        f"{saved:,} of {total:,} replicates, over all cells and methods, are saved in {out}. To "
        "resume, run the study again with that folder, on any cluster or on this machine."
    )
    lost = "Nothing was saved: a study can resume only if it is given a folder."
    return f"the cluster or pool has stopped ({stop}). {lost if out is None else kept}"
