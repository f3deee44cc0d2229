"""Recognises the numbers and labels with which survey files mark a missing answer."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.formula.columns.label_order import scale_numbers
from ordmodels.formula.columns.labels import as_number, factorize, folded

_LONG = {
    *(10**k - j for k in range(2, 10) for j in range(1, 5)),  # 96 to 99, 996 to 999, ...
    *(int(digit * k) for digit in "678" for k in range(2, 8)),  # 66, 77, 88, 666, ...
}
_HIGH = {6, 7, 8, 9, *_LONG}
_LOW = {-code for code in (*range(1, 10), *_LONG)}
#: A code counts as a chance value of a long tail unless the chance is below this.
_CHANCE = 1e-3
#: From this many distinct values on, a column is a measurement and not a scale or a design.
_MEASURE = 10

_NO_ANSWER = re.compile(
    r"(do ?n'?t|do not|does ?n'?t|does not) (know|apply)|dk|refus(ed|al)( to (answer|say))?"
    r"|no answer|not (applicable|answered|asked|ascertained|stated)|inapplicable|iap|n/a|nan|<na>"
    r"|(prefer|rather) not (to )?(say|answer)|declined? to (answer|state|say)|missing( data)?"
    r"|(can'?t|cannot) (choose|say)|skipped( on web)?|dk/(na|ref|rf)"
)
#: In the middle of a scale these are its neutral point, and in a factor a level like any other.
_NO_VIEW = re.compile(r"not sure|unsure|no opinion|unknown|na")
_NUMBERING = re.compile(r"^[(\[]?-?\d+[\s\-.:=)\]]+|\s*\([^()]*\)$|\.$")


def no_answers(labels: Sequence[Hashable], scale: bool = False) -> list[Hashable]:
    """The labels that say "Don't know" or the like. In a `scale` they are in order."""
    found = []
    for i, label in enumerate(labels):
        if not isinstance(text := folded(label), str):
            continue
        text = _NUMBERING.sub("", text)
        parts = [text, *re.split(r" ?[/,;] ?| or ", text)]
        at_end = scale and i in (0, len(labels) - 1)
        if any(map(_NO_ANSWER.fullmatch, parts)) or (at_end and _NO_VIEW.fullmatch(text)):
            found.append(label)
    return found if len(labels) - len(found) >= 2 else []


def suspects(column: pd.Series, weights: Array | None, response: bool) -> list[Hashable]:
    """The values of a clean column that look like missing-value codes.

    `weights` are the rows' frequencies, if they have any.
    """
    if column.dtype.kind in "if":
        x = column.to_numpy()
        if float(np.fmin.reduce(x)) not in _LOW and float(np.fmax.reduce(x)) not in _HIGH:
            return []
        known = np.isfinite(x)
        values, codes = np.unique(x[known], return_inverse=True)
        counts = np.bincount(codes, None if weights is None else weights[known])
        return [int(code) for code in _apart(values.astype(float), counts, response)]
    if column.dtype.kind != "O":
        return []
    codes, labels = factorize(column)
    stray = [v for v in labels if as_number(v) is not None]
    if column.dtype == object and not response and len(stray) > len(labels) / 2:
        return []  # numbers held as text, of which the factor has more to say
    found = no_answers(labels, response and getattr(column.dtype, "ordered", False))
    numbers = scale_numbers(labels)
    if numbers is None:
        if all(abs(as_number(v) or 0) in _LONG or as_number(v) in _LOW for v in stray):
            found += stray if len(labels) - len(stray) >= 2 else []
    else:
        counts = np.bincount(codes + 1, weights, len(labels) + 1)[1:]
        order = np.argsort(numbers)
        apart = _apart(np.array(numbers)[order], counts[order], response)
        found += [label for label, number in zip(labels, numbers, strict=True) if number in apart]
    return list(dict.fromkeys(found))


def _apart(values: Array, counts: np.ndarray, response: bool) -> list[float]:
    """The codes at either end of sorted distinct values that stand apart from the rest."""
    size = len(values)
    low = next((i for i in range(size) if values[i] not in _LOW), size)
    high = next((i for i in range(size, low, -1) if values[i - 1] not in _HIGH), low)
    first = next((i for i in range(low, 0, -1) if _below(values, counts, i)), 0)
    values, counts, found = values[first:], counts[first:], values[:first].tolist()
    for i in range(max(high - first, 2), len(values)):
        if _above(values, counts, i, response):
            return found + values[i:].tolist()
    return found


def _below(values: Array, counts: np.ndarray, i: int) -> bool:
    """Whether the first `i` values, which are all negative codes, are not the data's own."""
    nearest, rest = values[i - 1], values[i:]
    if len(rest) < 2 or np.array_equal(values, -values[::-1]):  # as -2, -1, 1, 2
        return False
    gap, step = rest[0] - nearest, np.diff(rest[:4]).min()
    if nearest < -9:
        return bool(nearest < 3 * min(rest[0], 0) and (gap > 3 * step or rest[0] >= 0))
    if len(rest) < _MEASURE or rest[0] < 0:
        in_a_row = (np.diff(rest[:3]) == 1).all() and rest[0] % 1 == 0
        centred = rest[0] == -rest[-1] and gap > 3
        return bool(in_a_row and gap >= 2 and (rest[0] >= 0 or centred) and _cliff(counts, i, gap))
    return bool(gap > 1 and (counts[:i].sum() >= 3 or (step == 1 and _cliff(counts, i, gap))))


def _cliff(counts: np.ndarray, i: int, gap: float) -> bool:
    """Whether a tail that only thins out would hardly leave the gap below value `i` empty."""
    chance = (i / (i + gap - 1)) ** counts[:i].sum()
    ratio = min(counts[i] / counts[i + 1], 1.0)
    expected = counts[i] * sum(ratio**j for j in range(1, int(min(gap, 50))))
    return bool(chance < _CHANCE or expected > -2 * math.log(_CHANCE))


def _above(values: Array, counts: np.ndarray, i: int, response: bool) -> bool:
    """Whether the values from `i` on, which are all codes such as 9 or 99, are not the data's."""
    nearest, rest = values[i], values[:i]
    is_scale = bool((np.diff(rest) == 1).all())
    gap, codes = nearest - rest[-1], len(values) - i
    if nearest < 10:
        # Weeks 0, 1, 2 and 8 of a trial have about as many rows each.
        planned = not response and counts.min() > 0.65 * counts.max()
        usual = is_scale and rest[0] in (0, 1) and values[-1] >= 8 and not planned
        least = 3 if values[-1] == 8 else 2  # an 8 alone says less than a 9
        return bool(usual and gap >= least and _cliff(counts[::-1], codes, gap))
    if nearest >= 5 * np.abs(rest).max() or (is_scale and nearest >= 3 * rest[-1]):
        return True
    if len(rest) < _MEASURE:
        return False
    steps = gap / np.median(np.diff(rest[-6:]))
    if steps < (10 if values[-1] < 96 else 2):  # the oldest patient may be 66, and have many rows
        return False
    return bool((codes / (codes + steps - 1)) ** (counts[i:].sum() - 1) < _CHANCE)
