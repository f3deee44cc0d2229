"""A response's levels, and their order."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import DataWarning, InputError, counted, listing, suggestion, warn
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
from ordmodels.formula.columns.scale import ResponseScale
from ordmodels.formula.designs.factors import Factor, is_temporal
from ordmodels.stored import Stored

MAX_LEVELS = 500
#: More distinct values than any rating scale in common use.
_MANY = 25
_ORM = "ordmodels.orm fits the cumulative model to any number of distinct values."
_PAIRS = (("no", "yes"), ("false", "true"), ("n", "y"))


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
        if not self.unused:
            return []
        return [f"No row has {self.name} = {listing(self.unused)}: left out of the levels."]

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
    if many and levels is None and column.dtype.kind in "if":
        values, codes = np.unique(column.to_numpy(), return_inverse=True)
        if len(values) > 1 and np.isfinite(values).all():
            _check_ties(values, name)
            return Response(name, _whole(values.tolist())), codes
    if levels is None and column.dtype.kind == "i" and len(column):
        low, high = int(column.to_numpy().min()), int(column.to_numpy().max())
        if 0 < high - low < _MANY // 2:  # a short scale of whole numbers, which needs no search
            codes = column.to_numpy() - low
            seen = np.bincount(codes) > 0
            used = [low + k for k in np.flatnonzero(seen).tolist()]
            found = Response(name, used, ordered, places=list(range(1, len(used) + 1)))
            return found, (np.cumsum(seen) - 1)[codes]
    if levels is None:
        levels = _find_levels(column, name, ordered, many)
    levels = check_levels(levels, name)
    codes, unknown = recode(column, levels, name)
    if unknown:
        raise InputError(
            f"{name!r} has the value {listing(unknown)}, which is not in levels="
            f"[{listing(levels, 12)}].{suggestion(unknown[0], levels)} "
            f"Add it to the levels, or make it missing with na_values={ {name: unknown[:8]} }."
        )
    chosen = np.bincount(codes[codes >= 0], minlength=len(levels)) > 0
    used = [level for level, seen in zip(levels, chosen, strict=True) if seen]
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
    unused = [level for level, seen in zip(levels, chosen, strict=True) if not seen]
    places = (np.flatnonzero(chosen) + 1).tolist()
    return Response(name, used, ordered, unused, places=places), np.append(
        np.cumsum(chosen) - 1, -1
    )[codes]


def _find_levels(column: pd.Series, name: str, ordered: bool, many: bool) -> list[Any]:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if categorical and column.dtype.ordered:
        categories = column.dtype.categories.tolist()
        _check_spellings(factorize(column)[1], name, keep_case=True)
        return _whole(declared_order(categories, name))
    if is_temporal(column):
        raise InputError(
            f"The response {name!r} holds dates or durations. Cut it into an ordered Categorical."
        )
    _, labels = factorize(column)
    backwards = labels[::-1]  # so that the first of several spellings names the level
    if any(isinstance(label, float) and np.isinf(label) for label in labels):
        raise InputError(f"The response {name!r} has infinite values. Recode or drop those rows.")
    values = [as_number(label) for label in backwards]
    if None not in values:
        spelled = {
            v: trimmed(label) for v, label in zip(values, backwards, strict=True) if v is not None
        }
        if not many:
            _check_discrete(sorted(spelled), len(column), name)
        return _whole([spelled[value] for value in sorted(spelled)])
    words = {folded(label): trimmed(label) for label in backwards}
    for pair in _PAIRS:
        if set(words) == set(pair):
            return [words[word] for word in pair]
    distinct = list(dict.fromkeys(trimmed(label) for label in labels))
    if not ordered or len(distinct) < 2:
        _check_spellings(distinct, name, keep_case=categorical)
        if len(distinct) > max(_MANY, len(column) / 2):
            raise InputError(
                f"The response {name!r} has nearly one level a row ({listing(distinct, 4)}). "
                "Group its values, or confirm them with levels=."
            )
        return distinct
    if scale_numbers(distinct):
        return in_numeric_order(distinct)
    if len(distinct) == 2:
        low, high = sorted(distinct, key=str)
        if differ_in_numbers(distinct):
            low, high = in_numeric_order(distinct)
        warn(
            f"{name!r} has no order, so its two values were sorted: {low!r} < {high!r}. "
            "Pass levels=[lower, higher] to choose.",
            DataWarning,
        )
        return [low, high]
    stray = [label for label in labels if as_number(label) is None]
    gaps = no_answers(distinct)
    drop = f" To leave out {listing(gaps)}, pass na_values={ {name: gaps} }." if gaps else ""
    if len(stray) < len(labels) / 2:
        raise InputError(
            f"The response {name!r} holds numbers, except for {listing(stray)}. If those are "
            "answers, give every value's place with levels=[lowest, ..., highest]."
            + (drop or " Name any that mean no answer in na_values=.")
        )
    raise InputError(
        f"The response {name!r} is text with no order. Its values are "
        f"{listing(distinct if categorical else by_numbers(distinct), 12)}. "
        f"Pass levels=[lowest, ..., highest], or make it an ordered Categorical.{drop}"
    )


def _check_spellings(labels: list[Any], name: str, keep_case: bool) -> None:
    if groups := look_alikes(labels, keep_case):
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


def _check_ties(values: np.ndarray, name: str) -> None:
    """Warn where arithmetic has split equal values, as it does 5.3 − 5.1 and 0.3 − 0.1."""
    close = np.flatnonzero(np.diff(values) <= 1e-12 * np.abs(values[1:]))
    if not (len(close) > len(values) / 1000 and (values[close] % 1).any()):
        close = _split_decimals(values)
    if len(close):
        low, high = values[close[0] : close[0] + 2].tolist()
        warn(
            f"{name!r} has values that differ only by rounding error, such as {low!r} and {high!r} "
            f"({len(close):,} in all). They count as different values. If they are ties, round "
            "the column first.",
            DataWarning,
        )


def _split_decimals(values: np.ndarray) -> np.ndarray:
    """Where neighbours are one decimal, if all the sorted values are decimals but for rounding.

    This finds the larger errors of single precision, and those of differences near zero.
    """
    few = values[:: 1 + len(values) // 50]
    for unit in 10.0 ** -np.arange(7) if np.abs(few).max() < 1e15 else ():
        if all(np.abs((part / unit + 0.5) % 1 - 0.5).max() < 1e-3 for part in (few, values)):
            steps = np.diff(np.round(values / unit))
            if np.count_nonzero(steps) > 3:
                return np.flatnonzero(steps == 0)
    return np.empty(0, dtype=np.intp)


def _check_discrete(values: list[float], rows: int, name: str) -> None:
    if len(values) <= _MANY // 2:
        return
    fractional = any(not (2 * value).is_integer() for value in values)
    sparse = len(values) > rows / 2
    if not ((len(values) > _MANY and (sparse or fractional)) or (sparse and fractional)):
        return
    message = (
        f"The response {name!r} looks continuous: {len(values):,} distinct values in "
        f"{counted(rows, 'row')} ({listing(values, 4)}). Each would be a level of its own. "
        f"{_ORM} Or group them, for example with pandas.cut, or confirm them with levels=."
    )
    if sparse or len(values) > MAX_LEVELS:
        raise InputError(message)
    warn(message, DataWarning)
