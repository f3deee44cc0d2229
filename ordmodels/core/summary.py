"""Summaries as text, HTML and LaTeX, in which users' labels stay text."""

from __future__ import annotations

import csv
import html
import io
import numbers
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_SIDES = {True: "left", False: "right"}
_SYMBOLS = "αβγδεζηθλμνπστφχψΛΣΦ≤≥≠−×·…→∈∞∝²√±"
_COMMANDS = (
    r"\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \lambda \mu \nu \pi \sigma \tau \phi"
    r" \chi \psi \Lambda \Sigma \Phi \le \ge \ne - \times \cdot \dots \to \in \infty \propto ^2"
    r" \surd \pm"
)
_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        **{char: "{" + char + "}" for char in "[]*"},  # else read as options of a preceding \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        **{c: f"${command}$" for c, command in zip(_SYMBOLS, _COMMANDS.split(), strict=True)},
        **{char: f"$_{digit}$" for digit, char in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    }
)


def escape_latex(text: str) -> str:
    """`text` as LaTeX that prints it."""
    return text.translate(_LATEX)


def format_number(value: object, decimals: int = 4) -> str:
    """A table's cell. Very large and very small numbers keep their digits."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        return str(value)
    if isinstance(value, numbers.Integral):
        return str(value)
    number = float(value)
    if number != 0 and not 10.0 ** (1 - decimals) <= abs(number) < 1e7:
        return f"{number:.{decimals - 1}e}"
    return f"{number:.{decimals}f}"


class Table(SimpleTable):
    """A statsmodels table of text cells, whose HTML and LaTeX are escaped."""

    def __init__(
        self, rows: list[list[str]], header: list[str] | None, left: Sequence[bool], title: str = ""
    ) -> None:
        super().__init__(rows or [[""] * len(left)], headers=header, title=title)
        self.cells, self.heading, self.left = rows, header, left

    def _lines(self) -> list[list[str]]:
        return ([self.heading] if self.heading else []) + self.cells

    def _widths(self) -> list[int]:
        return [
            max((len(row[j]) for row in self._lines()), default=0) for j in range(len(self.left))
        ]

    def natural_width(self) -> int:
        """The least width of the text form."""
        return sum(self._widths()) + 2 * (len(self.left) - 1)

    def as_text(self, width: int = 0, **formats: object) -> str:
        """The table as text, spread to at least `width` characters."""
        widths = self._widths()
        spare = max(width - self.natural_width(), 0)
        stretch = [j for j, left in enumerate(self.left) if not left] or [len(widths) - 1]
        for i, j in enumerate(stretch):
            widths[j] += spare // len(stretch) + (i < spare % len(stretch))
        total = self.natural_width() + spare
        lines = [
            "  ".join(
                cell.ljust(size) if left else cell.rjust(size)
                for cell, size, left in zip(row, widths, self.left, strict=True)
            ).rstrip()
            for row in self._lines()
        ]
        if self.heading:
            lines.insert(1, "-" * total)
        title = [self.title.center(total).rstrip()] if self.title else []
        return "\n".join([*title, "=" * total, *lines, "=" * total])

    def as_html(self, **formats: object) -> str:
        """The table as HTML."""

        def line(row: list[str], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align: {_SIDES[left]}">{html.escape(cell)}</{tag}>'
                for cell, left in zip(row, self.left, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        parts = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        parts += [line(self.heading, "th")] if self.heading else []
        parts += [line(row, "td") for row in self.cells]
        return "\n".join(['<table class="simpletable">', *parts, "</table>"])

    def as_latex_tabular(self, center: bool = True, **formats: object) -> str:
        """The table as LaTeX, for the booktabs package."""
        lines = [" & ".join(map(escape_latex, row)) + r" \\" for row in self._lines()]
        if self.heading:
            lines.insert(1, r"\midrule")
        lines.insert(0, r"\toprule")
        if self.title:
            title = escape_latex(self.title)
            lines.insert(0, rf"\multicolumn{{{len(self.left)}}}{{c}}{{{title}}} \\")
        columns = "".join("l" if left else "r" for left in self.left)
        body = [rf"\begin{{tabular}}{{{columns}}}", *lines, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *body, r"\end{center}"] if center else body)

    def as_csv(self, **formats: object) -> str:
        """The table as CSV."""
        out = io.StringIO()
        title = [[self.title]] if self.title else []
        csv.writer(out, lineterminator="\n").writerows(title + self._lines())
        return out.getvalue()


def facts_table(title: str, facts: Sequence[tuple[str, object]]) -> Table:
    """Labelled values in two columns, filled downwards; in one, if two would be too wide."""
    cells = [[f"{label}:", format_number(value, 3)] for label, value in facts]
    half = (len(cells) + 1) // 2
    rows = [
        [*a, f" {b[0]}", b[1]]
        for a, b in zip_longest(cells[:half], cells[half:], fillvalue=["", ""])
    ]
    table = Table(rows, None, [True, False, True, False], title)
    return table if table.natural_width() <= 100 else Table(cells, None, [True, True], title)


def frame_table(frame: pd.DataFrame, title: str = "") -> Table:
    """A frame as a table. Its index is shown unless it is an unnamed range."""

    def label(value: object) -> str:
        return " ".join(map(str, value)).strip() if isinstance(value, tuple) else str(value)

    def cells(name: str, column: pd.Series) -> list[str]:
        if column.dtype.kind == "f" and name.lower().replace("-", "").startswith(("p>", "pvalue")):
            return [f"{p:.3f}" for p in column]
        if column.dtype.kind == "f" and name == "z":
            return [f"{z:.3f}" if abs(z) < 1e6 else f"{z:.2e}" for z in column]
        return [format_number(value) for value in column.tolist()]

    header = [label(name) for name in frame.columns]
    columns = [cells(name, frame.iloc[:, j]) for j, name in enumerate(header)]
    left = [
        dtype.kind not in "biuf" and frame.attrs.get("align") != "right" for dtype in frame.dtypes
    ]
    if frame.index.name or not isinstance(frame.index, pd.RangeIndex):
        header.insert(0, " ".join(str(name) for name in frame.index.names if name))
        columns.insert(0, [label(value) for value in frame.index])
        left.insert(0, True)
    return Table([list(row) for row in zip(*columns, strict=True)], header, left, title)


class Summary(statsmodels_summary.Summary):
    """Tables, then notes. A note with line breaks is printed as it is; others are wrapped."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables = list(tables)
        self.notes = list(notes)
        self.extra_txt = "\n".join(notes) or None

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes below the tables."""
        self.notes += etext
        self.extra_txt = "\n".join(self.notes)

    def as_text(self) -> str:
        """The summary as plain text."""
        width = max([_WIDTH, *(min(table.natural_width(), 100) for table in self.tables)])
        text = ""
        for table in self.tables:
            part = table.as_text(width)
            if text and not table.title:
                part = part.split("\n", 1)[1]  # it shares the rule above it
            text += ("\n\n" if table.title else "\n") * bool(text) + part
        notes = [
            note
            if "\n" in note
            else textwrap.fill(
                note, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            )
            for note in self.notes
        ]
        return "\n".join([text, *notes])

    def as_html(self) -> str:
        """The summary as HTML."""
        notes = [
            f"<pre>{html.escape(note)}</pre>" if "\n" in note else f"<p>{html.escape(note)}</p>"
            for note in self.notes
        ]
        return "\n".join([table.as_html() for table in self.tables] + notes)

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        notes = [
            r"\noindent\texttt{"
            + escape_latex(note.strip("\n")).replace(" ", "~").replace("\n", "\\\\\n")
            + "}"
            if "\n" in note
            else r"\noindent " + escape_latex(note)
            for note in self.notes
        ]
        return "\n\n".join([table.as_latex_tabular() for table in self.tables] + notes)

    def __repr__(self) -> str:
        return self.as_text()
