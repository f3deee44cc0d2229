"""Recognises a file's further header rows that were read as data, as in a Qualtrics export."""

from __future__ import annotations

import pandas as pd

from ordmodels.errors import counted, listing
from ordmodels.formula.columns.labels import as_number, factorize
from ordmodels.formula.columns.missing_codes import no_answers

_MOST_HEADER_ROWS = 3


def header_advice(column: pd.Series, name: str) -> str:
    """A space and the advice for a clean column that starts with header rows; else nothing."""
    headers = _headers(column, name)
    if not headers:
        return ""
    return (
        f" {name!r} starts with {counted(len(headers), 'row')} that may belong to the file's "
        f"header: {listing(headers)}. If so, skip them, as with "
        f"pandas.read_csv(..., skiprows={list(range(1, len(headers) + 1))})."
    )


def _headers(column: pd.Series, name: str) -> list[str]:
    """The first rows' texts, if they occur nowhere else and are not answers by the look of them."""
    if column.dtype.kind != "O":
        return []
    leading: list[str] = []
    for label in column.iloc[:_MOST_HEADER_ROWS]:
        if not _is_wording(label) or _recurs(label, column):
            break
        leading.append(label)
    if not leading:
        return []

    _, labels = factorize(column)
    others = [label for label in labels if label not in leading]
    if len(others) >= 2 and all(as_number(label) is not None for label in others):
        return [] if no_answers(labels) else leading
    while leading and not _reads_as_header(leading[-1], name):
        leading.pop()
    return leading


def _recurs(label: str, column: pd.Series) -> bool:
    """Whether more than one row has the label. For most answers the first rows tell."""
    return any(part.isin([label]).sum() > 1 for part in (column.iloc[:1000], column))


def _is_wording(label: object) -> bool:
    return isinstance(label, str) and as_number(label) is None and any(map(str.isalpha, label))


def _reads_as_header(text: str, name: str) -> bool:
    """Whether the text is a question, the column's own name, or Qualtrics' identifier."""
    return text.rstrip().endswith("?") or text == name or '"ImportId"' in text
