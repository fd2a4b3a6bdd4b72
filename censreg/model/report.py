"""A summary of facts, a table and notes, in which users' labels stay text in every format."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def format_number(value: Any) -> str:
    """Show a number to six digits, and a missing one as nothing."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    return str(value)


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    try:
        float(text)
    except ValueError:
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return text


class Report(Summary):  # type: ignore[misc]
    """A statsmodels summary. Print it, or call `as_html`, `as_latex` or `as_csv`.

    Attributes
    ----------
    table : DataFrame
        The main table, in full precision.
    """

    def __init__(self, title: str, facts: Mapping[str, Any], table: pd.DataFrame, notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.title, self.table, self.notes = title, table, list(notes)
        self._facts = [[f"{name}:", format_number(value)] for name, value in facts.items()]
        self._cells = [["" if table.index.name is None else str(table.index.name), *map(str, table.columns)]]
        self._cells += [[str(label), *map(format_number, values)] for label, *values in table.itertuples(name=None)]
        self.tables = [SimpleTable(self._facts, title=title), SimpleTable(self._cells)]

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()

    def as_text(self) -> str:
        """Return plain text."""
        widths = [max(map(len, column)) for column in zip(*self._cells, strict=True)]
        rows = [
            "  ".join([label.ljust(widths[0]), *(x.rjust(max(w, 9)) for x, w in zip(values, widths[1:], strict=True))])
            for label, *values in self._cells
        ]
        width, indent = max(78, len(rows[0])), max(len(name) for name, _ in self._facts) + 2
        facts = [
            textwrap.fill(value, width, initial_indent=name.ljust(indent), subsequent_indent=" " * indent)
            for name, value in self._facts
        ]
        notes = [textwrap.fill(note, width) for note in self.notes]
        double, single = "=" * width, "-" * width
        lines = [self.title.center(width), double, *facts, double, rows[0], single, *rows[1:], double, *notes]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Return HTML."""

        def row(cells: list[str], tag: str, align: str) -> str:
            label, *values = map(html.escape, cells)
            rest = "".join(f'<{tag} style="text-align:{align}">{value}</{tag}>' for value in values)
            return f'<tr><th style="text-align:left">{label}</th>{rest}</tr>'

        facts = "".join(row(cells, "td", "left") for cells in self._facts)
        body = "".join(row(cells, "td", "right") for cells in self._cells[1:])
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return (
            f'<table class="simpletable"><caption>{html.escape(self.title)}</caption>{facts}</table>\n'
            f'<table class="simpletable">{row(self._cells[0], "th", "right")}{body}</table>\n{notes}'
        )

    def as_latex(self) -> str:
        """Return LaTeX that needs no package."""

        def escape(text: str) -> str:
            return "".join(_LATEX.get(character, character) for character in text)

        def tabular(columns: str, rows: list[list[str]]) -> str:
            body = "".join(" & ".join(map(escape, cells)) + " \\\\\n" for cells in rows)
            return f"\\begin{{tabular}}{{{columns}}}\n\\hline\n{body}\\hline\n\\end{{tabular}}"

        tables = tabular("ll", self._facts), tabular("l" + "r" * self.table.shape[1], self._cells)
        return "\n\n".join([f"\\textbf{{{escape(self.title)}}}", *tables, *map(escape, self.notes)])

    def as_csv(self) -> str:
        """Return CSV."""
        buffer = io.StringIO()
        rows = [[self.title], *self._facts, *self._cells, *([note] for note in self.notes)]
        csv.writer(buffer, lineterminator="\n").writerows([map(spreadsheet_text, cells) for cells in rows])
        return buffer.getvalue()
