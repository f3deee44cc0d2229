"""A response's levels, and their order."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import DataWarning, InputError, counted, listing, suggestion, warn
from ordmodels.formula.columns.header_rows import header_advice
from ordmodels.formula.columns.label_order import (
    by_numbers,
    declared_order,
    differ_in_numbers,
    in_numeric_order,
    scale_numbers,
)
from ordmodels.formula.columns.labels import (
    as_number,
    check_levels,
    factorize,
    folded,
    look_alikes,
    merging,
    recode,
    trimmed,
)
from ordmodels.formula.columns.missing_codes import no_answers
from ordmodels.formula.columns.rounding import merge_split_ties
from ordmodels.formula.columns.scale import LONGEST_SCALE, ResponseScale
from ordmodels.formula.designs.factors import Factor, is_temporal
from ordmodels.stored import Stored

MAX_LEVELS = 500
#: Up to this many distinct numbers are levels beyond doubt.
_SHORT_SCALE = LONGEST_SCALE // 2
_ORM = "ordmodels.orm fits the cumulative model to any number of distinct values."
#: Two answers whose order goes without saying.
_NO_AND_YES = (("no", "yes"), ("false", "true"), ("n", "y"))


@dataclass(eq=False)
class Response(Stored, tag="formula.response"):
    """A response: its name, the levels that occur (lowest first), and those that nobody chose."""

    name: str
    levels: list[Any]
    ordered: bool = True
    unused: list[Any] = field(default_factory=list)
    #: Finds the response in a frame. None where the model has put the column together itself.
    factor: Factor | None = None
    #: Each level's place, from 1, among the declared levels.
    places: list[int] | None = field(default=None, kw_only=True)

    @property
    def cut_names(self) -> list[str]:
        """``cut[low|mid]`` for each pair of neighbouring levels."""
        return [f"cut[{low}|{high}]" for low, high in pairwise(self.levels)]

    @property
    def scale(self) -> ResponseScale:
        """The levels' direction, their scores, those outside the scale, and words for headings."""
        return ResponseScale(self.name, self.levels, self.ordered, self._declared_levels())

    def _declared_levels(self) -> list[Any] | None:
        """The levels with the unused ones in their places; None if there are none to put back."""
        if not self.unused or self.places is None:
            return None
        declared = list(self.unused)
        for place, level in zip(self.places, self.levels, strict=True):
            declared.insert(place - 1, level)
        return declared

    @property
    def scores(self) -> np.ndarray:
        """See `ResponseScale.scores`."""
        return self.scale.scores

    def check_mean(self) -> None:
        """See `ResponseScale.check_mean`."""
        self.scale.check_mean()

    @property
    def notes(self) -> list[str]:
        """What a summary should say about the levels."""
        notes = []
        if self.unused:
            unused = listing(self.unused)
            notes.append(f"No row has {self.name} = {unused}: left out of the levels.")
        # Without places the levels are sorted measurements, which may be many and always rise.
        if self.places is not None and self.scale.direction == "falling":
            notes += self.scale.notes
        return notes

    def encode(self, column: pd.Series) -> np.ndarray:
        """Codes for a clean column of further responses; -1 where missing."""
        codes, unknown = recode(column, self.levels, self.name)
        if unknown:
            raise InputError(
                f"{self.name!r} has the value {listing(unknown)}, which the model was not fitted "
                f"on. Its levels are {listing(self.levels, 12)}. Recode or drop those rows."
            )
        return codes


def encode_response(
    column: pd.Series, name: str, levels: object = None, *, ordered: bool = True, many: bool = False
) -> tuple[Response, np.ndarray]:
    """The levels of a clean column, and its codes 0, ..., K-1 (-1 where missing).

    With ``ordered=False`` the levels need no order, and text is sorted. With `many` there may be
    any number of them, and the column must have no missing values.
    """
    if levels is None:
        encoded = _encode_measurements(column, name) if many else None
        encoded = encoded or _encode_short_scale(column, name, ordered)
        if encoded is not None:
            return encoded
        levels = _find_levels(column, name, ordered, many)
    declared = check_levels(levels, name)
    codes, unknown = recode(column, declared, name)
    if unknown:
        raise InputError(
            f"{name!r} has the value {listing(unknown)}, which is not in levels="
            f"[{listing(declared, 12)}].{suggestion(unknown[0], declared)} "
            f"Add it to the levels, or {_how_to_drop(name, unknown[:8])}."
            + header_advice(column, name)
        )

    chosen = np.bincount(codes[codes >= 0], minlength=len(declared)) > 0
    used = list(compress(declared, chosen))
    unused = list(compress(declared, ~chosen))
    _check_count(used, name, many)
    places = (np.flatnonzero(chosen) + 1).tolist()
    code_among_used = np.append(np.cumsum(chosen) - 1, -1)
    return Response(name, used, ordered, unused, places=places), code_among_used[codes]


