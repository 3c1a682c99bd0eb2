"""A study's results, as a frame, as CSV and as the tables that papers print."""

import csv
import dataclasses
import io
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from jaxcensor.display.tables import Table, counted, number
from jaxcensor.study.measures import Figure

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("truth", "plan", "method", *Figure._fields)

_ROWS_A_PAGE = 44
_QUANTITIES_A_PAGE = 3
_CHARACTERS_A_LINE = 115
_FLOATS_IN_WAITING = 16  # LaTeX fails if it has to hold back more than 18, or 52 since 2015


def _inert(cell: Any) -> Any:
    """Return a cell that a spreadsheet will not run as a formula."""
    if isinstance(cell, str):
        runs = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        return "'" + cell if runs else cell
    return "" if math.isnan(cell) else cell


def _with_error(figure: Figure) -> str:
    """Return a figure to the digits that its Monte Carlo error supports, as in 3.55 (0.02)."""
    value, error = figure.value, figure.mc_se
    if not (math.isfinite(value) and math.isfinite(error) and error > 1e-12 * abs(value)):
        return number(value, 4)
    decimals = -math.floor(math.log10(error) - 0.3)
    if decimals > 7 or max(abs(value), error) >= 1e6:
        return f"{value:.3g} ({error:.1g})"
    shown = (f"{round(x, decimals) + 0:.{max(decimals, 0)}f}" for x in (value, error))
    return "{} ({})".format(*shown)


@dataclasses.dataclass(frozen=True, repr=False)
class Results:
    """The figures of a study. It prints as tables, with Monte Carlo errors in brackets."""

    title: str
    replicates: int
    level: float
    _figures: Sequence[tuple[str, str, str, Figure]]
    notes: Sequence[str] = ()

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each figure, as in results.csv."""
        import pandas as pd

        return pd.DataFrame(
            [(*names, *figure) for *names, figure in self._figures], columns=COLUMNS
        )

    def to_csv(self) -> str:
        """Return the text of results.csv."""
        text = io.StringIO()
        rows = (map(_inert, (*names, *figure)) for *names, figure in self._figures)
        csv.writer(text).writerows([COLUMNS, *rows])
        return text.getvalue()

    def tables(
        self,
        estimates: Sequence[str] = ("mean", "median", "mse"),
        intervals: Sequence[str] = ("coverage", "length"),
        quantities_a_table: int = 1,
    ) -> list[Table]:
        """Return tables with a row for each plan and method, and these measures as columns."""
        tables: list[Table] = []
        for truth, own in itertools.groupby(self._figures, lambda row: row[0]):
            rows = [row[1:] for row in own]
            quantities = list(dict.fromkeys(figure.quantity for *_, figure in rows))
            for measures, mark in (estimates, "flagged"), (intervals, "unbounded"):
                for i in range(0, len(quantities), quantities_a_table):
                    shown = quantities[i : i + quantities_a_table]
                    tables += self._table(truth, rows, shown, measures, mark)
        return tables

    def _table(
        self, truth: str, rows: list[Any], shown: list[str], measures: Sequence[str], mark: str
    ) -> Iterator[Table]:
        of_intervals = mark == "unbounded"
        lines: dict[tuple[str, str], dict[tuple[str, str], Figure]] = {}
        for plan, method, figure in rows:
            if figure.quantity in shown and bool(figure.interval) == of_intervals:
                label = f"{method} {figure.interval or figure.loss}".strip()
                lines.setdefault((plan, label), {})[figure.quantity, figure.measure] = figure
        columns, body, previous = list(itertools.product(shown, measures)), list[Any](), None
        for (plan, label), line in lines.items():
            marks = [line[q, mark] for q in shown if (q, mark) in line]
            failed = max(figure.failed for figure in marks)
            most_marked = max(round(f.value * f.used) if f.used else 0 for f in marks)
            cells = [_with_error(line[key]) if key in line else "" for key in columns]
            repeated = plan == previous and len(body) % _ROWS_A_PAGE
            body.append(["" if repeated else plan, label, *cells, failed, most_marked])
            previous = plan
        heads = [m.replace("mse", "MSE") for _, m in columns]
        heads = (
            [f"{q} {m}" for (q, _), m in zip(columns, heads, strict=True)] if shown[1:] else heads
        )
        kind = f"{100 * self.level:g}% intervals for" if of_intervals else "estimates of"
        title = f"Truth {truth}: {kind} {', '.join(shown)}"
        if body:
            yield Table(title, ["plan", "method", *heads, "failed", mark], body, labels=2)

    @property
    def _heading(self) -> Table:
        note = (
            "Monte Carlo standard errors are in brackets. Figures leave out the failed replicates, "
            "and lengths the unbounded intervals."
        )
        return Table(
            f"{self.title}: {counted(self.replicates, 'replicate')}", (), (), [note, *self.notes]
        )

    def __repr__(self) -> str:
        return "\n\n\n".join(map(repr, [self._heading, *self.tables()]))

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in [self._heading, *self.tables()])

    def _pages(self) -> Iterator[Table]:
        """Yield tables in the papers' layout, with as many parameters side by side as fit."""
        count = len({figure.quantity for *_, figure in self._figures})
        for most in range(_QUANTITIES_A_PAGE, 0, -1):
            across = math.ceil(count / math.ceil(count / most))
            tables = self.tables(("mean", "mse"), ("length", "coverage"), across)
            if all(sum(table.widths) <= _CHARACTERS_A_LINE for table in tables):
                break
        note = f"{self._heading.title}. {' '.join(self._heading.notes)}"
        for table in tables:
            for start in range(0, len(table.rows), _ROWS_A_PAGE):
                title = table.title + (" (continued)" if start else "")
                rows = table.rows[start : start + _ROWS_A_PAGE]
                yield dataclasses.replace(table, title=title, rows=rows, notes=[note])

    def to_markdown(self) -> str:
        """Return the tables in Markdown."""
        return "\n".join(table.to_markdown() for table in self._pages())

    def to_latex(self) -> str:
        """Return the tables in LaTeX. They need the booktabs package."""
        floats, most = [table.to_latex() for table in self._pages()], _FLOATS_IN_WAITING
        runs = ("\n".join(floats[i : i + most]) for i in range(0, len(floats), most))
        return "\n\\clearpage\n\n".join(runs)
