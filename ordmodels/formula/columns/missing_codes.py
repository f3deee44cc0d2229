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

#: 96 to 99, 996 to 999, ...
_NINES = {10**digits - below for digits in range(2, 10) for below in range(1, 5)}
#: 66, 77, 88, 666, ...
_REPEATED_DIGITS = {int(digit * length) for digit in "678" for length in range(2, 8)}
_LONG_CODES = _NINES | _REPEATED_DIGITS
_HIGH_CODES = {6, 7, 8, 9} | _LONG_CODES
_NEGATIVE_CODES = {-code for code in (*range(1, 10), *_LONG_CODES)}
#: A code counts as a chance value of a long tail unless the chance is below this.
_CHANCE = 1e-3
#: From this many distinct values on, a column is a measurement and not a scale or a design.
_MEASURE = 10

_NO_ANSWER = re.compile(
    r"(i )?(do ?n'?t|do not|does ?n'?t|does not) (know|apply)|dk|refus(ed|al)( to (answer|say))?"
    r"|no answer|did not (answer|respond)|(valid|legitimate) skip"
    r"|not (applicable|answered|asked|ascertained|stated)|inapplicable|iap|n/a|nan|<na>"
    r"|(i |i'd |i would )?(prefer|rather) not (to )?(say|answer)"
    r"|declined? to (answer|state|say)|missing( data)?"
    r"|(i )?(can'?t|cannot) (choose|say)|skipped( on web)?|dk/(na|ref|rf)"
)
#: These are real answers at the foot of a scale, or beside a "Partial response".
_NO_RESPONSE = re.compile(r"no response|non-?response")
#: In the middle of a scale these are its neutral point, and in a factor a level like any other.
_NO_VIEW = re.compile(r"not sure|unsure|no opinion|unknown|na")
#: A code, or an interviewer's instruction such as "(VOL)", before or after the words.
_NUMBERING = re.compile(r"^[(\[]?-?\d+[\s\-.:=)\]]+|\s*[(\[][^()\[\]]*[)\]]\s*|\.$")
#: What joins the parts of a label such as "Don't know / refused".
_JOINS = re.compile(r" ?[/,;] ?| or ")


def no_answers(labels: Sequence[Hashable], scale: bool = False) -> list[Hashable]:
    """The labels that say "Don't know" or the like. In a `scale` they are in order."""
    found = []
    for position, label in enumerate(labels):
        text = folded(label)
        if not isinstance(text, str):
            continue
        text = _NUMBERING.sub("", text.replace("_", " "))
        says_no_answer = any(_NO_ANSWER.fullmatch(part) for part in (text, *_JOINS.split(text)))
        at_an_end = scale and position in (0, len(labels) - 1)
        if position > 0 and _NO_RESPONSE.fullmatch(text):
            others = [str(other).casefold() for other in labels if other != label]
            says_no_answer = not any("respon" in other or "remission" in other for other in others)
        if says_no_answer or (at_an_end and _NO_VIEW.fullmatch(text)):
            found.append(label)
    real_answers = len(labels) - len(found)
    return found if real_answers >= 2 else []


def suspects(column: pd.Series, weights: Array | None, response: bool) -> list[Hashable]:
    """The values of a clean column that look like missing-value codes.

    `weights` are the rows' frequencies, if they have any.
    """
    if column.dtype.kind in "if":
        return _suspect_numbers(column.to_numpy(), weights, response)
    if column.dtype.kind == "O":
        return _suspect_labels(column, weights, response)
    return []


def _suspect_numbers(x: np.ndarray, weights: Array | None, response: bool) -> list[Hashable]:
    lowest = float(np.fmin.reduce(x))
    highest = float(np.fmax.reduce(x))
    if lowest not in _NEGATIVE_CODES and highest not in _HIGH_CODES:
        return []
    known = np.isfinite(x)
    values, codes = np.unique(x[known], return_inverse=True)
    counts = np.bincount(codes, None if weights is None else weights[known])
    return [int(code) for code in _codes_at_the_ends(values.astype(float), counts, response)]


def _suspect_labels(column: pd.Series, weights: Array | None, response: bool) -> list[Hashable]:
    codes, labels = factorize(column)
    bare_numbers = [label for label in labels if as_number(label) is not None]
    if column.dtype == object and not response and len(bare_numbers) > len(labels) / 2:
        return []  # numbers held as text, of which the factor has more to say
    found = no_answers(labels, scale=response and getattr(column.dtype, "ordered", False))
    numbers = scale_numbers(labels)
    if numbers is not None:
        counts = np.bincount(codes + 1, weights, len(labels) + 1)[1:]
        order = np.argsort(numbers)
        apart = _codes_at_the_ends(np.array(numbers)[order], counts[order], response)
        found += [label for label, number in zip(labels, numbers, strict=True) if number in apart]
    elif len(labels) - len(bare_numbers) >= 2 and all(map(_is_a_usual_code, bare_numbers)):
        found += bare_numbers  # as -9 among words
    return list(dict.fromkeys(found))


