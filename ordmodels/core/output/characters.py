"""Text for consoles and spreadsheets, which cannot take every character as it is."""

from __future__ import annotations

import re
import sys
import unicodedata
from collections.abc import Iterable

from ordmodels.formula import Factor

#: The code page of redirected output on most Windows machines.
_WINDOWS_CODE_PAGE = "cp1252"
_SIGNS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "−": "-",
    "→": "->",
    "∈": "in",
    "∞": "inf",
    "∝": "proportional to",
    "√": "sqrt",
    "∫": "integral",
    "∑": "sum",
    "⁻": "^-",
    "ᵀ": "'",
}
_GREEK_NAME = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?[%*]*")
#: A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def _in_letters(char: str) -> str:
    """A symbol as it is read out, and anything else as its escape."""
    if char in _SIGNS:
        return _SIGNS[char]
    greek = _GREEK_NAME.fullmatch(unicodedata.name(char, ""))
    if greek:
        case, letter = greek.groups()
        word = letter.lower().replace("lamda", "lambda")  # Unicode's own spelling has no b
        return word if case == "SMALL" else word.title()
    plain = unicodedata.normalize("NFKC", char)
    return plain if plain.isascii() else _escaped(char, "ascii")


def _escaped(text: str, encoding: str) -> str:
    """`text` with a backslash escape for each character that `encoding` lacks."""
    return text.encode(encoding, "backslashreplace").decode(encoding)


def spelled_out(text: str, keep: str = "") -> str:
    """`text` with words for the symbols that Windows' code page lacks, but for those in `keep`."""
    if text.isascii():
        return text
    pieces = []
    for char in text:
        in_code_page = bool(char.encode(_WINDOWS_CODE_PAGE, "ignore"))
        pieces.append(char if in_code_page or char in keep else _in_letters(char))
    return "".join(pieces)


def printable(text: str) -> str:
    """`text` with an escape for each character that standard output could not write."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return _escaped(text, encoding)
    except LookupError:  # an encoding that Python does not know
        return text


def users_characters(labels: Iterable[object]) -> str:
    """The characters beyond ASCII in a user's names and labels, which `spelled_out` must keep."""
    # Numbers have none, and a continuous response has very many of them as levels.
    text = "".join(str(label) for label in labels if not isinstance(label, int | float))
    return "".join(sorted(char for char in set(text) if not char.isascii()))


def levels_of(factors: Iterable[Factor]) -> list[object]:
    """The levels of all these factors, in one list."""
    levels: list[object] = []
    for factor in factors:
        levels += factor.levels or []
    return levels


def columns_of(text: str) -> int:
    """How many columns of a terminal `text` takes: two for a Chinese sign, none for an accent."""
    if text.isascii():
        return len(text)
    columns = 0
    for char in text:
        if unicodedata.combining(char):
            continue
        is_wide = unicodedata.east_asian_width(char) in ("W", "F")
        columns += 2 if is_wide else 1
    return columns


def inert(cell: str) -> str:
    """A CSV cell that a spreadsheet will not run: an apostrophe goes before a would-be formula."""
    text = cell.strip()
    if text.startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text):
        return f"'{text}"
    return cell
