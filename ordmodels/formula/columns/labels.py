"""The one rule for when two labels are the same, and the labels that a column has.

`match_labels` is the rule. It tries these readings in turn, and the first that finds a level wins:

1. The value itself, however it is held: 7 and 7.0, "a" and b"a".
2. Text without its surrounding spaces.
3. What a reader sees: case and typography are ignored, and a number or a date is the same however
   it is spelled, as are 7 and "007", or a Timestamp and "2020-01-07".
4. A number that differs by rounding error, or by having been widened from single precision.

So labels that differ within a column, as "01" and "1" do, stay apart: each finds itself first. A
label that could be either of two levels is refused.
"""

from __future__ import annotations

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import DataWarning, InputError, listing, warn
from ordmodels.formula.columns.decoding import before_widening
from ordmodels.formula.columns.decoding import plain as plain
from ordmodels.formula.columns.rounding import match_numbers

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
#: A date with the year first, perhaps with a time and a zone. Other orders are ambiguous.
_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?([ T]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d:?\d\d)?)?")
#: Word processors' quotes and dashes, and characters that take no room.
_TYPOGRAPHY = str.maketrans("‘’´“”‐‑–—−", "'''\"\"-----", "\u200b\u200e\u200f\u2060\ufeff\xad")
#: From here on, floats cannot tell whole numbers apart.
LONG_INTEGER = 2**53


def as_number(label: object) -> float | None:
    """The number that `label` is or spells, if any. True and False are not numbers."""
    label = plain(label)
    if isinstance(label, str):
        text = label.strip().replace("−", "-")
        return float(text) if _NUMBER.fullmatch(text) else None
    if isinstance(label, bool) or not isinstance(label, float | int | Decimal | numbers.Real):
        return None
    return float(label) if math.isfinite(label) else None


def trimmed(label: object) -> Any:
    """Text without surrounding spaces, and with accents in one encoding."""
    label = plain(label)
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label).strip()
    return label


def folded(label: object) -> Any:
    """What is left of a label when case, spaces, typography and spelling are ignored.

    That is a number for a label that is or spells one, and otherwise text.
    """
    label = plain(label)
    number = as_number(label)
    if number is not None:
        return number if abs(number) < LONG_INTEGER else _long_number(label)
    moment = _as_moment(label)
    if moment is not None:
        return moment.isoformat().removesuffix("T00:00:00")
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))
    return " ".join(text.split()).casefold()


def _long_number(label: Any) -> Any:
    """A number with all its digits, such as an identifier of twenty."""
    if not isinstance(label, str):
        return label
    text = label.strip().replace("−", "-")
    try:
        return Decimal(text)
    except ArithmeticError:  # a hexadecimal identifier that looks like a huge power of ten
        return text.casefold()


def _as_moment(label: object) -> pd.Timestamp | None:
    """The date or time that `label` is or spells, if any. One with a zone is given in UTC."""
    if isinstance(label, str):
        label = label.strip()
        if not _DATE.fullmatch(label):
            return None
    elif not isinstance(label, datetime.date):
        return None
    try:
        moment = pd.Timestamp(label)
    except ValueError:
        return None
    return moment if moment.tzinfo is None else moment.tz_convert("UTC")


def match_labels(labels: Sequence[Any], levels: Sequence[Any], column: str) -> np.ndarray:
    """The position in `levels` of each label, or -1. `column` names the labels in errors."""
    labels = list(labels)
    found = np.full(len(labels), -1, dtype=np.intp)
    for reading in (plain, trimmed, folded):
        unmatched = np.flatnonzero(found < 0)
        if not len(unmatched):
            return found
        found[unmatched] = _match_by(reading, [labels[i] for i in unmatched], levels, column)
        if all(type(label) is int for label in (*labels, *levels)):
            return found  # integers have one spelling
    unmatched = np.flatnonzero(found < 0)
    if len(unmatched):
        found[unmatched] = _match_rounded([labels[i] for i in unmatched], levels)
    return found


def _match_by(
    reading: Callable[[Any], Any], labels: Sequence[Any], levels: Sequence[Any], column: str
) -> list[int]:
    """The position of the one level that reads as each label does, or -1."""
    keys = [reading(level) for level in levels]
    positions: dict[Any, int] = {}
    shared = set()
    for position, key in enumerate(keys):
        if key in positions:
            shared.add(key)
        positions[key] = position

    found = []
    for label in labels:
        key = reading(label)
        if key in shared:
            candidates = [level for level, own in zip(levels, keys, strict=True) if own == key]
            raise InputError(
                f"The value {label!r} in {column!r} could be any of the levels "
                f"{listing(candidates)}. Spell it as one of them."
            )
        found.append(positions.get(key, -1))
    return found