def _is_a_usual_code(label: Hashable) -> bool:
    number = as_number(label)
    return number in _LONG_CODES or number in _NEGATIVE_CODES


def _codes_at_the_ends(values: Array, counts: np.ndarray, response: bool) -> list[float]:
    """The codes at either end of sorted distinct values that stand apart from the rest."""
    # The values before `low`, and those from `high` on, are numbers that are used as codes.
    low = 0
    while low < len(values) and values[low] in _NEGATIVE_CODES:
        low += 1
    high = len(values)
    while high > low and values[high - 1] in _HIGH_CODES:
        high -= 1

    first_real = low
    while first_real > 0 and not _apart_below(values, counts, first_real):
        first_real -= 1
    found = values[:first_real].tolist()
    values = values[first_real:]
    counts = counts[first_real:]
    for first_code in range(max(high - first_real, 2), len(values)):
        if _apart_above(values, counts, first_code, response):
            return found + values[first_code:].tolist()
    return found


def _apart_below(values: Array, counts: np.ndarray, first_real: int) -> bool:
    """Whether the values before `first_real`, all negative codes, are not the data's own."""
    nearest_code = values[first_real - 1]
    real = values[first_real:]
    symmetric = np.array_equal(values, -values[::-1])  # as -2, -1, 1, 2
    if len(real) < 2 or symmetric:
        return False
    lowest = real[0]
    gap = lowest - nearest_code
    step = np.diff(real[:4]).min()

    if nearest_code < -9:
        far_below = nearest_code < 3 * min(lowest, 0)
        return bool(far_below and (gap > 3 * step or lowest >= 0))
    if len(real) < _MEASURE or lowest < 0:
        is_scale = (np.diff(real[:3]) == 1).all() and lowest % 1 == 0
        centred = lowest == -real[-1] and gap > 3
        stands_apart = gap >= 2 and (lowest >= 0 or centred)
        return bool(is_scale and stands_apart and _is_a_cliff(counts, first_real, gap))
    if gap <= 1:
        return False
    rows_with_codes = counts[:first_real].sum()
    return bool(rows_with_codes >= 3 or (step == 1 and _is_a_cliff(counts, first_real, gap)))


def _is_a_cliff(counts: np.ndarray, edge: int, gap: float) -> bool:
    """Whether a tail that only thins out would hardly leave the gap below value `edge` empty."""
    # The chance that the rows beyond the gap all miss it, if they fall evenly.
    chance = (edge / (edge + gap - 1)) ** counts[:edge].sum()
    # The rows that the gap would hold, if the counts went on falling as they do at its edge.
    decay = min(counts[edge] / counts[edge + 1], 1.0)
    expected = counts[edge] * sum(decay**steps for steps in range(1, int(min(gap, 50))))
    return bool(chance < _CHANCE or expected > -2 * math.log(_CHANCE))


def _apart_above(values: Array, counts: np.ndarray, first_code: int, response: bool) -> bool:
    """Whether the values from `first_code` on, all codes such as 9 or 99, are not the data's."""
    nearest_code = values[first_code]
    highest_code = values[-1]
    real = values[:first_code]
    is_scale = bool((np.diff(real) == 1).all())
    gap = nearest_code - real[-1]
    n_codes = len(values) - first_code

    if nearest_code < 10:
        # Weeks 0, 1, 2 and 8 of a trial have about as many rows each.
        planned = not response and counts.min() > 0.65 * counts.max()
        usual = is_scale and real[0] in (0, 1) and highest_code >= 8 and not planned
        least_gap = 3 if highest_code == 8 else 2  # an 8 alone says less than a 9
        return bool(usual and gap >= least_gap and _is_a_cliff(counts[::-1], n_codes, gap))
    if nearest_code >= 5 * np.abs(real).max() or (is_scale and nearest_code >= 3 * real[-1]):
        return True
    if len(real) < _MEASURE:
        return False
    steps = gap / np.median(np.diff(real[-6:]))
    least_steps = 10 if highest_code < 96 else 2  # the oldest patient may be 66, with many rows
    if steps < least_steps:
        return False
    chance = (n_codes / (n_codes + steps - 1)) ** (counts[first_code:].sum() - 1)
    return bool(chance < _CHANCE)
