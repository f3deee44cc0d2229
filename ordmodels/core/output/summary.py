"""Summaries as text, HTML and LaTeX, in which users' labels stay text."""

from __future__ import annotations

import csv
import html
import io
import numbers
import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from ordmodels.core.output.characters import columns_of, inert, printable, spelled_out

#: In characters: a summary's usual width, that past which it wraps, and the least of a label.
_WIDTH = 78
_WIDEST = 100
_NARROWEST = 18
_COLUMN_GAP = "  "
_LATEX_MATH = {
    "α": r"\alpha",
    "β": r"\beta",
    "γ": r"\gamma",
    "δ": r"\delta",
    "ε": r"\epsilon",
    "ζ": r"\zeta",
    "η": r"\eta",
    "θ": r"\theta",
    "λ": r"\lambda",
    "μ": r"\mu",
    "ν": r"\nu",
    "π": r"\pi",
    "σ": r"\sigma",
    "τ": r"\tau",
    "φ": r"\phi",
    "χ": r"\chi",
    "ψ": r"\psi",
    "Λ": r"\Lambda",
    "Σ": r"\Sigma",
    "Φ": r"\Phi",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "−": r"-",
    "×": r"\times",
    "·": r"\cdot",
    "…": r"\dots",
    "→": r"\to",
    "∈": r"\in",
    "∞": r"\infty",
    "∝": r"\propto",
    "²": r"^2",
    "√": r"\surd",
    "±": r"\pm",
}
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
        **{char: f"${command}$" for char, command in _LATEX_MATH.items()},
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
    lines = textwrap.wrap(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
    return lines or [""]


def _csv(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for row in rows:
        # A bare carriage return would start a row, and not every Python quotes it.
        writer.writerow([inert(cell.replace("\r", " ")) for cell in row])
    return out.getvalue()


def _total_width(widths: Sequence[int]) -> int:
    """The width of columns side by side, with the gaps between them."""
    return sum(widths) + len(_COLUMN_GAP) * (len(widths) - 1)


def _cell_limit(widths: Sequence[int]) -> int:
    """The greatest width of a cell at which columns of these widths fit a page."""
    for limit in range(_WIDEST, _NARROWEST, -1):
        if _total_width([min(width, limit) for width in widths]) <= _WIDEST:
            return limit
    return _NARROWEST


class Table(SimpleTable):
    """A statsmodels table of text cells, whose HTML and LaTeX are escaped.

    `left` says for each column whether it is aligned to the left, and not to the right.
    """

    def __init__(
        self, rows: list[list[str]], header: list[str] | None, left: Sequence[bool], title: str = ""
    ) -> None:
        super().__init__(rows or [[""] * len(left)], headers=header, title=title)
        self.cells = rows
        self.heading = header
        self.left = left

    def _all_rows(self) -> list[list[str]]:
        """The heading, if there is one, and the rows below it."""
        return [self.heading, *self.cells] if self.heading else self.cells

    def reworded(self, change: Callable[[str], str]) -> Table:
        """The table with `change` made to each of its texts."""
        rows = [[change(cell) for cell in row] for row in self.cells]
        heading = self.heading and [change(cell) for cell in self.heading]
        return Table(rows, heading, self.left, change(self.title))

    def _widths(self, rows: Iterable[Sequence[str]]) -> list[int]:
        """The width of each column's widest cell."""
        widths = [0] * len(self.left)
        for row in rows:
            for column, cell in enumerate(row):
                widths[column] = max(widths[column], columns_of(cell))
        return widths

    def natural_width(self) -> int:
        """The width of the text form if no cell is wrapped."""
        return _total_width(self._widths(self._all_rows()))

    def _wrapped(self, row: list[str], limit: int) -> list[tuple[str, ...]]:
        """The lines that a row takes with cells of at most `limit` characters, each as cells."""
        folded = []
        for cell, left in zip(row, self.left, strict=True):
            folded.append(_folded(cell, limit, indent=" " if left else ""))
        return list(zip_longest(*folded, fillvalue=""))

    def _stretched(self, widths: list[int], spare: int) -> list[int]:
        """`widths` with `spare` characters shared among the right-aligned columns, or the last."""
        columns = [column for column, left in enumerate(self.left) if not left]
        if not columns:
            columns = [len(widths) - 1]
        share, remainder = divmod(spare, len(columns))
        stretched = list(widths)
        for column in columns:
            stretched[column] += share
        for column in columns[:remainder]:
            stretched[column] += 1
        return stretched

    def _aligned(self, cells: Sequence[str], widths: list[int]) -> str:
        """One line of text, with each cell padded to its column's width."""
        padded = []
        for cell, width, left in zip(cells, widths, self.left, strict=True):
            padding = " " * (width - columns_of(cell))
            padded.append(cell + padding if left else padding + cell)
        return _COLUMN_GAP.join(padded).rstrip()

    def as_text(self, width: int = 0, **formats: object) -> str:
        """The table as text, spread to at least `width` characters.

        The longest labels are wrapped until it fits a page.
        """
        limit = _cell_limit(self._widths(self._all_rows()))
        head = self._wrapped(self.heading, limit) if self.heading else []
        body = []
        for row in self.cells:
            body += self._wrapped(row, limit)
        widths = self._widths(head + body)
        total = max(width, _total_width(widths))
        widths = self._stretched(widths, spare=total - _total_width(widths))

        lines = []
        if self.title:
            title = _folded(self.title, max(total, _WIDTH), indent="")
            lines += [line.center(total).rstrip() for line in title]
        lines.append("=" * total)
        if self.heading:
            lines += [self._aligned(cells, widths) for cells in head]
            lines.append("-" * total)
        lines += [self._aligned(cells, widths) for cells in body]
        lines.append("=" * total)
        return "\n".join(lines)

    def __str__(self) -> str:
        return printable(self.as_text())

    def as_html(self, **formats: object) -> str:
        """The table as HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        if self.heading:
            lines.append(self._html_row(self.heading, "th"))
        lines += [self._html_row(row, "td") for row in self.cells]
        lines.append("</table>")
        return "\n".join(lines)

    def _html_row(self, row: list[str], tag: str) -> str:
        cells = []
        for cell, left in zip(row, self.left, strict=True):
            side = "left" if left else "right"
            cells.append(f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    def as_latex_tabular(self, center: bool = True, **formats: object) -> str:
        """The table as LaTeX, for the booktabs package."""
        columns = "".join("l" if left else "r" for left in self.left)
        lines = [rf"\begin{{tabular}}{{{columns}}}"]
        if self.title:
            title = escape_latex(self.title)
            lines.append(rf"\multicolumn{{{len(self.left)}}}{{c}}{{{title}}} \\")
        lines.append(r"\toprule")
        if self.heading:
            lines += [_latex_row(self.heading), r"\midrule"]
        lines += [_latex_row(row) for row in self.cells]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if center:
            lines = [r"\begin{center}", *lines, r"\end{center}"]
        return "\n".join(lines)

    def as_csv(self, **formats: object) -> str:
        """The table as CSV."""
        rows = self._all_rows()
        if self.title:
            rows = [[self.title], *rows]
        return _csv(rows)


def _latex_row(row: list[str]) -> str:
    return " & ".join(escape_latex(cell) for cell in row) + r" \\"


def facts_table(title: str, facts: Sequence[tuple[str, object]]) -> Table:
    """Labelled values in two columns, filled downwards; in one, if two would be too wide."""
    cells = [[f"{label}:", format_number(value, 3)] for label, value in facts]
    half = (len(cells) + 1) // 2
    rows = []
    for first, (label, value) in zip_longest(cells[:half], cells[half:], fillvalue=["", ""]):
        rows.append([*first, f" {label}", value])
    table = Table(rows, None, [True, False, True, False], title)
    if table.natural_width() <= _WIDEST:
        return table
    return Table(cells, None, [True, True], title)


def frame_table(frame: pd.DataFrame, title: str = "") -> Table:
    """A frame as a table. Its index is shown unless it is an unnamed range."""
    header = [_label_text(name) for name in frame.columns]
    columns = [_column_cells(name, frame.iloc[:, j]) for j, name in enumerate(header)]
    all_right = frame.attrs.get("align") == "right"
    left = [dtype.kind not in "biuf" and not all_right for dtype in frame.dtypes]
    if frame.index.name or not isinstance(frame.index, pd.RangeIndex):
        header.insert(0, " ".join(str(name) for name in frame.index.names if name))
        columns.insert(0, [_label_text(value) for value in frame.index])
        left.insert(0, True)
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Table(rows, header, left, title)


def _label_text(label: object) -> str:
    """An index's label, with spaces between its parts if it has several."""
    if isinstance(label, tuple):
        return " ".join(map(str, label)).strip()
    return str(label)


def _column_cells(name: str, column: pd.Series) -> list[str]:
    """A column's values as text. P-values and z statistics get three decimals."""
    is_float = column.dtype.kind == "f"
    if is_float and name.lower().replace("-", "").startswith(("p>", "pvalue")):
        return [f"{p:.3f}" for p in column]
    if is_float and name == "z":
        return [f"{z:.3f}" if abs(z) < 1e6 else f"{z:.2e}" for z in column]
    return [format_number(value) for value in column.tolist()]


def _note_lines(note: str, width: int) -> list[str]:
    """A note wrapped to `width`. One with line breaks, such as a drawn tree, keeps its margins."""
    if "\n" in note:
        width = _WIDEST
    lines = []
    for line in note.split("\n"):
        margin = line.removesuffix(line.lstrip("| "))
        lines += _folded(line, width, indent=margin + "  ")
    return lines


def _html_note(note: str) -> str:
    tag = "pre" if "\n" in note else "p"
    return f"<{tag}>{html.escape(note)}</{tag}>"


def _latex_note(note: str) -> str:
    if "\n" not in note:
        return r"\noindent " + escape_latex(note)
    text = escape_latex(note.strip("\n"))
    text = text.replace(" ", "~").replace("\n", "\\\\\n")
    return rf"\noindent\texttt{{{text}}}"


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

    def _spelled_out(self, text: str) -> str:
        if self.users_characters is None:
            return text
        return spelled_out(text, keep=self.users_characters)

    def as_text(self) -> str:
        """The summary as plain text."""
        tables = [table.reworded(self._spelled_out) for table in self.tables]
        widest = max((table.natural_width() for table in tables), default=0)
        width = min(max(widest, _WIDTH), _WIDEST)
        text = ""
        for table in tables:
            part = table.as_text(width)
            if not text:
                text = part
            elif table.title:
                text += "\n\n" + part
            else:  # it shares the rule above it
                _, below_rule = part.split("\n", 1)
                text += "\n" + below_rule
        lines = [text]
        for note in self.notes:
            lines += _note_lines(self._spelled_out(note), width)
        return "\n".join(lines)

    def as_csv(self) -> str:
        """The summary as CSV, in which no cell is a spreadsheet's formula."""
        note_rows = []
        for note in self.notes:
            note_rows += [[line] for line in note.split("\n")]
        tables = [table.as_csv() for table in self.tables]
        return "\n".join([*tables, _csv(note_rows)])

    def as_html(self) -> str:
        """The summary as HTML."""
        tables = [table.as_html() for table in self.tables]
        notes = [_html_note(note) for note in self.notes]
        return "\n".join(tables + notes)

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        tables = [table.as_latex_tabular() for table in self.tables]
        notes = [_latex_note(note) for note in self.notes]
        return "\n\n".join(tables + notes)

    def __str__(self) -> str:
        return printable(self.as_text())

    def __repr__(self) -> str:
        return str(self)