def _encode_measurements(column: pd.Series, name: str) -> tuple[Response, np.ndarray] | None:
    """Any number of distinct finite numbers, encoded by one sort; None for another column."""
    if column.dtype.kind not in "if":
        return None
    values, codes = np.unique(column.to_numpy(), return_inverse=True)
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    if values.dtype.kind == "f":
        merged = _join_ties(values, name)
        if (merged != values).any():
            values, places = np.unique(merged, return_inverse=True)
            codes = places[codes]
    return Response(name, _whole(values.tolist())), codes


def _encode_short_scale(
    column: pd.Series, name: str, ordered: bool
) -> tuple[Response, np.ndarray] | None:
    """A short range of integers, encoded by subtraction; None for another column."""
    if column.dtype.kind != "i" or not len(column):
        return None
    values = column.to_numpy()
    lowest = int(values.min())
    if not 0 < int(values.max()) - lowest < _SHORT_SCALE:
        return None
    steps = values - lowest
    seen = np.bincount(steps) > 0
    used = [lowest + step for step in np.flatnonzero(seen).tolist()]
    response = Response(name, used, ordered, places=list(range(1, len(used) + 1)))
    return response, (np.cumsum(seen) - 1)[steps]


def _check_count(used: list[Any], name: str, many: bool) -> None:
    if len(used) < 2:
        raise InputError(
            f"The response {name!r} has only one level in the rows used ({listing(used)}). "
            "A model needs at least two: check subset= and the rows dropped as missing."
        )
    if len(used) > MAX_LEVELS and not many:
        raise InputError(
            f"The response {name!r} has {len(used):,} levels, and the limit is {MAX_LEVELS}. "
            f"{_ORM} Or group its values, for example with pandas.qcut."
        )


