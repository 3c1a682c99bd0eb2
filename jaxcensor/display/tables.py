"""One table, written for a terminal, a web page, Markdown or LaTeX. Text stays text in each."""

import html
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import SupportsFloat, SupportsInt

from jaxcensor.display.latex import escaped

_WITHIN_THE_PAGE = (
    r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
    r"\makebox[\linewidth]{\usebox0}"
)


def number(value: SupportsFloat, digits: int = 5) -> str:
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if math.isnan(value := float(value)):
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"


def printable(text: str) -> str:
    """Return `text` with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$#!])", r"\\\1", html.escape(text, quote=False))


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers. The first `labels` columns name the row, and align left."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | SupportsFloat]]
    notes: Sequence[str] = ()
    labels: int = 1

    def _cells(self) -> list[list[str]]:
        return [
            [printable(cell) if isinstance(cell, str) else number(cell) for cell in row]
            for row in (self.header, *self.rows)
        ]

    @property
    def widths(self) -> list[int]:
        """The characters in each column."""
        return [max(map(len, column)) for column in zip(*self._cells(), strict=True)]

    def __repr__(self) -> str:
        cells, widths = self._cells(), self.widths
        lines = [
            "  ".join(
                cell.ljust(width) if column < self.labels else cell.rjust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in cells
        ]
        parts = [printable(self.title)], lines if self.rows else [], map(printable, self.notes)
        return "\n\n".join(filter(None, ("\n".join(part) for part in parts)))

    def _repr_html_(self) -> str:
        def line(row: list[str], tag: str) -> str:
            sides = ("left" if column < self.labels else "right" for column in range(len(row)))
            cells = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        header, *rows = self._cells()
        body = "".join(line(row, "td") for row in rows)
        table = f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        return f"<div><p><b>{html.escape(self.title)}</b></p>{table if rows else ''}{notes}</div>"

    def to_markdown(self) -> str:
        header, *rows = ([_markdown(cell) for cell in row] for row in self._cells())
        rule = [":--" if column < self.labels else "--:" for column in range(len(header))]
        table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        title, *notes = (_markdown(printable(text)) for text in (self.title, *self.notes))
        return "\n\n".join([f"**{title}**", table, *notes]) + "\n"

    def to_latex(self) -> str:
        """Return a float that needs booktabs. If it is too wide, graphicx lets it shrink."""
        header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in self._cells())
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        title, *notes = (escaped(printable(text)) for text in (self.title, *self.notes))
        lines = [
            r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{title}}}", r"\sbox0{%", rf"\begin{{tabular}}{{{columns}}}", r"\toprule",
            header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}}", _WITHIN_THE_PAGE,
            *(rf"\par\smallskip {note}" for note in notes), r"\end{table}",
        ]  # fmt: skip
        return "\n".join(lines) + "\n"


class Tabular:
    """A result that shows itself as a table, in a terminal and in Jupyter."""

    def table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def counted(count: SupportsInt, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