def _match_rounded(labels: Sequence[Any], levels: Sequence[Any]) -> np.ndarray:
    """The position of the level that each label equals but for rounding, or -1."""
    found = np.full(len(labels), -1, dtype=np.intp)
    label_positions, label_numbers = _numbers_among(labels)
    if not len(label_positions):
        return found
    level_positions, level_numbers = _numbers_among(levels)
    if not len(level_positions):
        return found
    nearest = match_numbers(label_numbers, level_numbers)
    widened = match_numbers(before_widening(label_numbers), before_widening(level_numbers))
    nearest = np.where(nearest < 0, widened, nearest)
    found[label_positions] = np.append(level_positions, -1)[nearest]
    return found


def _numbers_among(labels: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The positions and the values of the labels that are or spell finite numbers."""
    values = np.array([as_number(label) for label in labels], dtype=float)
    positions = np.flatnonzero(np.isfinite(values))
    return positions, values[positions]


def match_identifiers(labels: Sequence[Any], known: Sequence[Any], column: str) -> np.ndarray:
    """`match_labels` for people or groups, where a label that is not known is a new one.

    Since "ab" may then be someone other than "AB", text that is matched to other text gets a
    warning. If the known labels themselves differ in no more than that, text must match exactly.
    """
    found = np.array(_match_by(plain, labels, known, column), dtype=np.intp)
    unmatched = np.flatnonzero(found < 0).tolist()
    if any(isinstance(labels[i], str) for i in unmatched) and look_alikes(known):
        unmatched = [i for i in unmatched if not isinstance(labels[i], str)]
    found[unmatched] = match_labels([labels[i] for i in unmatched], known, column)

    pairs = [(labels[i], plain(known[found[i]])) for i in unmatched if found[i] >= 0]
    respelled = [pair for pair in pairs if isinstance(pair[0], str) and isinstance(pair[1], str)]
    if respelled:
        label, level = respelled[0]
        warn(
            f"In {column!r}, {label!a} is taken for {level!a} of the fit, from which it differs "
            f"only in case, spaces or spelling ({len(respelled):,} such in all). Spell it as in "
            "the fit, or give it another label if it is a new one.",
            DataWarning,
        )
    return found


def look_alikes(labels: Sequence[Any], keep_case: bool = False) -> list[list[Any]]:
    """The groups of distinct labels that a reader would take for one.

    With `keep_case`, labels that differ in nothing but case are meant to differ.
    """
    groups: dict[Any, list[Any]] = {}
    for label in labels:
        groups.setdefault(folded(label), []).append(label)
    alike = [group for group in groups.values() if len(group) > 1]
    if keep_case:
        return [group for group in alike if not _differ_in_case_alone(group)]
    return alike


def _differ_in_case_alone(labels: Sequence[Any]) -> bool:
    return len({repr(label).casefold() for label in labels}) == 1


def merging(groups: Sequence[Sequence[Any]]) -> str:
    """A sentence with the code that merges look-alike labels."""
    changes = {}
    for first, *others in groups:
        changes.update(dict.fromkeys(others, first))
    if len(changes) <= 6:
        code = f".astype(object).replace({changes!a})"
    elif all(as_number(label) is not None for label in changes):
        code = "pandas.to_numeric"
    else:
        code = '.astype("string").str.normalize("NFKC").str.split().str.join(" ").str.lower()'
    return f"Normalise them with {code}."


def factorize(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes (-1 where missing), and the labels that occur: in a Categorical's order, or sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.array.codes
        labels = column.dtype.categories.tolist()
        counts = np.bincount(codes[codes >= 0], minlength=len(labels))
        order = np.flatnonzero(counts).tolist()
    else:
        codes, uniques = pd.factorize(column)
        labels = uniques.tolist()
        if column.dtype == object:
            labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
        order = _sorting_order(labels)
    rank = np.full(len(labels) + 1, -1, dtype=np.intp)
    rank[order] = np.arange(len(order))
    return rank[codes], [labels[i] for i in order]


def _sorting_order(labels: list[Any]) -> list[int]:
    """The positions of the labels once sorted: as text, if they cannot be compared."""
    positions = range(len(labels))
    try:
        return sorted(positions, key=lambda i: labels[i])
    except TypeError:
        return sorted(positions, key=lambda i: str(labels[i]))


def recode(column: pd.Series, levels: Sequence[Any], name: str) -> tuple[np.ndarray, list[Any]]:
    """Each row's position in `levels` (-1 if missing or unknown), and the unknown labels."""
    codes, labels = factorize(column)
    found = match_labels(labels, levels, name)
    unknown = [label for label, position in zip(labels, found, strict=True) if position < 0]
    return np.append(found, -1)[codes], unknown


def check_levels(levels: object, name: str) -> list[Any]:
    """A user's list of levels, as plain values."""
    if isinstance(levels, str | bytes | set | frozenset | dict) or not isinstance(levels, Iterable):
        raise InputError(f"The levels of {name!r} must be a list, in order, not {levels!r}.")
    # A Series widens single precision as it is iterated over, and its array does not.
    values = [plain(level) for level in getattr(levels, "array", levels)]
    if len(set(values)) < len(values):
        repeated = dict.fromkeys(value for value in values if values.count(value) > 1)
        raise InputError(f"The levels of {name!r} list {listing(repeated)} twice. List each once.")
    return values