def _find_levels(column: pd.Series, name: str, ordered: bool, many: bool) -> list[Any]:
    """The levels of a column for which the user has listed none, lowest first."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        _check_spellings(factorize(column)[1], name, keep_case=True)
        _check_header(column, name)
        return _whole(declared_order(column.dtype.categories.tolist(), name))
    if is_temporal(column):
        raise InputError(
            f"The response {name!r} holds dates or durations. Cut it into an ordered Categorical."
        )
    _, labels = factorize(column)
    if any(isinstance(label, float) and np.isinf(label) for label in labels):
        raise InputError(f"The response {name!r} has infinite values. Recode or drop those rows.")
    if all(isinstance(label, float) for label in labels):
        labels = merge_split_ties(pd.Series(labels, dtype=float), name).tolist()
    if all(as_number(label) is not None for label in labels):
        spellings = _first_spellings(labels, as_number)
        numbers = sorted(spellings)
        if not many:
            _check_discrete(numbers, len(column), name)
        return _whole([spellings[number] for number in numbers])
    return _text_levels(column, labels, name, ordered)


def _first_spellings(labels: list[Any], key: Callable[[Any], Any]) -> dict[Any, Any]:
    """For each key, the first label that has it, which then names the level."""
    spellings: dict[Any, Any] = {}
    for label in labels:
        spellings.setdefault(key(label), trimmed(label))
    return spellings


def _text_levels(column: pd.Series, labels: list[Any], name: str, ordered: bool) -> list[Any]:
    """The levels of a column that holds text, in the order that the text gives if one is needed."""
    spellings = _first_spellings(labels, folded)
    for pair in _NO_AND_YES:
        if set(spellings) == set(pair):
            return [spellings[word] for word in pair]
    distinct = list(dict.fromkeys(trimmed(label) for label in labels))
    if not ordered or len(distinct) < 2:
        _check_nominal(column, distinct, name)
        return distinct
    if scale_numbers(distinct):
        return in_numeric_order(distinct)
    if len(distinct) == 2:
        return _sorted_pair(distinct, name)
    raise InputError(_no_order(column, labels, distinct, name) + header_advice(column, name))


def _check_nominal(column: pd.Series, levels: list[Any], name: str) -> None:
    _check_spellings(levels, name, keep_case=isinstance(column.dtype, pd.CategoricalDtype))
    if len(levels) > max(LONGEST_SCALE, len(column) / 2):
        raise InputError(
            f"The response {name!r} has nearly one level a row ({listing(levels, 4)}). "
            "Group its values, or confirm them with levels=."
        )
    _check_header(column, name)


def _check_header(column: pd.Series, name: str) -> None:
    advice = header_advice(column, name)
    if advice:
        warn(f"{advice.lstrip()} If they are answers, confirm them with levels=.", DataWarning)


def _sorted_pair(pair: list[Any], name: str) -> list[Any]:
    """Two labels with no order of their own, sorted with a warning."""
    low, high = in_numeric_order(pair) if differ_in_numbers(pair) else sorted(pair, key=str)
    warn(
        f"{name!r} has no order, so its two values were sorted: {low!r} < {high!r}. "
        "Pass levels=[lower, higher] to choose.",
        DataWarning,
    )
    return [low, high]


def _no_order(column: pd.Series, labels: list[Any], distinct: list[Any], name: str) -> str:
    """The error for text whose order the user must give."""
    words = [label for label in labels if as_number(label) is None]
    gaps = no_answers(distinct)
    drop = f" To leave out {listing(gaps)}, pass na_values={ {name: gaps} }." if gaps else ""
    if len(words) < len(labels) / 2:
        return (
            f"The response {name!r} holds numbers, except for {listing(words)}. If those are "
            "answers, give every value's place with levels=[lowest, ..., highest]."
            + (drop or " Name any that mean no answer in na_values=.")
        )
    shown = distinct if isinstance(column.dtype, pd.CategoricalDtype) else by_numbers(distinct)
    return (
        f"The response {name!r} is text with no order. Its values are {listing(shown, 12)}. "
        f"Pass levels=[lowest, ..., highest], or make it an ordered Categorical.{drop}"
    )


def _check_spellings(labels: list[Any], name: str, keep_case: bool) -> None:
    groups = look_alikes(labels, keep_case)
    if groups:
        shown = ", ".join(ascii(label) for group in groups[:4] for label in group)
        warn(
            f"Some levels of {name!r} differ only in case, spaces or typography: {shown}. They are "
            f"kept apart. {merging(groups)} Or pass levels= with one spelling of each.",
            DataWarning,
        )


def _whole(levels: list[Any]) -> list[Any]:
    """Integers for 1.0, 2.0, ...: a column turns float as soon as one value is missing."""
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        return [int(level) for level in levels]
    return levels


def _how_to_drop(name: str, values: list[Any]) -> str:
    """Advice to make values missing. ``na_values=`` names columns, and no computed response."""
    if re.fullmatch(r"[\w.]+\(.*\)", name):
        return "name the column's own code for it in na_values="
    return f"make it missing with na_values={ {name: values} }"


def _join_ties(values: np.ndarray, name: str) -> np.ndarray:
    """Sorted measurements, with the ties that arithmetic has split made whole, as 5.3 − 5.1 is."""
    close = _split_decimals(values)
    gaps = values[close + 1] - values[close]
    size = np.abs(values)
    if len(close) and gaps.max() > 1e-13 * size.max():  # more than double precision errs
        first = close[gaps.argmax()]
        low, high = values[first : first + 2].tolist()
        warn(
            f"{name!r} has values that differ only by rounding error, such as {low!r} and {high!r} "
            f"({len(close):,} in all). They count as different values. If they are ties, round "
            "the column first.",
            DataWarning,
        )
        return values
    return merge_split_ties(pd.Series(values), name).to_numpy()


def _split_decimals(values: np.ndarray) -> np.ndarray:
    """Where neighbours are one decimal, if all the sorted values are decimals but for rounding.

    This finds the larger errors of single precision, and those of differences near zero.
    """
    none = np.empty(0, dtype=np.intp)
    few = values[:: 1 + len(values) // 50]  # which rule out most units at little cost
    if np.abs(few).max() >= 1e15:
        return none
    for unit in 10.0 ** -np.arange(7):
        if _are_multiples(few, unit) and _are_multiples(values, unit):
            steps = np.diff(np.round(values / unit))
            if np.count_nonzero(steps) > 3:
                return np.flatnonzero(steps == 0)
    return none


def _are_multiples(values: np.ndarray, unit: float) -> bool:
    """Whether all the values are whole multiples of `unit`, but for rounding."""
    multiples = values / unit
    return bool(np.abs(multiples - np.round(multiples)).max() < 1e-3)


def _check_discrete(values: list[float], rows: int, name: str) -> None:
    """Warn of, or refuse, distinct numbers that look like measurements and not like levels."""
    if len(values) <= _SHORT_SCALE:
        return
    fractional = any(not (2 * value).is_integer() for value in values)
    sparse = len(values) > rows / 2
    long = len(values) > LONGEST_SCALE
    looks_continuous = (sparse or fractional) if long else (sparse and fractional)
    if not looks_continuous:
        return
    message = (
        f"The response {name!r} looks continuous: {len(values):,} distinct values in "
        f"{counted(rows, 'row')} ({listing(values, 4)}). Each would be a level of its own. "
        f"{_ORM} Or group them, for example with pandas.cut, or confirm them with levels=."
    )
    if sparse or len(values) > MAX_LEVELS:
        raise InputError(message)
    warn(message, DataWarning)
