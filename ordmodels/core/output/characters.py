"""Text for consoles and spreadsheets, which cannot take every character as it is."""

from __future__ import annotations

import re
import sys
import unicodedata

import pandas as pd

from ordmodels.stored import Stored

#: The code page of redirected output on most Windows machines.
_NARROW = "cp1252"
_SIGNS = {"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "−": "-", "→": "->", "∈": "in", "∞": "inf"}
_SIGNS |= {"∝": "proportional to", "√": "sqrt", "∫": "integral", "∑": "sum", "⁻": "^-", "ᵀ": "'"}
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?[%*]*")
#: Attributes that hold the package's own sentences, or rows that no summary shows.
_NO_LABELS = {"problems", "notes", "source", "index"}


def _in_letters(char: str) -> str:
    """A symbol as it is read out, and anything else as its escape."""
    if char in _SIGNS:
        return _SIGNS[char]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        word = greek[2].lower().replace("lamda", "lambda")
        return word if greek[1] == "SMALL" else word.title()
    plain = unicodedata.normalize("NFKC", char)
    return plain if plain.isascii() else _escaped(char, "ascii")


def _escaped(text: str, encoding: str) -> str:
    return text.encode(encoding, "backslashreplace").decode(encoding)


def spelled_out(text: str, keep: str = "") -> str:
    """`text` with words for the symbols that Windows' code page lacks, but for those in `keep`."""
    if text.isascii():
        return text
    return "".join(c if c in keep or c.encode(_NARROW, "ignore") else _in_letters(c) for c in text)


def printable(text: str) -> str:
    """`text` with an escape for each character that standard output could not write."""
    try:
        return _escaped(text, getattr(sys.stdout, "encoding", None) or "utf-8")
    except LookupError:
        return text


def users_characters(fit: Stored) -> str:
    """The characters beyond ASCII in the names and labels that a fit holds."""
    found: set[str] = set()
    seen: dict[int, object] = {}
    pending: list[object] = [fit]
    while pending:
        value = pending.pop()
        if isinstance(value, str):
            found.update("" if value.isascii() else value)
        elif not isinstance(value, int | float) and id(value) not in seen:
            seen[id(value)] = value
            pending += _parts(value)
    return "".join(sorted(char for char in found if not char.isascii()))


def _parts(value: object) -> list[object]:
    if isinstance(value, Stored):
        return [item for name, item in vars(value).items() if name.lstrip("_") not in _NO_LABELS]
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, pd.DataFrame):
        return [value.columns, value.index, *value.dtypes]
    if isinstance(value, pd.Series):
        return [value.index, value.dtype]
    if isinstance(value, pd.CategoricalDtype):
        return [value.categories]
    return value.tolist() if isinstance(value, pd.Index) and value.dtype.kind == "O" else []


def columns_of(text: str) -> int:
    """How many columns of a terminal `text` takes: two for a Chinese sign, none for an accent."""
    if text.isascii():
        return len(text)
    spacing = (char for char in text if not unicodedata.combining(char))
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in spacing)


def inert(cell: str) -> str:
    """A CSV cell that a spreadsheet will not run: an apostrophe goes before what looks like one."""
    text = cell.strip()
    return f"'{text}" if text.startswith(tuple("=+-@")) and not _NUMBER.fullmatch(text) else cell
