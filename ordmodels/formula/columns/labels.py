"""The labels of a factor or a response: their order, and matching them despite case and spaces."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import InputError, listing

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
#: Word processors' quotes and dashes, and characters that take no room.
_TYPOGRAPHY = str.maketrans("‘’´“”‐‑–—−", "'''\"\"-----", "\u200b\u200e\u200f\u2060\ufeff\xad")


def plain(value: object) -> Any:
    """A numpy scalar as its Python equal."""
    return value.item() if isinstance(value, np.generic) else value


def as_number(label: object) -> float | None:
    """The number that `label` is or spells, if any. True and False are not numbers."""
    if isinstance(label, str):
        text = label.strip().replace("−", "-")
        return float(text) if _NUMBER.fullmatch(text) else None
    if isinstance(label, numbers.Real) and not isinstance(label, bool) and math.isfinite(label):
        return float(label)
    return None


def trimmed(label: object) -> Any:
    """Text without surrounding spaces, and with accents in one encoding."""
    return unicodedata.normalize("NFC", label).strip() if isinstance(label, str) else label


def folded(label: object) -> Any:
    """What is left of a label when case, spaces, typography and a number's spelling are ignored."""
    if (number := as_number(label)) is not None:
        return number
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))
    return " ".join(text.split()).casefold()


def look_alikes(labels: Sequence[Any], keep_case: bool = False) -> list[list[Any]]:
    """The groups of distinct labels that a reader would take for one.

    With `keep_case`, labels that differ in nothing but case are meant to differ.
    """
    groups: dict[Any, list[Any]] = {}
    for label in labels:
        key = folded(label)
        if isinstance(key, float) and abs(key) >= 2**53:  # too long to be told apart as floats
            key = str(label).strip()
        groups.setdefault(key, []).append(label)
    alike = [group for group in groups.values() if len(group) > 1]
    return [g for g in alike if not keep_case or len({repr(v).casefold() for v in g}) > 1]


def merging(groups: Sequence[Sequence[Any]]) -> str:
    """A sentence with the code that merges look-alike labels."""
    changes = {label: group[0] for group in groups for label in group[1:]}
    if len(changes) <= 6:
        return f"Normalise them with .astype(object).replace({changes!a})."
    numbers = all(as_number(label) is not None for label in changes)
    text = '.astype("string").str.normalize("NFKC").str.split().str.join(" ").str.lower()'
    return f"Normalise them with {'pandas.to_numeric' if numbers else text}."


def factorize(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes (-1 where missing), and the labels that occur: in a Categorical's order, or sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.array.codes, column.dtype.categories.tolist()
        order = np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(labels))).tolist()
    else:
        codes, uniques = pd.factorize(column)
        labels = [plain(label) for label in uniques.tolist()]
        try:
            order = sorted(range(len(labels)), key=labels.__getitem__)
        except TypeError:
            order = sorted(range(len(labels)), key=lambda i: str(labels[i]))
    rank = np.full(len(labels) + 1, -1, dtype=np.intp)
    rank[order] = np.arange(len(order))
    return rank[codes], [labels[i] for i in order]


def match_labels(labels: Sequence[Any], levels: Sequence[Any], column: str) -> np.ndarray:
    """The position in `levels` of each label, or -1.

    An exact match wins; then one that ignores surrounding spaces; then one that ignores case too.
    """
    found = np.full(len(labels), -1, dtype=np.intp)
    for key in (plain, trimmed, folded):
        open_ = np.flatnonzero(found < 0).tolist()
        if not open_:
            break
        table: dict[Any, list[int]] = {}
        for position, level in enumerate(levels):
            table.setdefault(key(level), []).append(position)
        for i in open_:
            hits = table.get(key(labels[i]), [-1])
            if len(hits) > 1:
                raise InputError(
                    f"The value {labels[i]!r} in {column!r} could be any of the levels "
                    f"{listing(levels[h] for h in hits)}. Spell it as one of them."
                )
            found[i] = hits[0]
    return found


def recode(column: pd.Series, levels: Sequence[Any], name: str) -> tuple[np.ndarray, list[Any]]:
    """Each row's position in `levels` (-1 if missing or unknown), and the unknown labels."""
    codes, labels = factorize(column)
    found = match_labels(labels, levels, name)
    unknown = [label for label, position in zip(labels, found, strict=True) if position < 0]
    return np.append(found, -1)[codes], unknown


def check_levels(levels: object, name: str) -> list[Any]:
    """A user's list of levels, as plain values."""
    if isinstance(levels, str | set | frozenset | dict) or not isinstance(levels, Iterable):
        raise InputError(f"The levels of {name!r} must be a list, in order, not {levels!r}.")
    values = [plain(level) for level in levels]
    if len(set(values)) < len(values):
        repeated = dict.fromkeys(v for v in values if values.count(v) > 1)
        raise InputError(f"The levels of {name!r} list {listing(repeated)} twice. List each once.")
    return values
