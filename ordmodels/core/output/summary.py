"""Summaries as text, HTML and LaTeX, in which users' labels stay text."""

from __future__ import annotations

import csv
import html
import io
import numbers
import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import zip_longest

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from ordmodels.core.output.characters import columns_of, inert, printable, spelled_out

#: Characters: a summary's usual width, the width past which it wraps, and the least of a label.
_WIDTH, _WIDEST, _NARROWEST = 78, 100, 18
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


def _folded(text: str, width: int, indent: str) -> list[str]:
    """The lines of `text`, broken only between words."""
    if len(text) <= width and text.isprintable():
        return [text]
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    ) or [""]


def _csv(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    # A bare carriage return would start a row, and not every Python quotes it.
    cells = ([inert(cell.replace("\r", " ")) for cell in row] for row in rows)
    csv.writer(out, lineterminator="\n").writerows(cells)
    return out.getvalue()


class Table(SimpleTable):
    """A statsmodels table of text cells, whose HTML and LaTeX are escaped."""

    def __init__(
        self, rows: list[list[str]], header: list[str] | None, left: Sequence[bool], title: str = ""
    ) -> None:
        super().__init__(rows or [[""] * len(left)], headers=header, title=title)
        self.cells, self.heading, self.left = rows, header, left

    def _lines(self) -> list[list[str]]:
        return ([self.heading] if self.heading else []) + self.cells

    def reworded(self, change: Callable[[str], str]) -> Table:
        """The table with `change` made to each of its texts."""
        rows = [[change(cell) for cell in row] for row in self.cells]
        heading = self.heading and [change(cell) for cell in self.heading]
        return Table(rows, heading, self.left, change(self.title))

    def _widths(self) -> list[int]:
        return [
            max((columns_of(row[j]) for row in self._lines()), default=0)
            for j in range(len(self.left))
        ]

    def natural_width(self) -> int:
        """The width of the text form if no cell is wrapped."""
        return sum(self._widths()) + 2 * (len(self.left) - 1)

    def _wrapped(self) -> list[list[list[str]]]:
        """The lines of each cell. The longest labels are wrapped until the table fits a page."""
        widths = self._widths()
        room = _WIDEST - 2 * (len(widths) - 1)
        limits = range(_WIDEST, _NARROWEST, -1)
        limit = next((n for n in limits if sum(min(w, n) for w in widths) <= room), _NARROWEST)
        return [
            [_folded(cell, limit, " " * left) for cell, left in zip(row, self.left, strict=True)]
            for row in self._lines()
        ]

    def as_text(self, width: int = 0, **formats: object) -> str:
        """The table as text, spread to at least `width` characters."""
        rows = self._wrapped()
        widths = [
            max((columns_of(line) for row in rows for line in row[j]), default=0)
            for j in range(len(self.left))
        ]
        least = sum(widths) + 2 * (len(widths) - 1)
        spare = max(width - least, 0)
        stretch = [j for j, left in enumerate(self.left) if not left] or [len(widths) - 1]
        for i, j in enumerate(stretch):
            widths[j] += spare // len(stretch) + (i < spare % len(stretch))
        total = least + spare

        def joined(cells: Sequence[str]) -> str:
            sides = zip(cells, widths, self.left, strict=True)
            padded = ((cell, " " * (size - columns_of(cell)), left) for cell, size, left in sides)
            return "  ".join(c + gap if left else gap + c for c, gap, left in padded).rstrip()

        lines = ["\n".join(map(joined, zip_longest(*row, fillvalue=""))) for row in rows]
        if self.heading:
            lines.insert(1, "-" * total)
        title = _folded(self.title, max(total, _WIDTH), "") if self.title else []
        title = [line.center(total).rstrip() for line in title]
        return "\n".join([*title, "=" * total, *lines, "=" * total])

    def __str__(self) -> str:
        return printable(self.as_text())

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
        return _csv(([[self.title]] if self.title else []) + self._lines())


def facts_table(title: str, facts: Sequence[tuple[str, object]]) -> Table:
    """Labelled values in two columns, filled downwards; in one, if two would be too wide."""
    cells = [[f"{label}:", format_number(value, 3)] for label, value in facts]
    half = (len(cells) + 1) // 2
    rows = [
        [*a, f" {b[0]}", b[1]]
        for a, b in zip_longest(cells[:half], cells[half:], fillvalue=["", ""])
    ]
    table = Table(rows, None, [True, False, True, False], title)
    return table if table.natural_width() <= _WIDEST else Table(cells, None, [True, True], title)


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
    """Tables, then notes. A note with line breaks keeps them; others are wrapped.

    Given `users_characters`, the text form keeps those and spells out other symbols, as "beta" for
    β. Printing never fails: what standard output cannot write is escaped.
    """

    def __init__(
        self,
        tables: Sequence[Table],
        notes: Sequence[str] = (),
        users_characters: str | None = None,
    ) -> None:
        super().__init__()
        self.users_characters = users_characters
        self.tables = list(tables)
        self.notes = list(notes)
        self.extra_txt = "\n".join(notes) or None

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes below the tables."""
        self.notes += etext
        self.extra_txt = "\n".join(self.notes)

    def as_text(self) -> str:
        """The summary as plain text."""
        keep = self.users_characters
        change: Callable[[str], str] = str if keep is None else partial(spelled_out, keep=keep)
        tables = [table.reworded(change) for table in self.tables]
        width = max([_WIDTH, *(min(table.natural_width(), _WIDEST) for table in tables)])
        text = ""
        for table in tables:
            part = table.as_text(width)
            if text and not table.title:
                part = part.split("\n", 1)[1]  # it shares the rule above it
            text += ("\n\n" if table.title else "\n") * bool(text) + part
        lines = [text]
        for note in map(change, self.notes):
            for line in note.split("\n"):
                margin = line[: len(line) - len(line.lstrip("| "))]
                lines += _folded(line, _WIDEST if "\n" in note else width, margin + "  ")
        return "\n".join(lines)

    def as_csv(self) -> str:
        """The summary as CSV, in which no cell is a spreadsheet's formula."""
        notes = _csv([line] for note in self.notes for line in note.split("\n"))
        return "\n".join([*(table.as_csv() for table in self.tables), notes])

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

    def __str__(self) -> str:
        return printable(self.as_text())

    def __repr__(self) -> str:
        return str(self)
